"""Reads the values that a client binds, in PostgreSQL's text and binary formats."""

import re
import struct
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

from dp4sql.errors import QueryError
from dp4sql.model.schema import Kind
from dp4sql.server.refusals import Refusal, State
from dp4sql.server.wire import types
from dp4sql.sql.parameters import Duration, read_duration
from dp4sql.sql.times.roles import Role

KINDS: dict[int, Kind | Role] = {
    **{oid: kind for kind, oid in types.OIDS.items()},
    **dict.fromkeys((types.INT2, types.INT4, types.OID), Kind.INTEGER),
    **dict.fromkeys((types.CHAR, types.NAME, types.BPCHAR, types.VARCHAR), Kind.TEXT),
    types.FLOAT4: Kind.FLOAT,
}
_LONGEST_NUMBER = 1_000
_MOST_ELEMENTS = 10_000
_TRUTHS = {
    **dict.fromkeys(("t", "true", "y", "yes", "on", "1"), True),
    **dict.fromkeys(("f", "false", "n", "no", "off", "0"), False),
}
# asyncpg sends Python's first and last moments as these.
_INFINITIES: dict[tuple[Kind | Role, bytes], date] = {
    (Kind.DATE, struct.pack("!i", -(2**31))): date.min,
    (Kind.DATE, struct.pack("!i", 2**31 - 1)): date.max,
    (Kind.TIMESTAMP, struct.pack("!q", -(2**63))): datetime.min,
    (Kind.TIMESTAMP, struct.pack("!q", 2**63 - 1)): datetime.max,
    (Role.INSTANT, struct.pack("!q", -(2**63))): datetime.min.replace(tzinfo=UTC),
    (Role.INSTANT, struct.pack("!q", 2**63 - 1)): datetime.max.replace(tzinfo=UTC),
}
_ENDS_OF_TIME = {"-infinity": datetime.min, "infinity": datetime.max}
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)(?:[ T]([\d:.]+))? ?([-+][\d:]+|Z|UTC|GMT)?")
_ELEMENT = re.compile(r'\s*+(?:"((?:[^"\\]|\\.)*+)"|([^{}",\\]++))\s*+(?:,(?!\Z)|\Z)', re.DOTALL)


def decode(data: bytes | None, oid: int, binary: bool, number: int) -> object:
    """The value of the parameter `$number`."""
    if data is None:
        return None
    if (kind := KINDS.get(types.ELEMENTS.get(oid, oid))) is None:
        raise Refusal(
            State.NOT_SUPPORTED,
            f"the parameter ${number} has the type OID {oid}, which is not supported",
            "Send a boolean, a number, a text, a date, a timestamp or an interval.",
        )
    try:
        return _from_binary(data, oid) if binary else _from_text(data.decode(), oid)
    except (ValueError, ArithmeticError, KeyError, struct.error, QueryError):
        what = f"list of at most {_MOST_ELEMENTS:,} {kind}s" if oid in types.ELEMENTS else kind
        raise Refusal(
            State.BAD_BINARY if binary else State.BAD_TEXT,
            f"the parameter ${number} is not a valid {what}",
            f"Correct it, or give it another type, as in ${number}::text.",
        ) from None


def read_truth(text: str) -> bool:
    """Raises `KeyError` if it is none of PostgreSQL's spellings."""
    return _TRUTHS[text.strip().lower()]


def _from_text(text: str, oid: int) -> object:
    if oid in types.ELEMENTS:
        return _text_array(text.strip(), types.ELEMENTS[oid])
    if KINDS[oid] is Kind.TEXT:
        return text
    if len(text) > _LONGEST_NUMBER or not text.isascii():
        raise ValueError
    value = _READERS[KINDS[oid]](text.strip())
    if KINDS[oid] is Kind.INTEGER:
        struct.pack(types.PACKED[oid], value)  # Checks its range.
    return value


def _moment(text: str) -> datetime:
    """JDBC puts an offset after a bare date, and R the name of the zone after a time."""
    if text.lower() in _ENDS_OF_TIME:
        return _ENDS_OF_TIME[text.lower()]
    if not (found := _MOMENT.fullmatch(text)):
        return datetime.fromisoformat(text)
    day, time, zone = found.groups("")
    return datetime.fromisoformat(f"{day}T{time or '00:00'}{'Z' if zone.isalpha() else zone}")


def _from_binary(data: bytes, oid: int) -> object:
    if oid in types.ELEMENTS:
        return _binary_array(data, types.ELEMENTS[oid])
    if oid in types.PACKED:
        return struct.unpack(types.PACKED[oid], data)[0]
    match KINDS[oid]:
        case Kind.DATE | Kind.TIMESTAMP | Role.INSTANT if (KINDS[oid], data) in _INFINITIES:
            return _INFINITIES[KINDS[oid], data]
        case Kind.DECIMAL:
            return _binary_numeric(data)
        case Kind.DATE:
            return types.EPOCH.date() + timedelta(days=struct.unpack("!i", data)[0])
        case Kind.TIMESTAMP:
            return types.EPOCH + timedelta(microseconds=struct.unpack("!q", data)[0])
        case Role.INSTANT:
            since = timedelta(microseconds=struct.unpack("!q", data)[0])
            return types.EPOCH.replace(tzinfo=UTC) + since
        case Role.INTERVAL:
            return Duration(*reversed(struct.unpack("!qii", data)))
    return "" if (oid, data) == (types.CHAR, b"\0") else data.decode()


def _binary_numeric(data: bytes) -> Decimal:
    count, weight, sign, scale = struct.unpack_from("!HhHH", data)
    if sign not in (0, types.NEGATIVE) or 4 * max(count, abs(weight)) + scale > _LONGEST_NUMBER:
        raise ValueError
    digits = struct.unpack(f"!{count}H", data[8:])
    if any(digit > 9_999 for digit in digits):
        raise ValueError
    whole = int("".join(f"{digit:04}" for digit in digits) or 0)
    shift = 4 * (weight + 1 - count) + scale
    units = whole * 10**shift if shift >= 0 else whole // 10**-shift
    return Decimal(f"{-units if sign else units}e-{scale}")


def _text_array(text: str, element: int) -> list[object]:
    if not (text.startswith("{") and text.endswith("}")):
        raise ValueError
    inner, at = text[1:-1].strip(), 0
    values: list[object] = []
    while at < len(inner):
        if len(values) == _MOST_ELEMENTS or not (found := _ELEMENT.match(inner, at)):
            raise ValueError
        quoted, bare, at = found[1], (found[2] or "").strip(), found.end()
        written = bare if quoted is None else re.sub(r"(?s)\\(.)", r"\1", quoted)
        values.append(None if bare.upper() == "NULL" else _from_text(written, element))
    return values


def _binary_array(data: bytes, element: int) -> list[object]:
    dimensions, _, given = struct.unpack_from("!iiI", data)
    count, at = (struct.unpack_from("!i", data, 12)[0], 20) if dimensions else (0, 12)
    if dimensions not in (0, 1) or given != element or not 0 <= count <= _MOST_ELEMENTS:
        raise ValueError
    values: list[object] = []
    for _ in range(count):
        (size,) = struct.unpack_from("!i", data, at)
        start, at = at + 4, at + 4 + max(size, 0)
        values.append(None if size < 0 else _from_binary(data[start:at], element))
    if at != len(data):
        raise ValueError
    return values


def _instant(text: str) -> datetime:
    """Without an offset it stays a timestamp, which is read in the session's zone."""
    moment = _moment(text)
    return moment.astimezone(UTC) if moment.tzinfo else moment


_READERS: dict[Kind | Role, Callable[[str], object]] = {
    Kind.BOOLEAN: read_truth,
    Kind.INTEGER: int,
    Kind.DECIMAL: Decimal,
    Kind.FLOAT: float,
    Kind.DATE: lambda text: _moment(text).date(),
    Kind.TIMESTAMP: lambda text: _moment(text).replace(tzinfo=None),
    Role.INSTANT: _instant,
    Role.INTERVAL: read_duration,
}
