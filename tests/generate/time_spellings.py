"""Formats, intervals and zones, each with DuckDB's own spelling where that is another."""

from dp4sql.model.schema import Kind

_ZONED = "AT TIME ZONE 'UTC' AT TIME ZONE"
TIME_SPELLINGS: dict[Kind, dict[str, str | None]] = {
    Kind.INTEGER: {
        f"EXTRACT(hour FROM {{stamp}} {_ZONED} 'America/New_York')": None,
        "EXTRACT(day FROM {stamp} - {stamp})": None,
        "EXTRACT(month FROM AGE({stamp}, {stamp}))": None,
        "EXTRACT(isoyear FROM {time})": None,
    },
    Kind.FLOAT: {
        "EXTRACT(epoch FROM {time} - {stamp})": None,
        "FLOOR(EXTRACT(epoch FROM {stamp}) / 86400)": None,
    },
    Kind.TEXT: {
        "TO_CHAR({time}, 'YYYY-MM Dy')": "STRFTIME({0}, '%Y-%m %a')",
        "DATE_FORMAT({stamp}, '%e %h:%i %p')": "STRFTIME({0}, '%-d %I:%M %p')",
    },
    Kind.DATE: {
        "TO_DATE(TO_CHAR({date}, 'DD/MM/YYYY'), 'DD/MM/YYYY')": "({0})",
    },
    Kind.TIMESTAMP: {
        f"({{stamp}} {_ZONED} 'Australia/Sydney')": None,
        "({stamp} AT TIME ZONE 'Europe/Paris' AT TIME ZONE 'Asia/Kolkata')": None,
        "({stamp} + ({stamp} - {stamp}))": None,
        "({time} + {n} * INTERVAL '1 day 02:00:00.5')": None,
    },
    Kind.BOOLEAN: {
        "({stamp} - {stamp} {cmp} INTERVAL '36 hours')": None,
        "({time} < NOW() - INTERVAL '7 days')": None,
        "({stamp} >= TIMESTAMPTZ '2020-01-01 01:00:00+01')": None,
        f"({{stamp}} {_ZONED} 'America/Lima' {{cmp}} '2019-12-31 19:00')": None,
    },
}
