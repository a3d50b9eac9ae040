"""Load the files that input keys name, and remember their hashes."""

import hashlib
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dkmc_hpc.errors import InputError
from dkmc_hpc.io.choices import Choices, segments_of
from dkmc_hpc.io.text import read_bytes
from dkmc_hpc.spec.numbers import plain_number
from dkmc_hpc.study import READING_KEYS

if TYPE_CHECKING:
    from dkmc_hpc.io.tables.readings import Reading

LARGEST_FILE = 2**31
# Each key's module has read_<key>(data, reading). Most inputs name no file, and import none.
READERS = {
    "site_energies": "tables.energy_files",
    "morphology": "structures.morphology_files",
    **dict.fromkeys(("pair_couplings", "hamiltonian"), "structures.coupling_files"),
    **dict.fromkeys(("spectral_density", "bath_modes"), "tables.bath_files"),
}


@dataclass
class DataFiles:
    """The fields are as for a Reading."""

    carrier: str | None
    has_shape: bool
    has_types: bool = False
    choices: Choices = Choices()

    def __post_init__(self) -> None:
        self.hashes: dict[str, str] = {}
        self.readings: list[Reading] = []

    def choose(self, keys: dict[str, Any], folders: dict[str, Path]) -> None:
        """Take out of `keys` those that say how to read a morphology."""
        topology, segments, frames = (keys.pop(name, None) for name in READING_KEYS)
        if not isinstance(topology, str | None):
            raise InputError("topology: expected the name of one file")
        file = self._file("topology", topology, folders["topology"]) if topology else None
        self.choices = Choices(file, segments_of(segments), frames)

    def load(self, name: str, value: Any, folder: Path) -> Any:
        """The data behind a key's value, if that is a path (relative to `folder`)."""
        if name == "morphology" and _lists_files(value):
            films = [self.load(name, each, folder) for each in value]
            return [f for film in films for f in (film if isinstance(film, list) else [film])]
        if name not in READERS or not isinstance(value, str):
            return value
        from dkmc_hpc.io.tables.readings import Reading

        read = getattr(import_module(f"dkmc_hpc.io.{READERS[name]}"), f"read_{name}")
        path, data = self._file(name, value, folder)
        self.readings.append(
            Reading(path, self.carrier, self.has_shape, self.has_types, self.choices)
        )
        try:
            return read(data, self.readings[-1])
        except ValueError as error:
            if str(error).startswith(tuple(f"{key}: " for key in READING_KEYS)):
                raise
            raise InputError(f"{name}: {str(error).removeprefix(name + ': ')}") from None

    def _file(self, name: str, value: str, folder: Path) -> tuple[Path, bytes]:
        path = folder / Path(value).expanduser()
        if not path.exists() and "\\" in value:
            path = folder / value.replace("\\", "/")
        try:
            data = read_bytes(path, LARGEST_FILE)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
        self.hashes[value] = hashlib.sha256(data).hexdigest()
        return path, data


def _lists_files(value: Any) -> bool:
    names = value if isinstance(value, list) and value else [None]
    return all(isinstance(name, str) and plain_number(name) is None for name in names)
