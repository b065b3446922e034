"""Random FROM and WHERE clauses, and the derived tables in them."""

from collections.abc import Sequence
from dataclasses import replace

from tests.generate.aggregates import STATISTIC
from tests.generate.expressions import Field
from tests.generate.subqueries import Subqueries
from tests.generate.tables import Source, name_of


class Relations(Subqueries):
    def source(self, depth: int, table: str | None = None, outer: Sequence[Field] = ()) -> Source:
        table = table or self.random.choice(self.private * 4 + self.public)
        source = self._relation(depth, table)
        for _ in range(self.random.choice((0, 0, 1, 1, 1, 2) if depth > 1 else (0, 0, 0, 1))):
            self._join(source, depth - 1)
        source.conditions += self.in_some_periods(source.fields)
        if self.chance(0.4):
            source.conditions.append(
                self.condition(source.fields, self.random.choice((0, 0, 1, 2)))
            )
        if depth > 0 and self.chance(0.3):
            source.conditions.append(self._under_logic(source.fields, depth - 1, outer))
        return source

    def _relation(self, depth: int, table: str) -> Source:
        if depth <= 0 or self.chance(0.6):
            return self.table(table)
        if self.ctes and self.chance(0.6):
            self.tags.add("cte used twice")
            name = self.random.choice(list(self.ctes))
            return self._aliased(name, self.ctes[name][1])
        builders = [self._projection] * 3 + [self._grouping] * 5 + [self._set_operation] * 3
        builders += [self._limited, self._windowed]
        sql, fields = self.random.choice(builders)(self.source(depth - 1, table), depth - 1)
        if not self.chance(0.25):
            return self._aliased(f"({sql})", fields)
        self.tags.add("cte")
        name = self.fresh("w")
        self.ctes[name] = sql, fields
        return self._aliased(name, fields)

    def _select_list(self, fields: Sequence[Field]) -> tuple[str, list[Field]]:
        """A stored column mostly keeps its name."""
        outputs: dict[str, Field] = {}
        for column in fields:
            keeps_name = column.origin and name_of(column) not in outputs and self.chance(0.8)
            outputs[name_of(column) if keeps_name else self.fresh("x")] = column
        listed = ", ".join(f"{column.sql} AS {name}" for name, column in outputs.items())
        return listed, [replace(column, sql=name) for name, column in outputs.items()]

    def _some(self, fields: Sequence[Field]) -> list[Field]:
        chosen = [f for f in fields if self.chance(0.8 if self._is_key(f) else 0.55)]
        return chosen[:6] or [self.random.choice(fields)]

    def _projection(self, source: Source, depth: int) -> tuple[str, list[Field]]:
        chosen = self._some(source.fields)
        if self.chance(0.6):
            chosen.append(self.computed(source.fields))
        if self.chance(0.25):
            chosen.append(self.subquery_field(source.fields, depth - 1))
        distinct = "DISTINCT " if self.chance(0.3) else ""
        if distinct:
            self.tags.add("distinct")
            chosen = self.random.sample(chosen, min(len(chosen), self.random.randint(1, 3)))
        listed, outputs = self._select_list(chosen)
        return f"SELECT {distinct}{listed} {source.clauses}", outputs

    def _grouping(self, source: Source, _depth: int) -> tuple[str, list[Field]]:
        keys = self._grouping_keys(source.fields)
        ops = ("COUNT", "COUNT", "COUNT", "SUM", "SUM", "AVG", "MIN", "MAX", STATISTIC, STATISTIC)
        count = self.random.choice((0, 1, 1, 1, 2)) if keys else 1
        listed, outputs = self._select_list(
            keys + [self.aggregate(source.fields, ops) for _ in range(count)]
        )
        sql = f"SELECT {listed} {source.clauses}"
        if keys:
            sql += f" GROUP BY {', '.join(key.sql for key in keys)}"
        if self.chance(0.25):
            self.tags.add("inner having")
            sql += f" HAVING {self.condition([self.aggregate(source.fields, ops)])}"
        return sql, outputs

    def _grouping_keys(self, fields: Sequence[Field]) -> list[Field]:
        if self.chance(0.04):
            return []
        candidates = [*fields, *[f for f in fields if self._is_key(f)] * 4]
        return list(dict.fromkeys(self.random.choices(candidates, k=self.random.choice((1, 1, 2)))))

    def _set_operation(self, source: Source, depth: int) -> tuple[str, list[Field]]:
        other = self.source(depth, self._related_table(source.fields))
        pairs = self._equalities(source.fields, other.fields)
        pairs += [
            self._comparable(source.fields, other.fields) for _ in range(self.random.randrange(3))
        ]
        operator = self.random.choice(("UNION ALL",) * 3 + ("UNION",) * 2 + ("INTERSECT", "EXCEPT"))
        self.tags.add(operator.lower())
        listed, outputs = self._select_list([own for own, _ in pairs])
        outputs = [
            replace(output, bounded=a.bounded and b.bounded, binnable=a.binnable and b.binnable)
            for output, (a, b) in zip(outputs, pairs, strict=True)
        ]
        second = ", ".join(theirs.sql for _, theirs in pairs)
        return (
            f"SELECT {listed} {source.clauses} {operator} SELECT {second} {other.clauses}",
            outputs,
        )

    def _limited(self, source: Source, _depth: int) -> tuple[str, list[Field]]:
        """It orders by every column, so that no tie is left to the engine."""
        self.tags.add("inner limit")
        listed, outputs = self._select_list(self._some(source.fields))
        order = self.ordering([str(at + 1) for at in range(len(outputs))])
        offset = " OFFSET 1" if self.chance(0.2) else ""
        limit = self.random.randint(1, 3)
        return f"SELECT {listed} {source.clauses} ORDER BY {order} LIMIT {limit}{offset}", outputs

    def _windowed(self, source: Source, _depth: int) -> tuple[str, list[Field]]:
        self.tags.add("inner window")
        chosen = self._some(source.fields)
        partition = self._partition(chosen)
        listed, outputs = self._select_list([*chosen, self.window(chosen, partition)])
        return f"SELECT {listed} {source.clauses}", outputs

    def _partition(self, fields: Sequence[Field]) -> list[Field]:
        return [self.blurred(f) if self.chance(0.3) else f for f in self._grouping_keys(fields)]
