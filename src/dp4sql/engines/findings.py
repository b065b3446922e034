"""What verification has found, as it is kept for later processes."""

from dataclasses import replace
from typing import TypeAlias

from dp4sql.engines.files.cache import Cache
from dp4sql.engines.snapshot import Survey
from dp4sql.model.schema import Table
from dp4sql.plan.requirements import Requirement

Surveys: TypeAlias = dict[str, dict[str, Survey]]
"""By table and column."""

FINDINGS = "findings"


def recall(cache: Cache | None, version: object) -> tuple[dict[object, int], Surveys]:
    found, surveys = (cache and cache.get(FINDINGS, version)) or ([], {})
    return (
        {Requirement(c, t, tuple(names), *rest): n for (c, t, names, *rest), n in found},
        {t: {c: Survey(*n) for c, n in columns.items()} for t, columns in surveys.items()},
    )


def remember(cache: Cache, version: object, findings: dict[object, int], surveys: Surveys) -> None:
    found = [item for item in findings.items() if isinstance(item[0], Requirement)]
    cache.put(FINDINGS, version, (found, surveys))


def declarations(table: Table) -> Table:
    """Without their lines, since moving one changes nothing."""
    return replace(
        table,
        line=0,
        columns={name: replace(column, line=0) for name, column in table.columns.items()},
        foreign_keys=tuple(replace(key, line=0) for key in table.foreign_keys),
        owns=tuple(replace(key, line=0) for key in table.owns),
    )
