"""From a source to a new policy file."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dp4sql.config.loader import parse_model
from dp4sql.curator.init.draft import Draft, DraftPolicy, Tables, as_schema, kept
from dp4sql.curator.init.entities import Wanted, entity_advice, keyed_policy, read_entity
from dp4sql.curator.init.evidence import Evidence
from dp4sql.curator.init.guess import guess_keys, leave_out_broken_keys, note_undeclared_keys
from dp4sql.curator.init.labels import decide_labels
from dp4sql.curator.init.location import Location, locate, read_catalogue
from dp4sql.curator.init.measure import measure
from dp4sql.curator.init.one_to_one import own_parents
from dp4sql.curator.init.paths import declare_single_owners, withdraw_untrue
from dp4sql.curator.init.render import render
from dp4sql.curator.init.secret_columns import leave_out_secrets
from dp4sql.curator.init.usable import break_cycles, usable_tables, vet_key
from dp4sql.curator.repeated_ids import RepeatedId, repeated_ids
from dp4sql.engines.snapshot import Snapshot
from dp4sql.engines.sources import open_source
from dp4sql.errors import ConfigError, DataError
from dp4sql.model.policy import Model


class Written(NamedTuple):
    draft: Draft
    note: str
    """What became of the password."""
    repeated_ids: list[RepeatedId]


def advise(source: str, config: Path, headers: Sequence[str]) -> str:
    """For someone who has named no entity."""
    return entity_advice(usable_tables(read_catalogue(locate(source, config), headers)))


def write_draft(
    source: str,
    wanted: Sequence[str],
    config: Path,
    from_data: bool = False,
    progress: Callable[[int, int], None] = lambda *_: None,
    headers: Sequence[str] = (),
) -> Written:
    if os.path.lexists(config):
        raise _taken(config)
    location = locate(source, config)
    tables = usable_tables(read_catalogue(location, headers))
    entities = list(dict.fromkeys(read_entity(name, tables) for name in wanted))
    for table in kept(tables).values():
        for key in table.keys:
            vet_key(key, table, tables)
    with _snapshot(location, tables) as snapshot:
        evidence = Evidence(snapshot, tables)
        draft = _with_owners(tables, entities, evidence)
        leave_out_secrets(tables, evidence)
        own_parents(draft, evidence)
        decide_labels(draft, evidence)
        declare_single_owners(draft)
        if from_data:
            withdraw_untrue(draft, snapshot)
            measure(draft, snapshot, progress)
        model = _loaded(render(draft, location, from_data))
        repeated = list(repeated_ids(_with_secrets(model, evidence), evidence.profile))
    _create(config, render(draft, location, from_data, repeated))
    return Written(draft, location.note, repeated)


def _with_owners(tables: Tables, entities: Sequence[Wanted], evidence: Evidence) -> Draft:
    """Settles the keys, and with them what each entity owns."""
    for name, columns in entities:
        tables[name].entity_columns.update(columns)
    is_declared = any(table.keys for table in tables.values())
    if not is_declared:
        guess_keys(tables, [name for name, columns in entities if not columns], evidence)
    draft = Draft(tables, [])
    for entity in entities:
        policy = keyed_policy(entity, tables, evidence) if entity.columns else None
        if not policy or all(policy.key != other.key for other in draft.policies):
            draft.policies.append(policy or DraftPolicy(entity.table))
    break_cycles(tables, [name for policy in draft.policies for name in policy.roots])
    draft.find_owned()
    while leave_out_broken_keys(draft):
        draft.find_owned()
    if is_declared:
        note_undeclared_keys(draft, evidence)
    return draft


def _with_secrets(model: Model, evidence: Evidence) -> Model:
    """The id that repeats may be one that is left out, such as a national number."""
    tables = {
        name: replace(table, columns={**evidence.scan(name).table.columns, **table.columns})
        for name, table in model.tables.items()
    }
    return replace(model, tables=tables)


@contextmanager
def _snapshot(location: Location, tables: Tables) -> Iterator[Snapshot]:
    schema = as_schema(tables)
    with closing(open_source(location.actual, schema)) as data, data.snapshot() as taken:
        # All are opened at once, before a write can come between two of them.
        for table in schema.values():
            with suppress(DataError):
                taken.survey(table, ())
        yield taken


def _loaded(text: str) -> Model:
    try:
        return parse_model(text)
    except ConfigError as error:
        error.add_note("The draft would not load, so nothing was written.")
        raise


def _create(config: Path, text: str) -> None:
    try:
        file = config.open("x", encoding="utf-8")
        try:
            with file:
                file.write(text)
        except BaseException:
            config.unlink()
            raise
    except FileExistsError:
        raise _taken(config) from None
    except OSError as error:
        raise ConfigError(
            f"cannot write {config}: {error.strerror}\n  Choose another -c."
        ) from None


def _taken(config: Path) -> ConfigError:
    return ConfigError(
        f"{config} exists, and `init` overwrites nothing\n  Move it, or give -c another name."
    )
