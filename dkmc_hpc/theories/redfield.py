"""The polaron-transformed Redfield equation with all its coherences (PTRE).

    rho' = -(i/hbar) [H~, rho] + sum_alpha (M_alpha rho A_alpha^+ - A_alpha^+ M_alpha rho + h.c.)

A_alpha = J_mn |n><m| for each directed bond, and M_alpha is the sum of `bond_sums` with the real
spectra K(E_b - E_a). Their imaginary parts are left out, as they are in the secular rates. In the
variational frame the sites' projectors are among the A too.

A Hermitian rho = S + iA, between eigenstates, is held as the real matrix S + A.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.kernels import eigen, redfield
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.theories.bond_sums import Bonds, BondSpectra, BondSum, Tables
from dkmc_hpc.theories.secular import Eigenstates
from dkmc_hpc.theories.theory import Theory
from dkmc_hpc.units import HBAR


class Redfield(Theory):
    """It has the secular theory's states. Its solvers make a Generator of them."""

    coherent = delocalised = True
    unsupported_keys = (
        "position", "cutoffs", "hopping_radius", "overlap_radius", "hamiltonian_radius",
        "buffer_sites",
    )  # fmt: skip

    def carrier_states(
        self, medium: Medium, landscape: Landscape, region: Region, *site_values: np.ndarray
    ) -> Eigenstates:
        hamiltonian = medium.hamiltonian(landscape, region)
        found = eigen.diagonalise(
            hamiltonian.diagonal, hamiltonian.bonds, hamiltonian.dressed, False
        )
        return Eigenstates.of(*found, medium, region, hamiltonian, *site_values)


def escapes(vectors: Floats, tables: Tables, inner: Bonds, outer: Bonds) -> tuple[Floats, Floats]:
    """The sum of A^+ M in its two parts, with A weighted as the reverse of each `outer` bond."""
    hopping, resting = escapes_by_site(vectors, tables, inner, outer)
    return vectors.T @ hopping, vectors.T @ resting


def escapes_by_site(vectors: Floats, tables: Tables, inner: Bonds, outer: Bonds) -> list[Floats]:
    """The same as [site, state]."""
    parts = (
        replace(tables, transposed=True, at_rest=0 * tables.at_rest),
        replace(tables, values=None),
    )
    return [BondSum(part, vectors, vectors, inner, outer)(vectors) for part in parts]


@dataclass(frozen=True, eq=False)
class Generator:
    """Gives rho' from rho, in 1/fs. `escape` is the sum of A^+ M.

    K(0) does nothing to a population, but its two terms would cancel only to their rounding, which
    swamps the escape from a deep trap. So it is held apart as `at_rest`, and meets only coherences:
    the tables' values and `hopping_escape` are without it.
    """

    spectra: BondSpectra
    bonds: Bonds
    tables: Tables
    vectors: Floats
    frequencies: Floats
    escape: Floats
    hopping_escape: Floats

    @classmethod
    def of(cls, found: Eigenstates) -> "Generator":
        vectors, hamiltonian, spectra = found.vectors, found.hamiltonian, found.bond_spectra()
        bonds = Bonds.both_ways(len(vectors), hamiltonian.bonds, hamiltonian.couplings)
        released = found.energies - found.energies[:, None]
        values = spectra.tables((released, (1 - np.eye(len(vectors))) / 2))
        tables = Tables(spectra.classes, values, spectra.rows[:, 0] / 2)
        hopping, resting = escapes(vectors, tables, bonds, bonds)
        return cls(spectra, bonds, tables, vectors, -released / HBAR, hopping + resting, hopping)

    def in_single_precision(self) -> "Generator":
        bonds = replace(self.bonds, dtype=np.float32)
        tables = replace(self.tables, values=np.asarray(self.tables.values, np.float32))
        arrays = self.vectors, self.frequencies, self.escape, self.hopping_escape
        return Generator(self.spectra, bonds, tables, *(each.astype(np.float32) for each in arrays))

    def __call__(self, rho: Floats) -> Floats:
        populations, coherences = rho.diagonal(), rho.copy()
        np.fill_diagonal(coherences, 0)
        change = self._from_the_left(populations, coherences)
        transposed = self._from_the_left(populations, coherences.T)
        transposed += self.frequencies * coherences
        redfield.add_transposed(change, transposed)
        return change

    def on_populations(self, populations: Floats) -> Floats:
        """For a diagonal rho, at half the cost."""
        change = self._from_the_left(populations, np.zeros_like(self.vectors))
        return change + change.T

    def _from_the_left(self, populations: Floats, coherences: Floats) -> Floats:
        resting = self.vectors @ coherences.T
        change: Floats = self._sum(resting + self.vectors * populations, resting).T @ self.vectors
        change -= self.escape @ coherences
        change -= self.hopping_escape * populations
        return change

    @cached_property
    def _sum(self) -> BondSum:
        vectors, bonds = self.vectors, self.bonds
        return BondSum(self.tables, vectors, vectors, bonds, bonds)
