"""From a landscape's outcomes to yields, and the properties of initial and final states."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from dkmc_hpc.analysis.averages import Reducer
from dkmc_hpc.analysis.quantities import units_of
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.estimation.estimator import Averages, Estimator
from dkmc_hpc.model.blend import Outcome
from dkmc_hpc.planning.pairs.selected import (
    bias_notes,
    least_converging_yield,
    yield_bias,
    yield_converges,
)
from dkmc_hpc.planning.warnings.validity import RARE_YIELD, UNDECIDED_LIMIT
from dkmc_hpc.processes.pairs.experiment import (
    SEPARATED_COLUMNS,
    SEPARATIONS,
    STATE_COLUMNS,
    TIME_BINS,
)
from dkmc_hpc.processes.pairs.quantities import SEPARATION_TIME
from dkmc_hpc.units import FS_PER_S

QUANTILES = {
    "separation_time_q10_s": 0.1,
    "separation_time_median_s": 0.5,
    "separation_time_q90_s": 0.9,
}


class PairEstimator(Estimator):
    """`outcomes` are those that can happen; `groups` names sets of separations to average over."""

    outcomes: ClassVar[tuple[Outcome, ...]]
    groups: ClassVar[Mapping[str, tuple[Outcome, ...]]]

    @property
    def headline(self) -> str:
        return "iqe"

    def rows(self, sums: Arrays, counts: Ints, ranks: Reducer) -> dict[str, Floats]:
        ended = sums["outcomes"]
        found = {"iqe": ended[:, SEPARATIONS].sum(axis=1) / counts}
        found |= {outcome.name.lower(): ended[:, outcome] / counts for outcome in self.outcomes}
        found |= self._named("initial", STATE_COLUMNS, sums["initial"] / counts[:, None])
        for group, kinds in self.groups.items():
            totals, pairs = sums["separated"][:, kinds].sum(axis=1), ended[:, kinds].sum(axis=1)
            # A landscape on which none separated has NaN here, and is left out of these averages.
            with np.errstate(invalid="ignore"):
                found |= self._named(group, SEPARATED_COLUMNS, totals / pairs[:, None])
        return found | {
            "yield_by_time": sums["separated_by"] / counts[:, None],
            "hops": sums["hops"] / counts,
        }

    def _named(self, prefix: str, names: Sequence[str], means: Floats) -> dict[str, Floats]:
        """Each column under its name, in the unit that the name ends with."""
        scales = {"nm": self.plan.spacing_nm[0], "s": 1 / FS_PER_S}
        return {
            f"{prefix}_{name}": column * scales.get(units_of(name), 1)
            for name, column in zip(names, means.T, strict=True)
        }

    def constants(self) -> dict[str, Any]:
        return {SEPARATION_TIME: TIME_BINS / FS_PER_S}

    def derived(self, averages: Averages, landscapes: int) -> dict[str, Any]:
        """Quantiles of the separation time over all separating pairs, from its histogram."""
        found: dict[str, Any] = dict.fromkeys(QUANTILES, np.nan)
        if averages["iqe_error"] == 0:
            # No landscape has differed yet. One that did could have moved the yield by this much.
            found["iqe_error"] = 1 / landscapes
        if (growth := self.plan.foreseen.window_growth) is not None:
            found["window_bias"] = yield_bias(growth, averages["iqe"])
        cumulative = averages["yield_by_time"]
        for name, share in QUANTILES.items():
            if 0 < (wanted := share * averages["iqe"]) <= cumulative[-1]:
                found[name] = np.exp(np.interp(wanted, cumulative, np.log(TIME_BINS))) / FS_PER_S
        return found

    def is_converged(self, averages: Averages) -> bool:
        is_cut = self.plan.windows.hopping_radius
        return yield_converges(averages.get("window_bias", 0)) and not is_cut

    def foreseen_warnings(self) -> list[str]:
        plan, growth = self.plan, self.plan.foreseen.window_growth
        if plan.windows.hopping_radius:
            return ["the yield will not converge, since hopping_radius cuts hops"]
        if growth is None and not yield_converges(plan.window_bias or 0):
            return ["the yield will not converge, since states reach beyond the window"]
        if growth is None or (least := round(least_converging_yield(growth), 2)) == 0:
            return []
        return [
            f"the yield will not converge unless it is over {least:.2f}, since states reach beyond "
            f"windows of {plan.window_sites} configurations; window_states sets the window"
        ]

    def warnings(self, averages: Averages) -> list[str]:
        found = []
        if self.plan.foreseen.window_growth is not None:
            found += bias_notes(self.settings, self.plan, averages["window_bias"])
        limit, wall = averages["hop_limit"], averages["edge"]
        if limit + wall > UNDECIDED_LIMIT:
            found.append(
                f"{limit:.1%} of trajectories ended at the hop limit and {wall:.1%} at a wall, and "
                f"count as not separated; raise {'maximum_hops_cutoff' if limit > wall else 'N'}"
            )
        if averages["iqe"] == 0:
            found.append("no pair separated, so the yield's error bar is only an upper bound on it")
        elif averages["iqe"] < RARE_YIELD and averages["iqe_error"] > averages["iqe"] / 2:
            found.append(
                "the yield rests on few separations, so it may be well above its error bar"
            )
        if averages["yield_by_time"][-1] < averages["iqe"] * (1 - 1e-9):
            found.append("some pairs took over 1 s to separate, and count as 1 s in the mean times")
        return found


class SeparationEstimator(PairEstimator):
    outcomes = (Outcome.INTERFACIAL_CT_RECOMBINATION, Outcome.EDGE, Outcome.HOP_LIMIT)
    groups = {"separated": SEPARATIONS}


class GenerationEstimator(PairEstimator):
    outcomes = tuple(Outcome)
    groups = {
        "separated": SEPARATIONS,
        "interfacial": (Outcome.INTERFACIAL_SEPARATION,),
        "bulk": (Outcome.BULK_SEPARATION,),
    }
