"""Load the files that input keys name, and remember their hashes."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.tables import Table, read_table
from dkmc_hpc.io.text import read_bytes
from dkmc_hpc.spec.numbers import convert

LARGEST_FILE = 2**31
_UNIT_IN_HEADER = re.compile(r"[(\[]([^)\]]+)[)\]]\s*$|[_ /](m?eV|cm\^?-1|nm|Å|A)$", re.IGNORECASE)
_ROW_NUMBER_HEADERS = {"i", "n", "id", "index", "site", "no", "no.", "#"}


def in_unit(table: Table, column: int, unit: str) -> Floats:
    """A column's values, converted if its header states another unit, as in `E (eV)`."""
    match = _UNIT_IN_HEADER.search(table.header[column]) if table.header else None
    factor = convert(1.0, match[1] or match[2], unit) if match else 1.0
    return table.values[:, column] * factor


def _site_energies(data: bytes, path: Path) -> Floats:
    table = read_table(data, path)
    if not table.lines:
        return table.values
    rows, columns = table.values.shape
    steps = table.values[1:, 0] - table.values[:-1, 0]
    numbered = rows > 2 and columns > 1 and table.values[0, 0] in (0, 1) and (steps == 1).all()
    if numbered and not (columns == 2 and table.header[:1] != ()):
        raise InputError(
            f"{path}: the first column counts the rows; remove it, or name two columns in a "
            "header, as in `site, energy`"
        )
    if columns == 1 or numbered:
        return in_unit(table, columns - 1, "meV")
    if {name.lower() for name in table.header} & (_ROW_NUMBER_HEADERS | {"x", "y", "z"}):
        raise InputError(f"{path}: should hold energies only, but has columns {table.header}")
    values = table.values.copy()
    for column in range(columns):
        values[:, column] = in_unit(table, column, "meV")
    return values[0] if rows == 1 else values


READERS: dict[str, Callable[[bytes, Path], Any]] = {"site_energies": _site_energies}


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
            raise InputError(f"{name}: {error}") from None
