"""Conversions that round as the algebra does, and give NULL where they fail."""

from dp4sql.algebra.types import INT64, TIMESTAMP, WIDEST, Type
from dp4sql.engines.spark import times
from dp4sql.engines.spark.numbers import carried, finite, scaled_down, scaled_up, widened
from dp4sql.engines.spark.values import as_text, double, is_wide, let, string, whole
from dp4sql.model.schema import Kind

_INTEGERS = {2**7: "TINYINT", 2**15: "SMALLINT", 2**31: "INT", INT64: "BIGINT"}
_LIMB = 2**43
# Java's time to match digits, and then to read them, grows with the square of their number.
_DIGITS = r"\d{1,1000}+"
_NUMBER = string(
    rf"\A\s*([+-]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS}))(?:[eE]([+-]?\d{{1,3}}))?\s*\z"
)
_DAY = r"\A\s*\d{4}[-/]\d\d?[-/]\d\d?"
_CLOCK = r"[ T]\d\d?:\d\d(:\d\d(\.\d+)?)?"
_LOCAL_TIME = string(rf"{_DAY}({_CLOCK})?\s*\z")
_ZONED_TIME = string(rf"{_DAY}{_CLOCK}(Z| UTC|[+-]\d\d(:?\d\d)?)\s*\z")
_LAST_ZEROS = string(r"(?<=\d)0+\z")
_NEAR_ONE = string(r"e(-0[1-4]|\+0\d|\+1[0-5])\z")
_SPACE = string(" \t\n\v\f\r")


def cast_sql(sql: str, source: Type, to: Type) -> str:
    if to.kind is Kind.TEXT:
        return as_text(_spelt(sql, source))
    if source.kind is Kind.TEXT:
        return let(lambda text: _parsed(text, to), sql)
    if to.is_time:
        return (times.as_date if to.kind is Kind.DATE else times.as_timestamp)(sql, source)
    if to.kind is Kind.BOOLEAN:
        return f"({sql} <> 0)"
    if source.kind is Kind.BOOLEAN:
        sql, source = f"CAST({sql} AS BIGINT)", Type(Kind.INTEGER, limit=1)
    if to.kind is Kind.FLOAT:
        return as_float(sql, source)
    if source.kind is Kind.FLOAT:
        return _fitted(_float_units(sql, to), to)
    if to.scale < source.scale:
        return _fitted(scaled_down(sql, source.scale - to.scale, source), to)
    return _fitted(scaled_up(sql, to.scale - source.scale, to), to)


def as_float(sql: str, of: Type) -> str:
    if not of.scale:
        return f"CAST({sql} AS DOUBLE)"
    if of.limit <= 2**53:
        return f"(CAST({sql} AS DOUBLE) / {double(10.0**of.scale)})"
    # Dividing would round a second time.
    return f"TRY_CAST(CAST({sql} AS STRING) || 'E-{of.scale}' AS DOUBLE)"


def _fitted(units: str, to: Type) -> str:
    machine = _INTEGERS.get(to.limit) if to.kind is Kind.INTEGER else None
    return carried(f"TRY_CAST({units} AS {machine or f'DECIMAL({len(str(to.limit))}, 0)'})", to)


def _float_units(sql: str, to: Type) -> str:
    def narrow(x: str) -> str:
        # Spark turns 2^63 into the largest BIGINT.
        return f"TRY_CAST(IF({x} < {double(float(INT64))}, {x}, NULL) AS BIGINT)"

    def wide(x: str) -> str:
        # Spark would go by the float's shortest spelling, and not by its value.
        units = widened("0")
        for power in (2, 1, 0):
            limb = f"{x} / {double(float(_LIMB**power))}"
            limb = f"TRY_CAST({limb} % {double(float(_LIMB))} AS BIGINT)"
            units = f"TRY_ADD(TRY_MULTIPLY({units}, {whole(_LIMB)}), {limb})"
        return f"IF(ABS({x}) <= {double(float(WIDEST))}, {units}, NULL)"

    is_even = to.kind is Kind.INTEGER
    rounded = f"RINT({sql})" if is_even else f"ROUND({sql} * {double(10.0**to.scale)}, 0)"
    return let(wide if is_wide(to) else narrow, rounded)


def _parsed(text: str, to: Type) -> str:
    if to.kind is Kind.BOOLEAN:
        return (
            f"CASE WHEN LOWER({text}) IN ('true', 't', 'yes', 'y', '1') THEN TRUE "
            f"WHEN LOWER({text}) IN ('false', 'f', 'no', 'n', '0') THEN FALSE END"
        )
    if to.is_time:
        bare = f"REPLACE(BTRIM({text}, {_SPACE}), '/', '-')"
        local = times.from_local(f"TRY_CAST({bare} AS TIMESTAMP_NTZ)")
        zoned = times.from_instant(f"TRY_CAST({bare} AS TIMESTAMP_LTZ)")
        moment = (
            f"CASE WHEN {text} RLIKE {_LOCAL_TIME} THEN {local} "
            f"WHEN {text} RLIKE {_ZONED_TIME} THEN {zoned} END"
        )
        return cast_sql(let(lambda t: times.in_calendar(t, TIMESTAMP), moment), TIMESTAMP, to)
    if to.kind is Kind.FLOAT:
        return finite(f"TRY_CAST(IF({text} RLIKE {_NUMBER}, {text}, NULL) AS DOUBLE)")
    digits, power = (f"REGEXP_EXTRACT({text}, {_NUMBER}, {group})" for group in (1, 2))
    shifted = f"CAST(COALESCE(TRY_CAST({power} AS INT), 0) + {to.scale} AS STRING)"
    return _fitted(widened(f"{digits} || 'E' || {shifted}"), to)


def _spelt(sql: str, of: Type) -> str:
    if of.kind is Kind.FLOAT:
        return let(_spelt_float, sql)
    if of.kind is Kind.TIMESTAMP:
        return let(_spelt_timestamp, sql)
    if not of.scale:
        return sql

    def with_point(units: str) -> str:
        digits = f"REPLACE(CAST({units} AS STRING), '-', '')"
        padded = f"LPAD({digits}, GREATEST(LENGTH({digits}), {of.scale + 1}), '0')"
        point = string(rf"(?=\d{{{of.scale}}}\z)")
        return f"IF({units} < 0, '-', '') || REGEXP_REPLACE({padded}, {point}, '.')"

    return let(with_point, sql)


def _spelt_float(x: str) -> str:
    """The fewest digits that read back as the same float. Java's own spelling can be longer."""

    def body(short: str) -> str:
        plain = f"CAST(TRY_CAST({short} AS DECIMAL(38, 21)) AS STRING)"
        return (
            f"CASE WHEN {x} = 0 THEN '0.0' WHEN {short} RLIKE {_NEAR_ONE} "
            f"THEN REGEXP_REPLACE({plain}, {_LAST_ZEROS}, '') ELSE {short} END"
        )

    spellings = (
        f"TRANSFORM(SEQUENCE(0, 16), n -> FORMAT_STRING('%.' || CAST(n AS STRING) || 'e', {x}))"
    )
    return let(body, f"GET(FILTER({spellings}, s -> TRY_CAST(s AS DOUBLE) = {x}), 0)")


def _spelt_timestamp(t: str) -> str:
    clock = f"{t} DIV 3600000000 % 24, {t} DIV 60000000 % 60, {t} DIV 1000000 % 60, {t} % 1000000"
    spelt = f"FORMAT_STRING(' %02d:%02d:%02d.%06d', {clock})"
    spelt = f"TRIM(TRAILING '.' FROM TRIM(TRAILING '0' FROM {spelt}))"
    return f"CAST({times.as_date(t, TIMESTAMP)} AS STRING) || {spelt}"
