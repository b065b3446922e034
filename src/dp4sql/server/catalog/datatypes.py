"""The PostgreSQL types that the catalogue knows, and how its engine holds them."""

import csv
import string
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from decimal import Decimal

from dp4sql.engines.emit.scalars import quoted
from dp4sql.errors import QueryError
from dp4sql.server.wire.types import OIDS
from dp4sql.sql.parse import check_text

# An enum, so that a "char" is still told from text after it has passed through a subquery.
LETTERS = ("", *sorted(string.ascii_letters + ",*"))
_UNDERSCORED = {"array", "date", "interval", "json", "numeric", "timestamp", "timestamptz"}
JOBS = {"typinput": "in", "typoutput": "out", "typreceive": "recv", "typsend": "send"}
_FIRST_PROCEDURE = 9000


@dataclass(frozen=True)
class DataType:
    name: str
    oid: int
    array_oid: int
    title: str
    """As `format_type` spells it."""
    engine: str
    length: int = -1
    category: str = "S"
    element: "DataType | None" = None

    @property
    def is_vector(self) -> bool:
        """An array whose subscripts start at 0."""
        return self.name in ("int2vector", "oidvector")

    def procedure(self, job: str) -> str:
        """The name of its function for `in`, `out`, `recv` or `send`."""
        stem = "array" if self.name.startswith("_") else self.name
        return stem + "_" * (stem in _UNDERSCORED) + job

    def array(self) -> "DataType":
        if self.element:
            return self
        named = replace(self, name=f"_{self.name}", title=f"{self.title}[]", category="A")
        stored = replace(named, engine=f"{self.engine}[]", length=-1, element=self)
        return replace(stored, oid=self.array_oid, array_oid=0)


_SCALARS = (
    DataType("bool", 16, 1000, "boolean", "BOOLEAN", 1, "B"),
    DataType("char", 18, 1002, '"char"', "letter", 1, "Z"),
    DataType("int8", 20, 1016, "bigint", "BIGINT", 8, "N"),
    DataType("int2", 21, 1005, "smallint", "SMALLINT", 2, "N"),
    DataType("int4", 23, 1007, "integer", "INTEGER", 4, "N"),
    DataType("text", 25, 1009, "text", "VARCHAR"),
    DataType("oid", 26, 1028, "oid", "UINTEGER", 4, "N"),
    DataType("float4", 700, 1021, "real", "FLOAT", 4, "N"),
    DataType("float8", 701, 1022, "double precision", "DOUBLE", 8, "N"),
    DataType("date", 1082, 1182, "date", "DATE", 4, "D"),
    DataType("timestamp", 1114, 1115, "timestamp without time zone", "TIMESTAMP", 8, "D"),
    DataType("numeric", 1700, 1231, "numeric", "DECIMAL(38, 12)", -1, "N"),
    DataType("interval", 1186, 1187, "interval", "INTERVAL", 16, "T"),
    DataType("name", 19, 1003, "name", "VARCHAR", 64),
    DataType("bpchar", 1042, 1014, "character", "VARCHAR"),
    DataType("varchar", 1043, 1015, "character varying", "VARCHAR"),
    DataType("timestamptz", 1184, 1185, "timestamp with time zone", "TIMESTAMP", 8, "D"),
    DataType("regclass", 2205, 2210, "regclass", "UINTEGER", 4, "N"),
    DataType("regtype", 2206, 2211, "regtype", "UINTEGER", 4, "N"),
    DataType("regnamespace", 4089, 4090, "regnamespace", "UINTEGER", 4, "N"),
    DataType("regrole", 4096, 4097, "regrole", "UINTEGER", 4, "N"),
    DataType("json", 114, 199, "json", "VARCHAR", -1, "U"),
    # Each of these has an engine type to itself, by which it is known in an answer.
    DataType("regproc", 24, 1008, "regproc", "UBIGINT", 4, "N"),
)
TYPES = {kind.name: kind for scalar in _SCALARS for kind in (scalar, scalar.array())}
TYPES |= {
    name: DataType(name, oid, 0, name, engine, -1, "A", TYPES[element])
    for name, oid, engine, element in (
        ("int2vector", 22, "USMALLINT[]", "int2"),
        ("oidvector", 30, "UHUGEINT[]", "oid"),
    )
}
_PROCEDURES = {kind.procedure(job): None for kind in TYPES.values() for job in JOBS.values()}
PROCEDURES = {name: oid for oid, name in enumerate(_PROCEDURES, _FIRST_PROCEDURE)}
BY_OID = {kind.oid: kind for kind in TYPES.values()}
BY_ENGINE = {kind.engine: kind for kind in reversed(TYPES.values())}
SPELLINGS = {
    **TYPES,
    **{kind.title: kind for kind in TYPES.values()},
    "int": TYPES["int4"],
    "decimal": TYPES["numeric"],
    "float": TYPES["float8"],
    "char": TYPES["bpchar"],
}
TEXT = TYPES["text"]
DECLARED = {kind: BY_OID[oid] for kind, oid in OIDS.items()}


def literal(value: object, kind: DataType) -> str:
    """A value from the analyst, as the engine's SQL."""
    if kind.element and isinstance(value, str):
        value = _elements(value)
    if kind.element and isinstance(value, list | tuple):
        items = ", ".join(literal(item, kind.element) for item in value)
        return f"CAST([{items}] AS {kind.engine})"
    if value is None:
        return f"CAST(NULL AS {kind.engine})"
    if isinstance(value, datetime) and value.tzinfo:
        value = value.astimezone(UTC).replace(tzinfo=None)
    if not isinstance(value, str | int | float | Decimal | date):
        raise QueryError(f"a parameter is not of type {kind.title}", "Cast it, as in $1::text[].")
    check_text(text := str(value), "a value")
    # A bare string takes the type of what it meets, as in PostgreSQL.
    return quoted(text) if kind.category in "SZ" else f"CAST({quoted(text)} AS {kind.engine})"


def _elements(text: str) -> list[str | None]:
    inner = text.strip()
    if inner.startswith("{") and inner.endswith("}"):
        try:
            (items,) = csv.reader([inner[1:-1]], escapechar="\\", skipinitialspace=True)
            return [None if item == "NULL" else item for item in items]
        except (csv.Error, ValueError):
            pass
    raise QueryError(f"{text[:40]!r} is not an array", "Write it as '{a,b}' or ARRAY['a', 'b'].")
