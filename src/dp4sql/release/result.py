"""An answer as the analyst gets it."""

from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from dp4sql.display.durations import iso
from dp4sql.display.explanation import costs, percent
from dp4sql.display.notebook import table_html
from dp4sql.display.plot import Series, draw
from dp4sql.display.table import as_table, printable
from dp4sql.errors import Error
from dp4sql.release.lists import ends_of

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_MOST_ROWS_SHOWN = 40


@dataclass(frozen=True, repr=False)
class Result:
    columns: list[str]
    types: list[str]
    """Each column's type, as dp4sql.yaml names them, or `timestamptz` or `interval`.

    That of a list ends in `[]`.
    """
    rows: list[tuple[Any, ...]]
    intervals: list[tuple[tuple[Any, Any] | None, ...]]
    """Laid out like `rows`: an interval, or None for a cell that is exact or has none."""
    noisy: list[bool]
    """For each column, whether it is computed from noisy measurements."""
    cost: dict[str, float]
    """What each policy was charged, in its unit."""
    id: int
    """The query's number in the history."""
    delta: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """For each policy, `epsilon` or `rho`."""
    confidence: float = 0.95
    notes: list[str] = field(default_factory=list)
    """How the answer departs from plain SQL's, beyond its noise, and where not to rely on it."""
    thresholds: dict[str, float] = field(default_factory=dict)
    """Where contributions were clipped, by aggregate, and groups withheld, by `GROUP BY keys`."""
    time: datetime = field(default_factory=lambda: datetime.now(UTC), compare=False)
    reused: bool = False
    remainders: list[dict[str, list[Any]]] = field(default_factory=list)
    """With `remainder`, for each grouping that can leave rows out: its `group_by`, and the
    `columns`, `types`, `values` and `intervals` of its aggregates over those rows."""
    periods: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each policy with a `period` that was charged: its `every`, and the `days` charged, as
    pairs of a first and a last day. None stands for no end."""

    def to_dict(self) -> dict[str, Any]:
        """Ready for `json.dumps`: decimals become floats, and times ISO text."""
        return {
            "columns": list(self.columns),
            "types": list(self.types),
            "noisy": list(self.noisy),
            "rows": [_plain(row) for row in self.rows],
            "intervals": [_plain(row) for row in self.intervals],
            "confidence": self.confidence,
            "notes": list(self.notes),
            "thresholds": dict(self.thresholds),
            "remainders": [
                {part: list(map(_plain, cells)) for part, cells in remainder.items()}
                for remainder in self.remainders
            ],
            "cost": dict(self.cost),
            "delta": dict(self.delta),
            "units": dict(self.units),
            "periods": dict(self.periods),
            "id": self.id,
            "time": self.time.isoformat(timespec="seconds"),
            "reused": self.reused,
        }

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
                for part in ((value, *ends_of(interval)) if is_noisy else (value,))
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
        return draw(columns, x, y, kind, ax, percent(self.confidence))

    def _repr_html_(self) -> str:
        most, notes = _MOST_ROWS_SHOWN, list(self.notes)
        if len(self.rows) > most:
            notes.append(f"The first {most} of {len(self.rows):,} rows.")
        if any(self.noisy):
            notes.append(f"± is a {percent(self.confidence)} interval.")
        if charged := {policy: amount for policy, amount in self.cost.items() if amount}:
            notes.append(f"Cost: {costs(charged, self.units, self.delta, self.periods)}.")
        elif not self.reused:
            notes.append("Exact and free: no policy can change it.")
        return table_html(self.columns, self.rows[:most], self.intervals[:most], self.noisy, notes)

    def __repr__(self) -> str:
        table = as_table(self.columns, self.rows, self.intervals, _MOST_ROWS_SHOWN, self.noisy)
        return "\n".join([table, *map(printable, self.notes)])


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_plain(part) for part in value]
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, timedelta):
        return iso(value)
    return value.isoformat() if isinstance(value, date) else value
