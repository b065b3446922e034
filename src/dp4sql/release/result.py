"""An answer as the analyst gets it, and as the ledger keeps it."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from dp4sql.display.explanation import costs
from dp4sql.display.notebook import table_html
from dp4sql.display.plot import Series, draw
from dp4sql.display.table import as_table
from dp4sql.errors import Error

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_PARSERS: dict[str, Callable[[str], Any]] = {
    "decimal": Decimal,
    "date": date.fromisoformat,
    "timestamp": datetime.fromisoformat,
}
_MOST_ROWS_SHOWN = 40


@dataclass(frozen=True, repr=False)
class Result:
    columns: list[str]
    types: list[str]
    """Each column's type, as dp4sql.yaml names them."""
    rows: list[tuple[Any, ...]]
    intervals: list[tuple[tuple[Any, Any] | None, ...]]
    """Laid out like `rows`: a 95% interval, or None for a cell that is exact or has none."""
    noisy: list[bool]
    """For each column, whether it is computed from noisy measurements."""
    cost: dict[str, float]
    """The ε that each policy was charged."""
    id: int
    """The query's number in the history."""

    def to_dict(self) -> dict[str, Any]:
        """Ready for `json.dumps`: decimals become floats, and times ISO text."""
        return {**self._answer(float), "cost": dict(self.cost), "id": self.id}

    def to_pandas(self, intervals: bool = False) -> "pandas.DataFrame":
        """With `intervals`, each noisy column `x` is followed by `x_low` and `x_high`."""
        try:
            import pandas
        except ImportError:
            raise Error("to_pandas() needs pandas\n  Install it with: pip install pandas") from None
        columns, rows = self.with_intervals() if intervals else (self.columns, self.rows)
        return pandas.DataFrame.from_records(rows, columns=columns, coerce_float=True)

    def with_intervals(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        """Column names and rows, with the ends of the intervals as columns of their own."""
        names = [
            name + suffix
            for name, is_noisy in zip(self.columns, self.noisy, strict=True)
            for suffix in (("", "_low", "_high") if is_noisy else ("",))
        ]
        rows = [
            tuple(
                part
                for value, interval, is_noisy in zip(row, intervals, self.noisy, strict=True)
                for part in ((value, *(interval or (None, None))) if is_noisy else (value,))
            )
            for row, intervals in zip(self.rows, self.intervals, strict=True)
        ]
        return names, rows

    def plot(
        self,
        x: str | None = None,
        y: str | None = None,
        kind: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Bars or lines of the first noisy column by the first key, with error bars."""
        columns = [
            Series(
                *header, [row[place] for row in self.rows], [row[place] for row in self.intervals]
            )
            for place, header in enumerate(zip(self.columns, self.types, self.noisy, strict=True))
        ]
        return draw(columns, x, y, kind, ax)

    def _repr_html_(self) -> str:
        most, notes = _MOST_ROWS_SHOWN, []
        if len(self.rows) > most:
            notes.append(f"The first {most} of {len(self.rows):,} rows.")
        if charged := {policy: amount for policy, amount in self.cost.items() if amount}:
            notes.append(f"± is a 95% interval. Cost: {costs(charged)}.")
        else:
            notes.append("Exact and free: no policy can change it.")
        return table_html(self.columns, self.rows[:most], self.intervals[:most], self.noisy, notes)

    def __repr__(self) -> str:
        return as_table(self.columns, self.rows, self.intervals, _MOST_ROWS_SHOWN, self.noisy)

    def _answer(self, decimal_as: Callable[[Decimal], Any]) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return [plain(part) for part in value]
            if isinstance(value, Decimal):
                return decimal_as(value)
            return value.isoformat() if isinstance(value, date) else value

        return {
            "columns": list(self.columns),
            "types": list(self.types),
            "noisy": list(self.noisy),
            "rows": [plain(row) for row in self.rows],
            "intervals": [plain(row) for row in self.intervals],
        }


def as_floats(cost: Mapping[str, Fraction]) -> dict[str, float]:
    return {policy: float(amount) for policy, amount in cost.items()}


def dump(result: Result) -> str:
    """Part of the ledger's format. Decimals are text, so that they come back exactly."""
    return json.dumps(result._answer(str), separators=(",", ":"))


def load(stored: str, cost: Mapping[str, Fraction], entry: int) -> Result:
    answer = json.loads(stored)

    def typed(value: Any, kind: str) -> Any:
        if isinstance(value, list):
            return tuple(typed(end, kind) for end in value)
        return _PARSERS[kind](value) if kind in _PARSERS and value is not None else value

    def table(rows: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
        return [tuple(map(typed, row, answer["types"])) for row in rows]

    rows, intervals = table(answer["rows"]), table(answer["intervals"])
    return Result(
        answer["columns"], answer["types"], rows, intervals, answer["noisy"], as_floats(cost), entry
    )
