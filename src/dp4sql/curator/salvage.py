"""What can still be held against the data when a policy file does not load."""

import os
import re
from contextlib import suppress
from pathlib import Path

from dp4sql.config import document, scalars
from dp4sql.config.document import Entry, Map
from dp4sql.config.formats import read_format
from dp4sql.config.loader import Config
from dp4sql.config.policies import read_policies
from dp4sql.config.problems import Problems
from dp4sql.config.reader import Reader
from dp4sql.config.tables import read_tables
from dp4sql.errors import ConfigError
from dp4sql.model.policy import Model, Policy
from dp4sql.model.schema import Format, Schema


def salvage(path: Path) -> Config | None:
    """The file without its faulty policies, if its tables and database are sound."""
    reader = Reader(Problems(str(path)))
    try:
        with path.open("rb") as file:
            text = document.decode(file.read(document.MAX_FILE_SIZE + 1), reader.problems)
        root = document.parse(text, reader.problems)
        fields = root.entries if isinstance(root, Map) else {}
        format = read_format(reader, fields.get("format"), Format())
        tables = read_tables(reader, fields.get("tables"), format)
        written = reader.scalar(fields.get("database"), "`database`", scalars.text) or ""
        timeout = reader.scalar(fields.get("timeout"), "`timeout`", scalars.positive_integer)
        reader.problems.raise_if_any()
    except (ConfigError, OSError, ValueError):
        return None
    database = re.sub(r"\$\{(\w+)\}", lambda match: os.environ.get(match[1]) or match[0], written)
    if not tables or not database or "${" in database:
        return None
    path = path.resolve()
    if "://" not in database:
        database = str(path.parent / os.path.expanduser(database))  # noqa: PTH111
    model = Model(tables, _sound_policies(fields.get("policies"), tables))
    return Config(path, database, path.with_suffix(".ledger"), model, timeout)


def _sound_policies(entry: Entry | None, tables: Schema) -> dict[str, Policy]:
    sound: dict[str, Policy] = {}
    for name, policy in Reader(Problems("")).entries(entry, "`policies`").items():
        reader = Reader(Problems(""))
        with suppress(ConfigError):
            found = read_policies(reader, Entry(0, Map(0, {name: policy})), tables)
            reader.problems.raise_if_any()
            sound |= found
    return sound
