"""Reads JSON objects, one to a row: JSON Lines, or one array of them."""

import codecs
import glob
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.files.encoding import as_utf8
from dp4sql.engines.files.faults import fault, fetch
from dp4sql.engines.files.folder import Holder
from dp4sql.engines.files.grid import CELLS, NATIVE, Grid, Origin
from dp4sql.engines.files.header import NoHeader
from dp4sql.engines.files.likeness import is_identifier, is_name, name_score
from dp4sql.engines.files.names import matches
from dp4sql.engines.files.packed import unpacked
from dp4sql.engines.files.parts import partitions
from dp4sql.model.schema import Attribute, Format

_OBJECTS = "objects"
_REMEDY = "Give each row one object, on a line of its own."
_MOST_COLUMNS = 1_000
_LEAST_ROWS = 2


def load_json(
    session: Session, holder: Holder, format: Format, declared: Mapping[str, Attribute]
) -> Grid:
    title = holder.title
    fetch(session, f"CREATE OR REPLACE TABLE {_OBJECTS} (part INTEGER, json JSON)", title)
    for number, part in enumerate(holder.parts):
        with unpacked(part, session.scratch / "unpacked", holder.part_title) as file:
            _append(session, file, number, format, holder.part_title)
    sql = f"SELECT COUNT(*), COUNT(*) FILTER (JSON_TYPE(json) <> 'OBJECT') FROM {_OBJECTS}"
    ((rows, others),) = fetch(session, sql, title)
    if others:
        raise fault(f"a row of {title} is not a JSON object", _REMEDY)
    keys = _keys(session, title)
    if declared:
        in_paths = partitions(holder.entry, holder.parts).names
        columns = _declared_keys(declared, list(keys), in_paths, has_rows=bool(rows))
        grid = Grid(title, list(columns), "", origins=dict.fromkeys(range(len(columns)), Origin()))
    else:
        names = _names_among(keys, int(str(rows)), title, is_vouched=bool(format.header_row))
        columns = {key: [key] for key in names}
        grid = Grid(title, names, "", origins=_origins(session, names, title))
        if len(keys) > len(columns):
            note = (
                "Some keys are left out, since they could be data. Declare those that are not, "
                "or take all with `--header TABLE=1`."
            )
            grid = grid._replace(notes=(note,))
    _extract(session, list(columns.values()), title)
    return grid


def _append(session: Session, file: Path, number: int, format: Format, title: str) -> None:
    recoded, bare = session.scratch / "utf8.json", session.scratch / "bare.json"
    try:
        file = as_utf8(file, format.encoding or "utf-8", recoded, title)
        with file.open("rb") as stream:
            if stream.read(3) == codecs.BOM_UTF8:
                with bare.open("wb") as target:
                    shutil.copyfileobj(stream, target)
                file = bare
        with file.open("rb") as stream:
            is_array = stream.read(4_096).lstrip().startswith(b"[")
        failures = []
        for layout in ["array"] if is_array else ["newline_delimited", "unstructured"]:
            outcome = session.attempt(
                f"INSERT INTO {_OBJECTS} SELECT {number}, json FROM read_json_objects("
                f"{quoted(glob.escape(os.path.realpath(file)))}, format = '{layout}', "
                "compression = 'uncompressed', hive_partitioning = false)"
            )
            if not isinstance(outcome, str):
                return
            failures.append(outcome)
        line = re.search(r", at byte \d+ in line (\d+)", failures[0])
        where = f"It breaks near line {line[1]}." if line else ""
        raise fault(f"{title} is not valid JSON", _REMEDY, where, failures[0])
    finally:
        recoded.unlink(missing_ok=True)
        bare.unlink(missing_ok=True)


def _keys(session: Session, title: str) -> dict[str, int]:
    """How many rows have each key, in the order in which the keys first appear."""
    each = "UNNEST(keys) AS key, GENERATE_SUBSCRIPTS(keys, 1) AS place"
    lists = f"SELECT JSON_KEYS(json) AS keys, MIN(rowid) AS first, COUNT(*) AS n FROM {_OBJECTS}"
    sql = (
        f"SELECT key, SUM(n) FROM (SELECT {each}, first, n FROM ({lists} GROUP BY 1)) "
        "GROUP BY key ORDER BY MIN([first, place])"
    )
    return {str(key): int(str(rows)) for key, rows in fetch(session, sql, title)}


def _declared_keys(
    declared: Mapping[str, Attribute], keys: list[str], in_paths: list[str], has_rows: bool
) -> dict[str, list[str]]:
    """Each column's spellings, the exact one first. One row's keys never affect another row."""
    exact = {name.casefold() for name in declared}
    columns = {}
    for name, column in declared.items():
        others = exact - {name.casefold()}
        alike = [key for key in keys if key.casefold() not in others and matches(name, [key])]
        # An optional key stays a column when the last row that had it is removed.
        if alike or ((column.nullable or not has_rows) and not matches(name, in_paths)):
            columns[name] = sorted(alike, key=lambda key: (key != name, key))
    return columns


def _names_among(keys: Mapping[str, int], rows: int, title: str, is_vouched: bool) -> list[str]:
    """A key may be a person's name. It passes for a column's if most rows share it, or by its look.

    A few optional keys pass too, unless they come with others that do not.
    """
    named = [key for key in keys if is_name(key)]
    known = {key for key in named if name_score(key)}
    common = {
        key
        for key in named
        if 2 * keys[key] > rows >= _LEAST_ROWS and (known or is_identifier(key))
    }
    if rows < _LEAST_ROWS and len(named) == len(keys) and any(name_score(k) > 1 for k in known):
        common = set(filter(is_identifier, named))
    rest = keys.keys() - common - known
    are_optional = len(rest) <= len(common) and all(
        is_name(key) and is_identifier(key) and keys[key] >= _LEAST_ROWS for key in rest
    )
    found = [key for key in keys if is_vouched or are_optional or key not in rest]
    if not rows:
        raise fault(f"{title} has no rows to name its columns", "Declare the table by hand.")
    if len(found) > _MOST_COLUMNS or not keys:
        raise fault(f"{title} has no keys, or over {_MOST_COLUMNS}", "Declare the table by hand.")
    if not found:
        raise NoHeader(f"the keys of {title} could be data")
    return found


def _origins(session: Session, keys: list[str], title: str) -> dict[int, Origin]:
    lists = f"SELECT DISTINCT JSON_TYPE(json, {_pointers(keys)}) AS types FROM {_OBJECTS}"
    sql = f"SELECT DISTINCT GENERATE_SUBSCRIPTS(types, 1) - 1, UNNEST(types) FROM ({lists})"
    found = set(fetch(session, sql, title))
    return {
        at: Origin((at, "VARCHAR") in found, (at, "OBJECT") in found or (at, "ARRAY") in found)
        for at in range(len(keys))
    }


def _extract(session: Session, columns: list[list[str]], title: str) -> None:
    keys = list(dict.fromkeys(key for spellings in columns for key in spellings))
    pointers = _pointers(keys or [""])

    def cell(key: str) -> str:
        at = keys.index(key) + 1
        return f"IF(types[{at}] = 'DOUBLE', {quoted(NATIVE)}, '') || texts[{at}]"

    items = "".join(
        f", COALESCE({', '.join([*map(cell, spellings), 'NULL::VARCHAR'])}) AS c{at}"
        for at, spellings in enumerate(columns)
    )
    fetch(
        session,
        f"CREATE OR REPLACE TABLE {CELLS} AS SELECT part{items} FROM (SELECT part, "
        f"JSON_EXTRACT_STRING(json, {pointers}) AS texts, JSON_TYPE(json, {pointers}) AS types "
        f"FROM {_OBJECTS}); DROP TABLE {_OBJECTS}",
        title,
    )


def _pointers(keys: list[str]) -> str:
    paths = ("/" + key.replace("~", "~0").replace("/", "~1") for key in keys)
    return f"[{', '.join(map(quoted, paths))}]"
