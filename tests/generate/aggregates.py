"""Random aggregates."""

from collections.abc import Sequence

from dp4sql.model.schema import Kind
from tests.generate.expressions import NUMBERS, Field, either, summed
from tests.generate.windows import Windows

STATISTIC = "statistic"
"""Among aggregate functions, it stands for any variance or quantile."""
SPREADS = ("VARIANCE", "VAR_SAMP", "VAR_POP", "STDDEV", "STDDEV_SAMP", "STDDEV_POP")
CONTINUOUS = ("MEDIAN", "QUANTILE_CONT", "PERCENTILE_CONT")
DISCRETE = ("QUANTILE", "QUANTILE_DISC", "PERCENTILE_DISC")
_TIMES = (Kind.DATE, Kind.TIMESTAMP)
_FRACTIONS = (0, 0.1, 0.25, 0.5, 0.5, 0.75, 0.9, 1)


class Aggregates(Windows):
    def aggregate(self, fields: Sequence[Field], ops: Sequence[str]) -> Field:
        op = self.random.choice(ops)
        if op == STATISTIC:
            return self.statistic(fields, "inner")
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

    def statistic(self, fields: Sequence[Field], level: str) -> Field:
        """`level` starts its tags."""
        name = self.random.choice((*SPREADS, *(*CONTINUOUS, *DISCRETE) * 2))
        kinds = NUMBERS if name in SPREADS else (*NUMBERS, *_TIMES)
        fitting = [f for f in fields if f.kind in kinds or name in ("MEDIAN", *DISCRETE)]
        if not fitting:
            name, fitting = "MEDIAN", list(fields)
        bounded = [f for f in fitting if f.bounded]
        argument = self.random.choice(bounded if bounded and self.chance(0.75) else fitting)
        self.tags.add(f"{level} {name.lower()}")
        is_continuous = name in CONTINUOUS and argument.kind in kinds
        value = argument.sql
        if is_continuous and argument.kind is Kind.DECIMAL:
            # DuckDB would cut the result to the argument's scale.
            value = either(value, f"CAST({value} AS DOUBLE)")
        sql = self._call(name, value, level)
        if self.chance(0.1):
            self.tags.add(f"{level} filtered statistic")
            sql += f" FILTER (WHERE {self.condition(fields)})"
        if not is_continuous and name not in SPREADS:
            return Field(sql, argument.kind, argument.samples, argument.bounded, argument.binnable)
        if argument.kind in _TIMES:
            return Field(sql, Kind.TIMESTAMP)
        # DuckDB's last bit differs, and a comparison or a grouping would show it.
        samples = (0, 1, 2) if name in SPREADS else argument.samples
        return Field(f"ROUND({sql}, 9)", Kind.FLOAT, samples, argument.bounded)

    def quantiles(self, fields: Sequence[Field]) -> list[Field]:
        """Several of one value, which version 2 draws together."""
        if not (fitting := [f for f in fields if f.bounded and f.kind in (*NUMBERS, *_TIMES)]):
            return []
        value = self.random.choice(fitting)
        calls = [f"QUANTILE_DISC({value.sql}, {q})" for q in (0.1, 0.25, 0.5, 0.9)]
        chosen = self.random.sample([*calls, f"MIN({value.sql})", f"MAX({value.sql})"], k=3)
        return [Field(sql, value.kind, value.samples, True, value.binnable) for sql in chosen]

    def _call(self, name: str, value: str, level: str) -> str:
        if name.startswith("PERCENTILE"):
            way = self.one_of({f"{level} ascending": "", f"{level} descending": " DESC"})
            return f"{name}({self._fraction()}) WITHIN GROUP (ORDER BY {value}{way})"
        if self.chance(0.15):
            self.tags.add(f"{level} distinct statistic")
            value = f"DISTINCT {value}"
        return f"{name}({value}, {self._fraction()})" if "QUANTILE" in name else f"{name}({value})"

    def _fraction(self) -> str:
        fraction = self.random.choice(_FRACTIONS)
        if self.chance(0.95):
            return str(fraction)
        self.tags.add("fraction as a parameter")
        return self.parameter(fraction)
