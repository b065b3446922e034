"""Random scalar expressions, as SQL text in DuckDB's dialect."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from random import Random
from string import Formatter
from typing import Any
from zlib import crc32

from dp4sql.model.schema import Kind, Value
from tests.generate.spellings import REFERENCES, SPELLINGS

NUMBERS = (Kind.INTEGER, Kind.DECIMAL, Kind.FLOAT)


@dataclass(frozen=True)
class Field:
    """A column or an expression, and what the generator expects of it."""

    sql: str
    kind: Kind
    samples: tuple[Value, ...] = ()
    bounded: bool = False
    """It probably has a range, so that it can be summed."""
    binnable: bool = False
    """It probably has few enough known values to group by."""
    origin: tuple[str, str] | None = None
    """The stored column whose values it holds."""
    relation: str = ""
    nullable: bool = True
    is_public: bool = False


_CONSTANTS: dict[Kind, Sequence[str]] = {
    Kind.INTEGER: ("0", "1", "1", "2", "2", "3", "5", "(-1)", "(-2)", "10"),
    Kind.DECIMAL: ("0.5", "1.25", "(-1.5)", "2.0", "0.1"),
    Kind.FLOAT: ("0.5e0", "2e0", "(-1.5e0)"),
    Kind.TEXT: ("'a'", "'b'", "'ab'", "''", "'B'", "'1'"),
    Kind.BOOLEAN: ("TRUE", "FALSE"),
    Kind.DATE: ("DATE '2020-01-01'", "DATE '2020-02-29'", "DATE '2019-12-31'"),
    Kind.TIMESTAMP: ("TIMESTAMP '2020-01-01 00:00:00'", "TIMESTAMP '2020-02-29 12:30:00'"),
}
_HOLES = {
    "int": Kind.INTEGER,
    "dec": Kind.DECIMAL,
    "float": Kind.FLOAT,
    "text": Kind.TEXT,
    "date": Kind.DATE,
    "stamp": Kind.TIMESTAMP,
}
_WORDS = {
    "n": ("1", "2", "3"),
    "z": ("-2", "-1", "0", "1", "2", "3"),
    "cmp": ("=", "<>", "<", "<=", ">", ">="),
    "part": ("year", "month", "quarter", "day", "dow", "isodow", "doy", "week"),
    "part_alias": ("years", "mon", "dayofweek", "dayofyear"),
    "calendar": (
        "QUARTER",
        "MONTH",
        "WEEK",
        "WEEKOFYEAR",
        "DAY",
        "DAYOFMONTH",
        "DAYOFWEEK",
        "ISODOW",
        "DAYOFYEAR",
    ),
    "clock": ("hour", "minute", "second"),
    "unit": ("year", "quarter", "month", "week", "day"),
    "span": ("YEAR", "MONTH", "DAY", "HOUR"),
    "pattern": ("'a%'", "'%b'", "'_'", "'%'", "'a_%'", "'%a%b%'"),
    "regex": ("'^a'", "'b$'", "'^(a|b)+$'", "'[^a]'", "'a.?b|^$'", r"'\d'", "'[a-b]{2}'"),
    "not": ("", "NOT "),
}
# A hole names a kind, a list of words, `same` for the template's own kind, or `cond`.
_OF_ANY_KIND = (
    "CASE WHEN {cond} THEN {same} ELSE {same} END",
    "CASE WHEN {cond} THEN {same} WHEN {cond} THEN {same} END",
    "COALESCE({same}, {same})",
    "NULLIF({same}, {same})",
    "LEAST({same}, {same})",
    "GREATEST({same}, {same})",
)
_TEMPLATES: dict[Kind, Sequence[str]] = {
    Kind.INTEGER: (
        "({int} + {int})",
        "({int} - {int})",
        "({int} * {int})",
        "({int} + {n})",
        "(- {int})",
        "ABS({int})",
        "({int} // {n})",
        "({int} // {int})",
        "({int} % {n})",
        "({int} % {int})",
        "SIGN({number})",
        "CASE {int} WHEN {z} THEN {z} WHEN {n} THEN {int} ELSE {z} END",
        "CAST({number} AS BIGINT)",
        "CAST({cond} AS INTEGER)",
        "TRY_CAST({text} AS INTEGER)",
        "LENGTH({text})",
        "STRPOS({text}, {text})",
        "EXTRACT({part} FROM {time})",
        "DATE_PART('hour', {stamp})",
        "YEAR({time})",
        "DATE_DIFF('{unit}', {date}, {date})",
        "({date} - {date})",
    ),
    Kind.DECIMAL: (
        "({dec} + {int})",
        "({dec} - {dec})",
        "({dec} * {int})",
        "({dec} * (1 - {dec}))",
        "ABS({dec})",
        "ROUND({dec}, 1)",
        "ROUND({dec})",
        "FLOOR({dec})",
        "CEIL({dec})",
        "({dec} % 2)",
        "CAST({int} AS DECIMAL(12, 2))",
    ),
    Kind.FLOAT: (
        "({float} + {int})",
        "({float} * {float})",
        "({number} / 4)",
        "ROUND({float}, 0)",
        "FLOOR({float})",
        "CEIL({float})",
        "CAST({int} AS DOUBLE)",
        "SQRT(ABS({number}))",
        "POWER({int}, 2)",
        *["{failing}"] * 4,
    ),
    Kind.TEXT: (
        "LOWER({text})",
        "UPPER({text})",
        "({text} || {text})",
        "CONCAT({text}, {int})",
        "SUBSTRING({text}, {z}, {n})",
        "SUBSTRING({text} FROM {n} FOR {n})",
        "LEFT({text}, {z})",
        "RIGHT({text}, {z})",
        "TRIM({text})",
        "LTRIM({text}, 'a')",
        "RTRIM({text}, 'b')",
        "REPLACE({text}, 'a', {text})",
        "SPLIT_PART({text}, 'b', {n})",
        "CAST({int} AS VARCHAR)",
        "CAST({date} AS VARCHAR)",
    ),
    Kind.DATE: (
        "({date} + {n})",
        "({date} - {n})",
        "CAST({stamp} AS DATE)",
        "CAST(DATE_TRUNC('{unit}', {time}) AS DATE)",
    ),
    Kind.TIMESTAMP: (
        "({time} + INTERVAL {n} {span})",
        "({time} - INTERVAL '{n}' {span})",
        "DATE_TRUNC('{unit}', {time})",
        "CAST({date} AS TIMESTAMP)",
    ),
    Kind.BOOLEAN: (
        "({cond} AND {cond})",
        "({cond} OR {cond})",
        "({cond} OR {cond})",
        "(NOT {cond})",
        "({number} {cmp} {number})",
        "({int} {cmp} {int})",
        "({text} {cmp} {text})",
        "({time} {cmp} {time})",
        "({int} IS {not}DISTINCT FROM {int})",
        "({cond} IS {not}TRUE)",
        "({text} {not}LIKE {pattern})",
        "({text} ILIKE {pattern})",
        "STARTS_WITH({text}, {text})",
        "ENDS_WITH({text}, {text})",
    ),
}
# The second text of each says the same to DuckDB itself, which would raise or give an infinity.
FAILING = {
    "({number} / {int})": "({0} / NULLIF({1}, 0))",
    "SQRT({number})": "SQRT(CASE WHEN {0} >= 0 THEN {0} END)",
    "LN({number})": "LN(CASE WHEN {0} > 0 THEN {0} END)",
    "LOG10({number})": "LOG10(CASE WHEN {0} > 0 THEN {0} END)",
    "EXP({int} * 400)": "NULLIF(EXP({0} * 400), 'inf'::DOUBLE)",
    "CAST({text} AS DOUBLE)": "TRY_CAST({0} AS DOUBLE)",
    "(CAST({int} * 100 AS TINYINT) / 4)": "(TRY_CAST({0} * 100 AS TINYINT) / 4)",
    "SIGN(CAST({int} AS BIGINT) * 4611686018427387904)": (
        "SIGN(TRY(CAST({0} AS BIGINT) * 4611686018427387904))"
    ),
}
OURS, THEIRS, END = "\x01", "\x02", "\x03"
"""Enclose two spellings of one thing: the analyst's, and that for DuckDB as the reference."""


def either(ours: str, theirs: str) -> str:
    return f"{OURS}{ours}{THEIRS}{theirs}{END}"


def summed(sql: str, is_final: bool) -> str:
    """Marks a SUM for the reference, which must read it as 0 over no values if it is private."""
    return either(
        sql, f"COALESCE({sql}, {'final' if is_final else 'inner'}_sum_{crc32(sql.encode())})"
    )


def literal(value: Value) -> str:
    if isinstance(value, str):
        return f"'{value}'"
    if isinstance(value, date):
        return f"{'TIMESTAMP' if isinstance(value, datetime) else 'DATE'} '{value}'"
    return f"({value})" if str(value).startswith("-") else str(value)


class Expressions:
    def __init__(self, random: Random) -> None:
        self.random = random
        self.tags: set[str] = set()
        self.params: dict[str, Any] = {}

    def chance(self, share: float) -> bool:
        return self.random.random() < share

    def one_of(self, forms: Mapping[str, str]) -> str:
        """Picks a text, and notes its tag."""
        tag = self.random.choice(list(forms))
        self.tags.add(tag)
        return forms[tag]

    def scalar(self, fields: Sequence[Field], kind: Kind, depth: int = 1) -> str:
        if kind is Kind.BOOLEAN:
            return self.condition(fields, depth)
        columns = [field for field in fields if field.kind is kind]
        if depth > 0:
            general = columns and self.chance(0.25)
            return self._fill(
                self._template(fields, _OF_ANY_KIND if general else self._templates(kind)),
                fields,
                kind,
                depth,
            )
        if columns and self.chance(0.85):
            return self.random.choice(columns).sql
        return self.random.choice(_CONSTANTS[kind])

    def condition(self, fields: Sequence[Field], depth: int = 0) -> str:
        if depth > 0:
            template = self._template(fields, self._templates(Kind.BOOLEAN))
            return self._fill(template, fields, Kind.BOOLEAN, depth)
        field = self.random.choice(fields)
        negation, form = self.random.choice(_WORDS["not"]), self.random.random()
        # A condition that no row meets tests little, so those are kept rare.
        if form < (0.25 if field.nullable else 0.02):
            return f"({field.sql} IS {negation}NULL)"
        if field.kind is Kind.BOOLEAN:
            return f"({negation}{field.sql})"
        if field.samples and self.chance(0.1):
            self.tags.add("between")
            low, high = map(literal, sorted(self.random.choices(field.samples, k=2)))
            return f"({field.sql} {negation}BETWEEN {low} AND {high})"
        first = self.constant(field)
        if self.chance(0.13):
            self.tags.add("in list")
            null = ", NULL" if self.chance(0.1) else ""
            return f"({field.sql} {negation}IN ({first}, {self.constant(field)}{null}))"
        comparison = self.comparison()
        if field.samples and comparison in ("<", ">") and self.chance(0.9):
            end = min(field.samples) if comparison == "<" else max(field.samples)
            comparison += "=" if first == literal(end) else ""
        return f"({field.sql} {comparison} {first})"

    def comparison(self) -> str:
        return self.random.choice(_WORDS["cmp"])

    def constant(self, field: Field) -> str:
        if not field.samples or self.chance(0.08):
            return self.random.choice(_CONSTANTS[field.kind])
        value = self.random.choice(field.samples)
        return self.parameter(value) if self.chance(0.04) else literal(value)

    def parameter(self, value: Value) -> str:
        self.tags.add("parameter")
        self.params[f"p{len(self.params)}"] = value
        return f"$p{len(self.params) - 1}"

    def computed(self, fields: Sequence[Field]) -> Field:
        kinds = [field.kind for field in fields] + [Kind.INTEGER, Kind.FLOAT]
        # Few tables have both, so a timestamp would otherwise seldom be cast to a date.
        kind = self.random.choice(kinds + [Kind.DATE] * 2 * (Kind.TIMESTAMP in kinds))
        sql = self.scalar(fields, kind, self.random.choice((1, 1, 2)))
        used = [field for field in fields if field.sql in sql]
        return Field(
            sql,
            kind,
            bounded=kind in NUMBERS and all(field.bounded for field in used),
            binnable=kind is Kind.BOOLEAN or all(field.binnable for field in used),
        )

    def _templates(self, kind: Kind) -> Sequence[str]:
        return SPELLINGS[kind] if self.chance(0.25) else _TEMPLATES[kind]

    def _template(self, fields: Sequence[Field], templates: Sequence[str]) -> str:
        """Prefers one whose holes can be filled with columns."""
        missing = [
            f"{{{hole}}}"
            for hole, kind in _HOLES.items()
            if all(f.kind is not kind for f in fields)
        ]
        if "{date}" in missing and "{stamp}" in missing:
            missing.append("{time}")
        fitting = [t for t in templates if not any(hole in t for hole in missing)]
        return self.random.choice(fitting if fitting and self.chance(0.95) else templates)

    def _fill(self, template: str, fields: Sequence[Field], kind: Kind, depth: int) -> str:
        reference = REFERENCES.get(template)
        self.tags.add(template)
        if template == "{failing}":
            self.tags.add("failing expression")
            template, reference = self.random.choice(list(FAILING.items()))
        parsed = list(Formatter().parse(template))
        filled: list[str] = []
        for _, hole, _, _ in parsed:
            filling = self._hole(hole, fields, kind, depth) if hole else ""
            while hole and filling in filled and self.chance(0.9):
                filling = self._hole(hole, fields, kind, depth)
            filled.append(filling)
        text = "".join(part[0] + filling for part, filling in zip(parsed, filled, strict=True))
        holes = [filling for part, filling in zip(parsed, filled, strict=True) if part[1]]
        return either(text, reference.format(*holes)) if reference else text

    def _hole(self, hole: str, fields: Sequence[Field], kind: Kind, depth: int) -> str:
        if hole in _WORDS:
            return self.random.choice(_WORDS[hole])
        families = {"number": NUMBERS, "time": (Kind.DATE, Kind.TIMESTAMP)}
        if hole in families:
            present = [field.kind for field in fields if field.kind in families[hole]]
            kind = self.random.choice(present or families[hole])
        elif hole != "same":
            kind = _HOLES.get(hole, Kind.BOOLEAN)
        return self.scalar(fields, kind, self.random.randrange(depth))
