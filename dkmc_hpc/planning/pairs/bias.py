"""Estimate what a window takes from a pair's yield, from what it takes from each particle alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.model.blend import DONOR_EXCITON_DECAY, ELECTRON, EXCITON, HOLE, Blend
from dkmc_hpc.model.couplings import DipoleCouplings, FixedCouplings
from dkmc_hpc.model.energies import GaussianEnergies
from dkmc_hpc.model.lattice import Lattice, offsets_within
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.planning.windows.hop_reach import HopReach, measure_reach
from dkmc_hpc.planning.windows.search import smallest_sufficient
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.team import Team
from dkmc_hpc.units import FS_PER_S

# The yield's relative bias over the shortfall of one carrier's diffusion in the same window.
# Fitted to paired runs of the 1D and 2D examples at radii of 3 to 10; see "Pairs" in
# docs/validation.md. In 3D it is set so that a radius of 3 matches the usual chosen window.
CHARGE_SENSITIVITY = {1: 0.1, 2: 0.3, 3: 0.4}
# The exciton's, for each spacing that it starts from the interface: fitted in 1D at depths of 5
# and 20. It stops at the 1/2 of a yield that is proportional to sqrt(D).
EXCITON_SENSITIVITY_PER_DEPTH, MOST_EXCITON_SENSITIVITY = 0.008, 0.5
# In spacings: the exciton radii that are affordable.
EXCITON_RADII = {1: (5.0, 7.0, 10.0, 14.0, 20.0, 30.0), 2: (5.0,), 3: (5.0,)}
# In spacings: calibration keeps the dipole couplings that fit well within its probes.
PROBED_DIPOLE_RANGE = {1: 30, 2: 7, 3: 4}


def carriers_of(blend: Blend) -> dict[str, Medium]:
    """Each carrier alone in the material that it separates through, by its disorder's key."""
    d = blend.dimension
    lattice = Lattice((None,) * d, False, np.eye(d, dtype=np.int64))
    parts = {
        "acceptor_electron_disorder": (blend.lumo_width[1], blend.couplings[ELECTRON, 2], ELECTRON),
        "donor_hole_disorder": (blend.homo_width[0], blend.couplings[HOLE, 0], HOLE),
    }
    return {
        name: Medium(
            lattice,
            GaussianEnergies(float(width)),
            FixedCouplings(np.full(d, coupling)),
            blend.frames[channel],
            np.full(d, blend.spacing_nm),
        )
        for name, (width, coupling, channel) in parts.items()
    }


def charge_shortfall(blend: Blend, core: int, team: Team) -> Callable[[float], float]:
    lifetime = float(blend.lifetimes[0]) / FS_PER_S
    reaches = [measure_reach(medium, lifetime, team) for medium in carriers_of(blend).values()]

    def shortfall(radius: float) -> float:
        # While one carrier hops, the other's own spread takes up about a spacing of the window.
        window = WindowShape(core, max(radius - 1, 0))
        mean = np.mean([reach.shortfall(window) for reach in reaches])
        return CHARGE_SENSITIVITY[blend.dimension] * float(mean)

    return shortfall


@dataclass
class ExcitonShortfall:
    """Of the donor's exciton, made up to `depth` spacings deep. Calls are collective."""

    blend: Blend
    depth: float
    core: int
    team: Team

    def __call__(self, radius: float) -> float:
        if not self.blend.has_excitons:
            return 0.0
        sensitivity = min(EXCITON_SENSITIVITY_PER_DEPTH * self.depth, MOST_EXCITON_SENSITIVITY)
        return sensitivity * self._reach.shortfall(WindowShape(self.core, radius))

    def radius_for(self, bias: float) -> float:
        smallest, *larger = radii = EXCITON_RADII[self.blend.dimension]
        # Where there is no choice, nothing need be measured.
        return (smallest_sufficient(radii, self, bias) if larger else None) or smallest

    @cached_property
    def _reach(self) -> HopReach:
        blend, d = self.blend, self.blend.dimension
        lumo, homo = blend.lumo_width[0], blend.homo_width[0]
        variance = lumo**2 + homo**2 - 2 * blend.level_correlation[0] * lumo * homo
        spacing_nm = np.full(d, blend.spacing_nm)
        medium = Medium(
            Lattice((None,) * d, False, offsets_within(PROBED_DIPOLE_RANGE[d], d)),
            GaussianEnergies(float(np.sqrt(max(variance, 0)))),
            DipoleCouplings(float(blend.dipoles[0]) ** 2, spacing_nm),
            blend.frames[EXCITON],
            spacing_nm,
        )
        return measure_reach(medium, blend.lifetimes[DONOR_EXCITON_DECAY] / FS_PER_S, self.team)
