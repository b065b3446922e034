"""Proposes keys from names and values, and holds each against the data."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

from dp4sql.curator.init import key_names
from dp4sql.curator.init.draft import Draft, DraftKey, DraftTable, Tables, as_schema, kept
from dp4sql.curator.init.evidence import Evidence
from dp4sql.curator.init.key_names import plain
from dp4sql.curator.init.key_values import key_by_values
from dp4sql.curator.init.usable import vet_key
from dp4sql.engines.verify import violations
from dp4sql.errors import DataError
from dp4sql.plan.requirements import Requirement

_ORPHAN_SHARE = 0.05
"""With more rows that name no parent, a guess is wrong, and the data not merely dirty."""
_CONTRADICTED = "the data contradicts this guess"


def guess_keys(tables: Tables, entities: Sequence[str], evidence: Evidence) -> None:
    """For a source that declares no foreign key."""
    snapshot = evidence.snapshot

    def obeys(*requirements: Requirement) -> bool:
        with suppress(DataError):
            return not violations(snapshot, as_schema(tables), requirements)
        return False

    def try_primary_key(table: DraftTable, columns: tuple[str, ...]) -> None:
        present = (Requirement("not_null", table.name, (name,)) for name in columns)
        if not table.primary_key and obeys(Requirement("unique", table.name, columns, 1), *present):
            table.primary_key, table.is_key_guessed = columns, True
            for name in columns:
                table.columns[name].nullable = False

    def holds(table: DraftTable, key: DraftKey) -> bool:
        vet_key(key, table, tables)
        references = Requirement("references", table.name, key.columns, other=key.parent)
        if not key.problem and not obeys(references):
            most = int(_ORPHAN_SHARE * evidence.profile(table.name, key.columns[0]).present)
            key.has_orphans = True
            if snapshot.findings.get(references, most + 1) > most:
                key.problem = _CONTRADICTED
        return not key.problem

    usable = kept(tables).values()
    for table in usable:
        for column, rank in key_names.key_candidates(table).items():
            # That no user has come twice yet makes their id no key of the events.
            is_unproven = column in table.entity_columns or table.columns[column].is_blank
            if rank == key_names.EXACT or not is_unproven:
                try_primary_key(table, (column,))
    for table, key in list(_suggested_keys(tables, entities)):
        holds(table, key)
        table.keys.append(key)
    for table in usable:
        for key in _keys_by_values(table, usable, entities, evidence):
            holds(table, key)
            table.keys.append(key)
    for table in usable:
        pairs = list(_pairs(table))
        # In a link table, one half of the key may be unique by chance.
        if table.is_key_guessed and any(table.primary_key[0] in pair for pair in pairs):
            is_referenced = any(k.parent == table.name for t in usable for k in t.kept_keys)
            table.primary_key = table.primary_key if is_referenced else ()
        for pair in pairs:
            try_primary_key(table, pair)
    for table, key in list(_composite_keys(kept(tables))):
        if holds(table, key):
            implied = {k.parent for k in tables[key.parent].kept_keys}
            table.keys = [
                k for k in table.keys if k.columns[0] not in key.columns or k.parent not in implied
            ] + [key]


def note_undeclared_keys(draft: Draft, evidence: Evidence) -> None:
    """A key that a catalogue lacks is not added. But it keeps its table from being public."""
    tables, entities = draft.tables, [policy.entity for policy in draft.policies]
    private = [table for table in kept(tables).values() if draft.owners(table.name)]

    def note(table: DraftTable, key: DraftKey) -> None:
        if not draft.owners(table.name):
            key.problem = (
                f"the {key.guessed_from} suggest it, but the catalogue does not declare it"
            )
            table.keys.append(key)

    for table, key in list(_suggested_keys(tables, entities)):
        note(table, key)
    for table in (table for table in kept(tables).values() if not draft.owners(table.name)):
        for key in _keys_by_values(table, private, entities, evidence):
            note(table, key)


def leave_out_broken_keys(draft: Draft) -> bool:
    """Says whether there were any. Only owned rows can be cut for naming no parent.

    A row that holds an entity's key has its owner even so, and is not to be cut.
    """
    holders = {name for policy in draft.policies for name in policy.key}
    broken = [
        key
        for table in draft.tables.values()
        for key in table.kept_keys
        if key.has_orphans and (table.name in holders or not draft.owners(key.parent))
    ]
    for key in broken:
        key.problem = _CONTRADICTED
    return bool(broken)


def _keys_by_values(
    table: DraftTable, parents: Collection[DraftTable], entities: Sequence[str], evidence: Evidence
) -> list[DraftKey]:
    taken = {column for key in table.kept_keys for column in key.columns}
    taken |= {c for c, rank in key_names.key_candidates(table).items() if rank == key_names.EXACT}
    tried = {(key.columns, key.parent) for key in table.keys}
    free = (column for column in table.columns if column not in taken)
    found = (key_by_values(table, column, parents, entities, evidence) for column in free)
    return [key for key in found if key and (key.columns, key.parent) not in tried]


def _suggested_keys(
    tables: Tables, entities: Sequence[str]
) -> Iterator[tuple[DraftTable, DraftKey]]:
    homes = _homes(tables, entities)
    for table in kept(tables).values():
        own = {c for c, rank in key_names.key_candidates(table).items() if rank == key_names.EXACT}
        for column in table.columns:
            if column in own or any(column in key.columns for key in table.keys):
                continue
            match, named = max((key_names.names_table(table, column, t), t) for t in tables)
            parent = homes.get(plain(table, column)) or (named if match else None)
            is_own = column in table.primary_key or column in key_names.key_candidates(table)
            if parent == table.name and (is_own or not key_names.looks_like_key(table, column)):
                continue
            if parent:
                yield table, DraftKey((column,), parent, guessed_from="names")


def _homes(tables: Tables, entities: Sequence[str]) -> dict[str, str]:
    """For each name of a key, the table with the best claim to it."""
    claims = []
    for name, table in tables.items():
        ranks = key_names.key_candidates(table)
        if len(table.primary_key) == 1:
            column = table.primary_key[0]
        elif ranks and (name in entities or max(ranks.values()) == key_names.EXACT):
            # Its key is broken, but what refers to it must not pass for unrelated.
            column = next(iter(ranks))
        else:
            continue
        is_borrowed = any(key_names.names_table(table, column, t) for t in tables if t != name)
        if is_borrowed and ranks.get(column) == key_names.FIRST and name not in entities:
            continue
        others = sum(key_names.looks_like_key(table, c) for c in table.columns)
        claim = (ranks.get(column, 0), name in entities, -others, -len(name))
        claims.append((claim, plain(table, column), name))
    return {key: name for _, key, name in sorted(claims) if not key_names.is_generic(key)}


def _pairs(table: DraftTable) -> Iterator[tuple[str, ...]]:
    """Two references, as in a link table, or a reference and a line number."""
    references = [key.columns[0] for key in table.kept_keys]
    numbers = [
        name
        for name, column in table.columns.items()
        if column.kind and plain(table, name).endswith(("line", "linenumber", "lineno", "seq"))
    ]
    yield from ((a, b) for a in references[:1] for b in numbers if a != b)
    if len(references) == 2:
        yield tuple(references)


def _composite_keys(tables: Tables) -> Iterator[tuple[DraftTable, DraftKey]]:
    for table in tables.values():
        own = {plain(table, c): c for c, column in table.columns.items() if not column.nullable}
        for parent in tables.values():
            columns = tuple(own.get(plain(parent, c), "") for c in parent.primary_key)
            if len(columns) > 1 and all(columns) and set(columns) != set(table.primary_key):
                yield table, DraftKey(columns, parent.name, guessed_from="names")
