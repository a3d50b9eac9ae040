"""The eigenstates of a region in a polaron frame, and the secular rates between them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kernels import all_rates, rates, states
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.polaron_frame import Hamiltonian
from dkmc_hpc.model.sites import Region
from dkmc_hpc.theories.bond_spectra import BondSpectra
from dkmc_hpc.theories.hops import DenseHops
from dkmc_hpc.theories.theory import CarrierStates, HoppingCarrierStates
from dkmc_hpc.theories.unequal_rates import unequal_rates


@dataclass(frozen=True)
class HopLimits:
    """Optional truncations of the rates, in spacings."""

    hopping_radius: float = math.inf
    overlap_radius: float = math.inf


UNLIMITED = HopLimits()


@dataclass(frozen=True, eq=False)
class Eigenstates(CarrierStates):
    """By rising energy."""

    vectors: Floats

    @classmethod
    def of(
        cls,
        energies: Floats,
        vectors: Floats,
        medium: Medium,
        region: Region,
        hamiltonian: Hamiltonian,
        *site_values: np.ndarray,
        **own: Any,
    ) -> Self:
        """With their centres, their sizes and their means of the `site_values`."""
        # Single-precision norms are off by 1e-7, which a large coordinate must not multiply.
        anchor = region.positions[len(energies) // 2]
        columns = np.ascontiguousarray(np.column_stack((region.positions - anchor, *site_values)))
        means, iprs = states.expectations(vectors, columns)
        centres = np.add(means[: medium.dimension].T, anchor, order="C")
        if region.wrapped_bonds is not None:
            centres = medium.geometry.enclosure.centres(vectors, region.positions)
        weights = means[medium.dimension :]
        return cls(energies, vectors, iprs, weights, medium, region, hamiltonian, centres, **own)

    def bond_spectra(self) -> BondSpectra:
        return BondSpectra.of_full_frame(self.medium.frame, len(self.energies))


@dataclass(frozen=True, eq=False)
class PolaronStates(Eigenstates, HoppingCarrierStates):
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
