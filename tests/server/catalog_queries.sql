-- Each must give the titles and rows that PostgreSQL gives.
SELECT table_schema, table_name, table_type FROM information_schema.tables
WHERE table_schema NOT IN ('pg_catalog', 'information_schema', 'dp4sql') ORDER BY 2;

SELECT table_name, column_name, ordinal_position, column_default, is_nullable, data_type, udt_name,
  character_maximum_length, numeric_precision, numeric_precision_radix, numeric_scale,
  datetime_precision, is_identity, is_generated
FROM information_schema.columns WHERE table_schema = current_schema() ORDER BY 1, 3;

SELECT schema_name FROM information_schema.schemata WHERE schema_name ~ '^(pub|inf)' ORDER BY 1;

SELECT tc.constraint_name, constraint_type, k.column_name, ordinal_position, position_in_unique_constraint
FROM information_schema.table_constraints tc
JOIN information_schema.key_column_usage AS k USING (constraint_schema, constraint_name)
WHERE tc.table_schema = 'public' AND tc.table_catalog = current_database() ORDER BY 1, 4;

SELECT r.constraint_name, unique_constraint_name, match_option, update_rule, delete_rule, u.table_name, u.column_name
FROM information_schema.referential_constraints r NATURAL JOIN information_schema.constraint_column_usage u
ORDER BY 1, 7;

SELECT Table_Name, COUNT(*), count(DISTINCT data_type) AS "Kinds", count(*) FILTER (WHERE is_nullable = 'YES') n,
  string_agg(column_name, ', ' ORDER BY ordinal_position DESC), array_agg(udt_name::text ORDER BY dtd_identifier)
FROM INFORMATION_SCHEMA.COLUMNS WHERE table_schema = 'public' GROUP BY 1 HAVING count(*) > 1 ORDER BY "Kinds" DESC, 1;

SELECT schemaname, tablename, hasindexes FROM pg_tables WHERE schemaname = 'public' ORDER BY 2 LIMIT 3 OFFSET 1;

SELECT * FROM pg_indexes WHERE schemaname = 'public' ORDER BY indexname DESC FETCH FIRST 2 ROWS ONLY;

SELECT conname, conrelid::regclass, confrelid::regclass::text, contype, conkey, confkey, pg_get_constraintdef(oid)
FROM pg_constraint WHERE connamespace = 'public'::regnamespace ORDER BY 1;

SELECT a.attname, format_type(a.atttypid, a.atttypmod), atttypid::regtype, attlen, attnotnull
FROM pg_index i JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = ANY (i.indkey)
WHERE i.indrelid = 'public."order"'::regclass AND i.indisprimary ORDER BY attnum;

SELECT indkey[0], indkey[1], pg_get_indexdef(indexrelid, 2, true), generate_subscripts(indkey, 1), unnest(indkey)
FROM pg_index WHERE indrelid = '"order"'::regclass;

SELECT conname, k.n, k.num, conkey[1], array_length(conkey, 1) FROM pg_constraint, unnest(conkey) WITH ORDINALITY k(num, n)
WHERE conrelid = to_regclass('"Line''s Ítem"') ORDER BY 2;

SELECT (keys).n, (keys).x FROM (SELECT information_schema._pg_expandarray(indkey) AS keys FROM pg_index
WHERE indrelid = '"order"'::regclass) result ORDER BY 1;

SELECT to_regclass('nothing') IS NULL AS a, to_regclass('PERSON'), 'int8'::regtype::oid, 'pg_class'::regclass::oid,
  'is ' || 'person'::regclass AS b, quote_ident('order'), quote_ident('a"b'), quote_ident('ok');

SELECT typname, oid, typarray, typelem, typlen, typcategory, typtype, format_type(oid, NULL) FROM pg_type
WHERE typname = ANY ('{int8,_int8,numeric,text,bool,date,timestamp,float8,char,_oid,regclass,varchar}') ORDER BY oid;

SELECT relname, relkind, relnatts, row_number() OVER (PARTITION BY relkind ORDER BY relname DESC),
  (SELECT count(*) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0),
  EXISTS (SELECT 1 FROM pg_constraint WHERE confrelid = c.oid),
  ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum DESC)
FROM pg_class c WHERE relnamespace = 2200 AND relkind <> ALL (ARRAY['v', 'S']::"char"[]) ORDER BY 1;

SELECT DISTINCT ON (table_name) table_name, column_name FROM information_schema.columns
WHERE table_schema = 'public' ORDER BY table_name, ordinal_position DESC;

SELECT c.relname, n.nspname, conname FROM pg_namespace n
JOIN (pg_class c LEFT JOIN pg_constraint k ON k.conrelid = c.oid AND k.contype = ANY (ARRAY['p'])) ON n.oid = relnamespace
WHERE nspname = 'public' ORDER BY conname NULLS FIRST, 1;

SELECT t.*, x.width FROM (SELECT tablename, tablename FROM pg_tables WHERE schemaname = 'public') t (a, b),
LATERAL (SELECT length(a) AS width) x ORDER BY 1;

SELECT * FROM (SELECT amname AS a, amtype, amtype FROM pg_am WHERE amname = 'heap') x, (SELECT 1 AS a, 2 AS "A") y;

SELECT tablename LIKE 'pg\_%' AS a, tablename NOT ILIKE 'LINE%' AS b, tablename LIKE 'pg/_r%' ESCAPE '/' AS c,
  tablename !~* '^P' AS d, tablename OPERATOR(pg_catalog.~) 'er$' COLLATE pg_catalog.default AS e,
  tablename NOT BETWEEN 'o' AND 'pf' AS f, tablespace IS NOT DISTINCT FROM NULL AS g, hasindexes IS NOT TRUE AS h
FROM pg_tables WHERE schemaname = 'public' ORDER BY tablename;

SELECT upper(amname), substring(amname FROM 2 FOR 2), position('e' IN amname) AS p, trim(LEADING 'h' FROM amname) AS t,
  replace(amname, 'e', E'\n''\\'), concat(amname, NULL, 1), amname || NULL, nullif(amname, 'heap'), left(amname, -1),
  CASE amtype WHEN 't' THEN 'table' END, 7 / 2, -7 % 4, 1 - (2 - 3), 1.5 * 2, amname::varchar(2), $$it's$$,
  array_to_string(ARRAY['a', NULL, 'b'], '+'), split_part('a.b', '.', 2), coalesce(NULL, amname), 2.345::numeric(5, 1)
FROM pg_am WHERE amname IN ('heap', 'btree') ORDER BY amname;

WITH RECURSIVE pg_am (name, depth) AS (
  SELECT 'person'::regclass::oid, 0
  UNION ALL SELECT conrelid, depth + 1 FROM pg_constraint JOIN pg_am ON confrelid = name
) SELECT name::regclass, depth FROM pg_am ORDER BY depth;

WITH pg_am AS (SELECT amname FROM pg_am WHERE amname = 'heap'), person AS (SELECT * FROM pg_am) SELECT * FROM person;

SELECT amname FROM pg_am WHERE amname = 'heap' UNION SELECT 'a' INTERSECT SELECT 'a'
UNION ALL (SELECT 'z' UNION SELECT 'y' ORDER BY 1 LIMIT 1) EXCEPT SELECT 'q' ORDER BY 1 DESC;

SELECT s, column1, current_schemas(true) FROM generate_series(1, 5, 2) s CROSS JOIN (VALUES ('a'), ('b')) v
WHERE s > ALL (SELECT 1) AND s >= ANY (ARRAY[5, 3]) ORDER BY 1, 2;

SELECT extract(year FROM timestamp '2020-03-04 05:06:07')::int AS y, date '2020-03-04' AS d,
  date_trunc('day', '2020-03-04 05:06'::timestamp) + interval '90 minutes' AS t, now() > '2020-01-01' AS later;

SELECT c.relname, NULL::pg_catalog.text FROM pg_catalog.pg_class c WHERE c.relkind IN ('r', 'v') AND (c.relname) LIKE 'pe%'
  AND pg_catalog.pg_table_is_visible(c.oid)
  AND c.relnamespace <> (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = 'pg_catalog')
UNION ALL SELECT NULL::pg_catalog.text, n.nspname FROM pg_catalog.pg_namespace n
WHERE n.nspname LIKE 'p%' AND n.nspname NOT LIKE E'pg\\_%'
LIMIT 1000;

SELECT typname, typinput = 'array_in'::regproc AS is_array, s.r, (current_schemas(false))[s.r]
FROM pg_type, generate_series(1, array_upper(current_schemas(false), 1)) AS s (r) WHERE oid IN (20, 1016) ORDER BY 1;

SELECT string_agg(word, ',' ORDER BY word) FROM pg_catalog.pg_get_keywords() WHERE word = ANY ('{order,person,user}'::text[]);

SELECT indoption::varchar, indkey::text AS spelled, indkey[1] AS second, array_lower(indkey, 1), array_upper(indkey, 1)
FROM pg_index WHERE indrelid = '"order"'::regclass;

SELECT typname, typinput, typoutput::text, typreceive, typsend, typmodin = 0 AS plain FROM pg_type
WHERE oid IN (16, 20, 22, 25, 114, 1009, 1082) AND typreceive != 0 ORDER BY oid;

-- As Django reads an index.
SELECT place, number, flags & 1 AS descending FROM pg_index, unnest(indkey, indoption) WITH ORDINALITY AS part (number, flags, place)
WHERE indrelid = '"order"'::regclass ORDER BY place;

SELECT * FROM unnest(ARRAY[1, 2], current_schemas(false)) WITH ORDINALITY AS pair (x, y, z);

-- As Npgsql, and so Power BI, tells arrays from other types, and learns the encoding.
SELECT t.typname, CASE WHEN p.proname = 'array_recv' THEN 'a' ELSE t.typtype END AS sort,
  CASE WHEN p.proname IN ('array_recv', 'oidvectorrecv') THEN t.typelem WHEN t.typtype = 'r' THEN rngsubtype ELSE 0 END AS element
FROM pg_type t JOIN pg_proc p ON p.oid = t.typreceive LEFT JOIN pg_range ON rngtypid = t.oid
WHERE t.oid IN (25, 30, 1016, 1700) ORDER BY t.oid;

SELECT CHARACTER_SET_NAME FROM INFORMATION_SCHEMA.character_sets;

-- As Grafana finds a table's columns, on the search path or by its full name.
SELECT quote_ident(column_name) AS "column", parse_ident('Public."a.""b"') AS parts FROM information_schema.columns
WHERE table_name = (parse_ident('public.person'))[2] AND table_schema IN (
  SELECT CASE WHEN trim(path[n]) = '"$user"' THEN user ELSE trim(path[n]) END
  FROM generate_series(array_lower(string_to_array('x, public', ','), 1), array_upper(string_to_array('x, public', ','), 1)) AS n,
    string_to_array('x, public', ',') path)
ORDER BY 1;

-- As Metabase lists tables, privileges and columns.
SELECT "c"."relname" AS "name", NULLIF("s"."n_live_tup", 0) AS "rows" FROM "pg_catalog"."pg_class" AS "c"
LEFT JOIN "pg_stat_user_tables" AS "s" ON "s"."relname" = "c"."relname" AND "s"."schemaname" = 'public'
WHERE "c"."relname" = 'person' AND "c"."relkind" = 'r'::char;

WITH allowed AS (SELECT NULL AS role, schemaname AS schema, tablename AS table,
  has_any_column_privilege(current_user, '"' || tablename || '"', 'select') AS select FROM pg_tables WHERE tablename = 'person')
SELECT allowed.* FROM allowed;

SELECT format('%s is 100%% "%s"%s', column_name, udt_name, NULL) AS "database-type",
  CAST(CAST(format('%I.%I', CAST(table_schema AS text), CAST(table_name AS text)) AS regclass) AS oid) > 0 AS "found?"
FROM information_schema.columns WHERE table_name = 'order' ORDER BY ordinal_position;

-- As DBeaver shows indexes and constraints.
SELECT i.indkey[0] AS key, pg_catalog.pg_stat_get_numscans(i.indexrelid) IS DISTINCT FROM -1 AS scans, "substring"(pg_get_constraintdef(k.oid), 9)
FROM pg_catalog.pg_index i JOIN pg_catalog.pg_constraint k ON k.conindid = i.indexrelid AND k.contype = 'p'
LEFT JOIN pg_catalog.pg_description d ON d.objoid = k.oid AND d.classoid = 'pg_constraint'::regclass
WHERE i.indrelid = 'person'::regclass;
