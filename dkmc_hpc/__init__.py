"""Delocalised kinetic Monte Carlo. The names in dir() are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dkmc_hpc.errors import InputError, Stopped
from dkmc_hpc.version import __version__

if TYPE_CHECKING:
    from dkmc_hpc.api.check import check
    from dkmc_hpc.api.converge import converge
    from dkmc_hpc.api.doctor import doctor
    from dkmc_hpc.api.fit import fit
    from dkmc_hpc.api.init import init
    from dkmc_hpc.api.job import job
    from dkmc_hpc.api.landscape import landscape
    from dkmc_hpc.api.plot import plot as plot
    from dkmc_hpc.api.run import load, load_sweep, merge, read_input, run, run_sweep
    from dkmc_hpc.api.show import show as show
    from dkmc_hpc.api.show import to_pandas, to_xarray
    from dkmc_hpc.api.states import states
    from dkmc_hpc.inputs.carriers import ExcitonMaterial, Material
    from dkmc_hpc.inputs.junction import ChargeGeneration, ChargeSeparation
    from dkmc_hpc.inputs.settings import Settings
    from dkmc_hpc.model.morphology import Morphology
    from dkmc_hpc.results.result import Result

__all__ = [
    "ChargeGeneration",
    "ChargeSeparation",
    "ExcitonMaterial",
    "InputError",
    "Material",
    "Morphology",
    "Result",
    "Settings",
    "Stopped",
    "__version__",
    "check",
    "converge",
    "doctor",
    "fit",
    "init",
    "job",
    "landscape",
    "load",
    "load_sweep",
    "merge",
    "read_input",
    "run",
    "run_sweep",
    "states",
    "to_pandas",
    "to_xarray",
]
# Left out of `import *`, where they would replace the ones that a script has from pyplot.
_BY_NAME_ONLY = ["plot", "show"]

# Any other name is in the module of that name in `api`.
_HOMES = {
    **dict.fromkeys(("ChargeGeneration", "ChargeSeparation"), "inputs.junction"),
    **dict.fromkeys(("ExcitonMaterial", "Material"), "inputs.carriers"),
    **dict.fromkeys(("load", "load_sweep", "merge", "read_input", "run_sweep"), "api.run"),
    **dict.fromkeys(("to_pandas", "to_xarray"), "api.show"),
    "Morphology": "model.morphology",
    "Result": "results.result",
    "Settings": "inputs.settings",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line can set up BLAS before NumPy loads."""
    if name not in __dir__():
        raise AttributeError(f"module 'dkmc_hpc' has no attribute {name!r}")
    home = _HOMES.get(name, f"api.{name}")
    return getattr(import_module(f"dkmc_hpc.{home}"), name)


def __dir__() -> list[str]:
    return __all__ + _BY_NAME_ONLY
