"""What each theory says of one supercell in equilibrium: its levels, and how well it conducts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.enclosure import Enclosure
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.steady.coherent_conduction import coherent_conduction, coherent_currents
from dkmc_hpc.solvers.steady.conduction import Conduction, conduction_of, hop_currents
from dkmc_hpc.solvers.steady.currents import Currents
from dkmc_hpc.solvers.steady.drift import dilute_speed
from dkmc_hpc.solvers.steady.fluctuating_conduction import (
    fluctuating_conduction,
    fluctuating_currents,
)
from dkmc_hpc.solvers.steady.green_conduction import empty_shares, green_conduction, green_currents
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.ordered_cell import OrderedCell
from dkmc_hpc.theories.green.self_consistency import Spectrum, settled
from dkmc_hpc.theories.green.theory import Green, SolvedSnapshots, site_levels
from dkmc_hpc.theories.network import Levels, Network
from dkmc_hpc.theories.theory import CarrierStates, Ends, MixingEnds

# For an antiperiodic copy that serves only to estimate a bias.
COPY_TOLERANCE = 0.05


@dataclass(eq=False)
class Response(ABC):
    """Collective. `energies` replace those that the landscape gives its sites.

    fails_when  if the solve can fail to converge, the usual cause
    has_path    whether its current has a transport energy
    """

    fails_when: ClassVar[str | None] = None
    has_path: ClassVar[bool] = True

    sample: Supercell
    landscape: Landscape
    team: Team
    energies: Floats | None = None

    @cached_property
    def network(self) -> Network:
        return self.sample.network(self.landscape, self.energies, self.team)

    @abstractmethod
    def levels(self) -> Levels: ...

    @abstractmethod
    def conduction(self, fermi_level: float | None = None) -> Conduction: ...

    @abstractmethod
    def currents(self, axis: int, fermi_level: float | None, found: Conduction) -> Currents:
        """For a tilt along one axis, in the unit of the conduction that was `found` there."""

    def rows(self, occupations: Floats) -> tuple[Floats, Floats, Floats]:
        """The places, energies and occupations of what its currents join, from its levels'."""
        return self.levels().centres, self.levels().energies, occupations

    def ends(self) -> tuple[list["Response"], float | None]:
        """Of a given sample: the versions whose mean is the result, and any interference."""
        return [self], None

    @property
    def _ends(self) -> Ends:
        assert isinstance(self.sample.theory, MixingEnds)
        return self.sample.theory.ends

    def _antiperiodic(self) -> Self:
        flipped = replace(self.sample, medium=self.sample.medium.antiperiodic(), cache=None)
        return replace(self, sample=flipped)

    def _with_copy(
        self, copy: "Response", diffusions: Iterable[float]
    ) -> tuple[list["Response"], float]:
        """The interference is half the relative gap in D to the antiperiodic copy."""
        (first, second), counts = diffusions, self._ends == "both"
        half_gap = (first - second) / (abs(first) + abs(second) + 1e-300)
        return [self, copy] if counts else [self], float(half_gap)

    def dressing(self) -> Floats | None:
        return None


class ByHops(Response):
    def levels(self) -> Levels:
        return self.network.states

    def conduction(self, fermi_level: float | None = None) -> Conduction:
        return conduction_of(self.network, self.team, fermi_level)

    def currents(self, axis: int, fermi_level: float | None, found: Conduction) -> Currents:
        return hop_currents(self.network, axis, self.team, fermi_level, found.log_scale)


class WithCoherences(Response):
    fails_when = "traps are too deep for the rounding"
    has_path = False

    @cached_property
    def _states(self) -> CarrierStates:
        return self.sample.states(self.landscape, self.energies)

    def levels(self) -> Levels:
        return self._states.levels

    def conduction(self, fermi_level: float | None = None) -> Conduction:
        assert fermi_level is None
        return self._dilute

    @cached_property
    def _dilute(self) -> Conduction:
        return coherent_conduction(self._states, self.team)

    def currents(self, axis: int, fermi_level: float | None, found: Conduction) -> Currents:
        return coherent_currents(self._states, axis, self.team)

    def rows(self, occupations: Floats) -> tuple[Floats, Floats, Floats]:
        found, on_sites = self._states, np.asarray(self._states.vectors) ** 2 @ occupations
        return found.region.positions, found.relaxed_energies, on_sites

    def dressing(self) -> Floats | None:
        return self._states.dressing


class InVariationalFrame(WithCoherences):
    """Its states are wide, so a given sample is set beside its antiperiodic copy."""

    def ends(self) -> tuple[list[Response], float | None]:
        if self._ends == "in_turn":
            return [self], None
        copy, is_rough = self._antiperiodic(), self._ends == "as_given"
        copy._dilute = coherent_conduction(copy._states, self.team, is_rough)
        return self._with_copy(copy, (self._diffusion(), copy._diffusion()))

    def _diffusion(self) -> float:
        found, log_weights = self._dilute, -self._states.energies / self.sample.medium.frame.kT
        scale = found.log_scale - np.logaddexp.reduce(log_weights)
        return float(np.trace(found.tensor) * np.exp(min(scale, 600)))


def conduction_by_green(
    solved: Spectrum[OrderedCell] | SolvedSnapshots,
    enclosure: Enclosure,
    team: Team,
    fermi_level: float | None = None,
    levels: Floats | None = None,
) -> Conduction:
    """Collective."""
    if isinstance(solved, SolvedSnapshots):
        return fluctuating_conduction(solved, enclosure, team, fermi_level, levels)
    return green_conduction(solved, enclosure, team, fermi_level, levels)


class ByGreensFunctions(Response):
    fails_when = "the bath is too weak or too cold to give the levels a width"

    @property
    def _theory(self) -> Green:
        assert isinstance(self.sample.theory, Green)
        return self.sample.theory

    @cached_property
    def solved(self) -> Spectrum[OrderedCell] | SolvedSnapshots:
        medium = self.sample.medium.with_energies(self.energies)
        return self._theory.solved(medium, self.landscape, self.sample.region, self.team, True)

    @property
    def _spectrum(self) -> Spectrum[OrderedCell]:
        """A given sample has both ends only if its couplings are fixed."""
        assert isinstance(self.solved, Spectrum)
        return self.solved

    @cached_property
    def _levels(self) -> Levels:
        sample = self.sample
        medium = replace(sample.medium, force=None)
        return site_levels(self.solved, medium, self.landscape, sample.region, self.team).levels

    @cached_property
    def _dilute(self) -> Conduction:
        return conduction_by_green(self.solved, self.sample.medium.geometry.enclosure, self.team)

    def levels(self) -> Levels:
        return self._levels

    def conduction(self, fermi_level: float | None = None) -> Conduction:
        if fermi_level is None:
            return self._dilute
        enclosure, levels = self.sample.medium.geometry.enclosure, self._levels.energies
        return conduction_by_green(self.solved, enclosure, self.team, fermi_level, levels)

    def currents(self, axis: int, fermi_level: float | None, found: Conduction) -> Currents:
        solved, kT = self.solved, self.sample.medium.frame.kT
        cell = solved.cell if isinstance(solved, Spectrum) else solved.snapshots.cell
        empty = empty_shares(cell, kT, fermi_level, self._levels.energies)
        if isinstance(solved, Spectrum):
            currents = green_currents(solved, axis, empty, self.team)
        else:
            currents = fluctuating_currents(solved, axis, empty)
        return currents.between(cell.elimination.order)

    def ends(self) -> tuple[list[Response], float | None]:
        sample, spectra, copy = self.sample, self._theory.spectra, replace(self)
        if self._ends == "in_turn":
            return [self], None
        if sample.medium.force is not None:
            copy = self._antiperiodic()
            return self._with_copy(
                copy, (dilute_speed(each.network, self.team) for each in (self, copy))
            )
        counts = self._ends == "both"
        guess = replace(
            self._spectrum, cell=OrderedCell.of(sample.medium, self.landscape, sample.region, 1)
        )
        copy.solved = settled(guess, spectra.tolerance if counts else COPY_TOLERANCE, self.team)
        both = (
            np.trace(each._dilute.tensor) / each._spectrum.weights.sum() for each in (self, copy)
        )
        return self._with_copy(copy, both)
