"""Proposes a type for a column from all of its cells, under the rules that reading uses."""

from dataclasses import dataclass

from dp4sql.engines.embedded.reading import PLAIN_TEXT, survey_conditions
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.files.faults import fetch
from dp4sql.engines.files.grid import CELLS, Grid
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


@dataclass
class Proposal:
    kind: Kind
    scale: int = 0
    has_nulls: bool = False
    note: str = ""
    spelling: Spelling | None = None
    marker: str | None = None
    """Text that may stand for NULL."""


def propose(session: Session, grid: Grid, place: int, format: Format) -> Proposal:
    raw = f"c{place}"
    ((has_nulls, filled, has_zeros, is_numeric, is_dated, has_words),) = fetch(
        session,
        "SELECT BOOL_OR(raw IS NULL), COUNT(cell), "
        r"BOOL_OR(REGEXP_FULL_MATCH(cell, '[-+]?0\d+|\+\d{7,}|\d{19,}')), "
        r"BOOL_AND(REGEXP_FULL_MATCH(cell, '(?i)[\pP\pZ\pC\pS\de]+|-?inf(inity)?') "
        r"AND NOT REGEXP_MATCHES(cell, '\d[-/:]\d')), "
        f"BOOL_AND(REGEXP_MATCHES(cell, '{_LIKE_A_DATE}')), "
        r"BOOL_AND(REGEXP_FULL_MATCH(cell, '\pL{1,9}')) "
        f"FROM (SELECT raw, {trimmed('raw', format)} AS cell "
        f"FROM (SELECT DISTINCT {raw} AS raw FROM {CELLS}))",
        grid.title,
    )
    text = Proposal(Kind.TEXT, has_nulls=bool(has_nulls))
    text.marker = null_marker(session, grid, raw, Attribute(raw, Kind.TEXT))
    if text.marker is not None:
        text.note = "NA, NULL and the like are read as text, unless `format: {nulls: }` lists them"
    if not filled or has_zeros:
        return text
    kinds = [Kind.FLOAT] if is_numeric else []
    kinds += [Kind.TIMESTAMP] if is_dated else []
    kinds += [Kind.BOOLEAN] if has_words else []
    for kind in kinds:
        try:
            if found := _read_as(session, grid, place, kind, format):
                return found
        except UnreadableSource as error:
            reason, _, remedy = str(error).partition("\n  ")
            text.note = f"{reason}. {remedy}"
            break
    return text


def _read_as(
    session: Session, grid: Grid, place: int, kind: Kind, format: Format
) -> Proposal | None:
    column = Attribute("v", kind)
    spelling = settle(session, grid, place, Attribute(grid.names[place], kind), format)
    unreadable, is_null, *_ = survey_conditions("v", PLAIN_TEXT, Table("t", {"v": column}), "v")
    ((fails, has_nulls, decimals, digits, is_inexact, has_clock, longest),) = fetch(
        session,
        f"SELECT BOOL_OR({unreadable}), BOOL_OR({is_null}), "
        r"MAX(LENGTH(REGEXP_EXTRACT(v, '\.(\d*)', 1))), MAX(LENGTH(REGEXP_EXTRACT(v, '\d+'))), "
        "BOOL_OR(REGEXP_MATCHES(v, '[eEiI]')), BOOL_OR(CONTAINS(v, ':')), "
        f"MAX(LENGTH(c{place})) FROM (SELECT {spelling.sql} AS v, c{place} FROM {CELLS})",
        grid.title,
    )
    # Single letters are more often codes: F and T need not be false and true.
    if fails or (kind is Kind.BOOLEAN and longest == 1):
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
