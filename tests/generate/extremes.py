"""Random queries that strain an engine: extreme values, mixed widths, and hidden constants.

A hidden constant is one that DP4SQL leaves to the engine, which folds it and may then type or
simplify the expression around it in its own way.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from random import Random

from dp4sql.algebra.nodes import Row
from dp4sql.config.loader import parse_model
from dp4sql.model.schema import Attribute, Kind, Value
from tests.engines import extremes
from tests.generate.aggregates import SPREADS
from tests.generate.expressions import NUMBERS, Field, literal
from tests.generate.queries import Query, spelled
from tests.generate.windows import Windows

Select = tuple[str, list[Field]]

_ROWS = 36
_CENTS = list(map(Decimal, ["0", "0.01", "-0.50", "2.50", "99.99", "-99.99"]))
_NARROW = {
    Attribute("i2", Kind.INTEGER): ("SMALLINT", [0, 1, -1, 2, 2**15 - 1, -(2**15)]),
    Attribute("i4", Kind.INTEGER): ("INTEGER", [0, 1, -1, 3, 2**31 - 1, -(2**31)]),
    Attribute("few", Kind.INTEGER, range=(-3, 3)): ("SMALLINT", [-3, -1, 0, 1, 2, 3]),
    Attribute("d4", Kind.DECIMAL, 2): ("DECIMAL(4, 2)", _CENTS),
    Attribute("price", Kind.DECIMAL, 2, (-100, 100)): ("DECIMAL(9, 2)", _CENTS),
    Attribute("f4", Kind.FLOAT): ("REAL", [0.0, -0.0, 0.1, 2.5, 3e38, float("nan"), float("inf")]),
    Attribute("word", Kind.TEXT): (
        "case-blind",
        ["a", "A", "b", "B", "a ", "é", "E", "_", "😀", "ﬁ"],
    ),
}
STORED_AS = {column.name: stored_as for column, (stored_as, _) in _NARROW.items()}
"""The columns that an engine holds in another type than the declared one."""
_VALUES = {
    column: [v for v in values if "\0" not in str(v)]
    for column, values in (extremes.VALUES | {c: v for c, (_, v) in _NARROW.items()}).items()
}


def _declared(column: Attribute) -> dict:
    scale = {"scale": column.scale} if column.kind is Kind.DECIMAL else {}
    ends = {"range": [f"<{end}>" for end in column.range]} if column.range else {}
    return {"type": column.kind, "nullable": True, **scale, **ends}


_DOCUMENT = {
    "tables": {
        "x": {
            "primary_key": "id",
            "columns": {"id": "integer", **{c.name: _declared(c) for c in _VALUES}},
        }
    },
    "policies": {"p": {"entity": "x", "epsilon": 1, "budget": 1, "labels": {"x": "delete"}}},
}
YAML = json.dumps(_DOCUMENT).replace('"<', "").replace('>"', "")
MODEL = parse_model(YAML)

_WIDE = ("9" * 38, f"(-{'9' * 38})", str(2**63), str(10**20), str(2**64))
_CONSTANTS = {
    kind: [v for column, values in _VALUES.items() if column.kind is kind for v in values]
    for kind in Kind
}
_CONSTANTS[Kind.TEXT].remove("ﬁ")  # Spark's UPPER makes it longer than a constant's type allows.
_NO_DATE = "TRY_CAST('x' AS DATE)"
HIDDEN_NULLS = {
    Kind.INTEGER: (f"YEAR({_NO_DATE})", "TRY_CAST('x' AS SMALLINT)", f"({_NO_DATE} - {_NO_DATE})"),
    Kind.DECIMAL: ("TRY_CAST('x' AS DECIMAL(4, 2))", "TRY_CAST('x' AS DECIMAL(38, 12))"),
    Kind.FLOAT: ("TRY_CAST('x' AS DOUBLE)", "LN(TRY_CAST('0e0' AS DOUBLE))"),
    Kind.TEXT: (f"CAST({_NO_DATE} AS TEXT)", "NULLIF(UPPER('é'), 'É')"),
    Kind.BOOLEAN: ("TRY_CAST('x' AS BOOLEAN)", f"({_NO_DATE} = DATE '2020-01-01')"),
    Kind.DATE: (_NO_DATE,),
    Kind.TIMESTAMP: ("TRY_CAST('x' AS TIMESTAMP)", f"DATE_TRUNC('day', {_NO_DATE})"),
}
_CASTS = {
    Kind.INTEGER: ("TINYINT", "SMALLINT", "INTEGER", "BIGINT"),
    Kind.DECIMAL: [f"DECIMAL({d})" for d in ("1", "4, 4", "9, 2", "18, 3", "19", "38", "38, 12")],
    Kind.FLOAT: ("DOUBLE",),
    Kind.BOOLEAN: ("BOOLEAN",),
}
_EXACT = ["({same} + {same})", "({same} - {same})", "({same} * {same})", "({same} % {same})"]
_EXACT += ["(- {same})", "ABS({same})", "ROUND({same}, {digits})"]
_TEMPLATES = {
    Kind.INTEGER: [
        *_EXACT,
        *("({int} // {int})", "SIGN({number})", "DATE_DIFF('{clock}', {time}, {time})"),
        *("STRPOS({text}, {text})", "DATE_PART('{clock}', {time})"),
    ],
    Kind.DECIMAL: [*_EXACT, "FLOOR({dec})", "CEIL({dec})"],
    Kind.FLOAT: [
        *_EXACT,
        *("({number} / {number})", "POWER({number}, {number})", "EXP({number})", "LN({number})"),
        *("LOG10({number})", "SQRT({number})", "FLOOR({number})", "CEIL({number})"),
    ],
    Kind.TEXT: [
        *("SUBSTRING({text}, {int}, {int})", "SUBSTRING({text}, {int})", "LEFT({text}, {int})"),
        *("RIGHT({text}, {int})", "TRIM({text}, {text})", "LTRIM({text}, {text})"),
        *("RTRIM({text}, {text})", "REPLACE({text}, {text}, {text})", "CAST({any} AS TEXT)"),
        *("SPLIT_PART({text}, {text}, {int})", "CAST({any} AS TEXT)"),
        *("({text} ->> 'a')", """(('{{"a": [' || {int} || ']}}') -> 'a' ->> 0)"""),
    ],
    Kind.DATE: ["({date} + {int})", "({date} - {int})", "TRY_CAST({text} AS DATE)"],
    Kind.TIMESTAMP: [
        "({time} + INTERVAL ({int}) {span})",
        "TRY_CAST({text} AS TIMESTAMP)",
        "({time} + INTERVAL ({int}) MICROSECOND)",
        "({time} + ({time} - CAST({time} AS TIMESTAMP)))",
        "({time} AT TIME ZONE 'Asia/Tokyo' AT TIME ZONE 'America/Lima')",
    ],
    Kind.BOOLEAN: [
        *["({alike} {cmp} {alike})"] * 4,
        *("({alike} IS {not}DISTINCT FROM {alike})", "({alike} {not}IN ({alike}, {alike}))"),
        "({alike} {not}IN ({constant}, {constant}, {constant}, {constant}, {constants}))",
        *("({alike} BETWEEN {alike} AND {alike})", "({any} IS NULL)", "({text} LIKE {text})"),
        *("({text} ~ {regex})", "({text} !~* {regex})", "STARTS_WITH({text}, {text})"),
    ],
}
for _kind, _names in _CASTS.items():
    _TEMPLATES[_kind] += [f"CAST({{castable}} AS {name})" for name in _names]
_CHOICES = ("CASE WHEN {cond} THEN {same} ELSE {same} END", "NULLIF({same}, {same})")
_CHOICES += ("COALESCE({same}, {same})", "LEAST({same}, {same})", "GREATEST({same}, {same})")
_FRAMES = ("", "ROWS 1 PRECEDING", "ROWS BETWEEN 1000000000 FOLLOWING AND 1000000000 FOLLOWING")
_RANKINGS = ("ROW_NUMBER()", "RANK()", "DENSE_RANK()", "NTILE(3)", "NTILE(1000000000)")


def random_rows(random: Random) -> dict[str, list[Row]]:
    pools = [[*values, None] for values in _VALUES.values()]
    return {"x": [(2**62 + id, *map(random.choice, pools)) for id in range(_ROWS)]}


def extreme_query(random: Random) -> Query:
    sql = spelled(_Extremes(random).select(depth=1)[0], 1)
    return Query(sql, sql, None, frozenset(), False)


def _written(value: Value) -> str:
    if isinstance(value, float):
        return f"({value:.17e})" if abs(value) < float("inf") else "0e0"
    if isinstance(value, Decimal):
        return f"({value:f}{'' if value.as_tuple().exponent else '.'})"
    return literal(value.replace("'", "''") if isinstance(value, str) else value)


class _Extremes(Windows):
    def __init__(self, random: Random) -> None:
        super().__init__(random)
        self._names = 0
        self._compared: list[Kind] = []

    def select(self, depth: int) -> Select:
        forms = [self._projection] * 3 + [self._grouping, self._windowed] * 2
        forms += [self._union, self._join, self._subquery, self._tied]
        return self.random.choice(forms)(depth)

    def scalar(self, fields: Sequence[Field], kind: Kind, depth: int = 1) -> str:
        if depth > 0:
            own = _TEMPLATES[kind] if self.chance(0.6) else self._templates(kind)
            self._compared.append(self._kind())
            sql = self._fill(
                self.random.choice(own if self.chance(0.8) else _CHOICES), fields, kind, depth
            )
            self._compared.pop()
            return sql
        columns, form = [f.sql for f in fields if f.kind is kind], self.random.random()
        if columns and form < 0.6:
            column = self.random.choice(columns)
            # The constant may widen the type, while most rows keep the column's values.
            return f"COALESCE({column}, {self._constant(kind)})" if self.chance(0.15) else column
        hidden = self.random.choice(HIDDEN_NULLS[kind])
        if form > 0.84:
            return hidden
        return (
            f"COALESCE({hidden}, {self._constant(kind)})"
            if self.chance(0.25)
            else self._constant(kind)
        )

    def _constant(self, kind: Kind) -> str:
        if kind is Kind.INTEGER and self.chance(0.2):
            return self.random.choice(_WIDE)
        return _written(self.random.choice(_CONSTANTS[kind]))

    def _kind(self) -> Kind:
        return self.random.choice([*Kind, *NUMBERS])

    def _like(self, kind: Kind) -> Kind:
        """It, or now and then another that it can be mixed with."""
        family = next((f for f in (NUMBERS, (Kind.DATE, Kind.TIMESTAMP)) if kind in f), [kind])
        return self.random.choice(family) if self.chance(0.3) else kind

    def _hole(self, hole: str, fields: Sequence[Field], kind: Kind, depth: int) -> str:
        compared = self._compared[-1]
        if hole == "digits":
            return self.random.choice(("-18", "-1", "0", "1", "11", "18"))
        if hole.startswith("constant"):
            # Past some length, an engine looks a list up in a hash table.
            count = self.random.choice((1, 12)) if hole == "constants" else 1
            return ", ".join(self._constant(compared) for _ in range(count))
        kinds = {
            "any": self._kind(),
            "alike": self._like(compared),
            "castable": self.random.choice((*NUMBERS, Kind.TEXT, Kind.BOOLEAN)),
            # The mix must keep its kind, since what is around it may take no other.
            "same": Kind.INTEGER if kind in NUMBERS and self.chance(0.15) else kind,
        }
        if hole in kinds:
            return self.scalar(fields, kinds[hole], self.random.randrange(depth))
        return super()._hole(hole, fields, kind, depth)

    def _value(self, fields: Sequence[Field], kind: Kind | None = None, most: int = 2) -> Field:
        kind = kind or self._kind()
        return Field(self.scalar(fields, kind, self.random.randint(0, most)), kind)

    def _key(self, fields: Sequence[Field]) -> str:
        """Never a bare constant, which would be read as a position."""
        value = self._value(fields, most=1).sql
        return value if any(f.sql in value for f in fields) else self.random.choice(fields).sql

    def _source(self, depth: int) -> Select:
        self._names += 1
        alias, sql = f"r{self._names}", "x"
        fields = [Field(c.name, c.kind) for c in MODEL.tables["x"].columns.values()]
        if depth > 0 and self.chance(0.3):
            inner, fields = self.select(depth - 1)
            sql = f"({inner})"
        elif self.chance(0.06):
            fields = [Field(f"v{at}", self._kind()) for at in range(3)]
            rows = (
                ", ".join(
                    self._constant(self._like(f.kind)) if row == 0 or self.chance(0.8) else "NULL"
                    for f in fields
                )
                for row in range(self.random.choice((1, 3, 12)))
            )
            sql = f"(SELECT * FROM (VALUES ({'), ('.join(rows)})) listed(v0, v1, v2))"
        return f"{sql} {alias}", [replace(f, sql=f"{alias}.{f.sql}") for f in fields]

    def _selected(self, values: Sequence[Field], rest: str) -> Select:
        listed = ", ".join(f"{value.sql} AS y{at}" for at, value in enumerate(values))
        outputs = [replace(value, sql=f"y{at}") for at, value in enumerate(values)]
        return f"SELECT {listed} FROM {rest}", outputs

    def _where(self, fields: Sequence[Field]) -> str:
        condition = self.scalar(fields, Kind.BOOLEAN, self.random.choice((1, 2)))
        return f" WHERE {condition}" if self.chance(0.3) else ""

    def _projection(self, depth: int) -> Select:
        sql, fields = self._source(depth)
        kinds = [self._kind() for _ in range(5)]
        values = [Field(self.scalar(fields, k, self.random.randint(1, 3)), k) for k in kinds]
        sql += self._where(fields)
        if self.chance(0.3):
            sql += f" ORDER BY {self.ordering([self._key(fields)])} LIMIT 20"
        return self._selected(values, sql)

    def _total(self, fields: Sequence[Field], has_statistics: bool = True) -> Field:
        names = ["COUNT", "SUM", "SUM", "AVG", "MIN", "MAX"]
        names += [self.random.choice(SPREADS), "MEDIAN", "QUANTILE_DISC"] * has_statistics
        name = self.random.choice(names)
        is_numeric = name in ("SUM", "AVG", *SPREADS)
        value = self._value(fields, self.random.choice(NUMBERS) if is_numeric else None, 1)
        distinct = "DISTINCT " * (has_statistics and self.chance(0.15))
        sql = f"{name}({distinct}{value.sql}{', 0.9' * (name == 'QUANTILE_DISC')})"
        if self.chance(0.1):
            sql += f" FILTER (WHERE {self._value(fields, Kind.BOOLEAN, 1).sql})"
        if name in ("AVG", *SPREADS) or (name == "MEDIAN" and value.kind in NUMBERS):
            return Field(sql, Kind.FLOAT)
        if name == "MEDIAN" and value.kind is Kind.DATE:
            return Field(sql, Kind.TIMESTAMP)
        return Field(sql, Kind.INTEGER if name == "COUNT" else value.kind)

    def _grouping(self, depth: int) -> Select:
        sql, fields = self._source(depth)
        keys = [self._value(fields, most=1)] * self.chance(0.6)
        totals = [self._total(fields) for _ in range(self.random.randint(1, 3))]
        totals.append(self._value(totals, self.random.choice(totals).kind, 1))
        return self._selected(keys + totals, sql + self._where(fields) + " GROUP BY 1" * len(keys))

    def _window(self, fields: Sequence[Field]) -> Field:
        value = self._value(fields, most=1)
        default = self._value(fields, self._like(value.kind), 1)
        shift, steps = self.random.choice(("LAG", "LEAD")), self.random.choice((0, 1, 1, 10**9))
        # Kinds are listed from the narrowest.
        mixed = max(value.kind, default.kind, key=[*NUMBERS, *Kind].index)
        frame = self.random.choice(_FRAMES)
        function, frame = self.random.choice(
            [
                *[(self._total(fields, has_statistics=False), frame)] * 3,
                *[(Field(f"{shift}({value.sql}, {steps}, {default.sql})", mixed), "")] * 3,
                (Field(f"FIRST_VALUE({value.sql})", value.kind), frame),
                (Field(f"LAST_VALUE({value.sql})", value.kind), frame or _FRAMES[1]),
                (Field(self.random.choice(_RANKINGS), Kind.INTEGER), ""),
                (Field(self.random.choice(("PERCENT_RANK()", "CUME_DIST()")), Kind.FLOAT), ""),
            ]
        )
        partition = f"PARTITION BY {self._value(fields, most=1).sql} " * self.chance(0.6)
        order = self.ordering([self._value(fields, most=1).sql])
        return replace(function, sql=f"{function.sql} OVER ({partition}ORDER BY {order} {frame})")

    def _windowed(self, depth: int) -> Select:
        sql, fields = self._source(depth)
        return self._selected([self._window(fields) for _ in range(3)], sql + self._where(fields))

    def _union(self, depth: int) -> Select:
        kinds, sides = [self._kind() for _ in range(3)], []
        for _ in range(2):
            sql, fields = self._source(depth)
            sides.append(
                self._selected([self._value(fields, self._like(k), 1) for k in kinds], sql)
            )
        operator = self.random.choice(("UNION ALL", "UNION ALL", "UNION", "INTERSECT", "EXCEPT"))
        return f"{sides[0][0]} {operator} {sides[1][0]}", sides[0][1]

    def _matched(self, left: Sequence[Field], right: Sequence[Field]) -> tuple[str, str]:
        kind = self.random.choice(left).kind
        return self._value(left, kind, 1).sql, self._value(right, self._like(kind), 1).sql

    def _join(self, depth: int) -> Select:
        (a, left), (b, right) = self._source(depth), self._source(0)
        kind = self.random.choice(("", "", "LEFT ", "FULL "))
        operator = self.random.choice((" = ", " = ", " = ", " IS NOT DISTINCT FROM ", " < "))
        sql = f"{a} {kind}JOIN {b} ON {operator.join(self._matched(left, right))}"
        values = [self._value(left + right, most=1) for _ in range(2)]
        return self._selected(values, sql + self._where(left + right))

    def _tied(self, depth: int) -> Select:
        """An optimiser may move a condition across an equality, to a column with a wider range."""
        (a, left), (b, right) = self._source(depth), self._source(0)
        mine = self.random.choice([f for f in left if f.kind in NUMBERS] or left)
        theirs = self.random.choice(
            [f.sql for f in right if f.kind is mine.kind] or [self._constant(mine.kind)]
        )
        value = self.scalar([mine], mine.kind, self.random.choice((1, 1, 2)))
        test = f"{value} {self.comparison()} {self._constant(mine.kind)}"
        equal = f"{mine.sql} = {theirs}"
        rows = self.random.choice(
            [
                f"{a} JOIN {b} ON {equal} WHERE {test}",
                f"{a} LEFT JOIN {b} ON {equal} AND {test}",
                f"{b} LEFT JOIN {a} ON {equal} AND {test}",
                f"{a} WHERE {test} AND {mine.sql} IN (SELECT {theirs} FROM {b})",
                f"{a} WHERE EXISTS (SELECT 1 FROM {b} WHERE {equal} AND {test})",
                f"{a} WHERE {mine.sql} = {self._constant(mine.kind)} AND {test}",
            ]
        )
        return self._selected([replace(mine, sql=value)], rows)

    def _subquery(self, depth: int) -> Select:
        (a, outer), (b, inner) = self._source(depth), self._source(0)
        mine, theirs = self._matched(outer, inner)
        total, value = self._total(inner), self._value(outer + inner, most=1)
        rows = f"FROM {b} WHERE {theirs} = {mine}"
        forms = [
            Field(f"({mine} IN (SELECT {theirs} FROM {b}))", Kind.BOOLEAN),
            Field(f"({mine} {self.comparison()} ALL (SELECT {theirs} FROM {b}))", Kind.BOOLEAN),
            Field(f"EXISTS (SELECT 1 {rows})", Kind.BOOLEAN),
            replace(total, sql=f"(SELECT {total.sql} {rows})"),
            replace(value, sql=f"(SELECT {value.sql} {rows})"),
        ]
        found = self.random.choice(forms)
        return self._selected([found, self._value([found], found.kind, 1)], a)
