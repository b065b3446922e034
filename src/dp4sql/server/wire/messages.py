"""The layout of messages in version 3.0 of the protocol."""

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dp4sql.server.limits import MAX_PARAMETERS
from dp4sql.server.refusals import Fatal, Refusal, State, violation
from dp4sql.server.wire.types import SIZES, Column


class Fields:
    """Reads a message's body. One that does not fit its layout ends the connection."""

    def __init__(self, body: bytes) -> None:
        self._body, self._at = body, 0

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self._body) - self._at:
            raise violation("a message is shorter than its fields")
        self._at += size
        return self._body[self._at - size : self._at]

    def number(self, code: str) -> int:
        """`code` is one of `struct`'s."""
        return int(struct.unpack(f"!{code}", self.take(struct.calcsize(f"!{code}")))[0])

    def count(self) -> int:
        if (count := self.number("H")) > MAX_PARAMETERS:
            hint = f"The limit is {MAX_PARAMETERS:,}."
            raise Refusal(State.PAST_LIMIT, "there are too many parameters", hint)
        return count

    def numbers(self, code: str) -> list[int]:
        layout = struct.Struct(f"!{self.count()}{code}")
        return list(layout.unpack(self.take(layout.size)))

    def value(self) -> bytes | None:
        return None if (size := self.number("i")) == -1 else self.take(size)

    def text(self) -> str:
        if (end := self._body.find(b"\0", self._at)) < 0:
            raise violation("a text in a message has no end")
        try:
            return self.take(end + 1 - self._at)[:-1].decode()
        except UnicodeDecodeError:
            raise Refusal(State.BAD_ENCODING, "a text is not UTF-8", "Send it as UTF-8.") from None

    def end(self) -> None:
        if self._at != len(self._body):
            raise violation("a message is longer than its fields")


class Notice(NamedTuple):
    message: str
    state: State = State.SUCCESS
    """Any other makes it a warning."""


def message(kind: bytes, body: bytes = b"") -> bytes:
    return kind + struct.pack("!I", len(body) + 4) + body


PARSE_COMPLETE, BIND_COMPLETE, CLOSE_COMPLETE = message(b"1"), message(b"2"), message(b"3")
NO_DATA, PORTAL_SUSPENDED, EMPTY_QUERY = message(b"n"), message(b"s"), message(b"I")
_NULL = struct.pack("!i", -1)


def texts(*parts: str) -> bytes:
    return b"".join(part.replace("\0", " ").encode(errors="replace") + b"\0" for part in parts)


def authentication(step: int, data: bytes = b"") -> bytes:
    return message(b"R", struct.pack("!I", step) + data)


def newest_version(unknown_options: Sequence[str]) -> bytes:
    return message(
        b"v", struct.pack("!II", 3 << 16, len(unknown_options)) + texts(*unknown_options)
    )


def cancel_key(key: bytes) -> bytes:
    return message(b"K", key)


def parameter_status(name: str, value: str) -> bytes:
    return message(b"S", texts(name, value))


def ready(status: str) -> bytes:
    return message(b"Z", status.encode())


def complete(tag: str) -> bytes:
    return message(b"C", texts(tag))


def parameter_description(oids: Sequence[int]) -> bytes:
    return message(b"t", struct.pack(f"!H{len(oids)}I", len(oids), *oids))


def row_description(columns: Sequence[Column], binary: Sequence[bool]) -> bytes:
    described = (
        texts(name) + struct.pack("!IhIhih", 0, 0, oid, SIZES.get(oid, -1), -1, is_binary)
        for (name, oid), is_binary in zip(columns, binary, strict=True)
    )
    return message(b"T", struct.pack("!H", len(columns)) + b"".join(described))


def data_row(cells: Iterable[bytes | None]) -> bytes:
    return message(b"D", counted_cells(cells))


def counted_cells(cells: Iterable[bytes | None]) -> bytes:
    parts = [_NULL if cell is None else struct.pack("!i", len(cell)) + cell for cell in cells]
    return struct.pack("!H", len(parts)) + b"".join(parts)


def error(refusal: Refusal) -> bytes:
    severity = "FATAL" if isinstance(refusal, Fatal) else "ERROR"
    more = {"H": refusal.hint, "P": str(refusal.position or ""), "R": refusal.routine}
    return _report(b"E", severity, refusal.state, refusal.message, more)


def notice(said: Notice) -> bytes:
    severity = "NOTICE" if said.state is State.SUCCESS else "WARNING"
    return _report(b"N", severity, said.state, said.message, {})


def _report(kind: bytes, severity: str, state: State, text: str, more: dict[str, str]) -> bytes:
    fields = {"S": severity, "V": severity, "C": state, "M": text, **more}
    return message(kind, texts(*(code + value for code, value in fields.items() if value), ""))
