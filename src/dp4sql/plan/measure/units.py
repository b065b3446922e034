"""Splits a view's rows into units, of which one entity can change only a few.

A unit is a single row, or all rows that one row of some table owns. Clipping and key selection
bound what each unit adds. The calculus counts the units that change, as it does for any grouping,
so privacy does not rest on the choice made here.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import constant
from dp4sql.algebra.chains import ColumnSet, Dependency
from dp4sql.algebra.expressions import Aggregate, Column
from dp4sql.algebra.functions import call
from dp4sql.algebra.lineage import columns_read
from dp4sql.algebra.nodes import Columns, Node
from dp4sql.algebra.rewrite import prune
from dp4sql.algebra.types import BIGINT
from dp4sql.analysis.derivation import Analysis, Derivation
from dp4sql.analysis.sensitivity import Clipped, clipped
from dp4sql.model.links import UNBOUNDED, Count
from dp4sql.model.protection import Status
from dp4sql.plan.measure.owners import Keyed, Owners


class Units(NamedTuple):
    view: Node
    key: Columns
    """Empty where each row is a unit."""
    name: str
    pools_ownerless_rows: bool = False
    """Rows that belong to no unit are taken together, as one."""

    def reach(
        self, analysis: Analysis, read: ColumnSet, is_grouped: bool = True, is_signed: bool = True
    ) -> tuple[dict[str, Clipped], Derivation]:
        """By policy, for a vector that each unit computes from these columns of its rows."""
        view = self.view
        if self.key:
            # A count of a column stands for any function of the unit's values in it.
            totals = {Column("rows", BIGINT): Aggregate("count")} | {
                Column(c.name, BIGINT): Aggregate("count", c) for c in view.columns if c in read
            }
            view, read = nodes.Group(view, self.key, totals), frozenset(totals)
        derivation, facts = analysis.derive(view), analysis.facts.of(view)
        by_policy = {
            policy: clipped(action, facts, read, is_grouped, is_signed)
            for policy, (_, action) in derivation.by_policy.items()
        }
        if self.key:
            shown = {Column("contribution", BIGINT): Aggregate("contribution")}
            derivation = replace(derivation, node=nodes.Group(self.view, self.key, shown))
        return by_policy, derivation

    def most(self, analysis: Analysis, values: ColumnSet | None = None) -> Count:
        """The most rows in one unit, or the most `values`."""
        facts = analysis.facts.of(self.view)
        wanted = facts.identity if values is None else values
        return facts.fan_out(frozenset(self.key), wanted) if self.key else 1


_BEST: WeakKeyDictionary[Analysis, dict[Node, Units | None]] = WeakKeyDictionary()
"""Each choice is a new view to analyse, and staging, caps and totals all ask."""


def best_units(view: Node, analysis: Analysis) -> Units | None:
    """The choice under which the fewest units change, if that is a finite number."""
    known = _BEST.setdefault(analysis, {})
    if view not in known:
        known[view] = _best_units(view, analysis)
    return known[view]


def _best_units(view: Node, analysis: Analysis) -> Units | None:
    best, fewest = None, UNBOUNDED
    for units in _choices(view, analysis):
        reach, _ = units.reach(analysis, view.column_set)
        if (changed := max(bound.changed for bound in reach.values())) < fewest:
            best, fewest = units, changed
        if fewest <= 1:
            break
    return best


def _choices(view: Node, analysis: Analysis) -> Iterator[Units]:
    facts = analysis.facts.of(view)
    entities = {policy.entity for policy in analysis.model.policies.values()}
    keys = ((table, frozenset(key)) for key, table in facts.references if table in entities)
    yield Units(view, (), min((t for t, key in keys if facts.frequency(key) <= 1), default="row"))
    # One period of an entity goes whole, where the entity's own unit would only be altered.
    narrower = {p.acts_as.entity for p in analysis.model.policies.values() if p.acts_as} - entities
    for keyed in sorted(Owners(analysis).options(view), key=lambda k: k.table not in narrower):
        units = _by_key(keyed, view.columns, analysis)
        statuses = (
            analysis.protection.status(scan.table.name, column)
            for scan, names in columns_read(units.view).items()
            for column in (None, *names)
        )
        if Status.UNPROTECTED not in statuses:
            yield units


def _by_key(keyed: Keyed, columns: Columns, analysis: Analysis) -> Units:
    """A row without an owner, such as a guest's order, is a unit of its own."""
    view, table, key, spare = keyed
    is_sure = analysis.facts.of(view).present().issuperset(key)
    if is_sure or not spare:
        return Units(prune(view, columns + key), key, table, pools_ownerless_rows=not is_sure)
    is_ownerless = call("or", *(call("is_null", column) for column in key))
    apart = {
        Column(c.name, c.type): call("case", is_ownerless, c, constant(None, c.type)) for c in spare
    }
    view = prune(nodes.extend(view, apart), (*columns, *key, *apart))
    # Where the key is not NULL, these columns all are.
    all_null = Dependency(frozenset(key), frozenset(apart), guard=frozenset(key))
    analysis.derive(view)
    for each in {analysis, analysis.declared}:
        each.facts.assume(view, all_null)
    pools_ownerless_rows = not analysis.facts.of(view).present().issuperset(spare)
    return Units(view, (*key, *apart), table, pools_ownerless_rows)
