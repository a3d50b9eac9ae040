"""Load the files that input keys name, and remember their hashes."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dkmc_hpc.errors import InputError
from dkmc_hpc.io.choices import Choices, cut_of, segments_of, unit_nm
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


def reader_of(key: str) -> str | None:
    """Its name in READERS, if the key can name a file."""
    kind = re.sub("^(electron|hole|exciton)_", "", key)
    return kind if kind in READERS else None


def located(name: str, folder: Path) -> Path:
    path = folder / Path(name).expanduser()
    return folder / name.replace("\\", "/") if not path.exists() and "\\" in name else path


@dataclass
class DataFiles:
    """The fields are as for a Reading."""

    carrier: str | None
    keys: Mapping[str, Any]
    has_types: bool = False
    choices: Choices = Choices()

    def __post_init__(self) -> None:
        self.hashes: dict[str, str] = {}
        self.readings: list[Reading] = []
        self.sources: dict[str, list[Reading]] = {}

    def choose(self, keys: dict[str, Any], folders: dict[str, Path]) -> None:
        """Take out of `keys` those that say how to read a morphology."""
        topology, segments, frames, length, unit = (keys.pop(name, None) for name in READING_KEYS)
        if not isinstance(topology, str | None):
            raise InputError("topology: expected the name of one file")
        file = self._file("topology", topology, folders["topology"]) if topology else None
        self.choices = Choices(file, segments_of(segments), frames, cut_of(length), unit_nm(unit))

    def load_all(
        self, keys: dict[str, Any], swept: dict[str, Any], folders: dict[str, Path]
    ) -> None:
        """In place. The morphology comes first, since other tables refer to its sites."""
        for name in sorted({**keys, **swept}, key=lambda name: name != "morphology"):
            if name in keys:
                keys[name] = self._load(name, keys[name], folders[name])
            if isinstance(swept.get(name), list):
                swept[name] = [self._load(name, each, folders["sweep"]) for each in swept[name]]
        for reading in self.sources.get("pair_couplings", ()):
            if reading.first is not None:
                keys["first_site_index"] = reading.first

    def keys_in_columns(self) -> dict[str, list[dict[str, Any]]]:
        """By the key that names them: the further keys that each of its files gives."""
        readings = self.sources.get("pair_couplings", ())
        if all(reading.spreads is None for reading in readings):
            return {}
        return {"pair_couplings": [{"dynamic_disorder": each.spreads} for each in readings]}

    def _load(self, name: str, value: Any, folder: Path) -> Any:
        """The data behind a key's value, if that is a path (relative to `folder`)."""
        if name == "morphology" and _lists_files(value):
            films = [self._load(name, each, folder) for each in value]
            return [f for film in films for f in (film if isinstance(film, list) else [film])]
        if (kind := reader_of(name)) is None or not isinstance(value, str):
            return value
        from dkmc_hpc.io.tables.readings import Reading

        read = getattr(import_module(f"dkmc_hpc.io.{READERS[kind]}"), f"read_{kind}")
        path, data = self._file(name, value, folder)
        of_sites = tuple(self.sources.get("morphology", ()))
        reading = Reading(path, self.carrier, self.keys, self.has_types, self.choices, of_sites)
        self.readings.append(reading)
        self.sources.setdefault(name, []).append(reading)
        try:
            return read(data, reading)
        except ValueError as error:
            if str(error).startswith(tuple(f"{key}: " for key in READING_KEYS)):
                raise
            cause = str(error).removeprefix(name + ": ")
            if str(path) not in cause:
                cause = f"{path}: {cause}"
            raise InputError(f"{name}: {cause}") from None

    def _file(self, name: str, value: str, folder: Path) -> tuple[Path, bytes]:
        path = located(value, folder)
        try:
            data = read_bytes(path, LARGEST_FILE)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
        self.hashes[value] = hashlib.sha256(data).hexdigest()
        return path, data


def _lists_files(value: Any) -> bool:
    names = value if isinstance(value, list) and value else [None]
    return all(isinstance(name, str) and plain_number(name) is None for name in names)
