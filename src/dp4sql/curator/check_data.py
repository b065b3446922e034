"""Holds the data against its declarations."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, conjoin
from dp4sql.algebra.frequency import summary
from dp4sql.algebra.functions import call
from dp4sql.curator.check_violations import count, violation_findings
from dp4sql.curator.findings import Finding, Lines, counted, named
from dp4sql.engines.snapshot import Snapshot, Survey, UnreadableSource
from dp4sql.engines.verify import violations
from dp4sql.errors import DataError, EngineError, Error
from dp4sql.model.ownership import Ownership, ownerships
from dp4sql.model.policy import Model
from dp4sql.model.schema import Table
from dp4sql.plan.requirements import all_requirements

_MOST_DETAIL_LINES = 4


def data_findings(
    model: Model, snapshot: Snapshot, lines: Lines, progress: Callable[[int, int], None]
) -> Iterator[Finding]:
    requirements = sorted(all_requirements(model))
    total = len(model.tables) + len(requirements)
    unreadable: dict[str, Finding] = {}
    for done, table in enumerate(model.tables.values()):
        progress(done, total)
        surveys, failures = _survey(snapshot, table, lines)
        for failure in failures:
            # A database that cannot be opened fails alike for all of its tables.
            unreadable.setdefault(failure.reason, failure)
        for column, survey in surveys.items():
            yield from _changed_values(table, column, survey, lines)
    yield from unreadable.values()
    for done, requirement in enumerate(requirements, len(model.tables)):
        progress(done, total)
        try:
            for violation in violations(snapshot, model.tables, [requirement]):
                yield from violation_findings(model, violation, snapshot, lines)
        except (DataError, EngineError) as error:
            if isinstance(error, EngineError) or not unreadable:
                reason = f"the declarations of {requirement.table} could not all be verified"
                line = lines.of("tables", requirement.table)
                yield Finding("error", line, reason, "Run `dp4sql check --verbose` to see why.")
    for ownership in ownerships(model):
        yield from _rows_without_owner(model, ownership, snapshot, lines)
    if not snapshot.is_current():
        yield Finding("error", None, "the data changed during the check", "Run it again.")


def from_error(error: Error, line: int | None) -> Finding:
    reason, _, remedy = str(error).partition("\n  ")
    if isinstance(error, UnreadableSource):
        # What follows is the engine's advice on settings that only it has.
        remedy = "\n  ".join(error.detail.strip().splitlines()[:_MOST_DETAIL_LINES]).rstrip()
    return Finding("error", line, reason, remedy)


def _survey(
    snapshot: Snapshot, table: Table, lines: Lines
) -> tuple[Mapping[str, Survey], list[Finding]]:
    """The columns that can be read, and why the others cannot."""
    try:
        snapshot.survey(table, [])
    except DataError as error:
        return {}, [from_error(error, lines.of("tables", table.name))]
    with suppress(DataError):
        return snapshot.survey(table, table.columns), []
    surveys: dict[str, Survey] = {}
    failures = []
    for column in table.columns:
        try:
            surveys |= snapshot.survey(table, [column])
        except DataError as error:
            failures.append(from_error(error, lines.of_column(table.name, column)))
    return surveys, failures


def _changed_values(table: Table, column: str, survey: Survey, lines: Lines) -> Iterator[Finding]:
    def warning(setting: str, rows: int, fault: str, remedy: str) -> Finding:
        reason = f"{table.name}.{column} has {counted(rows, 'value')} {fault}"
        return Finding("warning", lines.of_column(table.name, column, setting), reason, remedy)

    left_out = "GROUP BY leaves those rows out, and a sum with no other range clamps them."
    if survey.out_of_range:
        effect = "They are clamped as they are read." if table.clamp(column) else left_out
        if table.columns[column].saturates:
            effect = f"Filters see them as they are. {left_out}"
        remedy = f"{effect} If that is not intended, widen `range`."
        yield warning("range", survey.out_of_range, "outside its range", remedy)
    if survey.far:
        remedy = "Each is read as the nearest time within them. Correct the data."
        yield warning("type", survey.far, "outside the years 1 to 9999", remedy)
    if survey.unlisted:
        remedy = f"{left_out} If that is not intended, add to `values`."
        yield warning("values", survey.unlisted, "outside its list", remedy)
    if survey.rounded:
        fault = f"with more than {counted(table.columns[column].scale, 'digit')} after the point"
        remedy = "They are rounded as they are read. If that is not intended, raise `scale`."
        yield warning("scale", survey.rounded, fault, remedy)


def _rows_without_owner(
    model: Model, ownership: Ownership, snapshot: Snapshot, lines: Lines
) -> Iterator[Finding]:
    for name in ownership.tables:
        table, keys = ownership.schema[name], ownership.keys_to_owner(name)
        nullable = [[c for c in key.columns if table.columns[c].nullable] for key in keys]
        if not keys or not all(nullable):
            continue
        scan = nodes.scan(table)
        whole_keys = (
            conjoin(call("not", call("is_null", column)) for column in scan.named(columns))
            for columns in nullable
        )
        unowned = nodes.where(scan, [call("not", is_whole) for is_whole in whole_keys])
        try:
            rows = count(summary(unowned, Aggregate("count")), model, snapshot)
        except DataError:
            continue  # The survey has reported it.
        if rows:
            entity = ownership.policy.entity
            yield Finding(
                "warning",
                lines.of_column(name, nullable[0][0], "nullable"),
                f"no {entity} owns {counted(rows, 'row')} of {name}, "
                f"where {' and '.join(named(name, key.columns) for key in keys)} is NULL",
                f"Such rows belong to nobody, so a policy on {entity} does not cover them. "
                f"Give each an owner, or add a policy whose entity is {name}.",
            )
