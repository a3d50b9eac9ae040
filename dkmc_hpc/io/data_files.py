"""Load the files that input keys name, and remember their hashes."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dkmc_hpc.errors import InputError
from dkmc_hpc.io.energy_files import read_site_energies
from dkmc_hpc.io.morphology_files import read_morphology
from dkmc_hpc.io.parameter_files import read_bath_modes, read_pair_couplings, read_spectral_density
from dkmc_hpc.io.readings import Reading
from dkmc_hpc.io.text import read_bytes

LARGEST_FILE = 2**31

READERS: dict[str, Callable[[bytes, Reading], Any]] = {
    "site_energies": read_site_energies,
    "morphology": read_morphology,
    "pair_couplings": read_pair_couplings,
    "spectral_density": read_spectral_density,
    "bath_modes": read_bath_modes,
}


@dataclass
class DataFiles:
    """`carrier` and `has_shape` are as for a Reading."""

    carrier: str | None
    has_shape: bool

    def __post_init__(self) -> None:
        self.hashes: dict[str, str] = {}
        self.readings: list[Reading] = []

    def load(self, name: str, value: Any, folder: Path) -> Any:
        """The data behind a key's value, if that is a path (relative to `folder`)."""
        if name not in READERS or not isinstance(value, str):
            return value
        path = folder / Path(value).expanduser()
        if not path.exists() and "\\" in value:
            path = folder / value.replace("\\", "/")
        try:
            data = read_bytes(path, LARGEST_FILE)
            self.hashes[value] = hashlib.sha256(data).hexdigest()
            self.readings.append(Reading(path, self.carrier, self.has_shape))
            return READERS[name](data, self.readings[-1])
        except ValueError as error:
            raise InputError(f"{name}: {str(error).removeprefix(name + ': ')}") from None
