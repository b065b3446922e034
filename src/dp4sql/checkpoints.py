"""Lets long computations be stopped, in the layers that know nothing of engines or threads."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

ON_CHECKPOINT: ContextVar[Callable[[], None]] = ContextVar("on_checkpoint", default=lambda: None)
"""Raises to stop the work of this thread."""


def checkpoint() -> None:
    ON_CHECKPOINT.get()()


class TooManySteps(Exception):
    pass


@contextmanager
def counted_steps(most: float = math.inf) -> Iterator[Callable[[], int]]:
    """Counts checkpoints, which unlike seconds are the same in every run. Raises past `most`."""
    outer, steps = ON_CHECKPOINT.get(), 0

    def step() -> None:
        nonlocal steps
        outer()
        if (steps := steps + 1) > most:
            raise TooManySteps

    token = ON_CHECKPOINT.set(step)
    try:
        yield lambda: steps
    finally:
        ON_CHECKPOINT.reset(token)
