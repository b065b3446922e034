"""SQL that rewrites a number as a program would write it, or gives NULL."""

from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.files.grid import NATIVE
from dp4sql.model.schema import Format, Kind

LOOKS_GROUPED = quoted(r"\s*[-+]?[1-9]\d{0,2}\.\d{3}\s*")
_OTHER_MARK = {".": ",", ",": "."}
_SAME_MARK = {" ": " \xa0\u202f\u2009", "'": "'\u2019"}


def number_readings(cell: str, kind: Kind, format: Format, delimiter: str) -> dict[str, str]:
    """By decimal mark."""
    settled = format.decimal or _OTHER_MARK.get(format.thousands or "")
    readings = {mark: _number(cell, kind, mark, format.thousands) for mark in settled or ".,"}
    if not settled and point_is_decimal(kind, delimiter):
        is_plain = f"REGEXP_FULL_MATCH({cell}, {LOOKS_GROUPED})"
        readings[","] = f"CASE WHEN NOT {is_plain} THEN {readings[',']} END"
    return readings


def point_is_decimal(kind: Kind, delimiter: str) -> bool:
    """Where commas part the cells, 1.234 is a fraction whatever the other rows hold."""
    return delimiter == "," and kind is not Kind.INTEGER


def _number(cell: str, kind: Kind, decimal: str, thousands: str | None) -> str:
    marks = [_OTHER_MARK[decimal], " ", "'"] if thousands is None else list(thousands)
    grouping = "".join(_SAME_MARK.get(mark, mark) for mark in marks)
    whole = r"\d+"
    if grouping:
        whole += rf"|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+"
    if "," in grouping:
        whole += r"|[1-9]\d?(,\d\d)+,\d{3}"  # Lakhs and crores.
    digit = "0" if kind is Kind.INTEGER else r"\d"
    pattern = (
        rf"[-+]?(({whole})([{decimal}]{digit}*)?|[{decimal}]{digit}+"
        rf"|\d+([{decimal}]\d*)?[eE][-+]?\d+|(?i:inf|infinity))"
    )
    # Accountants write -5 as (5) or 5-.
    signed = rf"REGEXP_REPLACE(REPLACE({cell}, '−', '-'), '^\((.*)\)$|^(.*\d)-$', '-\1\2')"
    return (
        f"CASE WHEN STARTS_WITH({cell}, {quoted(NATIVE)}) THEN {cell}[2:] "
        f"WHEN REGEXP_FULL_MATCH({signed}, {quoted(pattern)}) "
        f"THEN TRANSLATE({signed}, {quoted(decimal + grouping)}, '.') END"
    )
