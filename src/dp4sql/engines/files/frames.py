"""Copies of pandas, Polars and Arrow tables, which are then read as any Parquet file is."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import duckdb

from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.files.faults import fault
from dp4sql.engines.files.names import matches
from dp4sql.errors import ConfigError, DataError
from dp4sql.model.schema import Schema, Table


class Frames:
    def __init__(self, frames: Mapping[str, Any], schema: Schema) -> None:
        if not isinstance(frames, Mapping):
            raise ConfigError("`tables` is not a dict\n  Pass tables={'name': frame}.")
        folder = Path(tempfile.mkdtemp(prefix="dp4sql-"))
        self.close = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.files: dict[str, Path] = {}
        try:
            for name, frame in frames.items():
                table = _declared(name, schema)
                if table.name in self.files:
                    raise ConfigError(f"`tables` names {table.name} twice\n  Keep one of them.")
                self.files[table.name] = folder / f"{len(self.files)}.parquet"
                _copy(frame, table, self.files[table.name])
        except BaseException:
            self.close()
            raise


def _declared(name: object, schema: Schema) -> Table:
    for table in schema.values():
        if isinstance(name, str) and name.casefold() == table.name.casefold():
            return table
    raise ConfigError(
        f"`tables` names {name!r}, which the policy file does not declare\n"
        f"  It declares {', '.join(schema)}."
    )


def _copy(frame: Any, table: Table, file: Path) -> None:
    # Telling by name spares importing libraries that may not be installed.
    kinds = [(kind.__module__.partition(".")[0], kind.__name__) for kind in type(frame).__mro__]
    write = next((_WRITERS[kind] for kind in kinds if kind in _WRITERS), None)
    if write is None:
        raise ConfigError(
            f"the table {table.name} is a {type(frame).__name__}, not a data frame\n"
            "  Pass a pandas or Polars DataFrame, or an Arrow table. Collect a lazy one first."
        )
    try:
        return write(frame, table, file)
    except DataError:
        raise
    except Exception as error:  # Each library has its own, and they may quote values.
        cause = str(error)
    remedy = "Give each declared column one plain type. The log dp4sql.curator has the details."
    raise fault(f"cannot copy the data frame for {table.name}", remedy, private=cause)


def _places(table: Table, labels: list[object]) -> dict[str, int]:
    """Only declared columns are copied. A missing one fails just the queries that need it."""
    found = {name: matches(name, [str(label) for label in labels]) for name in table.columns}
    for name, places in found.items():
        if len(places) > 1 or not any(found.values()):
            raise DataError(
                f"the data frame for {table.name} has {len(places) or 'no'} columns called {name}\n"
                "  It needs one for each entry of `columns:`."
            )
    return {name: places[0] for name, places in found.items() if places}


def _write_pandas(frame: Any, table: Table, file: Path) -> None:
    labels = [str(label) for label in frame.columns]
    levels = [
        level
        for level, name in enumerate(frame.index.names)
        if name is not None and not matches(str(name), labels)
    ]
    if levels:
        frame = frame.reset_index(level=levels)
    places = _places(table, list(frame.columns))
    frame = frame.iloc[:, list(places.values())].set_axis(list(places), axis=1).copy()
    for name, dtype in frame.dtypes.items():
        if dtype.name == "category":
            frame[name] = frame[name].astype(object)
    # A type guessed from a sample of an object column would round the other rows.
    with duckdb.connect(config={"pandas_analyze_sample": len(frame) + 1}) as connection:
        connection.register("frame", frame)
        connection.execute(f"SET enable_progress_bar = false; COPY frame TO {quoted(str(file))}")


def _write_polars(frame: Any, table: Table, file: Path) -> None:
    series = [frame.to_series(at).alias(n) for n, at in _places(table, frame.columns).items()]
    type(frame)(series).write_parquet(file)


def _write_arrow(frame: Any, table: Table, file: Path) -> None:
    places = _places(table, frame.schema.names)
    with duckdb.connect() as connection:
        connection.register("frame", frame.select(list(places.values())).rename_columns([*places]))
        connection.execute(f"SET enable_progress_bar = false; COPY frame TO {quoted(str(file))}")


_WRITERS: dict[tuple[str, str], Callable[[Any, Table, Path], None]] = {
    ("pandas", "DataFrame"): _write_pandas,
    ("polars", "DataFrame"): _write_polars,
    ("pyarrow", "Table"): _write_arrow,
    ("pyarrow", "RecordBatch"): _write_arrow,
}
