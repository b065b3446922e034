"""A field of JSON text. A cast to `json` raises on bad text, and before 16 nothing tests for it.

So regular expressions do: each string and each scalar becomes one mark, and then each innermost
array or object does, level by level. The text is JSON if one mark is left.
"""

from dp4sql.algebra.documents import MOST_DEPTH
from dp4sql.algebra.expressions import Call, Literal
from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.postgres.syntax import bind

_HEX = "[0-9a-fA-F]"
# The server raises on an escaped NUL, and on half a surrogate pair.
_CODE = (
    f"[1-9a-cA-CefEF]{_HEX}{{3}}|0[1-9a-fA-F]{_HEX}{{2}}|00[1-9a-fA-F]{_HEX}|000[1-9a-fA-F]"
    rf"|[dD][0-7]{_HEX}{{2}}|[dD][89abAB]{_HEX}{{2}}\\u[dD][c-fC-F]{_HEX}{{2}}"
)
_STRING = rf'"(?:[^"\\\u0001-\u001f]|\\["\\/bfnrt]|\\u(?:{_CODE}))*"'
_SCALAR = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|true|false|null"
_NESTED = r"\[(?:[SV](?:,[SV])*)?\]|\{(?:S:[SV](?:,S:[SV])*)?\}"
_CLOSED_STRINGS = f'^(?:{_STRING}|[^"SV])*$'
"""Tested first, since a search for strings that never end would start again at every quote."""
_MARKS = [(_STRING, "S"), (_SCALAR, "V"), (r"[ \t\n\r]+", ""), *[(_NESTED, "V")] * MOST_DEPTH]


def field(call: Call, text: str, *_: str) -> str:
    steps = [step.value for step in call.args[1:] if isinstance(step, Literal)]
    *inner, last = (f"{quoted(s)}::text" if isinstance(s, str) else str(s) for s in steps)
    document = f"CAST({bind(text, _if_valid)} AS json)"
    return f"({' -> '.join([document, *inner])} ->> {last})"


def _if_valid(text: str) -> str:
    marks = f"CASE WHEN {text} ~ {quoted(_CLOSED_STRINGS)} THEN {text} END"
    for pattern, mark in _MARKS:
        marks = f"REGEXP_REPLACE({marks}, {quoted(pattern)}, '{mark}', 'g')"
    return f"CASE WHEN {marks} = 'V' THEN {text} END"
