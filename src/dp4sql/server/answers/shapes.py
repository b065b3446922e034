"""Names an answer's columns before it exists, and then lays it out as promised."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, time
from decimal import Decimal
from functools import partial
from typing import Any

from dp4sql.algebra.nodes import Columns
from dp4sql.algebra.types import INT64
from dp4sql.model.schema import Kind
from dp4sql.release.lists import LIST, ends_of
from dp4sql.release.result import Result
from dp4sql.server.limits import MAX_COLUMNS
from dp4sql.server.refusals import Refusal, State
from dp4sql.server.state.portals import Row, Shape
from dp4sql.server.wire import types
from dp4sql.sql.lists import Heading
from dp4sql.sql.times.roles import Role

_ENDS = ("_low", "_high")
_LIMITS = {types.INT2: 2**15, types.INT4: 2**31, types.INT8: INT64}
_NUMBERS = (Kind.INTEGER, Kind.DECIMAL, Kind.FLOAT)


def of_query(headings: Sequence[Heading], outputs: Columns, noisy: Sequence[bool] | None) -> Shape:
    """`noisy` is given if intervals are wanted."""
    oids = [_listed(_oid(h, outputs), bool(h.length)) for h in headings]
    return _shape([heading.name for heading in headings], oids, noisy)


def of_stored(result: Result, intervals: bool) -> Shape:
    """The ledger does not keep how wide an integer could have been, so its values decide."""
    oids = []
    for place, name in enumerate(result.types):
        oid = types.OIDS[_kind(name)]
        if oid == types.INT8 and not _fit(oid, _elements([row[place] for row in result.rows])):
            oid = types.NUMERIC
        oids.append(_listed(oid, name.endswith(LIST)))
    return _shape(result.columns, oids, result.noisy if intervals else None)


def checked(shape: Shape) -> Shape:
    if len(shape.columns) > MAX_COLUMNS:
        message = f"the answer has {len(shape.columns):,} columns"
        raise Refusal(State.PAST_LIMIT, message, f"The limit is {MAX_COLUMNS:,}.")
    return shape


def outdated(cause: str) -> Refusal:
    """Drivers know this by PostgreSQL's words and routine, and then prepare the query again."""
    return Refusal(
        State.NOT_SUPPORTED,
        "cached plan must not change result type",
        f"{cause}. Prepare the statement again.",
        routine="RevalidateCachedQuery",
    )


def fitted(result: Result, shape: Shape) -> list[Row]:
    if len(shape.widened) != len(result.columns):
        raise _misfit(result)
    columns: list[list[Any]] = []
    for place, is_widened in enumerate(shape.widened):
        kind, oid = _kind(result.types[place]), shape.columns[len(columns)].oid
        oid = types.ELEMENTS.get(oid, oid)
        values = [row[place] for row in result.rows]
        if oid == types.TIMESTAMP and kind is Kind.DATE:
            values = _each(lambda day: datetime.combine(day, time()), values)
        elif not _holds(oid, kind, _elements(values)):
            raise _misfit(result)
        columns.append(_each(_digits, values) if oid == types.NUMERIC else values)
        for side in (0, 1) if is_widened else ():
            ends = [ends_of(row[place])[side] for row in result.intervals]
            columns.append(_each(partial(_end, oid), ends))
    return list(zip(*columns, strict=True))


def _oid(heading: Heading, outputs: Columns) -> int:
    if heading.role:
        return types.OIDS[heading.role]
    named = types.BY_NAME.get(heading.postgres_type or "")
    return named or types.oid_of(outputs[heading.place].type)


def _kind(name: str) -> Kind | Role:
    return next(kind for kind in types.OIDS if kind == name.removesuffix(LIST))


def _listed(oid: int, is_list: bool) -> int:
    return types.ARRAYS[oid] if is_list else oid


def _elements(cells: list[Any]) -> list[Any]:
    return [value for cell in cells for value in (cell if isinstance(cell, list) else (cell,))]


def _each(convert: Callable[[Any], Any], cells: list[Any]) -> list[Any]:
    """Inside lists too. NULL stays."""
    return [
        _each(convert, cell) if isinstance(cell, list) else None if cell is None else convert(cell)
        for cell in cells
    ]


def _shape(names: Sequence[str], oids: Sequence[int], noisy: Sequence[bool] | None) -> Shape:
    widened = tuple(noisy or [False] * len(names))
    columns = [
        types.Column(name + suffix, oid)
        for name, oid, is_widened in zip(names, oids, widened, strict=True)
        for suffix in ("", *_ENDS * is_widened)
    ]
    return checked(Shape(columns, widened, noisy is not None))


def _holds(oid: int, kind: Kind | Role, values: list[Any]) -> bool:
    """A type can rest on a parameter's value, which came after the description."""
    if oid in _LIMITS and kind is Kind.INTEGER:
        return _fit(oid, values)
    if oid == types.VARCHAR and kind is Kind.TEXT:
        return True
    is_widening = oid in (types.NUMERIC, types.FLOAT8) and kind in _NUMBERS
    is_widening |= oid == types.TIMESTAMPTZ and kind is Kind.TIMESTAMP
    return oid == types.OIDS[kind] or is_widening or all(value is None for value in values)


def _fit(oid: int, values: Iterable[int | None]) -> bool:
    return all(-_LIMITS[oid] <= (value or 0) < _LIMITS[oid] for value in values)


def _end(oid: int, end: Any) -> Any:
    """A true value of this type lies in its range too, so the interval loses nothing."""
    if oid in _LIMITS:
        return max(-_LIMITS[oid], min(end, _LIMITS[oid] - 1))
    return _digits(end) if oid == types.NUMERIC else end


def _digits(value: Any) -> Any:
    """As PostgreSQL makes a numeric of a float: with the 15 digits that can be trusted."""
    return Decimal(f"{value:.15g}") if isinstance(value, float) else value


def _misfit(result: Result) -> Refusal:
    return Refusal(
        State.OUT_OF_RANGE,
        "the answer does not fit the column types that were announced",
        f"It is stored, and free to fetch: SELECT * FROM dp4sql.answer({result.id})",
    )
