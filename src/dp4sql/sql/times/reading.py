"""TO_DATE and TO_TIMESTAMP: rearranges a text into ISO form, which is then cast."""

from itertools import groupby

from dp4sql.algebra.casts import cast
from dp4sql.algebra.expressions import Expr, Literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import TIMESTAMP
from dp4sql.errors import QueryError
from dp4sql.sql.times.formats import MONTHS, Code, Format

_ISO = {
    **{"year": ("", "0001"), "month": ("-", "01"), "day": ("-", "01"), "hour": (" ", "00")},
    **{"minute": (":", "00"), "second": (":", "00"), "fraction": (".", "0")},
}
"""What comes before each field, and what stands in for it."""
_MARK = "/"
_USUAL_SEPARATORS = ("-", " ", ":", ".")


def read_time(text: Expr, pieces: Format) -> Expr:
    """As in PostgreSQL, separators stand for one another, and fields may be missing at the end."""
    marked = call("trim", text, literal(" "))
    separators = {piece for piece in pieces if isinstance(piece, str) and piece}
    for separator in sorted({*separators, *_USUAL_SEPARATORS}, key=lambda s: (-len(s), s)):
        marked = call("replace", marked, literal(separator), literal(_MARK))
    runs = groupby(pieces, key=lambda piece: isinstance(piece, Code))
    words = [[c for c in run if isinstance(c, Code)] for is_code, run in runs if is_code]
    fields: dict[str, Expr] = {}
    for place, codes in enumerate(words, start=1):
        word, start = call("split_part", marked, literal(_MARK), literal(place)), 1
        for code in codes:
            unit = "fraction" if code.unit == "thousandths" else code.unit
            width = len(code.names[0]) if code.names else code.width
            is_last = code is codes[-1]
            if unit not in _ISO or unit in fields or not (is_last or 0 < width < 5):
                raise QueryError(
                    f"this format cannot be read, because of its {code.unit}",
                    "Use YYYY, YY, MM, Mon, Month, DD, HH24, MI, SS, MS or US, each once.",
                )
            rest = word if start == 1 else call("substring", word, literal(start))
            field = rest if is_last else call("left", rest, literal(width))
            fields[unit], start = _normal(field, code, unit), start + width
    if not fields:
        raise QueryError("this format has no part of a date", "Write 'YYYY-MM-DD', or the like.")
    parts = (
        (literal(mark), fields.get(unit, literal(none))) for unit, (mark, none) in _ISO.items()
    )
    result = cast(call("concat", *(piece for pair in parts for piece in pair)), TIMESTAMP)
    if isinstance(text, Literal) and not isinstance(result, Literal):
        raise QueryError(
            f"{str(text.value)[:40]!r} is not a time in this format", "Correct either."
        )
    return result


def _normal(field: Expr, code: Code, unit: str) -> Expr:
    if code.names:
        # Each name starts three characters after a mark, so only a whole one is found.
        names = "".join(f"{_MARK}{name[:3].lower()}" for name in MONTHS) + _MARK
        start = call("lower", call("left", field, literal(3)))
        place = call(
            "strpos", literal(names), call("concat", literal(_MARK), start, literal(_MARK))
        )
        number = call("intdiv", call("add", place, literal(3)), literal(4))
        return call("right", call("concat", literal("0"), number), literal(2))
    if unit == "year" and code.width == 2:
        century = call("case", call("lt", field, literal("70")), literal("20"), literal("19"))
        return call("concat", century, field)
    if unit == "year":
        return field
    if unit == "fraction":
        return call("coalesce", call("nullif", field, literal("")), literal("0"))
    zeros = call("substring", literal("00"), call("add", call("length", field), literal(1)))
    padded = call("concat", zeros, field)
    return call("case", call("eq", field, literal("")), literal(_ISO[unit][1]), padded)
