"""Derives the `Facts` of each kind of node from those of its inputs."""

from collections import Counter
from dataclasses import replace

from dp4sql.algebra import nodes
from dp4sql.algebra.chains import NONE, ColumnSet, Dependency
from dp4sql.algebra.expressions import Column, Expr, columns_of, conjoin, conjuncts, substitute
from dp4sql.algebra.facts import Facts, Padding, Reference
from dp4sql.algebra.nodes import Node
from dp4sql.algebra.types import BIGINT
from dp4sql.model.links import UNBOUNDED, Count, frequencies, links, plus
from dp4sql.model.schema import Schema


class FactBook:
    """The facts of the nodes of a query, each derived once."""

    def __init__(self, schema: Schema, knows_row_numbers: bool = True) -> None:
        self.schema, self._knows_row_numbers = schema, knows_row_numbers
        self._facts: dict[Node, Facts] = {}
        self._pairs: dict[tuple[Node, Expr], Facts] = {}

    def of(self, node: Node) -> Facts:
        if node not in self._facts:
            self._facts[node] = self._derive(node)
        return self._facts[node]

    def of_pairs(self, node: nodes.Binary, condition: Expr) -> Facts:
        """Of the pairs of a left and a right row that meet a condition."""
        if (node, condition) not in self._pairs:
            product = self.of(node.left).beside(self.of(node.right))
            self._pairs[node, condition] = product.where(_local(condition, node))
        return self._pairs[node, condition]

    def of_matches(self, node: nodes.Binary) -> Facts:
        return self.of_pairs(node, node.condition)

    def assume(self, node: Node, dependency: Dependency) -> None:
        """Adds a measured fact. Nodes above must not have been derived yet, or they miss it."""
        self._facts[node] = self.of(node).with_dependencies(dependency)

    def _derive(self, node: Node) -> Facts:
        match node:
            case nodes.Scan():
                return self._scan(node)
            case nodes.Values():
                return _values(node)
            case nodes.Released():
                keys = frozenset(node.keys if node.is_binned else [_hidden("row")])
                return Facts(keys, (Dependency(keys, node.column_set),))
            case nodes.Filter():
                return self.of(node.input).where(_local(node.predicate, node))
            case nodes.Project():
                return self._project(node)
            case nodes.Group():
                keys = frozenset(node.keys)
                # The row of an ungrouped aggregate can stand for no input row at all.
                facts = replace(self.of(node.input), identity=keys) if keys else Facts(NONE)
                return facts.with_dependencies(Dependency(keys, node.column_set))
            case nodes.Sort():
                facts = self.of(node.input)
                return facts.with_dependencies(*_at_most(NONE, facts.identity, node.limit))
            case nodes.Window():
                return self._window(node)
            case nodes.Attach():
                facts, attached = self.of(node.left), frozenset(node.aggregates)
                read = (columns_of(node.expressions) | node.right.free) & node.left.column_set
                return facts.with_dependencies(Dependency(read, attached))
            case nodes.Join(kind="inner"):
                return self.of_matches(node)
            case nodes.Join():
                return self._outer_join(node)
            case nodes.Union():
                return self._union(node)
        raise AssertionError(node)

    def _scan(self, node: nodes.Scan) -> Facts:
        table, row = self.schema[node.table.name], _hidden("row")
        dependencies = [Dependency(row.columns, node.column_set)]
        for name, column in table.columns.items():
            if column.derived:
                reads = (o.path[0].columns if o.path else [o.column] for o in column.derived.reads)
                given = frozenset(node.named(c for names in reads for c in names))
                dependencies.append(Dependency(given, node.by_name[name].columns))
        for names, most in frequencies(self.schema, table).items():
            given = frozenset(node.named(names))
            dependencies.append(Dependency(given, row.columns, most, guard=given))
        references = {Reference(node.named(k.columns), k.table) for k in links(self.schema, table)}
        if table.primary_key:
            references.add(Reference(node.named(table.primary_key), table.name))
        required = node.named(c.name for c in table.columns.values() if not c.nullable)
        return Facts(
            row.columns,
            tuple(dependencies),
            frozenset([row, *required]),
            references=frozenset(references),
            scans={node: row},
            formulas=node.formulas,
        )

    def _project(self, node: nodes.Project) -> Facts:
        facts, own = self.of(node.input), node.input.column_set
        if not node.computed:
            return facts
        local = {column: expr for column, expr in node.computed.items() if expr.columns <= own}
        others = (
            Dependency(e.columns & own, c.columns)
            for c, e in node.computed.items()
            if c not in local
        )
        if facts.formulas:
            restated = ((c, substitute(expr, facts.formulas)) for c, expr in local.items())
            facts = facts.defining(restated)
        return facts.defining(local.items()).with_dependencies(*others)

    def _window(self, node: nodes.Window) -> Facts:
        """No two rows of a partition have one ROW_NUMBER. Every other ranking can have ties.

        Rows that agree on all the columns that the partition reads are in one partition. NULLs
        are a partition like any other.
        """
        facts, value = self.of(node.input), node.output.columns
        facts = facts.with_dependencies(Dependency(facts.identity, value))
        if node.op != "row_number" or not self._knows_row_numbers:
            return facts
        partition = columns_of(node.partition) & node.input.column_set
        facts = facts.with_dependencies(Dependency(partition | value, facts.identity))
        return replace(facts, row_numbers=facts.row_numbers | value)

    def _outer_join(self, node: nodes.Join) -> Facts:
        """What holds of a side that may be padded with NULLs holds where its marker is set."""
        left, right = self.of(node.left), self.of(node.right)
        product, matches = left.beside(right), self.of_matches(node)
        has_right = _hidden("has right").columns
        has_left = _hidden("has left").columns if node.kind == "full" else NONE
        dependencies = [
            *_guarded(left.dependencies, has_left),
            *_guarded(right.dependencies, has_right),
            *_guarded(matches.dependencies[len(product.dependencies) :], has_left | has_right),
        ]
        paddings = []
        sides = [(left, has_left, node.right, right, has_right)]
        if has_left:
            sides.append((right, has_right, node.left, left, has_left))
        for kept, has_kept, padded_node, padded, has_padded in sides:
            partners = matches.fan_out(kept.identity, padded.identity)
            dependencies += [
                Dependency(NONE, has_padded, guard=has_padded),
                Dependency(kept.identity, has_padded, guard=has_kept),
                Dependency(padded.identity | has_padded, padded_node.column_set),
                *_at_most(kept.identity, padded.identity, partners, guard=has_kept),
            ]
            columns = padded_node.column_set | padded.identity | padded.non_null
            if has_left:
                paddings.append(Padding(columns, has_padded | padded.non_null))
            else:
                paddings.append(Padding(columns, has_padded | matches.non_null, _equal_keys(node)))
        return replace(
            product,
            identity=product.identity | has_left | has_right,
            dependencies=tuple(dependencies),
            non_null=NONE if has_left else left.non_null,
            paddings=(*product.paddings, *paddings),
            formulas={} if has_left else left.formulas,
        )

    def _union(self, node: nodes.Union) -> Facts:
        """Frequencies add up over the branches."""
        row = _hidden("row")
        branches = [
            (self.of(branch), dict(zip(node.outputs, source, strict=True)))
            for branch, source in zip(node.branches, node.sources, strict=True)
        ]
        first, first_source = branches[0]
        candidates = [NONE, node.column_set, *(column.columns for column in node.outputs)]
        for dependency in first.dependencies:
            same = first.same(dependency.given)
            candidates.append(frozenset(c for c in node.outputs if first_source[c] in same))
        dependencies = [Dependency(row.columns, node.column_set)]
        for given in dict.fromkeys(candidates):
            for guard in dict.fromkeys([NONE, given]):
                counts = [
                    facts.frequency(*(frozenset(source[c] for c in cs) for cs in (given, guard)))
                    for facts, source in branches
                ]
                dependencies += _at_most(given, row.columns, plus(*counts), guard)
        non_null = [c for c in node.outputs if all(s[c] in f.present() for f, s in branches)]
        references = frozenset.intersection(*(_renamed_references(f, s) for f, s in branches))
        return Facts(
            row.columns, tuple(dependencies), frozenset([row, *non_null]), references=references
        )


def _local(predicate: Expr, node: Node) -> Expr:
    """Without what it says of an outer query's columns, which no outer join in here can pad."""
    if not node.free:
        return predicate
    return conjoin(part for part in conjuncts(predicate) if part.columns.isdisjoint(node.free))


def _equal_keys(node: nodes.Join) -> tuple[tuple[Column, Column], ...]:
    pairs = node.key_pairs.values()
    return tuple((a, b) for a, b in pairs if isinstance(a, Column) and isinstance(b, Column))


def _hidden(name: str) -> Column:
    return Column(name, BIGINT)


def _at_most(
    given: ColumnSet, gives: ColumnSet, most: Count | None, guard: ColumnSet = NONE
) -> list[Dependency]:
    if most is None or most == UNBOUNDED:
        return []
    return [Dependency(given, gives, max(1, int(most)), guard)]


def _guarded(dependencies: tuple[Dependency, ...], marker: ColumnSet) -> list[Dependency]:
    return [d._replace(guard=d.guard | marker) for d in dependencies]


def _values(node: nodes.Values) -> Facts:
    row = _hidden("row")
    dependencies = [Dependency(row.columns, node.column_set)]
    dependencies += _at_most(NONE, row.columns, len(node.rows))
    non_null = [row]
    for place, column in enumerate(node.outputs):
        counts = Counter(values[place] for values in node.rows)
        dependencies += _at_most(column.columns, row.columns, max(counts.values(), default=1))
        non_null += [column] * (None not in counts)
    return Facts(row.columns, tuple(dependencies), frozenset(non_null))


def _renamed_references(facts: Facts, source: dict[Column, Column]) -> frozenset[Reference]:
    output = {same: name for name, column in source.items() for same in facts.same([column])}
    return frozenset(
        Reference(tuple(output[column] for column in columns), table)
        for columns, table in facts.references
        if output.keys() >= set(columns)
    )
