"""Types, constants and local names in PostgreSQL's SQL.

A stored integer keeps its width, so that its indexes serve, and a decimal may have any scale. So an
operator casts where that matters. Every text has the collation "C", which compares code points.
"""

import itertools
import re
from collections.abc import Callable, Sequence

from dp4sql.algebra.types import INT64, Type, from_units
from dp4sql.engines.emit.far_times import calendar
from dp4sql.engines.emit.scalars import quoted, value_text
from dp4sql.errors import QueryError
from dp4sql.model.schema import Kind, Value

_TYPES = {Kind.INTEGER: "numeric", Kind.DECIMAL: "numeric", Kind.FLOAT: "float8"}
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_SHORT = 100
_serial = itertools.count()


def type_sql(of: Type) -> str:
    """A type that holds every value of this kind."""
    return _TYPES.get(of.kind, of.kind.value)


def as_text(sql: str) -> str:
    return f'(CAST({sql} AS text) COLLATE "C")'


def literal_sql(value: Value, of: Type) -> str:
    text = "NULL" if value is None else _string(value_text(value))
    return as_text(text) if of.kind is Kind.TEXT else f"CAST({text} AS {_carrier([value], of)})"


def array_sql(values: Sequence[Value], of: Type) -> str:
    cells = (
        "NULL" if v is None else '"' + value_text(v).replace("\\", "\\\\").replace('"', '\\"') + '"'
        for v in values
    )
    array = f"CAST({_string('{' + ','.join(cells) + '}')} AS {_carrier(values, of)}[])"
    return f'{array} COLLATE "C"' if of.kind is Kind.TEXT else array


def double(number: float) -> str:
    return f"'{number!r}'::float8"


def let(value: str, body: Callable[[str], str]) -> str:
    """`body` may use the value many times, and nested guards still grow only linearly."""
    return body(value) if len(value) <= _SHORT else bind(value, body)


def bind(value: str, body: Callable[[str], str]) -> str:
    """OFFSET keeps the planner from writing the value out at each use."""
    name = f"v{next(_serial)}"
    return f"(SELECT {body(name)} FROM (SELECT {value} AS {name} OFFSET 0) AS bound)"


def between(value: str, low: object, high: object) -> str:
    return let(value, lambda x: f"CASE WHEN {x} BETWEEN {low} AND {high} THEN {x} END")


def within_type(value: str, of: Type) -> str:
    """NULL in place of an exact number past its limit, or a time outside the years 1 to 9999."""
    if of.is_time:
        return between(value, *(literal_sql(end, of) for end in calendar(of)))
    if of.kind is Kind.DECIMAL:
        most = value_text(from_units(of.limit, of))
        return between(value, f"-{most}", most)
    # Machine integers reach one further below zero than above it.
    fitted = between(value, -of.limit, of.limit - 1 + of.limit % 2)
    return f"CAST({fitted} AS bigint)" if of.limit <= INT64 else fitted


def _carrier(values: Sequence[Value], of: Type) -> str:
    if of.kind is not Kind.INTEGER:
        return type_sql(of)
    size = max((abs(value) for value in values if isinstance(value, int)), default=0)
    return "integer" if size < 2**31 else "bigint" if size < INT64 else "numeric"


def _string(text: str) -> str:
    if _UNSTORABLE.search(text):
        raise QueryError(
            "PostgreSQL's text cannot hold a NUL character or half a surrogate pair",
            "Take it out of the constant.",
        )
    return quoted(text)
