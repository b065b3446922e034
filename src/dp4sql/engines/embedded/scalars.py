"""Expressions as DuckDB SQL that cannot raise on any row.

Each operator's result type says how large it can get (`Type.limit`). That picks a carrier type
wide enough for the exact result, and a guard where there is none.
"""

from collections.abc import Callable
from typing import Any

from dp4sql.algebra.documents import json_path
from dp4sql.algebra.evaluate import MICROSECONDS_IN, MONTHS_IN
from dp4sql.algebra.expressions import Call, Column, Expr, Literal
from dp4sql.algebra.types import INT64, WIDEST, Type
from dp4sql.engines.embedded.zones import in_zone
from dp4sql.engines.emit.far_times import calendar
from dp4sql.engines.emit.scalars import Scalars, quoted, value_text
from dp4sql.model.schema import Kind, Value

_NARROW_DECIMAL = 10**18
_YEARS = 10_000
_MOST_REPEATED = 16
_MOST_REPEATED_WORK = 100_000
_ARITHMETIC = {
    "add": "({} + {})",
    "sub": "({} - {})",
    "mul": "({} * {})",
    "div": "({} / NULLIF({}, 0))",
    "intdiv": "({} // NULLIF({}, 0))",
    "mod": "({} % NULLIF({}, 0))",
    "neg": "(- {})",
    "abs": "ABS({})",
}
_TEMPLATES = {
    "date_part": "DATE_PART({1}, {0})",
    "date_trunc": "DATE_TRUNC({1}, CAST({0} AS TIMESTAMP))",
    # Both ends are truncated first, so that times before 1970 count boundaries as later ones do.
    "date_diff": "DATE_DIFF({2}, DATE_TRUNC({2}, {0}), DATE_TRUNC({2}, {1}))",
}
_SAME_NAME = {
    *("sign", "floor", "ceil", "sqrt", "ln", "log10", "exp"),
    *("power", "lower", "upper", "length", "substring", "left", "right", "trim", "ltrim", "rtrim"),
    *("replace", "strpos", "starts_with", "ends_with", "split_part"),
}
_SIMPLE_TYPES = {
    Kind.FLOAT: "DOUBLE",
    Kind.TEXT: "VARCHAR",
    Kind.BOOLEAN: "BOOLEAN",
    Kind.DATE: "DATE",
    Kind.TIMESTAMP: "TIMESTAMP",
}
_INTEGERS = {2**7: "TINYINT", 2**15: "SMALLINT", 2**31: "INTEGER", INT64: "BIGINT"}


def type_sql(of: Type) -> str:
    if of.kind is Kind.INTEGER:
        return "BIGINT" if of.limit <= INT64 else "HUGEINT"
    if of.kind is Kind.DECIMAL:
        return f"DECIMAL({18 if of.limit < _NARROW_DECIMAL else 38}, {of.scale})"
    return _SIMPLE_TYPES[of.kind]


def literal_sql(value: Value, of: Type) -> str:
    if isinstance(value, str):
        return quoted(value)
    carrier = "HUGEINT" if type(value) is int and value >= INT64 else type_sql(of)
    return f"CAST({'NULL' if value is None else quoted(value_text(value))} AS {carrier})"


def within_type(sql: str, of: Type) -> str:
    """NULL in place of a float that is not finite, or a time outside the years 1 to 9999."""
    if of.kind is Kind.FLOAT:
        return f"CASE WHEN ISFINITE({sql}) THEN {sql} END"
    if of.is_time:
        low, high = (literal_sql(end, of) for end in calendar(of))
        return f"CASE WHEN {sql} BETWEEN {low} AND {high} THEN {sql} END"
    return sql


class DuckDBScalars(Scalars):
    def type(self, of: Type) -> str:
        return type_sql(of)

    def literal(self, value: Value, of: Type) -> str:
        return literal_sql(value, of)

    def sql(self, expr: Expr, name: Callable[[Column], str]) -> str:
        """A test for the range is several times faster here than LEAST and GREATEST."""
        match expr:
            case Call(
                "least", (Call("greatest", (value, Literal() as low)), Literal() as high)
            ) if _is_plain_clamp(value, low.value, high.value):
                x, a, b = (self.sql(part, name) for part in (value, low, high))
                outside = f"WHEN {x} > {b} THEN {b} ELSE {a}"
                clamp = f"CASE WHEN {x} BETWEEN {a} AND {b} THEN {x} {outside} END"
                return self.typed(clamp, expr.type)
        return super().sql(expr, name)

    def call(self, call: Call, args: list[str]) -> str:
        op = call.op
        if op in _ARITHMETIC:
            is_exact = call.type.is_exact
            sql = _exact_arithmetic(call, args) if is_exact else _ARITHMETIC[op].format(*args)
        elif op in _TEMPLATES:
            sql = _TEMPLATES[op].format(*args)
        elif op in _SAME_NAME:
            sql = f"{op.upper()}({', '.join(args)})"
        elif op in _SPECIAL:
            sql = _SPECIAL[op](call, args)
        else:
            return super().call(call, args)
        return within_type(sql, call.type) if call.guarded else sql


def _is_plain_clamp(value: Expr, low: Any, high: Any) -> bool:
    """Only a small expression is written out three times."""
    is_small = value.weight <= _MOST_REPEATED and value.work <= _MOST_REPEATED_WORK
    return is_small and value.type.is_exact and None not in (low, high) and low <= high


def _exact_arithmetic(call: Call, args: list[str]) -> str:
    template, result = _ARITHMETIC[call.op], call.type
    size = max(result.limit, *(arg.type.limit for arg in call.args))
    if result.kind is Kind.INTEGER:
        # The least BIGINT has no negative, and no remainder by -1.
        is_wide = size > INT64 or call.guarded or (call.op == "mod" and size == INT64)
        carriers = ["HUGEINT" if is_wide else "BIGINT"] * len(args)
    else:
        carriers = [type_sql(Type(Kind.DECIMAL, arg.type.scale, size)) for arg in call.args]
    exact = template.format(*(f"CAST({a} AS {c})" for a, c in zip(args, carriers, strict=True)))
    if not call.guarded or result.limit == INT64:
        return exact  # Past 64 bits, `typed` makes it NULL.
    # No carrier is wider than 38 digits, so a float finds out first whether the result fits.
    rough = template.format(*(f"CAST({arg} AS DOUBLE)" for arg in args))
    return f"CASE WHEN ABS({rough}) < {0.999 * WIDEST / 10**result.scale!r} THEN {exact} END"


def _cast(call: Call, args: list[str]) -> str:
    (value,), source, target = args, call.args[0].type, call.type
    if source.kind is Kind.FLOAT and target.kind is Kind.TEXT:
        value = f"({value} + 0)"  # -0.0 equals 0.0, so it must not be spelt differently.
    if not call.guarded or not target.is_exact:
        return f"{'TRY_CAST' if call.guarded else 'CAST'}({value} AS {type_sql(target)})"
    if target.kind is Kind.INTEGER and target.limit in _INTEGERS:
        return f"TRY_CAST({value} AS {_INTEGERS[target.limit]})"
    if target.kind is Kind.INTEGER and source.kind is Kind.FLOAT:
        value = f"TRY_CAST({value} AS HUGEINT)"  # It rounds a tie to even, as a decimal does not.
    return f"TRY_CAST({value} AS DECIMAL({len(str(target.limit))}, {target.scale}))"


def _round(call: Call, args: list[str]) -> str:
    digits = call.args[1]
    assert isinstance(digits, Literal)
    if not call.type.is_exact:
        return f"ROUND({args[0]}, {digits.value})"
    wide = f"CAST({args[0]} AS DECIMAL(38, {call.args[0].type.scale}))"
    return f"ROUND({wide}, {digits.value})"


def _at_most(amount: Expr, sql: str, most: int) -> str:
    """A larger step would leave the years 1 to 9999 anyway, and might overflow on the way."""
    if amount.type.limit <= most:
        return sql
    return f"CASE WHEN {sql} BETWEEN -{most} AND {most} THEN {sql} END"


def _add_days(call: Call, args: list[str]) -> str:
    return f"({args[0]} + CAST({_at_most(call.args[1], args[1], _YEARS * 366)} AS INTEGER))"


def _add_interval(call: Call, args: list[str]) -> str:
    unit = call.args[2].value if isinstance(call.args[2], Literal) else None
    if unit in MONTHS_IN:
        months = _at_most(call.args[1], args[1], _YEARS * 12 // MONTHS_IN[str(unit)])
        step = f"TO_MONTHS(CAST({months} * {MONTHS_IN[str(unit)]} AS INTEGER))"
    else:
        size = MICROSECONDS_IN[str(unit)]
        amount = _at_most(call.args[1], args[1], _YEARS * 366 * MICROSECONDS_IN["day"] // size)
        step = f"TO_MICROSECONDS(CAST({amount} AS BIGINT) * {size})"
    return f"(CAST({args[0]} AS TIMESTAMP) + {step})"


def _json_field(call: Call, args: list[str]) -> str:
    path = quoted(json_path(call, key='."{}"'))
    return f"JSON_EXTRACT_STRING(CASE WHEN JSON_VALID({args[0]}) THEN {args[0]} END, {path})"


_SPECIAL: dict[str, Callable[[Call, list[str]], str]] = {
    "cast": _cast,
    "round": _round,
    "like": lambda call, args: f"({args[0]} LIKE {' ESCAPE '.join(args[1:])})",
    "regex": lambda call, args: f"REGEXP_MATCHES({args[0]}, {args[1]}, 's')",
    "json_field": _json_field,
    "add_days": _add_days,
    "add_interval": _add_interval,
    "to_local": in_zone,
    "to_utc": in_zone,
}
