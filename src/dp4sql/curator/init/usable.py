"""Leaves out what a policy file cannot declare, each time with the reason."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from dp4sql.config.reader import MAX_NAME_LENGTH
from dp4sql.curator.init.draft import DraftColumn, DraftKey, DraftTable, Tables, kept


def usable_tables(found: Sequence[DraftTable]) -> Tables:
    problems = _name_problems([table.name for table in found])
    for table in found:
        for name, problem in _name_problems(list(table.columns)).items():
            table.columns[name] = DraftColumn(name, None, note=problem)
        for column in table.columns.values():
            _reconcile(column)
        table.problem = table.problem or problems.get(table.name, "")
        if not table.problem and not any(column.kind for column in table.columns.values()):
            table.problem = "none of its columns has a supported type"
        if not all(table.columns[name].kind for name in table.primary_key):
            table.primary_key = ()
            table.notes.append("The primary key is left out, since one of its columns is.")
        for name in table.primary_key:
            table.columns[name].nullable = False
    tables = {table.name: table for table in found}
    for table in found:
        for key in table.keys:
            _respell(key, table, tables)
        table.keys = list({(k.columns, k.parent, k.parent_columns): k for k in table.keys}.values())
    return tables


def vet_key(key: DraftKey, table: DraftTable, tables: Tables) -> None:
    key.problem = key.problem or _key_problem(key, table, tables)
    if not key.problem and any(set(unique) <= set(key.columns) for unique in table.unique):
        key.max_frequency = 1


def share_type(a: DraftColumn, b: DraftColumn) -> None:
    """Of two columns that hold one key, an empty one takes the other's type."""
    blank, other = (a, b) if a.is_blank else (b, a)
    if blank.is_blank and not other.is_blank and other.kind:
        blank.kind, blank.scale, blank.is_blank = other.kind, other.scale, False


def break_cycles(tables: Tables, entities: Sequence[str]) -> None:
    """Keys that lead to an entity are kept first, so that it owns all that it can."""
    keys = [(name, key) for name, table in kept(tables).items() for key in table.kept_keys]
    distance = dict.fromkeys(entities, 0)
    for parent in (reached := list(distance)):
        for child, key in keys:
            if key.parent == parent and child not in distance:
                distance[child] = distance[parent] + 1
                reached.append(child)

    def priority(item: tuple[str, DraftKey]) -> tuple[int, bool]:
        child, key = item
        is_optional = any(tables[child].columns[c].nullable for c in key.columns)
        return distance.get(key.parent, len(tables)), is_optional

    ancestors = {name: {name} for name in tables}
    for child, key in sorted(keys, key=priority):
        if child in ancestors[key.parent]:
            key.problem = (
                "it refers to its own table" if child == key.parent else "it closes a cycle"
            )
            continue
        for known in ancestors.values():
            if child in known:
                known |= ancestors[key.parent]


def _name_problems(names: list[str]) -> dict[str, str]:
    uses = Counter(name.casefold() for name in names)
    problems = {
        n: "another has the same name, but for case" for n in names if uses[n.casefold()] > 1
    }
    return problems | {
        name: "its name is empty, too long or holds an invisible character"
        for name in names
        if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable())
    }


def _reconcile(column: Any) -> None:
    """Several constraints on one column need not fit together."""
    if column.values or (None not in (column.low, column.high) and column.low > column.high):
        column.low = column.high = None


def _respell(key: DraftKey, table: DraftTable, tables: Tables) -> None:
    """A catalogue may repeat a key as it was typed, in any case."""
    key.parent = _spelt(key.parent, tables)
    key.columns = tuple(_spelt(name, table.columns) for name in key.columns)
    if parent := tables.get(key.parent):
        theirs = tuple(_spelt(name, parent.columns) for name in key.parent_columns)
        if theirs and sorted(theirs) == sorted(parent.primary_key):
            own = dict(zip(theirs, key.columns, strict=True))
            key.columns, theirs = tuple(own[name] for name in parent.primary_key), ()
        key.parent_columns = theirs


def _spelt(name: str, known: Iterable[str]) -> str:
    matches = [other for other in known if other.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else name


def _key_problem(key: DraftKey, table: DraftTable, tables: Tables) -> str:
    parent = tables.get(key.parent)
    if parent is None or parent.problem:
        return "that table is missing or left out"
    if key.parent_columns or len(key.columns) != len(parent.primary_key):
        return "it does not refer to a primary key"
    if len(set(key.columns)) < len(key.columns):
        return "it names a column twice"
    for own, theirs in zip(key.columns, parent.primary_key, strict=True):
        a, b = table.columns[own], parent.columns[theirs]
        if a.kind is None:
            return "one of its columns is left out"
        share_type(a, b)
        if (a.kind, a.scale) != (b.kind, b.scale):
            return "its type differs from that of the primary key"
    return ""
