"""Reads a `format`: how text files and sheets are spelt."""

import codecs
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dp4sql.config import scalars
from dp4sql.config.document import Entry, List, Scalar
from dp4sql.config.reader import Reader
from dp4sql.config.scalars import ScalarError
from dp4sql.model.schema import Format

_DATE_PATTERN = re.compile(r"(?:[^%]|%[dmbByYHIMSfpaA])+")


def read_format(reader: Reader, entry: Entry | None, inherited: Format) -> Format:
    if entry is None:
        return inherited
    fields = reader.fields(entry, "`format`", [], [*_SETTINGS, "nulls", "header"])
    settings: dict[str, Any] = {
        key: reader.scalar(fields[key], f"`{key}`", convert)
        for key, convert in _SETTINGS.items()
        if key in fields
    }
    if "nulls" in fields:
        settings["nulls"] = _markers(reader, fields["nulls"])
    if "header" in fields:
        settings["header"] = _names(reader, fields["header"])
    format = replace(inherited, **settings)
    if format.decimal and format.decimal == format.thousands:
        reader.problems.add(
            entry.line, "`decimal` and `thousands` are the same mark", "Set them both here."
        )
    return format


def _markers(reader: Reader, entry: Entry) -> tuple[str, ...]:
    """Here an unquoted NULL is the marker's own text."""
    items = entry.value.items if isinstance(entry.value, List) else [entry.value]
    if not all(isinstance(item, Scalar) and "\0" not in item.text for item in items):
        reader.wrong_shape(entry, "`nulls`", "a list of texts", "Write `nulls: [NA, '-']`.")
    return tuple(item.text for item in items if isinstance(item, Scalar))


def _names(reader: Reader, entry: Entry) -> tuple[str, ...]:
    items = entry.value.items if isinstance(entry.value, List) else []
    if not items or not all(isinstance(item, Scalar) and "\0" not in item.text for item in items):
        remedy = "Name every column of the file in order, as in `header: [id, name]`."
        reader.wrong_shape(entry, "`header`", "a list of names", remedy)
    return tuple(item.text for item in items if isinstance(item, Scalar))


def _encoding(written: str) -> str:
    try:
        "a".encode(written)
        return codecs.lookup(written).name
    except (LookupError, ValueError):
        raise ScalarError("is not an encoding", "Write one such as utf-8 or cp1250.") from None


def _delimiter(written: str) -> str:
    mark = "\t" if written in ("tab", "\\t") else written
    if not re.fullmatch(r"[\t!#-/:-@\[-`{-~]", mark):
        raise ScalarError("cannot separate cells", "Write `tab`, or one mark in quotes, as in ';'.")
    return mark


def _decimal(written: str) -> str:
    if written not in (".", ","):
        raise ScalarError("is not a decimal mark", "Write '.' or ',' in quotes.")
    return written


def _thousands(written: str) -> str:
    if written not in (".", ",", " ", "'", "", "none"):
        raise ScalarError("is not a thousands mark", """Write ',', '.', ' ', "'" or none.""")
    return "" if written == "none" else written


def _date(written: str) -> str:
    is_whole = all(re.search(f"%[{codes}]", written) for codes in ("d", "mbB", "yY"))
    is_pattern = is_whole and written.isprintable() and _DATE_PATTERN.fullmatch(written)
    if not is_pattern and written not in ("day-first", "month-first"):
        raise ScalarError(
            "is not a spelling of dates",
            "Write day-first, month-first, or a pattern in quotes such as '%d/%m/%y'.",
        )
    return written


def _count(written: str) -> int:
    if (count := scalars.integer(written)) < 0:
        raise ScalarError("is negative", "Write a number of rows.")
    return count


_SETTINGS: dict[str, Callable[[str], object]] = {
    "encoding": _encoding,
    "delimiter": _delimiter,
    "decimal": _decimal,
    "thousands": _thousands,
    "date": _date,
    "header_row": scalars.positive_integer,
    "units_rows": _count,
    "footer_rows": _count,
}
