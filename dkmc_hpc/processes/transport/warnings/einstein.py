"""Where the Einstein mobility qD/kT is not the drift mobility, and where no drift can be seen.

Carriers that are still sinking spread by downhill hops, which a field hardly steers. Their energy
is that of equilibrium at some higher temperature, and qD/kT overshoots in proportion to it.
"""

from collections.abc import Mapping

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.estimation.estimator import Averages
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.warnings.validity import (
    FAILING_RATIO,
    STILL_SINKING,
    STRONG_DISORDER,
    WEAK_TILT,
)
from dkmc_hpc.processes.transport.conditions import Conditions
from dkmc_hpc.units import BOLTZMANN, MEV_PER_EV, NM_PER_M

WEAK_FIELD = (
    "the field is too weak for its drift to show above the noise of diffusion; raise it toward "
    "1e7 V/m, or leave it out and read the Einstein mobility"
)


def einstein_mobility(diffusion_cm2_s: Floats, temperature: float) -> Floats:
    return diffusion_cm2_s * MEV_PER_EV / (BOLTZMANN * temperature)


def mobilities(diffusion: Mapping[str, Floats], temperature: float) -> dict[str, Floats]:
    """One for each diffusion constant, named after it."""
    return {
        name.replace("diffusion", "mobility").replace("2_s", "2_Vs"): einstein_mobility(
            D, temperature
        )
        for name, D in diffusion.items()
    }


def warnings(conditions: Conditions, plan: Plan, averages: Averages) -> list[str]:
    lost = drift_is_lost(conditions, plan, averages)
    return ([WEAK_FIELD] if lost else []) + _failures(conditions, plan, averages)


def drift_is_lost(conditions: Conditions, plan: Plan, averages: Averages) -> bool:
    if "drift_mobility_cm2_Vs" not in averages or not averages["mobility_cm2_Vs"] > 0:
        return False
    tilt = np.linalg.norm(conditions.field) * max(plan.spacing_nm) / NM_PER_M * MEV_PER_EV
    noisy = averages["drift_mobility_error_cm2_Vs"] > averages["mobility_cm2_Vs"] / 2
    return bool(noisy and tilt < WEAK_TILT * conditions.kT)


def _failures(conditions: Conditions, plan: Plan, averages: Averages) -> list[str]:
    start = "carriers are far from equilibrium, so the Einstein relation fails: the mobility qD/kT"
    drift = averages.get("drift_mobility_cm2_Vs", 0)
    if drift > 3 * averages.get("drift_mobility_error_cm2_Vs", 0):
        einstein = averages["mobility_cm2_Vs"]
        if not einstein - averages["mobility_error_cm2_Vs"] > FAILING_RATIO * drift:
            return []
        return [f"{start} is {einstein / drift:.2g} times the drift mobility; quote the latter"]
    if plan.foreseen.thermal_energies is None or plan.material is None:
        return []
    energy = averages["energy_meV"][-1] - np.nan_to_num(averages["energy_error_meV"][-1])
    weak = plan.material.disorder_meV[0] < STRONG_DISORDER * conditions.kT
    if weak or energy <= plan.foreseen.thermal_energies[1]:
        return []
    return [
        f"{start} is likely to be several times the drift mobility, which a run with a field of "
        "about 1e7 V/m measures"
    ]


def einstein_remark(conditions: Conditions, plan: Plan, averages: Averages) -> str | None:
    """For the summary of a run whose carriers are still sinking, however mildly."""
    if "mobility_cm2_Vs" not in averages or not plan.foreseen.thermal_energies:
        return None
    if (
        averages["energy_meV"][-1]
        < plan.foreseen.thermal_energies[0] + STILL_SINKING * conditions.kT
    ):
        return None
    return "carriers are not in equilibrium, so it can exceed the drift mobility"
