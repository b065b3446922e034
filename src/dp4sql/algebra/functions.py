"""Checks and types each operator, and marks where it needs a guard. `call` builds them all."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from dp4sql import limits
from dp4sql.algebra import documents, patterns
from dp4sql.algebra.automata import automaton
from dp4sql.algebra.casts import cast, coerce, fold, narrowed_to, unify
from dp4sql.algebra.expressions import (
    Aggregate,
    Call,
    Expr,
    Literal,
    conjoin,
    is_null_literal,
    literal,
    operands,
)
from dp4sql.algebra.types import (
    ANY_FLOAT,
    BIGINT,
    BOOLEAN,
    DATE,
    FLOAT,
    INT64,
    MOST_SUMMED,
    STORED_TEXT,
    SUMMABLE,
    TEXT,
    TIMESTAMP,
    WIDEST,
    Type,
)
from dp4sql.algebra.work import check_work
from dp4sql.errors import QueryError
from dp4sql.model.schema import Kind

_INT32 = Type(Kind.INTEGER, limit=2**31)
_PROPAGATE_INFINITY = ("add", "sub", "mul")
_TEXT_FUNCTIONS: dict[str, tuple[str, Type | None]] = {
    # Arguments (t for text, i for integer), and the result unless it is part of the first.
    "like": ("ttt", BOOLEAN),
    "starts_with": ("tt", BOOLEAN),
    "ends_with": ("tt", BOOLEAN),
    "length": ("t", _INT32),
    "strpos": ("tt", _INT32),
    "lower": ("t", None),
    "upper": ("t", None),
    "substring": ("tii", None),
    "left": ("ti", None),
    "right": ("ti", None),
    "trim": ("tt", None),
    "ltrim": ("tt", None),
    "rtrim": ("tt", None),
    "split_part": ("tti", None),
}


def call(op: str, *args: Expr) -> Expr:
    built = _BUILDERS[op](op, *args)
    if not isinstance(built, Call):
        return built
    if built.weight > limits.MAX_EXPANSION or built.depth > limits.MAX_EXPRESSION_DEPTH:
        raise QueryError(
            "this expression is too large once its aliases and overflow checks are written out",
            f"The limits are {limits.MAX_EXPANSION:,} operators, "
            f"{limits.MAX_EXPRESSION_DEPTH} deep. Simplify it.",
        )
    if built.type.kind is Kind.TEXT and built.type.limit > limits.MAX_TEXT_GROWTH * STORED_TEXT:
        raise QueryError(
            f"this could make a text over {limits.MAX_TEXT_GROWTH:,} times longer",
            "Use fewer nested REPLACEs and concatenations.",
        )
    check_work(built.work)
    return fold(built)


def boolean(expr: Expr) -> Expr:
    if expr.type.is_number and not is_null_literal(expr):
        return call("ne", expr, literal(0))
    return _expect(expr, BOOLEAN, "a condition")


def aggregate(op: str, arg: Expr | None, distinct: bool = False) -> tuple[Aggregate, Type]:
    """The aggregate and the type of its result. A sum never overflows: see `SUMMABLE`."""
    if arg is None or op == "count":
        return Aggregate(op, arg, distinct), BOOLEAN if op == "exists" else BIGINT
    if op not in ("sum", "avg"):
        return Aggregate(op, arg), arg.type
    arg = _number(cast(arg, BIGINT) if arg.type == BOOLEAN else arg, op.upper())
    if arg.type.is_exact:
        arg = cast(arg, replace(arg.type, limit=SUMMABLE))
    if op == "sum" and arg.type.is_exact:
        result = replace(arg.type, limit=max(2 * INT64, arg.type.limit * MOST_SUMMED))
    else:
        result = FLOAT
    return Aggregate(op, arg, distinct), result


def _expect(expr: Expr, kind: Type, user: str) -> Expr:
    is_untyped = isinstance(expr, Literal) and (expr.value is None or isinstance(expr.value, str))
    if expr.type.kind is not kind.kind and not is_untyped:
        raise QueryError(
            f"{user} needs {kind.kind}, but this is {expr.type.kind}", f"CAST it to {kind.kind}."
        )
    return coerce(expr, kind)


def _number(expr: Expr, user: str) -> Expr:
    if not expr.type.is_number:
        raise QueryError(f"{user} needs a number, not {expr.type.kind}", "CAST it to a number.")
    return expr


def _time(expr: Expr) -> Expr:
    return expr if expr.type.is_time else _expect(expr, TIMESTAMP, "a date function")


def _logic(op: str, *args: Expr) -> Expr:
    parts = [boolean(arg) for arg in args]
    if op == "and":
        return conjoin(parts)
    if op == "not":
        return Call(op, (parts[0],), BOOLEAN)
    options = tuple(dict.fromkeys(option for part in parts for option in operands("or", part)))
    return Call(op, options, BOOLEAN) if len(options) > 1 else options[0]


def _comparison(op: str, first: Expr, *others: Expr) -> Expr:
    rest = [narrowed_to(other, first.type) for other in others]
    if len(rest) == 1:
        first = narrowed_to(first, rest[0].type)
    return Call(op, unify([first, *rest])[0], BOOLEAN)


def _choice(op: str, *args: Expr) -> Expr:
    unified, result = unify(args)
    return Call(op, unified, result) if len(unified) > 1 else unified[0]


def _case(op: str, *args: Expr) -> Expr:
    results, result = unify([*args[1::2], args[-1]])
    pairs = zip(map(boolean, args[:-1:2]), results, strict=False)
    return Call(op, (*(part for pair in pairs for part in pair), results[-1]), result)


def _sized(op: str, args: tuple[Expr, ...], like: Type, size: int) -> Expr:
    """An arithmetic call whose exact result is at most `size`, guarded if that is too much."""
    if like.kind is Kind.FLOAT:
        if 4 * size < ANY_FLOAT:
            return Call(op, args, Type(Kind.FLOAT, limit=size + size // 2**40 + 1))
        if op in _PROPAGATE_INFINITY:
            args = tuple(map(_unguarded, args))
        return Call(op, args, FLOAT, guarded=True)
    is_machine = like.kind is Kind.INTEGER and all(arg.type.limit <= INT64 for arg in args)
    most = INT64 if is_machine else WIDEST
    if size >= most:
        return Call(op, args, replace(like, limit=most), guarded=True)
    return Call(op, args, like.holding(size))


def _unguarded(expr: Expr) -> Expr:
    """An infinity survives + - and *, so only the last of a chain needs to look for one."""
    is_chained = isinstance(expr, Call) and expr.op in _PROPAGATE_INFINITY
    return replace(expr, guarded=False) if isinstance(expr, Call) and is_chained else expr


def _add(op: str, a: Expr, b: Expr) -> Expr:
    if op == "add" and b.type == DATE:
        a, b = b, a
    if a.type == DATE and b.type.kind is Kind.INTEGER:
        return Call("add_days", (a, b if op == "add" else call("neg", b)), DATE, guarded=True)
    if op == "sub" and a.type == DATE and b.type.kind in (Kind.DATE, Kind.TEXT):
        return call("date_diff", coerce(b, DATE), a, literal("day"))
    if a.type.is_time or b.type.is_time:
        raise QueryError(
            f"cannot {'add' if op == 'add' else 'subtract'} {a.type.kind} and {b.type.kind}",
            "Add an INTERVAL, or use DATE_DIFF('day', start, end).",
        )
    args, like = unify([a, b])
    return _sized(op, args, like, sum(_number(x, "arithmetic").type.limit for x in args))


def _multiply(op: str, a: Expr, b: Expr) -> Expr:
    kinds = {_number(x, "arithmetic").type.kind for x in (a, b)}
    scale = a.type.scale + b.type.scale
    if Kind.FLOAT in kinds or scale > limits.MAX_SCALE:
        like, args = FLOAT, (coerce(a, FLOAT), coerce(b, FLOAT))
    else:
        like = Type(Kind.DECIMAL if Kind.DECIMAL in kinds else Kind.INTEGER, scale)
        args = (a, b)
    return _sized(op, args, like, args[0].type.limit * args[1].type.limit)


def _divide(op: str, a: Expr, b: Expr) -> Expr:
    """`/` gives a float. So does `//`, unless both sides are integers."""
    kinds = {_number(x, "arithmetic").type.kind for x in (a, b)}
    if op == "intdiv" and kinds == {Kind.INTEGER}:
        if isinstance(b, Literal) and b.value != -1:
            return Call(op, (a, b), a.type)
        return _sized(op, (a, b), a.type, a.type.limit)
    args = (coerce(a, FLOAT), coerce(b, FLOAT))
    size = args[0].type.limit * 10**b.type.scale if b.type.is_exact else ANY_FLOAT
    return _sized("div", args, FLOAT, size)


def _remainder(op: str, a: Expr, b: Expr) -> Expr:
    args, like = unify([_number(a, "%"), _number(b, "%")])
    return Call(op, args, replace(like, limit=min(arg.type.limit for arg in args)))


def _signed(op: str, x: Expr) -> Expr:
    if op == "sign":
        return Call(op, (_number(x, "SIGN"),), Type(Kind.INTEGER, limit=1))
    if _number(x, "arithmetic").type.kind is Kind.INTEGER and x.type.limit == INT64:
        return _sized(op, (x,), x.type, INT64)
    return Call(op, (x,), x.type)


def _round(op: str, x: Expr, places: Expr) -> Expr:
    digits = places.value if isinstance(places, Literal) else None
    if type(digits) is not int or abs(digits) > 18:
        raise QueryError("ROUND needs a constant number of digits", "Use one from -18 to 18.")
    of = _number(x, "ROUND").type
    if of.is_exact and digits >= of.scale:
        return x
    if not of.is_exact:
        return _sized(op, (x, places), FLOAT, 2 * of.limit + 1)
    scale = max(digits, 0)
    size = of.limit_at(scale) + 10 ** max(-digits, 0)
    if size >= WIDEST:
        return _round(op, coerce(x, FLOAT), places)
    return _sized(op, (x, places), Type(of.kind, scale), size)


def _to_whole(op: str, x: Expr) -> Expr:
    if _number(x, op.upper()).type.kind is Kind.DECIMAL:
        return Call(op, (x,), Type(Kind.DECIMAL, 0, x.type.limit_at(0))) if x.type.scale else x
    x = coerce(x, FLOAT)
    return Call(op, (x,), x.type)


def _transcendental(op: str, *args: Expr) -> Expr:
    return Call(op, tuple(coerce(_number(x, op.upper()), FLOAT) for x in args), FLOAT, guarded=True)


def _text_function(op: str, *args: Expr) -> Expr:
    kinds, result = _TEXT_FUNCTIONS[op]
    typed = tuple(
        _expect(arg, TEXT, op.upper())
        if kind == "t"
        else cast(_expect(arg, BIGINT, op.upper()), _INT32)
        for kind, arg in zip(kinds, args, strict=False)
    )
    return Call(op, typed, result or typed[0].type)


def _concat(op: str, *args: Expr) -> Expr:
    parts = tuple(cast(arg, TEXT) for arg in args)
    return Call(op, parts, Type(Kind.TEXT, limit=sum(part.type.limit for part in parts)))


def _replace(op: str, *args: Expr) -> Expr:
    text, old, new = (_expect(arg, TEXT, "REPLACE") for arg in args)
    shortest = max(1, old.type.limit) if isinstance(old, Literal) else 1
    growth = max(1, -(-new.type.limit // shortest))
    return Call(op, (text, old, new), Type(Kind.TEXT, limit=text.type.limit * growth))


def _regex(op: str, text: Expr, pattern: Expr) -> Expr:
    """Whether the text has a match anywhere. No engine gets a pattern as the analyst wrote it."""
    if not (isinstance(pattern, Literal) and isinstance(pattern.value, str)):
        raise QueryError("a regular expression must be a constant text", "Write it out.")
    automaton(written := patterns.spelt(patterns.read(pattern.value)))
    return Call(op, (_expect(text, TEXT, "a regular expression"), literal(written)), BOOLEAN)


def _json_field(op: str, text: Expr, *path: Expr) -> Expr:
    for step in (part.value if isinstance(part, Literal) else None for part in path):
        is_key = isinstance(step, str) and step.isprintable() and step and not {*step} & {*'"\\*?'}
        if not is_key and not (type(step) is int and 0 <= step < 2**31):
            raise QueryError(
                "a field of JSON needs a constant key, or a position from 0",
                'A key cannot be empty, nor hold ", \\, * or ?.',
            )
    if len(path) > documents.MOST_DEPTH:
        raise QueryError(
            "this JSON path is too long", f"The limit is {documents.MOST_DEPTH} steps."
        )
    document = _expect(text, TEXT, "a field of JSON")
    # An engine may write 1e20 out in full.
    result = Type(Kind.TEXT, limit=6 * document.type.limit)
    return Call(op, (document, *path), result, guarded=True)


def _date_function(op: str, *args: Expr) -> Expr:
    *times, unit = args
    if op == "add_interval":
        amount = _expect(times[1], BIGINT, "INTERVAL")
        return Call(op, (_time(times[0]), amount, unit), TIMESTAMP, guarded=True)
    is_fine = unit == literal("microsecond")
    sizes = {"date_part": 10**4, "date_diff": 10**18 if is_fine else 10**12}
    result = Type(Kind.INTEGER, limit=sizes[op]) if op in sizes else TIMESTAMP
    return Call(op, (*map(_time, times), unit), result)


def _zone_function(op: str, moment: Expr, zone: Expr) -> Expr:
    return Call(op, (cast(_time(moment), TIMESTAMP), zone), TIMESTAMP, guarded=True)


def _is_null(op: str, x: Expr) -> Expr:
    return Call(op, (x,), BOOLEAN)


_FAMILIES: dict[Callable[..., Expr], Iterable[str]] = {
    _logic: ("and", "or", "not"),
    _comparison: ("eq", "ne", "lt", "le", "gt", "ge", "same", "in"),
    _is_null: ("is_null",),
    _choice: ("coalesce", "nullif", "least", "greatest"),
    _case: ("case",),
    _add: ("add", "sub"),
    _multiply: ("mul",),
    _divide: ("div", "intdiv"),
    _remainder: ("mod",),
    _signed: ("neg", "abs", "sign"),
    _round: ("round",),
    _to_whole: ("floor", "ceil"),
    _transcendental: ("sqrt", "ln", "log10", "exp", "power"),
    _text_function: _TEXT_FUNCTIONS,
    _concat: ("concat",),
    _replace: ("replace",),
    _regex: ("regex",),
    _json_field: ("json_field",),
    _date_function: ("date_part", "date_trunc", "date_diff", "add_interval"),
    _zone_function: ("to_local", "to_utc"),
}
_BUILDERS = {op: builder for builder, ops in _FAMILIES.items() for op in ops}
