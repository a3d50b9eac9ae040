"""From atoms of known elements, with no list of molecules or bonds, to the sites of molecules."""

from dataclasses import dataclass
from functools import cached_property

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
from dkmc_hpc.io.structures.elements import covalent_bonds
from dkmc_hpc.io.structures.molecules import centres_of_mass, made_whole, parents_within, runs_on
from dkmc_hpc.io.tables.readings import Reading
from dkmc_hpc.model.morphology.percolation import clusters_of
from dkmc_hpc.model.morphology.snapshot import Morphology, UnitCell
from dkmc_hpc.units import NM_PER_ANGSTROM

# A centre this near to the cell's far face, as a fraction, is put on the near one.
ON_A_FACE = 1e-3
# Keeps a fraction such as 1/16 from being rounded one way on one processor, and not on another.
OFF_A_TIE = 1e-9
SITES_SHOWN = 8
# A periodic cell with no more molecules than this is a crystal's.
MOST_IN_A_UNIT_CELL = 16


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
