"""A schema's tables as the generator sees them, and which of their columns belong together."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from random import Random

from dp4sql.audit.owners import owned_tables
from dp4sql.model.policy import LabelKind, Model
from dp4sql.model.schema import Kind
from tests.generate.aggregates import Aggregates
from tests.generate.expressions import NUMBERS, Field

_MOST_BINS = 40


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


def _below_unbounded_keys(model: Model) -> list[str]:
    """The tables with a key of no declared frequency on the way to an entity."""
    owned = set().union(*(owned_tables(model, policy) for policy in model.policies.values()))
    found = [name for policy in model.policies.values() for name in policy.key]
    for name, table in model.tables.items():
        keys = [key for key in table.foreign_keys if key.references in owned]
        if any(key.max_frequency is None or key.references in found for key in keys):
            found.append(name)
    return found


class Tables(Aggregates):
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
        self.has_delta = any(policy.delta for policy in model.policies.values())
        self.unbounded = _below_unbounded_keys(model)
        self._model = model
        self._names = 0
        self.is_sorted = False
        """The query has its ORDER BY already, and that leaves no tie."""

    def fresh(self, prefix: str) -> str:
        self._names += 1
        return f"{prefix}{self._names}"

    def is_public(self, table: str, column: str) -> bool:
        return not any(p.labels[table].hides(column) for p in self._model.policies.values())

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

    def in_some_periods(self, fields: Sequence[Field]) -> list[str]:
        """Conditions on the times that policies go by."""
        periods = (policy.period for policy in self._model.policies.values() if policy.period)
        times = {pair for period in periods for pair in period.columns.items()}
        forms = (
            "CAST({} AS DATE) = DATE '2019-12-31'",
            "CAST({} AS DATE) = DATE '2019-12-31'",
            "{} < DATE '2020-01-01'",
            "{0} >= DATE '2019-12-31' AND {0} < DATE '2020-01-02'",
            "YEAR({}) = 2020",
        )
        chosen = (f for f in fields if f.origin in times and self.chance(0.6))
        return [self.random.choice(forms).format(f.sql) for f in chosen]

    def _aliased(self, sql: str, fields: Sequence[Field]) -> Source:
        alias = self.fresh("r")
        renamed = [replace(f, sql=f"{alias}.{f.sql}", relation=alias) for f in fields]
        return Source(f"{sql} {alias}", renamed)

    def _is_key(self, column: Field) -> bool:
        if not column.origin:
            return False
        return self.schema[column.origin[0]].is_key(column.origin[1]) or bool(
            self._part(*column.origin)
        )

    def _part(self, table: str, column: str) -> tuple[str, str] | None:
        """The entity of whose key the column is a part, and which."""
        for entity, parts in self.schema[table].entity_keys.items():
            if column in (names := [part.stored_column for part in parts]):
                return entity, str(names.index(column))
        return None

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
        for key in (*self.schema[table].foreign_keys, *self.schema[table].owns):
            if column in key.columns:
                parent = self.schema[key.references]
                return self._root(parent.name, parent.primary_key[key.columns.index(column)])
        return self._part(table, column) or (table, column)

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
