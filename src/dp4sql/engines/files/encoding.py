"""Finds a text file's encoding, and gives it as UTF-8."""

import codecs
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dp4sql.engines.files.faults import fault

_CHUNK = 1 << 20
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_REMEDY = "Save it as UTF-8, or name its encoding, as in `format: {encoding: cp1250}`."
# Western words have no such runs. Cyrillic, Greek and East Asian code pages are full of them.
_OTHER_SCRIPT = re.compile(rb"[\xc0-\xff]{4}|(?:[\x81-\x84][\x40-\xfc]){3}")


def chunks(file: Path) -> Iterator[bytes]:
    """Each ends where a line does."""
    with file.open("rb") as stream:
        while chunk := stream.read(_CHUNK):
            yield chunk + stream.readline()


def as_utf8(file: Path, declared: str | None, copy: Path, title: str) -> Path:
    """The file itself if it is UTF-8, and otherwise `copy`."""
    with file.open("rb") as stream:
        start = stream.read(4)
    marked = json.detect_encoding(start)
    if start == b"PK\x03\x04":
        raise fault(f"{title} is a workbook or an archive, not text", "Correct its suffix.")
    if marked == "utf-8" and declared is None and _is_binary(file):
        raise fault(f"{title} is a binary file, not text", "Correct its suffix, or set `encoding`.")
    encoding = marked if marked != "utf-8" else declared
    if encoding in (None, "utf-8", "utf-8-sig"):
        if (line := _first_bad_line(file)) is None:
            return file
        # One stray byte in a private row must not change how the other rows are read.
        if encoding or not all(map(_can_only_be_cp1252, chunks(file))):
            reason = f"{title} is not valid UTF-8, and its encoding cannot be told"
            raise fault(reason, _REMEDY, f"Line {line} is the first that is not UTF-8.")
        encoding = "cp1252"
    with suppress(UnicodeError), copy.open("wb") as target:
        target.writelines(text.encode() for text in codecs.iterdecode(chunks(file), str(encoding)))
        return copy
    raise fault(f"{title} is not valid {encoding}", _REMEDY)


def _is_binary(file: Path) -> bool:
    with file.open("rb") as stream:
        start = stream.read(_CHUNK)
    return len(_CONTROL.findall(start)) > 1 + len(start) // 50


def _first_bad_line(file: Path) -> int | None:
    for done, chunk in enumerate(chunks(file)):
        try:
            chunk.decode()
        except UnicodeDecodeError as error:
            earlier = zip(range(done), chunks(file), strict=False)
            return sum(c.count(b"\n") for _, c in earlier) + chunk.count(b"\n", 0, error.start) + 1
    return None


def _can_only_be_cp1252(chunk: bytes) -> bool:
    return chunk.decode(errors="ignore").isascii() and not _OTHER_SCRIPT.search(chunk)
