"""From a landscape's moments to its MSD, diffusion constant and mobility."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.averages import Reducer, count_of, mean_and_error, mean_of
from dkmc_hpc.bulk.average import controlled
from dkmc_hpc.methods import MOMENTS
from dkmc_hpc.planning.bias import LINKED_EXCESS, far_hop_shortfall, interference_bias
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.transport.estimator import (
    CarrierEstimator,
    SamplingTimes,
    Solution,
    slopes_on,
)
from dkmc_hpc.results.estimator import Averages, Drowned
from dkmc_hpc.results.limits import (
    WEAK_FIELD,
    bias_alone,
    drift_is_lost,
    frame_warnings,
    image_warnings,
    interference_warnings,
    mobilities,
    population_warnings,
    rim_warnings,
    supercell_warnings,
    wall_warnings,
    warnings,
)
from dkmc_hpc.results.result import Arrays
from dkmc_hpc.solvers.solver import Moments
from dkmc_hpc.units import CM2_S_PER_NM2_FS, CM_S_PER_NM_FS, FS_PER_S, M_PER_CM
from dkmc_hpc.wording import counted

# An MSD below this, in squared spacings, is about one hop in a hundred trajectories.
HARDLY_MOVED = 0.01


class TransportEstimator(CarrierEstimator):
    @cached_property
    def times_s(self) -> Floats:
        return SamplingTimes(self.settings, second=1).times

    def slopes(self, curves: Floats) -> tuple[Floats, Floats]:
        """The late one and the running one, per fs."""
        return slopes_on(self.times_s * FS_PER_S, SamplingTimes(self.settings).is_even, curves)

    def rows(self, sums: Arrays, counts: Ints, ranks: Reducer) -> dict[str, Floats]:
        if self.plan.route != MOMENTS:
            found = self._from_moments(sums["moments"] / counts[:, None, None], ranks)
            found["wall_fraction"] = sums["met_wall"] / counts
            if "populations" in sums:
                found["populations"] = sums["populations"]
            found |= self.frame_rows(sums.get("dressing"))
            return found | ({"hops": sums["hops"] / counts} if self.method.solver.walks else {})
        solution = self._solution(sums, self.plan, ranks)
        moments, extras = solution.moments(), {"hops": solution.hops()}
        if self.plan.over_lifetime:
            extras |= self.decay_rows(solution, solution.squares_at_decay())
        moments = solution.without_trap_noise(controlled(moments, sums["rough_excess"], ranks))
        return self._from_moments(moments, ranks) | {"wall_fraction": sums["met_wall"]} | extras

    def diagnostics(self, sums: Arrays, ranks: Reducer) -> dict[str, Any]:
        found = self.landing_diagnostics(sums, ranks)
        if "doubt" in sums:
            unsettled = ~self.plan.theory(self.settings).has_settled(sums["doubt"].max(axis=1))
            found["unsettled_count"] = count_of(unsettled[unsettled], ranks)
        if self.plan.route != MOMENTS or self.plan.boundary != "periodic":
            return found
        solution, d = self._solution(sums, self.plan, ranks), self.plan.dimension
        # As if one trajectory had been walked on each landscape.
        hops = mean_of(solution.hops(), ranks) * count_of(sums["weight"], ranks)
        found["total_hops"] = int(min(hops, 2**62))
        if self.method.has_hops:
            found["far_hop_share"] = solution.far_share()
        if self.plan.traps.trap_energy is None or d == 1:
            return found
        if self.plan.traps.linked:
            own = solution.conductances(self.conditions.field)
            scale = mean_of(own, ranks)
            excess = LINKED_EXCESS * float(np.mean(mean_of((own / scale - 1) ** 2, ranks))) / d
        else:
            joined = self._solution(sums, self.plan.with_traps(linked=True), ranks)
            alone, together = (
                mean_of(self._from_moments(each.moments(), ranks)[self.headline], ranks)
                for each in (solution, joined)
            )
            excess = float(alone / together) - 1
        excess = max(excess, self.plan.foreseen.length_bias, key=abs)
        shortfall = far_hop_shortfall(self.far_share(found)) - interference_bias(self.plan)
        return found | {"period_bias": (1 + excess) * (1 - shortfall) - 1}

    def _solution(self, sums: Arrays, plan: Plan, ranks: Reducer) -> Solution:
        return Solution(sums, plan, SamplingTimes(self.settings).times, self.lifetime, ranks)

    def _with_long_waves(self, moments: Floats, ranks: Reducer) -> Moments:
        drawn = Moments.from_columns(moments, self.plan.dimension)
        if (waves := self.plan.long_waves) is None:
            return drawn
        mean = Moments.from_columns(mean_of(moments, ranks), self.plan.dimension)
        slowed = waves.in_time(_about_the_drift(drawn, ranks), mean, self.conditions.kT)
        drift_part = slowed.products - _about_the_drift(slowed, ranks).products
        return replace(slowed, products=slowed.products + drift_part)

    def _from_moments(self, moments: Floats, ranks: Reducer) -> dict[str, Floats]:
        spacing, d = np.array(self.plan.spacing_nm), self.plan.dimension
        first, second = np.triu_indices(d)
        means = self._with_long_waves(moments, ranks)
        in_nm = replace(
            means,
            displacement=means.displacement * spacing[:, None, None],
            products=means.products * (spacing[first] * spacing[second])[:, None, None],
        )
        spread = _about_the_drift(in_nm, ranks) if self.conditions.field.any() else in_nm
        if (factor := self.plan.field_factor) > 1:
            # The response is linear, so the drift scales and the spread about it stays.
            products = spread.products + (in_nm.products - spread.products) / factor**2
            in_nm = replace(in_nm, displacement=in_nm.displacement / factor, products=products)
        late, running = (
            slope / (2 * self.axis_count) * CM2_S_PER_NM2_FS for slope in self.slopes(spread.trace)
        )
        tensor = np.empty((len(moments), d, d))
        slopes = self.slopes(spread.products)[0].T
        tensor[:, first, second] = tensor[:, second, first] = slopes / 2 * CM2_S_PER_NM2_FS
        found: dict[str, Floats] = {
            "diffusion_cm2_s": late,
            "running_diffusion_cm2_s": running,
            "diffusion_tensor_cm2_s": tensor,
        }
        if self.conditions.is_charge:
            found |= mobilities(found, self.conditions.T) | self._drift(in_nm.displacement)
            del found["running_diffusion_cm2_s"]
        found |= self.principal_rows(found, ranks)
        half = np.searchsorted(self.times_s, self.times_s[-1] * (0.5 - 1e-9))
        return found | {
            "msd_nm2": in_nm.trace,
            "axis_variance_nm2": spread.squares[..., -1].T.copy(),
            "energy_meV": means.energy,
            "ipr": means.ipr,
            "rim_weight": np.ascontiguousarray(means.rim_weight[:, half:]).mean(axis=1),
        }

    def constants(self) -> dict[str, Any]:
        return {"times_s": self.times_s}

    def derived(self, averages: Averages, landscapes: int) -> dict[str, Any]:
        found = super().derived(averages, landscapes)
        plan = self.plan
        if plan.long_waves is not None:
            drifts = averages["drift_nm"][-1] ** 2 if "drift_nm" in averages else 0
            squares = (averages["axis_variance_nm2"] + drifts) / np.square(plan.spacing_nm)
            descent = (averages["energy_meV"][0] - averages["energy_meV"][-1]) / self.conditions.kT
            found["long_wave_factor"] = float(
                plan.long_waves.factors_after(squares, descent).mean()
            )
        if "period_bias" in averages or plan.boundary != "periodic":
            return found
        bias = interference_bias(plan)
        if plan.draws_nothing:
            return found | ({"period_bias": bias} if plan.size_scan else {})
        bias += bias_alone(plan, averages) - far_hop_shortfall(self.far_share(averages))
        return found | {"period_bias": bias}

    def is_converged(self, averages: Averages) -> bool:
        is_spoilt = self.is_exact and averages.get("unsettled_count")
        return super().is_converged(averages) and not is_spoilt

    def _coherent_warnings(self, averages: Averages) -> list[str]:
        if not (self.method.theory.coherent and self.plan.route):
            return []
        found = []
        if self.plan.draws_nothing or self.plan.dimension > 1:
            found = interference_warnings(self.conditions, self, averages)
        if count := averages.get("unsettled_count"):
            where = "this sample" if self.is_exact else counted(count, "landscape")
            found.append(
                f"on {where} the equations did not converge, as when "
                f"{self.method.response.fails_when}, so the result can be off by more than "
                "its error bar"
            )
        return found

    def warnings(self, averages: Averages) -> list[str]:
        found = [
            *wall_warnings(self.conditions, self.plan, averages),
            *rim_warnings(averages),
            *population_warnings(averages),
            *frame_warnings(averages),
            *image_warnings(self.conditions, self, averages),
            *supercell_warnings(self.conditions, self, averages),
            *self.landing_warnings(averages),
            *self._coherent_warnings(averages),
        ]
        stuck = averages["msd_nm2"][-1] < HARDLY_MOVED * min(self.plan.spacing_nm) ** 2
        if stuck and self.conditions.is_coupled:
            return [*found, "carriers have hardly moved by the end time; raise end_time"]
        if self.conditions.is_charge:
            found += warnings(self.conditions, self.plan, averages)
        return found

    @property
    def is_surely_zero(self) -> bool:
        return self.plan.material is not None and self.plan.material.largest_coupling_meV == 0

    @property
    def idle_plan_fields(self) -> set[str]:
        if not self.conditions.is_morphology:
            # Without disorder every release has used the same, though the first did not store it.
            return set() if self.conditions.has_coupling_disorder else {"attempt_coupling"}
        if not (self.method.theory.delocalised or self.method.sample.whole):
            # These tiles follow the bonds, so their size changes no hop.
            return {"core", "hamiltonian_radius", "window_sites"}
        return set()

    def _drift(self, displacement: Floats) -> dict[str, Floats]:
        field = self.conditions.field
        found = {"drift_velocity_cm_s": self.slopes(displacement)[0].T * CM_S_PER_NM_FS}
        if strength := float(np.linalg.norm(field)):
            by_axis = zip(field, displacement, strict=True)
            along = np.asarray(sum(part / strength * axis for part, axis in by_axis))
            sign = np.sign(self.conditions.force @ field)
            late, running = (
                slope * CM_S_PER_NM_FS * sign / (strength * M_PER_CM)
                for slope in self.slopes(along)
            )
            found["drift_mobility_cm2_Vs"], found["running_drift_mobility_cm2_Vs"] = late, running
            found["drift_nm"] = along
        return found

    def drowned(self, trial_rows: Arrays, trial_averages: Averages) -> Drowned | None:
        if not drift_is_lost(self.conditions, self.plan, trial_averages):
            return None
        # The mean is all noise, but the Einstein relation says roughly what it should be.
        scatter = trial_rows["drift_mobility_cm2_Vs"].std(ddof=1)
        return Drowned(float(scatter / trial_averages["mobility_cm2_Vs"]), WEAK_FIELD)


def _about_the_drift(moments: Moments, ranks: Reducer) -> Moments:
    """With second moments about the mean displacement of all landscapes."""
    x = moments.displacement
    count = int(ranks.total(np.array(float(x.shape[1]))))
    mean = mean_and_error(np.moveaxis(x, 1, 0), count, ranks)[0][:, None]
    i, j = np.triu_indices(len(x))
    products = moments.products - mean[i] * x[j] - mean[j] * x[i] + mean[i] * mean[j]
    return replace(moments, products=products)
