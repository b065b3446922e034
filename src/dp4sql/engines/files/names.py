"""Matches declared names to those of files, sheets and headers."""

import re
import unicodedata
from collections.abc import Sequence


def plain(name: str) -> str:
    """An identifier that needs no quotes and matches `name`. Empty if there is none."""
    if name.isascii() and name.isidentifier():
        return name
    words = "_".join(_words(name))
    return f"_{words}" if words[:1].isdigit() else words


def matches(name: str, stored: Sequence[str]) -> list[int]:
    """The places of `name`: whatever its case or, failing that, its spaces, accents and marks."""
    same = [at for at, other in enumerate(stored) if other.strip().casefold() == name.casefold()]
    letters = "".join(_words(name))
    if same or not letters:
        return same
    return [at for at, other in enumerate(stored) if "".join(_words(other)) == letters]


def _words(name: str) -> list[str]:
    if not name.isascii():
        name = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFC", name).casefold())
