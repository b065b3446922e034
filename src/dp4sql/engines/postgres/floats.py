"""Float arithmetic that cannot raise. PostgreSQL raises on underflow as well as on overflow.

The planner computes constant parts of a CASE even in branches that no row takes. So whatever reads
only one of two arguments is safe by itself. Scaling by a power of two is exact, which lets the
tests find the very edge of the range. Arguments are repeated: callers pass short ones.
"""

import sys

from dp4sql.engines.postgres.syntax import bind, double, let

LARGEST = sys.float_info.max
_MOST_EXPONENT, _LEAST_EXPONENT = 709.7827128933, -745.13


def _two(exponent: int) -> str:
    return double(2.0**exponent)


def add(a: str, b: str, sign: str = "+") -> str:
    return (
        f"CASE WHEN ABS({a}) < 1 OR ABS({b}) < 1 THEN {a} {sign} {b} "
        f"WHEN ABS({a} / 2 {sign} {b} / 2) < {_two(1023)} THEN {a} {sign} {b} END"
    )


def subtract(a: str, b: str) -> str:
    return add(a, b, "-")


def multiply(a: str, b: str) -> str:
    shrunk = " * ".join(f"(GREATEST(ABS({x}), 1) * {_two(-512)})" for x in (a, b))
    grown = " * ".join(f"(LEAST(ABS({x}), 1) * {_two(500)})" for x in (a, b))
    return (
        f"CASE WHEN {shrunk} >= 1 THEN NULL "
        f"WHEN ABS({a}) < {_two(-540)} AND ABS({b}) < {_two(-540)} THEN 0 "
        f"WHEN {grown} <= {_two(-75)} THEN 0 * {a} * {b} ELSE {a} * {b} END"
    )


def divide(a: str, b: str) -> str:
    overflows = (
        f"GREATEST(ABS({a}), {_two(-60)}) * {_two(-512)} >= LEAST(ABS({b}), 1) * {_two(512)}"
    )
    vanishes = f"LEAST(ABS({a}), 1) * {_two(600)} <= GREATEST(ABS({b}), 1) * {_two(-475)}"
    return f"CASE WHEN {overflows} THEN NULL WHEN {vanishes} THEN 0 * {a} * {b} ELSE {a} / {b} END"


def remainder(a: str, b: str) -> str:
    """There is no % for floats, so it is taken exactly, on their mantissas."""

    def of_bits(x: str, y: str) -> str:
        shifted = f"{_mantissa(x)} * POWER(2::numeric, {_exponent(x)} - {_exponent(y)})"
        units = f"CAST(MOD({shifted}, NULLIF({_mantissa(y)}, 0)) AS float8)"
        return f"SIGN({a}) * {units} * POWER(2::float8, {_exponent(y)})"

    exact = bind(_bits(a), lambda x: bind(_bits(b), lambda y: of_bits(x, y)))
    return f"CASE WHEN ABS({a}) < ABS({b}) THEN {a} ELSE {exact} END"


def exp(x: str) -> str:
    return (
        f"CASE WHEN {x} < {_LEAST_EXPONENT} THEN 0 WHEN {x} <= {_MOST_EXPONENT} THEN EXP({x}) END"
    )


def power(a: str, b: str) -> str:
    moderate = f"SIGN({b}) * LEAST(GREATEST(ABS({b}), 1e-100), 1e100)"
    exponent = f"{moderate} * LN(NULLIF(ABS({a}), 0))"
    return (
        f"CASE WHEN ({a} = 0 AND {b} < 0) OR ({a} < 0 AND {b} <> TRUNC({b})) THEN NULL "
        f"WHEN {a} = 0 OR {b} BETWEEN 0 AND 1 THEN POWER({a}, {b}) "
        f"WHEN {exponent} < {_LEAST_EXPONENT} THEN 0 "
        f"WHEN {exponent} <= {_MOST_EXPONENT} THEN POWER({a}, {b}) END"
    )


def rounded(x: str, digits: int) -> str:
    shift = double(10.0 ** abs(digits))
    if digits >= 0:
        nearest = f"{half_up(f'({x} * {shift})')} / {shift}"
        return f"CASE WHEN ABS({x}) < {double(LARGEST / 10**digits)} THEN {nearest} ELSE {x} END"
    nearest = let(half_up(f"({x} / {shift})"), lambda whole: multiply(whole, shift))
    return f"CASE WHEN ABS({x}) < 1 THEN 0 ELSE {nearest} END"


def half_up(value: str) -> str:
    """ROUND would take a tie to the even side."""
    return let(value, lambda x: f"(TRUNC({x}) + TRUNC(2 * ({x} - TRUNC({x}))))")


def to_whole(value: str) -> str:
    """The nearest whole `numeric`, and the even one in a tie. A cast would keep only 15 digits."""

    def exact(x: str) -> str:
        size = bind(_bits(x), lambda n: f"{_mantissa(n)} * POWER(2::numeric, {_exponent(n)})")
        return (
            f"CASE WHEN ABS({x}) < 9e18 THEN CAST({x} AS bigint) "
            f"ELSE CAST(SIGN({x}) AS integer) * TRUNC({size}) END"
        )

    return let(value, exact)


def from_numeric(n: str) -> str:
    return (
        f"CASE WHEN ABS({n}) < 2.5e-324 THEN 0 "
        f"WHEN ABS({n}) <= {LARGEST!r} THEN CAST({n} AS float8) END"
    )


def to_numeric(x: str) -> str:
    """The shortest decimal that reads back as the same float."""
    return f"CAST(CAST({x} AS text) AS numeric)"


def _bits(x: str) -> str:
    return f"CAST(CAST('x' || ENCODE(FLOAT8SEND(ABS({x})), 'hex') AS bit(64)) AS bigint)"


def _mantissa(bits: str) -> str:
    return f"(({bits} & {2**52 - 1}) + LEAST({bits} >> 52, 1) * {2**52})"


def _exponent(bits: str) -> str:
    return f"(GREATEST({bits} >> 52, 1) - 1075)"
