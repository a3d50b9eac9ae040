"""A supercell with the field in its Hamiltonian, for fields that change the states.

A tilted supercell has no states, so it is cut open across the field, once at its face and once at
its middle. Each cut gives the states, and the rates out of them, for the half that lies away from
it. A hop to a state of the other half goes on in the state there that overlaps it most.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Flags, Floats
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.team import Team
from dkmc_hpc.theories.network import DenseNetwork, Levels
from dkmc_hpc.theories.secular import Secular


@dataclass(frozen=True, eq=False)
class OpenedSupercell(Supercell):
    theory: Secular

    def _network(self, landscape: Landscape, energies: Floats | None, team: Team) -> DenseNetwork:
        medium, cell = self.medium.with_energies(energies), self.medium.geometry.enclosure
        windows, owned, vectors = [], [], []
        for region, in_core in self._cuts():
            found = self.theory.carrier_states(medium, landscape, region)
            windows.append(found)
            owned.append(np.flatnonzero(in_core[np.abs(found.vectors).argmax(axis=0)]))
            vectors.append(found.vectors.astype(np.float32, copy=False))
        pieces = list(zip(windows, owned, vectors, strict=True))
        nodes = np.hstack([amplitudes[:, own] for _, own, amplitudes in pieces])
        centres = np.vstack([found.centres[own] for found, own, _ in pieces])
        rates, first = np.zeros((len(centres), len(centres))), 0
        for found, own, amplitudes in pieces:
            hops, rows = found.all_hops().matrix()[own], slice(first, first + len(own))
            # A hop over more than half the supercell would be taken for its image.
            offsets = cell.fractions(found.centres) - cell.fractions(found.centres[own, None])
            hops[(np.abs(offsets[..., self._axes]) >= 0.5).any(axis=2)] = 0
            rates[rows, rows] = hops[:, own]
            others = np.delete(np.arange(hops.shape[1]), own)
            ends = np.abs(amplitudes[:, others].T @ nodes).argmax(axis=1)
            np.add.at(rates[rows].T, ends, hops[:, others].T)
            first += len(own)
        np.fill_diagonal(rates, 0)
        level = replace(medium, force=None)
        states = Levels(
            level,
            np.concatenate([found.internal_energies[own] for found, own, _ in pieces]),
            np.concatenate([found.iprs[own] for found, own, _ in pieces]),
            medium.frame.shifted(medium.energies.at(landscape, self.region)),
            centres,
        )
        steps = cell.steps_between(centres)
        return DenseNetwork(states, rates, steps, force=medium.force, exact_balance=False)

    @property
    def _axes(self) -> Flags:
        """Those that the field tilts."""
        return np.asarray(self.medium.force) != 0

    def _cuts(self) -> list[tuple[Region, Flags]]:
        """The opened supercells, and the sites of each that are furthest from its cuts."""
        whole, cell = self.region, self.medium.geometry.enclosure
        cuts: list[tuple[Region, Flags]] = []
        # Off the simple fractions, so that no site lies on the border of two cores.
        fractions = cell.fractions(whole.positions) + 1e-9
        for shifts in itertools.product(*((0, 0.5) if cut else (0,) for cut in self._axes)):
            images = fractions < shifts
            positions = whole.positions + images @ cell.vectors
            apart = positions[whole.bonds[:, 1]] - positions[whole.bonds[:, 0]]
            kept = (np.abs(apart - whole.bond_vectors)[:, self._axes] < 0.5).all(axis=1)
            bonds = whole.bonds[kept], whole.bond_kinds[kept], whole.bond_vectors[kept]
            from_middle = np.abs(fractions + images - shifts - 0.5)[:, self._axes]
            in_core = np.asarray((from_middle < 0.25).all(axis=1))
            cuts.append((Region(whole.ids, positions, *bonds), in_core))
        return cuts
