"""Random FROM and WHERE clauses: joins, derived tables and subqueries."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from random import Random

from dp4sql.model.policy import LabelKind, Model
from dp4sql.model.schema import Kind
from tests.generate.expressions import NUMBERS, Field, either, summed
from tests.generate.windows import Windows

_MOST_BINS = 40
_JOINS = {
    "JOIN": 10,
    "comma": 3,
    "LEFT JOIN": 5,
    "RIGHT JOIN": 1.5,
    "FULL JOIN": 1.5,
    "SEMI JOIN": 1,
    "ANTI JOIN": 1,
    "USING": 2,
    "NATURAL": 0.7,
}


@dataclass
class Source:
    """What a SELECT reads."""

    sql: str
    fields: list[Field]
    conditions: list[str] = field(default_factory=list)

    @property
    def clauses(self) -> str:
        where = f" WHERE {' AND '.join(self.conditions)}" if self.conditions else ""
        return f"FROM {self.sql}{where}"


def name_of(column: Field) -> str:
    return column.sql.rpartition(".")[2]


class Relations(Windows):
    def __init__(self, random: Random, model: Model) -> None:
        super().__init__(random)
        self.schema = model.tables
        self.ctes: dict[str, tuple[str, list[Field]]] = {}
        self.private = [
            name
            for name in self.schema
            if any(p.labels[name].kind is not LabelKind.PUBLIC for p in model.policies.values())
        ]
        self.public = [name for name in self.schema if name not in self.private]
        self._model = model
        self._names = 0
        self.is_sorted = False
        """The query has its ORDER BY already, and that leaves no tie."""

    def fresh(self, prefix: str) -> str:
        self._names += 1
        return f"{prefix}{self._names}"

    def is_public(self, table: str, column: str) -> bool:
        return not any(p.labels[table].hides(column) for p in self._model.policies.values())

    def source(self, depth: int, table: str | None = None, outer: Sequence[Field] = ()) -> Source:
        table = table or self.random.choice(self.private * 4 + self.public)
        source = self._relation(depth, table)
        for _ in range(self.random.choice((0, 0, 1, 1, 1, 2) if depth > 1 else (0, 0, 0, 1))):
            self._join(source, depth - 1)
        if self.chance(0.4):
            source.conditions.append(
                self.condition(source.fields, self.random.choice((0, 0, 1, 2)))
            )
        if depth > 0 and self.chance(0.3):
            source.conditions.append(self._under_logic(source.fields, depth - 1, outer))
        return source

    def table(self, name: str) -> Source:
        alias, fields = self.fresh("r"), []
        for column in self.schema[name].columns.values():
            samples = (*(column.range or ()), *(column.values or ()))
            is_small = False
            if column.range and column.kind is Kind.INTEGER:
                samples += (sum(column.range) // 2,)
                is_small = column.range[1] - column.range[0] <= _MOST_BINS
            is_public = self.is_public(name, column.name)
            fields.append(
                Field(
                    f"{alias}.{column.name}",
                    column.kind,
                    samples,
                    bounded=column.kind in NUMBERS and bool(samples),
                    binnable=is_small
                    or is_public
                    or bool(column.values)
                    or column.kind is Kind.BOOLEAN,
                    origin=(name, column.name),
                    relation=alias,
                    nullable=column.nullable,
                    is_public=is_public,
                )
            )
        return Source(f"{name} {alias}", fields)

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

    def aggregate(self, fields: Sequence[Field], ops: Sequence[str]) -> Field:
        op = self.random.choice(ops)
        numbers = [f for f in fields if f.bounded] or [f for f in fields if f.kind in NUMBERS]
        if op in ("SUM", "AVG") and not numbers:
            op = "COUNT"
        self.tags.add(f"inner {op.lower()}")
        argument = self.random.choice(numbers if op in ("SUM", "AVG") else fields)
        suffix = f" FILTER (WHERE {self.condition(fields)})" if self.chance(0.08) else ""
        distinct = "DISTINCT " if self.chance(0.15) else ""
        if op == "COUNT":
            counted = "*" if self.chance(0.6) else distinct + argument.sql
            return Field(f"COUNT({counted}){suffix}", Kind.INTEGER, (0, 1, 2, 3), True, True)
        sql = f"{op}({distinct}{argument.sql}){suffix}"
        return Field(
            summed(sql, is_final=False) if op == "SUM" else sql,
            Kind.FLOAT if op == "AVG" else argument.kind,
            argument.samples,
            argument.bounded,
            argument.binnable and op in ("MIN", "MAX"),
        )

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

    def _aliased(self, sql: str, fields: Sequence[Field]) -> Source:
        alias = self.fresh("r")
        renamed = [replace(f, sql=f"{alias}.{f.sql}", relation=alias) for f in fields]
        return Source(f"{sql} {alias}", renamed)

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
        ops = ("COUNT", "COUNT", "COUNT", "SUM", "SUM", "AVG", "MIN", "MAX")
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

    def _join(self, source: Source, depth: int) -> None:
        if self.chance(0.1):
            self._join_public(source)
            return
        right = self._relation(
            depth + 1 if self.chance(0.5) else depth, self._related_table(source.fields)
        )
        pairs = self._equalities(source.fields, right.fields)
        if {f.origin for f in source.fields if f.origin} & {f.origin for f in right.fields}:
            self.tags.add("self join")
        (kind,) = self.random.choices(list(_JOINS), list(_JOINS.values()))
        names = [name_of(f) for f in source.fields]
        shared = [name_of(f) for f in right.fields if name_of(f) in names]
        is_ambiguous = any(names.count(name) > 1 for name in shared)
        if kind in ("USING", "NATURAL") and (is_ambiguous or not shared):
            kind = "JOIN"
        self.tags.add(kind.lower())
        conditions = [f"{own.sql} = {other.sql}" for own, other in pairs]
        if self.chance(0.25):
            self.tags.add("extra on condition")
            sides = self.random.choice((source.fields, right.fields, source.fields + right.fields))
            conditions.append(self.condition(sides, self.random.choice((0, 0, 1))))
        outer = self.random.choice(("", "", "LEFT ", "FULL ", "RIGHT "))
        if kind == "comma" and " JOIN " not in source.sql:
            # A later ON could not see past a comma.
            separator = ", " if depth <= 0 and self.chance(0.8) else " CROSS JOIN "
            source.sql += separator + right.sql
            source.conditions += conditions
        elif kind == "USING":
            source.sql += f" {outer}JOIN {right.sql} USING ({shared[0]})"
        elif kind == "NATURAL":
            source.sql += f" NATURAL {outer}JOIN {right.sql}"
        else:
            source.sql += (
                f" {kind.replace('comma', 'JOIN')} {right.sql} ON {' AND '.join(conditions)}"
            )
        if kind not in ("SEMI JOIN", "ANTI JOIN"):
            is_outer = kind in ("LEFT JOIN", "RIGHT JOIN", "FULL JOIN")
            fields = source.fields + right.fields
            source.fields = [replace(f, nullable=f.nullable or is_outer) for f in fields]

    def _join_public(self, source: Source) -> None:
        if self.public and self.chance(0.6):
            right = self.table(self.random.choice(self.public))
        else:
            self.tags.add("values")
            name = self.fresh("v")
            right = self._aliased(
                "(VALUES (1), (2), (2), (-1))", [Field(name, Kind.INTEGER, (1, 2), True, True)]
            )
            right.sql += f"({name})"
        if self.chance(0.3):
            self.tags.add("cross join")
            source.sql += f" CROSS JOIN {right.sql}"
        else:
            self.tags.add("non-equi join")
            own, other = self._comparable(source.fields, right.fields)
            kind = self.random.choice(("JOIN", "JOIN", "LEFT JOIN"))
            source.sql += f" {kind} {right.sql} ON {own.sql} {self.comparison()} {other.sql}"
        source.fields = source.fields + right.fields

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
            value = self.aggregate(inner.fields, ("COUNT", "SUM", "AVG", "AVG", "MAX"))
            return replace(value, sql=f"(SELECT {value.sql} {inner.clauses})", binnable=False)
        self.tags.add("correlated scalar subquery")
        self._correlate(inner, fields, outer)
        if self.chance(0.15):
            self.tags.add("scalar subquery without aggregate")
            value = self.random.choice(inner.fields)
            only = either(value.sql, f"CASE WHEN COUNT(*) = 1 THEN MIN({value.sql}) END")
            return replace(value, sql=f"(SELECT {only} {inner.clauses})", origin=None)
        value = self.aggregate(inner.fields, ("COUNT", "COUNT", "SUM", "AVG", "MIN", "MAX"))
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

    def _is_key(self, column: Field) -> bool:
        return bool(column.origin) and self.schema[column.origin[0]].is_key(column.origin[1])

    def _related_table(self, fields: Sequence[Field]) -> str:
        """One that shares a key with these fields."""
        keys = {self._root(*f.origin) for f in fields if self._is_key(f)}
        present = {f.origin[0] for f in fields if f.origin}
        related = [
            name
            for name, table in self.schema.items()
            if any(self._root(name, column) in keys for column in table.columns)
            for _ in range(1 if name in present else 3)
        ]
        return self.random.choice(related or list(self.schema))

    def _root(self, table: str, column: str) -> tuple[str, str]:
        """The column that a chain of foreign keys leads to."""
        for key in self.schema[table].foreign_keys:
            if column in key.columns:
                parent = self.schema[key.references]
                return self._root(parent.name, parent.primary_key[key.columns.index(column)])
        return table, column

    def _equalities(
        self, left: Sequence[Field], right: Sequence[Field]
    ) -> list[tuple[Field, Field]]:
        """Pairs to join on: mostly a whole key, sometimes a part of one or no key at all."""
        pairs = [
            (a, b)
            for a in left
            for b in right
            if self._is_key(a)
            and self._is_key(b)
            and self._root(*a.origin) == self._root(*b.origin)
        ]
        if not pairs or self.chance(0.08):
            self.tags.add("join on non-keys")
            return [self._comparable(left, right)]
        self.random.shuffle(pairs)
        first = pairs[0]
        if self.chance(0.35):
            return [first]
        chosen = {
            self._root(*a.origin): (a, b)
            for a, b in pairs[::-1]
            if (a.relation, b.relation) == (first[0].relation, first[1].relation)
        }
        return list(chosen.values())

    def _comparable(self, left: Sequence[Field], right: Sequence[Field]) -> tuple[Field, Field]:
        pairs = [(a, b) for a in left for b in right if a.kind is b.kind]
        # Keys are mostly equated already, which would settle any other comparison of them.
        open_pairs = [(a, b) for a, b in pairs if not (self._is_key(a) and self._is_key(b))]
        if pairs:
            return self.random.choice(open_pairs if open_pairs and self.chance(0.8) else pairs)
        a, b = (
            Field(f"({self.random.choice(side).sql} IS NULL)", Kind.BOOLEAN, binnable=True)
            for side in (left, right)
        )
        return a, b

    def _alike(self, fields: Sequence[Field], value: Field) -> Field:
        kinds = NUMBERS if value.kind in NUMBERS else (value.kind,)
        alike = [f for f in fields if f.kind in kinds]
        return (
            self.random.choice(alike)
            if alike and self.chance(0.6)
            else Field(self.constant(value), value.kind)
        )
