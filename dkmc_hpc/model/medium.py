"""A material as one carrier sees it."""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.bath import Bath
from dkmc_hpc.model.couplings import Couplings
from dkmc_hpc.model.energies import Energies
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.sites import Region, Sample


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H~ has `diagonal` on its diagonal and kappa * couplings on its bonds."""

    diagonal: Floats
    bonds: Ints
    couplings: Floats
    kappa: float


@dataclass(frozen=True, eq=False)
class Medium:
    """`force` is qF in meV per spacing; a fixed medium is the same in every sample."""

    geometry: Lattice
    energies: Energies
    couplings: Couplings
    bath: Bath
    spacing_nm: Floats
    force: Floats | None = None
    is_fixed: bool = False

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
