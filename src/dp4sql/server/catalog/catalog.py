"""Answers the statements with which clients browse. Nothing here sees data or charges."""

from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from dp4sql.errors import QueryError
from dp4sql.model.policy import Model
from dp4sql.server.catalog import contents, syntax
from dp4sql.server.catalog.caller import Caller
from dp4sql.server.catalog.datatypes import BY_ENGINE, PROCEDURES, TEXT, TYPES, DataType, literal
from dp4sql.server.catalog.engine import Engine, Limits
from dp4sql.server.catalog.names import Names
from dp4sql.server.catalog.queries import QueryWriter
from dp4sql.server.catalog.relations import TEMPORARY_OID
from dp4sql.server.catalog.routing import is_for_catalogue
from dp4sql.server.wire.types import Procedure

Columns = list[tuple[str, int]]
"""Names and type OIDs."""
Rows = list[tuple[object, ...]]

_ENGINE_TYPES = {"ENUM": "char", "DECIMAL": "numeric", "HUGEINT": "numeric", '"NULL"': "text"}
_ENGINE_TYPES |= {"USMALLINT": "int2", "UHUGEINT": "oid"}
_PROCEDURE_NAMES = {0: "-", **{oid: name for name, oid in PROCEDURES.items()}}


def _procedure(oid: int) -> Procedure:
    procedure = Procedure(_PROCEDURE_NAMES.get(oid, oid))
    procedure.oid = oid
    return procedure


_FROM_JSON: dict[str, Callable[[Any], object]] = {
    "regproc": _procedure,
    "numeric": Decimal,
    "date": date.fromisoformat,
    "timestamp": datetime.fromisoformat,
}


class Described(NamedTuple):
    param_oids: list[int]
    columns: Columns


class Catalog:
    """Safe to share among threads."""

    def __init__(self, model: Model, limits: Limits | None = None) -> None:
        self._tables = {name.lower() for name in model.tables}
        self._engine = Engine(contents.shared(model), limits or Limits())

    def handles(self, sql: str) -> bool:
        return is_for_catalogue(sql, self._tables)

    def describe(self, sql: str, param_oids: Sequence[int], caller: Caller) -> Described:
        """A parameter whose OID is 0 or missing gets the type that its place asks for."""
        return self._answer(sql, None, caller, param_oids)[0]

    def run(
        self, sql: str, params: Sequence[object], caller: Caller, param_oids: Sequence[int] = ()
    ) -> tuple[Columns, Rows]:
        described, rows = self._answer(sql, params, caller, param_oids)
        return described.columns, rows

    def close(self) -> None:
        self._engine.close()

    def _answer(
        self, sql: str, params: Sequence[object] | None, caller: Caller, param_oids: Sequence[int]
    ) -> tuple[Described, Rows]:
        try:
            tree = syntax.read(sql)
            names = Names(tree)
            writer = QueryWriter(names, _session(caller), param_oids, params)
            generated = writer.query(tree, is_answer=True)
            names.check()
        except RecursionError:
            raise QueryError("the query is nested too deeply", "Write it more simply.") from None
        except QueryError as error:
            error.sql = sql
            raise
        fetch = params is not None
        own = list(contents.own(names.relations, caller, fetch))
        described, rows = self._engine.ask(caller.user, own, generated, fetch)
        kinds = [_type(engine) for _, engine in described]
        columns = [(names.title(c[0]), kind.oid) for c, kind in zip(described, kinds, strict=True)]
        count = max(len(param_oids), *writer.param_oids, 0)
        oids = [writer.param_oids.get(number + 1, TEXT.oid) for number in range(count)]
        return Described(oids, columns), [tuple(map(_value, row, kinds)) for row in rows]


def _session(caller: Caller) -> dict[str, str]:
    settings = contents.settings(caller)
    version = settings.get("server_version", "").partition(" ")[0]
    return {
        "user": literal(caller.user, TEXT),
        "version": literal(f"PostgreSQL {version} (DP4SQL)", TEXT),
        "now": literal(datetime.now(UTC), TYPES["timestamp"]),
        "pid": literal(caller.pid, TYPES["int4"]),
        "temporary": literal(TEMPORARY_OID * bool(caller.views), TYPES["oid"]),
        "settings": contents.as_map(settings),
    }


def _type(engine: str) -> DataType:
    if engine in BY_ENGINE and BY_ENGINE[engine].is_vector:
        return BY_ENGINE[engine]
    stem = engine.removesuffix("[]")
    family = _ENGINE_TYPES.get(stem.partition("(")[0]) if not stem.endswith("]") else None
    kind = TYPES[family] if family else BY_ENGINE.get(stem)
    if not kind or kind.element or kind.name == "interval":
        raise QueryError("the catalogue cannot return a column of this type", "Cast it to text.")
    return kind if stem == engine else kind.array()


def _value(value: Any, kind: DataType) -> object:
    if value is None:
        return None
    if kind.element:
        return [_value(item, kind.element) for item in value]
    try:
        return _FROM_JSON[kind.name](value) if kind.name in _FROM_JSON else value
    except ValueError:
        raise QueryError("a date is out of range", "Keep to the years 1 to 9999.") from None
