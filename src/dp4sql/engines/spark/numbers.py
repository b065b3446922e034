"""Arithmetic that cannot raise, in or out of ANSI mode.

It uses TRY_ functions even where the types rule out an overflow, because the optimiser copies a
filter across a join onto a column that may have a wider range.
"""

import sys
from collections.abc import Callable

from dp4sql.algebra.expressions import Call, Literal
from dp4sql.algebra.types import INT64, Type
from dp4sql.engines.spark.values import WIDE, carrier, double, is_wide, let, whole

_TEMPLATES = {
    "add": "TRY_ADD({}, {})",
    "sub": "TRY_SUBTRACT({}, {})",
    "mul": "TRY_MULTIPLY({}, {})",
    "div": "TRY_DIVIDE({}, {})",
    "mod": "TRY_MOD({}, {})",
    "neg": "TRY_SUBTRACT(0L, {})",
}
_HALF_WIDTH = whole(10**19)


def finite(sql: str) -> str:
    """Spark puts NaN above every number."""
    return f"CASE WHEN ABS({sql}) <= {double(sys.float_info.max)} THEN {sql} END"


def widened(sql: str) -> str:
    return f"TRY_CAST({sql} AS {WIDE})"


def carried(sql: str, of: Type) -> str:
    return f"TRY_CAST({sql} AS {carrier(of)})"


def scaled_up(sql: str, digits: int, to: Type) -> str:
    if not digits:
        return sql
    return f"TRY_MULTIPLY({widened(sql) if is_wide(to) else sql}, {whole(10**digits)})"


def scaled_down(sql: str, digits: int, of: Type, op: str = "round") -> str:
    """Drops digits as `round`, `floor` or `ceil` does."""
    step, half = whole(10**digits), whole(10**digits // 2)

    def body(x: str) -> str:
        rest = f"TRY_MOD({x}, {step})"
        carry = {
            "round": f"IF(ABS({rest}) >= {half}, IF({x} < 0, -1L, 1L), 0L)",
            "floor": f"IF({rest} < 0, -1L, 0L)",
            "ceil": f"IF({rest} > 0, 1L, 0L)",
        }[op]
        quotient = _wide_quotient(x, step) if is_wide(of) else f"({x} DIV {step})"
        return f"TRY_ADD({quotient}, {carry})"

    return let(body, sql)


def _wide_quotient(a: str, b: str) -> str:
    """Long division in two halves: DIV gives only 64 bits, and `/` only 32 whole digits."""

    def short(x: str, y: str) -> str:
        return widened(f"TRY_DIVIDE(TRY_SUBTRACT({x}, TRY_MOD({x}, {y})), {y})")

    def halves(high: str, low: str) -> str:
        rest = f"TRY_ADD(TRY_MULTIPLY(TRY_MOD({high}, {b}), {_HALF_WIDTH}), {low})"
        return f"TRY_ADD(TRY_MULTIPLY({short(high, b)}, {_HALF_WIDTH}), {short(rest, b)})"

    return let(halves, short(widened(a), _HALF_WIDTH), f"TRY_MOD({widened(a)}, {_HALF_WIDTH})")


def _arithmetic(call: Call, args: list[str]) -> str:
    if not call.type.is_exact:
        return _TEMPLATES[call.op].format(*args)
    # The optimiser regroups sums and products of BIGINTs, which would move an overflow.
    if call.guarded or is_wide(call.type):
        args = list(map(widened, args))
    return _TEMPLATES[call.op].format(*args)


def _abs(call: Call, args: list[str]) -> str:
    if is_wide(call.type):
        # Spark's own rounds to 34 digits, and raises if that carries into a 39th.
        return let(lambda x: f"IF({x} < 0, TRY_SUBTRACT(0L, {x}), {x})", args[0])
    return f"ABS({widened(args[0]) if call.type.is_exact else args[0]})"


def _whole_quotient(call: Call, args: list[str]) -> str:
    divisor = call.args[1]
    if any(arg.type.limit > INT64 for arg in call.args):
        return let(_wide_quotient, *args)
    if isinstance(divisor, Literal) and divisor.value not in (0, -1):
        return f"({args[0]} DIV {args[1]})"

    def body(a: str, b: str) -> str:
        # The least BIGINT has no quotient by -1.
        return f"IF({b} = -1, TRY_SUBTRACT(0L, {a}), {a} DIV IF({b} IN (0, -1), NULL, {b}))"

    return let(body, *args)


def _round(call: Call, args: list[str]) -> str:
    of, places = call.args[0].type, call.args[1]
    assert isinstance(places, Literal) and isinstance(places.value, int)
    digits = places.value
    if of.is_exact:
        rounded = widened(scaled_down(args[0], of.scale - digits, of))
        return scaled_up(rounded, max(0, -digits), call.type)
    shift = double(10.0 ** abs(digits))
    there, back = "*/" if digits >= 0 else "/*"

    def body(x: str) -> str:
        return f"COALESCE(ROUND({finite(f'{x} {there} {shift}')}, 0) {back} {shift}, {x})"

    return let(body, args[0])


def _to_whole(call: Call, args: list[str]) -> str:
    of = call.args[0].type
    if of.is_exact:
        return scaled_down(args[0], of.scale, of, call.op)
    # Spark's own FLOOR and CEIL stop at 64 bits.
    sign, beyond = "->" if call.op == "floor" else "+<"
    return let(lambda x: f"RINT({x}) {sign} IF(RINT({x}) {beyond} {x}, 1D, 0D)", args[0])


OPERATORS: dict[str, Callable[[Call, list[str]], str]] = {
    **dict.fromkeys(_TEMPLATES, _arithmetic),
    **dict.fromkeys(
        ("sign", "sqrt", "ln", "log10", "exp", "power"),
        lambda call, args: f"{call.op.upper()}({', '.join(args)})",
    ),
    "abs": _abs,
    "intdiv": _whole_quotient,
    "round": _round,
    "floor": _to_whole,
    "ceil": _to_whole,
}
