"""Loads `dp4sql.yaml`, or raises one `ConfigError` that lists all of its problems."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from dp4sql.config import document, scalars
from dp4sql.config.columns import with_defaults
from dp4sql.config.document import Entry, Map
from dp4sql.config.entities import with_entities
from dp4sql.config.formats import read_format
from dp4sql.config.policies import read_policies
from dp4sql.config.problems import Problems
from dp4sql.config.reader import Reader
from dp4sql.config.tables import read_tables
from dp4sql.errors import ConfigError
from dp4sql.model.policy import Model, Policy
from dp4sql.model.schema import Format, Schema
from dp4sql.model.versions import DEFAULTS, LATEST, UNSTATED, Defaults

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_VARIABLE = re.compile(r"\$\{(?:([A-Za-z_][A-Za-z0-9_]*)\})?")


@dataclass(frozen=True)
class Config:
    path: Path
    database: str = field(repr=False)
    """An absolute path, or a URL, which may hold a password. Empty if the file names none."""
    ledger: Path
    model: Model
    timeout: int | None = None
    """Seconds that a database server may take over one statement."""
    named_analysts: Path | None = None
    content: bytes = field(default=b"", repr=False)
    """The file as it was loaded. It may hold a password."""

    @property
    def cache(self) -> Path:
        """The folder for parsed tables and verification's findings."""
        return self.ledger.parent / f"{self.ledger.name}-cache"

    @property
    def analysts(self) -> Path:
        """The file of analysts' logins and budgets."""
        return self.named_analysts or self.ledger.parent / f"{self.ledger.name}-analysts"


def load_config(path: str | os.PathLike[str]) -> Config:
    reader = Reader(Problems(os.fspath(path)))
    content = _read_bytes(Path(path))
    fields = _top_level(reader, document.decode(content, reader.problems))
    return _config(Path(path), content, reader, fields, _model(reader, fields))


def load_sound_parts(path: Path) -> Config | None:
    """The file without its faulty policies, if its tables and settings are sound. For `check`."""
    reader, ignored = Reader(Problems("")), Reader(Problems(""))
    try:
        content = _read_bytes(path)
        fields = _top_level(ignored, document.decode(content, ignored.problems))
        tables, defaults = _tables(reader, fields), _defaults(fields)
        sound: dict[str, Policy] = {}
        for name, entry in ignored.entries(fields.get("policies"), "`policies`").items():
            alone = Reader(Problems(""))
            with suppress(ConfigError):
                policy = read_policies(alone, Entry(0, Map(0, {name: entry})), tables, defaults)
                alone.problems.raise_if_any()
                sound.update(policy)
        model = Model(with_entities(tables, sound.values()), sound, defaults)
        return _config(path, content, reader, fields, model)
    except ConfigError:
        return None


def _config(
    path: Path, content: bytes, reader: Reader, fields: dict[str, Entry], model: Model
) -> Config:
    problems = reader.problems
    database = _location(reader, fields.get("database"), "`database`")
    ledger, analysts = (_local_file(reader, fields, key) for key in ("ledger", "analysts"))
    timeout = reader.scalar(fields.get("timeout"), "`timeout`", scalars.positive_integer)
    # Links are followed, so that every way to reach the file leads to the same ledger.
    file = path.resolve()
    config = Config(
        file,
        database if not database or _URL.match(database) else str(_beside(file, database)),
        _beside(file, ledger) if ledger else file.with_suffix(".ledger"),
        model,
        timeout,
        _beside(file, analysts) if analysts else None,
        content,
    )
    if analysts and os.path.normpath(config.analysts) in map(
        os.path.normpath, (file, config.ledger)
    ):
        reason = "`analysts` names the ledger or this file"
        problems.add(fields["analysts"].line, reason, "Give it a file of its own, or leave it out.")
    problems.raise_if_any()
    return config


def _local_file(reader: Reader, fields: dict[str, Entry], key: str) -> str:
    location = _location(reader, fields.get(key), f"`{key}`")
    if _URL.match(location):
        reader.problems.add(fields[key].line, f"`{key}` is a URL", "Give the path of a local file.")
    return location


def parse_model(text: str) -> Model:
    """The tables and policies of a file's text. `database` and `ledger` are not looked at."""
    reader = Reader(Problems("dp4sql.yaml"))
    model = _model(reader, _top_level(reader, text))
    reader.problems.raise_if_any()
    return model


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(document.MAX_FILE_SIZE + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ConfigError(
            f"{path}: cannot read the policy file: {reason}\n"
            "  Give the path of a dp4sql.yaml (--config), or run `dp4sql demo DIR` for an example."
        ) from None


def _top_level(reader: Reader, text: str) -> dict[str, Entry]:
    root = document.parse(text, reader.problems)
    if not isinstance(root, Map):
        # The text is not quoted: a data file may have been named by mistake.
        reader.problems.stop(
            root.line,
            "this is not a policy file: it is empty, or not a map of keys",
            "Write `version`, `database`, `tables` and `policies`, each followed by a colon.",
        )
    version = reader.scalar(root.entries.get("version"), "`version`", scalars.positive_integer)
    if version and version > LATEST:
        reader.problems.stop(
            root.entries["version"].line,
            f"the file has version {version}, and this DP4SQL reads up to {LATEST}",
            "Upgrade DP4SQL.",
        )
    optional = ["version", "database", "ledger", "analysts", "timeout", "format"]
    return reader.fields(Entry(root.line, root), "the file", ["tables", "policies"], optional)


def _model(reader: Reader, fields: dict[str, Entry]) -> Model:
    tables, defaults = _tables(reader, fields), _defaults(fields)
    policies = read_policies(reader, fields.get("policies"), tables, defaults)
    return Model(with_entities(tables, policies.values()), policies, defaults)


def _defaults(fields: dict[str, Entry]) -> Defaults:
    """A faulty `version` has been reported already."""
    version = Reader(Problems("")).scalar(fields.get("version"), "", scalars.positive_integer)
    return DEFAULTS[version or UNSTATED]


def _tables(reader: Reader, fields: dict[str, Entry]) -> Schema:
    format = read_format(reader, fields.get("format"), Format())
    return with_defaults(read_tables(reader, fields.get("tables"), format), _defaults(fields))


def _location(reader: Reader, entry: Entry | None, what: str) -> str:
    """A path or URL with its variables expanded. Messages never show it: it may hold a password."""
    written = reader.scalar(entry, what, str)
    if entry is None or written is None:
        return ""

    def expand(match: re.Match[str]) -> str:
        name = match[1]
        if name is None:
            reason = f"{what} has a `${{` that starts no variable"
            reader.problems.add(entry.line, reason, "Write `${NAME}`.")
        elif not os.environ.get(name):
            reason = f"{what} uses the environment variable {name}, which is not set or is empty"
            reader.problems.add(entry.line, reason, f"Set {name}, or write its value here.")
        return os.environ.get(name, "") if name else ""

    if not written.strip() or re.search("[\0-\x1f\ud800-\udfff]", written):
        reader.problems.add(
            entry.line,
            f"{what} is blank or holds a control character",
            "Write a path on one line. Put one with backslashes in single quotes.",
        )
    return _VARIABLE.sub(expand, written)


def _beside(file: Path, location: str) -> Path:
    # Unlike Path.expanduser, this leaves a name such as `~old.csv` alone.
    return file.parent / os.path.expanduser(location)  # noqa: PTH111
