"""The name, unit, meaning and axes of everything that a result holds."""

from dataclasses import dataclass

_SUFFIXES = {
    "_cm2_Vs": "cm^2/(V s)", "_cm2_s": "cm^2/s", "_cm_s": "cm/s", "_nm2": "nm^2", "_nm": "nm",
    "_meV": "meV", "_s": "s",
}  # fmt: skip


@dataclass(frozen=True)
class Quantity:
    """`axes` names the axes of one landscape's value; an axis ending in a unit is a scale."""

    description: str
    axes: tuple[str, ...] = ()


TIME, SEPARATION_TIME, AXIS = "times_s", "separation_times_s", "axis"
QUANTITIES = {
    "times_s": Quantity("sampling times", (TIME,)),
    "kappa": Quantity("polaron renormalisation of the coupling; for a pair, the electron's"),
    "window_bias": Quantity("estimated relative bias of the result from finite windows"),
    "landscape_count": Quantity("landscapes in the averages"),
    "total_hops": Quantity("hops of all trajectories"),
    "seed": Quantity("seed of the random numbers"),
    "landscape": Quantity("number of the landscape"),
    "trajectory_count": Quantity("trajectories on the landscape"),
    "mobility_cm2_Vs": Quantity("Einstein mobility qD/kT at the end time"),
    "diffusion_cm2_s": Quantity("slope of the MSD over the second half of the times, over 2d"),
    "running_mobility_cm2_Vs": Quantity("mobility of a run ending at each time", (TIME,)),
    "running_diffusion_cm2_s": Quantity("diffusion constant of a run ending then", (TIME,)),
    "diffusion_tensor_cm2_s": Quantity("half the late slope of the covariances", (AXIS, AXIS)),
    "mobility_tensor_cm2_Vs": Quantity("the diffusion tensor times q/kT", (AXIS, AXIS)),
    "drift_velocity_cm_s": Quantity("late slope of the mean displacement", (AXIS,)),
    "drift_mobility_cm2_Vs": Quantity("drift velocity along the force, over the field"),
    "drift_nm": Quantity("mean displacement along the field", (TIME,)),
    "diffusion_length_nm": Quantity("sqrt(D lifetime), with no factor of 2 or of the dimension"),
    "dipole_range": Quantity("range of the dipole coupling in spacings, on which D depends"),
    "enhancement": Quantity("the result over that of the sweep's matching KMC point"),
    "running_enhancement": Quantity("enhancement of a run ending at each time", (TIME,)),
    "msd_nm2": Quantity("mean squared displacement", (TIME,)),
    "axis_variance_nm2": Quantity("variance of the displacement at the end time", (AXIS,)),
    "energy_meV": Quantity("energy of the occupied state, with the polaron shift", (TIME,)),
    "ipr": Quantity("inverse participation ratio of the occupied state", (TIME,)),
    "hops": Quantity("hops of one trajectory"),
    "wall_fraction": Quantity("share of carriers that reached a wall"),
    "rim_weight": Quantity("late-time weight of occupied states in their buffer's outer half"),
    "moments": Quantity("sums over trajectories, in meV and spacings", (TIME, "column")),
    "met_wall": Quantity("trajectories that reached a wall"),
    "trajectory": Quantity("number of the trajectory"),
    "arrival_s": Quantity("time of arrival in the state"),
    "position_nm": Quantity("unwrapped centre of the state, from the middle site", (AXIS,)),
    "state_energy_meV": Quantity("energy of the state, with the polaron shift"),
    "state_ipr": Quantity("inverse participation ratio of the state"),
}

_OUTCOMES = {
    "iqe": "separate",
    "interfacial_separation": "separate with the carriers in different materials",
    "bulk_separation": "separate within one material",
    "interfacial_ct_recombination": "recombine across the interface",
    "bulk_ct_recombination": "recombine from neighbouring sites of one material",
    "exciton_recombination": "recombine as excitons",
    "edge": "reach a wall",
    "hop_limit": "reach maximum_hops_cutoff",
}
QUANTITIES |= {name: Quantity(f"share of pairs that {fate}") for name, fate in _OUTCOMES.items()}
_STATE = {"energy_meV": "energy", "ipr": "IPR", "separation_nm": "electron-hole distance"}
QUANTITIES |= {f"initial_{name}": Quantity(f"initial {what}") for name, what in _STATE.items()}
for _group in ("separated", "interfacial", "bulk"):
    _given = f"given {_group} separation".replace("separated ", "")
    QUANTITIES[f"{_group}_time_s"] = Quantity(f"mean time {_given}; heavy-tailed")
    QUANTITIES |= {
        f"{_group}_{when}_{name}": Quantity(f"{when} {what} {_given}")
        for when in ("initial", "final")
        for name, what in _STATE.items()
    }
QUANTITIES |= {
    "separation_times_s": Quantity("times at which separations are counted", (SEPARATION_TIME,)),
    "yield_by_time": Quantity("share of pairs separated by each time", (SEPARATION_TIME,)),
    "separation_time_q10_s": Quantity("time by which 10% of the separations have happened"),
    "separation_time_median_s": Quantity("median separation time"),
    "separation_time_q90_s": Quantity("time by which 90% of the separations have happened"),
    "outcomes": Quantity("trajectories with each outcome", ("outcome",)),
    "initial": Quantity("sums of initial energy, IPR and separation", ("column",)),
    "separated": Quantity(
        "sums over separating pairs, in meV, spacings and fs", ("kind", "column")
    ),
    "separated_by": Quantity("pairs separated by each time", (SEPARATION_TIME,)),
}


def _suffix(name: str) -> str:
    return next((suffix for suffix in _SUFFIXES if name.endswith(suffix)), "")


def units_of(name: str) -> str:
    return _SUFFIXES.get(_suffix(name), "1")


def error_name(name: str) -> str:
    """mobility_cm2_Vs has the error mobility_error_cm2_Vs."""
    return f"{name.removesuffix(_suffix(name))}_error{_suffix(name)}"


def describe(name: str) -> Quantity:
    if name in QUANTITIES:
        return QUANTITIES[name]
    mean = name.replace("_error", "")
    return Quantity(f"standard error of {mean} across landscapes", QUANTITIES[mean].axes)
