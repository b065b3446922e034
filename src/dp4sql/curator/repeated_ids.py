"""Notices a policy that protects rows, where one person seems to have several."""

import shlex
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from dp4sql.curator import vocabulary
from dp4sql.curator.findings import Finding, Lines
from dp4sql.curator.rows import Profile, profile
from dp4sql.curator.spelling import scalar
from dp4sql.engines.snapshot import Snapshot
from dp4sql.errors import DataError, EngineError
from dp4sql.model.ownership import owned_tables
from dp4sql.model.policy import Model, Policy
from dp4sql.model.protection import Protection
from dp4sql.model.schema import Kind, Table

_MANY_VALUES = 20
"""With fewer, a column whose name leaves a doubt is taken for a category."""


class RepeatedId(NamedTuple):
    policy: str
    table: str
    column: str
    parent: str | None
    """The table that the column refers to."""

    @property
    def reason(self) -> str:
        return (
            f"{self.table}.{self.column} repeats, so policy {self.policy} seems to protect rows "
            "and not people: someone with many rows shows in the answers"
        )

    @property
    def flag(self) -> str:
        return f"--entity {shlex.quote(self.parent or f'{self.table}.{self.column}')}"

    @property
    def setting(self) -> str:
        return f"entity: {scalar(self.parent or {self.table: [self.column]})}"


def repeated_ids(model: Model, measure: Callable[[str, str], Profile]) -> Iterator[RepeatedId]:
    """For each policy, the likeliest such column."""
    for policy in model.policies.values():
        with suppress(DataError, EngineError):
            yield from islice(_repeated(model, policy, measure), 1)


def _repeated(
    model: Model, policy: Policy, measure: Callable[[str, str], Profile]
) -> Iterator[RepeatedId]:
    parts = [part for parts in policy.key.values() for part in parts]
    # A key that holds a person's id, as that of a user's day does, was chosen with people in mind.
    if any(vocabulary.identifies_person(read.column) for part in parts for read in part.reads):
        return
    for name in policy.key or [policy.entity]:
        keys = [part.stored_column for part in policy.key.get(name, ()) if part.stored_column]
        for least, column, parent in sorted(
            _suspects(model, model.tables[name]), key=itemgetter(0)
        ):
            if policy.key and least >= _MANY_VALUES:
                break
            found = measure(name, column)
            entities = max((measure(name, key).distinct for key in keys), default=found.present)
            if least <= found.distinct < min(entities, found.present):
                yield RepeatedId(policy.name, name, column, parent)


def repeated_id_findings(model: Model, snapshot: Snapshot, lines: Lines) -> Iterator[Finding]:
    for found in repeated_ids(model, lambda t, c: profile(snapshot, model.tables[t], c)):
        yield Finding(
            "warning",
            lines.of("policies", found.policy, "entity"),
            found.reason,
            f"If it stands for a person, write `{found.setting}`, as `init {found.flag}` does.",
        )


def _suspects(model: Model, table: Table) -> Iterator[tuple[int, str, str | None]]:
    """Each column with the number of values that it needs to count, and what it refers to."""
    protected = _protected_columns(model, table)
    parents = {k.columns[0]: k.references for k in table.foreign_keys if len(k.columns) == 1}
    public = {name for name in parents.values() if Protection(model).is_public(name, ())}
    for name, column in table.columns.items():
        if column.kind not in (Kind.INTEGER, Kind.TEXT) or column.values or name in protected:
            continue
        stem, parent = vocabulary.id_stem(name), parents.get(name)
        is_person = vocabulary.identifies_person(name) or vocabulary.is_one_person(parent or "")
        if vocabulary.is_one_person(table.name):
            # A customer's agent is someone else, but an account's customer is its holder.
            is_own = stem in vocabulary.singulars(vocabulary.core(table.name)[-1])
            is_held = vocabulary.core(table.name)[-1].startswith(("account", "profile"))
            if is_own or (is_held and is_person and not vocabulary.names_staff(name)):
                yield 1, name, parent
        elif is_person:
            least = 1 if stem is not None or parent else _MANY_VALUES // 2
            yield least + vocabulary.names_staff(name), name, parent
        elif stem is not None and not vocabulary.names_list(stem) and parent not in public:
            yield _MANY_VALUES, name, parent


def _protected_columns(model: Model, table: Table) -> Collection[str]:
    """Those by which a policy gathers the table's rows."""
    schema = model.extended.tables
    owned = {name for p in model.policies.values() for name in owned_tables(schema, p.entity)}
    keys = schema[table.name].foreign_keys
    return {column for key in keys if key.references in owned for column in key.columns}
