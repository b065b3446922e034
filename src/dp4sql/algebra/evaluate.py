"""What each operator means, in Python: for constants, for value sets and for synthetic data."""

import calendar
import math
import operator
import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Decimal
from functools import lru_cache
from typing import Any

from dp4sql.algebra import documents
from dp4sql.algebra.automata import automaton
from dp4sql.algebra.expressions import Call
from dp4sql.algebra.types import EXACT, Type, to_units
from dp4sql.algebra.zones import shifts
from dp4sql.model.schema import Kind, Value

MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
SECONDS_IN = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
MICROSECONDS_IN = {"microsecond": 1, **{unit: n * 10**6 for unit, n in SECONDS_IN.items()}}
"""Only `date_diff` and `add_interval` take microseconds."""
_PLAIN_NUMBER = re.compile(r"\s*[+-]?[0-9]{1,38}(\.[0-9]{1,38})?\s*")
_PLAIN_TIME = re.compile(r"\s*\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?\s*", re.ASCII)
_TRUTH = dict.fromkeys(["true", "t", "yes", "y", "1"], True) | dict.fromkeys(
    ["false", "f", "no", "n", "0"], False
)


def apply(call: Call, values: Sequence[Any]) -> Value:
    """The value of `call` when its arguments have these values."""
    if total := _SEE_NULLS.get(call.op):
        result: Value = total(*values)
        return result
    if None in values:
        return None
    try:
        result = _cast(values[0], call.type) if call.op == "cast" else _STRICT[call.op](*values)
        return result if call.type.kind is Kind.BOOLEAN else _fit(result, call)
    except (ArithmeticError, ValueError):
        return None


def mirrors_engine(call: Call, values: Sequence[Value]) -> bool:
    """Whether `apply` is sure to agree with an engine. Engines own odd spellings and Unicode."""
    first = values[0]
    if call.op in ("lower", "upper") and isinstance(first, str):
        return first.isascii()
    if call.op == "json_field" and isinstance(first, str):
        return documents.is_plain(first, *values[1:])
    if call.op == "cast" and isinstance(first, str):
        return apply(call, values) is not None
    if call.op == "cast" and isinstance(first, float):
        is_precise = call.type.kind is not Kind.DECIMAL or abs(first) * 10**call.type.scale < 2**53
        return is_precise and call.type.kind is not Kind.TEXT
    return True


def _fit(result: Any, call: Call) -> Value:
    kind = call.type.kind
    if result is None:
        return None
    if kind is Kind.FLOAT:
        return float(result) + 0.0 if math.isfinite(result) else None
    if kind is Kind.INTEGER:
        limit = call.type.limit
        # Machine integers reach one further below zero than above it.
        fits = -limit <= result < limit + limit % 2
        return int(result) if fits or not call.guarded else None
    if kind is Kind.DECIMAL:
        rounded = _round(Decimal(result), call.type.scale)
        fits = not call.guarded or abs(to_units(rounded, call.type.scale)) <= call.type.limit
        return rounded if fits else None
    value: Value = result
    return value


def _round(number: Any, digits: int) -> Any:
    if isinstance(number, float):
        shift = 10.0 ** abs(digits)
        scaled = number * shift if digits >= 0 else number / shift
        if not math.isfinite(scaled):
            return number
        whole = float(Decimal(scaled).to_integral_value(ROUND_HALF_UP))
        return whole / shift if digits >= 0 else whole * shift
    return Decimal(number).quantize(Decimal(1).scaleb(-digits), ROUND_HALF_UP, EXACT)


def _cast(value: Any, to: Type) -> Any:
    if to.kind is Kind.TEXT:
        return _to_text(value)
    if isinstance(value, str):
        if to.kind is Kind.BOOLEAN:
            return _TRUTH.get(value.lower())
        if not (_PLAIN_NUMBER if to.is_number else _PLAIN_TIME).fullmatch(value):
            return None
        value = Decimal(value) if to.is_number else datetime.fromisoformat(value.strip())
    if to.kind is Kind.BOOLEAN:
        return bool(value)
    if to.kind is Kind.DATE:
        return _moment(value).date()
    if to.kind is Kind.TIMESTAMP:
        return _moment(value)
    if to.kind is Kind.FLOAT:
        return float(value)
    if isinstance(value, float):
        if to.kind is Kind.INTEGER:
            return round(value)
        return EXACT.scaleb(Decimal(_round(value * 10.0**to.scale, 0)), -to.scale)
    return _round(value, to.scale)


def _to_text(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Decimal):
        return format(value if value else value.copy_abs(), "f")
    return str(value).rstrip("0") if getattr(value, "microsecond", 0) else str(value)


def _exact(on_decimals: Callable[..., Any], otherwise: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: (on_decimals if Decimal in map(type, args) else otherwise)(*args)


def _whole_quotient(a: int, b: int) -> int:
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


def _remainder(a: Any, b: Any) -> Any:
    return math.fmod(a, b) if isinstance(a, float) else EXACT.remainder(a, b)


def _to_whole(rounding: str) -> Callable[[Any], Any]:
    return lambda number: Decimal(number).to_integral_value(rounding)


def like_pieces(pattern: str, escape: str = "") -> list[str]:
    """What lies between the `%`s, as regular expressions that Java reads as Python does."""
    pieces, characters = [""], iter(pattern)
    for character in characters:
        if character == escape:
            pieces[-1] += re.escape(next(characters, ""))
        elif character == "%":
            pieces.append("")
        else:
            pieces[-1] += "." if character == "_" else re.escape(character)
    return pieces


@lru_cache(maxsize=256)
def _compiled_pieces(pattern: str, escape: str) -> list[re.Pattern[str]]:
    *pieces, last = like_pieces(pattern, escape)
    return [re.compile(piece, re.DOTALL) for piece in (*pieces, last + r"\Z")]


def _like(text: str, pattern: str, escape: str = "") -> bool:
    """Takes each piece between two `%` as early as it fits, so that nothing backtracks."""
    first, *others = _compiled_pieces(pattern, escape)
    found = first.match(text)
    for piece in others:
        found = found and piece.search(text, found.end())
    return found is not None


def _substring(text: str, start: int, length: int | None = None) -> str:
    begin = start - 1 if start >= 0 else len(text) + start
    ends = (begin, len(text)) if length is None else sorted((begin, begin + length))
    return text[max(0, ends[0]) : max(0, ends[1])]


def _split_part(text: str, separator: str, place: int) -> str:
    parts = text.split(separator) if separator else list(text)
    return parts[place - (place > 0)] if 0 < abs(place) <= len(parts) else ""


def _moment(value: date) -> datetime:
    return value if isinstance(value, datetime) else datetime.combine(value, time())


def _date_part(value: date, unit: str) -> int:
    moment = _moment(value)
    derived = {
        "quarter": (moment.month + 2) // 3,
        "week": moment.isocalendar().week,
        "dow": moment.isoweekday() % 7,
        "isodow": moment.isoweekday(),
        "doy": moment.timetuple().tm_yday,
    }
    return derived[unit] if unit in derived else int(getattr(moment, unit))


def _date_trunc(value: date, unit: str) -> datetime:
    moment = _moment(value)
    if unit in MONTHS_IN:
        return datetime(moment.year, moment.month - (moment.month - 1) % MONTHS_IN[unit], 1)
    # The first day of year 1 was a Monday.
    return moment - (moment - datetime.min) % timedelta(microseconds=MICROSECONDS_IN[unit])


def _date_diff(start: date, end: date, unit: str) -> int:
    a, b = _date_trunc(start, unit), _date_trunc(end, unit)
    if unit in MONTHS_IN:
        return ((b.year - a.year) * 12 + b.month - a.month) // MONTHS_IN[unit]
    return (b - a) // timedelta(microseconds=MICROSECONDS_IN[unit])


def _add_interval(value: date, amount: int, unit: str) -> datetime:
    moment = _moment(value)
    if unit in MICROSECONDS_IN:
        return moment + timedelta(microseconds=amount * MICROSECONDS_IN[unit])
    year, month = divmod(moment.year * 12 + moment.month - 1 + amount * MONTHS_IN[unit], 12)
    first = moment.replace(year=year, month=month + 1, day=1)
    return first.replace(day=min(moment.day, calendar.monthrange(year, month + 1)[1]))


def _case(*values: Any) -> Any:
    pairs = zip(values[:-1:2], values[1::2], strict=True)
    return next((result for condition, result in pairs if condition), values[-1])


def _in(value: Value, *options: Value) -> bool | None:
    if value is None:
        return None
    return value in options or (None if None in options else False)


_SEE_NULLS: dict[str, Callable[..., Any]] = {
    "and": lambda *v: False if False in v else None if None in v else True,
    "or": lambda *v: True if True in v else None if None in v else False,
    "is_null": lambda v: v is None,
    "same": operator.eq,
    "in": _in,
    "case": _case,
    "coalesce": lambda *v: next((x for x in v if x is not None), None),
    "nullif": lambda a, b: None if a == b else a,
    "least": lambda *v: min((x for x in v if x is not None), default=None),
    "greatest": lambda *v: max((x for x in v if x is not None), default=None),
}

_STRICT: dict[str, Callable[..., Any]] = {
    "not": operator.not_,
    "eq": operator.eq,
    "ne": operator.ne,
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
    "add": _exact(EXACT.add, operator.add),
    "sub": _exact(EXACT.subtract, operator.sub),
    "mul": _exact(EXACT.multiply, operator.mul),
    "neg": _exact(EXACT.minus, operator.neg),
    "abs": _exact(EXACT.abs, abs),
    "div": operator.truediv,
    "intdiv": _whole_quotient,
    "mod": _remainder,
    "sign": lambda x: (x > 0) - (x < 0),
    "round": _round,
    "floor": _to_whole(ROUND_FLOOR),
    "ceil": _to_whole(ROUND_CEILING),
    "sqrt": math.sqrt,
    "ln": math.log,
    "log10": math.log10,
    "exp": math.exp,
    "power": math.pow,
    "like": _like,
    "regex": lambda text, pattern: automaton(pattern).matches(text),
    "json_field": documents.field,
    "lower": str.lower,
    "upper": str.upper,
    "length": len,
    "concat": lambda *parts: "".join(parts),
    "substring": _substring,
    "left": lambda text, n: text[:n],
    "right": lambda text, n: text[-n:] if n else "",
    "trim": str.strip,
    "ltrim": str.lstrip,
    "rtrim": str.rstrip,
    "replace": lambda text, old, new: text.replace(old, new) if old else text,
    "strpos": lambda text, part: text.find(part) + 1,
    "starts_with": str.startswith,
    "ends_with": str.endswith,
    "split_part": _split_part,
    "date_part": _date_part,
    "date_trunc": _date_trunc,
    "date_diff": _date_diff,
    "add_days": lambda day, n: day + timedelta(days=n),
    "add_interval": _add_interval,
    "to_local": lambda moment, zone: shifts("to_local", zone).shifted(moment),
    "to_utc": lambda moment, zone: shifts("to_utc", zone).shifted(moment),
}

OPERATORS = frozenset({"cast", *_SEE_NULLS, *_STRICT})
STRICT_OPERATORS = frozenset({"cast", *_STRICT})
"""Operators that are NULL whenever an argument is."""
