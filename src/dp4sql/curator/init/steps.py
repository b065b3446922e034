"""From a source to a new policy file."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from dp4sql.config.loader import parse_model
from dp4sql.config.problems import quoted, suggest
from dp4sql.curator.init.draft import Draft, Tables, as_schema, kept
from dp4sql.curator.init.guess import guess_keys
from dp4sql.curator.init.labels import labelled
from dp4sql.curator.init.location import Location, locate, read_catalogue
from dp4sql.curator.init.measure import measure
from dp4sql.curator.init.paths import declare_single_owners, withdraw_untrue
from dp4sql.curator.init.render import render
from dp4sql.curator.init.usable import break_cycles, usable_tables, vet_key
from dp4sql.engines.snapshot import Snapshot
from dp4sql.engines.sources import open_source
from dp4sql.errors import ConfigError, DataError


class Written(NamedTuple):
    draft: Draft
    note: str
    """What became of the password."""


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
    entities = list(dict.fromkeys(_entity(name, tables) for name in wanted))
    for table in kept(tables).values():
        for key in table.keys:
            vet_key(key, table, tables)
    if not any(table.keys for table in tables.values()):
        with _snapshot(location, tables) as snapshot:
            guess_keys(tables, entities, snapshot)
    break_cycles(tables, entities)
    draft = labelled(tables, entities)
    declare_single_owners(draft)
    if from_data:
        with _snapshot(location, tables) as snapshot:
            withdraw_untrue(draft, snapshot)
            measure(draft, snapshot, progress)
    _create(config, render(draft, location, from_data))
    return Written(draft, location.note)


def _entity(name: str, tables: Tables) -> str:
    if not tables:
        raise DataError("SOURCE holds no tables\n  Give the database, or the folder of its files.")
    matches = [
        table
        for table in tables.values()
        if name.casefold() == table.name.casefold()
        or name.casefold() == (table.source or "").replace('"', "").casefold()
    ]
    if not matches:
        raise DataError(f"there is no table {quoted(name)}\n  {suggest(name, list(kept(tables)))}")
    table = next((match for match in matches if match.name == name), matches[0])
    if table.problem:
        raise DataError(
            f"{quoted(table.name)} cannot be the entity: {' '.join(table.problem.split())}\n"
            "  Correct that, or choose another table."
        )
    return table.name


@contextmanager
def _snapshot(location: Location, tables: Tables) -> Iterator[Snapshot]:
    schema = as_schema(tables)
    with closing(open_source(location.actual, schema)) as data, data.snapshot() as taken:
        # All are opened at once, before a write can come between two of them.
        for table in schema.values():
            with suppress(DataError):
                taken.survey(table, ())
        yield taken


def _create(config: Path, text: str) -> None:
    try:
        parse_model(text)
    except ConfigError as error:
        error.add_note("The draft would not load, so nothing was written.")
        raise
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
