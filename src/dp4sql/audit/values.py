"""The values that synthetic rows are made of: those most likely to sit on an edge."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from random import Random
from typing import Any

from dp4sql.audit.legality import Verified, in_domain
from dp4sql.audit.owners import parents_first
from dp4sql.audit.usage import Stored
from dp4sql.model.schema import Attribute, Kind, Schema, Value

_ORDINARY: Mapping[Kind, Sequence[Value]] = {
    Kind.INTEGER: (1, 2, 3, 0, -1, 4),
    Kind.DECIMAL: (1, 2, 3, 0, -1, Decimal("0.5")),
    Kind.FLOAT: (1, 2, 3, 0, -1, 0.5),
    Kind.TEXT: ("a", "b", "ab", "", "B", "1"),
    Kind.BOOLEAN: (False, True),
    Kind.DATE: (date(2020, 1, 1), date(2020, 2, 29), date(2021, 12, 31)),
    Kind.TIMESTAMP: (datetime(2020, 1, 1), datetime(2020, 2, 29, 12, 30), datetime(2021, 12, 31)),
}
_LARGE: Mapping[Kind, Sequence[Any]] = {
    Kind.INTEGER: (97, 10**6 + 3, 2**53 + 1, 2**63 - 1),
    Kind.DECIMAL: (Decimal(97), Decimal(10**6 + 3), Decimal(10**10 + 1)),
    Kind.FLOAT: (97.3, 1e6 / 3, 1e14, 1e300),
}
_LARGEST_NUMBER = 10**11
_YEARS = range(1900, 2200)
_FAR_TIMES = (datetime.min, datetime(1970, 1, 1), datetime(2100, 6, 15, 12), datetime.max)
_NULL_SHARE = 0.15
_STRAY_SHARE = 0.06


class Pool:
    """The values of one column. Strays lie outside its `range` or `values`, which is legal."""

    def __init__(self, column: Attribute, constants: Iterable[Value], verified: bool) -> None:
        self._column = column
        declared = _converted(column, [*(column.range or ()), *(column.values or ())])
        asked = _converted(column, constants)
        ordinary = _converted(column, _ORDINARY[column.kind])
        near = [_shifted(column, value, by) for value in (*declared, *asked) for by in (-1, 1)]
        candidates = [*declared * 4, *asked * 4, *near, *ordinary]
        self._usual = [value for value in candidates if in_domain(column, value)] or declared
        self._strays = [] if verified else [v for v in candidates if not in_domain(column, v)]
        if not (verified or column.is_clamped):
            self._strays += _converted(column, _FAR_TIMES)
        self._verified = verified

    def draw(self, random: Random) -> Value:
        chance = random.random()
        if chance < _NULL_SHARE and self._column.nullable:
            return None
        strays = chance > 1 - _STRAY_SHARE and self._strays
        return random.choice(strays or self._usual)

    def draw_widely(self, random: Random, width: int) -> Value:
        """One of about `width` values, for a column in which the usual ones are taken."""
        for _ in range(3):
            value = _shifted(self._column, random.choice(self._usual), random.randint(0, width))
            if in_domain(self._column, value):
                return value
        return random.choice(self._usual) if self._verified else value

    def draw_large(self, random: Random) -> Value:
        """A number far from 0, if no declaration stands in its way."""
        column = self._column
        if column.kind not in _LARGE or column.range or column.values:
            return self.draw(random)
        large: Value = _shifted(
            column, random.choice(_LARGE[column.kind]) * random.choice((1, -1)), 0
        )
        return large

    def adopt(self, row: Sequence[Value]) -> list[Value]:
        """The values of a row that this column could be compared with, in its own type."""
        is_text = self._column.kind is Kind.TEXT
        return _converted(self._column, (v for v in row if isinstance(v, str) == is_text))


def pools(
    schema: Schema, constants: Mapping[Stored, Sequence[Value]], verified: Verified
) -> dict[str, list[Pool]]:
    """By table and position. A key inherits what is asked and declared of its referrers."""
    asked = {(t, c): list(constants.get((t, c), ())) for t in schema for c in schema[t].columns}
    for name in reversed(parents_first(schema)):
        for key in schema[name].foreign_keys:
            for own, referenced in zip(
                key.columns, schema[key.references].primary_key, strict=True
            ):
                column = schema[name].columns[own]
                declared = [*(column.range or ()), *(column.values or ())]
                asked[key.references, referenced] += asked[name, own] + declared
    return {
        name: [Pool(c, asked[name, n], (name, n) in verified) for n, c in table.columns.items()]
        for name, table in schema.items()
    }


def _converted(column: Attribute, values: Iterable[Value]) -> list[Value]:
    converted = (_convert(column, value) for value in values if value is not None)
    return list(dict.fromkeys(value for value in converted if value is not None))


def _convert(column: Attribute, value: Any) -> Value:
    kind = column.kind
    if kind is Kind.BOOLEAN or isinstance(value, bool):
        return value if kind is Kind.BOOLEAN and isinstance(value, bool) else None
    if kind is Kind.TEXT:
        # The shortest text that a LIKE pattern matches is the pattern without its `%`.
        return str(value) if value in (column.values or ()) else str(value).replace("%", "")
    if kind in (Kind.DATE, Kind.TIMESTAMP):
        moment = date(value, 1, 1) if isinstance(value, int) and value in _YEARS else value
        if not isinstance(moment, date):
            return None
        moment = moment if isinstance(moment, datetime) else datetime.combine(moment, time())
        return moment.date() if kind is Kind.DATE else moment
    is_declared = value in (*(column.range or ()), *(column.values or ()))
    if isinstance(value, str | date) or not (is_declared or abs(value) < _LARGEST_NUMBER):
        return None
    if kind is Kind.DECIMAL:
        return round(Decimal(value), column.scale) + 0
    return int(value) if kind is Kind.INTEGER else float(value)


def _shifted(column: Attribute, value: Any, steps: int) -> Value:
    """The value that lies `steps` of the column's smallest unit further on."""
    shifted: Value = value
    with suppress(OverflowError):
        match column.kind:
            case Kind.INTEGER:
                shifted = min(max(value + steps, -(2**63)), 2**63 - 1)
            case Kind.DECIMAL:
                shifted = value + Decimal(steps).scaleb(-column.scale)
            case Kind.FLOAT:
                shifted = value + steps / 4
            case Kind.TEXT:
                shifted = value[:steps] if steps < 0 else f"{value}{steps or ''}"
            case Kind.BOOLEAN:
                shifted = value != bool(steps % 2)
            case Kind.DATE:
                shifted = value + timedelta(days=steps)
            case Kind.TIMESTAMP:
                shifted = value + timedelta(seconds=steps)
    return shifted
