"""PTRE's results: those of the secular theory, less any landscape whose solve is unsound."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dkmc_hpc.analysis.averages import Reducer, count_of
from dkmc_hpc.analysis.estimator import Averages
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.planning.period import allowed_bias, interference_bias, period_in_words
from dkmc_hpc.planning.validity import BIAS_MARGIN, UNSOUND_DOUBT
from dkmc_hpc.processes.transport import limits
from dkmc_hpc.processes.transport.steady import SteadyEstimator


class CoherentEstimator(SteadyEstimator):
    unsettled_when = "traps are too deep for the rounding"

    def rows(self, sums: Arrays, counts: Ints, ranks: Reducer) -> dict[str, Floats]:
        return self._of_the_sound(super().rows, sums, counts, ranks)

    def _of_the_sound(
        self, rows_of: Callable[..., dict[str, Floats]], sums: Arrays, counts: Ints, ranks: Reducer
    ) -> dict[str, Floats]:
        """The rows of unsound landscapes are NaN, which every average leaves out."""
        sound = ~np.logical_or(*self._faults(sums))
        with np.errstate(invalid="ignore", divide="ignore"):
            found = rows_of(_only(sums, sound), counts[sound], ranks)
        rows = {
            name: np.full((len(sound), *each.shape[1:]), np.nan) for name, each in found.items()
        }
        for name, values in found.items():
            rows[name][sound] = values
        return rows

    def diagnostics(self, sums: Arrays, ranks: Reducer) -> dict[str, Any]:
        unsettled, negative = self._faults(sums)
        found: dict[str, Any] = {
            "unsettled_count": count_of(sums["doubt"][unsettled], ranks),
            "negative_count": count_of(sums["doubt"][negative], ranks),
        }
        sound = sums["conductance"][~(unsettled | negative)]
        interference = self._interference(sums, ranks)
        if self._stands_for_more and count_of(sound, ranks):
            excess = self._uncorrected(np.diagonal(sound, axis1=1, axis2=2), ranks)
            found["period_bias"] = excess + (interference or 0)
        elif interference is not None:
            found["period_bias"] = interference
        return found

    def _interference(self, sums: Arrays, ranks: Reducer) -> float | None:
        """The bias from it, if that was measured."""
        return interference_bias(self.plan) if self.plan.ladder else None

    @property
    def _largest_doubt(self) -> float:
        """A given sample has no scatter to hide a doubt in."""
        return self.method.solver.tolerance if self.is_exact else UNSOUND_DOUBT

    def warnings(self, averages: Averages) -> list[str]:
        plan, found = self.plan, []
        remedy = limits.enlarge(self.conditions, plan)
        if count := averages["unsettled_count"]:
            found.append(
                f"{self._which(count)} the equations did not converge, as when "
                f"{self.unsettled_when}; {self._left_out(averages)}"
            )
        if count := averages["negative_count"]:
            cause = f"when a deep trap's state reaches round the period ({remedy})"
            found.append(
                f"{self._which(count)} D was negative along some axis, as the Redfield equation "
                f"can give {'across a high barrier' if plan.dimension == 1 else cause}; "
                + self._left_out(averages)
            )
        # Interference must not hide behind a bias of the other sign.
        bias = max(averages.get("period_bias", 0), interference_bias(plan), key=abs)
        if abs(bias) > BIAS_MARGIN * allowed_bias(self.settings):
            found.append(
                f"the result has not settled on a period of {period_in_words(plan)}, which biases "
                f"it by an estimated {bias:+.0%}; {remedy}. "
                + limits.how_to_measure(self.conditions)
            )
        return found + self.lifetime_warnings()

    def _faults(self, sums: Arrays) -> tuple[Flags, Flags]:
        unsettled = ~(sums["doubt"] <= self._largest_doubt)
        negative = (np.diagonal(sums["conductance"], axis1=1, axis2=2) < 0).any(axis=1)
        return unsettled, negative & ~unsettled

    def _which(self, count: int) -> str:
        return "on this sample" if self.is_exact else f"on {count} landscape{'s' * (count > 1)}"

    def _left_out(self, averages: Averages) -> str:
        if np.isnan(averages["diffusion_cm2_s"]):
            return "there is no result"
        return "the averages leave such landscapes out, which can bias them"


def _only(sums: Arrays, chosen: Flags) -> Arrays:
    return {name: values[chosen] for name, values in sums.items()}
