"""Morphologies from tables, XYZ and NumPy files, and the way to the readers of other formats.

Grids of phases are plain arrays, or those of Ising_OPV, versions 3 and 4, compressed or not.
"""

import io
import math
import re
import zipfile

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.numbers import convert
from dkmc_hpc.io.structures.crystals import Atoms, read_cif, read_pdb_crystal, read_poscar
from dkmc_hpc.io.structures.formats import format_of
from dkmc_hpc.io.structures.md_files import MD_FORMATS, read_md
from dkmc_hpc.io.structures.molecules import are_atoms, is_element
from dkmc_hpc.io.structures.votca import read_state
from dkmc_hpc.io.structures.xyz import XYZ_UNITS, read_xyz, xyz_frames
from dkmc_hpc.io.tables import column_names as names
from dkmc_hpc.io.tables.energy_files import named_energies, refuse_sizes, unnamed_energies
from dkmc_hpc.io.tables.headers import Column
from dkmc_hpc.io.tables.readings import (
    Columns,
    Reading,
    are_identifiers,
    counts_rows,
    identifiers,
    is_numbering,
)
from dkmc_hpc.io.tables.table import Table, read_table
from dkmc_hpc.io.text import decode
from dkmc_hpc.model.morphology import MOST_SITES, Morphology, PhaseGrid
from dkmc_hpc.units import NM_PER_ANGSTROM

_NPZ_UNITS = {"positions": "nm", "energies": "meV", "cell": "nm", "types": "", "dipoles": "debye"}
# In debye.
_DIPOLE_UNITS = {"debye": 1.0, "d": 1.0, "a.u.": 2.541746473, "au": 2.541746473}

# A table of sites has up to this many columns, and a grid up to this many phases.
MOST_COLUMNS, MOST_PHASES = 4, 6


def read_morphology(data: bytes, reading: Reading) -> Morphology | list[Morphology]:
    """A list holds snapshots."""
    kind, choices = format_of(data, reading.path), reading.choices
    if kind not in MD_FORMATS and (choices.topology or choices.segments):
        key = "topology" if choices.topology else "segments"
        raise InputError(f"{key}: is for files of molecular dynamics, and {reading.path} is none")
    if choices.cut and kind not in (*MD_FORMATS, "xyz", "poscar"):
        raise InputError(f"segment_length: is for films of atoms, and {reading.path} is none")
    if choices.length_unit_nm and kind not in ("gsd", "lammps_data", "lammps_dump", "dcd"):
        raise InputError(
            f"length_unit: is for files of HOOMD and LAMMPS, and {reading.path} has its own unit"
        )
    if kind == "pdb" and (crystal := read_pdb_crystal(decode(data, reading.path), reading)):
        return crystal
    if kind in MD_FORMATS:
        return read_md(data, reading, kind)
    if kind == "votca":
        return read_state(data, reading)
    if kind == "xyz":
        frames = xyz_frames(decode(data, reading.path))
        return [_from_xyz(*frames[k], reading) for k in reading.chosen_frames(len(frames))]
    reading.chosen_frames(1)
    if read := {"cif": read_cif, "poscar": read_poscar, "ising": read_ising}.get(kind):
        return read(decode(data, reading.path), reading)
    return (_from_npz if kind == "npz" else _from_table)(data, reading)


def _from_table(data: bytes, reading: Reading) -> Morphology:
    table = read_table(data, reading.path)
    if grid := plain_grid(table, reading):
        return grid
    if not (table := table.with_columns()).columns:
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
    is_counted = len(values) > 2 and is_numbering(values[:, 0])
    if width == 4 and is_counted and (counts_rows(values[:, 0]) or np.ptp(values[:, 1:3], 0).any()):
        raise reading.refusal("the first column may count the rows; add a header")
    if is_counted and np.ptp(values[:, 1:], axis=0).any():
        reading.warn("the first column may count the rows, but is read as x; add a header")
    axes = [columns.take(k, axis, "nm") for k, axis in enumerate("xyz"[:width])]
    if width == 4 and reading.has_types and not (values[:, 3] % 1).any():
        return Morphology(np.column_stack(axes), types=columns.plain(3, "types"))
    return Morphology(np.column_stack(axes), unnamed_energies(columns, 3) if width == 4 else None)


def _positions(columns: Columns) -> Floats:
    axes = {axis: found for axis, name in names.AXES.items() if (found := columns.named(name))}
    if not axes or max(map(len, axes.values())) > 1:
        labels = ", ".join(map(columns.label, columns.left))
        raise columns.reading.refusal(f"needs one column each named x, y and z, but has {labels}")
    return np.column_stack([columns.take(found[0], axis, "nm") for axis, found in axes.items()])


def _types(columns: Columns) -> np.ndarray | None:
    """A column named as a type comes before one of names."""
    if not columns.reading.has_types:
        return None
    for pattern in (names.TYPE, names.KIND):
        if numbered := columns.named(pattern):
            return columns.plain(numbered[0], "types")
        for label in columns.texts:
            if re.fullmatch(pattern, Column.of(label).name):
                columns.reading.used["types"] = ""
                return np.array(columns.texts.pop(label))
    return None


def _dipoles(columns: Columns) -> Floats | None:
    found = [k for pattern in names.DIPOLES.values() for k in columns.named(pattern)]
    if not found:
        return None
    units = {(columns.table.columns[k].unit or "").lower() for k in found}
    if len(found) != 3 or len(units) > 1 or (unit := units.pop() or "debye") not in _DIPOLE_UNITS:
        raise columns.reading.refusal(
            "a dipole needs the columns mu_x, mu_y and mu_z, all in (debye) or all in (a.u.)"
        )
    if unit == "debye" and (remark := columns.remark_on(r"\ba\.u\b|atomic units|e ?\*? ?bohr")):
        raise columns.reading.refusal(f"{remark} leaves the dipoles' unit in doubt; remove it")
    dipoles = np.column_stack([columns.plain(k, "dipoles") for k in found])
    columns.reading.used["dipoles"] = unit
    return dipoles * _DIPOLE_UNITS[unit]


def _from_named_columns(columns: Columns) -> Morphology:
    positions, energies = _positions(columns), named_energies(columns)
    types, dipoles = _types(columns), _dipoles(columns)
    columns.reading.ids = identifiers(columns)
    for column in columns.left if energies is None else ():
        # Without an energy column, an unknown one might be the energies under another name.
        if not counts_rows(columns.table.values[:, column]):
            raise columns.reading.refusal(
                f"{columns.label(column)} is not x, y, z, an energy, or a count of the rows"
                + ("; for types, give site_types" if column in columns.named(names.KIND) else "")
            )
    return Morphology(positions, energies, None, types, dipoles)


def _from_npz(data: bytes, reading: Reading) -> Morphology:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
    except (zipfile.BadZipFile, ValueError, TypeError, OSError, EOFError) as error:
        raise reading.refusal(f"is not a readable .npz file ({error})") from None
    if (ids := arrays.pop("ids", None)) is not None:
        fits = ids.dtype.kind in "fiu" and ids.shape == arrays.get("positions", ids).shape[:1]
        if not (fits and are_identifiers(ids)):
            raise reading.refusal("its ids should be a different whole number for each site")
        reading.ids, reading.used["ids"] = ids.astype(float), ""
    if "positions" not in arrays or set(arrays) - set(_NPZ_UNITS):
        raise reading.refusal(
            f"should hold positions, and may hold ids, energies, cell, types and dipoles; it has "
            f"{list(arrays)}"
        )
    reading.used |= {name: _NPZ_UNITS[name] for name in arrays}
    return Morphology(arrays["positions"], *map(arrays.get, list(_NPZ_UNITS)[1:]))


def _from_xyz(first: int, lines: list[str], reading: Reading) -> Morphology:
    table, cell = read_xyz(first, lines, reading.path)
    columns = Columns(table, reading, XYZ_UNITS)
    positions, energies = _positions(columns), named_energies(columns)
    if cell is not None:
        reading.used["cell"] = reading.used["x"]
        cell = cell * convert(1.0, reading.used["x"], "nm")
    # A comment line often holds the total energy, which says nothing about the columns.
    remark = columns.remark_on(r"energies|site.energy|(homo|lumo) levels")
    if energies is None and remark and len(columns.left) == len(columns.named("")) == 1:
        reading.warn(f"the unnamed last column is read as the site energies, from {remark}")
        energies = unnamed_energies(columns, columns.left[0])
    dipoles = _dipoles(columns)
    if energies is None and dipoles is None and (atoms := _atoms(columns, positions, cell)):
        return atoms.as_sites(reading)
    if reading.choices.cut:
        raise InputError(f"segment_length: is for films of atoms, and {reading.path} holds sites")
    types, reading.ids = _types(columns), identifiers(columns)
    columns.finish()
    return Morphology(positions, energies, cell, types, dipoles)


def _atoms(columns: Columns, positions: Floats, cell: Floats | None) -> Atoms | None:
    """If the rows are the atoms of organic molecules. Sites, too, are often named as elements."""
    symbols = next(iter(columns.texts.values()), [""])
    elements = np.array([_symbol(name) for name in np.unique(symbols)])
    if positions.shape[1] < 3 or "C" not in elements or not all(elements):
        return None
    if not are_atoms(positions := positions / NM_PER_ANGSTROM):
        return None
    elements = elements[np.unique(symbols, return_inverse=True)[1]]
    atoms = Atoms(elements, positions, None if cell is None else cell / NM_PER_ANGSTROM)
    is_one_piece = not atoms.molecules.any() and (cell is None or atoms.is_endless)
    return None if is_one_piece and not columns.reading.choices.cut else atoms


def _symbol(name: str) -> str:
    """Of an element that is given by its symbol or its atomic number; else an empty text."""
    from gemmi import Element

    symbol = Element(int(name)).name if re.fullmatch(r"\d{1,2}", name) else name.capitalize()
    return symbol * is_element(symbol)


def plain_grid(table: Table, reading: Reading) -> PhaseGrid | None:
    """From an array of a few whole numbers. None if it is, or may be, a table of sites."""
    grid = table.values
    if (
        any(column.name for column in table.columns)
        or grid.dtype.kind not in "biuf"
        or not grid.size
    ):
        return None
    phases = np.unique(grid)
    is_phases = (
        len(phases) <= MOST_PHASES and np.isfinite(phases).all() and not (1.0 * phases % 1).any()
    )
    if grid.ndim == 3 and not is_phases:
        raise reading.refusal(
            f"as a grid of phases it needs up to {MOST_PHASES} whole numbers, but has "
            f"{len(phases):,} values; round a volume fraction to 0 and 1 first"
        )
    if not (is_phases and 1 <= grid.ndim <= 3):
        return None
    if grid.ndim < 3 and grid[0].size <= MOST_COLUMNS:
        # No two sites share a place, so rows that do are those of a grid.
        places = grid.reshape(len(grid), -1)[:, :3]
        if len(phases) > 2 or len(np.unique(places, axis=0)) == len(grid):
            return None
    grid = np.squeeze(_in_slices(grid, table, reading))
    if not 2 <= grid.size <= MOST_SITES:
        raise reading.refusal(f"as a grid it should have 2 to {MOST_SITES:,} sites")
    shape = " x ".join(map(str, grid.shape))
    reading.used[f"phases on a periodic grid of {shape}"] = "site_spacing"
    positions = np.indices(grid.shape, float).reshape(grid.ndim, -1).T
    return PhaseGrid(positions, None, np.array(grid.shape), grid.ravel().astype(int))


def _in_slices(grid: np.ndarray, table: Table, reading: Reading) -> np.ndarray:
    """As text, a grid in 3D is its slices, with an empty line or a comment between them."""
    gaps = np.diff(table.lines)
    blocks = np.split(grid, np.flatnonzero(gaps > gaps.min(initial=len(grid) + 9)) + 1)
    if len(blocks) > 2 and len(set(map(len, blocks))) == 1:
        return np.array(blocks)
    if len(blocks) > 1:
        reading.warn(
            f"is read as a grid in 2D, though line {table.lines[len(blocks[0])]} begins a new "
            "block of rows; a grid in 3D needs three or more equal blocks, or a .npy file"
        )
    if grid.ndim == 2 and max(grid.shape) == min(grid.shape) ** 2:
        reading.warn(
            "is read as a grid in 2D; if it is a flattened cube, save that as .npy, or with an "
            "empty line after each slice"
        )
    return grid


def read_ising(text: str, reading: Reading) -> PhaseGrid:
    title, *lines = [line.strip(' \t,;"') for line in text.split("\n") if line.strip(' \t,;"')]
    if title.isdigit():
        is_listed = any(re.search(r"\d[,;\s]+\d", line) for line in lines[5:6])
        title, lines = f"v3.0 {'un' if is_listed else ''}compressed", [title, *lines]
    if not (version := re.search(r"v([34])\.", title)):
        raise reading.refusal(f"line 1 ({title!r}) names neither version 3 nor 4 of Ising_OPV")
    whole = _whole_numbers(lines[: 3 if version[1] == "3" else 7], reading)
    shape, sites = tuple(whole[:3]), math.prod(whole[:3])
    if len(shape) < 3 or not 2 <= sites <= MOST_SITES:
        raise reading.refusal(f"should start with three sides, for 2 to {MOST_SITES:,} sites")
    if version[1] == "3":
        reading.warn("version 3 does not say whether z is periodic, so it is taken to be open")
        periodic, body = [1, 1, 0], lines[6:]
    else:
        # Each phase has a line for its domain size, and one for its share.
        periodic, body = whole[3:6], lines[7 + 2 * whole[-1] :]
    if "uncompressed" in title.lower():
        rows = [_whole_numbers(re.split(r"[,;\s]+", line), reading) for line in body]
        if len(rows) != sites or any(len(row) != 4 for row in rows):
            raise reading.refusal(f"should have {sites:,} rows of x, y, z and phase")
        positions, phases = np.array(rows)[:, :3], np.array(rows)[:, 3]
        if (positions >= shape).any():
            raise reading.refusal(f"has a site beyond its sides, {list(shape)}")
    else:
        # A run is one digit for its phase, and then its length.
        counts = _whole_numbers([line[1:] for line in body], reading)
        if sum(counts) != sites:
            raise reading.refusal(f"its runs hold {sum(counts):,} sites, and its sides {sites:,}")
        phases = np.repeat(_whole_numbers([line[0] for line in body], reading), counts)
        positions = np.indices(shape).reshape(3, -1).T
    reading.used[f"phases on a grid of {' x '.join(map(str, shape))}"] = "site_spacing"
    return PhaseGrid(positions, None, np.multiply(shape, np.array(periodic) > 0), phases)


def _whole_numbers(words: list[str], reading: Reading) -> list[int]:
    if bad := [word for word in words if not re.fullmatch(r"[0-9]{1,9}", word)]:
        raise reading.refusal(f"has {bad[0]!r} where a whole number should be")
    return list(map(int, words))
