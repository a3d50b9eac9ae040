"""Where the Einstein mobility qD/kT is not the drift mobility, and where no drift can be seen.

Carriers that are still sinking spread by downhill hops, which a field hardly steers. Their energy
is that of equilibrium at some higher temperature, and qD/kT overshoots in proportion to it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.units import BOLTZMANN, MEV_PER_EV, NM_PER_M

Keys = Mapping[str, Any]

# qD/kT over the drift mobility, from which a run warns.
FAILING_RATIO = 2.5
# The carriers' temperature over T at about that ratio. Fitted; see docs/validation.md.
FAR_FROM_EQUILIBRIUM = {"gaussian": 5.5, "exponential": 12.0}
# In kT. With less disorder than this, no distribution of carriers is far from equilibrium.
STRONG_DISORDER = 3
# A field is weak while it tilts neighbouring sites by less than this share of kT.
WEAK_TILT = 0.02
WEAK_FIELD = (
    "the field is too weak for its drift to show above the noise of diffusion; raise it toward "
    "1e7 V/m, or leave it out and read the Einstein mobility"
)


def warnings(keys: Keys, plan: Plan, averages: Keys) -> list[str]:
    lost = drift_is_lost(keys, plan, averages)
    return [WEAK_FIELD] * lost + _failures(keys, plan, averages)


def drift_is_lost(keys: Keys, plan: Plan, averages: Keys) -> bool:
    if "drift_mobility_cm2_Vs" not in averages or not averages["mobility_cm2_Vs"] > 0:
        return False
    tilt = np.linalg.norm(keys["field"]) * max(plan.spacing_nm) / NM_PER_M * MEV_PER_EV
    noisy = averages["drift_mobility_error_cm2_Vs"] > averages["mobility_cm2_Vs"] / 2
    return bool(noisy and tilt < WEAK_TILT * BOLTZMANN * keys["T"])


def _failures(keys: Keys, plan: Plan, averages: Keys) -> list[str]:
    start = "carriers are far from equilibrium, so the Einstein relation fails: the mobility qD/kT"
    drift = averages.get("drift_mobility_cm2_Vs", 0)
    if drift > 3 * averages.get("drift_mobility_error_cm2_Vs", 0):
        einstein = averages["mobility_cm2_Vs"]
        if not einstein - averages["mobility_error_cm2_Vs"] > FAILING_RATIO * drift:
            return []
        return [f"{start} is {einstein / drift:.2g} times the drift mobility; quote the latter"]
    if plan.thermal_energies is None:
        return []
    energy = averages["energy_meV"][-1] - np.nan_to_num(averages["energy_error_meV"][-1])
    weak = plan.material["disorder_meV"][0] < STRONG_DISORDER * BOLTZMANN * keys["T"]
    if weak or energy <= plan.thermal_energies[1]:
        return []
    return [
        f"{start} is likely to be several times the drift mobility, which a run with a field of "
        "about 1e7 V/m measures"
    ]


def remark(keys: Keys, plan: Keys, averages: Keys) -> str | None:
    """For the summary of a run whose carriers are still sinking, however mildly."""
    if "mobility_cm2_Vs" not in averages or not plan.get("thermal_energies"):
        return None
    if averages["energy_meV"][-1] < plan["thermal_energies"][0] + 2 * BOLTZMANN * keys["T"]:
        return None
    return "carriers are not in equilibrium, so it can exceed the drift mobility"
