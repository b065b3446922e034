"""A locked-down DuckDB whose own messages never get out. Under limits it is a child process."""

import shutil
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path

import duckdb

from dp4sql.algebra.nodes import Node, Row
from dp4sql.engines.cancellation import interruptible
from dp4sql.engines.embedded.remote import Remote, Settings
from dp4sql.engines.embedded.views import view_sql
from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.emit.views import Tables
from dp4sql.engines.isolation import supervisor
from dp4sql.engines.snapshot import CURATOR_LOG
from dp4sql.errors import EngineError


class Session:
    def __init__(self, readable: Iterable[Path] = (), threads: int | None = None) -> None:
        # Spilled data is as private as the rest, and the default is the working directory.
        spill = tempfile.mkdtemp(prefix="dp4sql-")
        self._remove_spill = weakref.finalize(self, shutil.rmtree, spill, ignore_errors=True)
        self.scratch = Path(spill).resolve()
        """An owner-only folder that the engine may read and write. It goes with the session."""
        self._is_broken = False
        self.statements = 0
        """DuckDB keeps about 300 bytes for each of some statements, until it is closed."""
        settings: Settings = {
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "allow_community_extensions": False,
            "python_enable_replacements": False,
            "temp_directory": spill,
            **({"threads": threads} if threads else {}),
        }
        self._connection: Remote | duckdb.DuckDBPyConnection
        self.supervisor = supervisor.current()
        if self.supervisor:
            self._connection = Remote(settings, self.scratch, self.supervisor)
        else:
            self._connection = duckdb.connect(":memory:", config=settings)
        self._connection.execute(
            f"SET allowed_paths = [{', '.join(quoted(str(path)) for path in readable)}];"
            f"SET allowed_directories = [{quoted(str(self.scratch))}];"
            "SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian';"
            "SET enable_progress_bar = false;"
            "SET enable_external_access = false; SET lock_configuration = true"
        )

    @property
    def is_broken(self) -> bool:
        """DuckDB answers nothing more after an error of its own making, or once it is killed."""
        connection = self._connection
        return self._is_broken or (isinstance(connection, Remote) and not connection.is_open)

    @is_broken.setter
    def is_broken(self, value: bool) -> None:
        self._is_broken = value

    def attempt(self, sql: str) -> list[Row] | str:
        """The rows, or the engine's message if it fails. A lost child is an `EngineError`."""
        self.statements += 1
        with interruptible(self._connection.interrupt):
            return self._attempt(sql)

    def _attempt(self, sql: str) -> list[Row] | str:
        try:
            return self._connection.execute(sql).fetchall()
        except (duckdb.Error, ArithmeticError, MemoryError, ValueError) as error:
            # Turning a value or a message into Python can fail too, and would quote it.
            self._is_broken |= isinstance(error, duckdb.FatalException | duckdb.InternalException)
            return str(error)
        except RuntimeError as error:
            if "interrupted" not in str(error):
                return str(error)
        raise KeyboardInterrupt  # DuckDB turns Ctrl-C into that RuntimeError.

    def fetch(self, sql: str) -> list[Row]:
        # Raised outside any `except`, so that the engine's error is not chained to ours.
        if isinstance(rows := self.attempt(sql), str):
            CURATOR_LOG.info("engine failure: %s", rows)
            raise EngineError("the engine failed; the curator's log has the details")
        return rows

    def run(self, view: Node, tables: Tables) -> list[Row]:
        rows = self.fetch(view_sql(view, tables))
        return rows if view.columns else [()] * len(rows)

    def close(self) -> None:
        self._connection.close()
        self._remove_spill()
