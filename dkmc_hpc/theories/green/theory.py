"""The theory: the lattice is treated exactly, and each site's bath as a local self-energy.

It has no polaron frame and no eigenstates, so any bath will do. It gives the linear response of a
supercell in equilibrium, and no rates that a carrier could be followed along.
"""

import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.blend import Blend, PairWindow
from dkmc_hpc.model.fermi import level_for
from dkmc_hpc.model.lone_site import LoneSite, lone_site
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.team import Alone, Team
from dkmc_hpc.theories.green.levels import shifted_levels
from dkmc_hpc.theories.green.ordered_cell import OrderedCell
from dkmc_hpc.theories.green.self_consistency import Spectrum, of_lone_sites, settled
from dkmc_hpc.theories.redfield import Redfield
from dkmc_hpc.theories.theory import CarrierStates, Theory

# In kT: lines are resolved at least this far above the percolation level and the Fermi level.
ABOVE_PERCOLATION, ABOVE_FERMI_LEVEL = 1.5, 5


@dataclass(frozen=True, eq=False)
class SiteLevels(CarrierStates):
    """They say where carriers rest, as any theory's states do, but have no hops."""

    def hops(self, sources: Ints) -> NoReturn:
        raise TypeError(Green.scope)

    def all_hops(self, force: Floats | None = None) -> NoReturn:
        raise TypeError(Green.scope)


class Green(Theory):
    coherent = delocalised = folds_bonds = True
    in_polaron_frame = in_full_frame = False
    unsupported_keys = Redfield.unsupported_keys
    scope = (
        "Green's functions give the linear response of one kind of carrier in equilibrium, and no "
        "rates that hold away from it"
    )

    def baths(self, medium: Medium) -> list[LoneSite]:
        frames = [medium.frame] if medium.baths is None else medium.baths.whole_frames
        return [lone_site(frame, self.spectra.line_width) for frame in frames]

    def supercell(self, medium: Medium, landscape: Landscape, region: Region) -> OrderedCell:
        return OrderedCell.of(medium, landscape, region, self.flipped_axes(medium, landscape))

    def spectrum(self, medium: Medium, cell: OrderedCell, team: Team, conducts: bool) -> Spectrum:
        """Collective. It resolves the lines that hold carriers, or also those that conduct."""
        kT, tolerance, levels = medium.frame.kT, self.spectra.tolerance, np.sort(cell.levels)
        baths = self.baths(medium)
        beyond = np.cumsum(np.exp((levels[0] - levels[::-1]) / kT))
        ceiling = levels[np.count_nonzero(beyond > tolerance * beyond[-1]) - 1]
        if density := self.spectra.density:
            fermi_level = level_for(density, levels, np.full(len(levels), 1 / len(levels)), kT)
            ceiling = max(ceiling, fermi_level + ABOVE_FERMI_LEVEL * kT)
        if conducts or density:
            # The sharper a line, the more a coarse step can misjudge it.
            sharpness = math.log(2 * kT / min(bath.line_step for bath in baths))
            above = max(ABOVE_PERCOLATION, sharpness) * kT
            ceiling = max(ceiling, cell.percolation_level(kT) + above)
        guess = of_lone_sites(cell, baths, float(ceiling), tolerance)
        return settled(guess, tolerance, team)

    def carrier_states(
        self, medium: Medium, landscape: Landscape, region: Region, *site_values: np.ndarray
    ) -> SiteLevels:
        spectrum = self.spectrum(medium, self.supercell(medium, landscape, region), Alone(), False)
        return site_levels(spectrum, medium, landscape, region, Alone())

    def pair_states(self, blend: Blend, window: PairWindow, site_values: Floats) -> NoReturn:
        raise TypeError(self.scope)


def site_levels(
    spectrum: Spectrum, medium: Medium, landscape: Landscape, region: Region, team: Team
) -> SiteLevels:
    """Collective."""
    energies, iprs = map(spectrum.cell.in_given_order, shifted_levels(spectrum, team))
    return SiteLevels(
        energies=energies,
        vectors=None,
        iprs=iprs,
        weights=np.empty((0, len(iprs))),
        medium=medium,
        region=region,
        hamiltonian=medium.hamiltonian(landscape, region),
        centres=region.positions,
        residual=spectrum.residual,
    )
