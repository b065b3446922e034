"""Applies the rules to a view, bottom up, under every policy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from dp4sql.algebra import nodes
from dp4sql.algebra.chains import ColumnSet, Dependency
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.inference import FactBook
from dp4sql.algebra.nodes import Columns, Node
from dp4sql.analysis import aggregate_rules, join_rules, row_rules, table_rules
from dp4sql.analysis.action import ONE_ROW, Action, Inference
from dp4sql.analysis.places import Places
from dp4sql.analysis.public import PublicParts
from dp4sql.analysis.tighten import tighten
from dp4sql.checkpoints import checkpoint
from dp4sql.model.links import UNBOUNDED, Count
from dp4sql.model.ownership import Ownership
from dp4sql.model.policy import Model
from dp4sql.model.protection import Protection

MeasureFrequency: TypeAlias = Callable[[Node, Columns], int]
"""The most rows of a view that share one non-NULL value of some columns. Only asked if public."""


@dataclass(frozen=True, eq=False)
class Derivation:
    node: Node
    inputs: tuple["Derivation", ...]
    by_policy: Mapping[str, Inference]

    def is_public(self, columns: ColumnSet) -> bool:
        """Whether the view, cut down to these columns, is the same in all neighbours."""
        return not any(action.changes(columns) for _, action in self.by_policy.values())


class Analysis:
    """With `measure`, a frequency that is not declared is measured where the data is public.

    The owned rows of `distrusted` tables are taken to change more than their labels allow.
    The model is extended. If it leaves out bounds that are not verified, `declared` has them:
    that one may size caps, thresholds and bins, and never the noise.
    """

    def __init__(
        self,
        model: Model,
        measure: MeasureFrequency | None = None,
        distrusted: frozenset[str] = frozenset(),
        knows_row_numbers: bool = True,
        declared: "Analysis | None" = None,
    ) -> None:
        self.model, self.distrusted, self.declared = model, distrusted, declared or self
        self.facts = FactBook(model.tables, knows_row_numbers)
        self.protection = Protection(model)
        self._public = PublicParts(self.protection, self.facts, self._keeps_rows)
        self._measure = measure
        self._measured_columns: dict[tuple[str, tuple[str, ...]], Count] = {}
        self.places = {
            name: Places(Ownership(model.tables, policy.acts_as or policy, self._measure_columns))
            for name, policy in model.policies.items()
        }
        self._derivations: dict[Node, Derivation] = {}

    def derive(self, node: Node) -> Derivation:
        if node not in self._derivations:
            inputs = tuple(map(self.derive, node.inputs))
            if isinstance(node, nodes.Binary) and self._measure:
                if self.declared is not self:
                    self.declared.derive(node)
                self._measure_keys(node, 0, self._measure)
                self._measure_keys(node, 1, self._measure)
            by_policy = {
                policy: self._infer(node, [i.by_policy[policy].action for i in inputs], places)
                for policy, places in self.places.items()
            }
            self._derivations[node] = Derivation(node, inputs, by_policy)
        return self._derivations[node]

    def public_part(self, node: Node, columns: ColumnSet) -> Node | None:
        """The same rows from public data alone, if that gives these columns. It is not pruned."""
        part = self._public.of(node)
        return part if part and columns <= part.column_set else None

    def readable(self, node: Node, columns: ColumnSet) -> Node | None:
        """The public part of a view that can be read on its own, before any noise."""
        is_dependent = node.free or nodes.reads_release(node)
        return None if is_dependent else self.public_part(node, columns)

    def _keeps_rows(self, node: nodes.Join, side: int) -> bool:
        inputs = [self.derive(child) for child in node.inputs]
        return any(
            join_rules.keeps_rows(node, side, [i.by_policy[p].action for i in inputs], self.facts)
            for p in self.places
        )

    def _infer(self, node: Node, inputs: Sequence[Action], places: Places) -> Inference:
        checkpoint()
        rule, action = self._apply(node, inputs, places)
        if not action.terms:
            return Inference(rule, action)
        action = tighten(action, self.facts.of(node), places)
        terms = (
            replace(term, cause=node) if term.size == UNBOUNDED and not term.cause else term
            for term in action.terms
        )
        return Inference(rule, replace(action, terms=tuple(terms)))

    def _apply(self, node: Node, inputs: Sequence[Action], places: Places) -> Inference:
        facts = self.facts
        match node:
            case nodes.Scan():
                found = table_rules.scan(node, facts.of(node), places)
                is_trusted = node.table.name not in self.distrusted
                return found if is_trusted else table_rules.distrusted(found)
            case nodes.Values() | nodes.Released(is_binned=False):
                return Inference("F-Pub", Action())
            case nodes.Released():
                covers = None if node.keys else ONE_ROW
                return Inference("F-Pub", Action((), frozenset(node.keys), covers))
            case nodes.Filter():
                return row_rules.select(node.predicate, inputs[0])
            case nodes.Project():
                return row_rules.project(node, inputs[0])
            case nodes.Union():
                return row_rules.union(node, inputs)
            case nodes.Sort():
                return row_rules.limit(node, inputs[0], facts.of(node.input))
            case nodes.Window():
                return aggregate_rules.window(node, inputs[0], facts.of(node.input))
            case nodes.Group():
                return aggregate_rules.group(node, inputs[0], facts.of(node.input))
            case nodes.Attach():
                return aggregate_rules.attach(node, inputs[0], inputs[1], facts, places)
            case nodes.Join():
                return join_rules.join(node, inputs[0], inputs[1], facts, places)
        raise AssertionError(node)

    def _measure_keys(self, node: nodes.Binary, side: int, measure: MeasureFrequency) -> None:
        """Measures how many rows of one input a row of the other can match, if that is needed."""
        view, other = node.inputs[side], node.inputs[1 - side]
        if self.derive(other).is_public(other.column_set) or (
            isinstance(node, nodes.Attach) and view is node.right
        ):
            return
        operands = (pair[side] for pair in node.key_pairs.values())
        keys = frozenset(operand for operand in operands if isinstance(operand, Column))
        facts = self.facts.of(view)
        if facts.frequency(keys, keys) < UNBOUNDED:
            return
        if public := self.readable(view, keys or view.column_set):
            most = measure(public, tuple(c for c in view.columns if c in keys))
            self.facts.assume(view, Dependency(keys, facts.identity, max(1, most), keys))
            return
        for scan, row in facts.scans.items():
            names = tuple(name for name, c in scan.by_name.items() if c in facts.same(keys))
            if names and (count := self._measure_columns(scan.table.name, names)) < UNBOUNDED:
                given = frozenset(scan.named(names))
                self.facts.assume(view, Dependency(given, row.columns, int(count), given))

    def _measure_columns(self, table: str, columns: tuple[str, ...]) -> Count:
        if not self._measure or not self.protection.is_public(table, columns):
            return UNBOUNDED
        if (table, columns) not in self._measured_columns:
            scan = nodes.scan(self.model.tables[table])
            self._measured_columns[table, columns] = max(
                1, self._measure(scan, scan.named(columns))
            )
        return self._measured_columns[table, columns]
