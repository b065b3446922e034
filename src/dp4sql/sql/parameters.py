"""Query parameters. They become constants of the algebra, and are never read as SQL."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import TypeAlias

from dp4sql.algebra.casts import number
from dp4sql.algebra.expressions import Literal, literal
from dp4sql.errors import QueryError
from dp4sql.limits import MAX_LIST
from dp4sql.model.schema import Kind
from dp4sql.sql.parse import check_text
from dp4sql.sql.syntax import Bind, Tree
from dp4sql.sql.times.intervals import Interval
from dp4sql.sql.times.literals import read_interval
from dp4sql.sql.times.values import Instant, Times, Value

Params: TypeAlias = Sequence[object] | Mapping[str, object] | None
LIST = "[]"
"""Follows the name of a parameter that is a list."""


@dataclass(frozen=True)
class Duration:
    """PostgreSQL's interval, which unlike a `timedelta` can have months."""

    months: int
    days: int
    microseconds: int


def read_duration(text: str) -> Duration:
    totals = (n.value if isinstance(n, Literal) else None for n in read_interval(text).totals)
    if len(fitting := [total for total in totals if isinstance(total, int)]) < 3:
        raise QueryError("this interval is too long", "Shorten it.")
    return Duration(*fitting)


class Parameters:
    def __init__(self, given: Params, placeholders: set[str]) -> None:
        self._values, named = constants(given), _named(given)
        if missing := sorted(placeholders - named.keys()):
            raise QueryError(
                f"no value was given for the parameter ${missing[0]}",
                "Pass params: a list for ? and $1, or a dict for $name and :name.",
            )
        if unused := sorted(named.keys() - placeholders):
            raise QueryError(f"the query has no parameter ${unused[0]}", "Leave its value out.")

    def value(self, tree: Tree, bind: Bind, times: Times) -> Value:
        if tree.name not in self._values:
            raise QueryError(
                f"the parameter ${tree.name} cannot be this list",
                "A list goes in x = ANY(?) or x <> ALL(?).",
            )
        return self._values[tree.name]

    def members(self, tree: Tree, like: Kind) -> list[Literal] | None:
        """None unless the parameter is a list. `like` is what it is compared with."""
        match self._values.get(tree.name + LIST):
            case Literal(value=int(length)):
                return as_members(self._values[f"{tree.name}[{at}]"] for at in range(length))
        return None


def as_members(values: Iterable[Value]) -> list[Literal]:
    given = list(values)
    if len(plain := [value for value in given if isinstance(value, Literal)]) < len(given):
        raise QueryError("a list cannot hold intervals or times with a zone", "Write IN (?, ?).")
    return plain


def constants(given: Params) -> dict[str, Value]:
    """A list `a` gives its length as `a[]`, and its members as `a[0]` and so on."""
    found: dict[str, Value] = {}
    for name, value in _named(given).items():
        if isinstance(value, list | tuple):
            _check_list(name, value)
            found[name + LIST] = literal(len(value))
            found |= {f"{name}[{at}]": _constant(f"{name}[{at}]", v) for at, v in enumerate(value)}
        else:
            found[name] = _constant(name, value)
    return found


def _named(given: Params) -> dict[str, object]:
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    if given is None or (isinstance(given, Sequence) and not isinstance(given, str | bytes)):
        return {str(place): value for place, value in enumerate(given or (), start=1)}
    raise QueryError("params is neither a list nor a dict", "Pass [value] for one value.")


def _check_list(name: str, members: Sequence[object]) -> None:
    if len(members) > MAX_LIST:
        raise QueryError(
            f"the parameter ${name} has {len(members):,} members", f"The limit is {MAX_LIST:,}."
        )
    check_text("".join(m for m in members if isinstance(m, str)), f"the parameter ${name}")


def _constant(name: str, value: object) -> Value:
    match value:
        case None | bool():
            return literal(value)
        case str():
            check_text(value, f"the parameter ${name}")
            return literal(str(value))
        case numbers.Integral():
            return number(int(value))
        case Decimal() if value.is_finite():
            return number(value)
        case numbers.Real() if math.isfinite(value):
            return literal(float(value))
        case datetime() if value.tzinfo is None and value == value:
            return literal(datetime.combine(value.date(), value.time()))
        case datetime() if value == value and (offset := value.utcoffset()) is not None:
            local = literal(datetime.combine(value.date(), value.time()))
            return Instant(_as_interval(-offset).after(local))
        case timedelta() | Duration():
            return _as_interval(value)
        case date() if not isinstance(value, datetime):
            return literal(value)
    raise QueryError(
        f"the parameter ${name} cannot be this {type(value).__name__}",
        "Pass None, a bool, a finite number, a str, a date, a datetime or a timedelta.",
    )


def _as_interval(value: timedelta | Duration) -> Interval:
    if isinstance(value, timedelta):
        value = Duration(0, value.days, value.seconds * 10**6 + value.microseconds)
    terms = zip(astuple(value), ("month", "day", "microsecond"), strict=True)
    return Interval(tuple((literal(n), unit) for n, unit in terms if n or unit == "day"))
