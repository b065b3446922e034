"""Random subqueries in expressions."""

from collections.abc import Sequence
from dataclasses import replace

from dp4sql.model.schema import Kind
from tests.generate.aggregates import STATISTIC
from tests.generate.expressions import Field, either
from tests.generate.joins import Joins
from tests.generate.tables import Source


class Subqueries(Joins):
    """`Relations` supplies what they read."""

    def subquery_condition(
        self, fields: Sequence[Field], depth: int, outer: Sequence[Field] = ()
    ) -> str:
        inner = self.source(depth, self._related_table(fields), fields)
        form = self.random.choice(
            ("exists", "exists", "in", "in", "quantified", "scalar", "scalar")
        )
        negation = self.random.choice(("", "NOT "))
        if form == "scalar":
            value = self._scalar_subquery(inner, fields, outer)
            return f"({self._alike(fields, value).sql} {self.comparison()} {value.sql})"
        if form == "exists":
            self.tags.add(f"{negation.lower()}exists")
            self._correlate(inner, fields, outer)
            grouping = ""
            if self.chance(0.15):
                self.tags.add("correlated group by")
                grouping = f" GROUP BY {self.random.choice(inner.fields).sql} HAVING COUNT(*) > 1"
            return f"{negation}EXISTS (SELECT 1 {inner.clauses}{grouping})"
        own, other = self.random.choice(self._equalities(fields, inner.fields))
        if self.chance(0.25):
            self._correlate(inner, fields, outer)
        if form == "in":
            self.tags.add(f"{negation.lower()}in")
            having = f" GROUP BY {other.sql} HAVING COUNT(*) > 1" if self.chance(0.2) else ""
            return f"({own.sql} {negation}IN (SELECT {other.sql} {inner.clauses}{having}))"
        quantifier = self.random.choice(("ANY", "ALL"))
        self.tags.add(quantifier.lower())
        self._correlate(inner, fields, outer)
        own, other = self._comparable(fields, inner.fields)
        return f"({own.sql} {self.comparison()} {quantifier} (SELECT {other.sql} {inner.clauses}))"

    def subquery_field(self, fields: Sequence[Field], depth: int) -> Field:
        self.tags.add("subquery in select list")
        if self.chance(0.5):
            return self._scalar_subquery(
                self.source(depth, self._related_table(fields)), fields, ()
            )
        condition = self.subquery_condition(fields, depth)
        if self.chance(0.5):
            return Field(f"({condition})", Kind.BOOLEAN, binnable=True)
        self.tags.add("subquery in case")
        return Field(f"CASE WHEN {condition} THEN 2 ELSE -1 END", Kind.INTEGER, (2, -1), True, True)

    def _under_logic(self, fields: Sequence[Field], depth: int, outer: Sequence[Field]) -> str:
        if outer:
            self.tags.add("nested subquery")
        condition = self.subquery_condition(fields, depth, outer)
        if self.chance(0.2):
            self.tags.add("subquery under or")
            return f"({condition} OR {self.condition(fields)})"
        if self.chance(0.1):
            self.tags.add("subquery under not")
            return f"NOT ({condition} AND {self.condition(fields)})"
        return condition

    def _scalar_subquery(
        self, inner: Source, fields: Sequence[Field], outer: Sequence[Field]
    ) -> Field:
        if self.chance(0.15):
            self.tags.add("uncorrelated scalar subquery")
            value = self.aggregate(inner.fields, ("COUNT", "SUM", "AVG", "AVG", "MAX", STATISTIC))
            return replace(value, sql=f"(SELECT {value.sql} {inner.clauses})", binnable=False)
        self.tags.add("correlated scalar subquery")
        self._correlate(inner, fields, outer)
        if self.chance(0.15):
            self.tags.add("scalar subquery without aggregate")
            value = self.random.choice(inner.fields)
            only = either(value.sql, f"CASE WHEN COUNT(*) = 1 THEN MIN({value.sql}) END")
            return replace(value, sql=f"(SELECT {only} {inner.clauses})", origin=None)
        ops = ("COUNT", "COUNT", "SUM", "AVG", "MIN", "MAX", STATISTIC)
        value = self.aggregate(inner.fields, ops)
        if self.chance(0.12):
            self.tags.add("correlated group by")
            key = self.random.choice(inner.fields).sql
            grouped = f"SELECT {value.sql} AS v {inner.clauses} GROUP BY {key}"
            return replace(value, sql=f"(SELECT MAX(v) FROM ({grouped}) {self.fresh('r')})")
        return replace(value, sql=f"(SELECT {value.sql} {inner.clauses})")

    def _correlate(self, inner: Source, fields: Sequence[Field], outer: Sequence[Field]) -> None:
        if self.chance(0.95):
            inner.conditions += [
                f"{b.sql} = {a.sql}" for a, b in self._equalities(fields, inner.fields)
            ]
        if self.chance(0.25):
            self.tags.add("non-equality correlation")
            own, other = self._comparable(
                outer if outer and self.chance(0.5) else fields, inner.fields
            )
            inner.conditions.append(
                f"{other.sql} {self.random.choice(('<', '>=', '<>'))} {own.sql}"
            )
