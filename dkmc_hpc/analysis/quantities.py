"""Names, units and meanings of a result's values. Each process adds its own to those here."""

from dataclasses import dataclass

_SUFFIXES = {
    "_cm2_Vs": "cm^2/(V s)", "_cm2_s": "cm^2/s", "_cm_s": "cm/s", "_nm2": "nm^2", "_nm": "nm",
    "_per_meV": "1/meV", "_meV": "meV", "_S_cm": "S/cm", "_s": "s",
}  # fmt: skip
_NAMED = {"current": "1/s", "current_error": "1/s"}


@dataclass(frozen=True)
class Quantity:
    """`axes` names the axes of one landscape's value; an axis ending in a unit is a scale."""

    description: str
    axes: tuple[str, ...] = ()


TIME, ENERGY, AXIS = "times_s", "energy_axis_meV", "axis"
COMMON_QUANTITIES = {
    "times_s": Quantity("sampling times", (TIME,)),
    "kappa": Quantity("polaron renormalisation of the coupling; for a pair, the electron's"),
    "window_bias": Quantity("estimated relative bias of the result from finite windows"),
    "converged": Quantity("false where the result depends on its window or its supercell"),
    "landscape_count": Quantity("landscapes in the averages"),
    "total_hops": Quantity("hops of all trajectories"),
    "seed": Quantity("seed of the random numbers"),
    "landscape": Quantity("number of the landscape"),
    "trajectory_count": Quantity("trajectories on the landscape"),
    "enhancement": Quantity("the result over that of the sweep's matching KMC point"),
    "running_enhancement": Quantity("enhancement of a run ending at each time", (TIME,)),
    "hops": Quantity("hops of one trajectory"),
    "trajectory": Quantity("number of the trajectory"),
    "arrival_s": Quantity("time of arrival in the state"),
    "position_nm": Quantity("unwrapped centre of the state, from the middle site", (AXIS,)),
    "state_energy_meV": Quantity("energy of the state, with the polaron shift"),
    "state_ipr": Quantity("inverse participation ratio of the state"),
}


def _suffix(name: str) -> str:
    return next((suffix for suffix in _SUFFIXES if name.endswith(suffix)), "")


def units_of(name: str) -> str:
    return _NAMED.get(name) or _SUFFIXES.get(_suffix(name), "1")


def without_unit(name: str) -> str:
    return name.removesuffix(_suffix(name))


def error_name(name: str) -> str:
    """mobility_cm2_Vs has the error mobility_error_cm2_Vs."""
    return f"{without_unit(name)}_error{_suffix(name)}"


def heading(name: str) -> str:
    """Of a column: mobility_cm2_Vs has `mobility (cm^2/Vs)`."""
    unit = units_of(name).replace("(V s)", "Vs")
    return name if unit == "1" else f"{without_unit(name)} ({unit})"
