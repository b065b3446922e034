"""Keeps the latest plans, and their bins, so that a repeated query goes straight to the engine."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from dp4sql.algebra.nodes import Values, walk
from dp4sql.engines.premises import scanned
from dp4sql.engines.snapshot import Snapshot
from dp4sql.model.policy import Model
from dp4sql.plan.steps import Plan
from dp4sql.release.execute import Bins, list_bins
from dp4sql.release.reading import Reading

_MOST_PLANS = 64
_MOST_ROWS = 20_000
"""Of bins that are kept with one plan."""
_LONGEST_QUERY = 5_000


@dataclass
class Prepared:
    plan: Plan
    _bins: WeakKeyDictionary[Snapshot, Bins] = field(default_factory=WeakKeyDictionary)

    def bins(self, reading: Reading) -> Bins:
        """They come from public data, so they hold for as long as its rows do."""
        snapshot = reading.snapshot
        if (found := self._bins.get(snapshot)) is None:
            found = list_bins(self.plan, reading.run)
            tables = (name for step in found for name in scanned(step.all_views[0]))
            if sum(map(len, found.values())) <= _MOST_ROWS and not any(
                map(snapshot.is_live, tables)
            ):
                self._bins[snapshot] = found
        return found


_kept: WeakKeyDictionary[Model, OrderedDict[Hashable, Prepared]] = WeakKeyDictionary()
_lock = threading.Lock()


def find(model: Model, key: Hashable) -> Prepared | None:
    with _lock:
        if (found := _kept.get(model, OrderedDict()).get(key)) is not None:
            _kept[model].move_to_end(key)
        return found


def keep(model: Model, key: Hashable, prepared: Prepared) -> None:
    """The plan must follow from the model and the key alone."""
    views = (view for release in prepared.plan.releases for view in release.all_views)
    listed = sum(len(n.rows) for view in views for n in walk(view) if isinstance(n, Values))
    if listed > _MOST_ROWS or len(prepared.plan.sql) > _LONGEST_QUERY:
        return
    with _lock:
        plans = _kept.setdefault(model, OrderedDict())
        plans[key] = prepared
        if len(plans) > _MOST_PLANS:
            plans.popitem(last=False)
