"""Morphologies from tables, XYZ and NumPy files, and the way to the readers of other formats."""

import io
import re
import zipfile

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.structures.atoms import Atoms
from dkmc_hpc.io.structures.crystals import read_cif, read_pdb_crystal, read_poscar
from dkmc_hpc.io.structures.elements import are_atoms, is_element
from dkmc_hpc.io.structures.formats import format_of
from dkmc_hpc.io.structures.md_files import MD_FORMATS, read_md
from dkmc_hpc.io.structures.phase_grids import plain_grid, read_ising
from dkmc_hpc.io.structures.votca import read_state
from dkmc_hpc.io.structures.xyz import XYZ_UNITS, read_xyz, xyz_frames
from dkmc_hpc.io.tables import column_names as names
from dkmc_hpc.io.tables.energy_files import named_energies, refuse_sizes, unnamed_energies
from dkmc_hpc.io.tables.headers import Column
from dkmc_hpc.io.tables.identifiers import are_identifiers, identifiers, is_numbering
from dkmc_hpc.io.tables.readings import Columns, Reading, counts_rows
from dkmc_hpc.io.tables.table import read_table
from dkmc_hpc.io.text import decode
from dkmc_hpc.model.morphology.snapshot import Morphology
from dkmc_hpc.spec.numbers import convert
from dkmc_hpc.units import NM_PER_ANGSTROM

_NPZ_UNITS = {"positions": "nm", "energies": "meV", "cell": "nm", "types": "", "dipoles": "debye"}
# In debye.
_DIPOLE_UNITS = {"debye": 1.0, "d": 1.0, "a.u.": 2.541746473, "au": 2.541746473}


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
