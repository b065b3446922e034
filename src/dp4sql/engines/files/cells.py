"""Loads a table that is not columnar as one grid, whatever its form and its number of files."""

from collections.abc import Mapping

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.files.delimited import load_delimited
from dp4sql.engines.files.faults import fault, fetch
from dp4sql.engines.files.folder import Holder
from dp4sql.engines.files.forms import Form
from dp4sql.engines.files.grid import CELLS, Grid, Origin, drop_fillers, ends_in_total
from dp4sql.engines.files.json_lines import load_json
from dp4sql.engines.files.labelled import load_labelled
from dp4sql.engines.files.names import matches, plain
from dp4sql.engines.files.packed import unpacked
from dp4sql.engines.files.parts import partitions, refuse_other_tables
from dp4sql.engines.files.workbook import load_sheet
from dp4sql.model.schema import Attribute, Format

_ALL = "all_parts"

Declared = Mapping[str, Attribute]
"""Empty while the columns are still to be discovered."""


def load_cells(
    session: Session, holder: Holder, sheet: str | None, format: Format, declared: Declared
) -> Grid:
    try:
        if holder.form is Form.JSON:
            return _with_partitions(session, holder, load_json(session, holder, format, declared))
        if holder.parts != [holder.entry]:
            return _with_partitions(session, holder, _stacked(session, holder, format, declared))
        grid = _part(session, holder, 0, sheet, format, declared)
        assert grid
        return grid
    except OSError as error:
        cause = error.strerror or ""
    raise fault(f"cannot read {holder.part_title}", where=cause)


def _part(
    session: Session, holder: Holder, at: int, sheet: str | None, format: Format, declared: Declared
) -> Grid | None:
    """None for a part without a byte, as writers leave for a task that had no rows."""
    title, part = holder.part_title, holder.parts[at]
    if sheet is not None:
        grid = load_sheet(session, part, sheet, format, declared)
    else:
        with unpacked(part, session.scratch / "unpacked", title) as file:
            if part != holder.entry and not file.stat().st_size:
                return None
            if holder.form in (Form.STATA, Form.SPSS):
                return load_labelled(session, file, holder.form, title, declared)
            grid = load_delimited(session, file, format, declared, title)
    drop_fillers(session, grid, bool(declared) and all(c.nullable for c in declared.values()))
    return grid._replace(totals=(format.footer_rows is None and ends_in_total(session, grid),))


def _stacked(session: Session, holder: Holder, format: Format, declared: Declared) -> Grid:
    """Columns are paired by name. The spelling of each is then settled once, over all parts."""
    fetch(session, f"CREATE OR REPLACE TABLE {_ALL} (part INTEGER)", holder.title)
    places: dict[tuple[str, int], int] = {}
    names: list[str] = []
    origins: dict[int, Origin] = {}
    grids = []
    for number in range(len(holder.parts)):
        if (grid := _part(session, holder, number, None, format, declared)) is None:
            continue
        grids.append(grid)
        keys, items = [plain(name).casefold() for name in grid.names], [f"{number} AS part"]
        for at, key in enumerate(keys):
            place = places.setdefault((key, keys[:at].count(key)), len(names))
            if place == len(names):
                names.append(grid.names[at])
                fetch(session, f"ALTER TABLE {_ALL} ADD c{place} VARCHAR", holder.title)
            if at in grid.origins and (place not in origins or grid.origins[at].is_text):
                origins[place] = grid.origins[at]
            items.append(f"c{at} AS c{place}")
        sql = f"INSERT INTO {_ALL} BY NAME SELECT {', '.join(items)} FROM {CELLS}"
        fetch(session, sql, holder.title)
    _refuse_unlike(holder.title, grids, declared)
    fetch(session, f"DROP TABLE {CELLS}; ALTER TABLE {_ALL} RENAME TO {CELLS}", holder.title)
    return grids[0]._replace(
        title=holder.title,
        names=names,
        origins=origins,
        quotes_all=any(grid.quotes_all for grid in grids),
        totals=tuple(total for grid in grids for total in grid.totals),
    )


def _refuse_unlike(title: str, grids: list[Grid], declared: Declared) -> None:
    if not grids:
        raise fault(f"the files of {title} are all empty", "One of them must name the columns.")
    if len({(grid.delimiter, grid.units_rows) for grid in grids}) > 1:
        raise fault(f"the files of {title} are not laid out alike", "Save them all in one way.")
    if not declared:
        refuse_other_tables(title, [{plain(n).casefold() for n in grid.names} for grid in grids])


def _with_partitions(session: Session, holder: Holder, grid: Grid) -> Grid:
    """`part` has the number of each row's file. A row's own value goes before its path's."""
    found = partitions(holder.entry, holder.parts)
    if not found.names:
        return grid
    names, origins = list(grid.names), dict(grid.origins)
    cells = [f"c{place}" for place in range(len(names))]
    for at, name in enumerate(found.names):
        if places := matches(name, grid.names):
            cells[places[0]] = f"COALESCE({cells[places[0]]}, p{at})"
            continue
        origins[len(names)] = Origin()
        names.append(name)
        cells.append(f"p{at}")
    items = ", ".join(f"{cell} AS c{place}" for place, cell in enumerate(cells))
    values = found.sql(list(map(str, range(len(holder.parts)))))
    joined = f"SELECT {items} FROM {CELLS} JOIN {values} ON part = key"
    fetch(session, f"CREATE OR REPLACE TABLE {CELLS} AS {joined}", holder.title)
    return grid._replace(names=names, origins=origins)
