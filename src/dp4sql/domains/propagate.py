"""Carries domains through expressions, and narrows them by predicates.

Privacy does not rest on this module: a measurement clamps each value to the range found here.
"""

import itertools
import math
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from fractions import Fraction
from functools import reduce
from operator import or_
from typing import Any, TypeAlias

from dp4sql.algebra.casts import coerce, constant
from dp4sql.algebra.evaluate import MICROSECONDS_IN, STRICT_OPERATORS, apply, mirrors_engine
from dp4sql.algebra.expressions import Call, Column, Expr, Literal
from dp4sql.algebra.types import Type, from_units, to_units
from dp4sql.algebra.zones import INVERSES, shifts_of
from dp4sql.domains.domain import ANY, NOT_NULL, NOTHING, ONLY_NULL, Domain
from dp4sql.model.schema import Kind

Known: TypeAlias = Mapping[Expr, Domain]

_MOST_COMBINATIONS = 256
_MOST_STEPS = 10_000
_SIMPLE_CONDITION_DEPTH = 5
_DIRECTIONS: dict[str, tuple[int, ...]] = {
    # Whether the result rises (1) or falls (-1) with each argument. A constant one is 0.
    **dict.fromkeys(("floor", "ceil", "sign", "sqrt", "ln", "log10", "exp", "cast"), (1,)),
    **dict.fromkeys(("round", "date_trunc"), (1, 0)),
    **dict.fromkeys(("add", "add_days"), (1, 1)),
    "neg": (-1,),
    "sub": (1, -1),
    "date_diff": (-1, 1, 0),
}
_PART_RANGES = {
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day": (1, 31),
    "dow": (0, 6),
    "isodow": (1, 7),
    "doy": (1, 366),
    "hour": (0, 23),
    "minute": (0, 59),
    "second": (0, 59),
}
_NEGATED = {"eq": "ne", "ne": "eq", "lt": "ge", "ge": "lt", "gt": "le", "le": "gt"}


def domain_of(expr: Expr, known: Known) -> Domain:
    if isinstance(expr, Literal):
        return Domain.listing([expr.value])
    found = ANY if isinstance(expr, Column) else _of_call(expr, known)
    if expr.type.kind is Kind.BOOLEAN:
        found &= Domain.listing([False, True, None])
    if expr not in known:
        return found
    return known[expr] if found is ANY else found & known[expr]


def assuming(predicate: Expr, known: Known, truth: bool = True) -> Known:
    """What is known of the rows on which the predicate is true (or false; never NULL)."""
    return {**known, **_learnt(predicate, known, truth)}


def _of_call(call: Call, known: Known) -> Domain:
    if call.op == "case":
        return _of_case(call, known)
    args = [domain_of(arg, known) for arg in call.args]
    match call:
        case Call("sub", (x, Call("mod", (same, Literal(value=width))))) if width and same == x:
            if args[0].is_bounded and not args[0].is_empty:
                return _without_remainder(call.type, args[0], width)
    if (listed := _by_listing(call, args)) is not None:
        return listed
    nullable = any(arg.nullable for arg in args)
    match call.op:
        case "coalesce":
            last = next((i for i, arg in enumerate(args) if not arg.nullable), len(args) - 1)
            return reduce(or_, args[: last + 1]).with_null(args[last].nullable)
        case "least" | "greatest":
            return _of_extreme(call.op, args)
        case "nullif":
            return args[0].with_null()
        case "is_null":
            return NOT_NULL if nullable else Domain.listing([False])
        case "same":
            return NOT_NULL
    if call.op in STRICT_OPERATORS and any(arg.is_empty for arg in args):
        return ONLY_NULL
    found = _of_strict(call, args)
    if call.op in ("round", "floor", "ceil") and found.is_bounded:
        found = _multiples(call, found)
    return found.with_null(found.nullable or nullable)


def _multiples(call: Call, ends: Domain) -> Domain:
    """Of the power of ten that a number is rounded to, if that is coarser than its type's step."""
    last = call.args[-1]
    digits = last.value if call.op == "round" and isinstance(last, Literal) else 0
    if not isinstance(digits, int) or (call.type.is_exact and digits >= 0):
        return ends
    step = Fraction(10) ** -digits
    first, final = (round(Fraction(end) / step) for end in (ends.low, ends.high))
    if final - first >= _MOST_STEPS:
        return ends
    multiples = (number * step for number in range(first, final + 1))
    of = call.type
    values = (from_units(int(m), of) if of.is_exact else float(m) for m in multiples)
    return Domain.listing(values, ends.nullable)


def _without_remainder(of: Type, x: Domain, width: Any) -> Domain:
    """`x - x % width` is a multiple of the width, rounded towards zero. It cannot overflow."""
    step = abs(Fraction(width))

    def multiple(count: int) -> Any:
        return (
            from_units(int(count * step * 10**of.scale), of) if of.is_exact else float(count * step)
        )

    counts = sorted(math.trunc(Fraction(value) / step) for value in x.values or (x.low, x.high))
    if x.values:
        return Domain.listing(map(multiple, counts), x.nullable)
    if counts[1] - counts[0] >= _MOST_STEPS:
        return Domain(multiple(counts[0]), multiple(counts[1]), nullable=x.nullable)
    return Domain.listing(map(multiple, range(counts[0], counts[1] + 1)), x.nullable)


def _by_listing(call: Call, args: list[Domain]) -> Domain | None:
    """Evaluates the call on every combination of its arguments, if there are few."""
    if call.type.kind is Kind.BOOLEAN and any(arg.values is None for arg in args):
        return None
    sizes = [domain.size(arg.type) for arg, domain in zip(call.args, args, strict=True)]
    if None in sizes or math.prod(size or 1 for size in sizes) > _MOST_COMBINATIONS:
        return None
    options = [
        (domain.listed(arg.type, _MOST_COMBINATIONS) or []) + [None] * domain.nullable
        for arg, domain in zip(call.args, args, strict=True)
    ]
    if math.prod(map(len, options)) > 2 * _MOST_COMBINATIONS:
        return None
    combinations = list(itertools.product(*options))
    if not all(mirrors_engine(call, values) for values in combinations):
        return None
    return Domain.listing(apply(call, values) for values in combinations)


def _of_case(call: Call, known: Known) -> Domain:
    found = NOTHING
    for condition, result in zip(call.args[:-1:2], call.args[1::2], strict=True):
        outcomes = domain_of(condition, known)
        # Narrowing reads the condition again, which would double with every nested CASE.
        is_simple = condition.depth <= _SIMPLE_CONDITION_DEPTH
        learnt = _learnt(condition, known, True) if is_simple and outcomes.high else {}
        if outcomes.high and NOTHING not in learnt.values():
            found |= domain_of(result, _overlay(learnt, known))
        if outcomes == Domain.listing([True]):
            return found
        if is_simple and not outcomes.nullable:
            known = assuming(condition, known, False)
    return found | domain_of(call.args[-1], known)


def _of_extreme(op: str, args: list[Domain]) -> Domain:
    """LEAST and GREATEST skip NULLs, so only an argument that is never NULL caps them."""
    hull = reduce(or_, args).with_null(all(arg.nullable for arg in args))
    for arg in args:
        if not arg.nullable:
            hull &= Domain(high=arg.high) if op == "least" else Domain(low=arg.low)
    return hull


def _of_strict(call: Call, args: list[Domain]) -> Domain:
    """The call's domain, given that no argument is NULL."""
    op, first, last = call.op, args[0], args[-1]
    if call.type.kind in (Kind.BOOLEAN, Kind.TEXT):
        return Domain(nullable=call.guarded)
    if op in ("length", "strpos"):
        return Domain(low=0, nullable=False)
    if op == "date_part" and last.low != "year":
        return Domain(*_PART_RANGES[last.low], nullable=False)
    if op == "date_part":
        return _monotone(call, args, (1, 0))
    if op == "cast" and call.args[0].type.kind is Kind.TEXT:
        return ANY
    if op == "sign":
        return _monotone(call, args, (1,)) & Domain(-1, 1)
    if op == "date_trunc" and first.is_bounded:
        return _truncated(call, args)
    if op == "add_interval" and (
        call.args[0].type.kind is Kind.DATE or last.low in MICROSECONDS_IN
    ):
        return _monotone(call, args, (1, 1, 0))
    if op in INVERSES and first.is_bounded:
        times = first.values or shifts_of(call).extremes(first.low, first.high)
        found = Domain.listing(apply(call, [time, last.low]) for time in times)
        return found if first.values else ANY if found.nullable else replace(found, values=None)
    if op in _DIRECTIONS:
        return _monotone(call, args, _DIRECTIONS[op])
    if op == "mod":
        return _of_remainder(call, first, last)
    if op in ("abs", "mul", "div", "intdiv") or (op == "power" and _is_natural(last)):
        return _by_corners(call, args)
    return ANY


def _is_natural(domain: Domain) -> bool:
    return domain.is_bounded and domain.low == domain.high and domain.low % 1 == 0 <= domain.low


def _can_fail(call: Call) -> bool:
    return call.guarded or (call.type.kind is Kind.FLOAT and call.op in ("add", "sub", "mul"))


def _monotone(call: Call, args: list[Domain], directions: tuple[int, ...]) -> Domain:
    ends = []
    for side in (-1, 1):
        values = [a.high if d == side else a.low for a, d in zip(args, directions, strict=True)]
        ends.append(apply(call, values))
    return Domain(ends[0], ends[1], nullable=_can_fail(call) and None in ends)


def _truncated(call: Call, args: list[Domain]) -> Domain:
    """The starts of the periods that a range of times meets."""
    ends, unit = _monotone(call, args, (1, 0)), args[1].low
    step = replace(call, op="add_interval")
    starts = [ends.low]
    while starts[-1] < ends.high:
        if len(starts) == _MOST_STEPS:
            return ends
        starts.append(apply(step, [starts[-1], 1, unit]))
    return Domain.listing(starts)


def _by_corners(call: Call, args: list[Domain]) -> Domain:
    """For operators that are monotone in each argument on either side of zero."""
    divides = call.op in ("div", "intdiv")
    hits_zero = divides and not (args[1] & Domain.listing([_zero(call.args[1].type)])).is_empty
    if not all(arg.is_bounded for arg in args):
        low = _zero(call.type) if call.op == "abs" else None
        return Domain(low, nullable=hits_zero or _can_fail(call))
    corners = [{arg.low, arg.high} for arg in args]
    if call.op in ("abs", "power") and args[0].low < 0 < args[0].high:
        corners[0].add(_zero(call.args[0].type))
    if divides and args[1].low <= 0 <= args[1].high:
        if not (nearest := _nearest_to_zero(call.args[1], args[1])):
            return ANY
        corners[1] = {v for v in corners[1] | nearest if v and args[1].low <= v <= args[1].high}
    results: list[Any] = [apply(call, values) for values in itertools.product(*corners)]
    if None in results or not results:
        return ANY
    return Domain(min(results), max(results), nullable=hits_zero)


def _nearest_to_zero(divisor: Expr, domain: Domain) -> set[Any]:
    if domain.values is not None:
        return set(domain.values)
    source = divisor.args[0] if isinstance(divisor, Call) and divisor.op == "cast" else divisor
    if not source.type.is_exact:
        return set()
    step = 1 if divisor.type.is_exact else 10.0**-source.type.scale
    return {-step, step}


def _of_remainder(call: Call, dividend: Domain, divisor: Domain) -> Domain:
    zero = _zero(call.type)
    nullable = not (divisor & Domain.listing([zero])).is_empty
    found = (dividend | Domain(zero, zero)).with_null(nullable)
    if not divisor.is_bounded:
        return replace(found, values=None)
    most = _next_to(max(divisor.high, _negative(divisor.low, call.type)), call.type, -1)
    return replace(found, values=None) & Domain(_negative(most, call.type), most)


def _zero(of: Type) -> Any:
    return from_units(0, of) if of.is_exact else 0.0


def _negative(value: Any, of: Type) -> Any:
    return from_units(-to_units(value, of.scale), of) if of.is_exact else -value


def _next_to(value: Any, of: Type, direction: int) -> Any:
    """The closest other value of the type, or the value itself where the type has no steps."""
    if value is None:
        return None
    if of.is_exact:
        return from_units(to_units(value, of.scale) + direction, of)
    if of.kind is Kind.FLOAT:
        return math.nextafter(value, direction * math.inf) if value else value
    step = timedelta(days=1) if of.kind is Kind.DATE else timedelta(microseconds=1)
    try:
        return value + direction * step if of.is_time else value
    except OverflowError:
        return value


def _overlay(learnt: dict[Expr, Domain], known: Known) -> Known:
    return ChainMap(learnt, known)  # type: ignore[arg-type]  # Only ever read.


def _learnt(predicate: Expr, known: Known, truth: bool) -> dict[Expr, Domain]:
    learnt: dict[Expr, Domain] = {}
    now = _overlay(learnt, known)
    if not isinstance(predicate, Call):
        _narrow(predicate, Domain.listing([truth]), learnt, now)
        return learnt
    op, args = predicate.op, predicate.args
    if op == "not":
        return _learnt(args[0], known, not truth)
    if op == ("and" if truth else "or"):
        for arg in args:
            learnt.update(_learnt(arg, now, truth))
    elif op in ("and", "or"):
        first, *others = [_learnt(arg, known, truth) for arg in args]
        shared = [expr for expr in first if all(expr in other for other in others)]
        return {e: reduce(or_, (other[e] for other in others), first[e]) for e in shared}
    elif op == "is_null":
        _narrow(args[0], ONLY_NULL if truth else NOT_NULL, learnt, now)
    elif op == "in":
        options = [domain_of(option, known) for option in args[1:]]
        if truth:
            _narrow(args[0], _hull(options).with_null(False), learnt, now)
        else:
            _narrow(args[0], _without(args[0], options, known), learnt, now)
    elif op in _NEGATED:
        _compare(op if truth else _NEGATED[op], args[0], args[1], learnt, now)
    elif op in STRICT_OPERATORS:
        _narrow(predicate, NOT_NULL, learnt, now)
        values = domain_of(args[0], now).values
        constants = [arg.value for arg in args[1:] if isinstance(arg, Literal)]
        if values is not None and constants and len(constants) == len(args) - 1:
            passing = (value for value in values if apply(predicate, [value, *constants]) == truth)
            _narrow(args[0], Domain.listing(passing), learnt, now)
    return learnt


def _hull(domains: list[Domain]) -> Domain:
    if all(domain.values is not None for domain in domains):
        return Domain.listing(value for domain in domains for value in domain.values or ())
    return reduce(or_, domains)


def _without(expr: Expr, excluded: list[Domain], known: Known) -> Domain:
    values = domain_of(expr, known).listed(expr.type, _MOST_COMBINATIONS)
    if values is None:
        return NOT_NULL
    return Domain.listing(set(values) - {d.low for d in excluded if d.low == d.high})


def _compare(op: str, a: Expr, b: Expr, learnt: dict[Expr, Domain], now: Known) -> None:
    if op in ("gt", "ge"):
        op, a, b = {"gt": "lt", "ge": "le"}[op], b, a
    of_a, of_b = domain_of(a, now), domain_of(b, now)
    if op == "eq":
        for_a = for_b = of_a & of_b
    elif op == "ne":
        for_a, for_b = _without(a, [of_b], now), _without(b, [of_a], now)
    elif op == "le":
        for_a, for_b = Domain(high=of_b.high), Domain(low=of_a.low)
    else:
        for_a = Domain(high=_next_to(of_b.high, a.type, -1))
        for_b = Domain(low=_next_to(of_a.low, b.type, 1))
    _narrow(a, for_a.with_null(False), learnt, now)
    _narrow(b, for_b.with_null(False), learnt, now)


def _narrow(expr: Expr, to: Domain, learnt: dict[Expr, Domain], now: Known) -> None:
    if isinstance(expr, Literal):
        return
    learnt[expr] = now.get(expr, ANY) & to
    if not isinstance(expr, Call) or expr.op not in STRICT_OPERATORS or to.nullable:
        return
    source = expr.args[0].type
    if expr.op == "cast" and _widens(source, expr.type) and not to.is_empty:
        low, high = (_back(end, expr.type, source) for end in (to.low, to.high))
        _narrow(expr.args[0], Domain(low, high, nullable=False), learnt, now)
    else:
        for arg in expr.args:
            _narrow(arg, NOT_NULL, learnt, now)


def _widens(source: Type, target: Type) -> bool:
    if source.is_exact:
        return target.kind is Kind.FLOAT or (target.is_exact and target.scale >= source.scale)
    return source.kind is Kind.DATE and target.kind is Kind.TIMESTAMP


def _back(end: Any, wide: Type, narrow: Type) -> Any:
    """A bound on a widened value as one on the original. Rounding passes no value of that type."""
    if isinstance(end, datetime):
        return end.date()
    if end is None or abs(end) * 10**narrow.scale > 2**52:
        return None
    rounded = coerce(constant(end, wide), narrow)
    return rounded.value if isinstance(rounded, Literal) else None
