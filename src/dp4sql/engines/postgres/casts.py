"""Casts that cannot raise. A text is matched against a pattern before the server parses it."""

from dp4sql.algebra.expressions import Call
from dp4sql.algebra.types import Type
from dp4sql.engines.postgres import floats
from dp4sql.engines.postgres.syntax import as_text, bind, double, let, type_sql, within_type
from dp4sql.model.schema import Kind

# The longest number with the largest exponent still fits a `numeric`.
_LONGEST_NUMBER = 1_000
_NUMBER = r"^\s*[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,4})?\s*$"
_DAY = "([0-9]{4})[-/](0?[1-9]|1[0-2])[-/](0?[1-9]|[12][0-9]|3[01])"
_CLOCK = r"((?:[01]?[0-9]|2[0-3]):[0-5][0-9](?::[0-5][0-9](?:\.[0-9]+)?)?)"
_ZONE = "(?:Z| UTC|([+-](?:0[0-9]|1[0-5])(?::?[0-5][0-9])?))"
_TIME = rf"^\s*{_DAY}(?:[ T]{_CLOCK}{_ZONE}?)?\s*$"


def cast(call: Call, value: str) -> str:
    source, target = call.args[0].type, call.type
    if target.kind is Kind.TEXT:
        return as_text(_spelt(value, source))
    if source.kind is Kind.TEXT and not target.is_exact:
        return parsed(value, target)
    if target.kind is Kind.BOOLEAN:
        return f"({value} <> 0)"
    if source.kind is Kind.BOOLEAN:
        value = f"CAST({value} AS integer)"
    if not target.is_exact:
        return f"CAST({value} AS {type_sql(target)})"
    if source.kind is Kind.TEXT:
        value = f"ROUND({parsed_number(value)}, {target.scale})"
    elif source.kind is Kind.FLOAT:
        value = _from_float(value, target)
    elif source.scale > target.scale:
        value = f"ROUND(CAST({value} AS numeric), {target.scale})"
    return within_type(value, target) if call.guarded else value


def parsed(text: str, to: Type, in_utc: bool = False) -> str:
    """A float, a boolean or a time. An offset from UTC is skipped, unless `in_utc`."""
    if to.kind is Kind.FLOAT:
        return let(parsed_number(text), floats.from_numeric)
    if to.kind is Kind.BOOLEAN:
        return (
            f"CASE WHEN LOWER({text}) IN ('true', 't', 'yes', 'y', '1') THEN TRUE "
            f"WHEN LOWER({text}) IN ('false', 'f', 'no', 'n', '0') THEN FALSE END"
        )
    moment = bind(f"REGEXP_MATCH({text}, '{_TIME}')", lambda parts: _moment(parts, in_utc))
    return f"CAST({moment} AS {type_sql(to)})"


def parsed_number(text: str) -> str:
    is_number = f"LENGTH({text}) <= {_LONGEST_NUMBER} AND {text} ~ '{_NUMBER}'"
    return f"CAST(CASE WHEN {is_number} THEN {text} END AS numeric)"


def _moment(parts: str, in_utc: bool) -> str:
    year, month, day = (f"CAST({parts}[{place}] AS integer)" for place in (1, 2, 3))
    date = f"(MAKE_DATE(NULLIF({year}, 0), {month}, 1) + ({day} - 1))"
    # Digits past the microsecond are cut, since rounding them could reach the next day.
    clock = rf"COALESCE(SUBSTRING({parts}[4], '^[^.]*(?:\.[0-9]{{1,6}})?'), '0:00')"
    zone = f"COALESCE({parts}[5], '+00')" if in_utc else "'+00'"
    moment = f"({date} + CAST({clock} || {zone} AS timetz)) AT TIME ZONE 'UTC'"
    return f"CASE WHEN EXTRACT(day FROM {date}) = {day} THEN {moment} END"


def _from_float(x: str, to: Type) -> str:
    if to.kind is Kind.INTEGER:
        return floats.to_whole(x)
    scaled = f"(CASE WHEN ABS({x}) < 1e39 THEN {x} END * {double(10.0**to.scale)})"
    return f"({floats.to_whole(floats.half_up(scaled))} * 1e-{to.scale})"


def _spelt(x: str, of: Type) -> str:
    if of.is_exact:
        return f"ROUND(CAST({x} AS numeric), {of.scale})"
    if of.kind is not Kind.FLOAT:
        return x
    # The dialect keeps a point in whole numbers, and turns to exponents one digit later.
    plain = (
        f"CAST({floats.to_numeric(x)} AS text) || CASE WHEN {x} = TRUNC({x}) THEN '.0' ELSE '' END"
    )
    return (
        f"CASE WHEN {x} = 0 OR (ABS({x}) >= 1 AND ABS({x}) < 1e16) THEN {plain} "
        f"ELSE CAST({x} AS text) END"
    )
