"""The polaron states of a region, and the rates between them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kernels import all_rates, rates
from dkmc_hpc.theories.bond_spectra import BondSpectra
from dkmc_hpc.theories.hops import DenseHops
from dkmc_hpc.theories.theory import UNLIMITED, CarrierStates, HopLimits
from dkmc_hpc.theories.unequal_rates import unequal_rates


@dataclass(frozen=True, eq=False)
class PolaronStates(CarrierStates):
    """Eigenstates by rising energy."""

    vectors: Floats
    limits: HopLimits = UNLIMITED

    def hops(self, sources: Ints) -> DenseHops:
        return DenseHops(self.rates(sources, self.limits))

    def all_hops(self, force: Floats | None = None) -> DenseHops:
        if self.limits != UNLIMITED:
            return self.hops(np.arange(len(self.energies)))
        table, cell = self.medium.frame.table, self.medium.geometry.enclosure
        work = None if force is None else np.tensordot(force, cell.steps_between(self.centres), 1)
        if self.medium.baths is not None:
            return DenseHops(self._with_unequal_baths(np.arange(len(self.energies)), work))
        return DenseHops(all_rates.all_hop_rates(self._overlaps, self.energies, table, work))

    def bond_spectra(self) -> BondSpectra:
        return BondSpectra.of_full_frame(self.medium.frame, len(self.energies))

    def _with_unequal_baths(self, sources: Ints, work: Floats | None = None) -> Floats:
        assert self.medium.baths is not None
        released = self.energies[sources, None] - self.energies + (0 if work is None else work)
        return unequal_rates(self.medium.baths, self.hamiltonian, self.vectors, sources, released)

    @cached_property
    def _overlaps(self) -> Floats:
        bonds, couplings = self.hamiltonian.bonds, self.hamiltonian.couplings
        return all_rates.overlap_sums(self.vectors, bonds, couplings)

    def squared_distances(self, sources: Ints) -> Floats:
        return np.asarray(sum((axis[sources, None] - axis) ** 2 for axis in self.centres.T))

    def rates(self, sources: Ints, limits: HopLimits = UNLIMITED) -> Floats:
        """rates[source, state] in 1/fs."""
        arguments = (
            self.vectors,
            self.energies,
            self.hamiltonian.bonds,
            self.hamiltonian.couplings,
            sources,
            self.medium.frame.table,
        )
        if limits.overlap_radius < math.inf:
            return rates.masked_hop_rates(
                *arguments,
                self.region.positions,
                self.centres,
                limits.hopping_radius,
                limits.overlap_radius,
            )
        are_equal = self.medium.baths is None
        result = rates.hop_rates(*arguments) if are_equal else self._with_unequal_baths(sources)
        if limits.hopping_radius < math.inf:
            result[self.squared_distances(sources) >= limits.hopping_radius**2] = 0
        return result
