"""Draws around zero from OpenDP, which would silently clip a total near or past 64 bits.

OpenDP is imported on first use: that takes longer than all that `explain` or an exact query does.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import chain

_Measurement = Callable[[list[int]], list[int]]
_BATCH = 2_000
"""Cells to a call of OpenDP: tens of milliseconds, so Ctrl-C is not kept waiting."""
_MAX_THREADS = 8
_features_lock = threading.Lock()


def laplace(count: int, scale: float) -> list[int]:
    from opendp.measurements import make_laplace

    vectors, l1, _ = _spaces()
    with _contrib_enabled():
        measurement = make_laplace(vectors, l1, scale=scale)
    return _draw(measurement, count)


def gaussian(count: int, scale: float) -> list[int]:
    from opendp.measurements import make_gaussian

    vectors, _, l2 = _spaces()
    with _contrib_enabled():
        measurement = make_gaussian(vectors, l2, scale=scale)
    return _draw(measurement, count)


@cache
def _spaces() -> tuple[object, object, object]:
    """Building these costs as much as drawing a few cells."""
    from opendp.domains import atom_domain, vector_domain
    from opendp.metrics import l1_distance, l2_distance

    return vector_domain(atom_domain(T="i64")), l1_distance(T="i64"), l2_distance(T="i64")


@contextmanager
def _contrib_enabled() -> Iterator[None]:
    """The switch holds for the whole process, so it is left as the program had it."""
    from opendp.mod import GLOBAL_FEATURES, disable_features, enable_features

    with _features_lock:
        was_enabled = "contrib" in GLOBAL_FEATURES
        enable_features("contrib")
        try:
            yield
        finally:
            if not was_enabled:
                disable_features("contrib")


def _draw(measurement: _Measurement, count: int) -> list[int]:
    """OpenDP samples without the GIL, so a large request is shared among the cores."""
    if count <= _BATCH:
        return measurement([0] * count)
    from concurrent.futures import ThreadPoolExecutor

    batches = [[0] * min(_BATCH, count - start) for start in range(0, count, _BATCH)]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
        return list(chain.from_iterable(pool.map(measurement, batches)))
