"""The less usual ways to write a function or an operator, as templates for `Expressions`."""

from collections.abc import Sequence

from dp4sql.model.schema import Kind
from tests.generate.time_spellings import TIME_SPELLINGS

SPELLINGS: dict[Kind, Sequence[str]] = {
    Kind.INTEGER: (
        "IF({cond}, {int}, {int})",
        "IFNULL({int}, {int})",
        "COALESCE(NULL, {int}, {int})",
        "GREATEST({int}, {int}, {z})",
        "MOD({int}, {n})",
        "(+ {int})",
        "ROUND({int}, -1)",
        "({int})::SMALLINT",
        "LEN({text})",
        "CHAR_LENGTH({text})",
        "POSITION({text} IN {text})",
        "INSTR({text}, {text})",
        "{calendar}({time})",
        "{clock}({stamp})",
        "DATEPART('{part}', {time})",
        "DATE_PART('{part_alias}', {time})",
        "EXTRACT({clock} FROM {stamp})",
        "DATE_DIFF('week', {time}, {time})",
        "DATEDIFF('{clock}', {stamp}, {stamp})",
    ),
    Kind.DECIMAL: (
        "CEILING({dec})",
        "TRUNC({dec})",
        "CAST({int} AS DECIMAL)",
        "CAST({dec} AS NUMERIC(9))",
    ),
    Kind.FLOAT: (
        "POW({int}, 2)",
        "({int} ** 2)",
        "({int} ^ 2)",
        "LOG(ABS({int}) + 1)",
        "LOG(2, ABS({int}) + 1)",
        "LOG2(ABS({int}) + 1)",
        "CAST({int} AS FLOAT)",
    ),
    Kind.TEXT: (
        "LCASE({text})",
        "UCASE({text})",
        "SUBSTR({text}, {z})",
        "TRIM(LEADING 'a' FROM {text})",
        "TRIM(TRAILING 'b' FROM {text})",
        "TRIM(BOTH 'a' FROM {text})",
        "LTRIM({text})",
        "STRFTIME({time}, '%Y-%m')",
        "STRFTIME({stamp}, '%y %j %d %H:%M:%S %a %b%%')",
        "MONTHNAME({time})",
        "DAYNAME({time})",
        "({text} || {int})",
        "({cond})::TEXT",
        """JSON_EXTRACT_STRING('{{"a": [' || {int} || ']}}', '$.a[0]')""",
        "CAST({number} AS CHAR)",
    ),
    Kind.DATE: ("({n} + {date})", "({stamp})::DATE", "DATE({stamp})", "CAST('2020-01-02' AS DATE)"),
    Kind.TIMESTAMP: (
        "(INTERVAL {n} {span} + {time})",
        "({time} + INTERVAL '1 year 2 months 3 days')",
        "({time} - INTERVAL ({int} % 9) DAY)",
        "({time} + INTERVAL {n} WEEK)",
        "DATE_ADD({time}, INTERVAL {n} DAY)",
        "DATE_TRUNC('{clock}', {stamp})",
        "CAST({time} AS DATETIME)",
    ),
    Kind.BOOLEAN: (
        "({int} != {int})",
        "({int} == {int})",
        "({int} NOTNULL)",
        "({int} ISNULL)",
        "({cond} IS {not}FALSE)",
        "({int} {not}IN ({int}, {int}))",
        "({int} {not}BETWEEN {int} AND {int})",
        "(({int}, {int}) IN ((1, 1), (2, {z})))",
        "({text} NOT ILIKE {pattern})",
        "({text} LIKE {text})",
        "({text} ~ {regex})",
        "({text} !~* {regex})",
        "REGEXP_MATCHES({text}, {regex}, 'i')",
        "({text} {not}SIMILAR TO {regex})",
        "({text} LIKE 'a!%%' ESCAPE '!')",
        "CONTAINS({text}, {text})",
        "({int} {not}IN (VALUES (1), ({z})))",
        "CAST({int} AS BOOLEAN)",
        "({date} >= '2020-01-01')",
        "({date} < CURRENT_DATE)",
    ),
}

IN_OTHER_WORDS: dict[Kind, dict[str, str]] = {
    Kind.INTEGER: {
        "NVL({int}, {int})": "COALESCE({0}, {1})",
        "ISNULL({int}, {int})": "COALESCE({0}, {1})",
        "ZEROIFNULL({int})": "COALESCE({0}, 0)",
        "NVL2({int}, {int}, {z})": "IF({0} IS NULL, {2}, {1})",
        "IIF({cond}, {int}, {z})": "IF({0}, {1}, {2})",
        "IFF({cond}, {int}, {z})": "IF({0}, {1}, {2})",
        "WIDTH_BUCKET({number}, -1, 7, 4)": (
            "CASE WHEN {0} < -1 THEN 0 WHEN {0} >= 7 THEN 5 ELSE FLOOR(({0} + 1) / 2)::INT + 1 END"
        ),
        "WIDTH_BUCKET({int}, {int}, 0, 1)": (
            "CASE WHEN {1} = 0 THEN NULL WHEN ({0} - {1}) * {1} > 0 THEN 0 "
            "WHEN {0} * {1} <= 0 THEN 2 WHEN {0} * {1} > 0 THEN 1 END"
        ),
    },
    Kind.FLOAT: {"(SQUARE({int}) * PI())": "(POWER({0}, 2) * PI())"},
    Kind.TEXT: {
        "({text} ->> 'a')": "(TRY_CAST({0} AS JSON) ->> 'a')",
        "BTRIM({text}, 'a')": "TRIM({0}, 'a')",
        r"({text} || E'\x61\'')": "({0} || 'a''')",
    },
    Kind.BOOLEAN: {
        "({int} = ANY(ARRAY[{z}, {int}]))": "({0} IN ({1}, {2}))",
        "({int} <> ALL(ARRAY[{z}, {z}]))": "({0} NOT IN ({1}, {2}))",
        "({int} < SOME(ARRAY[{int}, NULL]))": "({0} < {1} OR NULL)",
        "({text} = ANY('{{a,b}}'::TEXT[]))": "({0} IN ('a', 'b'))",
        "({int} = ANY('{{}}'))": "({0} IS NULL AND FALSE)",
        "(0 = 1 AND {cond})": "(FALSE AND {0})",
    },
}
"""Each with what says the same to DuckDB itself, from the fillings of its holes."""
REFERENCES = {ours: theirs for same in IN_OTHER_WORDS.values() for ours, theirs in same.items()}
SPELLINGS = {kind: (*own, *IN_OTHER_WORDS.get(kind, ())) for kind, own in SPELLINGS.items()}
for _kind, _forms in TIME_SPELLINGS.items():
    SPELLINGS[_kind] = (*SPELLINGS[_kind], *_forms)
    REFERENCES |= {form: reference for form, reference in _forms.items() if reference}
