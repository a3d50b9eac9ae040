"""The secular polaron-transformed Redfield theory: hops between eigenstates of H~.

It is dKMC when walked on tiles, and sPTRE when solved on a whole sample.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kernels import eigen, pair_rates, states
from dkmc_hpc.model.blend import ELECTRON, HOLE, Blend, PairWindow
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.theories.hops import DenseHops
from dkmc_hpc.theories.low_states import low_states
from dkmc_hpc.theories.polaron_states import UNLIMITED, HopLimits, PolaronStates
from dkmc_hpc.theories.theory import Hopping, HoppingStates

# From the dressed coupling, the disorder and the number of states: may they be found in float32?
PrecisionRule = Callable[[float, float, int], bool]


def always_double(dressed: float, disorder: float, states: int) -> bool:
    return False


@dataclass(frozen=True, kw_only=True)
class Secular(Hopping):
    """With a `rough_share`, only about that lowest share of the states is found, and roughly."""

    delocalised = True

    limits: HopLimits = UNLIMITED
    single_precision: PrecisionRule = always_double
    rough_share: float | None = None

    def carrier_states(
        self, medium: Medium, landscape: Landscape, region: Region, *site_values: np.ndarray
    ) -> PolaronStates:
        hamiltonian = medium.hamiltonian(landscape, region)
        if self.rough_share is None:
            disorder = medium.energies.width
            single = self.single_precision(medium.dressed_coupling, disorder, len(region.ids))
            energies, vectors = eigen.diagonalise(
                hamiltonian.diagonal, hamiltonian.bonds, hamiltonian.dressed, single
            )
        else:
            energies, vectors = low_states(hamiltonian, self.rough_share)
        return PolaronStates.of(
            energies, vectors, medium, region, hamiltonian, *site_values, limits=self.limits
        )

    def pair_states(
        self, blend: Blend, window: PairWindow, site_values: Floats
    ) -> "PolaronPairStates":
        hamiltonian = window.hamiltonian
        dressed = hamiltonian.dressed
        # Rounding must be harmless for the more localised of the two carriers.
        weaker = min(
            np.abs(dressed[window.moves[:, 0] == c]).max(initial=0) for c in (ELECTRON, HOLE)
        )
        disorder = max(*blend.lumo_width, *blend.homo_width)
        single = self.single_precision(weaker, disorder, len(site_values))
        energies, vectors = eigen.diagonalise(
            hamiltonian.diagonal, hamiltonian.bonds, dressed, single=single
        )
        means, iprs = states.expectations(vectors, np.ascontiguousarray(site_values))
        return PolaronPairStates(energies, vectors, iprs, means, blend, window)


@dataclass(frozen=True, eq=False)
class PolaronPairStates(HoppingStates):
    vectors: Floats
    blend: Blend
    window: PairWindow

    def hops(self, sources: Ints) -> DenseHops:
        return DenseHops(
            pair_rates.pair_hop_rates(
                self.vectors,
                self.energies,
                self.window.hamiltonian.bonds,
                self.window.hamiltonian.couplings,
                self.window.moves,
                sources,
                self.blend.tables,
            )
        )
