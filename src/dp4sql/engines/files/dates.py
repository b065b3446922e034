"""SQL that rewrites a date or a timestamp with its year first, or gives NULL."""

from dp4sql.engines.emit.scalars import quoted
from dp4sql.model.schema import Format

ISO = quoted(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
SHORT_YEAR = quoted(r"(\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d\d)([ T,].*)?")

_ORDERS = {"day-first": r"\3-\2-\1", "month-first": r"\3-\1-\2"}
_DAY_AND_CLOCK = quoted(r"^(.*?)(?:(?:T|,? +)(\d\d?:\d\d.*))?$")
_YEAR_FIRST = quoted(r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)$")
_COMPACT = quoted(r"^((?:19|20)\d\d)(\d\d)(\d\d)$")
_YEAR_LAST = quoted(r"^(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})$")
_NAMED_MONTHS = [
    f"{weekday}{order} %Y"
    for weekday in ("", "%a ", "%A ")
    for order in ("%d %b", "%d %B", "%b %d", "%B %d")
]
_CLOCK = quoted(r"\d\d?:\d\d(:\d\d(\.\d+)?)?(Z| UTC|[+-]\d\d(:?\d\d)?)?")
_HALF_DAY_CLOCKS = "['%I:%M%p', '%I:%M:%S%p', '%I:%M:%S.%f%p']"


def date_readings(cell: str, format: Format) -> dict[str, str]:
    """By the value of `date` that would choose each."""
    return {order: _time(cell, order) for order in ([format.date] if format.date else _ORDERS)}


def _time(cell: str, order: str) -> str:
    day, clock = (f"REGEXP_EXTRACT({cell}, {_DAY_AND_CLOCK}, {part})" for part in (1, 2))
    parts = f"CAST({_day(day, order)} AS VARCHAR) || {_clock(clock)}"
    if order in _ORDERS:
        return f"({parts})"
    return f"COALESCE({parts}, CAST({_by_pattern(cell, order)} AS VARCHAR))"


def _day(day: str, order: str) -> str:
    def rewritten(pattern: str, to: str) -> str:
        return (
            f"WHEN REGEXP_MATCHES({day}, {pattern}) "
            f"THEN TRY_CAST(REGEXP_REPLACE({day}, {pattern}, '{to}') AS DATE)"
        )

    words = rf"REGEXP_REPLACE({day}, '(?:(\d)(?:st|nd|rd|th))?[-/., ]+', '\1 ', 'g')"
    cases = [
        rewritten(_YEAR_FIRST, r"\1-\2-\3"),
        rewritten(_COMPACT, r"\1-\2-\3"),
        rewritten(_YEAR_LAST, _ORDERS[order]) if order in _ORDERS else "",
        rf"WHEN REGEXP_MATCHES({day}, '[A-Za-z].*\d{{4}}$') "
        f"THEN CAST(TRY_STRPTIME({words}, {_NAMED_MONTHS}) AS DATE)",
    ]
    known = f"CASE {' '.join(cases)} END"
    if order in _ORDERS:
        return known
    return f"COALESCE(CAST({_by_pattern(day, order)} AS DATE), {known})"


def _by_pattern(text: str, pattern: str) -> str:
    # %Y would put 24 in the year 24.
    parsed = f"TRY_STRPTIME({text}, {quoted(pattern)})"
    return f"CASE WHEN YEAR({parsed}) >= 1000 THEN {parsed} END"


def _clock(clock: str) -> str:
    tight = rf"REGEXP_REPLACE({clock}, '[ \x{{202f}}]([-+]|[AaPp][Mm]$)', '\1')"
    whole = rf"REGEXP_REPLACE({tight}, '^(\d+:\d\d)(Z| UTC|[-+].*)$', '\1:00\2')"
    return (
        f"CASE WHEN {clock} = '' THEN '' "
        f"WHEN REGEXP_FULL_MATCH({tight}, {_CLOCK}) THEN ' ' || {whole} "
        f"ELSE STRFTIME(TRY_STRPTIME(UPPER({tight}), {_HALF_DAY_CLOCKS}), ' %H:%M:%S.%f') END"
    )
