"""What an analyst can set for a query."""

import numbers
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import TypeAlias

from dp4sql.errors import QueryError
from dp4sql.sql.language import DEFAULT, DIALECTS, POSTGRES, Language

Number: TypeAlias = int | float | str | Decimal | Fraction | None
Switch: TypeAlias = bool | str | None

_MOST_DIGITS = 100
_HIGHEST_CONFIDENCE = 1 - Fraction(1, 10**9)
_SWITCHES = {
    **dict.fromkeys(("on", "true", "yes", "1"), True),
    **dict.fromkeys(("off", "false", "no", "0"), False),
}


@dataclass(frozen=True)
class Options:
    epsilon: Fraction | None = None
    within: Fraction | None = None
    """The widest margin wanted. It decides ε."""
    confidence: Fraction = Fraction(95, 100)
    clip: bool | None = None
    """Wherever it can be done, never, or else where a policy asks or a bound is missing."""
    nonnegative: bool = False
    reuse: bool = False
    remainder: bool = False
    """Whether the rows that are in no released group get one more bin."""
    language: Language = DEFAULT

    @property
    def miss(self) -> float:
        """How often an interval may miss the true value."""
        return float(1 - self.confidence)


def read_options(
    *,
    epsilon: Number = None,
    within: Number = None,
    confidence: Number = None,
    clip: Switch = None,
    nonnegative: Switch = None,
    reuse: Switch = None,
    remainder: Switch = None,
    dialect: str | None = None,
    time_zone: str = DEFAULT.time_zone,
) -> Options:
    """Takes values or their text. None leaves the default."""
    if isinstance(epsilon, list | tuple | dict):
        raise QueryError("epsilon must be a positive number", "Pass parameters as params=.")
    if epsilon is not None and within is not None:
        raise QueryError("both epsilon and within are set", "Give one: within chooses ε itself.")
    return Options(
        None if epsilon is None else read_epsilon(epsilon),
        None if within is None else _positive("within", within, example="10"),
        Options.confidence if confidence is None else _confidence(confidence),
        None if clip == "auto" else _switch("clip", clip),
        bool(_switch("nonnegative", nonnegative)),
        bool(_switch("reuse", reuse)),
        bool(_switch("remainder", remainder)),
        read_language(dialect, time_zone),
    )


def read_language(dialect: object, time_zone: str = DEFAULT.time_zone) -> Language:
    """Only PostgreSQL's dialect has a time zone other than UTC."""
    name = DEFAULT.dialect if dialect is None else str(dialect).lower()
    if name not in DIALECTS:
        raise QueryError(f"there is no dialect {name[:40]!r}", f"Use {' or '.join(DIALECTS)}.")
    return Language(name, time_zone) if name == POSTGRES else DEFAULT


def read_epsilon(given: object) -> Fraction:
    return _positive("epsilon", given, example="0.5")


def _positive(name: str, given: object, example: str) -> Fraction:
    found = _exactly(given)
    if not Fraction(1, 10**_MOST_DIGITS) <= found <= 10**_MOST_DIGITS:
        raise QueryError(
            f"{name} must be a positive number",
            f"Use one such as {example}, from 1e-{_MOST_DIGITS} to 1e{_MOST_DIGITS}.",
        )
    return found


def _confidence(given: object) -> Fraction:
    is_percent = isinstance(given, str) and given.endswith("%")
    found = _exactly(str(given)[:-1]) / 100 if is_percent else _exactly(given)
    if not Fraction(1, 100) <= found <= _HIGHEST_CONFIDENCE:
        raise QueryError(
            "confidence must lie between 0 and 1",
            "Use one such as 0.9 or 99%, from 0.01 to 0.999999999.",
        )
    return found


def _exactly(given: object) -> Fraction:
    """A float is read as its decimal text, so that ten times 0.1 is 1. Nonsense is read as 0."""
    if isinstance(given, Fraction):
        return given
    if not isinstance(given, numbers.Real | str | Decimal):
        return Fraction(0)
    try:
        digits = Decimal(str(given))
        fits = abs(digits.adjusted()) <= _MOST_DIGITS >= len(digits.as_tuple().digits)
        return Fraction(digits) if fits else Fraction(0)
    except (InvalidOperation, ValueError, OverflowError):
        return Fraction(0)


def _switch(name: str, given: object) -> bool | None:
    if given is None:
        return None
    if (found := _SWITCHES.get(str(given).lower())) is None:
        raise QueryError(f"{name} must be on or off", "Use on, off, true or false.")
    return found
