"""Load the files that input keys name, and remember their hashes."""

import hashlib
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dkmc_hpc.errors import InputError
from dkmc_hpc.io.text import read_bytes

if TYPE_CHECKING:
    from dkmc_hpc.io.readings import Reading

LARGEST_FILE = 2**31
# Each key's module has read_<key>(data, reading). Most inputs name no file, and import none.
READERS = {
    "site_energies": "energy_files",
    "morphology": "morphology_files",
    **dict.fromkeys(("pair_couplings", "spectral_density", "bath_modes"), "parameter_files"),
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
        from dkmc_hpc.io.readings import Reading

        read = getattr(import_module(f"dkmc_hpc.io.{READERS[name]}"), f"read_{name}")
        path = folder / Path(value).expanduser()
        if not path.exists() and "\\" in value:
            path = folder / value.replace("\\", "/")
        try:
            data = read_bytes(path, LARGEST_FILE)
            self.hashes[value] = hashlib.sha256(data).hexdigest()
            self.readings.append(Reading(path, self.carrier, self.has_shape))
            return read(data, self.readings[-1])
        except ValueError as error:
            raise InputError(f"{name}: {str(error).removeprefix(name + ': ')}") from None
