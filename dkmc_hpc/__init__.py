"""Delocalised kinetic Monte Carlo. The names in __all__ are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dkmc_hpc.errors import InputError, Stopped
from dkmc_hpc.version import __version__

if TYPE_CHECKING:
    from dkmc_hpc.analysis.result import Result
    from dkmc_hpc.api import load, load_sweep, read_input, run, run_sweep
    from dkmc_hpc.spec.blends import ChargeGeneration, ChargeSeparation
    from dkmc_hpc.spec.materials import ExcitonMaterial, Material
    from dkmc_hpc.spec.morphology import Morphology
    from dkmc_hpc.spec.settings import Settings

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
    "load",
    "load_sweep",
    "read_input",
    "run",
    "run_sweep",
]

_HOMES = {
    "ChargeGeneration": "spec.blends",
    "ChargeSeparation": "spec.blends",
    "ExcitonMaterial": "spec.materials",
    "Morphology": "spec.morphology",
    "Material": "spec.materials",
    "Settings": "spec.settings",
    "Result": "analysis.result",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line can set up BLAS before NumPy loads."""
    if name not in __all__:
        raise AttributeError(f"module 'dkmc_hpc' has no attribute {name!r}")
    return getattr(import_module(f"dkmc_hpc.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
