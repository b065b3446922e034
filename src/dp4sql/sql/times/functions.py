"""The date and time functions that are accepted, by their syntax."""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal

from sqlglot import exp

from dp4sql.algebra.casts import cast, coerce
from dp4sql.algebra.expressions import Expr, Literal, is_null_literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import BIGINT, DATE, FLOAT, TIMESTAMP
from dp4sql.algebra.zones import EPOCH
from dp4sql.errors import QueryError
from dp4sql.model.schema import Kind
from dp4sql.sql.syntax import Tree, allow, text, unsupported
from dp4sql.sql.times import formats, zones
from dp4sql.sql.times.intervals import Interval, age, microseconds, seconds_between
from dp4sql.sql.times.literals import interval_unit, read_interval
from dp4sql.sql.times.parts import PARTS, PERIODS, part, unit_named
from dp4sql.sql.times.reading import read_time
from dp4sql.sql.times.values import (
    Instant,
    Times,
    Value,
    as_interval,
    is_time,
    plain,
    role_of,
    text_of,
    type_name,
)

_PARTS: dict[type[Tree], str] = {
    exp.Year: "year",
    exp.Quarter: "quarter",
    exp.Month: "month",
    exp.Week: "week",
    exp.WeekOfYear: "week",
    exp.Day: "day",
    exp.DayOfMonth: "day",
    exp.DayOfWeek: "dow",
    exp.DayOfWeekIso: "isodow",
    exp.DayOfYear: "doy",
    exp.Hour: "hour",
    exp.Minute: "minute",
    exp.Second: "second",
    exp.TimeToUnix: "epoch",
}
_NOW = ("now", "transaction_timestamp", "statement_timestamp", "get_current_timestamp")
_FLAGS = ("safe", "date_part_boundary", "input_type_preserved", "unabbreviate")


class TimeFunctions:
    def __init__(self, times: Times, value: Callable[[Tree], Value]) -> None:
        self._times, self._value = times, value

    def bind(self, tree: Tree) -> Value | None:
        times = self._times
        if type(tree) in _PARTS:
            return self._part(self._arguments(tree, "this")[0], _PARTS[type(tree)])
        match tree:
            case exp.Anonymous():
                return self._by_name(tree.name.lower(), tree.expressions)
            case exp.Interval():
                return self._interval(tree)
            case exp.DateAdd():
                start, step = self._arguments(tree, "this", "expression")
                if not isinstance(step, Interval):
                    raise unsupported(tree, "DATE_ADD without an INTERVAL", "Add days with +.")
                return self.shifted(start, step)
            case exp.Extract():
                return self._part(self._value(tree.expression), self._unit(tree.this, PARTS))
            case exp.DateTrunc() | exp.TimestampTrunc():
                return self._truncated(tree)
            case exp.DateDiff():
                ends = self._arguments(tree, "this", "expression", optional=("unit",))
                end, start = map(times.local, ends)
                if (period := self._unit(tree.args.get("unit"), PERIODS)) == "week":
                    return call("intdiv", call("date_diff", start, end, literal("day")), literal(7))
                return call("date_diff", start, end, literal(period))
            case exp.Date():
                return cast(times.local(*self._arguments(tree, "this")), DATE)
            case exp.DateFromParts():
                return _made_date(self._arguments(tree, "year", "month", "day"))
            case exp.TimeToStr():
                time, pattern = self._arguments(tree, "this", "format")
                if "%" in (text_of(time) or ""):
                    time, pattern = pattern, time
                return self._formatted(time, formats.c_format(_format(pattern)))
            case exp.ToChar():
                time, pattern = self._arguments(tree, "this", "format")
                if not is_time(time) and text_of(time) is None:
                    remedy = "It formats dates and times. CAST a number to text."
                    raise unsupported(tree, f"TO_CHAR of {type_name(time)}", remedy)
                return self._formatted(time, formats.postgres_format(_format(pattern)))
            case exp.Monthname() | exp.Dayname():
                code = formats.MONTH_NAME if isinstance(tree, exp.Monthname) else formats.DAY_NAME
                return self._formatted(self._arguments(tree, "this")[0], [code])
            case exp.UnixToTime() if not tree.args.get("scale"):
                amount = microseconds(_number(self._arguments(tree, "this")[0]))
                return Instant(call("add_interval", literal(EPOCH), amount, literal("microsecond")))
            case exp.UnixToTime() if not tree.args["scale"].is_number:
                return Instant(times.instant(_read(*self._arguments(tree, "this", "scale"))))
            case exp.AtTimeZone():
                return self._at_zone(*self._arguments(tree, "this", "zone"))
            case exp.CurrentTimestamp() | exp.Localtimestamp():
                allow(tree)
                return (
                    times.now if isinstance(tree, exp.CurrentTimestamp) else times.local(times.now)
                )
            case exp.CurrentDate():
                allow(tree)
                return self._today()
        return None

    def shifted(self, time: Value, interval: Interval) -> Value:
        if isinstance(time, Instant):
            return Instant(interval.after(time.utc, self._times.zone))
        return interval.after(self._times.local(time))

    def _by_name(self, name: str, args: Sequence[Tree]) -> Value | None:
        match name, args:
            case "date_part" | "datepart", [unit, time]:
                return self._part(self._value(time), self._unit(unit, PARTS))
            case "date_format", [time, pattern]:
                pieces = formats.date_format(_format(self._value(pattern)))
                return self._formatted(self._value(time), pieces)
            case "to_date", [written, pattern]:
                return cast(_read(self._value(written), self._value(pattern)), DATE)
            case "make_date", [_, _, _]:
                return _made_date([self._value(arg) for arg in args])
            case "timezone", [zone, time]:
                return self._at_zone(self._value(time), self._value(zone))
            case "age", [start]:
                return age(self._today(), self._timestamp(start))
            case "age", [end, start]:
                return age(self._timestamp(end), self._timestamp(start))
            case _, [] if name in _NOW:
                return self._times.now
        return None

    def _arguments(self, tree: Tree, *names: str, optional: tuple[str, ...] = ()) -> list[Value]:
        allow(tree, *names, *optional, *_FLAGS)
        if any(tree.args.get(name) is None for name in names):
            raise QueryError(f"{text(tree)[:60]} lacks an argument", "Add it.")
        return [self._value(tree.args[name]) for name in names]

    def _unit(self, written: object, allowed: Sequence[str]) -> str:
        if isinstance(written, exp.Var | exp.Literal):
            written = written.name
        elif isinstance(written, Tree):
            written = text_of(self._value(written))
        return unit_named(written if isinstance(written, str) else "", allowed)

    def _today(self) -> Expr:
        return cast(self._times.local(self._times.now), DATE)

    def _timestamp(self, tree: Tree) -> Expr:
        return _as_time(self._times.local(self._value(tree)))

    def _interval(self, tree: exp.Interval) -> Interval:
        allow(tree, "this", "unit", "fraction_in_string")
        amount, unit = tree.this, tree.args.get("unit")
        if unit and not isinstance(unit, exp.Var):
            raise unsupported(tree, "this form of INTERVAL", "Write INTERVAL '1 year 2 days'.")
        if isinstance(amount, exp.Literal):
            if unit and "." in amount.name and not tree.args.get("fraction_in_string"):
                remedy = "Put the unit inside the quotes: INTERVAL '1.5 days'."
                raise QueryError("this is not an interval", remedy)
            return read_interval(f"{amount.name} {unit.name if unit else ''}")
        if not unit:
            return as_interval(self._value(amount))
        count, (name, size) = _number(self._value(amount)), interval_unit(unit.name)
        if count.type.kind is not Kind.INTEGER:
            raise QueryError(
                f"INTERVAL needs integer, but this is {count.type.kind}", "CAST it to integer."
            )
        return Interval(((count if size == 1 else call("mul", count, literal(size)), name),))

    def _part(self, value: Value, unit: str) -> Expr:
        is_postgres = self._times.language.is_postgres
        if unit == "second" and is_postgres:
            return call("mul", self._part(value, "microsecond"), literal(Decimal("0.000001")))
        if isinstance(value, Interval):
            found = value.part(unit)
        elif unit == "epoch":
            time = value.utc if isinstance(value, Instant) else self._times.local(value)
            whole = call("date_diff", literal(EPOCH), time, literal("second"))
            found = whole if time.type == DATE else seconds_between(literal(EPOCH), time)
        else:
            found = part(self._times.local(value), unit)
        return cast(found, FLOAT) if unit == "epoch" and not is_postgres else found

    def _truncated(self, tree: Tree) -> Value:
        times = self._times
        (time,) = self._arguments(tree, "this", optional=("unit", "zone"))
        unit = self._unit(tree.args.get("unit"), PERIODS)
        if zone := tree.args.get("zone"):
            return Instant(zones.truncated(times.instant(time), unit, _zone(self._value(zone))))
        if isinstance(time, Instant):
            return Instant(zones.truncated(time.utc, unit, times.zone))
        start = call("date_trunc", times.local(time), literal(unit))
        is_zoned = times.language.is_postgres and plain(time).type == DATE
        return Instant(times.instant(start)) if is_zoned else start

    def _formatted(self, time: Value, pieces: formats.Format) -> Expr:
        return formats.formatted(self._times.local(time), pieces)

    def _at_zone(self, time: Value, zone: Value) -> Value:
        """A quoted constant is taken for an instant, and in PostgreSQL so is a date."""
        is_day = self._times.language.is_postgres and plain(time).type == DATE
        if isinstance(time, Instant) or is_day or text_of(time) is not None:
            return zones.to_local(self._times.instant(time), _zone(zone))
        return Instant(zones.to_utc(_as_time(self._times.local(time)), _zone(zone)))


def _as_time(expr: Expr) -> Expr:
    if not (expr.type.is_time or is_null_literal(expr) or text_of(expr) is not None):
        raise QueryError(
            f"a date function needs timestamp, but this is {expr.type.kind}",
            "CAST it to timestamp.",
        )
    return coerce(expr, TIMESTAMP)


def _number(value: Value) -> Expr:
    if role_of(value) or not (plain(value).type.is_number or text_of(value) is not None):
        raise QueryError(f"a number is needed here, not {type_name(value)}", "CAST it to a number.")
    return plain(value) if plain(value).type.is_number else coerce(plain(value), BIGINT)


def _made_date(parts: Sequence[Value]) -> Expr:
    numbers = [number.value for number in map(_number, parts) if isinstance(number, Literal)]
    match numbers:
        case [int(year), int(month), int(day)]:
            try:
                return literal(date(year, month, day))
            except (ValueError, OverflowError):
                raise QueryError("this is not a date", "Check the year, month and day.") from None
    raise QueryError(
        "MAKE_DATE of anything but whole constants is not supported", "Use DATE_TRUNC or TO_DATE."
    )


def _zone(value: Value) -> zones.Zone:
    if (name := text_of(value)) is None:
        raise QueryError(
            "a time zone must be a constant text", "Write 'Europe/Paris', or the like."
        )
    return zones.zone_named(name)


def _format(value: Value) -> str:
    if (pattern := text_of(value)) is None:
        raise QueryError("this format of a date is not supported", "Use a constant text.")
    return pattern


def _read(written: Value, pattern: Value) -> Expr:
    expr = plain(written)
    if role_of(written) or not (expr.type.kind is Kind.TEXT or is_null_literal(expr)):
        raise QueryError(f"a format reads a text, not {type_name(written)}", "CAST it instead.")
    return read_time(expr, formats.postgres_format(_format(pattern)))
