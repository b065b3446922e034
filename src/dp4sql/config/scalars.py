"""Reads a scalar's text as the type that is expected, exactly or not at all."""

import re
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction

from dp4sql import limits
from dp4sql.model.schema import Kind, Value

MAX_NUMBER_LENGTH = 100
MAX_EXPONENT = 999

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"[-+]?(?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE](?P<exponent>[-+]?[0-9]+))?")
_HEX_OR_OCTAL = re.compile(r"0x[0-9a-fA-F]+|0o[0-7]+")
_NOT_FINITE = re.compile(r"[-+]?\.?(?:inf|infinity|nan)", re.IGNORECASE)
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_TIMESTAMP = re.compile(
    rf"{_DATE.pattern}(?:[Tt ][0-9]{{2}}:[0-9]{{2}}(?::[0-9]{{2}}(?:\.(?P<fraction>[0-9]+))?)?"
    r"(?P<zone> ?(?:[Zz]|UTC|[-+][0-9:]+))?)?"
)
_BOOLEANS = {"true": True, "false": False}


class ScalarError(Exception):
    def __init__(self, complaint: str, remedy: str) -> None:
        super().__init__(complaint)
        self.complaint = complaint
        """Follows the text in a sentence: "is not a number"."""
        self.remedy = remedy


def value(written: str, kind: Kind, scale: int) -> Value:
    match kind:
        case Kind.INTEGER:
            return integer(written)
        case Kind.DECIMAL:
            return _decimal(written, scale)
        case Kind.FLOAT:
            return _float(written)
        case Kind.TEXT:
            return text(written)
        case Kind.BOOLEAN:
            return boolean(written)
        case Kind.DATE:
            return _date(written)
        case Kind.TIMESTAMP:
            return _timestamp(written)


def number(written: str) -> Fraction:
    if len(written) > MAX_NUMBER_LENGTH:
        raise ScalarError("is too long for a number", f"Use at most {MAX_NUMBER_LENGTH} digits.")
    if _NOT_FINITE.fullmatch(written):
        raise ScalarError("is not finite", "Write a finite number.")
    if _HEX_OR_OCTAL.fullmatch(written):
        return Fraction(int(written, 0))
    if not (match := _NUMBER.fullmatch(written)):
        raise ScalarError("is not a number", "Write digits with an optional point, as in 1250.5.")
    if abs(int(match["exponent"] or 0)) > MAX_EXPONENT:
        raise ScalarError("has too large an exponent", f"Keep it within ±{MAX_EXPONENT}.")
    return Fraction(written)


def positive_number(written: str) -> Fraction:
    if (result := number(written)) <= 0:
        raise ScalarError("is not positive", "Write a number above 0.")
    return result


def integer(written: str) -> int:
    exact = number(written)
    if exact.denominator != 1:
        raise ScalarError("is not a whole number", "Write a number without a fraction.")
    if not -(2**63) <= exact < 2**63:
        raise ScalarError("does not fit in 64 bits", "Write a number between -2^63 and 2^63 - 1.")
    return int(exact)


def positive_integer(written: str) -> int:
    if (result := integer(written)) <= 0:
        raise ScalarError("is not positive", "Write a whole number of at least 1.")
    return result


def boolean(written: str) -> bool:
    if written.lower() not in _BOOLEANS:
        raise ScalarError("is not a boolean", "Write `true` or `false`.")
    return _BOOLEANS[written.lower()]


def text(written: str) -> str:
    if re.search("[\0\ud800-\udfff]", written):
        raise ScalarError("holds a NUL or half of a surrogate pair", "Write the character itself.")
    return written


def _decimal(written: str, scale: int) -> Decimal:
    units = number(written) * 10**scale
    if units.denominator != 1:
        raise ScalarError(
            f"is finer than the column's scale of {scale}", "Round it, or raise `scale`."
        )
    if abs(units) >= 10**limits.MAX_DECIMAL_DIGITS:
        raise ScalarError(
            f"has more than {limits.MAX_DECIMAL_DIGITS} digits at scale {scale}",
            "Write a smaller number, lower `scale`, or declare the column `float`.",
        )
    return Decimal(f"{units}e-{scale}")


def _float(written: str) -> float:
    try:
        return float(number(written)) + 0.0  # Adding zero turns -0.0 into 0.0.
    except OverflowError:
        raise ScalarError("is too large for a float", "Keep it within ±1.7e308.") from None


def _date(written: str) -> date:
    if not _DATE.fullmatch(written):
        raise ScalarError("is not a date", "Write it as YYYY-MM-DD.")
    return _timestamp(written).date()


def _timestamp(written: str) -> datetime:
    if not (match := _TIMESTAMP.fullmatch(written)):
        raise ScalarError("is not a timestamp", "Write it as YYYY-MM-DD HH:MM:SS.")
    if match["zone"]:
        raise ScalarError("has a time zone", "Timestamps have none here: leave it out.")
    if len((match["fraction"] or "").rstrip("0")) > 6:
        raise ScalarError("is finer than a microsecond", "Keep six digits after the point.")
    try:
        return datetime.fromisoformat(written)
    except ValueError:
        raise ScalarError("is not on the calendar", "Check it: year, month, then day.") from None
