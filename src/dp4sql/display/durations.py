"""A length of time as text."""

from datetime import timedelta
from decimal import Decimal


def iso(length: timedelta) -> str:
    """ISO 8601, in seconds."""
    seconds = Decimal(abs(length) // timedelta.resolution).scaleb(-6).normalize()
    return f"{'-' * (length < timedelta())}PT{seconds:f}S"


def from_iso(text: str) -> timedelta:
    """Reads what `iso` writes."""
    return timedelta(microseconds=int(Decimal(text.replace("PT", "").removesuffix("S")).scaleb(6)))


def in_words(length: timedelta) -> str:
    """As PostgreSQL writes the difference of two timestamps."""
    sign, size = "-" * (length < timedelta()), abs(length)
    days = f"{sign}{size.days} day{'s' * (length.days != 1)}" if size.days else ""
    minutes, seconds = divmod(size.seconds, 60)
    fraction = f".{size.microseconds:06}".rstrip("0").rstrip(".")
    clock = f"{sign}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}{fraction}"
    return days if days and not (size.seconds or size.microseconds) else f"{days} {clock}".strip()
