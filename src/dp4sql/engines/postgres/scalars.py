"""Expressions as PostgreSQL's SQL that cannot raise on any row."""

from collections.abc import Callable

from dp4sql.algebra.expressions import Call, Expr, Literal
from dp4sql.algebra.types import ANY_FLOAT, INT64, Type
from dp4sql.engines.emit.scalars import Scalars
from dp4sql.engines.postgres import casts, documents, floats, texts, times
from dp4sql.engines.postgres.syntax import as_text, bind, let, literal_sql, type_sql, within_type
from dp4sql.model.schema import Kind, Value

_LIGHT = 3
_ARITHMETIC = {
    "add": "({} + {})",
    "sub": "({} - {})",
    "mul": "({} * {})",
    "div": "({} / NULLIF({}, 0))",
    "intdiv": "({} / NULLIF({}, 0))",
    "mod": "({} % NULLIF({}, 0))",
    "neg": "(- {})",
    "abs": "ABS({})",
}
_SAME_NAME = ("floor", "ceil", "length", "replace", "strpos", "starts_with")
_ON_FLOATS: dict[str, Callable[..., str]] = {
    "add": floats.add,
    "sub": floats.subtract,
    "mul": floats.multiply,
    "div": floats.divide,
    "mod": floats.remainder,
    "exp": floats.exp,
    "power": floats.power,
    "sqrt": "SQRT(CASE WHEN {0} >= 0 THEN {0} END)".format,
    "ln": "LN(CASE WHEN {0} > 0 THEN {0} END)".format,
    "log10": "LOG10(CASE WHEN {0} > 0 THEN {0} END)".format,
}


class PostgresScalars(Scalars):
    def type(self, of: Type) -> str:
        return type_sql(of)

    def literal(self, value: Value, of: Type) -> str:
        return literal_sql(value, of)

    def typed(self, sql: str, of: Type) -> str:
        if of.kind is Kind.TEXT:
            return as_text(sql)
        is_narrow = of.kind is Kind.INTEGER and of.limit <= INT64
        return f"CAST({sql} AS {'bigint' if is_narrow else type_sql(of)})"

    def scanned(self, sql: str, of: Type) -> str:
        """An index does not serve a widened column, and the server mixes integers without loss."""
        return sql

    def call(self, call: Call, args: list[str]) -> str:
        op, standard = call.op, super().call
        if op in _ARITHMETIC and call.type.is_exact:
            return _exact_arithmetic(call, args)
        if op in _ON_FLOATS and not _stays_in_range(call):
            return _repeating(call, args, _ON_FLOATS[op])
        if op in _ARITHMETIC:
            return _ARITHMETIC[op].format(*args)
        if op in ("floor", "ceil") and call.type.is_exact:
            return f"{op.upper()}(CAST({args[0]} AS numeric))"
        if op in _SAME_NAME:
            return f"{op.upper()}({', '.join(args)})"
        if op == "cast" and _is_plain_cast(call):
            return casts.cast(call, *args)
        if op in _ONCE:
            return _ONCE[op](call, *args)
        if op in _REPEATING:
            return _repeating(call, args, lambda *names: _REPEATING[op](call, *names))
        if op == "in" and any(option.columns for option in call.args[1:]):
            # The server compares the value with each such option separately.
            return _repeating(call, args[:1], lambda value: standard(call, [value, *args[1:]]))
        if op == "same" and all(arg.columns for arg in call.args):
            # Unlike IS NOT DISTINCT FROM, this can be the key of a hash join.
            a, b = (f"ARRAY[CAST({arg} AS {type_sql(call.args[0].type)})]" for arg in args)
            return f"({a} = {b})"
        return standard(call, args)


def _repeating(call: Call, args: list[str], body: Callable[..., str], *names: str) -> str:
    """A column's name is short, but the planner puts its definition in the name's place."""
    place = len(names)
    if place == len(args):
        return body(*names)
    binder = let if call.args[place].weight <= _LIGHT else bind
    return binder(args[place], lambda name: _repeating(call, args, body, *names, name))


def _exact_arithmetic(call: Call, args: list[str]) -> str:
    types = [call.type, *(arg.type for arg in call.args)]
    is_narrow = all(of.kind is Kind.INTEGER and of.limit < INT64 for of in types)
    carried = [f"CAST({arg} AS {'bigint' if is_narrow else 'numeric'})" for arg in args]
    is_wide_quotient = call.op == "intdiv" and not is_narrow
    exact = ("DIV({}, NULLIF({}, 0))" if is_wide_quotient else _ARITHMETIC[call.op]).format(
        *carried
    )
    if not call.guarded:
        return exact
    is_light = all(arg.weight <= _LIGHT for arg in call.args)
    return (let if is_light else bind)(exact, lambda result: within_type(result, call.type))


def _stays_in_range(call: Call) -> bool:
    if call.op in ("add", "sub"):
        return 4 * call.type.limit < ANY_FLOAT
    return call.op in ("mul", "div") and all(map(_is_moderate, call.args))


def _is_moderate(expr: Expr) -> bool:
    """Whether a float is 0, or far from both ends of the range."""
    if isinstance(expr, Literal):
        return not isinstance(expr.value, float) or 1e-100 < abs(expr.value or 1) < 1e100
    return isinstance(expr, Call) and expr.op == "cast" and expr.args[0].type.is_exact


def _is_plain_cast(call: Call) -> bool:
    return not call.guarded and call.args[0].type.kind is not Kind.FLOAT


def _round(call: Call, value: str, _: str) -> str:
    digits = call.args[1]
    assert isinstance(digits, Literal) and isinstance(digits.value, int)
    if not call.type.is_exact:
        return floats.rounded(value, digits.value)
    exact = f"ROUND(CAST({value} AS numeric), {digits.value})"
    return within_type(exact, call.type) if call.guarded else exact


_ONCE: dict[str, Callable[..., str]] = {
    "sign": lambda _, x: f"SIGN({x})",
    "like": texts.like,
    "regex": texts.regex,
    "json_field": documents.field,
    **dict.fromkeys(["trim", "ltrim", "rtrim"], texts.trim),
    "date_part": times.date_part,
    "date_trunc": times.date_trunc,
}
_REPEATING: dict[str, Callable[..., str]] = {
    "cast": casts.cast,
    "round": _round,
    **dict.fromkeys(["lower", "upper"], texts.change_case),
    **dict.fromkeys(["left", "right"], texts.end),
    "ends_with": texts.ends_with,
    "substring": texts.substring,
    "split_part": texts.split_part,
    "date_diff": times.date_diff,
    "add_days": times.add_days,
    "add_interval": times.add_interval,
    **dict.fromkeys(["to_local", "to_utc"], times.in_zone),
}
"""Operators that write an argument more than once."""
