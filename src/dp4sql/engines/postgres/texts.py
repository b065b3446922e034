"""Text functions whose meaning in PostgreSQL is not the dialect's."""

from contextlib import closing
from functools import cache

from dp4sql.algebra.expressions import Call, Literal
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.postgres.syntax import let
from dp4sql.errors import QueryError

_LONGEST = 2**30
"""No text is longer, so a position can be cut to this."""
_MOST_WILDCARDS = 5_000
_LONGEST_PATTERN = 2 * _MOST_WILDCARDS + 1
_SPACES = "".join(map(chr, [0x20, 0xA0, 0x1680, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000]))


def like(call: Call, text: str, pattern: str, escape: str = "''") -> str:
    given = call.args[1]
    most = str(given.value).count("%") if isinstance(given, Literal) else given.type.limit // 2
    if most > _MOST_WILDCARDS:
        # The server recurses at each one that matches, so its stack would run out on some rows.
        raise QueryError(
            f"on PostgreSQL a LIKE pattern can have at most {_MOST_WILDCARDS:,} wildcards",
            "Use a shorter pattern.",
        )
    if not isinstance(given, Literal):
        # A stored text can be longer than its type says.
        pattern = let(
            pattern, lambda p: f"CASE WHEN LENGTH({p}) <= {_LONGEST_PATTERN} THEN {p} END"
        )
    return f"({text} LIKE {pattern} ESCAPE {escape})"


def regex(call: Call, text: str, pattern: str) -> str:
    """The planner folds the CASE, so if the server rejects the pattern it does so on any data."""
    return f"({text} ~ CASE WHEN ('' ~ {pattern}) IS NOT NULL THEN {pattern} END)"


def change_case(call: Call, text: str) -> str:
    """The collation "C" maps only ASCII, and which others exist depends on the server."""
    before, after = _case_table(call.op)
    return (
        f"CASE WHEN OCTET_LENGTH({text}) = LENGTH({text}) THEN {call.op.upper()}({text}) "
        f"ELSE TRANSLATE({text}, {before}, {after}) END"
    )


def trim(call: Call, text: str, characters: str = quoted(_SPACES)) -> str:
    return f"{'BTRIM' if call.op == 'trim' else call.op.upper()}({text}, {characters})"


def end(call: Call, text: str, count: str) -> str:
    return f"{call.op.upper()}({text}, {_position(count)})"


def ends_with(call: Call, text: str, suffix: str) -> str:
    return f"(RIGHT({text}, LENGTH({suffix})) = {suffix})"


def substring(call: Call, text: str, start: str, length: str | None = None) -> str:
    numbers = [arg.value if isinstance(arg, Literal) else None for arg in call.args[1:]]
    if all(isinstance(n, int) and 0 < n < _LONGEST for n in numbers):
        return f"SUBSTR({text}, {', '.join(map(str, numbers))})"
    start = f"CAST({start} AS bigint)"
    begin = f"CASE WHEN {start} >= 0 THEN {start} - 1 ELSE LENGTH({text}) + {start} END"
    if length is None:
        return f"SUBSTR({text}, {_position(begin, 0)} + 1)"
    first, last = (f"({begin} + {pick}({length}, 0))" for pick in ("LEAST", "GREATEST"))
    part = f"SUBSTR(LEFT({text}, {_position(last, 0)}), {_position(first, 0)} + 1)"
    return f"CASE WHEN {length} IS NOT NULL THEN {part} END"


def split_part(call: Call, text: str, separator: str, place: str) -> str:
    n = _position(place)
    character = f"SUBSTR({text}, CASE WHEN {n} > 0 THEN {n} ELSE LENGTH({text}) + {n} + 1 END, 1)"
    return (
        f"CASE WHEN {place} = 0 THEN LEFT({text} || {separator}, 0) "
        f"WHEN {separator} = '' THEN {character} "
        f"ELSE SPLIT_PART({text}, {separator}, NULLIF({n}, 0)) END"
    )


def _position(n: str, least: int = -_LONGEST) -> str:
    cut = f"CASE WHEN {n} < {least} THEN {least} WHEN {n} > {_LONGEST} THEN {_LONGEST} ELSE {n} END"
    return f"CAST({cut} AS integer)"


@cache
def _case_table(op: str) -> tuple[str, str]:
    """The characters that DuckDB changes, and what it makes of them."""
    codes = "FROM RANGE(1, 55296) UNION ALL FROM RANGE(57344, 131072)"
    characters = f"SELECT CHR(CAST(n AS INTEGER)) AS c FROM ({codes}) AS t(n)"
    with closing(Session(threads=1)) as session:
        pairs = session.fetch(
            f"SELECT c, {op}(c) FROM ({characters}) WHERE c <> {op}(c) ORDER BY c"
        )
    before, after = (quoted("".join(map(str, side))) for side in zip(*pairs, strict=True))
    return before, after
