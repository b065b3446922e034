"""A table as the session holds it, and the ways to get one."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from dp4sql.engines.embedded.reading import PLAIN_TEXT, converted, survey_conditions
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import identifier
from dp4sql.engines.files.faults import fault, fetch
from dp4sql.engines.files.grid import CELLS, Grid
from dp4sql.engines.files.names import matches
from dp4sql.engines.files.spelling import settle
from dp4sql.engines.snapshot import Survey, UnreadableSource
from dp4sql.errors import DataError
from dp4sql.model.schema import Table


@dataclass
class Stored:
    table: Table
    relation: str
    columns: Mapping[str, tuple[str, str]]
    """For each declared column that is there: its SQL and its storage type."""
    surveys: dict[str, Survey] = field(default_factory=dict)
    faults: dict[str, UnreadableSource] = field(default_factory=dict)
    """Why a column cannot be read. Queries that do without it are still answered."""
    is_live: bool = False
    """It is a copy of rows that were computed, and may come out otherwise the next time."""
    is_in_place: bool = False
    """It is no copy: each statement reads its files."""

    def column(self, name: str) -> tuple[str, str]:
        if name in self.faults:
            raise self.faults[name].with_traceback(None)
        if name not in self.columns:
            raise DataError(
                f"the stored table {self.table.name} has no column {name}\n"
                "  Add it, or take it out of `columns:`."
            )
        return self.columns[name]

    def survey(self, session: Session, names: Collection[str]) -> dict[str, Survey]:
        if new := [name for name in names if name not in self.surveys]:
            counts = (
                f"COUNT(*) FILTER ({condition})"
                for name in new
                for condition in survey_conditions(*self.column(name), self.table, name)
            )
            sql = f"SELECT {', '.join(counts)} FROM {self.relation} AS stored"
            (row,) = fetch(session, sql, self.table.name)
            numbers = iter(int(str(count)) for count in row)
            for name in new:
                self.surveys[name] = Survey(*(next(numbers) for _ in Survey._fields))
        return {name: self.surveys[name] for name in names}


def described(session: Session, relation: str, table: Table, may_collate: bool = False) -> Stored:
    found = fetch(session, f"DESCRIBE SELECT * FROM {relation}", table.name)
    places, faults = placed(table, [str(row[0]) for row in found])
    columns = {}
    for name, place in places.items():
        stored_name, stored_as = map(str, found[place][:2])
        is_plain = stored_as == "VARCHAR" and not may_collate
        columns[name] = f"stored.{identifier(stored_name)}", PLAIN_TEXT if is_plain else stored_as
    return Stored(table, relation, columns, faults=faults)


def placed(table: Table, names: list[str]) -> tuple[dict[str, int], dict[str, UnreadableSource]]:
    """Where each declared column is among the stored ones."""
    found = {name: matches(name, names) for name in table.columns}
    # A stored column that has one declared name exactly is not also another's by likeness.
    exact = {name.casefold() for name in table.columns}
    for name, places in found.items():
        found[name] = [at for at in places if names[at].casefold() not in exact - {name.casefold()}]
    faults = {
        name: fault(f"{table.name} has several columns called {name}", "Rename all but one.")
        for name, places in found.items()
        if len(places) > 1
    }
    return {name: places[0] for name, places in found.items() if len(places) == 1}, faults


def copied(session: Session, relation: str, table: Table, columns: Mapping[str, str]) -> str:
    copy = identifier(f"copy of {table.name}")
    items = ", ".join(f"{sql} AS {identifier(name)}" for name, sql in columns.items()) or "1 AS _"
    sql = f"CREATE OR REPLACE TABLE {copy} AS SELECT {items} FROM {relation} AS stored"
    fetch(session, sql, table.name)
    return copy


def from_grid(session: Session, grid: Grid, table: Table) -> Stored:
    """Cells as people spell them."""
    if any(grid.totals):
        raise fault(
            f"the last row of {grid.title} looks like a total",
            "Set `format: {footer_rows: 1}` to skip it, or 0 to read it as data.",
        )
    places, faults = placed(table, grid.names)
    cells = {}
    for name, place in places.items():
        try:
            cells[name] = settle(session, grid, place, table.columns[name], table.format).sql
        except UnreadableSource as error:
            faults[name] = error
    return from_cells(session, table, cells, faults)


def from_cells(
    session: Session, table: Table, cells: Mapping[str, str], faults: dict[str, UnreadableSource]
) -> Stored:
    """Surveys the cells as text, and keeps them in their declared types."""
    items = ", ".join(f"{sql} AS {identifier(name)}" for name, sql in cells.items()) or "1"
    columns = {name: (f"stored.{identifier(name)}", PLAIN_TEXT) for name in cells}
    text = Stored(table, f"(SELECT {items} FROM {CELLS})", columns)
    surveys = text.survey(session, columns)
    typed = {name: converted(*columns[name], table.columns[name]) for name in columns}
    stored = described(session, copied(session, text.relation, table, typed), table)
    fetch(session, f"DROP TABLE {CELLS}", table.name)
    stored.surveys, stored.faults = surveys, faults
    return stored
