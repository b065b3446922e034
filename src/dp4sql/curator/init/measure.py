"""Proposes bounds from the rows. It measures through views, so it works on every source."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column
from dp4sql.algebra.rewrite import prune
from dp4sql.config import scalars
from dp4sql.curator.init.draft import Draft, DraftColumn, DraftPolicy, DraftTable, as_schema
from dp4sql.curator.init.key_names import words
from dp4sql.curator.init.paths import deleting
from dp4sql.curator.init.rounding import rounded_out, rounded_up
from dp4sql.curator.init.value_lists import shared_values
from dp4sql.engines.snapshot import Snapshot
from dp4sql.engines.verify import violations
from dp4sql.errors import DataError
from dp4sql.model.schema import ForeignKey, Kind, Schema, Table
from dp4sql.plan.requirements import Requirement

_NUMBERS = (Kind.INTEGER, Kind.DECIMAL, Kind.FLOAT)


def measure(draft: Draft, snapshot: Snapshot, progress: Callable[[int, int], None]) -> None:
    schema = as_schema(draft.tables)
    for done, name in enumerate(schema):
        progress(done, len(schema))
        table = draft.tables[name]
        owners = [policy.entity for policy in draft.policies if name in policy.owned]
        with _noting_failure(table):
            if owners or name in draft.public:
                _ranges(table, schema[name], snapshot, is_public=not owners)
            if owners:
                _frequencies(table, schema, snapshot)
                _lists(table, schema, owners, snapshot)
    for policy in draft.policies:
        _max_rows(policy, draft, snapshot)


def wants_range(table: DraftTable, column: DraftColumn, is_public: bool) -> bool:
    """Clamping would merge identifiers, and a public date gives its own bins."""
    kinds = _NUMBERS if is_public else (*_NUMBERS, Kind.DATE, Kind.TIMESTAMP)
    is_identifier = table.is_key(column.name) or words(column.name)[-1:] in (["id"], ["key"])
    is_bounded = column.values or None not in (column.low, column.high)
    return column.kind in kinds and not is_identifier and not is_bounded


@contextmanager
def _noting_failure(table: DraftTable) -> Iterator[None]:
    try:
        yield
    except DataError:
        table.notes.append("Not all of it could be measured: `dp4sql check` tells why.")


def _most(snapshot: Snapshot, schema: Schema, bound: Requirement) -> int:
    """A bound of zero is broken by the true maximum."""
    return rounded_up(max((v.found for v in violations(snapshot, schema, [bound])), default=1))


def _frequencies(table: DraftTable, schema: Schema, snapshot: Snapshot) -> None:
    for key in table.kept_keys:
        if key.max_frequency is None and not is_unique(table, key.columns):
            bound = Requirement("frequency", table.name, key.columns)
            key.max_frequency, key.is_measured = _most(snapshot, schema, bound), True


def is_unique(table: DraftTable, columns: tuple[str, ...]) -> bool:
    return bool(table.primary_key) and set(table.primary_key) <= set(columns)


def _ranges(table: DraftTable, stored: Table, snapshot: Snapshot, is_public: bool) -> None:
    columns = [c for c in table.columns.values() if wants_range(table, c, is_public)]
    if not columns:
        return
    scan = nodes.scan(stored)
    ends = {
        Column(op, column.type): Aggregate(op, column)
        for column in scan.named(c.name for c in columns)
        for op in ("min", "max")
    }
    (row,) = snapshot.run(prune(nodes.Group(scan, (), ends), ends))
    for column, low, high in zip(columns, row[::2], row[1::2], strict=True):
        if low is not None and column.kind:
            _set_range(column, *rounded_out(low, high, column.kind))


def _set_range(column: Any, low: Any, high: Any) -> None:
    """An end that the catalogue gives is better than a measured one."""
    low = low if column.low is None else column.low
    high = high if column.high is None else column.high
    try:
        low, high = (scalars.value(str(end), column.kind, column.scale) for end in (low, high))
    except scalars.ScalarError:
        return  # Rounding went past what the type can hold.
    if low <= high:
        column.low, column.high, column.is_measured = low, high, True


def _lists(table: DraftTable, schema: Schema, owners: list[str], snapshot: Snapshot) -> None:
    for column in table.columns.values():
        if column.kind is Kind.TEXT and not column.values and not table.is_key(column.name):
            column.values = shared_values(snapshot, schema, table.name, column.name, owners)
            column.is_measured = bool(column.values)


def _max_rows(policy: DraftPolicy, draft: Draft, snapshot: Snapshot) -> None:
    """Only where it at least halves the noise: each is one more figure to review."""
    schema = {
        name: replace(
            table,
            foreign_keys=tuple(
                ForeignKey(k.columns, k.parent, k.max_frequency)
                for k in draft.tables[name].kept_keys
            ),
        )
        for name, table in as_schema(draft.tables).items()
    }
    for name in policy.owned:
        ownership = deleting(schema, policy)
        if [key.references for key in ownership.keys_to_owner(name)] in ([], [policy.entity]):
            continue
        with _noting_failure(draft.tables[name]):
            most = _most(snapshot, schema, Requirement("max_rows", name, other=policy.entity))
            if 2 * most <= ownership.most_rows(name):
                policy.max_rows[name] = most
