"""Follows instants and intervals through an expression, so that the rest of the binder need not.

Before an operator is bound, its operands are brought to one role. After it, one that has met an
instant or an interval without knowing it is refused.
"""

from collections.abc import Callable, Iterator
from itertools import chain

from sqlglot import exp

from dp4sql.algebra.expressions import Expr, is_null_literal
from dp4sql.algebra.types import DATE
from dp4sql.errors import QueryError
from dp4sql.sql.syntax import Bind, Tree, allow, text, unsupported, unwrapped
from dp4sql.sql.times.functions import TimeFunctions
from dp4sql.sql.times.intervals import Interval, seconds_between
from dp4sql.sql.times.roles import Role, shared_role
from dp4sql.sql.times.values import (
    Instant,
    Times,
    Value,
    as_interval,
    in_role,
    is_time,
    plain,
    role_of,
    text_of,
    type_name,
)
from dp4sql.sql.times.zones import on_stored_clock

CAST_ROLES = {exp.DType.TIMESTAMPTZ: Role.INSTANT, exp.DType.INTERVAL: Role.INTERVAL}
_COMPARING = (
    *(exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE),
    *(exp.NullSafeEQ, exp.NullSafeNEQ, exp.Between, exp.In),
)
_CHOOSING = (exp.Coalesce, exp.Least, exp.Greatest, exp.Nullif, exp.Case, exp.If)
_SEVERAL = (exp.Tuple, exp.Any, exp.All, exp.Array, exp.Values)
_WRAPPERS = (exp.Window, exp.Filter, exp.Distinct, exp.Ordered)
_PICKING = (
    *(exp.Min, exp.Max, exp.Median, exp.Quantile, exp.PercentileCont, exp.PercentileDisc),
    *(exp.FirstValue, exp.LastValue, exp.Lag, exp.Lead, exp.WithinGroup),
)


class TimeBinder:
    def __init__(self, times: Times, bind: Bind) -> None:
        self._times, self._bind = times, bind
        self._functions = TimeFunctions(times, self._value)
        self.ready: dict[int, Expr] = {}
        """By the id of a tree: operands that are bound already, and converted."""

    def bind(self, tree: Tree, otherwise: Callable[[], Expr]) -> Expr:
        before = len(self.ready)
        try:
            value = self._of(tree, otherwise)
        finally:
            while len(self.ready) > before:
                self.ready.popitem()
        self._times.note(tree, value)
        return plain(value)

    def inherit(self, tree: Tree, result: Expr) -> None:
        """For an aggregate or a window, which is bound elsewhere."""
        call = tree
        while isinstance(call, _WRAPPERS):
            call = call.this
        if isinstance(call, exp.Count) or not isinstance(call, exp.Func | exp.WithinGroup):
            return
        operand = call.expression if isinstance(call, exp.WithinGroup) else call.this
        while isinstance(operand, exp.Order | exp.Distinct | exp.Ordered):
            operand = operand.this or operand.expressions[0]
        operands = [t for t in (operand, call.args.get("default")) if isinstance(t, Tree)]
        role = shared_role(map(self._times.stored_role, _not_null(operands)), self._times.language)
        is_added = isinstance(call, exp.Sum | exp.Avg) and role is Role.INTERVAL
        if role and not (is_added or isinstance(call, _PICKING)):
            raise _unaware(call, role)
        self._times.note(tree, in_role(result, role))

    def _value(self, tree: Tree) -> Value:
        expr = self.ready[id(tree)] = self._bind(tree)
        return self._times.noted(tree) or expr

    def _of(self, tree: Tree, otherwise: Callable[[], Expr]) -> Value:
        times = self._times
        match tree:
            case exp.Paren():
                expr = otherwise()
                return times.noted(tree.this) or expr
            case exp.Subquery():
                expr = otherwise()
                return in_role(expr, shared_role(times.roles(tree), times.language))
            case exp.Window():
                self.inherit(tree, expr := otherwise())
                return expr
            case exp.Is() | exp.Exists() | exp.Column() | exp.Placeholder():
                return otherwise()
            case exp.Cast():
                return self._cast(tree) or otherwise()
            case exp.Add() | exp.Sub() | exp.Mul() | exp.Div() | exp.Neg():
                return self._arithmetic(tree) or otherwise()
            case exp.Case(this=exp.Expr() as subject):
                self._agree([subject, *(branch.this for branch in tree.args["ifs"])])
        if isinstance(tree, _CHOOSING):
            role = self._agree(list(_choices(tree)), is_kept=True)
            return in_role(otherwise(), role)
        if isinstance(tree, _COMPARING):
            return on_stored_clock(self._compared(tree, otherwise))
        if (found := self._functions.bind(tree)) is not None:
            return found
        expr = otherwise()
        for operand in tree.iter_expressions():
            if role := role_of(times.noted(operand)):
                raise _unaware(tree, role)
        return expr

    def _compared(self, tree: Tree, otherwise: Callable[[], Expr]) -> Expr:
        operands = list(tree.iter_expressions())
        is_in_a_set = tree.args.get("query") or tree.args.get("field")
        if not is_in_a_set and not any(map(_is_several, operands)):
            self._agree(operands)
            return otherwise()
        expr = otherwise()
        roles = (self._times.roles(leaf) for leaf in _not_null(list(_leaves(tree))))
        found = set(chain.from_iterable(roles))
        shared_role(found, self._times.language)
        return expr

    def _agree(self, trees: list[Tree], is_kept: bool = False) -> Role | None:
        times, values = self._times, list(map(self._value, trees))
        roles = set(map(role_of, values))
        role = next((role for role in (Role.INTERVAL, Role.INSTANT) if role in roles), None)
        if role is Role.INTERVAL:
            intervals = list(map(as_interval, values))
            for interval in intervals if is_kept else ():
                interval.refuse_months("one of several choices")
            exprs = [interval.seconds for interval in intervals]
        elif role:
            exprs = list(map(times.instant, values))
        else:
            exprs = list(map(times.local if any(map(is_time, values)) else plain, values))
        self.ready.update(zip(map(id, trees), exprs, strict=True))
        return role

    def _cast(self, tree: exp.Cast) -> Value | None:
        to, value = tree.args["to"], self._value(tree.this)
        if role := CAST_ROLES.get(to.this):
            allow(tree, "this", "to", "safe")
            if to.expressions:
                raise unsupported(to, f"the type {text(to)}")
            try:
                return (
                    Instant(self._times.instant(value))
                    if role is Role.INSTANT
                    else as_interval(value)
                )
            except QueryError:
                if not isinstance(tree, exp.TryCast) or text_of(value) is None:
                    raise
                raise unsupported(tree, f"TRY_CAST to {role} of a misspelt constant") from None
        if to.is_type(*exp.DataType.TEMPORAL_TYPES):
            self.ready[id(tree.this)] = self._times.local(value)
        elif role := role_of(value):
            raise _unaware(tree, role, f"a cast to {text(to)}")
        return None

    def _arithmetic(self, tree: Tree) -> Value | None:
        a = self._value(tree.this)
        if isinstance(tree, exp.Neg):
            return -as_interval(a) if role_of(a) else None
        b = self._value(tree.expression)
        if isinstance(tree, exp.Add | exp.Mul) and not _goes_first(a, b, tree):
            a, b = b, a
        if isinstance(tree, exp.Add | exp.Sub):
            found = self._sum(a, b, isinstance(tree, exp.Sub))
        elif isinstance(a, Interval) and not role_of(b):
            found = a.scaled(tree.key, plain(b))
        else:
            found = None
        if found is None and (role_of(a) or role_of(b)):
            raise QueryError(
                f"cannot compute this with {type_name(a)} and {type_name(b)}",
                "EXTRACT(epoch FROM …) gives a number of seconds.",
            )
        return found

    def _sum(self, a: Value, b: Value, subtracts: bool) -> Value | None:
        times, written = self._times, text_of(b)
        if isinstance(a, Interval):
            return a + (-as_interval(b) if subtracts else as_interval(b))
        is_stamp = is_time(a) and plain(a).type != DATE
        is_null = not role_of(b) and is_null_literal(plain(b)) and not is_time(b)
        is_step = is_null or (written is not None and not (subtracts and _is_dated(written)))
        if isinstance(b, Interval) or (is_stamp and is_step):
            return self._functions.shifted(a, -as_interval(b) if subtracts else as_interval(b))
        has_stamp = is_stamp or (is_time(b) and plain(b).type != DATE)
        if subtracts and has_stamp and all(is_time(v) or text_of(v) for v in (a, b)):
            read = times.instant if role_of(a) or role_of(b) else times.local
            return Interval.lasting(seconds_between(read(b), read(a)))
        return None


def _goes_first(a: Value, b: Value, tree: Tree) -> bool:
    """A time before what is added to it, and an interval before its factor."""
    if isinstance(tree, exp.Add) and (is_time(a) or is_time(b)):
        return is_time(a)
    if isinstance(tree, exp.Add) and any(_is_dated(text_of(v) or "") for v in (a, b)):
        return not isinstance(a, Interval)
    return not isinstance(b, Interval)


def _is_dated(written: str) -> bool:
    return written.strip()[:4].isdecimal() and written.strip()[4:5] == "-"


def _is_several(tree: Tree) -> bool:
    return isinstance(unwrapped(tree), _SEVERAL)


def _not_null(trees: list[Tree]) -> list[Tree]:
    return [tree for tree in trees if not isinstance(tree, exp.Null)]


def _leaves(tree: Tree) -> Iterator[Tree]:
    for operand in map(unwrapped, tree.iter_expressions()):
        yield from _leaves(operand) if isinstance(operand, _SEVERAL) else [operand]


def _choices(tree: Tree) -> Iterator[Tree]:
    if isinstance(tree, exp.Case):
        yield from (branch.args["true"] for branch in tree.args["ifs"])
        yield from filter(None, [tree.args.get("default")])
    elif isinstance(tree, exp.If):
        yield from filter(None, [tree.args.get("true"), tree.args.get("false")])
    else:
        yield from tree.iter_expressions()


def _unaware(tree: Tree, role: Role, what: str = "") -> QueryError:
    remedy = "EXTRACT(epoch FROM …) gives its seconds."
    if role is Role.INSTANT:
        remedy = "CAST it to timestamp first, or use TO_CHAR."
    name = what or str(tree.meta_get("written") or text(tree))[:60]
    return unsupported(tree, f"{role} in {name}", remedy)
