"""Formats of dates, in four languages. Each is spelt out in parts, so that groups can be listed."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from dp4sql.algebra.expressions import Expr, literal
from dp4sql.algebra.functions import call
from dp4sql.errors import QueryError
from dp4sql.sql.times.parts import part


class Code(NamedTuple):
    unit: str
    width: int = 0
    """A number's last digits, padded with zeros; or the spaces that a name is padded to."""
    names: tuple[str, ...] = ()


Format: TypeAlias = Sequence[Code | str]

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTH_NAME, DAY_NAME = Code("month", 0, MONTHS), Code("isodow", 0, _DAYS)
_MON, _DY = (c._replace(names=tuple(n[:3] for n in c.names)) for c in (MONTH_NAME, DAY_NAME))
_YEAR, _YY, _MONTH, _DAY = Code("year", 4), Code("year", 2), Code("month", 2), Code("day", 2)
_HOUR, _MINUTE, _SECOND = Code("hour", 2), Code("minute", 2), Code("second", 2)
_HOUR_12, _HALF = Code("hour of 12", 2), Code("half of day", 0, ("AM", "PM"))
_DOY, _FRACTION = Code("doy", 3), Code("fraction", 6)

_PERCENT: dict[str, Format] = {
    **{"%Y": [_YEAR], "%y": [_YY], "%m": [_MONTH], "%d": [_DAY], "%j": [_DOY], "%H": [_HOUR]},
    **{"%I": [_HOUR_12], "%S": [_SECOND], "%f": [_FRACTION], "%p": [_HALF], "%b": [_MON]},
    **{"%a": [_DY], "%w": [Code("dow")], "%T": [_HOUR, ":", _MINUTE, ":", _SECOND], "%%": ["%"]},
}
_C: dict[str, Format] = {
    **_PERCENT,
    **{"%M": [_MINUTE], "%B": [MONTH_NAME], "%A": [DAY_NAME], "%u": [Code("isodow")]},
    **{"%V": [Code("week", 2)], "%G": [Code("isoyear", 4)]},
    **{"%-d": [Code("day")], "%-m": [Code("month")], "%-H": [Code("hour")]},
}
_MYSQL: dict[str, Format] = {
    **_PERCENT,
    **{"%i": [_MINUTE], "%s": [_SECOND], "%h": [_HOUR_12], "%M": [MONTH_NAME], "%W": [DAY_NAME]},
    **{"%e": [Code("day")], "%c": [Code("month")], "%k": [Code("hour")]},
    **{"%v": [Code("week", 2)], "%x": [Code("isoyear", 4)]},
}
_JAVA: dict[str, Format] = {
    **{"yyyy": [_YEAR], "yy": [_YY], "MMMM": [MONTH_NAME], "MMM": [_MON], "MM": [_MONTH]},
    **{"M": [Code("month")], "dd": [_DAY], "d": [Code("day")], "EEEE": [DAY_NAME], "a": [_HALF]},
    **{"EEE": [_DY], "E": [_DY], "HH": [_HOUR], "H": [Code("hour")], "hh": [_HOUR_12]},
    **{"mm": [_MINUTE], "ss": [_SECOND], "Q": [Code("quarter")]},
}
_NUMBERS = {
    **{"YYYY": _YEAR, "YY": _YY, "MM": _MONTH, "DD": _DAY, "DDD": _DOY, "Q": Code("quarter")},
    **{"HH24": _HOUR, "HH12": _HOUR_12, "HH": _HOUR_12, "MI": _MINUTE, "SS": _SECOND},
    **{"MS": Code("thousandths", 3), "US": _FRACTION, "D": Code("day from Sunday")},
    **{"IYYY": Code("isoyear", 4), "IW": Code("week", 2), "ID": Code("isodow")},
    **{"WW": Code("week of year", 2), "W": Code("week of month")},
}
_NAMES = {
    **{"Month": MONTH_NAME._replace(width=9), "Day": DAY_NAME._replace(width=9)},
    **{"Mon": _MON, "Dy": _DY},
}
_CASES: tuple[Callable[[str], str], ...] = (str, str.upper, str.lower)
_POSTGRES = {
    case(name): code._replace(names=tuple(map(case, code.names)))
    for name, code in {**_NUMBERS, **_NAMES, "AM": _HALF, "PM": _HALF}.items()
    for case in _CASES
}
_LOOK_ALIKES = ("SSSS", "ssss", "IDDD", "iddd")
"""Codes that are not supported, and would pass for two that are."""
_POSTGRES_CODE = "|".join(sorted([*_POSTGRES, *_LOOK_ALIKES], key=len, reverse=True))
_POSTGRES_PIECE = re.compile(
    rf'(FM|fm)?({_POSTGRES_CODE})|"([^"\\]*)"|([^A-Za-z"\\]+)|([A-Za-z]+|.)'
)


def c_format(text: str) -> Format:
    """STRFTIME's."""
    return _looked_up(re.findall(r"(?s)%-?.?|[^%]+", text), "%.*", _C)


def date_format(text: str) -> Format:
    """MySQL's if it has a `%`, and otherwise Spark's."""
    if "%" in text:
        return _looked_up(re.findall(r"(?s)%.?|[^%]+", text), "%.*", _MYSQL)
    pieces = [found[0] for found in re.finditer(r"([A-Za-z'])\1*|[^A-Za-z']+", text)]
    return _looked_up(pieces, "[A-Za-z']+", _JAVA)


def _looked_up(pieces: list[str], code: str, codes: Mapping[str, Format]) -> Format:
    for piece in pieces:
        if re.fullmatch(code, piece, re.DOTALL) and piece not in codes:
            raise _unknown(piece, " ".join(codes))
    return [found for piece in pieces for found in codes.get(piece, [piece])]


def postgres_format(text: str) -> Format:
    """TO_CHAR's."""

    def pieces() -> Iterator[Code | str]:
        for bare, name, quoted, plain, other in _POSTGRES_PIECE.findall(text):
            if other or name in _LOOK_ALIKES or (bare and name.upper() in ("YY", "MS", "US")):
                codes = " ".join([*_NUMBERS, *_NAMES, "AM"])
                raise _unknown(other or bare + name, f"{codes}, and put words in double quotes")
            code = _POSTGRES.get(name)
            yield quoted + plain if code is None else code._replace(width=0) if bare else code

    return list(pieces())


def _unknown(code: str, known: str) -> QueryError:
    return QueryError(
        f"this format of a date is not supported, because of {code[:20]}",
        f"Use a constant with some of {known}.",
    )


def formatted(time: Expr, pieces: Format) -> Expr:
    if not any(isinstance(piece, Code) for piece in pieces):
        raise QueryError("this format of a date is not supported", "Give it a part of the date.")
    return call("concat", *(literal(p) if isinstance(p, str) else _shown(time, p) for p in pieces))


def _shown(time: Expr, code: Code) -> Expr:
    number = part(time, code.unit)
    if code.names:
        names = ",".join(name.ljust(code.width) for name in code.names)
        return call("split_part", literal(names), literal(","), number)
    if not code.width:
        return number
    zeros = literal("0" * (code.width - 1))
    return call("right", call("concat", zeros, number), literal(code.width))
