"""From a landscape's moments to its MSD, diffusion constant and mobility."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.analysis.averages import Reducer, mean_and_error
from dkmc_hpc.analysis.estimator import Averages, Drowned, Estimator, StoredInput
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.analysis.slopes import late_slope, running_slope
from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.validity import HARDLY_MOVED
from dkmc_hpc.processes.transport import einstein, limits
from dkmc_hpc.processes.transport.conditions import Conditions
from dkmc_hpc.solvers.moments import Moments
from dkmc_hpc.units import CM2_S_PER_NM2_FS, CM_S_PER_NM_FS, FS_PER_S, M_PER_CM


@dataclass(frozen=True, eq=False)
class _Diffusion:
    """For each landscape, in cm^2/s: at the end time, at each time, and as a tensor."""

    late: Floats
    running: Floats
    tensor: Floats


class TransportEstimator(Estimator):
    def __init__(self, stored_input: StoredInput, plan: Plan) -> None:
        super().__init__(stored_input, plan)
        self.conditions = Conditions.of(stored_input)

    @cached_property
    def times_s(self) -> Floats:
        return np.linspace(0, self.settings.end_time, self.settings.number_of_sampling_times + 1)

    def rows(self, sums: Arrays, counts: Ints, ranks: Reducer) -> dict[str, Floats]:
        spacing, d = np.array(self.plan.spacing_nm), self.plan.dimension
        times_fs = self.times_s * FS_PER_S
        first, second = np.triu_indices(d)
        means = Moments.from_columns(sums["moments"] / counts[:, None, None], d)
        in_nm = replace(
            means,
            displacement=means.displacement * spacing[:, None, None],
            products=means.products * (spacing[first] * spacing[second])[:, None, None],
        )
        spread = _about_the_drift(in_nm, ranks) if self.conditions.field.any() else in_nm
        variance = spread.trace
        tensor = np.empty((len(counts), d, d))
        slopes = late_slope(times_fs, spread.products).T
        tensor[:, first, second] = tensor[:, second, first] = slopes / 2
        diffusion = _Diffusion(
            late=late_slope(times_fs, variance) / (2 * d) * CM2_S_PER_NM2_FS,
            running=running_slope(times_fs, variance) / (2 * d) * CM2_S_PER_NM2_FS,
            tensor=tensor * CM2_S_PER_NM2_FS,
        )
        late_rim = np.ascontiguousarray(means.rim_weight[:, len(times_fs) // 2 :])
        found = self._coefficients(diffusion, in_nm.displacement) | {
            "msd_nm2": in_nm.trace,
            "axis_variance_nm2": spread.squares[..., -1].T.copy(),
            "energy_meV": means.energy,
            "ipr": means.ipr,
            "wall_fraction": sums["met_wall"] / counts,
            "rim_weight": late_rim.mean(axis=1),
        }
        if self.method.solver.walks:
            found["hops"] = sums["hops"] / counts
        return found

    @abstractmethod
    def _coefficients(self, diffusion: _Diffusion, displacement_nm: Floats) -> dict[str, Floats]:
        """The transport coefficients that this carrier is known by."""

    def constants(self) -> dict[str, Any]:
        return {"times_s": self.times_s}

    def derived(self, averages: Averages, landscapes: int) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if self.conditions.dipole_range is not None:
            found["dipole_range"] = self.conditions.dipole_range
        if (lifetime := self.conditions.exciton_lifetime) is not None:
            diffusion, error = averages["diffusion_cm2_s"], averages["diffusion_error_cm2_s"]
            with np.errstate(invalid="ignore", divide="ignore"):
                length = np.sqrt(diffusion / CM2_S_PER_NM2_FS * lifetime * FS_PER_S)
                found["diffusion_length_nm"] = length
                found["diffusion_length_error_nm"] = length * error / (2 * diffusion)
        return found

    def warnings(self, averages: Averages) -> list[str]:
        found = [
            *limits.wall_warnings(self.conditions, self.plan, averages),
            *limits.rim_warnings(averages),
            *limits.period_warnings(self.conditions, self, averages),
            *limits.lifetime_warnings(self.conditions.exciton_lifetime, self.settings.end_time),
        ]
        stuck = averages["msd_nm2"][-1] < HARDLY_MOVED * min(self.plan.spacing_nm) ** 2
        if stuck and self.conditions.is_coupled:
            return [*found, "carriers have hardly moved by the end time; raise end_time"]
        return found + self._motion_warnings(averages)

    def _motion_warnings(self, averages: Averages) -> list[str]:
        return []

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


class ExcitonEstimator(TransportEstimator):
    @property
    def headline(self) -> str:
        return "diffusion_cm2_s"

    def _coefficients(self, diffusion: _Diffusion, displacement_nm: Floats) -> dict[str, Floats]:
        return {
            "diffusion_cm2_s": diffusion.late,
            "running_diffusion_cm2_s": diffusion.running,
            "diffusion_tensor_cm2_s": diffusion.tensor,
        }


class ChargeEstimator(TransportEstimator):
    @property
    def headline(self) -> str:
        return "drift_mobility_cm2_Vs" if self.conditions.field.any() else "mobility_cm2_Vs"

    def _coefficients(self, diffusion: _Diffusion, displacement_nm: Floats) -> dict[str, Floats]:
        temperature = self.conditions.T
        return {
            "diffusion_cm2_s": diffusion.late,
            "diffusion_tensor_cm2_s": diffusion.tensor,
            "mobility_cm2_Vs": einstein.einstein_mobility(diffusion.late, temperature),
            "running_mobility_cm2_Vs": einstein.einstein_mobility(diffusion.running, temperature),
            "mobility_tensor_cm2_Vs": einstein.einstein_mobility(diffusion.tensor, temperature),
            **_drift(self.times_s * FS_PER_S, displacement_nm, self.conditions),
        }

    def _motion_warnings(self, averages: Averages) -> list[str]:
        return einstein.warnings(self.conditions, self.plan, averages)

    def drowned(self, trial_rows: Arrays, trial_averages: Averages) -> Drowned | None:
        if not einstein.drift_is_lost(self.conditions, self.plan, trial_averages):
            return None
        # The mean is all noise, but the Einstein relation says roughly what it should be.
        scatter = trial_rows["drift_mobility_cm2_Vs"].std(ddof=1)
        return Drowned(float(scatter / trial_averages["mobility_cm2_Vs"]), einstein.WEAK_FIELD)


def _about_the_drift(moments: Moments, ranks: Reducer) -> Moments:
    """With second moments about the mean displacement of all landscapes."""
    x = moments.displacement
    count = int(ranks.total(np.array(float(x.shape[1]))))
    mean = mean_and_error(np.moveaxis(x, 1, 0), count, ranks)[0][:, None]
    i, j = np.triu_indices(len(x))
    products = moments.products - mean[i] * x[j] - mean[j] * x[i] + mean[i] * mean[j]
    return replace(moments, products=products)


def _drift(times_fs: Floats, displacement: Floats, conditions: Conditions) -> dict[str, Floats]:
    field, sign = conditions.field, -1 if conditions.carrier == "electron" else 1
    found = {"drift_velocity_cm_s": late_slope(times_fs, displacement).T * CM_S_PER_NM_FS}
    if strength := float(np.linalg.norm(field)):
        by_axis = zip(field, displacement, strict=True)
        along = np.asarray(sum(part / strength * axis for part, axis in by_axis))
        speed = late_slope(times_fs, along) * CM_S_PER_NM_FS * sign
        found |= {"drift_mobility_cm2_Vs": speed / (strength * M_PER_CM), "drift_nm": along}
    return found
