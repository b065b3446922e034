"""Neighbours (the paper's Definition 5.1, with keys and periods), checked as plainly as possible.

The search keeps its pairs neighbours by other, faster means. Every pair that it reports is checked
here.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
from datetime import date
from itertools import compress
from typing import TypeAlias

from dp4sql.algebra.nodes import Row
from dp4sql.audit.interpreter import Tables
from dp4sql.audit.legality import Verified, is_legal
from dp4sql.audit.owners import Marks, cells, owners, parents_first, periods
from dp4sql.model.policy import LabelKind, Model, Policy
from dp4sql.model.schema import Schema, Table

_Flags: TypeAlias = dict[str, list[bool]]
"""By table, one for each row of `before`."""


def are_neighbours(
    model: Model, policy: Policy, before: Tables, after: Tables, verified: Verified = ()
) -> bool:
    """Whether `after` is `before` with one entity's rows changed as the policy's labels allow."""
    is_pair = is_legal(model, before, verified) and is_legal(model, after, verified)
    return is_pair and any(True for _ in changed_periods(model, policy, before, after))


def changed_periods(
    model: Model, policy: Policy, before: Tables, after: Tables
) -> Iterator[date | None]:
    """The period of each way in which two legal databases are neighbours. None stands for any."""
    schema = model.tables
    owned = owners(schema, policy.entity, before)
    timed = periods(schema, policy.period, before) if policy.period else None
    removed = _removed(schema, policy, before)
    for entity in _suspects(schema, before, after, owned):
        mine = {name: [entity in of_row for of_row in owned[name]] for name in schema}
        own_periods = (compress(timed[name], mine[name]) for name in schema) if timed else ()
        for period in {None}.union(*(each for rows in own_periods for each in rows)):
            free = _within(mine, timed, period)
            staying = _referred_to(schema, before, free)
            if all(
                _differs_as_labelled(
                    policy,
                    table,
                    before[name],
                    after[name],
                    free[name],
                    [
                        may and entity in by
                        for may, by in zip(free[name], removed[name], strict=True)
                    ],
                    staying[name],
                )
                for name, table in schema.items()
            ):
                yield period


def _suspects(schema: Schema, before: Tables, after: Tables, owned: Marks) -> set[Hashable]:
    """Only an owner of a row that changed can be the entity."""
    for name in schema:
        if gone := Counter(before[name]) - Counter(after[name]):
            rows = zip(before[name], owned[name], strict=True)
            return set().union(*(of_row for row, of_row in rows if row in gone))
    return set().union(*(of_row for name in schema for of_row in owned[name]))


def _within(mine: _Flags, timed: Marks | None, period: date | None) -> _Flags:
    """The entity's rows of this period, and those without one."""
    if timed is None:
        return mine
    return {
        name: [
            is_mine and (not own or period in own)
            for is_mine, own in zip(flags, timed[name], strict=True)
        ]
        for name, flags in mine.items()
    }


def _removed(schema: Schema, policy: Policy, before: Tables) -> Marks:
    """For each row, the entities with which it is sure to go, if it is in the period.

    A `delete` entity goes, and so does a key of which all holders are `delete`. With a period the
    entity may stay, but the timed rows go that its removal would take along.
    """
    deleted = {name for name, label in policy.labels.items() if label.kind is LabelKind.DELETE}
    roots = policy.key or [policy.entity]
    through = deleted if deleted.issuperset(roots) else ()
    sure = policy.period.columns if policy.period else roots
    found = owners(schema, policy.entity, before, through)
    return {name: rows if name in sure else [set() for _ in rows] for name, rows in found.items()}


def _referred_to(schema: Schema, before: Tables, free: _Flags) -> _Flags:
    """A row stays while one of another period refers to it, even where orphans are legal."""
    named: dict[str, set[Row]] = {name: set() for name in schema}
    staying: _Flags = {}
    for name in reversed(parents_first(schema)):
        table, rows = schema[name], before[name]
        staying[name] = [key in named[name] for key in cells(table, table.primary_key, rows)]
        fixed = [stays or not may for stays, may in zip(staying[name], free[name], strict=True)]
        for key in table.foreign_keys:
            named[key.references].update(compress(cells(table, key.columns, rows), fixed))
    return staying


def _differs_as_labelled(
    policy: Policy,
    table: Table,
    before: Collection[Row],
    after: Collection[Row],
    is_free: Sequence[bool],
    must_go: Sequence[bool],
    must_stay: Sequence[bool],
) -> bool:
    free = Counter(compress(before, is_free))
    others = Counter(before) - free
    if not others <= Counter(after):
        return False
    became = Counter(after) - others
    if not free:
        return not became
    label = policy.labels[table.name]
    if label.kind is LabelKind.DELETE:
        kept = Counter(compress(before, must_stay)) & free
        return kept <= became <= free - Counter(compress(before, must_go))
    same = [column for column in table.columns if column not in label.replaced]
    return Counter(cells(table, same, free.elements())) == Counter(
        cells(table, same, became.elements())
    )
