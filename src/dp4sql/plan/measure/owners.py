"""Ways to give each row of a view the key of a row that owns it. None changes the view's rows."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Columns, Node
from dp4sql.algebra.owners import naming, owner_scan
from dp4sql.analysis.derivation import Analysis
from dp4sql.analysis.places import single_owners
from dp4sql.model.links import links
from dp4sql.model.ownership import owned_tables

_MOST_OPTIONS = 24


class Keyed(NamedTuple):
    view: Node
    table: str
    key: Columns
    """The primary key of a row of `table`, or NULL."""
    spare: Columns = ()
    """The key of the row that refers to it, which tells apart the rows where `key` is NULL."""


class Owners:
    def __init__(self, analysis: Analysis) -> None:
        self._facts, self._schema = analysis.facts, analysis.model.tables
        self._places = analysis.places.values()
        entities = (policy.entity for policy in analysis.model.policies.values())
        self._owned = {t for places in self._places for t in places.ownership.tables}
        self._owned.update(*(owned_tables(self._schema, entity) for entity in entities))

    def options(self, view: Node) -> list[Keyed]:
        """Those that need fewer joins come first."""
        facts, distinct = self._facts.of(view), dict[object, Keyed]()
        for keyed in self._within(view):
            distinct.setdefault((keyed.table, *(facts.same([c]) for c in keyed.key)), keyed)
        found = list(distinct.values())
        for keyed in found:
            if len(found) < 2 * _MOST_OPTIONS:
                found.extend(self._through_parent(keyed))
        return found

    def _within(self, node: Node) -> list[Keyed]:
        """The keys that the view reads anyway, passed up to its top."""
        match node:
            case nodes.Scan():
                own = self._own_key(node)
                traced = single_owners(node, self._places).items()
                return [
                    *([Keyed(node, node.table.name, own)] if own else []),
                    *(Keyed(found.view, entity, found.owner, own) for entity, found in traced),
                    *self._parents(node),
                ]
            case nodes.Union():
                return list(self._of_union(node))
        lifted = (
            found
            for side, child in enumerate(node.inputs[: 1 if isinstance(node, nodes.Attach) else 2])
            for keyed in self._within(child)
            if (found := self._lifted(node, side, keyed))
        )
        return list(islice(lifted, _MOST_OPTIONS))

    def _own_key(self, scan: nodes.Scan) -> Columns:
        return scan.named(scan.table.primary_key) if scan.table.name in self._owned else ()

    def _parents(self, scan: nodes.Scan) -> Iterator[Keyed]:
        for link in links(self._schema, scan.table):
            if link.table in self._owned:
                yield Keyed(scan, link.table, scan.named(link.columns), self._own_key(scan))

    def _lifted(self, node: Node, side: int, keyed: Keyed) -> Keyed | None:
        node = node.with_inputs(*node.inputs[:side], keyed.view, *node.inputs[side + 1 :])
        if isinstance(node, nodes.Project):
            node = replace(node, items={**node.items, **{c: c for c in keyed.key + keyed.spare}})
        elif isinstance(node, nodes.Group):
            facts, keys = self._facts.of(keyed.view), frozenset(node.keys)
            if not keys or facts.fan_out(keys, frozenset(keyed.key)) > 1:
                return None
            if facts.fan_out(keys, frozenset(keyed.spare)) > 1:
                keyed = keyed._replace(spare=())
            node = replace(node, keys=tuple(dict.fromkeys(node.keys + keyed.key + keyed.spare)))
        return keyed._replace(view=node)

    def _through_parent(self, keyed: Keyed) -> Iterator[Keyed]:
        """A foreign key finds exactly one parent unless it is NULL, so the join keeps every row."""
        parent = owner_scan(self._schema[keyed.table])
        is_sure = self._facts.of(keyed.view).present().issuperset(keyed.key)
        condition = naming(keyed.key, parent)
        joined = nodes.Join(keyed.view, parent, condition, "inner" if is_sure else "left")
        return (found._replace(view=joined) for found in self._parents(parent))

    def _of_union(self, node: nodes.Union) -> Iterator[Keyed]:
        by_table = [{k.table: k for k in reversed(self.options(b))} for b in node.branches]
        for table in reversed(by_table[0]):
            if all(table in options for options in by_table):
                chosen = [options[table] for options in by_table]
                key = tuple(Column(column.name, column.type) for column in chosen[0].key)
                sources = (s + k.key for s, k in zip(node.sources, chosen, strict=True))
                view = nodes.Union(
                    tuple(k.view for k in chosen), tuple(sources), node.outputs + key
                )
                yield Keyed(view, table, key)
