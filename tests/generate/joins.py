"""Random joins."""

from dataclasses import replace

from dp4sql.model.schema import Kind
from tests.generate.expressions import Field
from tests.generate.tables import Source, Tables, name_of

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


class Joins(Tables):
    """`Relations` supplies what is joined."""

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
