"""Random queries as PostgreSQL reads them, over two small public tables."""

import re
from datetime import date, datetime
from decimal import Decimal
from random import Random

_COLUMNS = {
    "id": "integer",
    "n": {"type": "integer", "nullable": True},
    "price": {"type": "decimal", "scale": 2, "nullable": True},
    "weight": {"type": "float", "nullable": True},
    "word": {"type": "text", "nullable": True},
    "flag": {"type": "boolean", "nullable": True},
    "born": {"type": "date", "nullable": True},
    "seen": {"type": "timestamp", "nullable": True},
    "Mixed": "integer",
}
TABLES = {
    "item": {"primary_key": "id", "columns": _COLUMNS},
    "Shelf": {"primary_key": "id", "columns": {"Label": "text", "id": "integer", "mixed": "text"}},
}
_VALUES = (
    (-25, -7, -1, 0, 1, 2, 3, 5, 10, 29, 201, 1005),
    tuple(map(Decimal, ("-2.50", "-0.05", "0.00", "0.30", "0.50", "1.15", "2.50", "19.99"))),
    (-2.5, -0.5, 0.0, 0.1, 0.5, 1.005, 1.5, 2.5, 3.0, 1e-5, 123456.75),
    ("", "a", "ab_c", "abxc", "a%", "a\\b", " on ", "No", "Hello", "a,b,,c", "12", "-3"),
    (True, False),
    (date(2020, 2, 29), date(2021, 1, 3), date(1999, 12, 31), date(2024, 3, 10)),
    (
        datetime(2020, 2, 29, 23, 59, 59, 500000),
        datetime(2021, 1, 3),
        datetime(2024, 7, 1, 12, 30, 15),
    ),
)
# An `exact` is a numeric whose digits are all kept. A `quotient` is one that is kept to 15.
_FORMS = {
    "int": """n ; n ; id ; "Mixed" ; ITEM.N ; {small} ; {small} ; 3000000000 ; -2147483648
        ({int} + {int}) ; ({int} - {int}) ; ({int} * {small}) ; ({int} / {divisor}) ; (- {int})
        {int} / {divisor} ; ({int} / NULLIF({int}, 0)) ; ({int} % {divisor}) ; MOD({int}, 3)
        (+ {int}) ; ABS({int}) ; ({number})::{integer} ; CAST({number} AS {integer}) ; ({int} + '2')
        ({bool})::int ; '12'::{integer} ; NULL::{integer} ; LENGTH({text}) ; char_length({text})
        STRPOS({text}, {text}) ; POSITION({text} IN {text}) ; ({date} - {date}) ; {choice:int}
        (SELECT COUNT(*) FROM "Shelf" s WHERE s.id < n) ; (SELECT MAX(id)::int FROM "Shelf")
        (SELECT * FROM (SELECT 7 AS seven) one) ; WIDTH_BUCKET({exact}, 0, 3, 10)
        WIDTH_BUCKET({int}, -5, 30, 7) ; WIDTH_BUCKET({quotient}, 0, 10, 100)""",
    "exact": """price ; price ; 0.1 ; 2.5 ; 1.005 ; 1e2 ; 15e-1 ; 10. ; {int}::numeric
        ({exact} + {int}) ; ({exact} - {exact}) ; ({exact} * {small}) ; (price * {exact})
        ({exact} % 0.3) ; (- {exact}) ; ABS({exact}) ; SIGN({exact}) ; {choice:exact}
        COALESCE({exact}, {int}) ; {cut}({exact}) ; {cut}({quotient}) ; ROUND({int}, {digits})
        ROUND({exact}, {digits}) ; ROUND({quotient}, {digits}) ; ({number})::numeric(20, 2)
        CAST({number} AS decimal(18)) ; '1.50'::numeric ; CAST({exact} AS DECIMAL)
        ROUND(({float})::numeric, 2) ; EXTRACT({part} FROM {time}) ; NULLIF({int}, {exact})
        EXTRACT({clock} FROM {stamp}) ; EXTRACT(second FROM {stamp}) ; EXTRACT(epoch FROM {span})
        EXTRACT(day FROM AGE({stamp}, {time}))""",
    "quotient": """({exact} / {divisor}) ; ({int} / 0.1) ; ({exact} / 0.05) ; ({int} / 200.0)
        ({int} / 100.0 * 100) ; ({exact} / NULLIF({exact}, 0))""",
    "curve": """SQRT(ABS({exact})) ; LN(ABS({exact}) + 1) ; ({exact} ^ 2) ; POWER({int}, 2.0)
        LOG(2, ABS({int}) + 1) ; EXP(SIGN({exact})) ; ({float})::numeric""",
    "float": """weight ; weight ; ({exact})::float8 ; CAST({int} AS double precision)
        ({int})::float ; ({float} + {int}) ; ({float} * {exact}) ; ({float} / {divisor})
        {cut}({float}) ; {cut}({int}) ; SIGN({int}) ; SIGN({float}) ; ABS({float}) ; (- 2 ^ 2)
        ({int} ^ 2) ; POWER({small}, 3) ; SQRT(ABS({int})) ; {choice:float} ; (2 ^ 3 ^ 2)
        COALESCE({int}, {float}) ; DATE_PART('{part}', {time}) ; DATE_PART('{clock}', {stamp})""",
    "text": r"""word ; word ; 'a' ; 'ab_c' ; '' ; ',' ; 'a\b' ; ({text} || {text}) ; LOWER({text})
        UPPER({text}) ; ({text} || {shown}) ; CONCAT({text}, {shown}, NULL) ; ({shown})::text
        CAST({shown} AS varchar) ; ({text})::varchar(2) ; CAST({text} AS character varying(3))
        SUBSTRING({text}, {small}, {count}) ; SUBSTRING({text} FROM {small}) ; TRIM({text})
        SUBSTR({text}, (n % 4)::int, 3) ; SUBSTRING({text} FROM {small} FOR {count})
        SUBSTRING({text} FOR 2) ; LEFT({text}, {small}) ; RIGHT({text}, {small}) ; RTRIM({text})
        TRIM(LEADING 'a' FROM {text}) ; LTRIM({text}, 'a ') ; REPLACE({text}, {text}, 'x')
        SPLIT_PART({text}, {text}, {divisor}) ; E'a\\b' ; BTRIM({text}, 'a') ; $$a'$$
        TO_CHAR({time}, 'YYYY-MM Day') ; {choice:text}""",
    "shown": "{int} ; {int} ; price ; {exact} ; weight ; FLOOR({int}) ; {bool} ; born ; seen",
    "bool": r"""flag ; TRUE ; ({int} {compare} {int}) ; ({exact} {compare} {int}) ; (NOT {bool})
        ({float} {compare} {exact}) ; ({text} {compare} {text}) ; ({time} {compare} {time})
        ({bool} AND {bool}) ; ({bool} OR {bool}) ; ({any} IS NULL) ; ({bool} IS NOT TRUE)
        ({text} {like} {pattern}) ; ({text} {like} {pattern}) ; ({text} LIKE {text} ESCAPE '')
        ({text} LIKE 'ab!_%' ESCAPE '!') ; ({int} IN (1, 2, {int})) ; ({int} NOT IN (0, NULL))
        ({int} BETWEEN {small} AND {int}) ; ({int} IS DISTINCT FROM {int}) ; ' on '::boolean
        (CASE WHEN word IN (' on ', 'No') THEN word END)::boolean ; ({int})::int::boolean
        EXISTS (SELECT id AS n FROM "Shelf" WHERE n = 2) ; (n IN (SELECT id / 2 FROM "Shelf"))
        ({int} = ANY(ARRAY[1, {small}])) ; ({exact} <> ALL('{1.15, 0.3001}'::numeric[]))
        ({text} ~ '^a.') ; ({text} !~* 'B|l+o$') ; ({text} SIMILAR TO 'a_[_x]%')
        (price / 0.05 {compare} 6) ; (price / 10 {compare} 0.115) ; (n / 0.1 {compare} 30)
        STARTS_WITH({text}, 'a') ; (born < '2021-01-03 12:00')""",
    "date": """born ; born ; DATE '2020-03-01' ; ({date} + {small}) ; ({stamp})::date
        DATE({stamp}) ; {choice:date} ; NULLIF({date}, {stamp})""",
    "stamp": """seen ; seen ; TIMESTAMP '2021-01-03 04:05:06' ; ({date})::timestamp
        ({time} + INTERVAL '1 month 2 days') ; ({time} - INTERVAL '36 hours') ; {choice:stamp}
        DATE_TRUNC('{period}', {stamp}) ; COALESCE({date}, {stamp}) ; ({stamp} + {span})
        ({instant} AT TIME ZONE 'Europe/Paris') ; ({instant})::timestamp""",
    "instant": """({stamp} AT TIME ZONE 'America/Lima') ; DATE_TRUNC('{period}', {date})
        ({time})::timestamptz ; COALESCE(seen, TIMESTAMPTZ '2021-01-03 04:05+02')""",
    "span": """({stamp} - {time}) ; ({instant} - seen) ; (INTERVAL '1 day 02:00' * {small})""",
    "choice": """COALESCE({0}, {0}) ; NULLIF({0}, {0}) ; GREATEST({0}, {0}) ; LEAST({0}, NULL, {0})
        CASE WHEN {bool} THEN {0} ELSE {0} END ; CASE {int} WHEN 1 THEN {0} END""",
    "total": """COUNT(*) ; COUNT({any}) ; count(DISTINCT {int}) ; SUM({number}) ; AVG({number})
        MIN({ordered}) ; MAX({ordered}) ; SUM({int}) / COUNT(*) ; COUNT({any}) / 2 ; SUM(1) / 2
        SUM(CASE WHEN {bool} THEN 1 ELSE 0 END) * 100 / COUNT(*) ; ROUND(AVG({exact}), {digits})
        100.0 * COUNT(*) FILTER (WHERE {bool}) / COUNT(*) ; AVG({int})::int ; STDDEV({small} * n)
        VAR_POP(weight) ; VARIANCE(price) ; MAX({int}) / 2 ; COALESCE(SUM({int}), 0)
        PERCENTILE_CONT(0.5) WITHIN GROUP (ORDER BY {int}) ; SUM({int}) FILTER (WHERE {bool})
        PERCENTILE_DISC(0.5) WITHIN GROUP (ORDER BY {ordered}) ; SUM(COUNT(*)) OVER () / 4""",
    "window": """ROW_NUMBER() OVER (ORDER BY {ordered} {way}, id) ; NTILE(3) OVER (ORDER BY id)
        RANK() OVER (ORDER BY {ordered} {way}) / 2 ; SUM({int}) OVER (ORDER BY n {way}) / 2
        LAG({any}) OVER (ORDER BY n {way}, id) ; AVG({int}) OVER (PARTITION BY flag)
        CUME_DIST() OVER (ORDER BY word {way}) ; FIRST_VALUE({int}) OVER (ORDER BY born {way}, id)
        COUNT(*) OVER ()""",
    "number": "{int} ; {exact} ; {float} ; {quotient}",
    "time": "{date} ; {stamp}",
    "ordered": "{int} ; {exact} ; {text} ; {time}",
    "key": "{ordered} ; {bool}",
    "any": "{number} ; {number} ; {text} ; {bool} ; {time}",
    "value": "{any} ; {any} ; {any} ; {any} ; {any} ; {any} ; {curve} ; {window} ; NULL ; {timed}",
    "timed": "{instant} ; {span}",
    "small": "0 ; 1 ; 2 ; 3 ; 7 ; (-1) ; (-2)",
    "count": "0 ; 1 ; 3",
    "divisor": "2 ; 3 ; 10 ; (-2) ; 1",
    "digits": "0 ; 1 ; 2 ; 4 ; -1",
    "integer": "int ; integer ; bigint ; int8 ; int4 ; smallint",
    "cut": "ROUND ; FLOOR ; CEIL ; ceiling ; TRUNC",
    "compare": "= ; <> ; < ; >=",
    "like": "LIKE ; NOT LIKE ; ILIKE",
    "pattern": r"""'a%' ; 'ab\_c' ; 'ab_c' ; '%\%' ; 'a\\b' ; 'a\b' ; '\h%' ; ('%' || '\_%')""",
    "part": "year ; quarter ; month ; week ; day ; dow ; isodow ; doy",
    "clock": "hour ; minute",
    "period": "year ; quarter ; month ; week ; day ; hour",
    "way": "ASC ; DESC ; DESC ; DESC NULLS LAST ; NULLS FIRST",
    "alias": ' ;  ;  ;  ; AS Foo ; AS "Foo" ; Bar ; AS ÉTÉ ; AS ' + "Long" * 17,
    "join": "JOIN ; LEFT JOIN ; RIGHT JOIN ; FULL JOIN",
    "set": "UNION ; UNION ALL ; INTERSECT ; EXCEPT",
    "statistic": """SELECT {total} FROM item WHERE {bool}
        SELECT {key}, {total} FROM item GROUP BY 1 ORDER BY 2 {way} LIMIT 3
        SELECT COUNT({any}), SUM({number}) FROM item NATURAL JOIN "Shelf" GROUP BY "Label"
        SELECT {bool} AS K, COUNT({text}) FROM item GROUP BY k""",
    "query": """SELECT {value} {alias}, {value} {alias} FROM item ORDER BY item.id
        SELECT {value} {alias} FROM Item WHERE {bool} ORDER BY item.id
        SELECT {value} {alias} FROM public.item ORDER BY item.id DESC
        SELECT id AS place FROM item ORDER BY ({ordered}) {way}, place LIMIT 5
        SELECT {total} {alias}, {total} {alias} FROM item
        SELECT {key} {alias}, {total} {alias} FROM item GROUP BY 1 ORDER BY (1) {way}
        SELECT {key} AS K, COUNT(*) FROM item GROUP BY k ORDER BY count {way}, K {way}
        SELECT x / 2, X FROM (SELECT id, {number} AS X FROM item) t ORDER BY id
        WITH T(a) AS (SELECT SUM({int}) FROM item) SELECT *, a / 4, (SELECT a FROM t) / 4 FROM t
        SELECT DISTINCT ON (flag) flag, {any} FROM item ORDER BY flag {way}, n {way}, id
        SELECT DISTINCT {key} {alias} FROM item ORDER BY 1 {way}
        SELECT {int} {alias} FROM item {set} SELECT {exact} FROM item ORDER BY 1 {way}
        SELECT v / 2 FROM (SELECT {int} v FROM item {set} SELECT {int} FROM item) u ORDER BY v {way}
        SELECT *, column1 / 2 FROM (VALUES ({small}, 'a'), ({digits}, NULL)) v ORDER BY 1, 2
        SELECT * FROM "Shelf" {join} item USING (id) ORDER BY id
        SELECT *, id / 2 FROM "Shelf" NATURAL {join} item ORDER BY id
        SELECT - id AS "N" FROM item ORDER BY N {way}, 1""",
}
_OPTIONS = {name: re.split(r" ; |\n +", forms) for name, forms in _FORMS.items()}
_HOLE = re.compile(r"\{(\w+)(?::(\w+))?\}")
_NESTING = ("int", "exact", "float", "text", "bool", "date", "stamp")
"""Each has forms without a hole, at which the nesting can stop."""


def random_rows(random: Random) -> dict[str, list[tuple]]:
    """Every value occurs, and so does NULL."""
    size = 2 + max(map(len, _VALUES))
    columns = [random.sample([None, *(values * size)[: size - 1]], size) for values in _VALUES]
    items = zip(range(size), *columns, range(size, 0, -1), strict=True)
    return {"item": list(items), "Shelf": [(f"s{n}", 3 * n, "m") for n in range(7)]}


def random_text(random: Random, form: str = "query") -> str:
    return _written(random, form, random.choice((1, 2, 2, 3)))


def _written(random: Random, name: str, depth: int, of: str | None = None) -> str:
    options = _OPTIONS[name]
    if name in _NESTING:
        options, depth = (
            options if depth else [o for o in options if "{" not in o],
            max(depth - 1, 0),
        )
    form = random.choice(options).replace("{0}", f"{{{of}}}")
    return _HOLE.sub(lambda hole: _written(random, hole[1], depth, hole[2]), form)
