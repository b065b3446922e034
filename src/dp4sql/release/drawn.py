"""What has been drawn so far in one run of a plan."""

from collections import Counter
from fractions import Fraction
from functools import cache
from typing import Any

from dp4sql.algebra.nodes import Row
from dp4sql.engines.cancellation import stop_if_cancelled
from dp4sql.noise import gaussian, laplace
from dp4sql.plan.draws import Measurement, Selection, Threshold
from dp4sql.plan.steps import Plan
from dp4sql.release import mechanisms
from dp4sql.release.intervals import Noise
from dp4sql.release.mechanisms import Samplers
from dp4sql.release.totals import TrueTotals


class Drawn:
    """Makes each of a plan's draws once, however many releases read it."""

    def __init__(self, plan: Plan, samplers: Samplers) -> None:
        self._plan, self._samplers, self._scales = plan, samplers, plan.spending.scales
        self._groups: dict[Selection, list[Row]] = {}
        self._values: dict[Measurement, dict[Row, Any]] = {}
        self.levels: dict[Threshold, int] = {}

    def groups(self, selection: Selection, true: TrueTotals) -> list[Row]:
        if selection not in self._groups:
            scale, cutoff = self._scales[selection], self._plan.spending.cutoffs[selection]
            weights = true.weights(selection)
            self._groups[selection] = mechanisms.select_groups(
                weights, scale, cutoff, self._samplers
            )
        return self._groups[selection]

    def values(self, measurement: Measurement, keys: list[Row], true: TrueTotals) -> list[Any]:
        """For each bin: its steps or, for a quantile, its three cells."""
        if measurement not in self._values:
            stop_if_cancelled()
            threshold = measurement.clipping and measurement.clipping.threshold
            if threshold and threshold not in self.levels:
                above, scale = true.units_above(threshold), self._scales[threshold]
                self.levels[threshold] = mechanisms.choose_level(
                    threshold, above, scale, self._samplers
                )
            draw = self._quantiles if measurement.quantile else self._totals
            self._values[measurement] = dict(zip(keys, draw(measurement, keys, true), strict=True))
        return list(map(self._values[measurement].__getitem__, keys))

    def doubtful(self) -> set[Threshold]:
        return {
            threshold
            for m, values in self._values.items()
            if m.clipping and m.clipping.factor == 1 and not m.quantile
            for threshold in [m.clipping.threshold]
            if mechanisms.may_have_collapsed(
                threshold,
                self.levels[threshold],
                self._scales[threshold],
                abs(sum(values.values())),
            )
        }

    def noise(self, measurement: Measurement) -> Noise:
        scale, parts = self._fine_scale(measurement)
        half_width = (
            gaussian if measurement in self._plan.spending.gaussian else laplace
        ).half_width

        def steps_among(k: int) -> int:
            """Rounding to a whole step can add half of one."""
            return int(half_width(scale, self._plan.miss / k) + parts // 2) // parts

        return Noise(measurement.step, cache(steps_among))

    def _totals(self, measurement: Measurement, keys: list[Row], true: TrueTotals) -> list[Any]:
        totals = true.totals(measurement, self._level(measurement))
        is_gaussian = measurement in self._plan.spending.gaussian
        add = self._samplers.gaussian if is_gaussian else self._samplers.laplace
        listed = [totals.get(key, 0) for key in keys]
        return mechanisms.noisy_totals(listed, *self._fine_scale(measurement), add)

    def _quantiles(self, measurement: Measurement, keys: list[Row], true: TrueTotals) -> list[Any]:
        histograms = true.histograms(measurement, self._level(measurement))
        scale, _ = self._fine_scale(measurement)
        miss = self._plan.miss / self._plan.shown.most_sharing(measurement)
        found = []
        for key in keys:
            stop_if_cancelled()
            counts = histograms.get(key, Counter())
            found.append(
                mechanisms.quantile_cells(measurement, counts, scale, miss, self._samplers)
            )
        return found

    def _level(self, measurement: Measurement) -> int:
        return self.levels[measurement.clipping.threshold] if measurement.clipping else 0

    def _fine_scale(self, measurement: Measurement) -> tuple[Fraction, int]:
        return mechanisms.fine_scale(
            measurement, self._scales[measurement], self._level(measurement)
        )
