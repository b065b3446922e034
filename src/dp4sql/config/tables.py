"""Reads `tables`. What is faulty is reported and left out, so that policies are still checked."""

from dataclasses import replace

from dp4sql.config import scalars
from dp4sql.config.columns import read_column
from dp4sql.config.document import Entry
from dp4sql.config.formats import read_format
from dp4sql.config.reader import Names, Reader
from dp4sql.model import validation
from dp4sql.model.schema import Attribute, ForeignKey, Format, Kind, Schema, Table

_OPTIONAL_KEYS = ("primary_key", "foreign_keys", "single_owner", "source", "format")
_FOREIGN_KEY_EXAMPLE = "Write each as `- {columns: uid, references: student}`."


def read_tables(reader: Reader, entry: Entry | None, format: Format) -> Schema:
    return _TablesReader(reader, format).read(entry)


def column_names(table: Table) -> Names:
    return Names("column", table.columns, f" in table {table.name}")


class _TablesReader:
    def __init__(self, reader: Reader, format: Format) -> None:
        self._format = format
        self._reader = reader
        self._problems = reader.problems
        self._tables: dict[str, Table] = {}
        # Comparing keys with these would only repeat a problem that has been reported.
        self._untyped: set[tuple[str, str]] = set()
        self._faulty_primary_key: set[str] = set()
        self._owning: set[tuple[str, ForeignKey]] = set()

    def read(self, entry: Entry | None) -> Schema:
        foreign_keys, owners = {}, {}
        for name, table in self._reader.declarations(entry, "`tables`", "table").items():
            fields = self._reader.fields(table, f"table {name}", ["columns"], _OPTIONAL_KEYS)
            self._tables[name] = self._table(name, table.line, fields)
            foreign_keys[name] = fields.get("foreign_keys")
            owners[name] = fields.get("single_owner")
        names = Names("table", self._tables)
        for name, keys in foreign_keys.items():
            found = self._foreign_keys(self._tables[name], keys, names)
            owning = tuple(key for key in found if (name, key) in self._owning)
            self._tables[name] = replace(self._tables[name], owns=owning)
            self._set_keys(name, [key for key in found if key not in owning])
        while cycle := validation.find_cycle(self._tables):
            name, closing, problem = cycle
            self._problems.add(*problem)
            self._set_keys(name, [k for k in self._tables[name].foreign_keys if k != closing])
        if overlong := validation.overlong_chain(self._tables):
            self._problems.stop(*overlong)
        self._check_owning_keys()
        for name, declared in owners.items():
            if declared:
                self._set_owners(name, declared, names)
        return self._tables

    def _check_owning_keys(self) -> None:
        faulty = {}
        for name, table in self._tables.items():
            for key in table.owns:
                if problems := list(validation.owning_problems(self._tables, table, key)):
                    self._problems.extend(problems)
                    faulty[name] = replace(table, owns=())
        self._tables |= faulty

    def _table(self, name: str, line: int, fields: dict[str, Entry]) -> Table:
        columns = {}
        declared = self._reader.declarations(
            fields.get("columns"), f"`columns` of {name}", "column"
        )
        for column, entry in declared.items():
            attribute = read_column(self._reader, name, column, entry)
            if attribute is None:
                self._untyped.add((name, column))
            columns[column] = attribute or Attribute(column, Kind.TEXT, line=entry.line)
        source = self._reader.scalar(fields.get("source"), f"`source` of {name}", str)
        format = read_format(self._reader, fields.get("format"), self._format)
        table = Table(name, columns, line=line, source=source, format=format)
        if "primary_key" in fields:
            key = self._key_columns(table, fields["primary_key"], f"`primary_key` of {name}")
            if not key or self._has_untyped(name, key):
                self._faulty_primary_key.add(name)
            table = replace(table, primary_key=key)
        self._problems.extend(validation.primary_key_problems(table))
        return table

    def _foreign_keys(self, table: Table, entry: Entry | None, tables: Names) -> list[ForeignKey]:
        keys: dict[tuple[tuple[str, ...], str], ForeignKey] = {}
        what = f"`foreign_keys` of {table.name}"
        for place, item in enumerate(self._reader.items(entry, what, _FOREIGN_KEY_EXAMPLE) or []):
            key = self._foreign_key(table, item, tables, place)
            if key and (first := keys.setdefault((key.columns, key.references), key)) is not key:
                reason = f"this foreign key of {table.name} repeats the one on line {first.line}"
                self._problems.add(key.line, reason, "Keep only one of them.")
        return list(keys.values())

    def _foreign_key(
        self, table: Table, entry: Entry, tables: Names, place: int
    ) -> ForeignKey | None:
        reader, what = self._reader, f"a foreign key of {table.name}"
        fields = reader.fields(entry, what, ["columns", "references"], ["max_frequency", "owns"])
        columns = self._key_columns(table, fields.get("columns"), f"`columns` of {what}")
        parent = reader.reference(fields.get("references"), f"`references` of {what}", tables)
        frequency = reader.scalar(
            fields.get("max_frequency"), f"`max_frequency` of {what}", scalars.positive_integer
        )
        owns = reader.scalar(fields.get("owns"), f"`owns` of {what}", scalars.boolean)
        if not columns or parent is None:
            return None
        key = ForeignKey(columns, parent, frequency, entry.line, place)
        if owns and len(columns) == len(self._tables[parent].primary_key):
            self._owning.add((table.name, key))
        if parent not in self._faulty_primary_key and not self._has_untyped(table.name, columns):
            self._problems.extend(validation.foreign_key_problems(table, key, self._tables[parent]))
        return key

    def _key_columns(self, table: Table, entry: Entry | None, what: str) -> tuple[str, ...]:
        columns = self._reader.references(entry, what, column_names(table))
        if entry and columns == ():
            self._problems.add(entry.line, f"{what} is empty", "Name at least one column.")
        return columns or ()

    def _has_untyped(self, table: str, columns: tuple[str, ...]) -> bool:
        return any((table, column) in self._untyped for column in columns)

    def _set_owners(self, table: str, entry: Entry, tables: Names) -> None:
        sound = []
        for owner in self._reader.references(entry, f"`single_owner` of {table}", tables) or ():
            if problem := validation.single_owner_problem(self._tables, table, owner, entry.line):
                self._problems.add(*problem)
            else:
                sound.append(owner)
        self._tables[table] = replace(self._tables[table], single_owner=tuple(sound))

    def _set_keys(self, table: str, keys: list[ForeignKey]) -> None:
        self._tables[table] = replace(self._tables[table], foreign_keys=tuple(keys))
