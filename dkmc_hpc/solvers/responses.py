"""What each theory says of one supercell in equilibrium: its levels, and how well it conducts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.coherent_conduction import coherent_conduction, coherent_currents
from dkmc_hpc.solvers.conduction import Conduction, Currents, conduction_of, hop_currents
from dkmc_hpc.solvers.drift import dilute_speed
from dkmc_hpc.solvers.green_conduction import (
    empty_shares,
    fluctuating_conduction,
    fluctuating_currents,
    green_conduction,
    green_currents,
)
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
    tolerance   the relative error of its solve, below which no error bar goes

    A new theory need give only its `conduction` and its `currents`.
    """

    fails_when: ClassVar[str | None] = None
    has_path: ClassVar[bool] = True
    tolerance: ClassVar[float] = 0.0

    sample: Supercell
    landscape: Landscape
    team: Team
    energies: Floats | None = None

    @cached_property
    def network(self) -> Network:
        return self.sample.network(self.landscape, self.energies, self.team)

    @cached_property
    def states(self) -> CarrierStates:
        return self.sample.states(self.landscape, self.energies)

    def levels(self) -> Levels:
        return self.states.levels

    @abstractmethod
    def conduction(self, fermi_level: float | None = None) -> Conduction: ...

    @abstractmethod
    def currents(self, axis: int, fermi_level: float | None, found: Conduction) -> Currents:
        """For a tilt along one axis, in the unit of the conduction that was `found` there."""

    def for_a_scan(self) -> Floats:
        """D along each axis, or anything whose ratio between the two ends is about that of D."""
        return self._diffusion(self.conduction())

    def _diffusion(self, found: Conduction) -> Floats:
        log_weights = -self.levels().energies / self.sample.medium.frame.kT
        scale = found.log_scale - np.logaddexp.reduce(log_weights) + np.log(len(log_weights))
        return np.asarray(found.tensor.diagonal() * np.exp(min(scale, 600)))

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
        return replace(self, sample=self.sample.antiperiodic())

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
    tolerance = 1e-3

    def conduction(self, fermi_level: float | None = None) -> Conduction:
        assert fermi_level is None
        return self._dilute

    @cached_property
    def _dilute(self) -> Conduction:
        return coherent_conduction(self.states, self.team)

    def currents(self, axis: int, fermi_level: float | None, found: Conduction) -> Currents:
        return coherent_currents(self.states, axis, self.team)

    def rows(self, occupations: Floats) -> tuple[Floats, Floats, Floats]:
        found, on_sites = self.states, np.asarray(self.states.vectors) ** 2 @ occupations
        return found.region.positions, found.relaxed_energies, on_sites

    def dressing(self) -> Floats | None:
        return self.states.dressing


class InVariationalFrame(WithCoherences):
    """Its states are wide, so a given sample is set beside its antiperiodic copy."""

    def ends(self) -> tuple[list[Response], float | None]:
        if self._ends == "in_turn":
            return [self], None
        copy, is_rough = self._antiperiodic(), self._ends == "as_given"
        copy._dilute = coherent_conduction(copy.states, self.team, is_rough)
        return self._with_copy(copy, (each._diffusion(each._dilute).sum() for each in (self, copy)))

    def for_a_scan(self) -> Floats:
        return self._diffusion(coherent_conduction(self.states, self.team, is_rough=True))


class ByGreensFunctions(Response):
    fails_when = "the bath is too weak or too cold to give the levels a width"
    tolerance = 1e-3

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
        return self._at_level(None, None)

    def _at_level(self, fermi_level: float | None, levels: Floats | None) -> Conduction:
        arguments = self.sample.medium.geometry.enclosure, self.team, fermi_level, levels
        if isinstance(self.solved, SolvedSnapshots):
            return fluctuating_conduction(self.solved, *arguments)
        return green_conduction(self.solved, *arguments)

    def levels(self) -> Levels:
        return self._levels

    def for_a_scan(self) -> Floats:
        """The conductance, since the levels would take another pass over the energies."""
        return self._dilute.tensor.diagonal()

    def conduction(self, fermi_level: float | None = None) -> Conduction:
        if fermi_level is None:
            return self._dilute
        return self._at_level(fermi_level, self._levels.energies)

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
        flipped = OrderedCell.of(sample.medium.antiperiodic(), self.landscape, sample.region)
        guess = replace(self._spectrum, cell=flipped)
        copy.solved = settled(guess, spectra.tolerance if counts else COPY_TOLERANCE, self.team)
        both = (
            np.trace(each._dilute.tensor) / each._spectrum.weights.sum() for each in (self, copy)
        )
        return self._with_copy(copy, both)
