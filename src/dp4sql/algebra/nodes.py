"""Relational operators. A view is a tree of these; `columns` are its output."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal as OneOf
from typing import NamedTuple, Self, TypeAlias

from dp4sql.algebra.expressions import (
    TRUE,
    Aggregate,
    Column,
    Expr,
    columns_of,
    conjoin,
    conjuncts,
    equated,
)
from dp4sql.algebra.types import column_type
from dp4sql.errors import Span
from dp4sql.model.schema import Origin, Table, Value

Columns: TypeAlias = tuple[Column, ...]
Row: TypeAlias = tuple[Value, ...]


@dataclass(frozen=True, eq=False)
class Node:
    span: Span | None = field(default=None, kw_only=True)

    @property
    def inputs(self) -> tuple["Node", ...]:
        return ()

    @property
    def columns(self) -> Columns:
        raise NotImplementedError

    @property
    def expressions(self) -> tuple[Expr | Aggregate, ...]:
        """What this node itself computes or reads."""
        return ()

    def with_inputs(self, *inputs: "Node") -> "Node":
        return self

    @cached_property
    def column_set(self) -> frozenset[Column]:
        return frozenset(self.columns)

    @cached_property
    def free(self) -> frozenset[Column]:
        """Columns of an enclosing query that this view reads: it is correlated if there are any."""
        read = columns_of(self.expressions).union(*(child.free for child in self.inputs))
        return read.difference(*(child.column_set for child in self.inputs))

    @cached_property
    def depth(self) -> int:
        return 1 + max((child.depth for child in self.inputs), default=0)

    @cached_property
    def weight(self) -> int:
        own = [e.arg if isinstance(e, Aggregate) else e for e in self.expressions]
        computed = sum(e.weight for e in own if e and not isinstance(e, Column))
        return 1 + computed + sum(child.weight for child in self.inputs)


@dataclass(frozen=True, eq=False)
class Leaf(Node):
    outputs: Columns

    @property
    def columns(self) -> Columns:
        return self.outputs


@dataclass(frozen=True, eq=False)
class Scan(Leaf):
    """All rows of a table, clamped. `outputs` follow the order of the table's columns."""

    table: Table
    alias: str
    formulas: Mapping[Expr, Expr] = field(default_factory=dict, kw_only=True)
    """Expressions of stored columns, each with an equal one of derived columns."""

    @cached_property
    def by_name(self) -> Mapping[str, Column]:
        return dict(zip(self.table.columns, self.outputs, strict=True))

    @cached_property
    def lookups(self) -> Mapping[Column, Origin]:
        """The derived columns that are copies from a row one step away."""
        parts = ((self.by_name[name], c.derived) for name, c in self.table.columns.items())
        copies = ((column, p.reads[0]) for column, p in parts if p and not p.is_formula)
        return {column: origin for column, origin in copies if len(origin.path) == 1}

    def named(self, names: Iterable[str]) -> Columns:
        return tuple(self.by_name[name] for name in names)


@dataclass(frozen=True, eq=False)
class Values(Leaf):
    rows: tuple[Row, ...]


@dataclass(frozen=True, eq=False)
class Released(Leaf):
    """Rows that an earlier step of the same query made public."""

    keys: Columns
    is_binned: bool = True
    """There is exactly one row for each value of `keys`."""


@dataclass(frozen=True, eq=False)
class Unary(Node):
    input: Node

    @property
    def inputs(self) -> tuple[Node, ...]:
        return (self.input,)

    @property
    def columns(self) -> Columns:
        return self.input.columns

    def with_inputs(self, *inputs: Node) -> Node:
        return replace(self, input=inputs[0])

    def with_input(self, rewrite: Callable[[Node], Node]) -> Self:
        rewritten = rewrite(self.input)
        return self if rewritten is self.input else replace(self, input=rewritten)


@dataclass(frozen=True, eq=False)
class Filter(Unary):
    predicate: Expr

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return (self.predicate,)


@dataclass(frozen=True, eq=False)
class Project(Unary):
    """A column that maps to itself is passed through."""

    items: Mapping[Column, Expr]

    @property
    def columns(self) -> Columns:
        return tuple(self.items)

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return tuple(self.items.values())

    @cached_property
    def computed(self) -> Mapping[Column, Expr]:
        return {column: expr for column, expr in self.items.items() if expr is not column}


@dataclass(frozen=True, eq=False)
class Bypass(Project):
    """On data that obeys its declarations it has the rows of `whole`, which takes less work."""

    whole: Node


@dataclass(frozen=True, eq=False)
class Group(Unary):
    """One row per value of `keys` that occurs; without keys, always exactly one row."""

    keys: Columns
    aggregates: Mapping[Column, Aggregate]
    key_spans: Mapping[Column, Span | None] = field(default_factory=dict)

    @property
    def columns(self) -> Columns:
        return (*self.keys, *self.aggregates)

    @property
    def expressions(self) -> tuple[Expr | Aggregate, ...]:
        return (*self.keys, *self.aggregates.values())


class Order(NamedTuple):
    expr: Expr
    descending: bool = False
    nulls_first: bool = False


@dataclass(frozen=True, eq=False)
class Sort(Unary):
    order: tuple[Order, ...]
    limit: int | None = None
    offset: int = 0
    is_ordered: bool = field(default=False, kw_only=True)
    """Whether the query asked for the first key. Any other may only settle ties."""

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return tuple(key.expr for key in self.order)


class Frame(NamedTuple):
    """Bounds count rows from the current one, negative before it; None is unbounded."""

    unit: OneOf["rows", "range"]
    start: int | None
    end: int | None


WINDOW_AGGREGATES = ("count", "sum", "avg", "min", "max")
"""The window functions that a grouping can compute too."""


@dataclass(frozen=True, eq=False)
class Window(Unary):
    """Adds `output`: an aggregate, a ranking, `lag`, `lead`, `first_value` or `last_value`."""

    output: Column
    op: str
    args: tuple[Expr, ...]
    partition: tuple[Expr, ...]
    order: tuple[Order, ...]
    frame: Frame | None

    @property
    def columns(self) -> Columns:
        return (*self.input.columns, self.output)

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return (*self.args, *self.partition, *(key.expr for key in self.order))


@dataclass(frozen=True, eq=False)
class Binary(Node):
    left: Node
    right: Node
    condition: Expr

    @property
    def inputs(self) -> tuple[Node, ...]:
        return (self.left, self.right)

    def with_inputs(self, *inputs: Node) -> Node:
        return replace(self, left=inputs[0], right=inputs[1])

    @cached_property
    def key_pairs(self) -> Mapping[Expr, tuple[Expr, Expr]]:
        """The conjuncts that equate the two sides, each with its left and right operand."""
        found = {}
        for part in conjuncts(self.condition):
            if (pair := equated(part)) and pair[0].columns and pair[1].columns:
                for a, b in (pair, pair[::-1]):
                    if a.columns <= self.left.column_set and b.columns <= self.right.column_set:
                        found[part] = (a, b)
        return found


@dataclass(frozen=True, eq=False)
class Join(Binary):
    kind: OneOf["inner", "left", "full"] = "inner"

    @cached_property
    def columns(self) -> Columns:
        return self.left.columns + self.right.columns

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return (self.condition,)


@dataclass(frozen=True, eq=False)
class Attach(Binary):
    """Adds to each left row aggregates of the right rows that match it.

    EXISTS, IN, semi and anti joins, and scalar subqueries are all this. Aggregates may read the
    left row too. So may `right` itself, where its correlation could not be moved to `condition`.
    """

    aggregates: Mapping[Column, Aggregate]

    @cached_property
    def columns(self) -> Columns:
        return (*self.left.columns, *self.aggregates)

    @property
    def expressions(self) -> tuple[Expr | Aggregate, ...]:
        return (self.condition, *self.aggregates.values())


@dataclass(frozen=True, eq=False)
class Union(Node):
    """UNION ALL. `sources[i]` are the columns of `branches[i]` that fill `outputs`."""

    branches: tuple[Node, ...]
    sources: tuple[Columns, ...]
    outputs: Columns

    @property
    def inputs(self) -> tuple[Node, ...]:
        return self.branches

    @property
    def columns(self) -> Columns:
        return self.outputs

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return tuple(column for source in self.sources for column in source)

    def with_inputs(self, *inputs: Node) -> Node:
        return replace(self, branches=inputs)


def scan(table: Table, alias: str | None = None, span: Span | None = None) -> Scan:
    alias = alias or table.name
    columns = tuple(Column(f"{alias}.{name}", column_type(table, name)) for name in table.columns)
    return Scan(columns, table, alias, span=span)


def scan_under(node: Node) -> Scan | None:
    """For a scan, or for the projection that tells an engine which of its columns to name."""
    inner = node.input if isinstance(node, Project) and not node.computed else node
    return inner if isinstance(inner, Scan) else None


def one_row() -> Values:
    return Values((), ((),))


def where(node: Node, predicates: Iterable[Expr]) -> Node:
    predicate = conjoin(predicates)
    return node if predicate == TRUE else Filter(node, predicate)


def extend(node: Node, computed: Mapping[Column, Expr]) -> Node:
    if not computed:
        return node
    return Project(node, {**{column: column for column in node.columns}, **computed})


def keep(node: Node, columns: Iterable[Column]) -> Node:
    kept = tuple(columns)
    return node if kept == node.columns else Project(node, {column: column for column in kept})


def walk(node: Node) -> Iterator[Node]:
    """Every node of the tree, inputs first."""
    for child in node.inputs:
        yield from walk(child)
    yield node


def reads_release(node: Node) -> bool:
    return any(isinstance(part, Released) for part in walk(node))
