"""Settles how one column of cells is spelt.

A cell that can be read in two ways (1.234, 01/02/2024) takes the spelling of the witnesses: the
cells that can be read in only one. They must all agree. The cell's usual reading needs one
witness and its other reading two, so no single row can turn one into the other: with a row
changed, or any rows removed, the rest are read as before or the column is refused.
"""

from collections.abc import Callable
from typing import NamedTuple

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.far_times import EARLY, LATE
from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.files.dates import ISO, SHORT_YEAR, date_readings
from dp4sql.engines.files.faults import fault, fetch
from dp4sql.engines.files.grid import CELLS, NATIVE, Grid
from dp4sql.engines.files.numbers import LOOKS_GROUPED, number_readings, point_is_decimal
from dp4sql.engines.snapshot import CURATOR_LOG
from dp4sql.model.schema import Attribute, Format, Kind

UNREADABLE = "?"
"""Stands for a value that no type but text can read."""
_TEXT_MARKERS = ("NULL", "\\N", "#N/A", "NA", "N/A")
"""In a text column these may stand for NULL, or for themselves."""
TRUE = ("true", "yes", "t", "y", "1", "1.0", "on", "wahr", "ja", "vrai", "oui", "verdadero", "sí")
FALSE = ("false", "no", "f", "n", "0", "0.0", "off", "falsch", "nein", "faux", "non", "falso")

_MARKERS = ("", "null", "\\n", "#n/a", "na", "n/a", "nan", "nat", "none", "<na>")
_TIMES = (Kind.DATE, Kind.TIMESTAMP)
_NUMBERS = "Set `format: {decimal: '.'}` or `format: {decimal: ','}`."
_DATES = "Set `format: {date: day-first}` or `format: {date: month-first}`."


class Spelling(NamedTuple):
    sql: str
    """The cell as a program would write it, or UNREADABLE."""
    settings: dict[str, str]
    """The `format` that the cells have shown."""
    is_inferred: bool = False
    """Whether some cell's value depends on it."""


class _Tally(NamedTuple):
    rows: int
    example: str
    where: str


def sql_list(texts: tuple[str, ...]) -> str:
    return f"({', '.join(map(quoted, texts))})"


def trimmed(raw: str, format: Format) -> str:
    """A cell of any type but text, without padding. NULL if it is missing."""
    cell = rf"REGEXP_REPLACE({raw}, '^[\s\pZ\pC]+|[\s\pZ\pC]+$', '', 'g')"
    cell = f"CASE WHEN STARTS_WITH({raw}, {quoted(NATIVE)}) THEN {raw} ELSE {cell} END"
    markers = sql_list((*_MARKERS, *(marker.lower() for marker in format.nulls or ())))
    return f"CASE WHEN LOWER({cell}) NOT IN {markers} THEN {cell} END"


def settle(session: Session, grid: Grid, place: int, column: Attribute, format: Format) -> Spelling:
    raw, subject = f"c{place}", f"{column.name} in {grid.title}"
    if column.kind is Kind.TEXT:
        return Spelling(_text(session, grid, place, column, format), {})
    if _example(session, grid, raw, f"NOT ({_is_plain(raw, column.kind, format, grid)})") is None:
        return Spelling(raw, {})
    readings = _readings("cell", column.kind, format, grid)
    options, spellings = list(readings), f"spellings_{place}"
    # Each different cell is read once, in both ways.
    fetch(
        session,
        f"CREATE OR REPLACE TABLE {spellings} AS "
        f"SELECT *, {readings[options[0]]} AS a, {readings[options[-1]]} AS b FROM "
        f"(SELECT {raw} AS raw, {trimmed(raw, format)} AS cell, COUNT(*) AS n, MIN(rowid) AS first "
        f"FROM {CELLS} GROUP BY {raw}) WHERE cell IS NOT NULL",
        subject,
    )

    def tally(condition: str) -> _Tally:
        items = "COALESCE(SUM(n), 0), ARG_MIN(cell, first), MIN(first) + 1"
        sql = f"SELECT {items} FROM {spellings} WHERE {condition}"
        ((rows, example, first),) = fetch(session, sql, subject)
        return _Tally(int(str(rows)), repr(str(example)[:40]), f"row {first} of the data")

    chosen = _choose(tally, column.kind, subject)
    setting = {"date" if column.kind in _TIMES else "decimal": options[0 if chosen == "a" else -1]}
    if column.saturates:
        chosen += f", CASE WHEN REGEXP_MATCHES(LOWER(cell), '{EARLY}|{LATE}') THEN cell END"
    return Spelling(
        f"(SELECT COALESCE({chosen}, '{UNREADABLE}') FROM {spellings} WHERE raw = {raw})",
        setting if tally("a IS DISTINCT FROM b").rows else {},
        is_inferred=tally("a <> b").rows > 0,
    )


def _readings(cell: str, kind: Kind, format: Format, grid: Grid) -> dict[str, str]:
    if kind is Kind.BOOLEAN:
        truth = f"WHEN LOWER({cell}) IN {sql_list(TRUE)} THEN 'true'"
        return {"": f"CASE {truth} WHEN LOWER({cell}) IN {sql_list(FALSE)} THEN 'false' END"}
    if kind in _TIMES:
        return date_readings(cell, format)
    return number_readings(cell, kind, format, grid.delimiter)


def _choose(tally: Callable[[str], _Tally], kind: Kind, subject: str) -> str:
    """The reading `a` or `b`."""
    what, remedy = ("dates", _DATES) if kind in _TIMES else ("numbers", _NUMBERS)
    short = tally(f"{kind in _TIMES} AND a IS NULL AND REGEXP_FULL_MATCH(cell, {SHORT_YEAR})")
    if short.rows:
        remedy = "Give their pattern, as in `format: {date: '%d/%m/%y'}`."
        raise fault(
            f"the years of {subject} have two digits",
            remedy,
            f"One is in {short.where}.",
            short.example,
        )
    only_a, only_b = tally("a IS NOT NULL AND b IS NULL"), tally("a IS NULL AND b IS NOT NULL")
    if only_a.rows and only_b.rows:
        raise fault(
            f"the {what} of {subject} are spelt in two ways",
            f"Spell them alike. {remedy}",
            f"One is in {only_a.where}, and another in {only_b.where}.",
            f"{only_a.example}, {only_b.example}",
        )
    chosen, witnesses = "b" if only_b.rows else "a", only_a.rows + only_b.rows
    # The usual reading has the day first, and a fraction unless the column is of integers.
    is_usual = (
        chosen == "a" if kind in _TIMES else f"CONTAINS({chosen}, '.') <> {kind is Kind.INTEGER}"
    )
    doubtful = tally(f"a <> b AND {witnesses} < CASE WHEN {is_usual} THEN 1 ELSE 2 END")
    if doubtful.rows:
        raise fault(
            f"the {what} of {subject} are ambiguous",
            remedy,
            f"One is in {doubtful.where}.",
            doubtful.example,
        )
    if (unread := tally("a IS NULL AND b IS NULL")).rows:
        CURATOR_LOG.info("%s: %s cannot be read as %s", subject, unread.example, kind)
    return chosen


def _is_plain(raw: str, kind: Kind, format: Format, grid: Grid) -> str:
    """A quick test for cells that need no rewriting."""
    if kind is Kind.BOOLEAN:
        test = f"{raw} IN ('true', 'false')"
    elif kind in _TIMES:
        test = f"REGEXP_FULL_MATCH({raw}, {ISO}) AND {'%' not in (format.date or '')}"
    elif kind is Kind.INTEGER or format.decimal == "," or format.thousands == ".":
        test = f"CAST(TRY_CAST({raw} AS BIGINT) AS VARCHAR) IS NOT DISTINCT FROM {raw}"
    else:
        test = rf"REGEXP_FULL_MATCH({raw}, '-?\d+(\.\d+)?([eE][-+]?\d+)?')"
        if not format.decimal and not point_is_decimal(kind, grid.delimiter):
            test += f" AND NOT REGEXP_FULL_MATCH({raw}, {LOOKS_GROUPED})"
    return f"{test} AND {raw} NOT IN {sql_list(format.nulls)}" if format.nulls else test


def _text(session: Session, grid: Grid, place: int, column: Attribute, format: Format) -> str:
    raw = f"c{place}"
    cell = raw if grid.delimiter else f"LTRIM({raw}, {quoted(NATIVE)})"
    if format.nulls:
        return f"CASE WHEN {cell} NOT IN {sql_list(format.nulls)} THEN {cell} END"
    marker = column.nullable and format.nulls is None and null_marker(session, grid, place, column)
    if isinstance(marker, str):
        raise fault(
            f"{column.name} in {grid.title} holds text that may stand for NULL",
            "List what does, as in `format: {nulls: [NA, '']}`, or write `nulls: []` for nothing.",
            private=repr(marker),
        )
    return cell


def null_marker(session: Session, grid: Grid, place: int, column: Attribute) -> str | None:
    """Text that may be this column's spelling of NULL, where no empty cell is."""
    if place in grid.origins:
        return None
    raw = f"c{place}"
    # A program that quotes every cell writes NULL as it writes empty text.
    known = (*_TEXT_MARKERS, "") if grid.quotes_all else _TEXT_MARKERS
    markers = tuple(marker for marker in known if marker not in (column.values or ()))
    if not markers or fetch(session, f"FROM {CELLS} WHERE {raw} IS NULL LIMIT 1", grid.title):
        return None
    return _example(session, grid, raw, f"{raw} IN {sql_list(markers)}")


def _example(session: Session, grid: Grid, raw: str, condition: str) -> str | None:
    sql = f"SELECT {raw} FROM {CELLS} WHERE {raw} IS NOT NULL AND {condition} LIMIT 1"
    return next((str(cell) for (cell,) in fetch(session, sql, grid.title)), None)
