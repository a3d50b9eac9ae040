"""A crystal's molecules from a CIF file, as sites at their centres of mass."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.io.structures.molecules import centres_of_mass, made_whole, parents_within
from dkmc_hpc.io.tables.readings import Reading
from dkmc_hpc.model.morphology.percolation import clusters_of
from dkmc_hpc.model.morphology.site_cloud import enclosure_around, pairs_within
from dkmc_hpc.model.morphology.snapshot import UnitCell
from dkmc_hpc.units import NM_PER_ANGSTROM

# In Å: atoms are bonded up to this far beyond the sum of their covalent radii.
BOND_MARGIN = 0.4
# A centre this near to the cell's far face, as a fraction, is put on the near one.
ON_A_FACE = 1e-3
SITES_SHOWN = 8
_CELL = [f"_cell_length_{axis}" for axis in "abc"]
_CELL += [f"_cell_angle_{angle}" for angle in ("alpha", "beta", "gamma")]


def read_cif(text: str, reading: Reading) -> UnitCell:
    structure = _structure(text.replace("\u2212", "-"), reading)
    atoms = [atom for atom in structure.get_all_unit_cell_sites() if atom.occ > 0]
    if unknown := [atom.label for atom in atoms if not atom.element.atomic_number]:
        raise reading.refusal(f"the element of the atom {unknown[0]!r} is not known")
    cell = np.array(structure.cell.orth.mat.tolist()).T
    cell[np.abs(cell) < 1e-9] = 0
    positions = np.array([atom.fract.tolist() for atom in atoms]) @ cell
    if not np.isfinite(positions).all():
        raise reading.refusal("an atom's fractional coordinates are not numbers")
    bonds = _bonds(positions, cell, np.array([atom.element.covalent_r for atom in atoms]))
    molecules = clusters_of(bonds, len(atoms))
    whole = made_whole(positions, cell, parents_within(molecules, bonds))
    steps = np.diff(whole[bonds], axis=1)[:, 0]
    if np.abs(steps - enclosure_around(whole, cell).shortest(steps)).max(initial=0) > 1e-3:
        raise reading.refusal(
            "its bonds run on from cell to cell, as in a polymer or a framework, so it has no "
            "molecules; give the sites as a table, with the cell"
        )
    masses = np.array([atom.element.weight * atom.occ for atom in atoms])
    fractions = centres_of_mass(whole, molecules, masses) @ np.linalg.inv(cell)
    fractions -= np.floor(fractions + ON_A_FACE)
    formulas = [_formula(atoms, molecules == number) for number in range(len(fractions))]
    # In an order that users can foresee, since they number the sites in their couplings.
    order = np.lexsort(fractions.round(3).T[::-1])
    for number, site in enumerate(order[:SITES_SHOWN]):
        place = ", ".join(f"{part + 0:g}" for part in fractions[site].round(3))
        reading.used[f"site {number} {formulas[site]} at ({place})"] = ""
    if len(order) > SITES_SHOWN:
        reading.used[f"and {len(order) - SITES_SHOWN} more"] = ""
    cell = cell * NM_PER_ANGSTROM
    return UnitCell(fractions[order] @ cell, None, cell, np.array(formulas)[order])


def _structure(text: str, reading: Reading) -> Any:
    import gemmi

    try:
        blocks = [b for b in gemmi.cif.read_string(text) if b.find_values("_atom_site_fract_x")]
    except (ValueError, RuntimeError) as error:
        raise reading.refusal(f"is not valid CIF ({error})") from None
    if len(blocks) != 1:
        raise reading.refusal(
            f"should hold one crystal with fractional coordinates, but has {len(blocks)}"
        )
    for name in _CELL:
        if not re.fullmatch(r"\d+\.?\d*(\(\d+\))?", value := blocks[0].find_value(name) or ""):
            raise reading.refusal(f"{name} should be a number, and is {value or 'missing'}")
    structure = gemmi.make_small_structure_from_block(blocks[0])
    if structure.spacegroup is None and not structure.symops:
        reading.warn("names no symmetry, so its atoms are taken to be the whole cell")
    return structure


def _bonds(positions: Floats, cell: Floats, radii: Floats) -> Ints:
    around = enclosure_around(positions, cell)
    close = pairs_within(positions, around, 2 * radii.max() + BOND_MARGIN)
    lengths = np.linalg.norm(around.shortest(np.diff(positions[close], axis=1)[:, 0]), axis=1)
    return np.asarray(close[lengths < radii[close].sum(axis=1) + BOND_MARGIN])


def _formula(atoms: list[Any], chosen: np.ndarray) -> str:
    """In Hill's order."""
    counts: dict[str, float] = defaultdict(float)
    for place in np.flatnonzero(chosen):
        counts[atoms[place].element.name] += atoms[place].occ
    first = ("C", "H") if "C" in counts else ()
    names = sorted(counts, key=lambda name: (name not in first, name))
    return "".join(name + f"{round(counts[name])}" * (round(counts[name]) > 1) for name in names)
