"""From a landscape's moments to its MSD, diffusion constant and mobility."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dkmc_hpc.analysis import einstein
from dkmc_hpc.analysis.averages import Reducer, mean_and_error
from dkmc_hpc.analysis.quantities import error_name
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.analysis.wording import picoseconds
from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.medium import field_vector
from dkmc_hpc.solvers.period import FEWEST_TRAPS, finite_size_bias, trap_share
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.solvers.transport import STATE_PROPERTIES
from dkmc_hpc.units import (
    BOLTZMANN,
    CM2_S_PER_NM2_FS,
    CM_S_PER_NM_FS,
    FS_PER_S,
    M_PER_CM,
    MEV_PER_EV,
)

Keys = Mapping[str, Any]
# D can fall nearly as 1/t, so at this ratio the diffusion length is off by up to a tenth.
LIFETIME_MISMATCH = 1.25
# Walls get a warning once this share of carriers has reached one, or holds this share of the MSD.
SHARE_AT_WALLS, MSD_AT_WALLS = 0.01, 0.02


def sampling_times(keys: Keys) -> Floats:
    """In seconds."""
    return np.linspace(0, keys["end_time"], keys["number_of_sampling_times"] + 1)


def late_slope(times: Floats, curves: Floats) -> Floats:
    """The least-squares slope over the second half of the grid, along the last axis."""
    half = (len(times) - 1) // 2
    centred = times[half:] - times[half:].mean()
    late = curves[..., half:] - curves[..., half : half + 1]
    # No matrix product here: its rounding would depend on how many rows a rank holds.
    return np.asarray(np.ascontiguousarray(late * centred).sum(axis=-1) / (centred @ centred))


def running_slope(times: Floats, curves: Floats) -> Floats:
    """At each time, the late_slope of a run that had ended there; NaN at time zero."""
    last = np.arange(len(times))
    first = last // 2
    count = last - first + 1.0

    def window_sums(values: Floats) -> Floats:
        running = np.cumsum(values, axis=-1)
        return running - running[..., first] + values[..., first]

    moment = window_sums(curves * last) - (first + last) / 2 * window_sums(curves)
    with np.errstate(invalid="ignore"):
        return moment / (count * (count**2 - 1) / 12 * times[1])


def einstein_mobility(diffusion_cm2_s: Floats, temperature: float) -> Floats:
    return diffusion_cm2_s * MEV_PER_EV / (BOLTZMANN * temperature)


def rows(keys: Keys, plan: Plan, sums: Arrays, counts: Floats, ranks: Reducer) -> dict[str, Floats]:
    spacing = np.array(plan.spacing_nm)
    d = len(spacing)
    times_fs = sampling_times(keys) * FS_PER_S
    moments = np.ascontiguousarray(np.moveaxis(sums["moments"] / counts[:, None, None], 2, 0))
    displacement = moments[:d] * spacing[:, None, None]
    energy, ipr, rim = moments[d : d + STATE_PROPERTIES]
    first, second = np.triu_indices(d)
    products = moments[d + STATE_PROPERTIES :] * (spacing[first] * spacing[second])[:, None, None]
    field = field_vector(keys.get("field", 0.0), d)
    spreads = _about_the_drift(products, displacement, ranks) if field.any() else products

    variance = sum(spreads[first == second])
    tensor = np.empty((len(counts), d, d))
    tensor[:, first, second] = tensor[:, second, first] = late_slope(times_fs, spreads).T / 2
    found: dict[str, Floats] = {
        "diffusion_cm2_s": late_slope(times_fs, variance) / (2 * d) * CM2_S_PER_NM2_FS,
        "running_diffusion_cm2_s": running_slope(times_fs, variance) / (2 * d) * CM2_S_PER_NM2_FS,
        "diffusion_tensor_cm2_s": tensor * CM2_S_PER_NM2_FS,
    }
    if keys["process"] == "charge_transport":
        found |= {
            name.replace("diffusion", "mobility").replace("_cm2_s", "_cm2_Vs"): einstein_mobility(
                values, keys["T"]
            )
            for name, values in found.items()
        }
        del found["running_diffusion_cm2_s"]
        found |= _drift(times_fs, displacement, field, keys.get("carrier") == "electron")
    found |= {
        "msd_nm2": sum(products[first == second]),
        "axis_variance_nm2": spreads[first == second][..., -1].T.copy(),
        "energy_meV": energy,
        "ipr": ipr,
        "wall_fraction": sums["met_wall"] / counts,
        "rim_weight": np.ascontiguousarray(rim[:, len(times_fs) // 2 :]).mean(axis=1),
    }
    if "hops" in sums:
        found["hops"] = sums["hops"] / counts
    return found


def _about_the_drift(products: Floats, displacement: Floats, ranks: Reducer) -> Floats:
    """Second moments about the mean displacement of all landscapes."""
    count = int(ranks.total(np.array(float(displacement.shape[1]))))
    mean = mean_and_error(np.moveaxis(displacement, 1, 0), count, ranks)[0][:, None]
    i, j = np.triu_indices(len(displacement))
    return products - mean[i] * displacement[j] - mean[j] * displacement[i] + mean[i] * mean[j]


def _drift(
    times_fs: Floats, displacement: Floats, field: Floats, against_field: bool
) -> dict[str, Floats]:
    found = {"drift_velocity_cm_s": late_slope(times_fs, displacement).T * CM_S_PER_NM_FS}
    if strength := float(np.linalg.norm(field)):
        along = sum(part / strength * axis for part, axis in zip(field, displacement, strict=True))
        speed = late_slope(times_fs, along) * CM_S_PER_NM_FS * (-1 if against_field else 1)
        found |= {"drift_mobility_cm2_Vs": speed / (strength * M_PER_CM), "drift_nm": along}
    return found


def headline(keys: Keys) -> str:
    if keys["process"] == "exciton_transport":
        return "diffusion_cm2_s"
    return "drift_mobility_cm2_Vs" if np.any(keys.get("field", 0)) else "mobility_cm2_Vs"


def is_surely_zero(plan: Plan) -> bool:
    """Whether nothing can ever move, so that more landscapes would show nothing."""
    return plan.material.get("largest_coupling_meV") == 0


def telling_curve(keys: Keys) -> str:
    """The curve against time that shows most about the headline."""
    return "drift_nm" if headline(keys).startswith("drift") else f"running_{headline(keys)}"


def constants(keys: Keys, plan: Plan) -> dict[str, Any]:
    return {"times_s": sampling_times(keys)}


def derived(keys: Keys, averages: Keys, sums: Arrays, ranks: Reducer) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if keys.get("dipole_range") is not None:
        found["dipole_range"] = keys["dipole_range"]
    if keys.get("exciton_lifetime") is not None:
        diffusion, error = averages["diffusion_cm2_s"], averages["diffusion_error_cm2_s"]
        with np.errstate(invalid="ignore", divide="ignore"):
            length = np.sqrt(diffusion / CM2_S_PER_NM2_FS * keys["exciton_lifetime"] * FS_PER_S)
            found["diffusion_length_nm"] = length
            found["diffusion_length_error_nm"] = length * error / (2 * diffusion)
    return found


def warnings(keys: Keys, plan: Plan, averages: Keys) -> list[str]:
    found = _wall_warnings(keys, plan, averages)
    if averages["rim_weight"] > 0.03:
        found.append(
            f"occupied states outgrow the window: {averages['rim_weight']:.1%} of their weight "
            "is in its outer half, so their centres and the result are unreliable; raise "
            "accuracy or hamiltonian_radius"
        )
    if plan.boundary == "periodic" and not plan.fixed_landscape:
        found += _period_warnings(keys, plan, averages)
    found += lifetime_warnings(keys)
    coupled = keys["electronic_coupling"] != 0
    if coupled and averages["msd_nm2"][-1] < 0.01 * min(plan.spacing_nm) ** 2:
        found.append("carriers have hardly moved by the end time; raise end_time")
    elif "mobility_cm2_Vs" in averages:
        found += einstein.warnings(keys, plan, averages)
    return found


def _wall_warnings(keys: Keys, plan: Plan, averages: Keys) -> list[str]:
    """The few carriers that get as far as a wall can hold much of the MSD, and of its growth."""
    share, msd = averages["wall_fraction"], averages["msd_nm2"][-1]
    sides = [size * step for size, step in zip(plan.shape, plan.spacing_nm, strict=True) if size]
    held = share * (min(sides, default=0) / 2) ** 2
    if share <= SHARE_AT_WALLS and (plan.start != "centre" or held <= MSD_AT_WALLS * msd):
        return []
    return [
        f"{100 * share:.3g}% of carriers reached a wall, which lowers the result below that of the "
        f"bulk, often by many times that share; {_enlarge(keys)}. If the walls are intended, read "
        "each axis from the tensor"
    ]


def lifetime_warnings(keys: Keys) -> list[str]:
    lifetime, end_time = keys.get("exciton_lifetime"), keys["end_time"]
    if lifetime is None or abs(np.log(lifetime / end_time)) < np.log(LIFETIME_MISMATCH):
        return []
    return [
        f"the diffusion length takes D at end_time ({picoseconds(end_time)}), but exciton_lifetime "
        f"is {picoseconds(lifetime)}; D falls with time, so set end_time to the lifetime"
    ]


def _enlarge(keys: Keys) -> str:
    given = keys["morphology"] or keys["site_energies"]
    return "give a larger sample" if given else "raise N or leave it out"


def _period_warnings(keys: Keys, plan: Plan, averages: Keys) -> list[str]:
    descent = averages["energy_meV"][0] - averages["energy_meV"][-1]
    traps = np.prod(np.array(plan.shape, float)) * trap_share(descent, plan.gaussian_width)
    if traps < FEWEST_TRAPS:
        return [
            f"the period is too small: it holds only about {traps:.1f} traps as deep as the "
            f"carriers sink, which can raise the result by tens of per cent; {_enlarge(keys)}"
        ]
    sides = np.array(plan.shape, float) * plan.spacing_nm
    travelled = np.sqrt(averages["axis_variance_nm2"])
    bias = finite_size_bias(travelled, sides)
    value, error = averages[headline(keys)], averages[error_name(headline(keys))]
    if bias < max(0.01, (keys["target_error"] or 0) / 2) or (
        bias < 0.05 and bias * abs(value) < error
    ):
        return []
    return [
        f"the period ({sides.min():.3g} nm) is small beside the distance travelled "
        f"({travelled.max():.3g} nm on an axis): carriers meet images of the same traps, which "
        f"can bias the result by {min(bias, 1):.0%}; {_enlarge(keys)}"
    ]


def model_notes(keys: Keys) -> list[tuple[str, str]]:
    """Parameters that belong beside the result wherever it is shown."""
    reach = keys.get("dipole_range")
    return [] if reach is None else [("dipole_range", f"{reach:g} spacings; D grows with it")]
