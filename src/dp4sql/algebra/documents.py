"""A field of JSON text, as text."""

import json
import re
from typing import Any

from dp4sql.algebra.expressions import Call, Literal

MOST_DEPTH = 20
"""PostgreSQL takes a deeper document for invalid."""
_ESCAPES = re.compile(r"(?i)\\(?:ud[89ab]..\\ud[c-f]..|(u0000|ud[89a-f])|.)")
"""It captures a NUL, and half a surrogate pair."""


def field(text: str, *path: str | int) -> str | None:
    """NULL if the text is not JSON, or lacks the field, or has `null` there."""
    found = _found(text, path)
    if found is None or isinstance(found, str):
        return found
    return json.dumps(found, separators=(",", ":"), ensure_ascii=False)


def is_plain(text: str, *path: Any) -> bool:
    """Engines differ in what they forgive, and in how they write anything but a plain value."""
    if "{" not in text and "[" not in text:
        return True
    is_shallow = text.count("{") + text.count("[") <= MOST_DEPTH
    if not is_shallow or any(_ESCAPES.findall(text)) or _found(text, ()) is None:
        return False
    found = _found(text, path)
    return isinstance(found, str | bool | None) or (type(found) is int and 0 < abs(found) < 2**63)


def _found(text: str, path: tuple[str | int, ...]) -> Any:
    try:
        found = json.loads(text, object_pairs_hook=_object, parse_constant=int)
    except (ValueError, RecursionError):
        return None
    for step in path:
        if isinstance(step, str):
            found = found.get(step) if isinstance(found, dict) else None
        else:
            found = found[step] if isinstance(found, list) and step < len(found) else None
    return found


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return found


def json_path(call: Call, key: str) -> str:
    """`key` is how the engine writes one. No key holds a quote."""
    steps = (step.value for step in call.args[1:] if isinstance(step, Literal))
    return "$" + "".join((key if isinstance(s, str) else "[{}]").format(s) for s in steps)
