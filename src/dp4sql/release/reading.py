"""One query's hold on one version of the data, and all that it has come to rely on there."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import TypeVar

from dp4sql.algebra.nodes import Node, Row, Sort
from dp4sql.engines.premises import NO_PREMISES, tables_of
from dp4sql.engines.snapshot import Outdated, Snapshot, Source
from dp4sql.engines.verify import verify, violations
from dp4sql.errors import DataError
from dp4sql.model.policy import Model
from dp4sql.plan.requirements import Requirement, requirements
from dp4sql.plan.rewrites.cuts import without_idle_cuts
from dp4sql.plan.rewrites.nulls import can_leave_out, leaving_out
from dp4sql.release.gate import gated

_T = TypeVar("_T")
_ATTEMPTS = 3


class Reading:
    def __init__(self, model: Model, source: Source, held: ExitStack) -> None:
        self._model, self._source, self._held = model, source, held
        self._premises = NO_PREMISES
        self._enforced: set[Requirement] = set()
        """Not verified, since every view leaves out the rows that break them."""
        self.has_informed_plan = False

    @cached_property
    def snapshot(self) -> Snapshot:
        return self._held.enter_context(self._source.snapshot())

    def verify(self, required: Iterable[Requirement]) -> None:
        new = set(required) - self._enforced - self._premises.requirements
        deferred = filter(self.snapshot.defers, sorted(new))
        self._enforced.update(r for r in deferred if can_leave_out(self._model, r))
        self._premises = self._premises.requiring(new - self._enforced)
        verify(self.snapshot, self._model.tables, self._premises.requirements)

    def run(self, view: Node) -> list[Row]:
        view = leaving_out(without_idle_cuts(view, self._holds), self._enforced)
        return self.snapshot.run(view, self._premises)

    def _holds(self, requirement: Requirement) -> bool:
        """Whether that is sure of the rows that the next view will read."""
        schema = self._model.tables
        if any(map(self.snapshot.is_live, tables_of(schema, requirement))):
            return False
        return not (
            self.snapshot.defers(requirement) or violations(self.snapshot, schema, [requirement])
        )

    def run_public(self, view: Node) -> list[Row]:
        self.has_informed_plan = True
        self.verify(requirements(self._model, [view]))
        return gated(self.run, self._model)(view)

    def run_for_planner(self, view: Node) -> list[Row]:
        rows = self.run_public(view)
        # A list of bins only steers a choice of mechanism. A frequency sizes the noise.
        if not isinstance(view, Sort):
            self._premises = self._premises.measuring(view, rows)
        return rows

    def require_current(self) -> None:
        if not self.snapshot.is_current():
            raise Outdated


def on_one_version(model: Model, source: Source, work: Callable[[Reading], _T]) -> _T:
    """Starts afresh if a write overtakes `work`, which must not raise `Outdated` past a charge."""
    for _ in range(_ATTEMPTS):
        with suppress(Outdated), ExitStack() as held:
            return work(Reading(model, source, held))
    raise DataError("the data changed while the query ran\n  Nothing was charged. Send it again.")
