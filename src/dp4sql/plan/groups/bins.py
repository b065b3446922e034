"""Lists the groups of a release from public facts and public data alone.

Whatever this finds is safe to publish, since it only ever reads the public parts of views.
The care here is for the answer: to list every group that can occur, and few others.
The views built here reuse the grouping's columns, so they are only run, and never analysed.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import TRUE, Call, Column, Expr, Literal, conjuncts, equated
from dp4sql.algebra.joins import join_all
from dp4sql.algebra.nodes import Columns, Node, keep, where
from dp4sql.algebra.rewrite import prune
from dp4sql.algebra.zones import INVERSES
from dp4sql.analysis.derivation import Analysis
from dp4sql.domains.domain import Domain
from dp4sql.domains.joint import Key, jointly
from dp4sql.domains.propagate import domain_of
from dp4sql.domains.views import ViewDomains
from dp4sql.limits import MAX_BINS
from dp4sql.plan.reports.refusals import no_bins, too_many_bins


class Listing(NamedTuple):
    view: Node
    unverified: tuple[str, ...] = ()
    """Stored columns that the list takes to be as declared. A row where one is not has no bin."""


def bins(group: nodes.Group, analysis: Analysis, domains: ViewDomains) -> Listing:
    if not group.keys:
        return Listing(nodes.one_row())
    cover = _Cover(group.input, analysis, domains)
    if failed := cover.add(group.keys):
        raise no_bins(group, failed, analysis)
    if cover.listed_size > MAX_BINS:
        raise too_many_bins(group)
    view = replace(prune(cover.view(group.keys), group.keys), span=group.span)
    return Listing(view, tuple(dict.fromkeys(domains.unverified(cover.presumed, group.input))))


class _Cover:
    """Public *sources* such that each row of a view agrees with some row of every source."""

    def __init__(self, view: Node, analysis: Analysis, domains: ViewDomains) -> None:
        self._view, self._analysis, self._domains = view, analysis, domains
        self._facts = analysis.facts.of(view)
        self._sources: dict[Column, Node] = {}
        self._definitions: dict[Column, Expr] = {}
        self._conditions: list[Expr] = []
        self._opaque: list[Node] = []
        self._expressed: dict[Expr, Expr | None] = {}
        self._listed: dict[Column, Domain] = {}
        """Columns whose source is their domain, to be written out once its size is accepted."""
        self._joint: list[nodes.Values] = []
        self._below: list[Node] = []
        """The view, and those of whose rows each of its own is made."""
        self._inlined: dict[Expr, Expr] = {}
        self.presumed: set[Column] = set()
        """Columns that may hold more than was listed for them."""
        self._collect(view, inside_source=False)

    @property
    def listed_size(self) -> int:
        alone = (int(domain.count(column.type)) for column, domain in self._listed.items())
        return math.prod(alone) * math.prod(len(values.rows) for values in self._joint)

    def add(self, keys: Columns) -> list[Column]:
        """Finds sources for the keys, and returns those that have none.

        Plain columns go first, so that other keys can be computed from them.
        """
        for key in keys:
            if isinstance(self._inline(key), Column):
                self.express(key, keys)
        self._list_jointly([key for key in keys if not self._from_sources(key, {})])
        return [key for key in keys if self.express(key, keys) is None]

    def express(self, expr: Expr, wanted: Columns) -> Expr | None:
        """The expression over the columns of sources, adding a source if that takes one."""
        if expr not in self._expressed:
            self._expressed[expr] = self._from_sources(expr, {}) or self._from_new(expr, wanted)
        return self._expressed[expr]

    def view(self, keys: Columns) -> Node:
        """The distinct keys. Unconnected sources are made distinct first, and then multiplied."""
        self._sources.update({c: _listing(c, domain) for c, domain in self._listed.items()})
        exprs = {key: expr for key in keys if (expr := self._expressed[key])}
        conditions = [c for part in self._conditions if (c := self._from_sources(part, {}))]
        needed = frozenset().union(*(expr.columns for expr in exprs.values()))
        parts = [
            self._distinct(component, needed, conditions)
            for component in self._components(needed, conditions)
        ]
        product = reduce(lambda a, b: nodes.Join(a, b, TRUE), parts) if parts else nodes.one_row()
        filtered = where(product, (c for c in conditions if c.columns and c.columns <= needed))
        result = nodes.Project(filtered, exprs)
        return result if needed <= set(exprs.values()) else nodes.Group(result, keys, {})

    def _collect(self, node: Node, inside_source: bool) -> None:
        if source := self._analysis.readable(node, frozenset()):
            inside_source = True
            for column in source.columns:
                self._sources.setdefault(column, source)
        self._below.append(node)
        inputs = node.inputs
        match node:
            case nodes.Project():
                self._definitions.update(node.computed)
            case nodes.Filter(predicate=condition) | nodes.Join(condition=condition, kind="inner"):
                self._conditions += [] if inside_source else conjuncts(condition)
            case nodes.Attach() | nodes.Join(kind="left"):
                inputs = inputs[:1]
            case nodes.Join() | nodes.Union() | nodes.Group(keys=()):
                inputs = ()
        if isinstance(node, nodes.Union | nodes.Join) and inputs != node.inputs:
            self._opaque.append(node)
        for child in inputs:
            self._collect(child, inside_source)

    def _inline(self, expr: Expr) -> Expr:
        """Without the aliases of subqueries and CTEs."""
        if expr not in self._inlined:
            found = self._inline(self._definitions[expr]) if expr in self._definitions else expr
            if isinstance(expr, Call):
                found = replace(expr, args=tuple(map(self._inline, expr.args)))
            self._inlined[expr] = found
        return self._inlined[expr]

    def _list_jointly(self, columns: list[Column]) -> None:
        """Keys that are computed from one value get only the combinations that it can give."""
        keys = {c: Key(self._inline(c), self._domains.of(c, self._view)) for c in columns}
        conditions = [self._inline(condition) for condition in self._conditions]
        enforced = self._domains.enforced
        parts = Counter(part for key in keys.values() for part in dict.fromkeys(_parts(key.expr)))
        # Failing a column, a part that keys share may do, such as the hour of a time.
        for shared in [part for part, n in parts.items() if n > 1 or _is_source(part)]:
            domain = self._domain(shared, self._domains)
            is_sure = domain == self._domain(shared, enforced)
            # A lone key keeps the groups that a value outside an unverified list or range is in,
            # unless the range of a time cuts its list short anyway.
            is_cut_short = self._domains.is_loose(shared, self._view) and any(
                own.count(c.type) < enforced.of(c, self._view).count(c.type) or not own.size(c.type)
                for c, (expr, own) in keys.items()
                if shared.columns <= expr.columns
            )
            if (is_sure or is_cut_short or parts[shared] > 1) and (
                joint := jointly(shared, domain, keys, conditions)
            ):
                self._joint.append(nodes.Values(joint.keys, joint.rows))
                self._sources.update(dict.fromkeys(joint.keys, self._joint[-1]))
                possible = (enforced.of(c, self._view).count(c.type) for c in joint.keys)
                if not is_sure and len(joint.rows) < math.prod(possible):
                    self.presumed |= shared.columns
                keys = {column: key for column, key in keys.items() if column not in joint.keys}

    def _domain(self, expr: Expr, domains: ViewDomains) -> Domain:
        """Even if an inner grouping hides its columns."""
        known = map(domains.known, self._below)
        return domain_of(expr, next((k for k in known if expr.columns <= k.keys()), {}))

    def _from_sources(self, expr: Expr, seen: dict[Expr, Expr | None]) -> Expr | None:
        if isinstance(expr, Literal) or expr in self._sources:
            return expr
        if expr not in seen:
            seen[expr] = self._expressed.get(expr) or self._through_parts(expr, seen)
        return seen[expr]

    def _through_parts(self, expr: Expr, seen: dict[Expr, Expr | None]) -> Expr | None:
        if isinstance(expr, Call):
            return _with_args(expr, [self._from_sources(arg, seen) for arg in expr.args])
        assert isinstance(expr, Column)
        if expr in self._definitions:
            return self._from_sources(self._definitions[expr], seen)
        same = self._facts.same([expr])
        # A wider column could overflow an expression that was typed for the narrower one.
        return next(
            (c for c in self._sources if c in same and c.type.limit <= expr.type.limit), None
        )

    def _from_new(self, expr: Expr, wanted: Columns) -> Expr | None:
        domain = self._domains.of(expr, self._view)
        if isinstance(expr, Column) and domain.values is None:
            found = self._parent_key(expr, wanted) or self._through_opaque(expr)
            if found:
                self._sources.update({c: found for c in found.columns if c not in self._sources})
                return expr
        size = domain.size(expr.type)
        if size is not None and size <= MAX_BINS:
            column = expr if isinstance(expr, Column) else Column("key", expr.type)
            self._listed[column] = domain
            if domain.count(expr.type) < self._domains.enforced.of(expr, self._view).count(
                expr.type
            ):
                self.presumed |= expr.columns
            self._sources[column] = nodes.Values((column,), ())
            return column
        if isinstance(expr, Call):
            return _with_args(expr, [self.express(arg, wanted) for arg in expr.args])
        definition = self._definitions.get(expr) if isinstance(expr, Column) else None
        return definition and self.express(definition, wanted)

    def _parent_key(self, column: Column, wanted: Columns) -> Node | None:
        """The keys of the public table that the column refers to."""
        options = []
        for columns, name in self._facts.references:
            table = self._analysis.model.tables[name]
            is_enforced = len(columns) == 1 or self._facts.present().issuperset(columns)
            if is_enforced and self._analysis.protection.is_public(name, table.primary_key):
                parent = nodes.scan(table)
                pairs = zip(columns, parent.named(table.primary_key), strict=True)
                mine = [c for c in (column, *wanted) if c not in self._sources]
                items = {
                    c: key for held, key in pairs for c in mine if c in self._facts.same([held])
                }
                if column in items:
                    options.append((-len(items), len(columns), name, nodes.Project(parent, items)))
        if not options:
            return None
        keys = min(options, key=lambda option: option[:3])[3]
        return keys if column in self._facts.present() else _with_nulls(keys)

    def _through_opaque(self, column: Column) -> Node | None:
        for node in self._opaque:
            if isinstance(node, nodes.Union) and column in node.column_set:
                held = [source[node.outputs.index(column)] for source in node.sources]
                found = [self._sub_view(*pair) for pair in zip(node.branches, held, strict=True)]
                branches = tuple(view for view in found if view)
                if len(branches) == len(found):
                    return nodes.Union(branches, tuple((c,) for c in held), (column,))
            elif isinstance(node, nodes.Join):
                for side in node.inputs[node.kind == "left" :]:
                    if column in side.column_set and (view := self._sub_view(side, column)):
                        return _with_nulls(view)
        return None

    def _sub_view(self, view: Node, column: Column) -> Node | None:
        cover = _Cover(view, self._analysis, self._domains)
        is_listed = not cover.add((column,)) and cover.listed_size <= MAX_BINS
        self.presumed |= cover.presumed if is_listed else set()
        return cover.view((column,)) if is_listed else None

    def _components(self, needed: frozenset[Column], conditions: list[Expr]) -> list[list[Node]]:
        """The needed sources, each with those that equalities tie to it."""
        components = [[source] for source in dict.fromkeys(self._sources.values())]
        for condition in filter(equated, conditions):
            tied = {self._sources[column] for column in condition.columns}
            joined = [source for c in components if tied.intersection(c) for source in c]
            components = [c for c in components if tied.isdisjoint(c)] + [joined]
        holding = {self._sources[column] for column in needed}
        return [component for component in components if holding.intersection(component)]

    def _distinct(
        self, sources: list[Node], needed: frozenset[Column], conditions: list[Expr]
    ) -> Node:
        views = [keep(s, (c for c in s.columns if self._sources.get(c) is s)) for s in sources]
        columns = [column for view in views for column in view.columns]
        joined = join_all(views, (c for c in conditions if c.columns <= set(columns)))
        return nodes.Group(joined, tuple(column for column in columns if column in needed), {})


def _parts(expr: Expr) -> Iterator[Expr]:
    """Those that are not constant, each after its arguments."""
    for arg in expr.args if isinstance(expr, Call) else ():
        yield from _parts(arg)
    if expr.columns:
        yield expr


def _is_source(part: Expr) -> bool:
    """A time in another zone counts as one, since it does not rise steadily with its column."""
    return isinstance(part, Column) or (isinstance(part, Call) and part.op in INVERSES)


def _with_args(call: Call, args: Sequence[Expr | None]) -> Expr | None:
    found = tuple(arg for arg in args if arg is not None)
    return replace(call, args=found) if len(found) == len(args) else None


def _with_nulls(view: Node) -> Node:
    nulls = nodes.Values(view.columns, ((None,) * len(view.columns),))
    return nodes.Union((view, nulls), (view.columns,) * 2, view.columns)


def _listing(column: Column, domain: Domain) -> Node:
    values = (domain.listed(column.type, MAX_BINS) or []) + [None] * domain.nullable
    return nodes.Values((column,), tuple((value,) for value in values))
