"""Text functions, where Spark's differ at the edges or raise there."""

from collections.abc import Callable

from dp4sql.algebra.automata import automaton
from dp4sql.algebra.documents import json_path
from dp4sql.algebra.evaluate import like_pieces
from dp4sql.algebra.expressions import Call, Literal
from dp4sql.engines.spark.values import let, string
from dp4sql.errors import QueryError

_INT32 = 2**31 - 1
_MOST_WILDCARDS = 1_000
"""Java recurses at each one, so with many more its stack would run out on some rows."""
_SPACES = " \u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_SIDES = {"trim": "BOTH", "ltrim": "LEADING", "rtrim": "TRAILING"}
_START, _GAP, _END = r"(?s)\A(?>", ")(?>.*?", r"\z)"
_PUNCTUATION, _ESCAPED = string(r"[\p{Punct}&&[^%_]]"), string(r"\\$0")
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
    """Spark's own LIKE tries every way to share the text among the `%`s, which can take years.

    The regular expression takes each piece between two of them as early as it fits, and for good.
    """
    pattern, escape = call.args[1], call.args[2:]
    if not isinstance(pattern, Literal):
        return f"({args[0]} RLIKE {let(_computed_regex, args[1])})"
    marks = [mark.value for mark in escape if isinstance(mark, Literal)]
    if None in (pattern.value, *marks):
        return "CAST(NULL AS BOOLEAN)"
    written = str(pattern.value)
    if sum(map(written.count, "%_")) > _MOST_WILDCARDS:
        raise QueryError(
            f"on Spark a LIKE pattern can have at most {_MOST_WILDCARDS:,} wildcards",
            "Use a shorter pattern.",
        )
    # Spark would write the text out three times for 'a%b'.
    if not escape and "\\" not in written and "%" not in written.rstrip("%")[1:]:
        return f"({args[0]} LIKE {args[1]})"  # Spark can push a prefix into the scan.
    regex = _START + _GAP.join(like_pieces(written, *map(str, marks))) + _END
    return f"({args[0]} RLIKE {string(regex)})"


def _computed_regex(pattern: str) -> str:
    wildcards = f"LENGTH({pattern}) - LENGTH(TRANSLATE({pattern}, '%_', ''))"
    escaped = f"REGEXP_REPLACE({pattern}, {_PUNCTUATION}, {_ESCAPED})"
    pieces = f"REPLACE(REPLACE({escaped}, '_', '.'), '%', {string(_GAP)})"
    regex = f"{string(_START)} || {pieces} || {string(_END)}"
    return f"IF({wildcards} <= {_MOST_WILDCARDS}, {regex}, NULL)"


def _regex(call: Call, args: list[str]) -> str:
    """Java's matcher backtracks, and its stack runs out on a long text. So Spark runs our table."""
    pattern = call.args[1]
    assert isinstance(pattern, Literal)
    bounds, moves, accepting, _ = automaton(str(pattern.value))
    width = len(bounds) + 1
    table = ", ".join(str(state * width) for row in moves for state in row)
    ends = ", ".join(str(state * width) for state in [-1, *sorted(accepting)])
    step = f"(state, letter) -> ARRAY({table})[state + {_class_of('ASCII(letter)', bounds)}]"
    letters = f"REGEXP_EXTRACT_ALL({args[0]}, '(?s).', 0)"
    return f"ARRAY_CONTAINS(ARRAY({ends}), AGGREGATE({letters}, 0, {step}))"


def _class_of(code: str, bounds: list[int], first: int = 0) -> str:
    """A binary search."""
    if not bounds:
        return str(first)
    half = len(bounds) // 2
    below = _class_of(code, bounds[:half], first)
    above = _class_of(code, bounds[half + 1 :], first + half + 1)
    return f"IF({code} < {bounds[half]}, {below}, {above})"


def _json_field(call: Call, args: list[str]) -> str:
    path = string(json_path(call, key='["{}"]'))
    return f"TRY_VARIANT_GET(TRY_PARSE_JSON({args[0]}), {path}, 'STRING')"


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
    "regex": _regex,
    "json_field": _json_field,
    "substring": _substring,
    "left": _end,
    "right": _end,
    "split_part": _split_part,
}
