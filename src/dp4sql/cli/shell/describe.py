r"""`\d`: what the policy file declares. The data is not opened."""

from collections.abc import Iterator

from dp4sql.cli import terminal
from dp4sql.cli.arguments import UsageError
from dp4sql.cli.formats import show_rows
from dp4sql.config.problems import suggest
from dp4sql.curator.findings import named
from dp4sql.display.table import printable, value_text
from dp4sql.model.policy import Model
from dp4sql.model.protection import Protection, Status
from dp4sql.model.schema import Attribute, Kind, Table

_WORDS = {
    Status.PUBLIC: "public",
    Status.PROTECTED: "private",
    Status.UNPROTECTED: "not queryable",
}
_WIDEST_IN_A_CELL = 50


def show_tables(model: Model, format: str) -> None:
    protection = Protection(model)
    rows = []
    for name, table in model.tables.items():
        public = sum(protection.status(name, column) is Status.PUBLIC for column in table.columns)
        rows.append((name, len(table.columns), public, _WORDS[protection.status(name)]))
    show_rows(format, ("table", "columns", "public columns", "size"), rows)


def show_table(model: Model, written: str, format: str) -> None:
    by_folded = {name.casefold(): table for name, table in model.tables.items()}
    unquoted = written[1:-1].replace('""', '"') if written[0] == written[-1] == '"' else written
    if not (table := by_folded.get(unquoted.casefold())):
        raise UsageError(f"there is no table {written}\n  {suggest(unquoted, model.tables)}")
    protection = Protection(model)
    rows, long_lists = [], []
    for name, column in table.columns.items():
        domain = _domain(column)
        if format == "table" and column.values and len(domain) > _WIDEST_IN_A_CELL:
            long_lists.append(f"Values of {name}: {domain}")
            domain = f"{len(column.values):,} values, listed below"
        rows.append((name, _type(column), _WORDS[protection.status(table.name, name)], domain))
    size = f"The number of rows is {_WORDS[protection.status(table.name)]}."
    facts = "\n".join(map(printable, [*_keys(model, table), size, *long_lists]))
    show_rows(format, ("column", "type", "privacy", "range or values"), rows)
    if format == "table":
        terminal.show(f"\n{facts}")
    else:
        terminal.say(facts)


def _type(column: Attribute) -> str:
    scale = f", scale {column.scale}" if column.kind is Kind.DECIMAL else ""
    return f"{column.kind}{scale}{', nullable' * column.nullable}"


def _domain(column: Attribute) -> str:
    if column.values:
        return ", ".join(map(value_text, column.values))
    return " to ".join(map(value_text, column.written_range or ()))


def _keys(model: Model, table: Table) -> Iterator[str]:
    if table.primary_key:
        yield f"Primary key: {', '.join(table.primary_key)}"
    for key in table.foreign_keys:
        most = f", at most {key.max_frequency:,} for each" if key.max_frequency else ""
        yield f"Foreign key: {', '.join(key.columns)} references {key.references}{most}"
    for name, column in table.columns.items():
        if column.max_frequency:
            yield f"Frequency: at most {column.max_frequency:,} for each {name}"
    children = [
        named(child.name, key.columns)
        for child in model.tables.values()
        for key in child.foreign_keys
        if key.references == table.name
    ]
    if children:
        yield f"Referenced by: {', '.join(children)}"
