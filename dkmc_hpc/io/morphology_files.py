"""Morphologies from extended XYZ, CSV and NumPy files."""

import io
import zipfile
from pathlib import Path

import numpy as np

from dkmc_hpc.io.tables import Table, in_unit, read_table, split_header
from dkmc_hpc.io.text import decode
from dkmc_hpc.spec.morphology import Morphology
from dkmc_hpc.spec.numbers import convert, tidy

_ENERGY_NAMES = ("site_energy", "site_energies", "energy", "energies", "e")
_NPZ_NAMES = ("positions", "energies", "cell")


def read_morphology(data: bytes, path: Path) -> Morphology:
    if path.suffix.lower() in (".xyz", ".extxyz"):
        return _from_xyz(decode(data, path), path)
    if path.suffix.lower() == ".npz":
        return _from_npz(data, path)
    table = read_table(data, path)
    if table.header:
        return _from_named_columns(table, path)
    if table.values.ndim == 2 and table.values.shape[1] == 4:
        if counts_rows(table.values[:, 0]):
            raise ValueError(f"{path}: the first column may count the rows; add a header")
        return Morphology(table.values[:, :3], table.values[:, 3])
    return Morphology(table.values)


def counts_rows(column: np.ndarray) -> bool:
    return len(column) > 2 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _from_named_columns(table: Table, path: Path) -> Morphology:
    names = [split_header(text)[0] for text in table.header]
    axes = [names.index(axis) for axis in "xyz" if axis in names]
    if not axes or any(names.count(axis) > 1 for axis in "xyz"):
        raise ValueError(f"{path}: needs one column each named x, y and z, but has {table.header}")
    energy = [k for k, name in enumerate(names) if name in _ENERGY_NAMES]
    for column, name in enumerate(names):
        if column in axes or column in energy[:1]:
            continue
        # Without an energy column, an unknown one might be the energies under another name.
        if not energy and not counts_rows(table.values[:, column]):
            raise ValueError(
                f"{path}: the column {name!r} is not x, y, z, energy, or a count of the rows"
            )
    positions = np.column_stack([in_unit(table, column, "nm") for column in axes])
    return Morphology(positions, in_unit(table, energy[0], "meV") if energy else None)


def _from_npz(data: bytes, path: Path) -> Morphology:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
    except (zipfile.BadZipFile, ValueError, TypeError, OSError, EOFError) as error:
        raise ValueError(f"{path} is not a readable .npz file ({error})") from None
    if "positions" not in arrays or set(arrays) - set(_NPZ_NAMES):
        raise ValueError(
            f"{path} should hold positions, and may hold energies and cell; it has {list(arrays)}"
        )
    return Morphology(arrays["positions"], arrays.get("energies"), arrays.get("cell"))


def _from_xyz(text: str, path: Path) -> Morphology:
    """ASE's conventions hold here: lengths in angstroms and energies in eV."""
    try:
        from ase.io import read
    except ImportError:
        raise ValueError(f"reading {path} needs ASE: `pip install ase`") from None
    lines = [tidy(line) for line in text.strip().split("\n")]
    # The second line is the comment, which may be empty.
    text = "\n".join(lines[:2] + [line for line in lines[2:] if line]) + "\n"
    try:
        frames = read(io.StringIO(text), index=":", format="extxyz")
    except Exception as error:  # ASE's parser raises many unrelated types.
        raise ValueError(f"{path} is not valid extended XYZ ({error!r})") from None
    if len(frames) != 1:
        raise ValueError(f"{path} holds {len(frames)} frames; save the one to simulate")
    atoms = frames[0]
    columns = {**(atoms.calc.results if atoms.calc else {}), **atoms.arrays}
    per_site = {name.lower(): np.asarray(v) for name, v in columns.items() if np.ndim(v) == 1}
    energies = next((per_site[name] for name in _ENERGY_NAMES if name in per_site), None)
    to_nm = convert(1.0, "angstrom", "nm")
    return Morphology(
        atoms.positions * to_nm,
        None if energies is None else energies * convert(1.0, "eV", "meV"),
        atoms.cell.array * atoms.pbc[:, None] * to_nm if atoms.pbc.any() else None,
    )
