"""The current day, in UTC, and the ranges that end with it."""

import threading
from dataclasses import replace
from datetime import UTC, date, datetime, time
from weakref import WeakKeyDictionary

from dp4sql.model.policy import Model
from dp4sql.model.schema import Attribute, Kind

_latest: WeakKeyDictionary[Model, Model] = WeakKeyDictionary()
_lock = threading.Lock()


def today() -> date:
    return _now().date()


def now() -> datetime:
    return _now()


def end_of(day: date, kind: Kind) -> date:
    return day if kind is Kind.DATE else datetime.combine(day, time.max)


def as_of(model: Model, day: date) -> Model:
    """One object for the whole day, since plans are kept by model. A range never shrinks."""
    with _lock:
        known = _latest.get(model, model)
        tables = dict(known.tables)
        for name, table in known.tables.items():
            if moved := {n: c for n, old in table.columns.items() if (c := _moved(old, day))}:
                tables[name] = replace(table, columns={**table.columns, **moved})
        if tables != known.tables:
            known = _latest[model] = replace(known, tables=tables)
        return known


def _moved(column: Attribute, day: date) -> Attribute | None:
    if not (column.ends_today and column.range):
        return None
    (low, high), end = column.range, end_of(day, column.kind)
    assert isinstance(high, date)
    return replace(column, range=(low, end)) if high < end else None


def _now() -> datetime:
    return datetime.now(UTC)
