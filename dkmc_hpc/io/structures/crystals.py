"""From a CIF, PDB or POSCAR file, with its symmetry applied, to the sites of its molecules."""

import io
import re
import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.structures.chains import (
    Chains,
    account_for_chains,
    film_of,
    has_long_sites,
    links_between,
)
from dkmc_hpc.io.structures.molecules import (
    centres_of_mass,
    covalent_bonds,
    made_whole,
    parents_within,
    runs_on,
)
from dkmc_hpc.io.tables.readings import Reading
from dkmc_hpc.model.morphology import Morphology, UnitCell
from dkmc_hpc.model.site_cloud import clusters_of, enclosure_around, pairs_within
from dkmc_hpc.units import NM_PER_ANGSTROM

# A centre this near to the cell's far face, as a fraction, is put on the near one.
ON_A_FACE = 1e-3
# Keeps a fraction such as 1/16 from being rounded one way on one processor, and not on another.
OFF_A_TIE = 1e-9
SITES_SHOWN = 8
# A periodic cell with no more molecules than this is a crystal's.
MOST_IN_A_UNIT_CELL = 16

# In Å. Partly occupied groups of atoms that come this close are alternatives to one another.
ALTERNATIVE = 3.0
# Occupancies that were rounded may add up to this.
FULL = 1.05
# In Å. No two atoms but hydrogens are as close as this.
CLASH = 1.0
MOST_IN_AN_ASYMMETRIC_UNIT = 5000
# A symmetry operation keeps all lengths, to within about this share.
DISTORTION = 0.05
_CELL = [f"_cell_length_{axis}" for axis in "abc"]
_CELL += [f"_cell_angle_{angle}" for angle in ("alpha", "beta", "gamma")]


@dataclass(frozen=True, eq=False)
class Atoms:
    """Lengths are in Å."""

    elements: np.ndarray
    positions: Floats
    cell: Floats | None
    occupancies: Floats | float = 1.0

    @cached_property
    def bonds(self) -> Ints:
        return covalent_bonds(self.elements, self.positions, self.cell)

    @cached_property
    def molecules(self) -> Ints:
        return clusters_of(self.bonds, len(self.elements))

    @cached_property
    def is_endless(self) -> bool:
        return bool(runs_on(self._whole_molecules, self.cell, self.bonds).any())

    @property
    def _is_a_unit_cell(self) -> bool:
        """A film of a few long chains is none."""
        if self.cell is None or not self.cell.any(axis=1).all() or self.is_endless:
            return False
        whole, groups = self._whole_molecules * NM_PER_ANGSTROM, self.molecules
        arms = whole - centres_of_mass(whole, groups, self._masses)[groups]
        return bool(groups.max() < MOST_IN_A_UNIT_CELL and not has_long_sites(arms))

    def as_sites(self, reading: Reading) -> Morphology:
        """A film's molecules are in the order of their first atoms."""
        cut, groups = reading.choices.cut, self.molecules
        if not cut and self._is_a_unit_cell:
            return self.as_unit_cell(reading)
        cell = None if self.cell is None else self.cell * NM_PER_ANGSTROM
        if cut and cut.residues:
            raise InputError(f"segment_length: {reading.path} has no residues; give a length")
        if cut and cut.length_nm:
            positions, is_heavy = self.positions * NM_PER_ANGSTROM, self.elements != "H"
            chains = Chains(positions, cell, groups, self.bonds, is_heavy)
            groups = chains.by_length(cut.length_nm, self._formulas[groups], reading)
            account_for_chains(chains, groups, True, reading)
            whole = self._whole(groups)
        else:
            self._refuse_endless(reading, "cut them with segment_length")
            whole = self._whole_molecules
        owners = self.molecules[np.unique(groups, return_index=True)[1]]
        types = np.where(np.bincount(owners) > 1, "chain", self._formulas)[owners]
        reading.used[f"centres of mass of {len(groups):,} atoms as {len(owners):,} sites"] = ""
        links = links_between(groups, self.bonds)
        return film_of(whole * NM_PER_ANGSTROM, groups, self._masses, cell, types, links, reading)

    def as_unit_cell(self, reading: Reading) -> UnitCell:
        assert self.cell is not None
        self._refuse_endless(reading, "give the sites as a table, with the cell")
        centres = centres_of_mass(self._whole_molecules, self.molecules, self._masses)
        fractions = centres @ np.linalg.inv(self.cell)
        fractions -= np.floor(fractions + ON_A_FACE + OFF_A_TIE)
        # In an order that users can foresee, since they number the sites in their couplings.
        order = np.lexsort((fractions + OFF_A_TIE).round(3).T[::-1])
        for number, site in enumerate(order[:SITES_SHOWN]):
            place = ", ".join(f"{part + 0:g}" for part in fractions[site].round(3))
            reading.used[f"site {number} {self._formulas[site]} at ({place})"] = ""
        if len(order) > SITES_SHOWN:
            reading.used[f"and {len(order) - SITES_SHOWN} more"] = ""
        cell = self.cell * NM_PER_ANGSTROM
        return UnitCell(fractions[order] @ cell, None, cell, self._formulas[order])

    def _refuse_endless(self, reading: Reading, remedy: str) -> None:
        if self.is_endless:
            raise reading.refusal(
                "its bonds run on from cell to cell, as in a polymer or a framework, so it has no "
                f"molecules; {remedy}"
            )

    @cached_property
    def _whole_molecules(self) -> Floats:
        return self._whole(self.molecules)

    def _whole(self, groups: Ints) -> Floats:
        return made_whole(self.positions, self.cell, parents_within(groups, self.bonds))

    @cached_property
    def _masses(self) -> Floats:
        from gemmi import Element

        distinct, kinds = np.unique(self.elements, return_inverse=True)
        return np.array([Element(name).weight for name in distinct])[kinds] * self.occupancies

    @cached_property
    def _formulas(self) -> np.ndarray:
        """Of each molecule, in Hill's order."""
        distinct, kinds = np.unique(self.elements, return_inverse=True)
        table = np.zeros((self.molecules.max() + 1, len(distinct)))
        np.add.at(table, (self.molecules, kinds), self.occupancies)
        rows, which = np.unique(table, axis=0, return_inverse=True)
        counts = ({e: n for e, n in zip(distinct, row, strict=True) if n} for row in rows.tolist())
        return np.asarray(np.array(list(map(_formula, counts)))[which.ravel()])


def _formula(counts: dict[str, float]) -> str:
    first = ("C", "H") if "C" in counts else ()
    names = sorted(counts, key=lambda name: (name not in first, name))
    return "".join(
        name + (f"{round(counts[name])}" if round(counts[name]) > 1 else "") for name in names
    )


def read_cif(text: str, reading: Reading) -> UnitCell:
    import gemmi

    block = _block(text.replace("\u2212", "-"), reading)
    structure = gemmi.make_small_structure_from_block(block)
    _settle_symmetry(structure, reading)
    assemblies = dict(map(tuple, block.find("_atom_site_", ["label", "disorder_assembly"])))
    _keep_major_positions(structure, assemblies, reading)
    return _expanded(structure, reading).as_unit_cell(reading)


def read_pdb_crystal(text: str, reading: Reading) -> UnitCell | None:
    """None unless the file holds an asymmetric unit. Films keep the space group they began with."""
    import gemmi

    box = re.search(r"(?m)^CRYST1.{49}(.{1,11})", text)
    if not box or (symbol := box[1].strip()).replace(" ", "") in ("", "P1"):
        return None
    choices, obstacle = reading.choices, ""
    if (group := _space_group(symbol)) is None:
        obstacle = "it is not known; correct it"
    elif len(re.findall(r"(?m)^(?:ATOM  |HETATM)", text)) > MOST_IN_AN_ASYMMETRIC_UNIT:
        obstacle = "it has too many atoms for an asymmetric unit; for a crystal, give a CIF file"
    elif choices.topology or choices.segments or choices.cut or text.count("\nMODEL ") > 1:
        obstacle = "it is read as a film; for a crystal, give one model and no keys for films"
    elif not (model := gemmi.read_pdb_string(text)).cell.is_compatible_with_spacegroup(group, 0.01):
        obstacle = "it does not fit the cell; if the atoms fill the cell, write `P 1`"
    else:
        structure = gemmi.mx_to_sx_structure(model)
        structure.spacegroup_hm = symbol if gemmi.find_spacegroup_by_name(symbol) else group.xhm()
        structure.determine_and_set_spacegroup("2")
        _keep_major_positions(structure, {}, scratch := Reading(reading.path))
        atoms = _expanded(structure, reading)
        heavy = atoms.positions[(atoms.elements != "H") & (np.array(atoms.occupancies) > 0.5)]
        if not len(heavy) or not len(
            pairs_within(heavy, enclosure_around(heavy, atoms.cell), CLASH)
        ):
            reading.notes += scratch.notes
            reading.used[f"symmetry {symbol}"] = ""
            return atoms.as_unit_cell(reading)
        obstacle = "the copies would overlap; if the atoms fill the cell, write `P 1`"
    reading.warn(f"its space group {symbol} is not applied, because {obstacle}")
    return None


def read_poscar(text: str, reading: Reading) -> Morphology:
    try:
        from ase.io.vasp import read_vasp
    except ImportError:
        raise reading.refusal("reading it needs ASE: `pip install ase`") from None
    lines = text.replace("\u2212", "-").replace("\xa0", " ").split("\n")
    if len(lines) < 9 or not re.match(r"\s*[A-Z]", lines[5]):
        raise reading.refusal("line 6 should name the elements, as VASP 5 and later do")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            found = read_vasp(io.StringIO("\n".join(lines)))
    except Exception as error:  # ASE's parser raises many unrelated types.
        raise reading.refusal(f"is not a whole POSCAR file ({error})") from None
    if not np.isfinite(found.positions).all() or found.cell.rank < 3:
        raise reading.refusal("needs three vectors of the cell, and numbers for all positions")
    elements = np.array(found.get_chemical_symbols())
    return Atoms(elements, found.positions, found.cell[:]).as_sites(reading)


def _block(text: str, reading: Reading) -> Any:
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
    return blocks[0]


def _space_group(symbol: str) -> Any:
    """SHELX writes a screw axis as 2(1), and others as 2_1."""
    import gemmi

    return gemmi.find_spacegroup_by_name(re.sub(r"[()_{}$]", "", symbol))


def _settle_symmetry(structure: Any, reading: Reading) -> None:
    """gemmi applies none where it cannot name the group, and does not say so."""
    import gemmi

    symbol, listed = structure.spacegroup_hm.strip(" ?."), list(structure.symops)
    if listed:
        try:
            operations = gemmi.GroupOps([gemmi.Op(text) for text in ("x,y,z", *listed)])
            given = {gemmi.Op(text).wrap().triplet() for text in listed}
            operations.add_missing_elements()
        except (RuntimeError, ValueError) as error:
            raise reading.refusal(f"its symmetry operations form no group ({error})") from None
        whole = list(dict.fromkeys(operation.wrap().triplet() for operation in operations))
        is_named = structure.spacegroup and len(structure.spacegroup.operations()) == len(whole)
        if len(whole) > len(given):
            reading.warn(
                f"lists {len(given)} symmetry operations, which imply {len(whole)}; all of those "
                "are applied. If that is wrong, correct the list"
            )
        if not is_named:
            structure.symops = whole
            structure.determine_and_set_spacegroup("S.")
        return
    if structure.spacegroup is not None:
        return
    group, number = _space_group(symbol) if symbol else None, structure.spacegroup_number
    if group is None and (symbol or structure.spacegroup_hall.strip(" ?.")):
        raise reading.refusal(
            f"its space group {symbol or structure.spacegroup_hall!r} is not known; write it as in "
            "`P 21/c`, or list its operations under _space_group_symop_operation_xyz"
        )
    if group is None and number > 0 and (group := gemmi.find_spacegroup_by_number(number)):
        reading.warn(
            f"gives only the number of its space group, so the setting {group.xhm()} is used; for "
            "another, add _space_group_name_H-M_alt"
        )
    if group is None:
        reading.warn("names no symmetry, so its atoms are taken to be the whole cell")
        return
    structure.spacegroup_hm = group.hm
    structure.determine_and_set_spacegroup("2")


def _keep_major_positions(structure: Any, assemblies: dict[str, str], reading: Reading) -> None:
    """Together, the alternatives of a disordered group would bond to what neither does alone."""
    groups: dict[tuple[str, float], list[Any]] = defaultdict(list)
    for atom in structure.sites:
        if 0 < atom.occ < 1:
            label = atom.disorder_group or 100 - round(atom.occ, 2)
            groups[assemblies.get(atom.label, "."), label].append(atom)
    shares = {name: float(np.mean([a.occ for a in atoms])) for name, atoms in groups.items()}
    cell = np.array(structure.cell.orth.mat.tolist()).T
    places = {name: np.array([a.fract.tolist() for a in atoms]) for name, atoms in groups.items()}

    def are_alternatives(one: tuple[str, float], other: tuple[str, float]) -> bool:
        apart = places[one][:, None] - places[other]
        nearest = np.linalg.norm((apart - np.rint(apart)) @ cell, axis=-1).min()
        return one[0] == other[0] and shares[one] + shares[other] < FULL and nearest < ALTERNATIVE

    kept: list[tuple[str, float]] = []
    dropped = []
    for name in sorted(groups, key=lambda name: (-round(shares[name], 3), name)):
        if (major := next((k for k in kept if are_alternatives(k, name)), None)) is None:
            kept.append(name)
            continue
        dropped += [atom.label for atom in groups[name]]
        for occupancy, atoms in ((1.0, groups[major]), (0.0, groups[name])):
            for atom in atoms:
                atom.occ = occupancy
    if dropped:
        more = ", ..." if len(dropped) > 6 else ""
        reading.warn(
            f"has alternative positions, of which the likeliest is kept, and not those of "
            f"{', '.join(dropped[:6])}{more}; to choose, remove the others"
        )


def _expanded(structure: Any, reading: Reading) -> Atoms:
    atoms = [atom for atom in structure.get_all_unit_cell_sites() if atom.occ > 0]
    if unknown := [atom.label for atom in atoms if not atom.element.atomic_number]:
        raise reading.refusal(f"the element of the atom {unknown[0]!r} is not known")
    cell = np.array(structure.cell.orth.mat.tolist()).T
    cell[np.abs(cell) < 1e-9] = 0
    for image in structure.cell.images:
        turned = np.linalg.solve(cell, np.array(image.mat.tolist()).T @ cell)
        if not np.allclose(turned @ turned.T, np.eye(3), atol=DISTORTION):
            raise reading.refusal(
                "its symmetry does not fit the lengths and angles of its cell; correct those, or "
                "the space group's setting or operations"
            )
    positions = np.array([atom.fract.tolist() for atom in atoms]).reshape(-1, 3) @ cell
    if not (atoms and np.isfinite(positions).all()):
        raise reading.refusal("an atom's fractional coordinates are not numbers")
    elements = np.array([atom.element.name for atom in atoms])
    return Atoms(elements, positions, cell, np.array([atom.occ for atom in atoms]))
