"""Sites whose baths have one shape and unequal strengths.

A bond is dressed by the root of each end's kappa. Site energies are those of relaxed carriers, so
all keep the one shift of the mean bath.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.mixture import Mixture
from dkmc_hpc.model.polaron_frame import Hamiltonian, PolaronFrame, thermal_frame
from dkmc_hpc.model.sites import Landscape, Region, Stream
from dkmc_hpc.model.spectral_density import SpectralDensity, SummedDensity


@dataclass(frozen=True, eq=False)
class UnequalBaths:
    """Each type has `shape` times its factor. `types` are a morphology's, or else are drawn."""

    shape: SpectralDensity
    temperature: float
    factors: Floats
    types: Ints | Mixture

    @cached_property
    def _distinct(self) -> tuple[Floats, Ints]:
        """The baths' factors, and the bath of each type."""
        return np.unique(self.factors, return_inverse=True)

    def at(self, landscape: Landscape, region: Region, energies: Floats) -> Ints:
        """The number of each site's bath. A drawn type follows its energy, even a planted one."""
        if isinstance(self.types, Mixture):
            types = self.types.types_of(energies, landscape.uniforms(Stream.TYPE, region.ids))
        else:
            types = self.types[region.ids]
        return self._distinct[1][types]

    def _frame(self, factor: float) -> PolaronFrame:
        return thermal_frame(SummedDensity((self.shape,), float(factor)), self.temperature)

    @cached_property
    def site_frames(self) -> list[PolaronFrame]:
        """Of half of each bath, so that K_2 and K_-2 are those of one site alone."""
        return [self._frame(factor / 2) for factor in self._distinct[0]]

    @cached_property
    def whole_frames(self) -> list[PolaronFrame]:
        return [self._frame(factor) for factor in self._distinct[0]]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations_with_replacement(range(len(self._distinct[0])), 2))

    @cached_property
    def pair_frames(self) -> list[PolaronFrame]:
        """A hop between two sites is as between two that both have their mean bath."""
        return [self._frame(self._distinct[0][list(pair)].mean()) for pair in self.pairs]

    def pair_numbers(self, hamiltonian: Hamiltonian) -> Ints:
        """For each bond, the place of its ends' baths in `pairs`."""
        assert hamiltonian.site_baths is not None
        low, high = np.sort(hamiltonian.site_baths[hamiltonian.bonds], axis=1).T
        return np.asarray(low * (2 * len(self._distinct[0]) - low - 1) // 2 + high)

    @cached_property
    def root_kappas(self) -> Floats:
        return np.array([frame.kappa for frame in self.site_frames])

    def dressing(self, hamiltonian: Hamiltonian, site_baths: Ints) -> Hamiltonian:
        kappas = self.root_kappas[site_baths[hamiltonian.bonds]].prod(axis=1)
        return replace(hamiltonian, kappa=kappas, site_baths=site_baths)
