"""A small file that only its owner can read, and that is only ever replaced whole."""

import fcntl
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dp4sql.errors import ConfigError


class PrivateFile:
    def __init__(self, path: Path, title: str) -> None:
        self.path = Path(os.path.realpath(path))
        self._title = title

    def error(self, reason: str, remedy: str) -> ConfigError:
        return ConfigError(f"{self._title} {self.path} {reason}\n  {remedy}")

    def read(self) -> bytes | None:
        """None if there is no file."""
        with self._explained():
            try:
                # Opening a named pipe would otherwise wait for a writer.
                descriptor = os.open(self.path, os.O_RDONLY | os.O_NONBLOCK)
            except FileNotFoundError:
                return None
            try:
                self._check(os.fstat(descriptor).st_mode)
                with os.fdopen(descriptor, "rb", buffering=0, closefd=False) as file:
                    return file.readall()
            finally:
                os.close(descriptor)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Holds off other writers. The lock is on the folder, since the file gets replaced."""
        with self._explained():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self._folder() as folder:
                fcntl.flock(folder, fcntl.LOCK_EX)
                yield

    def replace(self, contents: bytes) -> None:
        with self._explained():
            descriptor, draft = tempfile.mkstemp(".tmp", ".dp4sql-", self.path.parent)
            try:
                with os.fdopen(descriptor, "wb") as file:
                    file.write(contents)
                    file.flush()
                    os.fsync(descriptor)
                Path(draft).replace(self.path)
            finally:
                Path(draft).unlink(missing_ok=True)
            with self._folder() as folder:
                os.fsync(folder)

    def _check(self, mode: int) -> None:
        if not stat.S_ISREG(mode):
            raise self.error("is not a file", "Name the path of a file.")
        if mode & (stat.S_IRWXG | stat.S_IRWXO):
            raise self.error(
                f"is open to other users (mode {stat.S_IMODE(mode):o})",
                "Check that nobody has changed it, and then run `chmod 600` on it.",
            )

    @contextmanager
    def _folder(self) -> Iterator[int]:
        descriptor = os.open(self.path.parent, os.O_RDONLY)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self.error(
                f"cannot be used: {error.strerror}",
                "Check who owns it, and its folder's permissions and free space.",
            ) from error
