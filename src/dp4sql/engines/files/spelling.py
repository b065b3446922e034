"""Settles how one column of cells is spelt.

A cell that can be read in two ways (1.234, 01/02/2024) takes the spelling of the cells that can
be read in only one. Those must all agree, and there must be two. So a database with one row
changed, or with any rows removed, reads its other rows as before or is refused.
"""

from typing import NamedTuple

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.files.dates import ISO, SHORT_YEAR, date_readings
from dp4sql.engines.files.faults import fault, fetch
from dp4sql.engines.files.grid import CELLS, Grid
from dp4sql.engines.files.numbers import LOOKS_GROUPED, number_readings, point_is_decimal
from dp4sql.engines.files.workbook import NATIVE
from dp4sql.engines.snapshot import CURATOR_LOG
from dp4sql.model.schema import Attribute, Format, Kind

UNREADABLE = "?"
"""Stands for a value that no type but text can read."""
TEXT_MARKERS = ("NULL", "\\N", "#N/A", "NA", "N/A")
"""In a text column these may stand for NULL, or for themselves."""
TRUE = ("true", "yes", "t", "y", "1", "1.0", "on", "wahr", "ja", "vrai", "oui", "verdadero", "sí")
FALSE = ("false", "no", "f", "n", "0", "0.0", "off", "falsch", "nein", "faux", "non", "falso")

_MARKERS = ("", "null", "\\n", "#n/a", "na", "n/a", "nan", "nat", "none", "<na>")
_WITNESSES = 2
_NUMBERS = "Set `format: {decimal: '.'}` or `format: {decimal: ','}`."
_DATES = "Set `format: {date: day-first}` or `format: {date: month-first}`."


class Spelling(NamedTuple):
    sql: str
    """The cell as a program would write it, or UNREADABLE."""
    settings: dict[str, str]
    """The `format` that the cells have shown, if one was needed."""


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
        return Spelling(_text(session, grid, raw, column, format), {})
    if _example(session, grid, raw, f"NOT ({_is_plain(raw, column.kind, format, grid)})") is None:
        return Spelling(raw, {})
    is_time = column.kind in (Kind.DATE, Kind.TIMESTAMP)
    if column.kind is Kind.BOOLEAN:
        truth = f"WHEN LOWER(cell) IN {sql_list(TRUE)} THEN 'true'"
        readings = {"": f"CASE {truth} WHEN LOWER(cell) IN {sql_list(FALSE)} THEN 'false' END"}
    elif is_time:
        readings = date_readings("cell", format)
    else:
        readings = number_readings("cell", column.kind, format, grid.delimiter)
    (first, a), (second, b) = [*readings.items()][0], [*readings.items()][-1]
    # Each different cell is read once, in both ways.
    spellings = f"spellings_{place}"
    fetch(
        session,
        f"CREATE OR REPLACE TABLE {spellings} AS SELECT *, {a} AS a, {b} AS b FROM "
        f"(SELECT {raw} AS raw, {trimmed(raw, format)} AS cell, COUNT(*) AS n "
        f"FROM {CELLS} GROUP BY {raw}) WHERE cell IS NOT NULL",
        subject,
    )

    def tally(condition: str) -> tuple[int, str]:
        sql = f"SELECT COALESCE(SUM(n), 0), MIN(cell) FROM {spellings} WHERE {condition}"
        ((count, example),) = fetch(session, sql, subject)
        return int(str(count)), repr(str(example)[:40])

    only_a, only_b = tally("a IS NOT NULL AND b IS NULL"), tally("a IS NULL AND b IS NOT NULL")
    both, neither = tally("a <> b"), tally("a IS NULL AND b IS NULL")
    what, remedy = ("dates", _DATES) if is_time else ("numbers", _NUMBERS)
    if is_time and (short := tally(f"a IS NULL AND REGEXP_FULL_MATCH(cell, {SHORT_YEAR})"))[0]:
        remedy = "Give their pattern, as in `format: {date: '%d/%m/%y'}`."
        raise fault(f"the years of {subject} have two digits", remedy, f"One is {short[1]}.")
    if only_a[0] and only_b[0]:
        raise fault(
            f"the {what} of {subject} are spelt in two ways",
            f"Spell them alike. {remedy}",
            f"One is {only_a[1]}, and another {only_b[1]}.",
        )
    if both[0] and only_a[0] + only_b[0] < _WITNESSES:
        raise fault(f"the {what} of {subject} are ambiguous", remedy, f"One is {both[1]}.")
    if neither[0]:
        CURATOR_LOG.info("%s: %s cannot be read as %s", subject, neither[1], column.kind)
    chosen, setting = ("b", second) if only_b[0] else ("a", first)
    return Spelling(
        f"(SELECT COALESCE({chosen}, '{UNREADABLE}') FROM {spellings} WHERE raw = {raw})",
        {"date" if is_time else "decimal": setting} if both[0] else {},
    )


def _is_plain(raw: str, kind: Kind, format: Format, grid: Grid) -> str:
    """A quick test for cells that need no rewriting."""
    if kind is Kind.BOOLEAN:
        test = f"{raw} IN ('true', 'false')"
    elif kind in (Kind.DATE, Kind.TIMESTAMP):
        test = f"REGEXP_FULL_MATCH({raw}, {ISO}) AND {'%' not in (format.date or '')}"
    elif kind is Kind.INTEGER or format.decimal == "," or format.thousands == ".":
        test = f"CAST(TRY_CAST({raw} AS BIGINT) AS VARCHAR) IS NOT DISTINCT FROM {raw}"
    else:
        test = rf"REGEXP_FULL_MATCH({raw}, '-?\d+(\.\d+)?([eE][-+]?\d+)?')"
        if not format.decimal and not point_is_decimal(kind, grid.delimiter):
            test += f" AND NOT REGEXP_FULL_MATCH({raw}, {LOOKS_GROUPED})"
    return f"{test} AND {raw} NOT IN {sql_list(format.nulls)}" if format.nulls else test


def _text(session: Session, grid: Grid, raw: str, column: Attribute, format: Format) -> str:
    cell = raw if grid.delimiter else f"LTRIM({raw}, {quoted(NATIVE)})"
    if format.nulls:
        return f"CASE WHEN {cell} NOT IN {sql_list(format.nulls)} THEN {cell} END"
    markers = tuple(marker for marker in TEXT_MARKERS if marker not in (column.values or ()))
    may_be_marked = column.nullable and format.nulls is None and markers
    if may_be_marked and (marker := _example(session, grid, raw, f"{raw} IN {sql_list(markers)}")):
        raise fault(
            f"{column.name} in {grid.title} holds text that may stand for NULL",
            "List what does, as in `format: {nulls: [NA]}`, or write `nulls: []` if nothing does.",
            f"It is {marker}.",
        )
    return cell


def _example(session: Session, grid: Grid, raw: str, condition: str) -> str | None:
    sql = f"SELECT {raw} FROM {CELLS} WHERE {raw} IS NOT NULL AND {condition} LIMIT 1"
    return next((str(cell) for (cell,) in fetch(session, sql, grid.title)), None)
