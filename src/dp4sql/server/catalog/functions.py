"""The functions that a catalogue query may call, each with its SQL for the engine.

None reads the engine's files, settings or own catalogue. Sizes are NULL, since data is private.
"""

from typing import NamedTuple

from dp4sql.engines.emit.scalars import quoted
from dp4sql.server.catalog.datatypes import TYPES, DataType
from dp4sql.server.catalog.objects import PLAIN_NAME, RESERVED
from dp4sql.server.catalog.relations import DATABASE, FIRST_VIEW_OID, OWNER, OWNER_OID, TEMPORARY

MAX_TEXT = 200_000
_TOO_LONG = f"a text or array in the catalogue query grows past {MAX_TEXT:,}"
_NO_OBJECT = "there is no table, type or schema of that name"
_NO_SETTING = "there is no such setting"
_CHANGES_SETTING = "set_config cannot change a setting"
FAILURES = {
    _TOO_LONG: "Build a shorter one.",
    _NO_OBJECT: "to_regclass() and to_regtype() give NULL instead.",
    _NO_SETTING: "pg_settings lists them.",
    _CHANGES_SETTING: "Use SET.",
}
"""What the SQL below raises on purpose, with remedies."""


class Function(NamedTuple):
    parameters: list[DataType | None]
    template: str


def lookup(name: str, key: str) -> str:
    return f"getvariable('{name}')[CAST({key} AS VARCHAR)]"


def object_oid(kind: str, name: str, required: bool = True) -> str:
    """`name::regclass` and its like. An OID stands for itself."""
    named = f"coalesce({lookup(f'{kind}_oid', 'v')}, {lookup(f'{kind}_oid', 'lower(v)')})"
    found = f"coalesce(TRY_CAST(v AS UINTEGER), CAST({named} AS UINTEGER))"
    if required:
        found = f"CASE WHEN v IS NOT NULL THEN coalesce({found}, error('{_NO_OBJECT}')) END"
    return _let(f"CAST({name} AS VARCHAR)", found)


def object_name(kind: str, oid: str) -> str:
    return _let(oid, f"coalesce({lookup(f'{kind}_name', 'v')}, if(v = 0, '-', v::VARCHAR))")


def bounded(value: str) -> str:
    return _let(value, f"CASE WHEN len(v) > {MAX_TEXT} THEN error('{_TOO_LONG}') ELSE v END")


def _let(value: str, body: str) -> str:
    """Calls the value `v`, so that nested calls do not write it out again and again."""
    return f"list_transform([{value}], lambda v: {body})[1]"


def _each(signatures: str, template: str) -> dict[str, str]:
    return dict.fromkeys(signatures.split(), template)


def _native(signatures: str) -> dict[str, str]:
    return {signature: signature.split("(")[0] + "({all})" for signature in signatures.split()}


_NO_TEXT = "CAST(NULL AS VARCHAR)"
_SETTING = "{settings}[lower({0})]"
_MAY_READ = "regexp_matches({last}, '(?i)select|usage|connect')"
_DIGITS = "'(' || (({1} - 4) >> 16) || ',' || (({1} - 4) & 65535) || ')'"
_INDEX = lookup("index_definition", "{0} || '.' || {1}")
_KEYWORDS = ", ".join(map(quoted, RESERVED))
_IS_PLAIN = f"regexp_full_match(v, '{PLAIN_NAME}') AND v NOT IN ({_KEYWORDS})"
_NAMES = """regexp_extract_all({0}, '"(?:[^"]|"")+"|[^". ]+')"""
_UNQUOTED = """if(v[1] = '"', replace(v[2:-2], '""', '"'), lower(v))"""

# In a template, {0} is the first argument, and {all}, {last}, {user}, {version}, {now}, {pid} and
# {settings} are what they say. {temporary} is the OID of the caller's own schema, or 0.
# In a signature, ? is any type.
_SESSION = {
    **_each("current_user() session_user() current_role() user()", "{user}"),
    **_each("current_database() current_catalog()", quoted(DATABASE)),
    **_each("now() current_timestamp() localtimestamp()", "{now}"),
    "version()": "{version}",
    "current_schema()": "'public'",
    "current_schemas(bool)": (
        f"['{TEMPORARY}', 'pg_catalog', 'public'][if({{0}}, if({{temporary}} = 0, 2, 1), 3):]"
    ),
    "current_setting(text)": f"coalesce({_SETTING}, error('{_NO_SETTING}'))",
    "current_setting(text,bool)": f"coalesce({_SETTING}, if({{1}}, NULL, error('{_NO_SETTING}')))",
    "set_config(text,text,bool)": f"if({_SETTING} = {{1}}, {{1}}, error('{_CHANGES_SETTING}'))",
    "pg_advisory_unlock_all()": "''",
    "pg_get_keywords()": f"[{_KEYWORDS}]",
    "pg_client_encoding()": "'UTF8'",
    "pg_encoding_to_char(int4)": "if({0} = 6, 'UTF8', '')",
    "pg_my_temp_schema()": "{temporary}",
    "pg_backend_pid()": "{pid}",
    "pg_get_userbyid(oid)": f"if({{0}} = {OWNER_OID}, '{OWNER}', {{user}})",
    "pg_table_is_visible(oid)": _let(
        "{0}", f"{lookup('visible', 'v')} IS NOT NULL OR v >= {FIRST_VIEW_OID}"
    ),
    **_each(
        "pg_type_is_visible(oid) pg_function_is_visible(oid) pg_collation_is_visible(oid)", "true"
    ),
    **_each(
        "pg_is_in_recovery() pg_relation_is_publishable(regclass) pg_is_other_temp_schema(oid)",
        "false",
    ),
    **_each(
        """has_table_privilege(?,text) has_table_privilege(?,?,text) has_schema_privilege(?,text)
        has_schema_privilege(?,?,text) has_database_privilege(?,text)
        has_database_privilege(?,?,text) has_any_column_privilege(?,text)
        has_any_column_privilege(?,?,text) has_column_privilege(?,?,text)
        has_column_privilege(?,?,?,text)""",
        _MAY_READ,
    ),
    "format_type(oid,int4)": (
        f"({lookup('regtype_name', '{0}')} || if({{0}} = 1700 AND {{1}} >= 4, {_DIGITS}, ''))"
    ),
    **_each(
        "pg_get_constraintdef(oid) pg_get_constraintdef(oid,bool)", lookup("key_definition", "{0}")
    ),
    "pg_get_indexdef(oid)": _INDEX.replace("{1}", "0"),
    "pg_get_indexdef(oid,int4,bool)": _INDEX,
    **_each("obj_description(oid) obj_description(oid,text)", lookup("comment", "{0} || '.0'")),
    "col_description(oid,int4)": lookup("comment", "{0} || '.' || {1}"),
    **{
        f"to_{kind}(text)": object_oid(kind, "{0}", required=False)
        for kind in ("regclass", "regtype", "regnamespace")
    },
    **_each(
        """pg_table_size(regclass) pg_relation_size(regclass) pg_total_relation_size(regclass)
        pg_indexes_size(regclass) pg_database_size(?) pg_stat_get_numscans(oid)""",
        "CAST(NULL AS BIGINT)",
    ),
    # Of things that the catalogue has none of.
    **_each(
        """pg_size_pretty(?) pg_get_expr(?,oid) pg_get_expr(?,oid,bool) pg_get_viewdef(?)
        pg_get_viewdef(?,?) pg_get_triggerdef(oid) pg_get_triggerdef(oid,bool) pg_get_ruledef(oid)
        pg_get_ruledef(oid,bool) pg_get_partkeydef(oid) pg_get_statisticsobjdef_columns(oid)
        pg_get_serial_sequence(text,text) pg_get_function_result(oid) pg_tablespace_location(oid)
        pg_get_function_arguments(oid) shobj_description(oid,text)""",
        _NO_TEXT,
    ),
    "pg_partition_ancestors(regclass)": "CAST([] AS UINTEGER[])",
}
_GENERAL = {
    **_native(
        """lower(text) upper(text) length(text) left(text,int4) right(text,int4) ltrim(text)
        ltrim(text,text) rtrim(text) rtrim(text,text) substring(text,int4) substr(text,int4)
        substring(text,int4,int4) substr(text,int4,int4) strpos(text,text) starts_with(text,text)
        split_part(text,text,int4) nullif(?,?) abs(?) round(?) round(?,int4) floor(?) ceil(?)
        date_trunc(text,timestamp) date_part(text,timestamp) array_position(?,?)
        generate_series(int8,int8) generate_series(int8,int8,int8)"""
    ),
    **_each("btrim(text) btrim(text,text)", "trim({all})"),
    **_each("array_length(?,int4) array_upper(?,int4)", "CAST(nullif(len({0}), 0) AS INTEGER)"),
    "current_date()": "CAST({now} AS DATE)",
    "char_length(text)": "length({0})",
    "cardinality(?)": "CAST(len({0}) AS INTEGER)",
    "replace(text,text,text)": bounded("replace({all})"),
    "quote_ident(text)": bounded(
        _let("{0}", f"""if({_IS_PLAIN}, v, '"' || replace(v, '"', '""') || '"')""")
    ),
    "parse_ident(text)": f"list_transform({_NAMES}, lambda v: {_UNQUOTED})",
    "array_lower(?,int4)": "if(len({0}) > 0, 1, NULL)",
    "array_to_string(?,text)": bounded("array_to_string(CAST({0} AS VARCHAR[]), {1})"),
    "string_to_array(text,text)": "string_split({all})",
    "unnest(?)": "{0}",
    "generate_subscripts(?,int4)": "generate_series(1, len({0}))",
    "_pg_expandarray(?)": "list_transform({0}, lambda v, i: struct_pack(x := v, n := i))",
}

VARIADIC = {
    **{name: name + "({all})" for name in ("coalesce", "greatest", "least")},
    **{name: bounded(name + "({all})") for name in ("concat", "concat_ws")},
    "json_build_object": bounded("CAST(json_object({all}) AS VARCHAR)"),
}
AGGREGATES = {"count", "sum", "avg", "min", "max", "bool_and", "bool_or", "array_agg", "string_agg"}
AGGREGATES |= {"row_number", "rank", "dense_rank", "lag", "lead"}
SET_RETURNING = {"unnest", "generate_series", "generate_subscripts", "_pg_expandarray"}
SET_RETURNING |= {"pg_partition_ancestors", "pg_get_keywords"}
"""Their templates give an array of the rows."""
COLUMN_TITLES = {"pg_get_keywords": "word", "pg_partition_ancestors": "relid"}
"""In FROM. The column of any other function is named after its alias, or itself."""
SESSION_NAMES = {signature.split("(")[0] for signature in _SESSION}
KEYWORDS = {"user", "session_user", "localtimestamp"} | {
    f"current_{word}" for word in ("user", "role", "catalog", "schema", "timestamp", "date")
}
"""Called without parentheses."""


def _read(signature: str, template: str) -> tuple[tuple[str, int], Function]:
    name, listed = signature.removesuffix(")").split("(")
    parameters = [None if kind == "?" else TYPES[kind] for kind in listed.split(",") if kind]
    return (name, len(parameters)), Function(parameters, template)


FUNCTIONS = dict(_read(*entry) for entry in (_SESSION | _GENERAL).items())
"""By name and number of arguments."""
