"""Answers as the ledger keeps them, and the ways to get one again for free."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

from dp4sql.algebra.describe import describe
from dp4sql.algebra.expressions import Literal
from dp4sql.display.durations import from_iso, iso
from dp4sql.errors import QueryError
from dp4sql.ledger.ledger import Analyst, Ledger
from dp4sql.ledger.reports import periods_report
from dp4sql.model.today import today
from dp4sql.plan.budget.prices import priced
from dp4sql.plan.options import Options
from dp4sql.release.lists import LIST
from dp4sql.release.result import Result
from dp4sql.sql.language import DEFAULT, Language
from dp4sql.sql.parameters import Params, constants
from dp4sql.sql.times.intervals import Interval
from dp4sql.sql.times.values import Times, Value, plain, role_of

_PARSERS: dict[str, Callable[[str], Any]] = {
    "decimal": Decimal,
    "date": date.fromisoformat,
    "timestamp": datetime.fromisoformat,
    "timestamptz": datetime.fromisoformat,
    "interval": from_iso,
}


def dump(result: Result) -> str:
    """Part of the ledger's format. Decimals are text, so that they come back exactly."""
    fields = ("columns", "types", "noisy", "rows", "intervals", "confidence", "notes", "thresholds")
    answer = {field: getattr(result, field) for field in (*fields, "time")}
    if not any(result.noisy):
        del answer["intervals"]
    if result.remainders:
        answer["remainders"] = result.remainders
    return json.dumps(answer, separators=(",", ":"), default=_as_text)


def recall(ledger: Ledger, id: int, analyst: Analyst | None = None) -> Result:
    entry = ledger.entry(id, analyst) if type(id) is int else None
    if entry is None:
        raise QueryError(f"there is no query {id!r} in the history", "`history` lists them.")
    if (stored := ledger.answer(id, analyst)) is None:
        raise QueryError(
            f"query {id} has no answer", "It is still running, or failed after its charge."
        )
    answer = json.loads(stored)
    answer.setdefault("intervals", [[None] * len(answer["types"])] * len(answer["rows"]))
    for part in ("rows", "intervals"):
        answer[part] = [tuple(map(_typed, row, answer["types"])) for row in answer[part]]
    for remainder in answer.get("remainders", ()):
        for part in ("values", "intervals"):
            remainder[part] = list(map(_typed, remainder[part], remainder["types"]))
    answer["time"] = datetime.fromisoformat(answer["time"]) if "time" in answer else entry.time
    periods = periods_report(entry.periods)
    return Result(**answer, **priced(entry.cost, entry.units), periods=periods, id=id)


def reuse(ledger: Ledger, fingerprint: str, analyst: Analyst | None) -> Result | None:
    if (entry := ledger.latest_answered(fingerprint, analyst)) is None:
        return None
    result = recall(ledger, entry.id, analyst)
    note = f"This is the stored answer of {result.time:%Y-%m-%d %H:%M:%S} UTC, reused for free."
    free = dict.fromkeys(result.cost, 0.0)
    notes = [note, *result.notes]
    return replace(result, cost=free, delta=dict(free), periods={}, reused=True, notes=notes)


def fingerprint(sql: str, params: Params, options: Options) -> str:
    """Of the request alone, so that whether an answer is reused says nothing of the data."""
    asked = (options.epsilon, options.within, options.confidence, options.clip, options.nonnegative)
    named = sorted((name, *_spelt(value)) for name, value in constants(params).items())
    text = sql.strip().rstrip(";") if isinstance(sql, str) else None
    # A later setting counts only where it is on, so that stored fingerprints keep matching.
    settings = [*map(str, asked), *["remainder"] * options.remainder]
    if options.language != DEFAULT:
        settings += [options.language.dialect, options.language.time_zone]
    return hashlib.sha256(ascii((text, named, settings)).encode()).hexdigest()


def day_of(language: Language) -> date:
    """Today in the session's zone. If that is unknown, no query can read the day there."""
    try:
        times = Times(language)
        local = times.local(times.now)
    except QueryError:
        return today()
    assert isinstance(local, Literal) and isinstance(local.value, datetime)
    return local.value.date()


def _spelt(value: Value) -> tuple[str, str]:
    if isinstance(value, Interval):
        return "interval", str([(describe(amount), unit) for amount, unit in value.terms])
    constant = plain(value)
    assert isinstance(constant, Literal)
    return str(role_of(value) or type(constant.value).__name__), str(constant.value)


def _as_text(value: Decimal | date | timedelta) -> str:
    if isinstance(value, timedelta):
        return iso(value)
    return value.isoformat() if isinstance(value, date) else str(value)


def _typed(value: Any, kind: str) -> Any:
    if isinstance(value, list) and kind.endswith(LIST):
        return [_typed(element, kind.removesuffix(LIST)) for element in value]
    if isinstance(value, list):
        return tuple(_typed(end, kind) for end in value)
    return _PARSERS[kind](value) if kind in _PARSERS and value is not None else value
