"""Text functions, where Spark's differ at the edges or raise there."""

import re
from collections.abc import Callable

from dp4sql.algebra.expressions import Call, Literal
from dp4sql.engines.spark.values import let, string
from dp4sql.errors import QueryError

_INT32 = 2**31 - 1
_MOST_WILDCARDS = 1_000
"""Java recurses at each one, so with many more its stack would run out on some rows."""
_SPACES = " \u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_SIDES = {"trim": "BOTH", "ltrim": "LEADING", "rtrim": "TRAILING"}
_BACKSLASH = "\\"
_TEMPLATES = {
    # Spark would turn these letters into two, or choose by their place in a word.
    "lower": f"LOWER(TRANSLATE({{}}, {string('İΣ')}, {string('iσ')}))",
    "upper": f"UPPER(REPLACE({{}}, {string('ß')}, {string('ẞ')}))",
    "length": "LENGTH({})",
    "strpos": "INSTR({}, {})",
    "replace": "REPLACE({}, {}, {})",
    "starts_with": "STARTSWITH({}, {})",
    "ends_with": "ENDSWITH({}, {})",
}


def _like(call: Call, args: list[str]) -> str:
    """Spark's escape is the backslash, and it raises unless one precedes a special character."""
    pattern, escape = call.args[1], call.args[2:]
    if isinstance(pattern, Literal) and sum(map(str(pattern.value).count, "%_")) > _MOST_WILDCARDS:
        raise QueryError(
            f"on Spark a LIKE pattern can have at most {_MOST_WILDCARDS:,} wildcards",
            "Use a shorter pattern.",
        )
    if not escape:
        given = args[1] if isinstance(pattern, Literal) else let(_unless_too_wild, args[1])
        return f"({args[0]} LIKE REPLACE({given}, {string(_BACKSLASH)}, {string(_BACKSLASH * 2)}))"
    assert isinstance(pattern, Literal) and isinstance(escape[0], Literal)
    if pattern.value is None or escape[0].value is None:
        return "CAST(NULL AS BOOLEAN)"
    pieces, characters = [], iter(str(pattern.value))
    for character in characters:
        if character == escape[0].value:
            pieces.append(re.sub(r"[%_\\]", r"\\\g<0>", next(characters, "")))
        else:
            pieces.append(character.replace(_BACKSLASH, _BACKSLASH * 2))
    return f"({args[0]} LIKE {string(''.join(pieces))})"


def _unless_too_wild(pattern: str) -> str:
    wildcards = f"LENGTH({pattern}) - LENGTH(TRANSLATE({pattern}, '%_', ''))"
    return f"IF({wildcards} <= {_MOST_WILDCARDS}, {pattern}, NULL)"


def _between(text: str, begin: str, end: str) -> str:
    """Places count from 0, and may lie outside the text."""

    def body(low: str, high: str) -> str:
        return f"SUBSTRING({text}, CAST({low} + 1 AS INT), CAST({high} - {low} AS INT))"

    return let(body, *(f"LEAST(GREATEST({place}, 0), LENGTH({text}))" for place in (begin, end)))


def _strict(body: Callable[..., str], args: list[str]) -> str:
    def unless_null(*names: str) -> str:
        return f"IF({' OR '.join(f'{name} IS NULL' for name in names)}, NULL, {body(*names)})"

    return let(unless_null, *args)


def _counts(call: Call) -> list[str] | None:
    """The arguments after the text, if they are positive constants: Spark agrees on those."""
    values = [arg.value if isinstance(arg, Literal) else None for arg in call.args[1:]]
    is_plain = all(isinstance(value, int) and 0 < value <= _INT32 for value in values)
    return list(map(str, values)) if is_plain else None


def _substring(call: Call, args: list[str]) -> str:
    if counts := _counts(call):
        return f"SUBSTRING({args[0]}, {', '.join(counts)})"

    def body(text: str, start: str, length: str | None = None) -> str:
        begin = f"TRY_ADD({start}, IF({start} >= 0, -1, LENGTH({text})))"
        ends = f"{begin}, {f'TRY_ADD({begin}, {length})' if length else f'LENGTH({text})'}"
        return _between(text, f"LEAST({ends})", f"GREATEST({ends})")

    return _strict(body, args)


def _end(call: Call, args: list[str]) -> str:
    if counts := _counts(call):
        return f"{call.op.upper()}({args[0]}, {counts[0]})"

    def body(text: str, n: str) -> str:
        size = f"LENGTH({text})"
        if call.op == "left":
            return _between(text, "0", f"TRY_ADD({n}, IF({n} < 0, {size}, 0))")
        return _between(text, f"TRY_SUBTRACT(IF({n} < 0, 0, {size}), {n})", size)

    return _strict(body, args)


def _trim(call: Call, args: list[str]) -> str:
    return f"TRIM({_SIDES[call.op]} {args[1] if args[1:] else string(_SPACES)} FROM {args[0]})"


def _split_part(call: Call, args: list[str]) -> str:
    def body(text: str, separator: str, n: str) -> str:
        is_near = f"{n} <> 0 AND {n} BETWEEN -LENGTH({text}) - 1 AND LENGTH({text}) + 1"
        place = f"CAST(IF({is_near}, {n}, NULL) AS INT)"
        part = f"SPLIT_PART({text}, {separator}, {place})"
        return f"COALESCE(IF({separator} = '', SUBSTRING({text}, {place}, 1), {part}), '')"

    return _strict(body, args)


OPERATORS: dict[str, Callable[[Call, list[str]], str]] = {
    **dict.fromkeys(_TEMPLATES, lambda call, args: _TEMPLATES[call.op].format(*args)),
    **dict.fromkeys(_SIDES, _trim),
    "like": _like,
    "substring": _substring,
    "left": _end,
    "right": _end,
    "split_part": _split_part,
}
