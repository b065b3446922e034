"""Reads `--entity`: a table, or the columns that hold an entity's key."""

import shlex
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dp4sql.config.problems import quoted, suggest
from dp4sql.curator import vocabulary
from dp4sql.curator.init import key_names
from dp4sql.curator.init.draft import DraftPolicy, DraftTable, Tables, kept
from dp4sql.curator.init.evidence import Evidence
from dp4sql.curator.init.key_values import are_same_ids, is_same_role
from dp4sql.curator.init.usable import share_type
from dp4sql.curator.spelling import joined
from dp4sql.errors import DataError

_MOST_SUGGESTIONS = 6


class Wanted(NamedTuple):
    table: str
    columns: tuple[str, ...] = ()
    """Empty if each row of the table is an entity."""


def read_entity(written: str, tables: Tables) -> Wanted:
    """A dot may also be part of a table's name, or follow its schema. The longest name wins."""
    if not tables:
        raise DataError("SOURCE holds no tables\n  Give the database, or the folder of its files.")
    dots = [place for place, sign in enumerate(written) if sign == "."]
    for end in (len(written), *reversed(dots)):
        if table := _table(written[:end], tables):
            is_whole = end == len(written)
            return Wanted(table.name, () if is_whole else _columns(written[end + 1 :], table))
    name = written.rpartition(".")[0] or written
    holders = [t.name for t in kept(tables).values() if written in t.columns]
    remedy = f"For the column, write {_flag(holders[0], written)}." if holders else ""
    raise DataError(
        f"there is no table {quoted(name)}\n  {remedy or suggest(name, list(kept(tables)))}"
    )


def entity_advice(tables: Tables) -> str:
    """What `--entity` might be, from the names."""
    usable = kept(tables).values()
    if tables and not usable:
        return "\n  ".join(f"{name} is left out: {t.problem}" for name, t in tables.items())
    flags = [_flag(table.name) for table in usable if vocabulary.is_one_person(table.name)]
    for fits in (vocabulary.identifies_person, vocabulary.id_stem):
        flags = flags or [
            _flag(table.name, name)
            for table in usable
            for name, column in table.columns.items()
            if column.kind and fits(name)
            if key_names.key_candidates(table).get(name) != key_names.EXACT
        ]
    flags = flags or [_flag(table.name) for table in usable]
    flags.sort(key=vocabulary.names_staff)
    suggested = "".join(f"\n    {flag}" for flag in flags[:_MOST_SUGGESTIONS])
    return (
        "Give --entity TABLE if each row of it is one person, or --entity TABLE.COLUMN for\n"
        "  the id of a person who can have many rows."
    ) + (suggested and f" The names suggest:{suggested}")


def keyed_policy(wanted: Wanted, tables: Tables, evidence: Evidence) -> DraftPolicy:
    """Every table that holds the same key is the entity's too."""
    home = tables[wanted.table]
    key = {home.name: wanted.columns}
    for table in (table for table in kept(tables).values() if table is not home):
        found = [next(_same(home, name, table, evidence), "") for name in wanted.columns]
        if not all(found) or len(set(found)) < len(found):
            if any(found):
                table.doubt = f"it holds a part of the entity's key: {joined(filter(None, found))}"
            continue
        for ours, theirs in zip(wanted.columns, found, strict=True):
            share_type(home.columns[ours], table.columns[theirs])
        if _types(table, found) == _types(home, wanted.columns):
            key[table.name] = tuple(found)
        else:
            table.doubt = f"it holds the entity's key in another type: {joined(found)}"
    for name, columns in key.items():
        tables[name].entity_columns.update(columns)
    return DraftPolicy(f"{home.name}.{','.join(wanted.columns)}", key)


def _same(home: DraftTable, column: str, table: DraftTable, evidence: Evidence) -> Iterator[str]:
    """The columns of `table` that hold what this one does, likeliest first."""
    ours, name = (home.name, column), key_names.plain(home, column)
    for child, parent in ((home, table), (table, home)):
        keys = (k for k in child.keys if not (k.problem and k.guessed_from == "values"))
        for key in (key for key in keys if key.parent == parent.name):
            pairs = zip(key.columns, key.parent_columns or parent.primary_key, strict=False)
            for pair in pairs:
                own, other = pair if child is home else pair[::-1]
                if own == column and other in table.columns:
                    yield other
    if not key_names.is_generic(name):
        yield from (other for other in table.columns if key_names.plain(table, other) == name)
    elif column in key_names.key_candidates(home):
        yield from (c for c in table.columns if key_names.names_table(table, c, home.name))
    own_keys = [c for c, rank in key_names.key_candidates(table).items() if rank == key_names.EXACT]
    if key_names.names_table(home, column, table.name):
        yield from own_keys
    references = {c for key in table.kept_keys for c in key.columns}
    for other in (c for c in table.columns if c not in references):
        # The table's own ids are small numbers like any others, whatever they are called.
        is_named = other not in own_keys and vocabulary.identifies_person(column)
        is_named = is_named and is_same_role(other, column)
        is_alike = _types(table, [other]) == _types(home, [column])
        if is_alike and are_same_ids(evidence, ours, (table.name, other), is_named):
            yield other


def _types(table: DraftTable, columns: Iterable[str]) -> list[object]:
    return [(table.columns[name].kind, table.columns[name].scale) for name in columns]


def _table(name: str, tables: Tables) -> DraftTable | None:
    matches = [
        table
        for table in tables.values()
        if name.casefold() == table.name.casefold()
        or name.casefold() == (table.source or "").replace('"', "").casefold()
    ]
    table = next((match for match in matches if match.name == name), next(iter(matches), None))
    if table and table.problem:
        raise DataError(
            f"{quoted(table.name)} cannot be the entity: {' '.join(table.problem.split())}\n"
            "  Correct that, or choose another table."
        )
    return table


def _columns(written: str, table: DraftTable) -> tuple[str, ...]:
    known = {name.casefold(): column for name, column in table.columns.items()}
    parts = [written] if written.casefold() in known else map(str.strip, written.split(","))
    found = []
    for part in parts:
        if (column := known.get(part.casefold())) is None:
            raise DataError(
                f"{quoted(table.name)} has no column {quoted(part)}\n"
                f"  {suggest(part, list(table.columns))}"
            )
        if column.kind is None:
            raise DataError(
                f"{quoted(column.name)} cannot be an entity's key: {column.note}\n"
                "  Correct that, or choose another column."
            )
        found.append(column.name)
    return tuple(dict.fromkeys(found))


def _flag(table: str, column: str = "") -> str:
    return f"--entity {shlex.quote(f'{table}.{column}' if column else table)}"
