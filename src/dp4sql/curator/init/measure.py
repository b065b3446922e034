"""Proposes bounds from the rows. It measures through views, so it works on every source."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column
from dp4sql.algebra.frequency import without_nulls
from dp4sql.algebra.rewrite import prune
from dp4sql.config import scalars
from dp4sql.curator.init.draft import Draft, DraftColumn, DraftPolicy, DraftTable, as_schema
from dp4sql.curator.init.owners import Owned, owned_views
from dp4sql.curator.init.paths import deleting
from dp4sql.curator.init.rounding import rounded_out, rounded_up
from dp4sql.curator.init.value_lists import LEAST_ENTITIES, shared_row_numbers, shared_texts
from dp4sql.curator.vocabulary import words
from dp4sql.engines.snapshot import Snapshot
from dp4sql.engines.verify import violations
from dp4sql.errors import DataError
from dp4sql.model.ownership import owned_tables
from dp4sql.model.schema import ForeignKey, Kind, Schema, Table
from dp4sql.plan.requirements import Requirement

_NUMBERS = (Kind.INTEGER, Kind.DECIMAL, Kind.FLOAT)


def measure(draft: Draft, snapshot: Snapshot, progress: Callable[[int, int], None]) -> None:
    """Under an entity without a table, no one entity's rows decide a bound: clipping does."""
    schema = as_schema(draft.tables)
    for done, name in enumerate(schema):
        progress(done, len(schema))
        table, owners = draft.tables[name], draft.owners(name)
        with _noting_failure(table):
            if any(policy.key for policy in owners):
                _common_ranges(table, owned_views(draft, name), snapshot)
            elif owners or name in draft.public:
                _ranges(table, schema[name], snapshot, is_public=not owners)
                if owners:
                    _frequencies(table, schema, snapshot)
            if owners:
                _lists(table, draft, snapshot)
    for policy in draft.policies:
        if not policy.key:
            _max_rows(policy, draft, snapshot)


def wants_range(table: DraftTable, column: DraftColumn, is_public: bool) -> bool:
    """Clamping would merge identifiers, and a public date gives its own bins."""
    kinds = _NUMBERS if is_public else (*_NUMBERS, Kind.DATE, Kind.TIMESTAMP)
    is_identifier = table.is_key(column.name) or words(column.name)[-1:] in (["id"], ["key"])
    is_bounded = column.values or None not in (column.low, column.high)
    return column.kind in kinds and not is_identifier and not is_bounded


def is_unlisted_key(table: DraftTable, column: str, draft: Draft) -> bool:
    """A public parent gives the bins of a private key. One without a label cannot."""
    parents = (key.parent for key in table.kept_keys if key.columns == (column,))
    return bool(draft.owners(table.name)) and any(name in draft.undecided for name in parents)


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
        if not (key.max_frequency or key.owns or table.is_unique(key.columns)):
            bound = Requirement("frequency", table.name, key.columns)
            key.max_frequency, key.is_measured = _most(snapshot, schema, bound), True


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


def _common_ranges(table: DraftTable, views: list[Owned], snapshot: Snapshot) -> None:
    """Each end is one that several entities reach."""
    for column in (c for c in table.columns.values() if wants_range(table, c, is_public=False)):
        lows, highs = (
            [_common_end(view, column.name, op, snapshot) for view in views]
            for op in ("min", "max")
        )
        if views and None not in (*lows, *highs) and column.kind:
            low, high = sorted([max(lows), min(highs)])
            _set_range(column, *rounded_out(low, high, column.kind))


def _common_end(owned: Owned, name: str, op: str, snapshot: Snapshot) -> Any:
    column = owned.scan.by_name[name]
    end, view = column, without_nulls(owned.view, (column, *owned.owner))
    if owned.owner:
        end = Column(op, column.type)
        view = nodes.Group(view, owned.owner, {end: Aggregate(op, column)})
    reached = nodes.Sort(view, (nodes.Order(end, op == "max"),), 1, LEAST_ENTITIES - 1)
    return next(
        (value for (value,) in snapshot.run(nodes.keep(prune(reached, [end]), [end]))), None
    )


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


def _lists(table: DraftTable, draft: Draft, snapshot: Snapshot) -> None:
    views = owned_views(draft, table.name)
    for column in table.columns.values():
        if column.values or column.name in table.secrets:
            continue
        if column.kind is Kind.TEXT and not table.is_key(column.name):
            column.values = shared_texts(snapshot, views, column.name)
        elif column.kind is Kind.INTEGER and is_unlisted_key(table, column.name, draft):
            column.values = shared_row_numbers(snapshot, views, column.name)
        column.is_measured |= bool(column.values)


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
    for name in owned_tables(schema, policy.entity):
        ownership = deleting(schema, policy)
        if [key.references for key in ownership.keys_to_owner(name)] in ([], [policy.entity]):
            continue
        with _noting_failure(draft.tables[name]):
            most = _most(snapshot, schema, Requirement("max_rows", name, other=policy.entity))
            if 2 * most <= ownership.most_rows(name):
                policy.max_rows[name] = most
