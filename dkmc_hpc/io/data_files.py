"""Load the files that input keys name, and remember their hashes."""

import hashlib
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.morphology_files import counts_rows, read_morphology
from dkmc_hpc.io.tables import in_unit, read_table, split_header
from dkmc_hpc.io.text import read_bytes

LARGEST_FILE = 2**31
_NOT_ENERGIES = {"i", "n", "id", "index", "site", "x", "y", "z"}


def _site_energies(data: bytes, path: Path) -> Floats:
    table = read_table(data, path)
    if not table.lines:
        return table.values
    rows, columns = table.values.shape
    numbered = columns > 1 and counts_rows(table.values[:, 0])
    if numbered and not (columns == 2 and table.header):
        raise ValueError(
            f"{path}: the first column counts the rows; remove it, or name two columns in a "
            "header, as in `site, energy`"
        )
    if columns == 1 or numbered:
        return in_unit(table, columns - 1, "meV")
    if {split_header(text)[0] for text in table.header} & _NOT_ENERGIES:
        raise ValueError(f"{path}: should hold energies only, but has columns {table.header}")
    values = np.column_stack([in_unit(table, column, "meV") for column in range(columns)])
    return values[0] if rows == 1 else values


def _columns(names: tuple[str, ...], units: tuple[str, ...], data: bytes, path: Path) -> Floats:
    """Columns in a fixed order. `names` are patterns, by which a header can reorder them."""
    table = read_table(data, path)
    if table.values.ndim != 2 or table.values.shape[1] != len(units):
        raise ValueError(
            f"{path} should have {len(units)} columns, but has shape {table.values.shape}"
        )
    order = list(range(len(units)))
    headers = [split_header(text)[0] for text in table.header]
    for place, pattern in enumerate(names):
        matches = [k for k, name in enumerate(headers) if pattern and re.fullmatch(pattern, name)]
        if len(matches) == 1:
            order.remove(matches[0])
            order.insert(place, matches[0])
    return np.column_stack([in_unit(table, k, unit) for k, unit in zip(order, units, strict=True)])


READERS: dict[str, Callable[[bytes, Path], Any]] = {
    "site_energies": _site_energies,
    "morphology": read_morphology,
    "pair_couplings": partial(_columns, ("", "", "coupling.*|transfer.*|j_?ij|v"), ("", "", "meV")),
    "spectral_density": partial(_columns, ("e|energy|omega|frequency", ""), ("meV", "meV")),
    "bath_modes": partial(
        _columns, ("e|energy|omega|frequency", "lambda|reorg.*", "width"), ("meV",) * 3
    ),
}


class DataFiles:
    def __init__(self) -> None:
        self.hashes: dict[str, str] = {}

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
            return READERS[name](data, path)
        except ValueError as error:
            raise InputError(f"{name}: {str(error).removeprefix(name + ': ')}") from None
