"""The polaron states of a region, and the rates between them."""

import math
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kernels import eigen, rates, states
from dkmc_hpc.model.medium import Hamiltonian, Medium
from dkmc_hpc.model.sites import Region, Sample


@dataclass(frozen=True)
class HopLimits:
    """Optional truncations of the rates, in spacings."""

    hopping_radius: float = math.inf
    overlap_radius: float = math.inf


UNLIMITED = HopLimits()


@dataclass(frozen=True, eq=False)
class PolaronStates:
    """Eigenstates by rising energy. `weights` holds each state's weight on given sets of sites."""

    medium: Medium
    region: Region
    hamiltonian: Hamiltonian
    energies: Floats
    vectors: Floats
    centres: Floats
    iprs: Floats
    weights: Floats

    @property
    def internal_energies(self) -> Floats:
        """Energies without the applied field's potential."""
        return self.energies - self.medium.potential(self.centres)

    def nearest(self, point: Floats) -> int:
        return int(np.argmin(((self.centres - point) ** 2).sum(axis=1)))

    def squared_distances(self, sources: Ints) -> Floats:
        return sum((axis[sources, None] - axis) ** 2 for axis in self.centres.T)

    def rates(self, sources: Ints, limits: HopLimits = UNLIMITED) -> Floats:
        """rates[source, state] in 1/fs."""
        arguments = (
            self.vectors,
            self.energies,
            self.hamiltonian.bonds,
            self.hamiltonian.couplings,
            sources,
            self.medium.bath.table,
        )
        if limits.overlap_radius < math.inf:
            return rates.masked_hop_rates(
                *arguments,
                self.region.positions,
                self.centres,
                limits.hopping_radius,
                limits.overlap_radius,
            )
        result = rates.hop_rates(*arguments)
        if limits.hopping_radius < math.inf:
            result[self.squared_distances(sources) >= limits.hopping_radius**2] = 0
        return result


def polaron_states(
    medium: Medium, sample: Sample, region: Region, *site_values: np.ndarray, single: bool = False
) -> PolaronStates:
    hamiltonian = medium.hamiltonian(sample, region)
    energies, vectors = eigen.diagonalise(
        hamiltonian.diagonal, hamiltonian.bonds, hamiltonian.kappa * hamiltonian.couplings, single
    )
    # Single-precision norms are off by 1e-7, which must not be multiplied by a large coordinate.
    anchor = region.positions[len(energies) // 2]
    columns = np.ascontiguousarray(np.column_stack((region.positions - anchor, *site_values)))
    means, iprs = states.expectations(vectors, columns)
    centres = np.add(means[: medium.dimension].T, anchor, order="C")
    return PolaronStates(
        medium, region, hamiltonian, energies, vectors, centres, iprs, means[medium.dimension :]
    )


def single_precision_suffices(dressed: float, disorder: float, states: int) -> bool:
    """Rounding mixes distant states of nearly equal energy, the more so in a large window.

    On average that is harmless beside real hybridisation by the `dressed` coupling.
    """
    return states > 100 and dressed > (0.02 if states <= 500 else 0.05) * disorder
