"""The messages of `COPY … TO STDOUT`, with rows as text, CSV or binary."""

import struct
from collections.abc import Iterable, Iterator, Sequence

from dp4sql.server.statements.commands import Layout
from dp4sql.server.wire import messages, types

_SIGNATURE = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = struct.pack("!h", -1)
_ESCAPED = dict(zip("\\\b\f\n\r\t\v", "\\bfnrtv", strict=True))


def copy_out(
    layout: Layout, columns: Sequence[types.Column], rows: Iterable[Sequence[object]]
) -> Iterator[bytes]:
    is_binary, width = layout.format == "binary", len(columns)
    yield messages.message(
        b"H", struct.pack(f"!bH{width}h", is_binary, width, *[is_binary] * width)
    )
    encoders = [types.encoder(column.oid, is_binary) for column in columns]
    cells = (
        [
            None if value is None else encode(value)
            for encode, value in zip(encoders, row, strict=True)
        ]
        for row in rows
    )
    for data in _binary(cells) if is_binary else _lines(layout, columns, cells):
        yield messages.message(b"d", data)
    yield messages.message(b"c")


def _binary(rows: Iterable[list[bytes | None]]) -> Iterator[bytes]:
    """Readers expect the signature and the first row in one message, as PostgreSQL sends them."""
    head = _SIGNATURE
    for row in rows:
        yield head + messages.counted_cells(row)
        head = b""
    yield head + _TRAILER


def _lines(
    layout: Layout, columns: Sequence[types.Column], rows: Iterable[list[bytes | None]]
) -> Iterator[bytes]:
    is_csv = layout.format == "csv"
    if is_csv:
        escapes = {mark: layout.escape + mark for mark in (layout.quote, layout.escape)}
    else:
        letters = {layout.delimiter: layout.delimiter, **_ESCAPED}
        escapes = {mark: "\\" + letter for mark, letter in letters.items()}
    table, special = str.maketrans(escapes), {layout.delimiter, layout.quote, "\n", "\r"}
    # Alone on a line, `\.` ends the data.
    misread = {layout.null, "\\."} if len(columns) == 1 else {layout.null}

    def field(cell: bytes | None, is_forced: bool) -> str:
        if cell is None:
            return layout.null
        text = cell.decode()
        if not is_csv:
            return text.translate(table)
        if is_forced or text in misread or not special.isdisjoint(text):
            return layout.quote + text.translate(table) + layout.quote
        return text

    def line(fields: Iterable[str]) -> bytes:
        return (layout.delimiter.join(fields) + "\n").encode()

    if layout.header:
        yield line(field(column.name.encode(errors="replace"), False) for column in columns)
    forced = [layout.forced is None or column.name in layout.forced for column in columns]
    for row in rows:
        yield line(map(field, row, forced))
