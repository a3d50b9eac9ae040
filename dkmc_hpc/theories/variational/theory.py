"""The Redfield equation about a polaron that each site forms only as far as it pays."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.partial_polaron import partial_polaron
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.theories.bond_spectra import BondSpectra
from dkmc_hpc.theories.polaron_states import PolaronStates
from dkmc_hpc.theories.redfield import Redfield
from dkmc_hpc.theories.variational.frame import VariationalFrame, best_frame
from dkmc_hpc.theories.variational.spectra import class_spectra


@dataclass(frozen=True, eq=False, kw_only=True)
class VariationalStates(PolaronStates):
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

    def hops(self, sources: Ints) -> NoReturn:
        raise TypeError("the variational frame has no hops")

    def all_hops(self, force: Floats | None = None) -> NoReturn:
        raise TypeError("the variational frame has no hops")


class Variational(Redfield):
    in_full_frame = False

    def carrier_states(
        self, medium: Medium, landscape: Landscape, region: Region, *site_values: np.ndarray
    ) -> VariationalStates:
        medium = medium.antiperiodic(self.flipped_axes(medium, landscape))
        bath = partial_polaron(medium.frame.density, medium.frame.kT)
        frame, undecided = best_frame(bath, medium.hamiltonian(landscape, region))
        found = self.described(*frame.states, medium, region, frame.hamiltonian, *site_values)
        return VariationalStates(
            **vars(found), frame=frame, undecided=undecided, most_classes=self.site_classes
        )
