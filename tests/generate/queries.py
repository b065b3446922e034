"""Random queries, as an analyst would send them."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from random import Random
from typing import Any

from dp4sql.model.policy import Model
from dp4sql.model.schema import Kind
from tests.generate.aggregates import STATISTIC
from tests.generate.expressions import END, NUMBERS, OURS, THEIRS, Field, either, summed
from tests.generate.probes import Probes
from tests.generate.tables import Source

OWNED_ROWS = "owned rows"
"""The tag of queries that are likely to be clipped."""
LOOKED_UP = "looked up at public keys"
"""The tag of queries that are likely to release only some of their bins."""
_TWO_SPELLINGS = re.compile(f"{OURS}([^{OURS}{END}]*){THEIRS}([^{OURS}{END}]*){END}")
_SUM_NAME = re.compile(r"(?:final|inner)_sum_\d+")
_PLACEHOLDER = re.compile(r"\$(p\d+)")
_TOTALS = {"COUNT(*)": 8, "COUNT": 4, "SUM": 7, "AVG": 1.5, "MIN": 0.3, "MAX": 0.3, STATISTIC: 1.8}
_BINNED = {
    Kind.INTEGER: ("({} // 3)", "({} % 2)", "SIGN({})", "LEAST({}, 2)", "({0} - {0} % 3)"),
    Kind.DECIMAL: ("FLOOR({})", "SIGN({})", "({0} - {0} % 2)"),
    Kind.FLOAT: ("SIGN({})", "CAST({} AS INTEGER)"),
    Kind.DATE: ("EXTRACT(year FROM {})", "MONTH({})", "DATE_TRUNC('month', {})"),
    Kind.TIMESTAMP: ("EXTRACT(hour FROM {})", "DATE_TRUNC('quarter', {})"),
}


@dataclass(frozen=True)
class Query:
    sql: str
    spelled_out: str
    params: dict[str, Any] | list[Any] | None
    tags: frozenset[str]
    is_ordered: bool
    """Its ORDER BY leaves no tie between different rows."""

    @property
    def sums(self) -> list[str]:
        """A name for each SUM, which starts with `final` or `inner`."""
        return list(dict.fromkeys(_SUM_NAME.findall(self.spelled_out)))

    def reference(self, zero_sums: Collection[str] = ()) -> str:
        """The text for DuckDB itself: what fails is NULL, and these sums of nothing are 0."""
        return _SUM_NAME.sub(lambda name: "0" if name[0] in zero_sums else "NULL", self.spelled_out)


def random_query(random: Random, model: Model) -> Query:
    return _Queries(random, model).query()


def spelled(text: str, which: int) -> str:
    while OURS in text:
        text = _TWO_SPELLINGS.sub(lambda match: match[which], text)
    return text


class _Queries(Probes):
    def _forms(self) -> dict[Callable[[], tuple[str, list[Field]]], float]:
        return {
            self._release: 40,
            self._staged: 2,
            self._over_release: 3,
            self._two_releases: 1,
            self._looked_up: 5,
            self._public_rows: 2,
            self._private_keys: 1.5 if self.has_delta else 0,
            self._over_owned_rows: 30 if self.unbounded else 0,
            self.probe: 14 if self.partly_public() else 0,
        }

    def query(self) -> Query:
        forms = self._forms()
        (form,) = self.random.choices(list(forms), list(forms.values()))
        text, outputs = form()
        is_ordered = self.is_sorted or self.chance(0.15)
        if is_ordered and not self.is_sorted:
            text += self._order_and_limit(outputs)
        if self.ctes:
            listed = ", ".join(f"{name} AS ({sql})" for name, (sql, _) in self.ctes.items())
            text = f"WITH {listed} {text}"
        params = {name: v for name, v in self.params.items() if re.search(rf"\${name}\b", text)}
        sql, reference = spelled(text, 1), spelled(text, 2)
        query = Query(sql, reference, params or None, frozenset(self.tags), is_ordered)
        return self._with_other_placeholders(query) if params and self.chance(0.5) else query

    def _with_other_placeholders(self, query: Query) -> Query:
        names = _PLACEHOLDER.findall(query.sql)
        # Each `?` is a parameter of its own, and DuckDB itself does not know `:name`.
        marks = ("?", "$1") if len(names) == len(set(names)) else ("$1",)
        mark, names = self.random.choice((*marks, ":name")), list(dict.fromkeys(names))
        query = replace(query, tags=query.tags | {f"parameter {mark}"})
        if mark == ":name":
            return replace(query, sql=_PLACEHOLDER.sub(r":\1", query.sql))

        def numbered(text: str) -> str:
            return _PLACEHOLDER.sub(lambda found: f"${names.index(found[1]) + 1}", text)

        return replace(
            query,
            sql=_PLACEHOLDER.sub("?", query.sql) if mark == "?" else numbered(query.sql),
            spelled_out=numbered(query.spelled_out),
            params=[self.params[name] for name in names],
        )

    def _release(
        self, source: Source | None = None, keys: int | None = None
    ) -> tuple[str, list[Field]]:
        source = source or self.source(2)
        count = self.random.choice((0, 0, 0, 1, 1, 1, 2)) if keys is None else keys
        grouped = list({key.sql: key for key in (self._key(source) for _ in range(count))}.values())
        totals = [self._total(source.fields) for _ in range(self.random.choice((1, 1, 1, 2, 3)))]
        if self.chance(0.1):
            totals += self._under_conditions(source.fields)
        if self.chance(0.06):
            totals += self.quantiles(source.fields)
        shown = [*grouped, *totals]
        if self.chance(0.08) and (numbers := [f for f in totals if f.kind in NUMBERS]):
            shown.append(self._arithmetic(numbers))
        if grouped and self.chance(0.08):
            self.tags.add("window after the noise")
            shown.append(self.window([*grouped, *totals], grouped[1:]))
        names = [self.fresh("y") for _ in shown]
        listed = ", ".join(f"{f.sql} AS {name}" for f, name in zip(shown, names, strict=True))
        sql = f"SELECT {listed} {source.clauses}"
        if grouped:
            references = [self._key_reference(key, names[at], at) for at, key in enumerate(grouped)]
            sql += f" GROUP BY {', '.join(references)}"
        if self.chance(0.07):
            self.tags.add("having after the noise")
            sql += f" HAVING {self.condition(totals)}"
        return sql, [replace(f, sql=name) for f, name in zip(shown, names, strict=True)]

    def _key(self, source: Source) -> Field:
        column, form = self.random.choice(source.fields), self.random.random()
        binnable = [f for f in source.fields if f.binnable]
        if self.has_delta and self.chance(0.35):
            self.tags.add("group by any column")
            return self.random.choice([f for f in source.fields if not f.binnable] or [column])
        if form < 0.6 and binnable:
            return self.random.choice(binnable)
        if form < 0.67 and column.kind is not Kind.FLOAT:
            self.tags.add("bins from an in list")
            source.conditions.append(
                f"{column.sql} IN ({self.constant(column)}, {self.constant(column)})"
            )
            return column
        if self.chance(0.1):
            self.tags.add("subquery in a group key")
            return Field(f"({self.subquery_condition(source.fields, -1)})", Kind.BOOLEAN)
        self.tags.add("group by expression")
        if form < 0.82 and column.samples and column.kind in _BINNED:
            binned = self.random.choice(_BINNED[column.kind])
            kind = Kind.TIMESTAMP if "TRUNC" in binned else Kind.INTEGER
            return Field(binned.format(column.sql), kind)
        if form < 0.92 and binnable:
            computed = self.computed(binnable)
            # A constant would be read as a position, and a parameter is not matched in GROUP BY.
            if any(f.sql in computed.sql for f in binnable) and "$" not in computed.sql:
                return computed
        condition = self.condition(source.fields, self.random.randrange(2))
        return Field(f"CASE WHEN {condition} THEN 'a' ELSE 'b' END", Kind.TEXT, ("a", "b"))

    def _key_reference(self, key: Field, name: str, at: int) -> str:
        # DuckDB does not see that two subqueries with one text are the same.
        texts = () if "SELECT" in key.sql else ("text", "text")
        form = self.random.choice((*texts, "alias", "position"))
        self.tags.add(f"group by {form}")
        return {"text": key.sql, "alias": name, "position": str(at + 1)}[form]

    def _total(self, fields: list[Field]) -> Field:
        (op,) = self.random.choices(list(_TOTALS), list(_TOTALS.values()))
        if op == STATISTIC or (OWNED_ROWS in self.tags and self.chance(0.15)):
            return self.statistic(fields, "outer")
        suffix = ""
        if self.chance(0.08):
            self.tags.add("filter")
            suffix = f" FILTER (WHERE {self.condition(fields)})"
        if op == "COUNT(*)" and self.chance(0.12):
            counted = f"COUNT_IF({self.condition(fields)}){suffix}"
            forms = {
                "count_if": either(counted, f"COALESCE({counted}, 0)"),
                "count of nothing": f"COUNT(){suffix}",
                "count of a constant": f"COUNT(1){suffix}",
            }
            return Field(self.one_of(forms), Kind.INTEGER, (0, 1, 2))
        if op == "COUNT(*)":
            return Field(op + suffix, Kind.INTEGER, (0, 1, 2))
        if op in ("MIN", "MAX"):
            self.tags.add(op.lower())
            argument = self._summand(fields) if self.chance(0.7) else self.random.choice(fields)
            return Field(f"{op}({argument.sql}){suffix}", argument.kind, argument.samples)
        argument = self.random.choice(fields) if op == "COUNT" else self._summand(fields)
        if op == "COUNT" and self.chance(0.25):
            argument = self.computed(fields)
        if self.chance(0.04):
            self.tags.add("subquery in an aggregate")
            inner = self.source(0, self._related_table(fields))
            value = self._scalar_subquery(inner, fields, ())
            argument = value if op == "COUNT" or value.kind in NUMBERS else argument
        distinct = "DISTINCT " if self.chance(0.55 if op == "COUNT" else 0.12) else ""
        self.tags.add(f"{op} {distinct}".strip().lower())
        kind = {"COUNT": Kind.INTEGER, "SUM": argument.kind, "AVG": Kind.FLOAT}[op]
        sql = f"{op}({distinct}{argument.sql}){suffix}"
        return Field(summed(sql, is_final=True) if op == "SUM" else sql, kind, (0, 1, 2))

    def _under_conditions(self, fields: list[Field]) -> list[Field]:
        """Totals of one value over parts of the rows, which may overlap, and over all of them."""
        self.tags.add("totals under conditions")
        first, second = (f"({self.condition(fields, self.random.randrange(2))})" for _ in range(2))
        conditions = [first, f"NOT {first}", second, f"{first} AND NOT {second}", None]
        value = self._summand(fields) if self.chance(0.5) else None
        totals = []
        for condition in self.random.sample(conditions[: self.random.choice((2, 5))], 2):
            argument = value.sql if value else "1"
            if condition and self.chance(0.5):
                sql = f"SUM(CASE WHEN {condition} THEN {argument} ELSE 0 END)"
            else:
                sql = f"SUM({argument})" if value else "COUNT(*)"
                sql += f" FILTER (WHERE {condition})" if condition else ""
            text = summed(sql, is_final=True) if sql.startswith("SUM") else sql
            totals.append(Field(text, value.kind if value else Kind.INTEGER, (0, 1, 2)))
        return totals

    def _summand(self, fields: list[Field]) -> Field:
        bounded, form = [f for f in fields if f.bounded], self.random.random()
        unranged = [f for f in fields if f.kind in NUMBERS and not f.bounded]
        if unranged and self.chance(0.12):
            self.tags.add("sum without a range")
            return self.random.choice(unranged)
        if form < 0.6 and bounded:
            return self.random.choice(bounded)
        if form < 0.8 and bounded:
            kind = self.random.choice([f.kind for f in bounded] + [Kind.FLOAT])
            return Field(self.scalar(bounded, kind, self.random.choice((1, 1, 2))), kind)
        if form < 0.87:
            clamped = f"LEAST(GREATEST({self.scalar(fields, Kind.INTEGER)}, -2), 3)"
            return Field(clamped, Kind.INTEGER)
        if form < 0.9:
            self.tags.add("subquery in case")
            condition = self.subquery_condition(fields, 0)
        else:
            condition = self.condition(fields, 1)
        otherwise = self.random.choice(("", " ELSE -1", " ELSE 0", " ELSE 3"))
        return Field(f"CASE WHEN {condition} THEN 2{otherwise} END", Kind.INTEGER)

    def _arithmetic(self, totals: list[Field]) -> Field:
        self.tags.add("arithmetic on aggregates")
        a, b = (self.random.choice(totals).sql for _ in range(2))
        ratio = either(f"({a} / {b})", f"({a} / NULLIF({b}, 0))")
        return Field(
            self.random.choice((ratio, f"({a} - 2 * {b})", f"(100.0 * {a} + 1)")), Kind.FLOAT
        )

    def _staged(self) -> tuple[str, list[Field]]:
        self.tags.add("private aggregate in a filter")
        source, inner = self.source(1), self.source(0)
        numbers = [f for f in source.fields if f.kind in NUMBERS] or [Field("1", Kind.INTEGER)]
        total = self._total(inner.fields)
        own = (
            self.random.choice(numbers)
            if total.kind in NUMBERS
            else self._alike(source.fields, total)
        )
        source.conditions.append(
            f"{own.sql} {self.comparison()} (SELECT {total.sql} {inner.clauses})"
        )
        return self._release(source)

    def _over_release(self) -> tuple[str, list[Field]]:
        self.tags.add("outer query")
        sql, outputs = self._release(self.source(1), keys=self.random.choice((1, 1, 2)))
        source = self._aliased(f"({sql})", outputs)
        if self.chance(0.3):
            self._join_public(source)
        if self.chance(0.4):
            source.conditions.append(self.condition(source.fields))
        if self.chance(0.3):
            total = self.aggregate(source.fields, ("MIN", "MAX", STATISTIC))
            listed, outputs = self._select_list([total])
        else:
            listed, outputs = self._select_list([*source.fields, self.computed(source.fields)])
        return f"SELECT {listed} {source.clauses}", outputs

    def _two_releases(self) -> tuple[str, list[Field]]:
        self.tags.add("two releases")
        first, second = (self._release(self.source(1), keys=keys) for keys in (1, 0))
        a, b = self._aliased(f"({first[0]})", first[1]), self._aliased(f"({second[0]})", second[1])
        listed, outputs = self._select_list(a.fields + b.fields)
        return f"SELECT {listed} FROM {a.sql}, {b.sql}", outputs

    def _looked_up(self) -> tuple[str, list[Field]]:
        """Public rows, each with the totals at its key, from a subquery or an outer join."""
        self.tags.add(LOOKED_UP)
        inner = self.source(1, self.random.choice(self.unbounded * 3 + self.private))
        if self.chance(0.5):
            fields = self._some([f for f in inner.fields if f.binnable] or inner.fields)
            rows, conditions = self._rows_at(fields[:2])
            inner.conditions += conditions
            total = self._total(inner.fields)
            found = [replace(total, sql=f"(SELECT {total.sql} {inner.clauses})")]
        else:
            sql, outputs = self._release(inner, keys=self.random.choice((1, 1, 2)))
            grouping = self._aliased(f"({sql})", outputs)
            # The second column is another key, or else a noisy total.
            rows, conditions = self._rows_at(grouping.fields[: self.random.choice((1, 1, 2))])
            rows.sql += f" LEFT JOIN {grouping.sql} ON {' AND '.join(conditions)}"
            found = grouping.fields
        listed, outputs = self._select_list([*rows.fields, *found])
        return f"SELECT {listed} {rows.clauses}", outputs

    def _rows_at(self, keys: list[Field]) -> tuple[Source, list[str]]:
        """Public rows, and conditions that match them to these keys. Some repeat, or find none."""
        table = self.table(self.random.choice(self.public)) if self.public else Source("", [])
        alike = [[f for f in table.fields if f.kind is key.kind] for key in keys]
        if all(alike) and self.chance(0.5):
            rows, own = table, [self.random.choice(fields) for fields in alike]
        else:
            columns = [Field(self.fresh("v"), key.kind, key.samples) for key in keys]
            cells = [[self.constant(key) for key in keys] for _ in range(self.random.randint(1, 3))]
            cells += [["NULL"] * len(keys)] * self.chance(0.3)
            listed = ", ".join(f"({', '.join(row)})" for row in cells)
            rows = self._aliased(f"(VALUES {listed})", columns)
            rows.sql += f"({', '.join(column.sql for column in columns)})"
            own = rows.fields
        if self.chance(0.2):
            rows.conditions.append(self.condition(rows.fields))
        equals = self.random.choices(("=", "IS NOT DISTINCT FROM"), (8, 1), k=len(keys))
        return rows, [f"{a.sql} {op} {b.sql}" for a, op, b in zip(keys, equals, own, strict=True)]

    def _public_rows(self) -> tuple[str, list[Field]]:
        """Over private tables too, where it must be refused unless it reads nothing private."""
        self.tags.add("no aggregate")
        table = self.random.choice(self.public * 6 + self.private)
        source = self.source(self.random.choice((0, 1, 2)), table)
        return self._projection(source, 1)

    def _private_keys(self) -> tuple[str, list[Field]]:
        self.tags.add("keys without an aggregate")
        source = self.source(1)
        keys = self.random.sample(
            source.fields, min(len(source.fields), self.random.choice((1, 2)))
        )
        listed, outputs = self._select_list(keys)
        return f"SELECT DISTINCT {listed} {source.clauses}", outputs

    def _over_owned_rows(self) -> tuple[str, list[Field]]:
        """Over tables in which an entity may own any number of rows, alone or one after another."""
        self.tags.add(OWNED_ROWS)
        # The last table lies furthest from its owner, so that finding its units may take a join.
        table = self.random.choice(self.unbounded + self.unbounded[-1:] * 2)
        source = self.source(1, table) if self.chance(0.4) else self.table(table)
        if self.chance(0.25):
            other = self.table(self.random.choice(self.unbounded + self.private))
            pairs = [self._comparable(source.fields, other.fields) for _ in range(2)]
            (left, outputs), (right, _) = map(self._select_list, zip(*pairs, strict=True))
            union = f"(SELECT {left} {source.clauses} UNION ALL SELECT {right} {other.clauses})"
            source = self._aliased(union, outputs)
        return self._release(source, keys=self.random.choice((0, 1, 1, 1, 2)))

    def _order_and_limit(self, outputs: list[Field]) -> str:
        self.tags.add("order by")
        keys = [self.random.choice((f.sql, str(at + 1))) for at, f in enumerate(outputs)]
        if not self.chance(0.6):
            return f" ORDER BY {self.ordering(keys)}"
        self.tags.add("limit")
        return f" ORDER BY {self.ordering(keys)} LIMIT {self.random.randint(1, 3)}"
