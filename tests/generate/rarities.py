"""Clauses that analysts seldom write, mixed in among those of `Relations`."""

from collections.abc import Sequence
from dataclasses import replace

from dp4sql.model.schema import Kind
from tests.generate.expressions import Field, either
from tests.generate.relations import Relations
from tests.generate.tables import Source, name_of

Select = tuple[str, list[Field]]


class Rarities(Relations):
    def subquery_condition(
        self, fields: Sequence[Field], depth: int, outer: Sequence[Field] = ()
    ) -> str:
        if not self.chance(0.15):
            return super().subquery_condition(fields, depth, outer)
        inner = self.source(depth, self._related_table(fields), fields)
        (a, b), (c, d) = (
            self._equalities(fields, inner.fields)[0],
            self._comparable(fields, inner.fields),
        )
        if self.chance(0.5):
            self._correlate(inner, fields, outer)
        listed = f"({self.constant(c)}), ({self.constant(c)})"
        forms = {
            "row-valued in": _row_in((a, c), (b, d), inner),
            "in values": f"{c.sql} IN (SELECT * FROM (VALUES {listed}) {self.fresh('r')})",
            "some": f"{a.sql} = SOME (SELECT {b.sql} {inner.clauses})",
            "exists with offset": f"EXISTS (SELECT * {inner.clauses} LIMIT 1 OFFSET 1)",
            "exists with having": f"EXISTS (SELECT COUNT(*) {inner.clauses} HAVING COUNT(*) > 1)",
            "in with limit": f"{a.sql} IN (SELECT {b.sql} {inner.clauses} ORDER BY 1 LIMIT 2)",
            "subquery without from": f"(SELECT {self.condition(fields)})",
        }
        return f"({self.random.choice(('', '', 'NOT '))}({self.one_of(forms)}))"

    def first_of_outer_join(self, fields: Sequence[Field], table: str) -> Field:
        """A subquery in which a side that is padded with NULLs may read the outer row."""
        sides = [self.table(table), self.table(table)]
        if self.chance(0.3):
            sides[1] = self.table(self._related_table(sides[0].fields))
        visible = [f for f in sides[0].fields if f.is_public] or sides[0].fields
        pairs = [(a, b) for a in fields for b in visible if a.origin == b.origin]
        own, other = self.random.choice(pairs or self._equalities(fields, sides[0].fields))
        places = self.random.choice(((0,), (1,), (1,), (0, 1)))
        for place in places:
            self.tags.add(f"outer join correlated on the {('left', 'right')[place]}")
            sides[place] = self._narrowed(sides[place], own, other)
        left, right = sides
        equalities = self._equalities(left.fields, right.fields)
        on = [f"{a.sql} = {b.sql}" for a, b in equalities]
        if self.chance(0.6):
            pinned = self.random.choice(self.random.choice(equalities))
            on.append(f"{pinned.sql} = {self.constant(pinned)}")
        kind = self.random.choice(("LEFT", "LEFT", "FULL", "RIGHT"))
        self.tags.add(f"correlated {kind.lower()} join")
        both = left.fields + right.fields
        inner = Source(f"{left.sql} {kind} JOIN {right.sql} ON {' AND '.join(on)}", both)
        if self.chance(0.7):
            inner.conditions.append(self._agreeing(left.fields, own, other))
        value = self.random.choice([f for f in left.fields if f.is_public] or both)
        decider = self.random.choice([f for f in both if not f.is_public] or both)
        order = self.ordering([value.sql], [decider.sql])
        sql = f"(SELECT {value.sql} {inner.clauses} ORDER BY {order} LIMIT 1)"
        return replace(value, sql=sql, origin=None, nullable=True)

    def _narrowed(self, side: Source, own: Field, other: Field) -> Source:
        side.conditions.append(self._agreeing(side.fields, own, other))
        if self.chance(0.3):
            key = self.random.choice([f for f in side.fields if self._is_key(f)] or side.fields)
            side.conditions.append(f"{key.sql} = {self.constant(key)}")
        return self._aliased(f"(SELECT * {side.clauses})", _unqualified(side.fields))

    def _agreeing(self, fields: Sequence[Field], own: Field, like: Field) -> str:
        same = [f for f in fields if f.origin and f.origin == like.origin]
        return f"{same[0].sql} = {own.sql}" if same else f"{own.sql} IS NOT NULL"

    def _scalar_subquery(
        self, inner: Source, fields: Sequence[Field], outer: Sequence[Field]
    ) -> Field:
        if self.chance(0.85):
            return super()._scalar_subquery(inner, fields, outer)
        if self.chance(0.5):
            return self.first_of_outer_join(fields, self._related_table(fields))
        self.tags.add("correlated limit")
        self._correlate(inner, fields, outer)
        value, decider = self.random.choices(inner.fields, k=2)
        order = self.ordering([value.sql], [decider.sql])
        sql = f"(SELECT {value.sql} {inner.clauses} ORDER BY {order} LIMIT 1)"
        return replace(value, sql=sql, origin=None, nullable=True)

    def _join(self, source: Source, depth: int) -> None:
        if not self.chance(0.1):
            super()._join(source, depth)
            return
        right = self.table(self._related_table(source.fields))
        on = [f"{a.sql} = {b.sql}" for a, b in self._equalities(source.fields, right.fields)]
        if self.chance(0.5):
            self.tags.add("subquery in on")
            on.append(self.subquery_condition(self.random.choice((source, right)).fields, -1))
        else:
            self.tags.add("parenthesised join")
            third = self.table(self._related_table(right.fields))
            a, b = self._equalities(right.fields, third.fields)[0]
            kind = self.random.choice(("", "LEFT ", "FULL "))
            joined = f"({right.sql} {kind}JOIN {third.sql} ON {a.sql} = {b.sql})"
            right = Source(joined, right.fields + third.fields)
        kinds = ("inner join", "left outer join", "right outer join", "full outer join")
        kind = self.one_of({name: name.upper() for name in kinds})
        source.sql += f" {kind} {right.sql} ON {' AND '.join(on)}"
        source.fields = [replace(f, nullable=True) for f in source.fields + right.fields]

    def _relation(self, depth: int, table: str) -> Source:
        if depth <= 0 or not self.chance(0.1):
            return super()._relation(depth, table)
        builders = (self._qualified, self._by_all, self._cut, self._lateral, self._wrapped)
        builders += (self._first_of_each,)
        if self.chance(0.15):
            sql, fields = self._starred(self.table(table))
        elif self.chance(0.15):
            sql, fields = self._in_schema(table)
        elif self.chance(0.15) and self.schema[table].primary_key:
            sql, fields = self._by_primary_key(table)
        else:
            sql, fields = self.random.choice(builders)(self.source(depth - 1, table))
        if not self.chance(0.2):
            return self._aliased(f"({sql})", fields)
        self.tags.add("column aliases")
        fields = [replace(f, sql=self.fresh("x")) for f in fields]
        source = self._aliased(f"({sql})", fields)
        source.sql += f"({', '.join(f.sql for f in fields)})"
        return source

    def _starred(self, source: Source) -> Select:
        dropped = self.random.choice(source.fields)
        star = self.one_of({"star": "*", "star of a table": f"{dropped.relation}.*"})
        if self.chance(0.3):
            return f"SELECT {star} {source.clauses}", _unqualified(source.fields)
        self.tags.add("exclude")
        kept = [f for f in source.fields if f is not dropped]
        return f"SELECT {star} EXCLUDE ({name_of(dropped)}) {source.clauses}", _unqualified(kept)

    def _in_schema(self, table: str) -> Select:
        """Named as PostgreSQL's clients do. DuckDB calls that schema `main`."""
        source = self.table(table)
        prefix = self.one_of({"schema name": "public.", "database name": "dp4sql.public."})
        listed, outputs = self._select_list(self._some(source.fields))
        if self.chance(0.5):
            self.tags.add("schema name on a column")
            alias = source.fields[0].relation
            listed = listed.replace(f"{alias}.", f"{either(prefix, '')}{alias}.")
        sql = f"SELECT {listed} FROM {either(prefix, 'main.')}{source.sql}"
        if self.chance(0.5):
            self.tags.add("table named like a cte")
            sql = f"WITH {table} AS (SELECT 1 AS one) {sql}"
        return sql, outputs

    def _qualified(self, source: Source) -> Select:
        chosen = self._some(source.fields)
        window = self.window(chosen, self._partition(chosen))
        clause = ""
        if self.chance(0.5):
            self.tags.add("named window")
            function, _, definition = window.sql.rpartition(" OVER ")
            name = self.fresh("win")
            window = replace(window, sql=f"{function} OVER {name}")
            clause = f" WINDOW {name} AS {definition}"
        self.tags.add("qualify")
        listed, outputs = self._select_list(chosen)
        return (
            f"SELECT {listed} {source.clauses}{clause} QUALIFY {self.condition([window])}",
            outputs,
        )

    def _by_all(self, source: Source) -> Select:
        keys = self._grouping_keys(source.fields) or source.fields[:1]
        total = self.aggregate(source.fields, ("COUNT", "SUM", "MAX"))
        listed, outputs = self._select_list([*keys, total])
        row = f"({', '.join(key.sql for key in keys)})"
        grouping = self.one_of({"group by all": "ALL", "group by a row": row})
        return f"SELECT {listed} {source.clauses} GROUP BY {grouping}", outputs

    def _by_primary_key(self, table: str) -> Select:
        self.tags.add("dependent column")
        source, key = self.table(table), self.schema[table].primary_key
        keys = [f.sql for f in source.fields if name_of(f) in key]
        chosen = self._some(source.fields)
        self._join(source, 0)
        listed, outputs = self._select_list([*chosen, self.aggregate(source.fields, ("COUNT",))])
        grouping = either(", ".join(keys), ", ".join([*keys, *(f.sql for f in chosen)]))
        return f"SELECT {listed} {source.clauses} GROUP BY {grouping}", outputs

    def _first_of_each(self, source: Source) -> Select:
        listed, outputs = self._select_list(self._some(source.fields))
        order = self.ordering([str(at + 1) for at in range(len(outputs))])
        rest = f"{listed} {source.clauses} ORDER BY {order}"
        key = self.random.choice(self._grouping_keys(source.fields) or source.fields)
        forms = {
            "distinct on": f"SELECT DISTINCT ON ({key.sql}) {rest}",
            "top": either(f"SELECT TOP 2 {rest}", f"SELECT {rest} LIMIT 2"),
        }
        return self.one_of(forms), outputs

    def _cut(self, source: Source) -> Select:
        self.tags.add("order by all")
        listed, outputs = self._select_list(self._some(source.fields))
        cuts = {
            "fetch first": "FETCH FIRST 2 ROWS ONLY",
            "fetch next": "OFFSET 1 ROWS FETCH NEXT ROW ONLY",
            "offset alone": "OFFSET 1",
            "limit all": "LIMIT ALL",
            "limit 0": "LIMIT 0",
            "order without limit": "",
        }
        order = self.random.choice(("ALL", "ALL DESC"))
        return f"SELECT {listed} {source.clauses} ORDER BY {order} {self.one_of(cuts)}", outputs

    def _lateral(self, source: Source) -> Select:
        self.tags.add("lateral alias")
        listed, outputs = self._select_list(self._some(source.fields))
        column = self.random.choice(source.fields)
        first = replace(column, sql=self.fresh("x"), origin=None)
        second = Field(self.fresh("x"), Kind.BOOLEAN, binnable=True)
        listed += f", {column.sql} AS {first.sql}, {self.condition([first])} AS {second.sql}"
        if self.chance(0.5):
            self.tags.add("alias in where")
            source.conditions.append(self.condition([first]))
        return f"SELECT {listed} {source.clauses}", [*outputs, first, second]

    def _wrapped(self, source: Source) -> Select:
        listed, outputs = self._select_list(self._some(source.fields))
        whole, name = f"SELECT {listed} {source.clauses}", self.fresh("w")
        source.conditions.append(self.condition(source.fields))
        part, names = f"SELECT {listed} {source.clauses}", ", ".join(f.sql for f in outputs)
        forms = {
            "nested with": f"WITH {name}({names}) AS MATERIALIZED ({part}) SELECT * FROM {name}",
            "from first": f"FROM ({part}) {name}",
            "chain of set operations": f"{part} UNION ALL {whole} INTERSECT {part}",
            "parenthesised set operation": f"({whole} EXCEPT {part}) UNION DISTINCT ({part})",
            "limited set operation": f"{whole} UNION ALL {part} ORDER BY {names} LIMIT 3",
        }
        return self.one_of(forms), outputs


def _row_in(own: Sequence[Field], theirs: Sequence[Field], inner: Source) -> str:
    """DuckDB cannot run this if it is correlated, so its text spells out the definition."""
    left, right = (", ".join(f.sql for f in row) for row in (own, theirs))
    equal = " AND ".join(f"{a.sql} = {b.sql}" for a, b in zip(own, theirs, strict=True))
    found, unknown = (
        f"EXISTS (SELECT 1 {replace(inner, conditions=[*inner.conditions, test]).clauses})"
        for test in (equal, f"({equal}) IS NULL")
    )
    return either(
        f"({left}) IN (SELECT {right} {inner.clauses})",
        f"CASE WHEN {found} THEN TRUE WHEN NOT {unknown} THEN FALSE END",
    )


def _unqualified(fields: Sequence[Field]) -> list[Field]:
    return [replace(f, sql=name_of(f)) for f in fields]
