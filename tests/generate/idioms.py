"""Queries in the idioms that have a rule of their own, and near misses that must not get it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from random import Random

from dp4sql.model.policy import Model
from dp4sql.model.schema import Kind
from tests.generate.expressions import NUMBERS, Field, summed
from tests.generate.queries import Query, _Queries
from tests.generate.rarities import Select
from tests.generate.tables import Source

IDIOMS = SUBTOTALS, FIRST_ROWS, UNMATCHED, COMPARED = (
    "subtotals",
    "first rows",
    "unmatched",
    "compared",
)
_LINEAR = (
    *["{a}"] * 6,
    "(2 * {a})",
    "({a} * 0.5)",
    "({a} / 4)",
    "(- {a})",
    "({a} * {fixed})",
    *["({a} + {b})", "({a} - {b})"] * 2,
    "(COALESCE({a}, 0) + {b})",
    "CAST({a} AS DOUBLE)",
    "CASE WHEN {test} THEN {a} END",
    "CASE WHEN {test} THEN {a} ELSE {b} END",
)
_NOT_LINEAR = ("({a} + 1)", "({a} * {b})", "COALESCE({a}, 1)", "CASE WHEN {a} > 1 THEN {b} END")
_FIRST = (
    *["{n} = 1", "{n} <= 1", "{n} <= 2", "{n} < 2"] * 2,
    "3 > {n}",
    "{n} BETWEEN 2 AND 3",
    "{n} IN (1, 3)",
    "({n} = 2 OR {n} < 2)",
    "{n} > 1",
    "({n} = 1 OR {test})",
)


def random_idiom(random: Random, model: Model, idiom: str) -> Query:
    return _Idioms(random, model, idiom).query()


class _Idioms(_Queries):
    def __init__(self, random: Random, model: Model, idiom: str) -> None:
        super().__init__(random, model)
        forms = (self._subtotals, self._first_rows, self._unmatched, self._compared)
        self._form = forms[IDIOMS.index(idiom)]
        self.tags.add(idiom)

    def _forms(self) -> dict[Callable[[], Select], float]:
        return {self._form: 1}

    def _rows(self) -> Source:
        """Mostly one table, since the idiom is to be what decides the bound."""
        table = self.random.choice(self.private * 2 + self.unbounded * 2 + self.public)
        return self.source(1, table) if self.chance(0.25) else self.table(table)

    def _named(self, sql: str, fields: Sequence[Field]) -> Source:
        if self.chance(0.7):
            return self._aliased(f"({sql})", fields)
        self.ctes[name := self.fresh("w")] = sql, list(fields)
        return self._aliased(name, fields)

    def _grouped(self, rows: Source, keys: list[Field], totals: list[Field]) -> Source:
        listed, outputs = self._select_list([*keys, *totals])
        grouping = f" GROUP BY {', '.join(key.sql for key in keys)}" if keys else ""
        return self._named(f"SELECT {listed} {rows.clauses}{grouping}", outputs)

    def _listed(self, fields: Sequence[Field], most: int = 1) -> list[Field]:
        binnable = [f for f in fields if f.binnable]
        return self.random.sample(binnable, min(most, len(binnable)))

    def _subtotals(self) -> Select:
        rows = self._rows()
        keys = list(dict.fromkeys(self._grouping_keys(rows.fields) + self._listed(rows.fields)))
        totals = [self.aggregate(rows.fields, ("COUNT", "SUM", "SUM")) for _ in range(2)]
        source = self._grouped(rows, keys, totals)
        if self.chance(0.25):
            keys, totals = source.fields[:-2], source.fields[-2:]
            sums = [self._sum_of(totals, keys, is_final=False) for _ in range(2)]
            source = self._grouped(source, self._some(keys), sums)
        keys, totals = source.fields[:-2], source.fields[-2:]
        if self.chance(0.35):
            other = self.table(self._related_table(keys))
            on = " AND ".join(f"{a.sql} = {b.sql}" for a, b in self._equalities(keys, other.fields))
            kind = self.random.choice(("JOIN", "JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"))
            source.sql += f" {kind} {other.sql} ON {on}"
            keys = keys + other.fields
        if self.chance(0.3):
            source.conditions.append(self.condition(keys if self.chance(0.7) else totals))
        grouped = self._listed(keys if self.chance(0.9) else totals, self.random.randrange(2))
        shown = [self._sum_of(totals, keys, is_final=True)]
        if self.chance(0.25):
            shown.append(self._total([*totals, *keys]))
        listed, outputs = self._select_list([*grouped, *shown])
        grouping = f" GROUP BY {grouped[0].sql}" if grouped else ""
        return f"SELECT {listed} {source.clauses}{grouping}", outputs

    def _sum_of(self, totals: list[Field], keys: list[Field], is_final: bool) -> Field:
        a, b = self.random.sample(totals, 2)
        fixed = self.random.choice([f.sql for f in keys if f.bounded] or ["3"])
        form = self.random.choice(_LINEAR if self.chance(0.88) else _NOT_LINEAR)
        value = form.format(a=a.sql, b=b.sql, fixed=fixed, test=self.condition(keys))
        return Field(summed(f"SUM({value})", is_final), Kind.FLOAT, (0, 1, 2), bounded=True)

    def _first_rows(self) -> Select:
        rows = self._rows()
        chosen = self._some(rows.fields)
        partition = self._partition(chosen) if self.chance(0.4) else self._owner(chosen)
        over = f"PARTITION BY {', '.join(f.sql for f in partition)} " if partition else ""
        if self.chance(0.8):
            number = f"ROW_NUMBER() OVER ({over}ORDER BY {self.ordering([f.sql for f in chosen])})"
        else:
            ranking = self.random.choice(("RANK", "DENSE_RANK"))
            number = f"{ranking}() OVER ({over}ORDER BY {self.random.choice(chosen).sql})"
        first = self.random.choice(_FIRST)
        if self.chance(0.3):
            listed, outputs = self._select_list(chosen)
            test = first.format(n=number, test=self.condition(chosen))
            source = self._named(f"SELECT {listed} {rows.clauses} QUALIFY {test}", outputs)
        else:
            numbered = Field(number, Kind.INTEGER, (1, 2))
            listed, outputs = self._select_list([*chosen, numbered])
            source = self._named(f"SELECT {listed} {rows.clauses}", outputs)
            test = self.condition(source.fields)
            source.conditions.append(first.format(n=source.fields[-1].sql, test=test))
        if self.chance(0.2):
            self._join(source, 0)
        return self._release(source)

    def _owner(self, fields: Sequence[Field]) -> list[Field]:
        """A foreign key among the fields, as far as they have it."""
        keys = [
            [f for f in fields if f.origin and f.origin[0] == name and f.origin[1] in key.columns]
            for name, table in self.schema.items()
            for key in table.foreign_keys
        ]
        return self.random.choice([key for key in keys if key] or [[]])

    def _unmatched(self) -> Select:
        source = self._rows()
        own = source.fields
        for _ in range(self.random.choice((1, 1, 1, 2))):
            other = self.table(self._related_table(own))
            pairs = self._equalities(self.random.choice((own, source.fields)), other.fields)
            on = [f"{a.sql} = {b.sql}" for a, b in pairs]
            on += [self.condition(other.fields + own)] * self.chance(0.3)
            kind = self.random.choice((*["LEFT"] * 8, "FULL", "RIGHT", "INNER"))
            source.sql += f" {kind} JOIN {other.sql} ON {' AND '.join(on)}"
            tested = pairs[0][1] if self.chance(0.5) else self.random.choice(other.fields)
            source.conditions += [f"{tested.sql} IS NULL"] * self.chance(0.9)
            source.fields = source.fields + [replace(f, nullable=True) for f in other.fields]
        return self._release(replace(source, fields=own) if self.chance(0.6) else source)

    def _compared(self) -> Select:
        """Each row against an aggregate of all rows, or of those that share a key with it."""
        table = self.random.choice(self.unbounded * 4 + self.private)
        source, inner = self.table(table), self.table(table)
        forms = ("scalar", "correlated", "joined", "window")
        self.tags.add(f"compared with a {(form := self.random.choice(forms))}")
        keys = self._listed(inner.fields) if self.chance(0.8) else self._owner(inner.fields)
        keys = [] if form == "scalar" or (form == "window" and self.chance(0.4)) else keys
        own = [source.fields[inner.fields.index(key)] for key in keys]
        if form == "window":
            source, total = self._beside_window(source, own)
        else:
            total = self.aggregate(inner.fields, ("AVG", "AVG", "COUNT", "SUM"))
        if form == "joined":
            grouped = self._grouped(inner, keys, [total])
            *keys, total = grouped.fields
            on = " AND ".join(f"{a.sql} = {b.sql}" for a, b in zip(own, keys, strict=True))
            kind = self.random.choice(("JOIN", "JOIN", "LEFT JOIN"))
            source.sql += f" {kind} {grouped.sql} ON {on or 'TRUE'}"
        elif form != "window":
            inner.conditions += [f"{a.sql} = {b.sql}" for a, b in zip(own, keys, strict=True)]
            total = replace(total, sql=f"(SELECT {total.sql} {inner.clauses})")
        value = self.random.choice([f.sql for f in source.fields if f.kind in NUMBERS] or ["1"])
        # An average is rounded on a grid, so a value that equals it could fall on either side.
        source.conditions.append(f"{value} + 0.0137 {self.random.choice('<>')} {total.sql}")
        return self._release(source)

    def _beside_window(self, rows: Source, partition: list[Field]) -> tuple[Source, Field]:
        numbers = [f.sql for f in rows.fields if f.bounded] or ["2"]
        value = self.random.choice(numbers)
        total = self.random.choice((f"AVG({value})", f"SUM({value})", "COUNT(*)"))
        over = f"PARTITION BY {', '.join(f.sql for f in partition)}" if partition else ""
        over += f" ORDER BY {rows.fields[0].sql}" * self.chance(0.15)
        listed, outputs = self._select_list(
            [*rows.fields, Field(f"{total} OVER ({over})", Kind.FLOAT)]
        )
        source = self._named(f"SELECT {listed} {rows.clauses}", outputs)
        return replace(source, fields=source.fields[:-1]), source.fields[-1]
