"""Queries that show only public columns, while a private one may decide what they show.

Each must be refused, or measured, or truly not depend on the private column. A wrong fact about
uniqueness turns one into an exact answer that leaks, so most lie close to that line.
"""

from collections.abc import Sequence

from tests.generate.aggregates import STATISTIC
from tests.generate.expressions import Field
from tests.generate.rarities import Rarities, Select
from tests.generate.tables import Source


class Probes(Rarities):
    def partly_public(self) -> list[str]:
        """Tables with public columns, and hence public size, and with private ones too."""
        return [
            name
            for name, table in self.schema.items()
            if len({self.is_public(name, column) for column in table.columns}) == 2
        ]

    def probe(self) -> Select:
        self.tags.add("no aggregate")
        table = self.random.choice(self.partly_public())
        source = self.table(table)
        if self.chance(0.25):
            self._join(source, 0)
        public = [f for f in source.fields if f.is_public]
        shown = self._some(public)
        secret = self.random.choice([f for f in source.fields if not f.is_public])
        prefix = self._prefix(table, public)
        forms = {
            "private order": self._ordered_by,
            "private rank": self._ranked_by,
            "private partition": self._partitioned_by,
            "private filter": self._filtered_by,
            "private order in a subquery": self._looked_up_by,
        }
        (tag,) = self.random.choices(list(forms), (3, 5, 1, 1, 3))
        self.tags.add(tag)
        sql, outputs = forms[tag](source, shown, prefix, secret)
        if self.chance(0.2):
            self.tags.add("public aggregate")
            source = self._aliased(f"({sql})", outputs)
            total = self.aggregate(source.fields[-1:], ("MIN", "MAX", "COUNT", STATISTIC))
            listed, outputs = self._select_list([total])
            return f"SELECT {listed} {source.clauses}", outputs
        self.is_sorted = tag == "private order"
        return sql, outputs

    def _prefix(self, table: str, public: Sequence[Field]) -> list[Field]:
        """Keys that leave no two rows tied, or that only seem to."""
        origins = [(table, name) for name in self.schema[table].primary_key]
        key = [f for f in public if f.origin in origins][: len(origins)]
        if not key or self.chance(0.15):
            return self.random.sample(public, self.random.randint(0, min(2, len(public))))
        if self.chance(0.5):
            self.tags.add("unique prefix")
            return key
        self.tags.add("nearly unique prefix")
        loosened = key.pop(self.random.randrange(len(key)))
        return key if key and self.chance(0.4) else [*key, self.blurred(loosened)]

    def _ordered_by(
        self, source: Source, shown: list[Field], prefix: list[Field], secret: Field
    ) -> Select:
        listed, outputs = self._select_list(shown)
        order = self.ordering([f.sql for f in shown], [f.sql for f in (*prefix, secret)])
        limit = self.random.choice(("", " LIMIT 1", " LIMIT 2", " LIMIT 1 OFFSET 1"))
        return f"SELECT {listed} {source.clauses} ORDER BY {order}{limit}", outputs

    def _ranked_by(
        self, source: Source, shown: list[Field], prefix: list[Field], secret: Field
    ) -> Select:
        split = len(prefix) if self.chance(0.6) else self.random.randint(0, len(prefix))
        window = self.window(shown, prefix[:split], [f.sql for f in (*prefix[split:], secret)])
        return self._showing(source, shown, window)

    def _partitioned_by(
        self, source: Source, shown: list[Field], prefix: list[Field], secret: Field
    ) -> Select:
        return self._showing(source, shown, self.window(shown, [*prefix, secret]))

    def _filtered_by(
        self, source: Source, shown: list[Field], _prefix: list[Field], secret: Field
    ) -> Select:
        """Some of these conditions hold of every row, but only if the column is never NULL."""
        condition = self.condition([secret])
        always = (f"({condition} OR NOT {condition})", f"{secret.sql} IS NOT NULL")
        source.conditions.append(self.random.choice((condition, *always)))
        listed, outputs = self._select_list(shown)
        return f"SELECT {listed} {source.clauses}", outputs

    def _looked_up_by(
        self, source: Source, shown: list[Field], _prefix: list[Field], secret: Field
    ) -> Select:
        public = [f for f in source.fields if f.is_public]
        table = (secret.origin or public[0].origin)[0]
        return self._showing(source, shown, self.first_of_outer_join(public, table))

    def _showing(self, source: Source, shown: list[Field], value: Field) -> Select:
        listed, outputs = self._select_list([*shown, value])
        return f"SELECT {listed} {source.clauses}", outputs
