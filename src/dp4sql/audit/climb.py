"""Hill climbing with restarts, towards the neighbours on which a query differs most."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import count
from random import Random
from typing import NamedTuple, TypeAlias

from dp4sql.audit.distance import Ruler
from dp4sql.audit.moves import Moves
from dp4sql.audit.pair import Address, Pair
from dp4sql.audit.readings import Reading

_LEAST_PATIENCE = 25
_ROUNDS = 12
_STARTS_COMPARED = 3
_ROWS_PER_STEP = 350
"""A step on a large pair counts as several, so that effort stays in proportion to time."""
_ROWS_SHRUNK = 200


class Trial(NamedTuple):
    pair: Pair
    ruler: Ruler
    readings: Mapping[str, Reading]
    progress: float
    """How far rows get through the query's conditions."""
    work: int
    """Rows held or paired."""

    def score(self, subject: str) -> tuple[float, Fraction | float]:
        reading = self.readings.get(subject)
        if reading is None or not reading.distance:
            return 0.0, self.progress
        return reading.tightness, reading.distance * reading.step


Judge: TypeAlias = Callable[[Pair], Trial | None]


class Climb:
    def __init__(self, moves: Moves, judge: Judge, random: Random) -> None:
        self._moves, self._judge, self._random = moves, judge, random
        self._best: dict[str, Trial] = {}
        self._spent = 0

    def run(self, effort: int, report: Callable[[int], None]) -> Mapping[str, Trial]:
        """The best pair for each subject. Rounds aim at one subject, and are judged on all."""
        patience = max(_LEAST_PATIENCE, effort // _ROUNDS)
        for round_number in count():
            if self._spent >= effort:
                break
            starts = [self._try(self._moves.start(round_number % 2 == 0))]
            starts += [
                self._try(self._moves.start(self._random.random() < 0.5))
                for _ in range(_STARTS_COMPARED - 1)
            ]
            if not self._best:
                continue
            subject = self._aim(round_number)
            if round_number % 3 == 2 or not any(starts):
                starts = [self._best[subject]]
            current = max(filter(None, starts), key=lambda trial: trial.score(subject))
            last_gain = self._spent
            while self._spent < min(effort, last_gain + patience):
                trial = self._try(self._moves.step(current.pair))
                if trial and trial.score(subject) > current.score(subject):
                    current, last_gain = trial, self._spent
                elif trial and trial.score(subject) == current.score(subject):
                    current = trial if self._may_drift(current, trial) else current
                report(min(effort, self._spent))
        for subject, trial in list(self._best.items()):
            if trial.readings[subject].distance > trial.readings[subject].bound:
                self._shrink(subject)
        return self._best

    def _aim(self, round_number: int) -> str:
        """Mostly a subject with a bound: a bound of 0 falls to any change, with no climbing."""
        bounded = [name for name, trial in self._best.items() if trial.readings[name].bound]
        if bounded and round_number % 6 != 4:
            least = min(bounded, key=lambda name: self._best[name].score(name))
            return least if round_number % 2 else self._random.choice(bounded)
        return self._random.choice(list(self._best))

    def _may_drift(self, current: Trial, trial: Trial) -> bool:
        """Level steps cross plateaus, but must not pile up rows for nothing."""
        return trial.pair.size <= current.pair.size or not trial.pair.is_crowded()

    def _try(self, pair: Pair | None) -> Trial | None:
        trial = self._judge(pair) if pair and pair.entity else None
        self._spent += 1 + (trial.work if trial else pair.size if pair else 0) // _ROWS_PER_STEP
        for subject in trial.readings if trial else ():
            if trial and self._beats_best(trial, subject):
                self._best[subject] = trial
        return trial

    def _beats_best(self, trial: Trial, subject: str) -> bool:
        best = self._best.get(subject)
        return best is None or (trial.score(subject), -trial.pair.size) > (
            best.score(subject),
            -best.pair.size,
        )

    def _shrink(self, subject: str) -> None:
        """Drops the rows that a broken bound does not need, for the sake of whoever reads it."""
        rows = self._best[subject].pair.before.rows
        addresses = [Address(table, slot) for table in rows for slot in rows[table]]
        for address in addresses[::-1][:_ROWS_SHRUNK]:
            smaller = self._best[subject].pair.copy()
            if address.slot in smaller.before.rows[address.table]:
                smaller.remove(address)
                self._try(smaller if smaller.obeys_ownership() else None)
