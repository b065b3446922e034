"""What to write in place of a function or a clause that is refused."""

import difflib

_FUNCTIONS = """
    ABS AVG CAST CEIL COALESCE CONCAT CONTAINS COUNT COUNT_IF CUME_DIST DATE_ADD DATE_DIFF DATE_PART
    DATE_TRUNC DAYNAME DENSE_RANK ENDS_WITH EXP EXTRACT FIRST_VALUE FLOOR GREATEST LAG LAST_VALUE
    LEAD LEAST LEFT LENGTH LN LOG LOWER MAX MEDIAN MIN MONTHNAME NTILE NULLIF PERCENTILE_CONT
    PERCENTILE_DISC PERCENT_RANK POWER QUANTILE_CONT RANK REPLACE RIGHT ROUND ROW_NUMBER SIGN
    SPLIT_PART SQRT STARTS_WITH STDDEV STDDEV_POP STRFTIME STRPOS SUBSTRING SUM TRIM TRUNC TRY_CAST
    JSON_EXTRACT_STRING REGEXP_LIKE UPPER VARIANCE VAR_POP WIDTH_BUCKET YEAR
    AGE DATE_FORMAT NOW TIMEZONE TO_CHAR TO_DATE TO_TIMESTAMP
""".split()  # noqa: SIM905
_INSTEAD = {
    "APPROX_COUNT_DISTINCT APPROX_DISTINCT COUNT_DISTINCT COUNTD NDV UNIQ": "COUNT(DISTINCT x)",
    "APPROX_QUANTILE APPROX_PERCENTILE PERCENTILE_APPROX PERCENTILE": "QUANTILE_CONT(x, 0.9)",
    "AVERAGE": "AVG(x)",
    "ANY_VALUE ARBITRARY FIRST LAST": "MIN(x) or MAX(x)",
    "ARG_MAX ARG_MIN MAX_BY MIN_BY": "ORDER BY with LIMIT 1, or DISTINCT ON",
    "BOOL_AND EVERY LOGICAL_AND": "COUNT(*) FILTER (WHERE NOT x) = 0",
    "BOOL_OR LOGICAL_OR": "COUNT(*) FILTER (WHERE x) > 0",
    "STD": "STDDEV_SAMP(x) or STDDEV_POP(x)",
    "SUMIF SUM_IF": "SUM(x) FILTER (WHERE …)",
    "TOTAL": "SUM(x)",
    "TO_NUMBER TO_VARCHAR STR": "CAST(x AS type)",
    "DECODE CHOOSE": "CASE x WHEN … THEN … END",
    "DIV0 SAFE_DIVIDE TRY_DIVIDE": "a / b, which is NULL where b is 0",
    "CBRT": "POWER(x, 1e0 / 3)",
    "CONCAT_WS FORMAT PRINTF": "a || ' ' || b",
    "MID": "SUBSTRING(x, start, length)",
    "SUBSTRING_INDEX STRING_SPLIT SPLIT": "SPLIT_PART(x, ',', 1)",
    "REGEXP_EXTRACT REGEXP_SUBSTR": "SPLIT_PART or SUBSTRING",
    "REGEXP_REPLACE TRANSLATE": "REPLACE(x, 'old', 'new')",
    "REGEXP_MATCH REGEXP_COUNT REGEXP_INSTR": "x ~ 'pattern'",
    "JSON_VALUE JSON_QUERY JSON_UNQUOTE": "doc ->> 'key'",
    "RANDOM RAND": "a condition on a key, such as id % 10 = 0",
    "GENERATE_SERIES RANGE UNNEST": "(VALUES (1), (2)) AS t(x)",
    "GETDATE SYSDATE CLOCK_TIMESTAMP": "NOW()",
    "STRPTIME STR_TO_DATE PARSE_DATE": "TO_DATE(x, 'YYYY-MM-DD') or TO_TIMESTAMP",
    "UNIX_TIMESTAMP": "EXTRACT(epoch FROM t)",
    "FROM_UNIXTIME EPOCH_MS": "TO_TIMESTAMP(seconds)",
    "CONVERT_TZ CONVERT_TIMEZONE": "t AT TIME ZONE 'UTC' AT TIME ZONE 'Europe/Paris'",
    "DATE_BIN TIME_BUCKET": "DATE_TRUNC, or TO_TIMESTAMP(FLOOR(EXTRACT(epoch FROM t) / 900) * 900)",
    "ROLLUP CUBE GROUPINGSETS": "one GROUP BY for each level, joined by UNION ALL",
    "ARRAY": "an array only in x = ANY(…) and the like",
    "GLOB": "LIKE or x ~ 'pattern'",
    "JSON JSONB": "a field of it as text: doc ->> 'key'",
    "ROW_NUMBER RANK DENSE_RANK PERCENT_RANK CUME_DIST NTILE LAG LEAD FIRST_VALUE LAST_VALUE": (
        "it with OVER (…), and without IGNORE NULLS or RESPECT NULLS"
    ),
    "NTH_VALUE": "ROW_NUMBER, LAG or LEAD",
}
_BY_NAME = {name: spelling for names, spelling in _INSTEAD.items() for name in names.split()}


def instead_of(name: str) -> str | None:
    return f"Write {_BY_NAME[name.upper()]}." if name.upper() in _BY_NAME else None


def near_function(name: str) -> str | None:
    close = difflib.get_close_matches(name.upper()[:100], _FUNCTIONS, n=1, cutoff=0.75)
    return f"Did you mean {close[0]}?" if close and close[0] != name.upper() else None
