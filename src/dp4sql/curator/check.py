"""Finds every problem in a policy file and its data. It charges nothing and writes nothing."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.frequency import most_frequent
from dp4sql.config.loader import Config, load_config, load_sound_parts
from dp4sql.curator.check_data import data_findings, from_error
from dp4sql.curator.check_policies import (
    large_budgets,
    large_deltas,
    periodic_budgets,
    unbounded_ownership,
    unprotected,
    unusable_defaults,
)
from dp4sql.curator.findings import Finding, Lines
from dp4sql.curator.marks import unreviewed
from dp4sql.curator.repeated_ids import repeated_id_findings
from dp4sql.engines.snapshot import Snapshot
from dp4sql.engines.sources import open_source
from dp4sql.errors import ConfigError, DataError, EngineError
from dp4sql.ledger.file import LedgerFile
from dp4sql.model.links import UNBOUNDED, Count
from dp4sql.model.ownership import ownerships
from dp4sql.model.policy import Model
from dp4sql.model.protection import Protection
from dp4sql.plan.rewrites.derived import on_stored


class Report(NamedTuple):
    findings: list[Finding]
    """Errors first, each kind in the file's order."""
    max_ownership: dict[str, dict[str, int | None]]
    """By policy and table, the most rows that one entity owns. None where there is no bound."""


def examine(
    path: str | os.PathLike[str], progress: Callable[[int, int], None] = lambda *_: None
) -> Report:
    try:
        config = load_config(path)
    except ConfigError as error:
        found = list(_config_findings(error, os.fspath(path)))
        if (rest := load_sound_parts(Path(path))) and rest.database:
            # What is unprotected cannot be told while a policy is missing.
            found = _with_data(rest, Lines(rest), found, progress).findings
        return Report(found, {})
    lines = Lines(config)
    found = [*_ledger_findings(config), *unprotected(config.model, lines)]
    return _with_data(config, lines, found, progress)


def _with_data(
    config: Config, lines: Lines, found: list[Finding], progress: Callable[[int, int], None]
) -> Report:
    model, found = config.model, [*found, *unreviewed(lines), *large_deltas(config.model, lines)]
    found += [*large_budgets(model, lines), *unusable_defaults(model, lines)]
    found += periodic_budgets(model, lines)
    try:
        source = open_source(config.database, model.tables, timeout=config.timeout)
        with closing(source), source.snapshot() as snapshot:
            found += data_findings(model, snapshot, lines, progress)
            found += repeated_id_findings(model, snapshot, lines)
            return _report(model, snapshot, lines, found)
    except (DataError, EngineError) as error:
        return _report(model, None, lines, [*found, from_error(error, lines.of("database"))])


def _report(model: Model, snapshot: Snapshot | None, lines: Lines, found: list[Finding]) -> Report:
    measure = partial(_public_frequency, model, snapshot) if snapshot else None
    owning = ownerships(model, measure)
    findings = dict.fromkeys([*found, *unbounded_ownership(owning, lines)])
    return Report(
        sorted(findings, key=lambda finding: (finding.level, finding.line or 0, finding.reason)),
        {o.policy.name: {t: _finite(o.most_rows(t)) for t in o.stored_tables} for o in owning},
    )


def _config_findings(error: ConfigError, file: str) -> Iterator[Finding]:
    for problem in re.split(r"\n(?! )", str(error)):
        reason, _, remedy = problem.partition("\n  ")
        located = re.fullmatch(rf"{re.escape(file)}:(\d+): (.*)", reason)
        line, reason = (int(located[1]), located[2]) if located else (None, reason)
        yield Finding("error", line, reason, remedy)


def _ledger_findings(config: Config) -> Iterator[Finding]:
    # Opening it as a `Ledger` would record edits to the policies that may only be drafts.
    if config.ledger.exists():
        try:
            with closing(LedgerFile(config.ledger)) as file, file.transaction(write=False):
                pass
        except ConfigError as error:
            yield from_error(error, None)


def _public_frequency(
    model: Model, snapshot: Snapshot, table: str, columns: tuple[str, ...]
) -> Count:
    """The planner measures these too, so they need no declaration."""
    if not Protection(model).is_public(table, columns):
        return UNBOUNDED
    scan = nodes.scan(model.extended.tables[table])
    try:
        ((most,),) = snapshot.run(on_stored(most_frequent(scan, scan.named(columns)), model.tables))
    except (DataError, EngineError):
        return UNBOUNDED
    return most if isinstance(most, int) else 0


def _finite(count: Count) -> int | None:
    return None if count == UNBOUNDED else int(count)
