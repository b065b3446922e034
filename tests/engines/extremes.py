"""A table of extreme values, expressions of every operator over it, and checks of their values."""

import itertools
import math
import random
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import cast
from dp4sql.algebra.evaluate import MONTHS_IN, OPERATORS, SECONDS_IN
from dp4sql.algebra.expressions import Call, Expr, literal
from dp4sql.algebra.functions import aggregate, call
from dp4sql.algebra.types import (
    BIGINT,
    BOOLEAN,
    DATE,
    FLOAT,
    TEXT,
    TIMESTAMP,
    WIDEST,
    Type,
    to_units,
)
from dp4sql.errors import QueryError
from dp4sql.model.schema import Attribute, Kind, Table

_NINES = "9" * 24
_INTEGERS = [0, 1, -1, 2, -3, 10, 2**31 - 1, -(2**31), 2**31, 2**32 + 1, 3_652_058, -119_987]
_INTEGERS += [2**53 + 1, 2**63 - 1, -(2**63), 1 - 2**63]
_WHOLE = ["0", "1", "-1", "7", _NINES, f"-{_NINES}", str(2**63), str(-(2**63)), "9" * 18]
_FINE = ["0", "1e-12", "-1e-12", "0.5", "-1", "2.5", f"{_NINES}e-12", f"-{_NINES}e-12"]
_FLOATS = [0.0, -0.0, 1.0, -1.0, 0.5, 2.5, -8.0, 710.0, 5e-324, -5e-324, 1e-308, 1e308, -1e308]
_FLOATS += [1.7976931348623157e308, 2.0**63, -(2.0**63), 2.0**31 - 0.5, 1e38, 1e24]
_TEXTS = ["", " ", "a", "abc", "a%b_", "%", "\\", "a\\", "'", "ß", "İ", "e\u0301", "👩‍👩‍👧", "a\0b"]
_TEXTS += ["\u00a0x ", "1", " -12 ", "1.5", "1e400", "1e-400", "1e2147483648", "0x1F", "1_0", "."]
_TEXTS += ["nan", "inf", "-infinity", "infinity", "epoch", "true", "9" * 38, "9" * 60, str(2**63)]
_TEXTS += ["2024-02-29", "2023-02-29", "0000-01-01", "10000-01-01", "0001-01-01 (BC)"]
_TEXTS += ["5877641-06-25", "294247-01-10 04:00:54", "9999-12-31 24:00:00", "2024-01-01 10:00"]
_TEXTS += ["2024-01-01 00:00:00+99", "2024-01-01 00:00:00 Europe/Nowhere", "0." + "0" * 50 + "1"]
_DATES = [date.min, date.max, date(1969, 12, 31), date(1970, 1, 1), date(2024, 2, 29)]
_TIMES = [datetime.min, datetime.max, datetime(1969, 12, 31, 23, 59, 59, 500_000)]
_TIMES += [datetime(2024, 1, 31, 12), datetime(1, 1, 7, 0, 0, 0, 1)]
_CENTS = (Decimal("-9999999999999999.99"), Decimal("9999999999999999.99"))

VALUES = {
    Attribute("i", Kind.INTEGER): _INTEGERS,
    Attribute("small", Kind.INTEGER, range=(-(2**31), 2**31)): _INTEGERS,
    Attribute("whole", Kind.DECIMAL, 0): list(map(Decimal, _WHOLE)),
    Attribute("fine", Kind.DECIMAL, 12): list(map(Decimal, _FINE)),
    Attribute("cents", Kind.DECIMAL, 2, _CENTS): list(map(Decimal, ["0.05", "-99.95", *_WHOLE[:3]]))
    + list(_CENTS),
    Attribute("f", Kind.FLOAT): _FLOATS,
    Attribute("near", Kind.FLOAT, range=(-1e9, 1e9)): _FLOATS,
    Attribute("s", Kind.TEXT): _TEXTS,
    Attribute("b", Kind.BOOLEAN): [True, False],
    Attribute("d", Kind.DATE): _DATES,
    Attribute("t", Kind.TIMESTAMP): _TIMES,
}
TARGETS = [BIGINT, FLOAT, TEXT, BOOLEAN, DATE, TIMESTAMP]
TARGETS += [Type(Kind.INTEGER, limit=limit) for limit in (2**7, 2**15, 2**31, WIDEST)]
TARGETS += [
    Type(Kind.DECIMAL, scale, 10**digits - 1)
    for digits, scale in [(1, 0), (4, 4), (9, 2), (18, 3), (19, 0), (38, 0), (38, 12)]
]

_UNITS = [*MONTHS_IN, *SECONDS_IN]
_LAST = {
    "date_part": [*_UNITS, "dow", "isodow", "doy"],
    "date_trunc": _UNITS,
    "date_diff": _UNITS,
    "add_interval": _UNITS,
    "regex": ["", "^(a|.b)*$", r"[^\d\\]{2}|%'"],
    "json_field": ["a", 0],
    **dict.fromkeys(["to_local", "to_utc"], ("America/New_York", "Asia/Tehran")),
    "round": [-18, -1, 0, 1, 11, 18],
}
"""The constant that is an operator's last argument."""
_UNARY = "not is_null neg abs sign floor ceil sqrt ln log10 exp lower upper length"
_ARITIES = {
    **dict.fromkeys([*_UNARY.split(), "date_part", "date_trunc", "round"], (1,)),
    **dict.fromkeys(["regex", "json_field", "to_local", "to_utc"], (1,)),
    **dict.fromkeys(["trim", "ltrim", "rtrim"], (1, 2)),
    **dict.fromkeys(["case", "replace", "split_part"], (3,)),
    "substring": (2, 3),
}
BUILT = sorted(OPERATORS - {"add_days"})
"""`add_days` is what `add` and `sub` make of a date."""


def table(copies: int) -> Table:
    columns = [
        Attribute(f"{c.name}{copy}", c.kind, c.scale, c.range, nullable=True)
        for copy in range(copies)
        for c in VALUES
    ]
    return Table("extremes", {column.name: column for column in columns})


COPIES = 3
SCAN = nodes.scan(table(COPIES))
WIDTH = len(VALUES)
POOLS = [list(SCAN.columns[copy * WIDTH :][:WIDTH]) for copy in range(COPIES)]
FRAMES = [None, nodes.Frame("rows", -2, 1), nodes.Frame("rows", 10**9, 10**9)]


def unclamped(copies: int) -> Table:
    columns = table(copies).columns.items()
    return Table("extremes", {name: replace(column, range=None) for name, column in columns})


def rows(copies: int, count: int, rng: random.Random) -> list[tuple]:
    pools = [[*values, None] for values in VALUES.values()] * copies
    return [tuple(map(rng.choice, pools)) for _ in range(count)]


def constants() -> list[Expr]:
    return [literal(v) for values in VALUES.values() for v in [*values, None]]


def every_use(op: str, pools: list[list[Expr]]) -> Iterator[Call]:
    """The operator on each choice of arguments, one from each pool, that it accepts."""
    lasts = TARGETS if op == "cast" else _LAST.get(op, [None])
    for arity in _arities(op):
        for args, last in itertools.product(itertools.product(*pools[:arity]), lasts):
            if isinstance(built := _built(op, args, last), Call):
                yield built


def nested(leaves: list[Expr], count: int, rng: random.Random) -> list[Expr]:
    """Each expression may take earlier ones as arguments."""
    found: list[Expr] = []
    fixed = constants()
    while len(found) < count:
        op = rng.choice([*BUILT, *["cast", "add", "sub", "mul", "mod", "intdiv", "round"] * 2])
        pools = rng.choices([leaves, found or leaves, fixed], [2, 4, 2], k=rng.choice(_arities(op)))
        last = rng.choice(TARGETS if op == "cast" else _LAST.get(op, [None]))
        built = _built(op, [rng.choice(pool) for pool in pools], last)
        if isinstance(built, Call) and built.weight < 150:
            found.append(built)
    return found


def fits(value, of) -> bool:
    if isinstance(value, float):
        return math.isfinite(value) and abs(value) <= of.limit
    if isinstance(value, str):
        return len(value) <= of.limit
    return value is None or not of.is_exact or abs(to_units(value, of.scale)) <= of.limit


def agrees(expr: Call, found, expected) -> bool:
    if found is None and expected is not None and expr.type.is_exact:
        # The guard against passing 38 digits works in floats, so it stops a little short.
        return abs(to_units(expected, expr.type.scale)) > 0.998 * WIDEST
    if type(found) is not type(expected):
        return False
    if expr.args[0].type.kind == "float" and isinstance(found, float | Decimal):
        # A float that looks like a tie can be rounded either way.
        slack = 10.0 ** -expr.args[1].value * 1.01 if expr.op == "round" else 0
        return math.isclose(found, expected, rel_tol=1e-15, abs_tol=slack)
    return found == expected


def arguments(op):
    products = [call("mul", a, b) for a, b in zip(POOLS[0][:7], POOLS[1][:7], strict=True)]
    return [e for e in POOLS[0] + products if e.type.is_number or op not in ("sum", "avg")]


def windows(op):
    if op in ("count", "sum", "avg", "min", "max"):
        typed = [aggregate(op, arg) for arg in arguments(op)]
        return [((built.arg,), of, FRAMES) for built, of in typed]
    if op in ("first_value", "last_value"):
        return [((arg,), arg.type, FRAMES[1:]) for arg in POOLS[0]]
    if op in ("lag", "lead"):
        pairs = zip(POOLS[0], POOLS[1], strict=True)
        return [((a, literal(n), b), a.type, [None]) for a, b in pairs for n in (0, 1, 10**9)]
    return [((literal(10**9),) * (op == "ntile"), FLOAT, [None])] * WIDTH


def _arities(op: str) -> tuple[int, ...]:
    return (1,) if op == "cast" else _ARITIES.get(op, (2,))


def _built(op, args, last) -> Expr | None:
    with suppress(QueryError):
        if op == "cast":
            return cast(args[0], last)
        return call(op, *args, *([] if last is None else [literal(last)]))
    return None
