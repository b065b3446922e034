"""The relations that a catalogue query may read. `relations.txt` lists their columns."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files

from dp4sql.engines.emit.scalars import quoted
from dp4sql.server.catalog.datatypes import TYPES, DataType

DATABASE = "dp4sql"
OWNER, OWNER_OID = "dp4sql", 10
NAMESPACES = {"pg_catalog": 11, "public": 2200, "information_schema": 13000, "dp4sql": 16000}
TEMPORARY, TEMPORARY_OID = "pg_temp_1", 16200
"""The schema of a connection's views, while it has any."""
SCHEMAS = {**NAMESPACES, TEMPORARY: TEMPORARY_OID}
FIRST_VIEW_OID = 2_000_000_000
HISTORY_ROWS, HISTORY_BYTES = 50_000, 10_000_000
"""`dp4sql.history` holds the latest rows that fit, since all of it goes to the engine."""

_BATCH = 1_000
Record = Mapping[str, object]
_BLANKS: dict[str, object] = {"B": False, "N": 0, "Z": ""}


@dataclass(frozen=True, eq=False)
class Relation:
    schema: str
    name: str
    oid: int
    columns: Mapping[str, DataType]

    @property
    def stored(self) -> str:
        """Its name in the engine, which has a `pg_class` and the like of its own."""
        return f"relation_{self.oid}"

    @property
    def _shape(self) -> str:
        return ", ".join(f'"{name}" {kind.engine}' for name, kind in self.columns.items())

    def creation(self, records: Sequence[Record]) -> Iterator[str]:
        yield f"CREATE TABLE {self.stored} ({self._shape})"
        yield from self.insertion(records)

    def insertion(self, records: Sequence[Record]) -> Iterator[str]:
        """A column that a record leaves out is NULL, or in pg_catalog false, 0 or empty."""
        blanks = _BLANKS if self.schema == "pg_catalog" else {}
        blank = {name: blanks.get(kind.category) for name, kind in self.columns.items()}
        for start in range(0, len(records), _BATCH):
            batch = [{**blank, **record} for record in records[start : start + _BATCH]]
            text = quoted(json.dumps(batch, default=str, ensure_ascii=False))
            listed = f"CAST(CAST({text} AS JSON) AS STRUCT({self._shape})[])"
            yield f"INSERT INTO {self.stored} SELECT r.* FROM (SELECT unnest({listed}) AS r)"


def _read(paragraph: str) -> Relation:
    title, oid, *columns = paragraph.split()
    schema, name = title.split(".")
    typed = (column.partition(":") for column in columns)
    return Relation(schema, name, int(oid), {c: TYPES[kind or "text"] for c, _, kind in typed})


_PARAGRAPHS = files(__package__).joinpath("relations.txt").read_text("utf-8").split("\n\n")[1:]
RELATIONS = {(relation.schema, relation.name): relation for relation in map(_read, _PARAGRAPHS)}
COLUMN_NAMES = {name for relation in RELATIONS.values() for name in relation.columns}
