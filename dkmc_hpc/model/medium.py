"""A material as one carrier sees it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.bath import Bath
from dkmc_hpc.model.couplings import Couplings, FixedCouplings
from dkmc_hpc.model.energies import Energies, GaussianEnergies, GivenEnergies
from dkmc_hpc.model.geometry import Geometry
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.sites import Region, Sample

# In meV: stands for the depth of a density of states that has no equilibrium.
BOTTOMLESS = 1e9


def field_vector(field: float | Sequence[float], dimension: int) -> Floats:
    """A single number is a field along the first axis."""
    return np.array(field) if isinstance(field, Sequence) else field * np.eye(dimension)[0]


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H~ has `diagonal` on its diagonal and kappa * couplings on its bonds."""

    diagonal: Floats
    bonds: Ints
    couplings: Floats
    kappa: float


@dataclass(frozen=True, eq=False)
class Medium:
    """`force` is qF in meV per spacing."""

    geometry: Geometry
    energies: Energies
    couplings: Couplings
    bath: Bath
    spacing_nm: Floats
    force: Floats | None = None

    @property
    def is_fixed(self) -> bool:
        """Whether every sample is the same landscape."""
        return isinstance(self.energies, GivenEnergies) and isinstance(
            self.couplings, FixedCouplings
        )

    @property
    def is_uniform(self) -> bool:
        """Whether every place is like every other, on average."""
        return isinstance(self.geometry, Lattice) and not isinstance(self.energies, GivenEnergies)

    @property
    def dressed_coupling(self) -> float:
        return self.bath.kappa * self.couplings.strength

    def thermal_energy(self, heating: float) -> float:
        """A localised polaron's mean energy in equilibrium at `heating` times the temperature."""
        mean = self.energies.thermal_mean(heating * self.bath.kT)
        return max(mean, -BOTTOMLESS) - self.bath.reorganisation

    def gaussian_width(self, hybridised: bool) -> float | None:
        """Roughly that of the density of states, if site energies are drawn Gaussian."""
        if not isinstance(self.energies, GaussianEnergies) or self.energies.width == 0:
            return None
        hybridisation = (2 * self.dimension) ** 0.5 * self.dressed_coupling
        return float(np.hypot(self.energies.width, hybridisation * hybridised))

    @property
    def dimension(self) -> int:
        return self.geometry.dimension

    def hamiltonian(self, sample: Sample, region: Region) -> Hamiltonian:
        diagonal = self.energies.at(sample, region) - self.bath.reorganisation
        if self.force is not None:
            diagonal += self.potential(region.positions)
        couplings = self.couplings.on(sample, region)
        return Hamiltonian(diagonal, region.bonds, couplings, self.bath.kappa)

    def potential(self, positions: Floats) -> Floats:
        """The energy -qF.r in the applied field."""
        return np.zeros(len(positions)) if self.force is None else -positions @ self.force
