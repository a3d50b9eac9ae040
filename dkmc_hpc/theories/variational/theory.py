"""The Redfield equation about a polaron that each site forms only as far as it pays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.partial_polaron import partial_polaron
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.theories.bond_spectra import BondSpectra
from dkmc_hpc.theories.polaron_states import Eigenstates
from dkmc_hpc.theories.redfield import Redfield
from dkmc_hpc.theories.theory import MixingEnds
from dkmc_hpc.theories.variational.frame import VariationalFrame, best_frame
from dkmc_hpc.theories.variational.spectra import class_spectra


@dataclass(frozen=True, eq=False, kw_only=True)
class VariationalStates(Eigenstates):
    """`undecided` is the share of the sites that differ in a second solution for the frame."""

    frame: VariationalFrame
    undecided: float
    most_classes: int

    @property
    def relaxed_energies(self) -> Floats:
        return self.frame.full.diagonal

    @property
    def dressing(self) -> Floats:
        """The bonds' mean, weighted by J^2, and `undecided`."""
        squares, kappa = self.hamiltonian.couplings**2, self.hamiltonian.kappa
        mean = np.average(kappa, weights=squares) if squares.any() else self.medium.frame.kappa
        return np.array([mean, self.undecided])

    def bond_spectra(self) -> BondSpectra:
        return class_spectra(self.frame, self.most_classes, float(np.ptp(self.energies)))


@dataclass(frozen=True, kw_only=True)
class Variational(Redfield, MixingEnds):
    """At most `site_classes` of the sites' frames get spectra of their own."""

    in_full_frame = False
    varies_its_frame = True

    site_classes: int = 1

    def carrier_states(
        self, medium: Medium, landscape: Landscape, region: Region, *site_values: np.ndarray
    ) -> VariationalStates:
        medium = medium.antiperiodic(self.flipped_axes(medium, landscape))
        bath = partial_polaron(medium.frame.density, medium.frame.kT)
        frame, undecided = best_frame(bath, medium.hamiltonian(landscape, region))
        own: dict[str, Any] = {"undecided": undecided, "most_classes": self.site_classes}
        return VariationalStates.of(
            *frame.states, medium, region, frame.hamiltonian, *site_values, frame=frame, **own
        )
