"""How Spark holds each type, and constants that no session setting can change.

Spark rounds wide decimals to fewer places and works on timestamps in the session's time zone. So a
decimal is held as a whole number of its smallest units, and a timestamp as the microseconds since
the start of year 1.
"""

import itertools
import re
from collections.abc import Callable
from datetime import date, datetime, timedelta
from typing import Any

from dp4sql.algebra.types import INT64, Type, from_units, to_units
from dp4sql.model.schema import Kind, Value

WIDE = "DECIMAL(38, 0)"
_MICROSECOND = timedelta(microseconds=1)
_CARRIERS = {
    Kind.FLOAT: "DOUBLE",
    Kind.TEXT: "STRING",
    Kind.BOOLEAN: "BOOLEAN",
    Kind.DATE: "DATE",
    Kind.TIMESTAMP: "BIGINT",
}
_PLAIN = re.compile(r"[ -#%&(-\[\]-~]*")
"""Printable ASCII without $, ' and the backslash."""
_NAME = re.compile(r"[\w.`]+")
_variables = itertools.count()


def is_wide(of: Type) -> bool:
    return of.is_exact and of.limit >= INT64 + (of.kind is Kind.INTEGER)


def carrier(of: Type) -> str:
    return WIDE if is_wide(of) else _CARRIERS.get(of.kind, "BIGINT")


def string(text: str) -> str:
    """Settings decide what a backslash and `${…}` mean, so they are written as bytes."""
    return f"'{text}'" if _PLAIN.fullmatch(text) else f"CAST(X'{text.encode().hex()}' AS STRING)"


def whole(number: int) -> str:
    return f"({number}L)" if abs(number) < INT64 else f"CAST('{number}' AS {WIDE})"


def double(number: float) -> str:
    return f"CAST('{number!r}' AS DOUBLE)"


def as_text(sql: str) -> str:
    return f"COLLATE(CAST({sql} AS STRING), 'UTF8_BINARY')"


def from_text(sql: str, of: Type) -> str:
    """Reads what `spelling` wrote."""
    return as_text(sql) if of.kind is Kind.TEXT else f"TRY_CAST({sql} AS {carrier(of)})"


def spelling(value: Any, of: Type) -> str:
    if of.is_exact:
        return str(to_units(value, of.scale))
    return str(microseconds(value) if of.kind is Kind.TIMESTAMP else value)


def literal_sql(value: Value, of: Type) -> str:
    if value is None:
        return from_text("NULL", of)
    spelt = spelling(value, of)
    return whole(int(spelt)) if of.is_exact else from_text(string(spelt), of)


def microseconds(moment: date) -> int:
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    return (moment - datetime.min) // _MICROSECOND


def python_value(held: Any, of: Type) -> Value:
    if held is not None and of.is_exact:
        return from_units(int(held), of)
    if held is not None and of.kind is Kind.TIMESTAMP:
        return datetime.min + int(held) * _MICROSECOND
    value: Value = held
    return value


def let(body: Callable[..., str], *values: str) -> str:
    """Names each value for a body that repeats it, so that nested calls do not multiply."""
    names = [sql if _NAME.fullmatch(sql) else f"v{next(_variables)}" for sql in values]
    result = body(*names)
    for name, sql in zip(names, values, strict=True):
        if name != sql:
            result = f"TRANSFORM(ARRAY({sql}), {name} -> {result})[0]"
    return f"({result})"
