"""From the conductances and partition sums of periods to the steady diffusion constant.

A period already holds the effect of disorder on every length below its own. What the longer ones
add is, to second order, the mean of the power 1 - 2/d of the periods' conductances: harmonic in 1D,
where it is exact, and geometric in 2D.

The results are ratios of means. A row is the result plus its landscape's first-order effect on it.
"""

from typing import Any

import numpy as np

from dkmc_hpc.analysis.averages import Reducer, mean_of
from dkmc_hpc.analysis.control import controlled
from dkmc_hpc.analysis.estimator import Averages
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.planning.period import UNCORRECTED_SHARE, far_hop_shortfall
from dkmc_hpc.processes.transport import einstein, limits
from dkmc_hpc.processes.transport.carrier_estimator import CarrierEstimator
from dkmc_hpc.processes.transport.transforms import Solution
from dkmc_hpc.units import CM2_S_PER_NM2_FS


class SteadyEstimator(CarrierEstimator):
    def rows(self, sums: Arrays, counts: Ints, ranks: Reducer) -> dict[str, Floats]:
        d, spacing = self.plan.dimension, np.array(self.plan.spacing_nm)
        conductance, axes = sums["conductance"].copy(), np.arange(d)
        own = conductance[:, axes, axes]
        conductance[:, axes, axes] = self._bulk(own, sums["rough_excess"], ranks)
        weight, energy, ipr = sums["partition"].T
        tensor = ratio_rows(conductance, weight[:, None, None], ranks)
        tensor *= np.outer(spacing, spacing) * CM2_S_PER_NM2_FS
        diffusion = np.asarray(sum(tensor[:, axis, axis] for axis in axes)) / d
        found = {"diffusion_cm2_s": diffusion, "diffusion_tensor_cm2_s": tensor}
        if self.conditions.is_charge:
            found["mobility_cm2_Vs"] = einstein.einstein_mobility(diffusion, self.conditions.T)
            found["mobility_tensor_cm2_Vs"] = einstein.einstein_mobility(tensor, self.conditions.T)
        found["energy_meV"] = ratio_rows(energy, weight, ranks)
        if "current_path" in sums:
            heat = self._heat(own, ranks)
            found["transport_energy_meV"] = ratio_rows(
                heat * sums["current_path"][:, 0], heat, ranks
            )
        found["ipr"] = ratio_rows(ipr, weight, ranks)
        if self.plan.over_lifetime:
            found |= self.decay_rows(Solution(sums, self.plan, np.empty(0), self.lifetime, ranks))
        return found

    def diagnostics(self, sums: Arrays, ranks: Reducer) -> dict[str, Any]:
        own = self._currents(sums)
        heat = self._heat(own, ranks)
        far = float(mean_of(heat * sums["current_path"][:, 1], ranks) / mean_of(heat, ranks))
        if not self._stands_for_more:
            return {"far_hop_share": far}
        bias = self._uncorrected(own, ranks) - far_hop_shortfall(far)
        return {"far_hop_share": far, "period_bias": bias}

    def _currents(self, sums: Arrays) -> Floats:
        """[landscape, axis]"""
        return np.diagonal(sums["conductance"], axis1=1, axis2=2)

    def _uncorrected(self, own: Floats, ranks: Reducer) -> float:
        """The bias that the scatter of the periods' conductances leaves."""
        if self.plan.dimension == 1:
            return 0.0
        both = own, self._bulk(own, np.zeros(len(own)), ranks)
        plain, bulk = (mean_of(rows, ranks).sum() for rows in both)
        return UNCORRECTED_SHARE[self.plan.dimension] * np.log(plain / bulk) if bulk > 0 else 0.0

    def warnings(self, averages: Averages) -> list[str]:
        found = limits.whole_period_warnings(self.conditions, self, averages)
        if not averages[self.headline] > 0:
            found.append("no path of hops crosses the period, so the steady mobility is zero")
        return found + self.lifetime_warnings()

    def constants(self) -> dict[str, Any]:
        return {}

    @property
    def _stands_for_more(self) -> bool:
        """Whether the periods are pieces of one material, and not a given sample."""
        return self.plan.material is not None and self.plan.material.mean_energy_meV is None

    def _bulk(self, own: Floats, control: Floats, ranks: Reducer) -> Floats:
        if not self._stands_for_more:
            return own
        power, logs = 1 - 2 / self.plan.dimension, np.log(own.clip(1e-300))
        if power == 0:
            logs = controlled(logs, control, ranks)
            mean = mean_of(logs, ranks)
            rows = np.exp(mean) * (1 + logs - mean)
        else:
            powers = controlled(np.exp(power * logs), control, ranks)
            mean = mean_of(powers, ranks)
            rows = mean ** (1 / power) * (1 + (powers / mean - 1) / power)
        return np.where(mean_of(own, ranks) > 0, rows, 0)

    def _heat(self, own: Floats, ranks: Reducer) -> Floats:
        """In a chain, one current heats each piece in proportion to its resistance."""
        if self.plan.dimension == 1 and self._stands_for_more:
            resistance = 1 / own[:, 0].clip(1e-300)
            return resistance / mean_of(resistance, ranks)
        return np.ones(len(own))


def ratio_rows(top: Floats, bottom: Floats, ranks: Reducer) -> Floats:
    scale = mean_of(bottom, ranks)
    ratio = mean_of(top, ranks) / scale
    return np.asarray(ratio + (top - ratio * bottom) / scale)
