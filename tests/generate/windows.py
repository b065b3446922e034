"""Random orderings and window functions."""

from collections.abc import Sequence

from dp4sql.model.schema import Kind
from tests.generate.expressions import NUMBERS, Expressions, Field

_DIRECTIONS = ("", "", " ASC", " DESC", " DESC", " NULLS FIRST", " DESC NULLS FIRST", " NULLS LAST")
_ROWS = (
    "ROWS BETWEEN 1 PRECEDING AND CURRENT ROW",
    "ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING",
    "ROWS BETWEEN 2 PRECEDING AND 1 PRECEDING",
    "ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING",
    "ROWS UNBOUNDED PRECEDING",
)
_RANGES = (
    "RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
    "RANGE BETWEEN CURRENT ROW AND CURRENT ROW",
    "RANGE UNBOUNDED PRECEDING",
)


class Windows(Expressions):
    def ordering(self, keys: Sequence[str], first: Sequence[str] = ()) -> str:
        """`first` as they are listed, then `keys` in any order."""
        shuffled = self.random.sample(keys, len(keys))
        return ", ".join(key + self.random.choice(_DIRECTIONS) for key in (*first, *shuffled))

    def blurred(self, column: Field) -> Field:
        """An expression on which rows agree although they differ in the column that it reads."""
        self.tags.add("expression of a key")
        if column.kind is Kind.INTEGER:
            form = self.random.choice(("({} % 2)", "({} * 0)", "({} // 9)", "LEAST({}, 1)"))
            return Field(form.format(column.sql), Kind.INTEGER)
        return Field(f"({column.sql} IS NULL)", Kind.BOOLEAN)

    def window(
        self, fields: Sequence[Field], partition: Sequence[Field], first: Sequence[str] = ()
    ) -> Field:
        """Where ties would matter, it orders by all of `fields`, which are all that is selected."""
        argument = self.random.choice([f for f in fields if f.kind in NUMBERS] or fields)
        totals = ["MIN", "MAX"] + (["SUM", "SUM"] if argument.kind in NUMBERS else [])
        total = f"{self.random.choice(totals)}({argument.sql})"
        one = f"ORDER BY {self.ordering([] if first else [self.random.choice(fields).sql], first)}"
        every = f"ORDER BY {self.ordering([f.sql for f in fields], first)}"
        rows, peers = self.random.choice(_ROWS), self.random.choice(_RANGES)
        shift = self.random.choice(("LAG", "LEAD"))
        ranking = self.random.choice(("RANK()", "DENSE_RANK()", "PERCENT_RANK()", "CUME_DIST()"))
        counts = [
            ("COUNT(*)", "", "window over a partition"),
            (f"COUNT(*) FILTER (WHERE {argument.sql} IS NOT NULL)", one, "window with a filter"),
            *[(ranking, one, "ranking")] * 3,
            (ranking, f"{one} {rows}", "rows frame on a ranking"),
            ("ROW_NUMBER()", every, "row number"),
            ("NTILE(3)", every, "ntile"),
        ]
        values = [
            (total, "", "window over a partition"),
            (total, one, "running total"),
            (total, f"{one} {peers}", "range frame"),
            (total, f"{every} {rows}", "rows frame"),
            (f"{shift}({argument.sql})", every, "lag or lead"),
            (f"{shift}({argument.sql}, 2, {argument.sql})", every, "lag or lead with a default"),
            (f"FIRST_VALUE({argument.sql})", every, "first value"),
            (f"LAST_VALUE({argument.sql})", f"{every} {rows}", "last value"),
        ]
        function, order, tag = chosen = self.random.choice(counts + values)
        self.tags.add(tag)
        over = f"PARTITION BY {', '.join(f.sql for f in partition)} " if partition else ""
        sql = f"{function} OVER ({(over + order).strip()})"
        if chosen in counts:
            is_share = function.startswith(("PERCENT", "CUME"))
            return Field(sql, Kind.FLOAT if is_share else Kind.INTEGER, (1, 2))
        return Field(sql, argument.kind, argument.samples, argument.bounded)
