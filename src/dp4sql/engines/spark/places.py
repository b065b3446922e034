"""Where a declared table is stored: in the catalogue, or as Parquet at a path."""

import re
from pathlib import Path
from typing import NamedTuple

from dp4sql.engines.files.lakes import refuse_lakes
from dp4sql.errors import DataError
from dp4sql.model.schema import Table

_PART = r'`(?:[^`]|``)+`|"(?:[^"]|"")+"|[^.`"]+'
_GLOB = re.compile(r"[][{}*?\\]")


class Place(NamedTuple):
    name: str
    """A catalogue name as SQL, or a path with its pattern characters escaped."""
    is_path: bool


def identifier(name: str) -> str:
    if "${" in name:
        raise DataError(f"Spark would read a variable in the name {name}\n  Rename it.")
    return "`" + name.replace("`", "``") + "`"


def raw_string(text: str) -> str:
    """For where Spark takes no expression. No setting changes what a raw string means."""
    for quote in "'\"":
        if quote not in text:
            return f"r{quote}{text}{quote}"
    raise DataError("Spark cannot read a path that has both kinds of quote\n  Rename it.")


def places(database: str, table: Table) -> list[Place]:
    """Those to try, in order."""
    folder = "" if database.startswith(("spark://", "sc://")) else database
    source = table.source or table.name
    if table.source and ("/" in source or source == "." or source.endswith(".parquet")):
        if source.startswith("/") or ":/" in source:
            return [_path(source)]
        if not folder:
            raise DataError(
                f"`source` of {table.name} is a relative path, but `database` is not a folder\n"
                "  Give the whole path or URL."
            )
        return _in_folder(folder, [source])
    found = _in_folder(folder, [f"{source}.parquet", source]) if folder else []
    if table.source:
        return [*found, Place(_qualified(source, table), is_path=False)]
    return found if folder else [Place(identifier(source), is_path=False)]


def escaped(path: str) -> str:
    return _GLOB.sub(r"\\\g<0>", path)


def _path(path: str) -> Place:
    return Place(escaped(path), is_path=True)


def _in_folder(folder: str, names: list[str]) -> list[Place]:
    if "://" in folder:
        return [_path(f"{folder.rstrip('/')}/{name}") for name in names]
    refuse_lakes(Path(folder).name, [Path(folder)])
    found = [path for name in names if (path := Path(folder, name).absolute()).exists()]
    if len(found) > 1:
        raise DataError(f"both {' and '.join(names)} could hold one table\n  Keep one of them.")
    return [_path(f"file:{path}") for path in found]


def _qualified(source: str, table: Table) -> str:
    if not re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART}))*", source):
        raise DataError(
            f"`source` of {table.name} is not a table's name\n"
            "  Write it as catalog.schema.table, with backticks around a part that has a dot."
        )
    parts = re.findall(_PART, source)
    bare = (p[1:-1].replace(p[0] * 2, p[0]) if p[0] in '`"' else p for p in parts)
    return ".".join(map(identifier, bare))
