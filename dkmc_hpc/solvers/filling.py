"""How many carriers a drawn material holds, from periods that are too small for its deep traps.

Each period has a twin, in which one site in a hundred is made a trap of a chosen depth. A state
belongs to the site nearest its centre, and counts with that site's odds of being met in nature.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.fermi import drawn_levels, log_empty, log_filled
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.samples.network import Levels
from dkmc_hpc.samples.period import WholePeriod

# The sites, or volumes of correlation, for each planted trap; and the score of the shallowest.
SITES_A_TRAP, SHALLOWEST_SCORE = 100, -2.0
# A site whose score follows a planted one by more than this share is disturbed.
DISTURBED = 0.05


@dataclass(frozen=True)
class Crowd:
    """The carriers of a steady state. Levels are in meV, and are those of drawn energies.

    density        carriers a site; None is dilute
    fermi_level    at about that density in equilibrium
    driven_level   the mean of the states' own Fermi levels at about that density, in the field
    deepest_score  of a planted trap; None plants none
    """

    density: float | None = None
    fermi_level: float | None = None
    driven_level: float | None = None
    deepest_score: float | None = None


def contents(states: Levels, weights: Floats, filled: Floats, growth: Floats) -> Floats:
    """Carriers, and their sums of energy and IPR; then the same of d f / d(level / kT)."""
    values = np.array([np.ones(len(filled)), states.energies, states.iprs])
    return np.asarray((weights * np.array([filled, growth])) @ values.T)


def equilibrium_contents(states: Levels, weights: Floats, level: float) -> Floats:
    depths = (level - states.energies) / states.medium.frame.kT
    filled = np.exp(log_filled(depths))
    return contents(states, weights, filled, filled * np.exp(log_empty(depths)))


@dataclass(frozen=True, eq=False)
class Twins:
    """A drawn period, and the same with traps planted evenly from `deepest` up."""

    sample: WholePeriod
    landscape: Landscape
    deepest: float | None

    @property
    def _energies(self) -> DrawnEnergies:
        assert isinstance(energies := self.sample.medium.energies, DrawnEnergies)
        return energies

    @cached_property
    def _natural(self) -> Floats:
        return self._energies.scores(self.landscape, self.sample.region)

    @cached_property
    def _traps(self) -> tuple[Ints, Floats, Floats]:
        """Their sites, the twin's scores, and how far each was moved with a trap."""
        assert self.deepest is not None
        sites = len(self._natural)
        covariances = self._energies.covariances(sites)
        covariances = covariances / covariances.flat[0]
        count = max(1, round(sites / (SITES_A_TRAP * covariances.sum())))
        place, depth = self.landscape.uniforms(Stream.TRAP_LADDER, np.arange(2))
        planted = ((np.arange(count) / count + place) * sites).astype(np.int64) % sites
        wanted = (
            self.deepest + (SHALLOWEST_SCORE - self.deepest) * (np.arange(count) + depth) / count
        )
        scores, moved, axes = self._natural, np.zeros(sites), tuple(range(covariances.ndim))
        for site, score in zip(planted, wanted, strict=True):
            around = np.roll(covariances, np.unravel_index(site, covariances.shape), axes).ravel()
            scores, moved = scores + (score - scores[site]) * around, moved + np.abs(around)
        return planted, scores, moved

    @property
    def members(self) -> list[Floats | None]:
        """The site energies of each, for the sample to take."""
        if self.deepest is None:
            return [None]
        return [None, self._energies.of_scores(self._traps[1])]

    def weights(self, member: int, states: Levels) -> tuple[Floats, Floats]:
        """Of each state in a count for one site, and in the gauge, which leaves out the traps."""
        sites, homes = len(self._natural), self._homes(states)
        if self.deepest is None:
            return np.full(len(homes), 1 / sites), np.ones(len(homes))
        planted, scores, moved = self._traps
        scores = scores if member else self._natural
        is_planted = (scores >= self.deepest) & (scores <= SHALLOWEST_SCORE)
        natural = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        planting = len(planted) * is_planted / (SHALLOWEST_SCORE - self.deepest)
        weights = natural / (sites * natural + planting)
        if not member:
            return weights[homes], np.ones(len(homes))
        is_far = moved <= max(DISTURBED, np.median(moved))
        return (weights * np.isin(np.arange(sites), planted))[homes], 1e-9 + is_far[homes]

    def _homes(self, states: Levels) -> Ints:
        if states.energies is states.site_energies:
            return np.arange(len(states.energies))
        cell = self.sample.medium.geometry.enclosure
        return cell.nearest(states.centres, self.sample.region.positions)

    @cached_property
    def _spectra(self) -> list[tuple[Levels, Floats]]:
        """Levels and their weights: those of uncoupled sites exactly, and what coupling changes."""
        medium, found = self.sample.medium, []

        def uncoupled(energies: Floats) -> Levels:
            return Levels(medium, energies, np.ones(len(energies)), energies, np.empty(0))

        levels, shares = drawn_levels(self._energies, medium.frame)
        found.append((uncoupled(levels), shares))
        for member, energies in enumerate(self.members if self.sample.theory.delocalised else ()):
            states = Levels.of(self.sample.states(self.landscape, energies))
            sites = uncoupled(states.site_energies)
            found.append((states, self.weights(member, states)[0]))
            found.append((sites, -self.weights(member, sites)[0]))
        return found

    def in_equilibrium(self, level: float) -> Floats:
        """The `contents` of one site."""
        return np.asarray(sum(equilibrium_contents(*each, level) for each in self._spectra))
