"""Writes names and values so that YAML reads back exactly them, and comments that stay comments."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

_PLAIN = re.compile(r"[A-Za-z_][A-Za-z0-9_./-]*")
_RESERVED = ("null", "true", "false", "yes", "no", "on", "off")


def scalar(value: object) -> str:
    match value:
        case bool():
            return str(value).lower()
        case Decimal():
            return f"{value:f}"
        case str() if '"' in value and value.isprintable():
            return "'" + value.replace("'", "''") + "'"
        case str() if not _PLAIN.fullmatch(value) or value.lower() in _RESERVED:
            return '"' + visible(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'
        case Mapping():
            return "{" + ", ".join(f"{scalar(k)}: {scalar(v)}" for k, v in value.items()) + "}"
        case list() | tuple():
            return f"[{joined(value)}]"
    return str(value)


def joined(values: Iterable[object]) -> str:
    return ", ".join(map(scalar, values))


def columns(names: tuple[str, ...]) -> str:
    return scalar(names[0] if len(names) == 1 else names)


def commented(line: str, *notes: str) -> str:
    text = visible("; ".join(filter(None, notes)))
    return f"{line}{'  ' if line.strip() else ''}# {text}" if text else line


def visible(text: str) -> str:
    """Python's escapes are also YAML's. No kind of line break is printable."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
