"""Lets long computations be stopped, in the layers that know nothing of engines or threads."""

from collections.abc import Callable
from contextvars import ContextVar

ON_CHECKPOINT: ContextVar[Callable[[], None]] = ContextVar("on_checkpoint", default=lambda: None)
"""Raises to stop the work of this thread."""


def checkpoint() -> None:
    ON_CHECKPOINT.get()()
