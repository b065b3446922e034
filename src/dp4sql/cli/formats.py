"""Rows as a table, CSV or JSON on stdout."""

import json
import math
import re
import sys
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from decimal import Decimal

from dp4sql.cli import terminal
from dp4sql.curator.csv_files import csv_line
from dp4sql.display.durations import iso
from dp4sql.display.table import as_table, printable

_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@\uff0d\uff1d\uff0b\uff20]")
_CONTROL = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")


def show_rows(format: str, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """In JSON, each row is an object."""
    if format == "json":
        show_json([dict(zip(columns, row, strict=True)) for row in rows])
    elif format == "csv":
        on_terminal = sys.stdout.isatty()
        lines = (
            csv_line([_harmless(cell, on_terminal) for cell in row]) for row in (columns, *rows)
        )
        terminal.show_as_utf8("\n".join(lines))
    else:
        terminal.show(as_table(columns, rows))


def show_json(value: object) -> None:
    terminal.show(_json(value))


def rounded(amount: float) -> Decimal:
    """An ε or a bound, for people."""
    return Decimal(f"{amount:.0f}" if 1e6 <= amount < 1e18 else f"{amount:.6g}")


def _harmless(cell: object, on_terminal: bool) -> object:
    """A spreadsheet must not run text as a formula, nor a terminal obey it, even through a pipe."""
    if isinstance(cell, list):
        return _json(cell)
    if isinstance(cell, timedelta):
        return iso(cell)
    if not isinstance(cell, str):
        return cell
    text = f"'{cell}" if _FORMULA.match(cell) else cell
    return printable(text) if on_terminal else _CONTROL.sub(lambda c: printable(c[0]), text)


def _json(value: object) -> str:
    """`json.dumps` cannot write a decimal with all its digits."""
    match value:
        case Mapping():
            return "{" + ", ".join(f"{_json(k)}: {_json(v)}" for k, v in value.items()) + "}"
        case list() | tuple():
            return "[" + ", ".join(map(_json, value)) + "]"
        case Decimal():
            return f"{value:f}"
        case date():
            return f'"{value.isoformat()}"'
        case timedelta():
            return f'"{iso(value)}"'
        case float() if not math.isfinite(value):
            return f'"{json.dumps(value)}"'
    return json.dumps(value)
