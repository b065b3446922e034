"""Brings each declared table into the session, from wherever it is stored."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path

from dp4sql.engines.embedded.layout import Layout
from dp4sql.engines.embedded.memo import Memo
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.embedded.stored import Stored, copied, described, from_cells, from_grid, placed
from dp4sql.engines.emit.scalars import identifier, quoted
from dp4sql.engines.files import columnar, folder
from dp4sql.engines.files.cells import load_cells
from dp4sql.engines.files.faults import fault, fetch
from dp4sql.engines.files.forms import Form
from dp4sql.engines.files.lakes import refuse_lakes
from dp4sql.engines.files.names import matches
from dp4sql.engines.files.sqlite import SQLiteFile
from dp4sql.engines.sparing import sparing
from dp4sql.errors import DataError
from dp4sql.model.schema import Table

# Each with whether it is computed as it is read. A generated column is, by any function.
_DUCKDB_TABLES = """
SELECT schema_name, table_name, contains(sql, 'GENERATED ALWAYS') FROM duckdb_tables()
WHERE database_name = 'source'
UNION ALL
SELECT schema_name, view_name, true FROM duckdb_views() WHERE database_name = 'source'"""


class Loader:
    def __init__(
        self,
        session: Session,
        location: Path | None,
        layout: Layout,
        memo: Memo,
        sqlite: SQLiteFile | None,
    ) -> None:
        self._session, self._location, self._layout, self._memo = session, location, layout, memo
        self._sqlite, self._is_attached = sqlite, False

    def load(self, table: Table) -> Stored:
        database = self._layout.database
        if database is None:
            return self._from_files(table)
        if self._sqlite:
            return self._from_sqlite(self._sqlite, database, table)
        return self._from_duckdb(database, table)

    def _from_duckdb(self, database: Path, table: Table) -> Stored:
        session = self._session
        if not self._is_attached:
            path = quoted(str(database.resolve()))
            outcome = session.attempt(f"ATTACH {path} AS source (TYPE duckdb, READ_ONLY)")
            if isinstance(outcome, str):
                raise fault(f"cannot read {database.name}", where=outcome)
            self._is_attached = True
        listed = {}
        for schema, name, is_computed in fetch(session, _DUCKDB_TABLES, table.name):
            found = f"source.{identifier(str(schema))}.{identifier(str(name))}", is_computed
            listed[f"{schema}.{name}"] = found
            if schema == "main":
                listed[str(name)] = found
        relation, is_computed = listed[_stored_name(table, listed, database)]
        stored = described(session, relation, table, may_collate=True)
        if not is_computed:
            return replace(stored, is_in_place=True)

        # It may read the clock, or fail once a query's filter is moved inside it.
        def copy(names: Collection[str]) -> str:
            return copied(session, relation, table, {c: stored.columns[c][0] for c in names})

        held, faults = sparing(stored.columns, copy)
        computed = described(session, held, table, may_collate=True)
        return replace(computed, faults=stored.faults | faults, is_live=True)

    def _from_sqlite(self, file: SQLiteFile, database: Path, table: Table) -> Stored:
        listed = file.tables()
        name = _stored_name(table, listed, database)
        names = file.columns(name)
        places, faults = placed(table, names)

        def copy(columns: Collection[str]) -> dict[str, str]:
            file.load(self._session, name, [(names[places[c]], table.columns[c]) for c in columns])
            return {column: f"c{at}" for at, column in enumerate(columns, 1)}

        def parse() -> Stored:
            cells, failed = sparing(places, copy)
            return from_cells(self._session, table, cells, faults | failed)

        return replace(parse(), is_live=True) if listed[name] else self._parsed_once(table, parse)

    def _from_files(self, table: Table) -> Stored:
        session, holder = self._session, folder.holder(self._entry(table))
        if holder.form is Form.PARQUET:
            with columnar.opened(session, holder) as found:
                return replace(described(session, found.relation, table), is_in_place=True)

        def copy() -> Stored:
            with columnar.opened(session, holder) as found:
                stored = described(session, found.relation, table)
                columns = {name: sql for name, (sql, _) in stored.columns.items()}
                held = copied(session, found.relation, table, columns)
            return replace(described(session, held, table), faults=stored.faults)

        def parse() -> Stored:
            sheet = self._sheet(holder.entry, table) if holder.form is Form.WORKBOOK else None
            grid = load_cells(session, holder, sheet, table.format, table.columns)
            return from_grid(session, grid, table)

        return self._parsed_once(table, copy if holder.form is Form.ARROW else parse)

    def _parsed_once(self, table: Table, parse: Callable[[], Stored]) -> Stored:
        if (stored := self._memo.table(table)) is None:
            stored = parse()
            self._memo.keep_table(stored)
        return stored

    def _entry(self, table: Table) -> Path:
        entries = self._layout.by_table[table.name]
        if self._location is None:
            raise DataError(
                f"there is no data for the table {table.name}\n"
                "  Add `database:` to the policy file, or pass the table in connect(tables=...)."
            )
        if not entries and self._location.is_file():
            raise DataError(
                f"{self._location.name} holds only the table that is named after it\n"
                "  Set `database:` to a folder, or give the file's name as the table's `source:`."
            )
        if not entries:
            refuse_lakes(folder.name_of(self._location), [self._location])
            wanted = table.source or f"{table.name}.csv, .parquet or other file of that name"
            raise DataError(
                f"{self._location} has no {wanted}\n"
                "  Add it, or correct `database:` or the table's `source:`."
            )
        if len(entries) > 1:
            raise DataError(
                f"both {' and '.join(e.name for e in entries)} could hold the table {table.name}\n"
                "  Keep one of them, or name one in the table's `source:`."
            )
        return entries[0]

    def _sheet(self, file: Path, table: Table) -> str:
        sheet = folder.split_source(table.source or "")[1]
        is_shared = file == self._location
        name = sheet or (table.source if is_shared else None) or table.name
        return folder.choose_sheet(file, name, () if is_shared or sheet else table.columns)


def _stored_name(table: Table, listed: Iterable[str], database: Path) -> str:
    wanted = table.source or table.name
    # A dot parts a schema from a table, so sales.person is not like sales_person.
    names = [name for name in listed if name.count(".") == wanted.count(".")]
    if len(places := matches(wanted, names)) != 1:
        raise DataError(
            f"{database.name} has no table {wanted}\n"
            "  Add it, give its stored name as `source:`, or take it out of `tables:`."
        )
    return names[places[0]]
