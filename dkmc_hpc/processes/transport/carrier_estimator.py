"""What the estimators of one carrier share, in time and in the steady state."""

from typing import Any

import numpy as np

from dkmc_hpc.analysis.estimator import Averages, Estimator, StoredInput
from dkmc_hpc.arrays import Floats
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.transport import limits
from dkmc_hpc.processes.transport.conditions import Conditions
from dkmc_hpc.processes.transport.transforms import Solution
from dkmc_hpc.units import CM2_S_PER_NM2_FS, FS_PER_S


class CarrierEstimator(Estimator):
    def __init__(self, stored_input: StoredInput, plan: Plan) -> None:
        super().__init__(stored_input, plan)
        self.conditions = Conditions.of(stored_input)

    @property
    def headline(self) -> str:
        if not self.conditions.is_charge:
            return "diffusion_cm2_s"
        return "drift_mobility_cm2_Vs" if self.conditions.field.any() else "mobility_cm2_Vs"

    @property
    def lifetime(self) -> float | None:
        """In fs, if the run averages over it."""
        return (
            (self.conditions.exciton_lifetime or 0) * FS_PER_S if self.plan.over_lifetime else None
        )

    def decay_rows(self, solution: Solution) -> dict[str, Floats]:
        by_axis = solution.squares_at_decay() * np.square(self.plan.spacing_nm)
        return {"decay_msd_nm2": solution.without_trap_noise(np.asarray(sum(by_axis.T)))}

    def derived(self, averages: Averages, landscapes: int) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if self.conditions.dipole_range is not None:
            found["dipole_range"] = self.conditions.dipole_range
        if (lifetime := self.conditions.exciton_lifetime) is not None:
            diffusion, error = averages["diffusion_cm2_s"], averages["diffusion_error_cm2_s"]
            square = diffusion / CM2_S_PER_NM2_FS * lifetime * FS_PER_S
            found |= _root("diffusion_length", square, diffusion, error)
        if self.plan.over_lifetime:
            msd, error = averages["decay_msd_nm2"], averages["decay_msd_error_nm2"]
            found |= _root("mean_diffusion_length", msd / (2 * self.plan.dimension), msd, error)
        return found

    def lifetime_warnings(self) -> list[str]:
        if self.plan.over_lifetime:
            return []
        return limits.lifetime_warnings(self.conditions.exciton_lifetime, self.settings)


def _root(name: str, square: Floats, source: Floats, error: Floats) -> dict[str, Floats]:
    """A length whose square is in proportion to `source`, which has that error."""
    with np.errstate(invalid="ignore", divide="ignore"):
        length = np.sqrt(square)
        return {f"{name}_nm": length, f"{name}_error_nm": length * error / (2 * source)}
