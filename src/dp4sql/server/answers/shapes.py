"""Names an answer's columns before it exists, and then lays it out as promised."""

from collections.abc import Iterable, Sequence
from datetime import datetime, time
from typing import Any

from dp4sql.algebra.nodes import Columns
from dp4sql.algebra.types import INT64
from dp4sql.model.schema import Kind
from dp4sql.release.result import Result
from dp4sql.server.limits import MAX_COLUMNS
from dp4sql.server.refusals import Refusal, State
from dp4sql.server.state.portals import Row, Shape
from dp4sql.server.wire import types

_ENDS = ("_low", "_high")
_NUMBERS = (Kind.INTEGER, Kind.DECIMAL, Kind.FLOAT)


def of_query(names: Sequence[str], outputs: Columns, noisy: Sequence[bool] | None) -> Shape:
    """`noisy` is given if intervals are wanted."""
    return _shape(names, [types.oid_of(column.type) for column in outputs], noisy)


def of_stored(result: Result, intervals: bool) -> Shape:
    """The ledger does not keep how wide an integer could have been, so its values decide."""
    oids = [types.OIDS[Kind(kind)] for kind in result.types]
    for place, oid in enumerate(oids):
        if oid == types.INT8 and not _fit_int8(row[place] for row in result.rows):
            oids[place] = types.NUMERIC
    return _shape(result.columns, oids, result.noisy if intervals else None)


def checked(shape: Shape) -> Shape:
    if len(shape.columns) > MAX_COLUMNS:
        message = f"the answer has {len(shape.columns):,} columns"
        raise Refusal(State.PAST_LIMIT, message, f"The limit is {MAX_COLUMNS:,}.")
    return shape


def outdated() -> Refusal:
    """Drivers know this by PostgreSQL's words and routine, and then prepare the query again."""
    return Refusal(
        State.NOT_SUPPORTED,
        "cached plan must not change result type",
        "dp4sql.intervals has changed. Prepare the statement again.",
        routine="RevalidateCachedQuery",
    )


def fitted(result: Result, shape: Shape) -> list[Row]:
    if len(shape.widened) != len(result.columns):
        raise _misfit(result)
    columns: list[list[Any]] = []
    for place, is_widened in enumerate(shape.widened):
        kind, oid = Kind(result.types[place]), shape.columns[len(columns)].oid
        values = [row[place] for row in result.rows]
        if oid == types.TIMESTAMP and kind is Kind.DATE:
            values = [value and datetime.combine(value, time()) for value in values]
        elif not _holds(oid, kind, values):
            raise _misfit(result)
        columns.append(values)
        for side in (0, 1) if is_widened else ():
            ends = [(row[place] or (None, None))[side] for row in result.intervals]
            columns.append(list(map(_within_int8, ends)) if oid == types.INT8 else ends)
    return list(zip(*columns, strict=True))


def _shape(names: Sequence[str], oids: Sequence[int], noisy: Sequence[bool] | None) -> Shape:
    widened = tuple(noisy or [False] * len(names))
    columns = [
        types.Column(name + suffix, oid)
        for name, oid, is_widened in zip(names, oids, widened, strict=True)
        for suffix in ("", *_ENDS * is_widened)
    ]
    return checked(Shape(columns, widened, noisy is not None))


def _holds(oid: int, kind: Kind, values: list[Any]) -> bool:
    """A type can rest on a parameter's value, which came after the description."""
    if oid == types.INT8 and kind is Kind.INTEGER:
        return _fit_int8(values)
    is_widening = oid in (types.NUMERIC, types.FLOAT8) and kind in _NUMBERS
    return oid == types.OIDS[kind] or is_widening or all(value is None for value in values)


def _fit_int8(values: Iterable[int | None]) -> bool:
    return all(-INT64 <= (value or 0) < INT64 for value in values)


def _within_int8(end: int | None) -> int | None:
    """The true value lies in this range too, so the interval loses nothing."""
    return end and max(-INT64, min(end, INT64 - 1))


def _misfit(result: Result) -> Refusal:
    return Refusal(
        State.OUT_OF_RANGE,
        "the answer does not fit the column types that were announced",
        f"It is stored, and free to fetch: SELECT * FROM dp4sql.answer({result.id})",
    )
