"""PostgreSQL's types, and how values are written in its text and binary formats."""

import struct
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from dp4sql.algebra.types import INT64, Type
from dp4sql.display.durations import in_words
from dp4sql.model.schema import Kind
from dp4sql.sql.times.roles import Role

BOOL, CHAR, NAME, INT8, INT2, INT4, TEXT, OID, JSON = 16, 18, 19, 20, 21, 23, 25, 26, 114
FLOAT4, FLOAT8, UNKNOWN, BPCHAR, VARCHAR, NUMERIC = 700, 701, 705, 1042, 1043, 1700
DATE, TIMESTAMP, TIMESTAMPTZ, INTERVAL = 1082, 1114, 1184, 1186
INT2VECTOR, REGPROC, OIDVECTOR = 22, 24, 30

ELEMENTS = {
    **{199: JSON, 1000: BOOL, 1002: CHAR, 1003: NAME, 1005: INT2, 1007: INT4, 1009: TEXT},
    **{1014: BPCHAR, 1015: VARCHAR, 1016: INT8, 1021: FLOAT4, 1022: FLOAT8, 1028: OID},
    **{1115: TIMESTAMP, 1182: DATE, 1185: TIMESTAMPTZ, 1187: INTERVAL, 1231: NUMERIC},
}
"""For each array type."""
_VECTORS = {INT2VECTOR: INT2, OIDVECTOR: OID}
"""The catalogue's arrays whose subscripts start at 0."""
ARRAYS = {element: array for array, element in ELEMENTS.items()}
PACKED = {BOOL: "!?", INT2: "!h", INT4: "!i", INT8: "!q", OID: "!I", FLOAT4: "!f", FLOAT8: "!d"}
SIZES = {
    **{oid: struct.calcsize(layout) for oid, layout in PACKED.items()},
    **{CHAR: 1, NAME: 64, REGPROC: 4, DATE: 4, TIMESTAMP: 8, TIMESTAMPTZ: 8, INTERVAL: 16},
}
OIDS: dict[Kind | Role, int] = {
    Kind.INTEGER: INT8,
    Kind.DECIMAL: NUMERIC,
    Kind.FLOAT: FLOAT8,
    Kind.TEXT: TEXT,
    Kind.BOOLEAN: BOOL,
    Kind.DATE: DATE,
    Kind.TIMESTAMP: TIMESTAMP,
    Role.INSTANT: TIMESTAMPTZ,
    Role.INTERVAL: INTERVAL,
}
BY_NAME = {
    **{"int2": INT2, "int4": INT4, "int8": INT8, "numeric": NUMERIC, "float8": FLOAT8},
    **{"text": TEXT, "varchar": VARCHAR},
}
"""The types among which the `postgres` dialect chooses."""
EPOCH = datetime(2000, 1, 1)
NEGATIVE = 0x4000

Encoder: TypeAlias = Callable[[Any], bytes]


class Column(NamedTuple):
    name: str
    oid: int


class Procedure(str):
    """A `regproc`, which is a name as text and a number in binary."""

    oid = 0


def oid_of(of: Type) -> int:
    """As in PostgreSQL, what may not fit in a bigint is numeric: a sum of integers, for one."""
    return NUMERIC if of.kind is Kind.INTEGER and of.limit > INT64 else OIDS[of.kind]


def encoder(oid: int, binary: bool) -> Encoder:
    """For values other than NULL."""
    if oid in ELEMENTS:
        return partial(_binary_array if binary else _text_array, ELEMENTS[oid])
    if oid in _VECTORS:
        return partial(_binary_array, _VECTORS[oid], first=0) if binary else _text_vector
    if binary and oid in PACKED:
        return struct.Struct(PACKED[oid]).pack
    if binary and oid in _BINARY:
        return _BINARY[oid]
    spell = _TEXT.get(oid, str)
    return lambda value: spell(value).encode(errors="replace")


def _decimal(value: int | float | Decimal) -> Decimal:
    return Decimal(repr(value)) if isinstance(value, float) else Decimal(value)


def _float_text(value: float) -> str:
    written = repr(float(value)).removesuffix(".0")
    return {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}.get(written, written)


def _timestamp_text(value: datetime) -> str:
    written = value.replace(tzinfo=None).isoformat(" ")
    return written.rstrip("0") if value.microsecond else written


def _instant_text(value: datetime) -> str:
    offset = value.replace(microsecond=0, tzinfo=value.tzinfo or UTC).isoformat()[19:]
    return _timestamp_text(value) + offset.removesuffix(":00")


def _binary_instant(value: datetime) -> bytes:
    since = value.replace(tzinfo=value.tzinfo or UTC) - EPOCH.replace(tzinfo=UTC)
    return struct.pack("!q", since // timedelta.resolution)


def _binary_interval(value: timedelta) -> bytes:
    """Microseconds, days and months."""
    days = abs(value).days * (-1 if value < timedelta() else 1)
    return struct.pack("!qii", (value - timedelta(days)) // timedelta.resolution, days, 0)


def _binary_numeric(value: int | float | Decimal) -> bytes:
    """Digits in base 10,000, after their count, the first one's power, the sign and the scale."""
    number = _decimal(value)
    whole, _, fraction = f"{number.copy_abs():f}".partition(".")
    before, after = -(-len(whole) // 4), -(-len(fraction) // 4)
    padded = whole.rjust(4 * before, "0") + fraction.ljust(4 * after, "0")
    digits = [int(padded[at : at + 4]) for at in range(0, len(padded), 4)]
    used = [at for at, digit in enumerate(digits) if digit]
    kept, weight = (digits[used[0] : used[-1] + 1], before - 1 - used[0]) if used else ([], 0)
    sign = NEGATIVE if number < 0 else 0
    return struct.pack(f"!HhHH{len(kept)}H", len(kept), weight, sign, len(fraction), *kept)


def _binary_timestamp(value: datetime) -> bytes:
    return struct.pack("!q", (value.replace(tzinfo=None) - EPOCH) // timedelta(microseconds=1))


def _binary_date(value: date) -> bytes:
    return struct.pack("!i", value.toordinal() - EPOCH.toordinal())


def _text_array(element: int, values: Sequence[object]) -> bytes:
    def quoted(text: bytes) -> bytes:
        if text and text.upper() != b"NULL" and not any(c in b'{},"\\ \t\n\r\v\f' for c in text):
            return text
        return b'"' + text.replace(b"\\", b"\\\\").replace(b'"', b'\\"') + b'"'

    encode = encoder(element, binary=False)
    return b"{" + b",".join(b"NULL" if v is None else quoted(encode(v)) for v in values) + b"}"


def _text_vector(values: Sequence[int]) -> bytes:
    return " ".join(map(str, values)).encode()


def _binary_array(element: int, values: Sequence[object], first: int = 1) -> bytes:
    encode = encoder(element, binary=True)
    parts = [struct.pack("!iiI", bool(values), None in values, element)]
    if values:
        parts.append(struct.pack("!ii", len(values), first))
    for value in values:
        data = b"" if value is None else encode(value)
        parts.append(struct.pack("!i", -1 if value is None else len(data)) + data)
    return b"".join(parts)


_TEXT: dict[int, Callable[[Any], str]] = {
    BOOL: lambda value: "t" if value else "f",
    NUMERIC: lambda value: f"{_decimal(value):f}",
    FLOAT4: _float_text,
    FLOAT8: _float_text,
    TIMESTAMP: _timestamp_text,
    TIMESTAMPTZ: _instant_text,
    INTERVAL: in_words,
}
_BINARY: dict[int, Encoder] = {
    CHAR: lambda value: value.encode()[:1] or b"\0",
    REGPROC: lambda value: struct.pack("!I", value.oid),
    NUMERIC: _binary_numeric,
    DATE: _binary_date,
    TIMESTAMP: _binary_timestamp,
    TIMESTAMPTZ: _binary_instant,
    INTERVAL: _binary_interval,
}
