"""Reads CSV and its kin. DuckDB parses a regular file; any other is rewritten as one first."""

import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.files.encoding import as_utf8, chunks
from dp4sql.engines.files.faults import fault
from dp4sql.engines.files.grid import Grid, below, load_rows, load_sql
from dp4sql.engines.files.header import SEARCHED_ROWS, find_header
from dp4sql.engines.files.header_guess import Cells
from dp4sql.model.schema import Format

_DELIMITERS = ",;\t|"
_SEARCHED_CHARACTERS = 1 << 20
_SEP_LINE = re.compile(r'"?sep=([^\w\r\n"])"?[,;\t]*(?:\r\n?|\n)', re.IGNORECASE)


def load_delimited(
    session: Session, file: Path, format: Format, names: Collection[str], title: str
) -> Grid:
    copy = session.scratch / "utf8.csv"
    try:
        file = as_utf8(file, format.encoding, copy, title)
        start = _text(file, _SEARCHED_CHARACTERS)
        sep_line = _SEP_LINE.match(start)
        delimiters = format.delimiter or (sep_line[1] if sep_line else _DELIMITERS)
        # Those that do not occur all give the same reading.
        absent = [mark for mark in delimiters if mark not in start]
        delimiters = "".join(mark for mark in delimiters if mark not in absent[1:])
        most = max(SEARCHED_ROWS, min(format.header_row or 0, len(start)))
        readings = {m: list(islice(_without_sep_line(start, m, None), most)) for m in delimiters}
        header = find_header(readings, names, format, title)
        mark, width = header.delimiter, len(header.names)
        skipped = header.place + 1
        is_bare = skipped <= 1 and not (format.footer_rows or header.units_rows or sep_line)
        is_regular = is_bare and _is_regular(file, mark)
        # On a file that DuckDB rejects, the slower reader says what is wrong.
        if not is_regular or isinstance(session.attempt(load_sql(file, width, mark, skipped)), str):
            rows = _without_sep_line(_text(file), mark, title)
            load_rows(session, below(header, rows, format.footer_rows or 0, title), width, title)
        quotes_all = mark.join(f'"{name}"' for name in header.names) in start
        return Grid(title, header.names, mark, quotes_all, header.units_rows)
    finally:
        copy.unlink(missing_ok=True)


def _text(file: Path, size: int = -1) -> str:
    with file.open(encoding="utf-8-sig", errors="replace", newline="") as stream:
        # DOS programs end a file with Ctrl-Z.
        return stream.read(size).removesuffix("\x1a")


def _without_sep_line(text: str, delimiter: str, title: str | None) -> Iterator[Cells]:
    """It stays as a blank row, so that the others keep their numbers."""
    return _rows(_SEP_LINE.sub("\n", text, 1) if _SEP_LINE.match(text) else text, delimiter, title)


def _rows(text: str, delimiter: str, title: str | None) -> Iterator[Cells]:
    """Padding outside quotes is dropped. An empty cell is None, unless it is quoted.

    Without a `title` this is a trial, which ends quietly where the quotes go wrong.
    """
    mark, pad = re.escape(delimiter), " " if delimiter == "\t" else " \t"
    cell = re.compile(
        rf'[{pad}]*+(?:"((?:[^"]++|"")*+)"[{pad}]*+|(?!")([^{mark}\r\n]*+))({mark}|\r*\n|\r|\Z)'
    )
    row: list[str | None] = []
    at = 0
    while at < len(text) or row:
        if not (found := cell.match(text, at)):
            if title is None:
                return
            line = text.count("\n", 0, at) + 1
            raise fault(
                f"a quoted cell of {title} does not end where its quotes do",
                "Close the quotes, and double each quote inside them.",
                f"It starts on line {line}.",
            )
        inside, bare, end = found.groups()
        row.append(bare.rstrip(pad) or None if inside is None else inside.replace('""', '"'))
        at = found.end()
        if end != delimiter:
            yield row
            row = []


def _is_regular(file: Path, delimiter: str) -> bool:
    """Whether no cell is padded and quotes only enclose cells, so that both readers agree."""
    classes = bytearray(b"x" * 256)
    for members, name in ((" \t", " "), (f"{delimiter}\r\n", ","), ('"', '"'), ("\x1a", "!")):
        for member in members.encode():
            classes[member] = ord(name)
    is_quoted = False
    for done, chunk in enumerate(chunks(file)):
        if not done:
            chunk = chunk.removeprefix(b"\xef\xbb\xbf")
            # DuckDB skips a header by lines, and takes the first line break for the file's.
            if re.split(rb"[\r\n]", chunk, maxsplit=1)[0].count(b'"') % 2:
                return False
        pieces = chunk.split(b'"')
        outside = b"," + b'"'.join(pieces[is_quoted::2]).translate(classes) + b","
        if is_quoted and outside[1:2] in b"x ":
            return False
        is_quoted ^= len(pieces) % 2 == 0
        if is_quoted and outside[-2:-1] in b"x ":
            return False
        if any(sign in outside for sign in (b" ,", b", ", b'x"', b'"x', b' "', b'" ', b"!")):
            return False
    return not is_quoted
