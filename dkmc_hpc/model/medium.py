"""A material as one carrier sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.couplings import AntiperiodicCouplings, Couplings, FixedCouplings, Fluctuations
from dkmc_hpc.model.dipolar import DipolarEnergies
from dkmc_hpc.model.energies import DrawnEnergies, Energies, GaussianEnergies, GivenEnergies
from dkmc_hpc.model.geometry import Geometry, Lattice
from dkmc_hpc.model.polaron_frame import Hamiltonian, PolaronFrame
from dkmc_hpc.model.site_types import UnequalBaths
from dkmc_hpc.model.sites import Landscape, Region

# In meV: stands for the depth of a density of states that has no equilibrium.
BOTTOMLESS = 1e9


def field_vector(field: float | Sequence[float], dimension: int) -> Floats:
    """A single number is a field along the first axis."""
    return np.array(field) if isinstance(field, Sequence) else field * np.eye(dimension)[0]


@dataclass(frozen=True, eq=False)
class Medium:
    """`force` is qF in meV per spacing. With unequal `baths`, `frame` is that of their mean.

    It has `fluctuations` of its couplings only for a theory that follows them.
    """

    geometry: Geometry
    energies: Energies
    couplings: Couplings
    frame: PolaronFrame
    spacing_nm: Floats
    force: Floats | None = None
    baths: UnequalBaths | None = None
    fluctuations: Fluctuations | None = None

    @property
    def is_fixed(self) -> bool:
        """Whether all landscapes are the same."""
        is_given = isinstance(self.energies, GivenEnergies) and self.fluctuations is None
        return is_given and isinstance(self.couplings, FixedCouplings)

    @property
    def has_fixed_means(self) -> bool:
        """Whether its couplings fluctuate, and landscapes differ in nothing else."""
        return self.fluctuations is not None and self.fluctuations.origins is not None

    @property
    def is_polar(self) -> bool:
        """Its energies are then correlated across any supercell."""
        return isinstance(self.energies, DipolarEnergies)

    @property
    def is_polar_film(self) -> bool:
        """Each site then has correlations of its own."""
        return self.is_polar and not self.is_uniform

    @property
    def is_uniform(self) -> bool:
        """Whether every place is like every other, on average."""
        return isinstance(self.geometry, Lattice) and not isinstance(self.energies, GivenEnergies)

    @property
    def is_isotropic(self) -> bool:
        """A drawn lattice with one spacing, and one coupling on all of its bonds."""
        if not (self.is_uniform and isinstance(self.couplings, FixedCouplings)):
            return False
        return len(set(self.spacing_nm)) == len(set(self.couplings.values)) == 1

    @property
    def dressed_coupling(self) -> float:
        return self.frame.dressed(self.couplings.strength)

    def thermal_energy(self, heating: float) -> float:
        """A localised polaron's mean energy in equilibrium at `heating` times the temperature."""
        mean = self.energies.thermal_mean(heating * self.frame.kT)
        return self.frame.shifted(max(mean, -BOTTOMLESS))

    def gaussian_width(self, hybridised: bool) -> float | None:
        """Roughly that of the density of states, if site energies are drawn Gaussian."""
        if (
            not isinstance(self.energies, GaussianEnergies | DipolarEnergies)
            or self.energies.width == 0
        ):
            return None
        hybridisation = (2 * self.dimension) ** 0.5 * self.dressed_coupling
        return float(np.hypot(self.energies.width, hybridisation * hybridised))

    @property
    def dimension(self) -> int:
        return self.geometry.dimension

    def on_supercell(self, shape: Sequence[int], folded: bool = False) -> "Medium":
        """A drawn lattice with another supercell, and without any bonds that are too long for it.

        If `folded`, two sites may be bonded both ways round the supercell.
        """
        assert isinstance(self.geometry, Lattice) and isinstance(self.energies, DrawnEnergies)
        offsets, kinds = self.geometry.offsets, self.geometry.kinds
        fits = ((1 if folded else 2) * np.abs(offsets) < shape).all(axis=1)
        lattice = Lattice(tuple(shape), True, offsets[fits], kinds[fits])
        return replace(self, geometry=lattice, energies=self.energies.on(lattice))

    def withholding(self, share: float) -> "Medium":
        """Without this share of its dipolar energies' variance, which shifts all sites alike."""
        assert isinstance(self.energies, DipolarEnergies)
        return replace(self, energies=replace(self.energies, withheld=share))

    def antiperiodic(self, axes: Ints | int = 1) -> "Medium":
        """Bonds change sign at the faces of the compact cell, round which the ways are shortest.

        `axes` is 1 or 0, for all or for each.
        """
        if not np.any(axes):
            return self
        flipped = AntiperiodicCouplings(self.couplings, self.geometry.enclosure.compact, axes)
        return replace(self, couplings=flipped)

    def coupled(self, kinds: int) -> Flags:
        """For each of so many kinds of bond, whether it has any coupling."""
        if isinstance(self.couplings, FixedCouplings):
            return np.asarray(self.couplings.values != 0)
        return np.full(kinds, self.couplings.strength > 0)

    def with_energies(self, energies: Floats | None) -> "Medium":
        """With these, if any, on the sites of the one region that is about to be solved."""
        return self if energies is None else replace(self, energies=GivenEnergies(energies))

    def hamiltonian(self, landscape: Landscape, region: Region) -> Hamiltonian:
        energies = self.energies.at(landscape, region)
        found = self.frame.hamiltonian(
            energies,
            region.bonds,
            self.couplings.on(landscape, region),
            None if self.force is None else self.potential(region.positions),
        )
        if self.baths is None:
            return found
        return self.baths.dressing(found, self.baths.at(landscape, region, energies))

    def potential(self, positions: Floats) -> Floats:
        """The energy -qF.r in the applied field."""
        return np.zeros(len(positions)) if self.force is None else -positions @ self.force
