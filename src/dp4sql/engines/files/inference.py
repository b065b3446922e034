"""Proposes a type for a column from all of its cells, under the rules that reading uses."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from dp4sql.engines.embedded.reading import PLAIN_TEXT, survey_conditions
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.far_times import EARLY, LATE
from dp4sql.engines.files.faults import fetch
from dp4sql.engines.files.grid import CELLS, Grid, Origin
from dp4sql.engines.files.spelling import Spelling, null_marker, settle, trimmed
from dp4sql.engines.snapshot import UnreadableSource
from dp4sql.limits import MAX_DECIMAL_DIGITS
from dp4sql.model.schema import Attribute, Format, Kind, Table

_MOST_DECIMALS = 6
# Trying a type on every cell is slow where it fails, so a glance rules most of them out.
_LIKE_A_DATE = (
    r"^(\d{8}|\d+[-/.] ?\d+[-/.] ?\d+)|"
    r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W.*\d\d"
)
_IS_FAR = f"REGEXP_MATCHES(LOWER(cell), '{EARLY}|{LATE}')"
_CURRENCY = r"[A-Z]{0,2}\p{Sc}|\b(USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|SEK|NOK|DKK|PLN|kr)\b|zł"
_SIGNED = rf"[\pP\pZ\pC−+]*({_CURRENCY})?[\pP\pZ\pC−+\d]+({_CURRENCY})?[\pP\pZ]*"
_PADDED = ("month", "week", "day", "hour", "minute")


@dataclass
class Proposal:
    kind: Kind
    scale: int = 0
    has_nulls: bool = False
    note: str = ""
    spelling: Spelling | None = None
    marker: str | None = None
    """Text that may stand for NULL."""
    is_blank: bool = False


class _Glance(NamedTuple):
    has_nulls: bool
    is_written: bool
    is_filled: bool
    has_zeros: bool
    has_exponents: bool
    """As in 12E3. A program that writes numbers so writes a point or a sign in some other."""
    is_numeric: bool
    is_dated: bool
    has_marks: bool
    has_words: bool
    sign: str | None


def propose(session: Session, grid: Grid, place: int, format: Format) -> Proposal:
    seen, origin = _glance(session, grid, place, format), grid.origins.get(place, Origin())
    text = Proposal(Kind.TEXT, 0, bool(seen.has_nulls), origin.note, is_blank=not seen.is_written)
    text.marker = null_marker(session, grid, place, Attribute("v", Kind.TEXT))
    if text.marker is not None:
        text.note = "NA, NULL and the like are read as text, unless `format: {nulls: }` lists them"
    if text.is_blank:
        text.note = "it has no values yet, so its type is a guess"
    if seen.sign:
        text.note = f"text, because its numbers have {seen.sign}; remove it in the file to sum them"
    # 01 is a code, unless it is a month or the like.
    is_padded = seen.has_zeros and grid.names[place].lower() not in _PADDED
    if not seen.is_filled or seen.sign or is_padded or (seen.has_exponents and not seen.has_marks):
        return text
    if origin.is_text:
        kinds = (
            [Kind.TIMESTAMP] if seen.is_dated and (seen.has_marks or not seen.is_numeric) else []
        )
        if seen.is_numeric and not kinds:
            text.note = "the file has its numbers as text; declare another type to sum them"
    else:
        tried = {
            Kind.FLOAT: seen.is_numeric,
            Kind.TIMESTAMP: seen.is_dated,
            Kind.BOOLEAN: seen.has_words,
        }
        kinds = [kind for kind, may_fit in tried.items() if may_fit]
    for kind in kinds:
        try:
            if found := _read_as(session, grid, place, kind, format):
                return replace(found, note=origin.note)
        except UnreadableSource as error:
            reason, _, remedy = str(error).partition("\n  ")
            text.note = f"{reason}. {remedy}"
            break
    return text


def _glance(session: Session, grid: Grid, place: int, format: Format) -> _Glance:
    row: Any = fetch(
        session,
        "SELECT BOOL_OR(raw IS NULL), COUNT(raw) > 0, COUNT(cell) > 0, "
        r"BOOL_OR(REGEXP_FULL_MATCH(cell, '[-+]?0\d+|\+\d{7,}|\d{19,}')), "
        r"BOOL_OR(REGEXP_FULL_MATCH(cell, '\d+[eE]\d+')), "
        r"BOOL_AND(REGEXP_FULL_MATCH(cell, '(?i)[\pP\pZ\pC\pS\de]+|-?inf(inity)?') "
        r"AND NOT REGEXP_MATCHES(cell, '\d[-/:]\d')), "
        f"BOOL_AND(REGEXP_MATCHES(cell, '{_LIKE_A_DATE}')) FILTER (NOT {_IS_FAR}), "
        "BOOL_OR(REGEXP_MATCHES(cell, '[-+.,]')), "
        r"BOOL_AND(REGEXP_FULL_MATCH(cell, '\pL{1,9}')), "
        f"CASE WHEN BOOL_AND(REGEXP_FULL_MATCH(cell, '{_SIGNED}')) THEN MIN(CASE "
        f"WHEN REGEXP_MATCHES(cell, '{_CURRENCY}') THEN 'a currency sign' "
        "WHEN CONTAINS(cell, '%') THEN 'a percent sign' END) END "
        f"FROM (SELECT raw, {trimmed('raw', format)} AS cell "
        f"FROM (SELECT DISTINCT c{place} AS raw FROM {CELLS}))",
        grid.title,
    )[0]
    return _Glance(*row)


def is_plainly(session: Session, grid: Grid, place: int, kind: Kind) -> bool:
    """Whether every cell can be read as stored text would be, with no spelling."""
    table = Table("t", {"v": _column("v", kind)})
    unreadable, *_ = survey_conditions(f"c{place}", PLAIN_TEXT, table, "v")
    return not fetch(session, f"FROM {CELLS} WHERE {unreadable} LIMIT 1", grid.title)


def _column(name: str, kind: Kind) -> Attribute:
    """As the drafted file will read it."""
    return Attribute(name, kind, saturates=kind in (Kind.DATE, Kind.TIMESTAMP))


def _read_as(
    session: Session, grid: Grid, place: int, kind: Kind, format: Format
) -> Proposal | None:
    column = _column("v", kind)
    spelling = settle(session, grid, place, _column(grid.names[place], kind), format)
    unreadable, is_null, *_ = survey_conditions("v", PLAIN_TEXT, Table("t", {"v": column}), "v")
    ((fails, has_nulls, decimals, digits, is_inexact, has_clock, longest),) = fetch(
        session,
        f"SELECT BOOL_OR({unreadable}), BOOL_OR({is_null}), "
        r"MAX(LENGTH(REGEXP_EXTRACT(v, '\.(\d*)', 1))), MAX(LENGTH(REGEXP_EXTRACT(v, '\d+'))), "
        "BOOL_OR(REGEXP_MATCHES(v, '[eEiI]')), BOOL_OR(CONTAINS(v, ':')), "
        f"MAX(LENGTH(c{place})) FILTER (v IS NOT NULL) "
        f"FROM (SELECT {spelling.sql} AS v, c{place} FROM {CELLS})",
        grid.title,
    )
    # Short words are more often codes: F need not be false, nor NO and ON.
    if fails or (kind is Kind.BOOLEAN and int(str(longest)) <= 2):
        return None
    scale = int(str(decimals)) if kind is Kind.FLOAT else 0
    if kind is Kind.TIMESTAMP and not has_clock:
        kind = Kind.DATE
    elif kind is Kind.FLOAT:
        if scale <= 1 and (whole := _read_as(session, grid, place, Kind.INTEGER, format)):
            return whole
        fits = scale <= _MOST_DECIMALS and scale + int(str(digits)) <= MAX_DECIMAL_DIGITS
        kind, scale = (Kind.DECIMAL, scale) if fits and not is_inexact else (kind, 0)
    return Proposal(kind, scale, bool(has_nulls), spelling=spelling)
