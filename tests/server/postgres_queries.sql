SELECT 7 / 2, -7 / 2, 7 / 2.0, 7 % -2, 7::float / 2, 1e1 / 4, 7::numeric / 2, 2 ^ -1
SELECT (1e15::float8)::numeric, (0.1::float8 + 0.2)::numeric, 1.23456::numeric, ' 1e3 '::numeric
SELECT ROUND(AVG(1.0 / (id + 1))::numeric, 5) FROM item
SELECT FLOOR(0.3 / 0.1), CEIL(2.1 / 0.3), ROUND(201 / 200.0, 2), (5 / 2.0)::int, 2.5::float8::int
SELECT ROUND(1e300::float8), ROUND(-0.5::float8), 1.005::float8::numeric(5, 2), ROUND(5, 2)::text
SELECT 9223372036854775807::numeric * 10, 9223372036854775808 / 2, 99999999999999999999 % 7
SELECT 9223372036854775808 * 2, 9223372036854775807 / 2, -9223372036854775808 / 2
SELECT 'abcdef'::varchar(3), SUBSTRING('hello', -1, 3), SUBSTRING('hello', NULL::int, 3)
SELECT 3::float8::text, 1e20::float8::text, 1e-7::float8::text, 10.05::float8 || '', CONCAT(TRUE)
SELECT 1.0::float(53), numeric '1.5', int4 '3', varchar 'a', bool 'yes', double precision '2'
SELECT 1::int2 + 1::int2, 1::int2 + 1, 1::dec, 1::boolean, '2020-01-01'::timestamp without time zone
SELECT COALESCE('a'::varchar, 'b'::text), CASE WHEN TRUE THEN 'a'::varchar ELSE 'b'::text END
SELECT NULL, TRUE, 'a', -1, (1), +id, (id), id::text, CASE WHEN flag THEN 1 ELSE id END FROM item ORDER BY 7 DESC, 6 LIMIT 1
SELECT EXISTS (SELECT 1), (SELECT 1), (SELECT 1 AS a), (SELECT 1)::text, (VALUES (1)), 1 IN (1)
SELECT (SELECT * FROM (SELECT 7 AS seven) one)::text, (SELECT 1 AS b UNION SELECT 1)
SELECT LOG(100), LOG(100.0), LOG10(100), LOG10(100.0), LOG(2, 8), LN(1), EXP(0), POW(2, 2), @ -3
SELECT POWER(2.5::float8, 2.0), POWER(2, 0.5), SQRT(4), SIGN(-2.5), ABS(-1::int2), MOD(5.5, 2)
SELECT PERCENTILE_CONT(ARRAY[0.25, 0.5]) WITHIN GROUP (ORDER BY id) FROM item
SELECT PERCENTILE_DISC(ARRAY[0.25, 0.5]) WITHIN GROUP (ORDER BY id::int) FROM item
SELECT s.mixed, i."Mixed" FROM "Shelf" s JOIN item i ON i.id = s.id ORDER BY s.id
SELECT mixed, "Mixed" FROM "Shelf" S JOIN item USING (ID) ORDER BY s.id
SELECT 1 AS "a", 2 AS "A" ORDER BY a
SELECT a, "A" FROM (SELECT 1 AS A, 2 AS "A") AS T(A)
SELECT SUM(id) OVER w, SUM(id) OVER "W" FROM item WINDOW w AS (), "W" AS (ORDER BY id) ORDER BY 2
SELECT count, sum / 8 FROM (SELECT COUNT(*), SUM(id::int) FROM item) t
SELECT (SELECT 5) / 2, COUNT(*) FROM item GROUP BY (SELECT 5)
SELECT id / 4, COUNT(*) FROM item GROUP BY id / 4 HAVING COUNT(*) / 3 = 1 ORDER BY id / 4 DESC
SELECT id AS "all" FROM item ORDER BY "all" DESC
SELECT n, id FROM item ORDER BY 'all' || n DESC, id LIMIT 7 / 2 OFFSET 1 / 2
VALUES (1, 'a'), (2.5, NULL) ORDER BY column2 DESC
SELECT NULL UNION SELECT 1 ORDER BY 1 DESC
SELECT id, id + 1, LENGTH(word), AVG(n) FROM item WHERE 0 = 1 GROUP BY 1, 3
SELECT NOT 1 = 2, 1 = 1 IS TRUE, 'a' || 1 + 2, -2 ^ 2, 2 * 3 ^ 2, 1 < 2 IS NULL, - 1::int2
SELECT 'a' LIKE 'a' || '%', 'a' || 'b' IN ('ab'), 1 + 1 BETWEEN 1 AND 2, NOT NULL IS NULL
SELECT 'a_' ~~ 'a\_', 'ab' ~~* 'A\_', 'ab' !~~ 'a\_', NULL LIKE 'a', 'a' LIKE NULL
SELECT NULL::numeric / 2, NULL || 'a', LENGTH(NULL), ROUND(NULL::numeric, 1), COALESCE(NULL, NULL)
SELECT NULL::numeric::text, NULL::bool, FLOOR(NULL::float8), CONCAT(NULL, 1), NULL::numeric(5, 2)
SELECT TRIM(BOTH FROM ' a '), TRIM(TRAILING 'a' FROM 'aba'), SPLIT_PART('a,b', ',', -1)
SELECT 1 + '2', 7 / '2', '7' / 2, 2 * '3', 7 % '2', 1.5 + '2', 7 / '2.0'::numeric
SELECT id FROM item WHERE id = '3' OR price > '2.495' OR flag = 't' ORDER BY 1
SELECT price * '1.005', price / '0.125', '3' * weight FROM item ORDER BY id
SELECT 1.2345 = ANY('{1.2345}'::numeric[]), 'ab' = ANY(ARRAY['abc']::varchar(2)[]), PI(), E'\_'
SELECT '{"a": {"b": 7}}'::jsonb -> 'a' ->> 'b', ('{"a": 7}'::json ->> 'a')::int / 2
SELECT JSON_EXTRACT_PATH_TEXT('{"a": "x"}', 'a'), REGEXP_LIKE('ab', 'b'), 1 = SOME(ARRAY[1])
SELECT WIDTH_BUCKET(price / 0.05, 0, 10, 100), price / 0.05 = 6 FROM item ORDER BY id
