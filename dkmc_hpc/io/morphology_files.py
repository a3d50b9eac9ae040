"""Morphologies from extended XYZ, CSV and NumPy files."""

import io
import zipfile

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.io import column_names as names
from dkmc_hpc.io.energy_files import named_energies, refuse_sizes, unnamed_energies
from dkmc_hpc.io.readings import Columns, Reading, counts_rows
from dkmc_hpc.io.tables import read_table
from dkmc_hpc.io.text import decode
from dkmc_hpc.io.xyz import XYZ_UNITS, read_xyz
from dkmc_hpc.processes.transport.morphology import Morphology
from dkmc_hpc.spec.numbers import convert

_NPZ_UNITS = {"positions": "nm", "energies": "meV", "cell": "nm"}


def read_morphology(data: bytes, reading: Reading) -> Morphology:
    suffix = reading.path.suffix.lower()
    if suffix in (".xyz", ".extxyz"):
        return _from_xyz(data, reading)
    if suffix == ".npz":
        return _from_npz(data, reading)
    table = read_table(data, reading.path).with_columns()
    if not table.columns:
        return Morphology(table.values)
    columns = Columns(table, reading)
    morphology = _from_named_columns(columns) if columns.are_named else _by_position(columns)
    columns.finish()
    return morphology


def _by_position(columns: Columns) -> Morphology:
    reading, values = columns.reading, columns.table.values
    width = values.shape[1]
    if width > 4:
        raise reading.refusal(
            f"has {width} columns; name them in a header, as in `x, y, z, energy`"
        )
    refuse_sizes(values, reading)
    if width == 4 and counts_rows(values[:, 0]):
        raise reading.refusal("the first column may count the rows; add a header")
    if counts_rows(values[:, 0]) and np.ptp(values[:, 1:], axis=0).any():
        reading.warn("the first column may count the rows, but is read as x; add a header")
    axes = [columns.take(k, axis, "nm") for k, axis in enumerate("xyz"[:width])]
    return Morphology(np.column_stack(axes), unnamed_energies(columns, 3) if width == 4 else None)


def _positions(columns: Columns) -> Floats:
    axes = {axis: found for axis, name in names.AXES.items() if (found := columns.named(name))}
    if not axes or max(map(len, axes.values())) > 1:
        labels = ", ".join(map(columns.label, columns.left))
        raise columns.reading.refusal(f"needs one column each named x, y and z, but has {labels}")
    return np.column_stack([columns.take(found[0], axis, "nm") for axis, found in axes.items()])


def _from_named_columns(columns: Columns) -> Morphology:
    positions, energies = _positions(columns), named_energies(columns)
    for column in columns.left if energies is None else ():
        # Without an energy column, an unknown one might be the energies under another name.
        if not counts_rows(columns.table.values[:, column]):
            raise columns.reading.refusal(
                f"{columns.label(column)} is not x, y, z, an energy, or a count of the rows"
                + "; keep the sites of one phase" * (column in columns.named(names.KIND))
            )
    return Morphology(positions, energies)


def _from_npz(data: bytes, reading: Reading) -> Morphology:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
    except (zipfile.BadZipFile, ValueError, TypeError, OSError, EOFError) as error:
        raise reading.refusal(f"is not a readable .npz file ({error})") from None
    if "positions" not in arrays or set(arrays) - set(_NPZ_UNITS):
        raise reading.refusal(
            f"should hold positions, and may hold energies and cell; it has {list(arrays)}"
        )
    reading.used |= {name: _NPZ_UNITS[name] for name in arrays}
    return Morphology(arrays["positions"], arrays.get("energies"), arrays.get("cell"))


def _from_xyz(data: bytes, reading: Reading) -> Morphology:
    table, cell = read_xyz(decode(data, reading.path), reading.path)
    columns = Columns(table, reading, XYZ_UNITS)
    positions, energies = _positions(columns), named_energies(columns)
    # A comment line often holds the total energy, which says nothing about the columns.
    remark = columns.remark_on(r"energies|site.energy|(homo|lumo) levels")
    if energies is None and remark and len(columns.left) == len(columns.named("")) == 1:
        reading.warn(f"the unnamed last column is read as the site energies, from {remark}")
        energies = unnamed_energies(columns, columns.left[0])
    columns.finish()
    if cell is not None:
        reading.used["cell"] = reading.used["x"]
        cell = cell * convert(1.0, reading.used["x"], "nm")
    return Morphology(positions, energies, cell)
