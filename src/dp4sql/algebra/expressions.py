"""Scalar expressions. Every one is total: where SQL would fail, it is NULL."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

from dp4sql.algebra.types import BOOLEAN, INT64, Type, type_of
from dp4sql.algebra.work import steps_of, steps_to_make
from dp4sql.errors import Span
from dp4sql.model.schema import Value

_REPEATED = {
    **dict.fromkeys(("nullif", "right", "json_field"), (0,)),
    **dict.fromkeys(("div", "intdiv", "mod", "add_days", "add_interval"), (1,)),
    "split_part": (0, 1, 2),
}
"""The arguments that are written out twice, by an emitter or by some engine's own definition."""
_TABLES = dict.fromkeys(("to_local", "to_utc"), 100)
"""The weight of a table that is written out with the operator."""


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a view. Two are the same only if they are one object, so names never clash."""

    name: str
    type: Type
    weight: int = 1
    """The size of its definition, which an engine's optimiser may write out at every use."""
    work: int = 0
    """Likewise, the steps that its definition takes."""

    depth = 0

    @property
    def columns(self) -> frozenset["Column"]:
        return frozenset([self])


@dataclass(frozen=True)
class Literal:
    value: Value
    type: Type

    weight = 1
    depth = 0

    @property
    def work(self) -> int:
        return steps_to_make(self.type)

    @property
    def columns(self) -> frozenset[Column]:
        return frozenset()


@dataclass(frozen=True)
class Call:
    """An operator from `algebra.functions`, which is the only place that checks and types one."""

    op: str
    args: tuple["Expr", ...]
    type: Type
    guarded: bool = False
    """The result can fall outside its type, and is NULL where it does."""

    @cached_property
    def columns(self) -> frozenset[Column]:
        return columns_of(self.args)

    @cached_property
    def weight(self) -> int:
        """The size of the expression once written out."""
        return _TABLES.get(self.op, 1) + self._of_args(lambda arg: arg.weight)

    @cached_property
    def work(self) -> int:
        """The most steps that its texts can take on one row."""
        own = steps_of(self.op, [arg.type for arg in self.args]) + steps_to_make(self.type)
        return own + self._of_args(lambda arg: arg.work)

    def _of_args(self, measure: Callable[["Expr"], int]) -> int:
        """Each argument counts as often as it is written."""
        once = sum(map(measure, self.args))
        repeated = sum(measure(self.args[place]) for place in _REPEATED.get(self.op, ()))
        # A cast guards a whole number. Any other guard looks at the result, and then returns it.
        is_tested = self.guarded and not (self.type.is_exact and self.type.limit <= INT64)
        return (once + repeated) * (1 + is_tested)

    @cached_property
    def depth(self) -> int:
        return 1 + max(arg.depth for arg in self.args)

    @cached_property
    def _hash(self) -> int:
        return hash((self.op, self.args))

    def __hash__(self) -> int:
        return self._hash


Expr: TypeAlias = Column | Literal | Call

TRUE = Literal(True, BOOLEAN)
FALSE = Literal(False, BOOLEAN)

SPREADS = ("var_samp", "var_pop", "stddev_samp", "stddev_pop")
"""Aggregates of numbers, which give a float. That of a sample is NULL for a single value."""
QUANTILES = ("quantile_cont", "quantile_disc")
"""Of n sorted values, counted from 1, `quantile_disc` is the one at max(1, ⌈fraction · n⌉).
`quantile_cont` interpolates at 1 + fraction · (n - 1): a float for numbers, a timestamp for times.
"""


@dataclass(frozen=True)
class Aggregate:
    """`count`, `sum`, `avg`, `min`, `max` or one of `SPREADS` and `QUANTILES`, of the non-NULL
    values of `arg`; `count` of rows without one; `exists`, whether there is a row; or `only`, the
    value if there is just one row.
    """

    op: str
    arg: Expr | None = None
    distinct: bool = False
    span: Span | None = field(default=None, compare=False)
    fraction: Fraction | None = field(default=None, kw_only=True)
    """Which quantile, from 0 to 1."""
    descending: bool = field(default=False, kw_only=True)
    """`quantile_disc` counts from the largest value. `quantile_cont` never does: it is the same as
    the ascending one at 1 - fraction, and is written so."""

    @property
    def columns(self) -> frozenset[Column]:
        return self.arg.columns if self.arg else frozenset()


def literal(value: Value) -> Literal:
    return Literal(value, type_of(value))


def is_null_literal(expr: Expr) -> bool:
    return isinstance(expr, Literal) and expr.value is None


def columns_of(exprs: Iterable[Expr | Aggregate]) -> frozenset[Column]:
    return frozenset().union(*(expr.columns for expr in exprs))


def operands(op: str, expr: Expr) -> Iterator[Expr]:
    """The parts of a chain of `and` or `or`."""
    if isinstance(expr, Call) and expr.op == op:
        for arg in expr.args:
            yield from operands(op, arg)
    else:
        yield expr


def conjuncts(predicate: Expr) -> list[Expr]:
    return [part for part in operands("and", predicate) if part != TRUE]


def conjoin(parts: Iterable[Expr]) -> Expr:
    distinct = tuple(dict.fromkeys(c for part in parts for c in conjuncts(part)))
    return Call("and", distinct, BOOLEAN) if len(distinct) > 1 else next(iter(distinct), TRUE)


def equated(predicate: Expr) -> tuple[Expr, Expr] | None:
    if isinstance(predicate, Call) and predicate.op == "eq":
        return predicate.args[0], predicate.args[1]
    return None


def substitute(expr: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    """Each replacement must fit the type of what it replaces, since guards are not redone."""
    if expr in replacements:
        return replacements[expr]
    if isinstance(expr, Call):
        return replace(expr, args=tuple(substitute(arg, replacements) for arg in expr.args))
    return expr
