"""The steady state at zero field by Green's functions, dilute or at a density."""

from dataclasses import replace
from functools import cache

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.energies import GivenEnergies
from dkmc_hpc.model.planting import low_site_surplus
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.network import Levels
from dkmc_hpc.solvers.companions import Companions
from dkmc_hpc.solvers.conduction import Conduction
from dkmc_hpc.solvers.filling import bulk_spectra, in_equilibrium, own_filling
from dkmc_hpc.solvers.green_conduction import green_conduction
from dkmc_hpc.solvers.occupation import bulk_occupation, own_occupation
from dkmc_hpc.solvers.steady_state import SteadyState, conducting_sums, named_sums
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.self_consistency import Spectrum, settled
from dkmc_hpc.theories.green.supercell import Supercell
from dkmc_hpc.theories.green.theory import Green, site_levels
from dkmc_hpc.theories.green.whole_pass import hands_for

# For an antiperiodic copy that serves only to estimate a bias.
COPY_TOLERANCE = 0.05
# At a density, the carriers are counted on up to this many small clusters for each landscape.
MOST_CLUSTERS = 4


class GreenSteadyState(SteadyState):
    """Its sums are those of the other steady states, with the largest residual as the `doubt`."""

    tolerance = 1e-3

    @classmethod
    def largest_team(cls, trajectories: int, sites: int) -> int:
        return hands_for(sites)

    @property
    def _theory(self) -> Green:
        assert isinstance(self.sample.theory, Green)
        return self.sample.theory

    def _sums(self, landscape: Landscape, team: Team) -> dict[str, Floats]:
        if self._theory.spectra.ends != "in_turn":
            return self._sums_of_both_ends(landscape, team)
        if self._drawn is None:
            return self._own_sums(self._spectrum(landscape, team), landscape, team)
        sample, level = self.sample, self.experiment.crowd.fermi_level
        own = cache(lambda: self._spectrum(landscape, team))

        def own_levels() -> Levels:
            return self._levels(own(), landscape, team)

        def solve(energies: Floats | None) -> Conduction:
            spectrum = own() if energies is None else self._spectrum(landscape, team, energies)
            levels = None if level is None else self._levels(spectrum, landscape, team).energies
            return self._conduct(spectrum, team, level, levels)

        conduction = self._over_barriers(landscape, solve)
        if level is None:
            as_drawn = own_levels if self._cluster is sample else None
            occupation = bulk_occupation(self._cluster, landscape, as_drawn)
            sums, residual = named_sums(conduction, occupation), occupation.residual
        else:
            count = min(len(sample.region.ids) // len(self._cluster.region.ids), MOST_CLUSTERS)
            clusters = Companions(count - 1).around(landscape)
            spectra = [
                part for each in clusters for part in bulk_spectra(self._cluster, each, level)
            ]
            filling = in_equilibrium(spectra, level) / count
            sums = {"filling": filling, "fermi_level": np.array(level)}
            sums |= conducting_sums(conduction)
            residual = max(levels.residual for levels, _ in spectra)
        scores = self._drawn.scores(landscape, sample.region)
        return sums | {
            "rough_excess": np.array(low_site_surplus(scores, sample.medium.dimension)),
            "doubt": np.array(max(conduction.doubt, residual)),
        }

    def _sums_of_both_ends(self, landscape: Landscape, team: Team) -> dict[str, Floats]:
        """`interference` is half the relative gap in D to the antiperiodic copy."""
        sample, spectra = self.sample, self._theory.spectra
        spectrum = self._spectrum(landscape, team)
        copy = replace(spectrum, cell=Supercell.of(sample.medium, landscape, sample.region, 1))
        counts = spectra.ends == "both"
        copy = settled(copy, spectra.tolerance if counts else COPY_TOLERANCE, team)
        dilute = [self._conduct(each, team) for each in (spectrum, copy)]
        sums = self._own_sums(spectrum, landscape, team, dilute[0])
        if counts:
            other = self._own_sums(copy, landscape, team, dilute[1])
            doubt = np.maximum(sums["doubt"], other["doubt"])
            sums = {name: (sums[name] + other[name]) / 2 for name in sums} | {"doubt": doubt}
        first, second = (
            np.trace(conduction.tensor) / each.weights.sum()
            for conduction, each in zip(dilute, (spectrum, copy), strict=True)
        )
        return sums | {"interference": np.array((first - second) / (first + second + 1e-300))}

    def _own_sums(
        self, spectrum: Spectrum, landscape: Landscape, team: Team, dilute: Conduction | None = None
    ) -> dict[str, Floats]:
        """Of a sample whose site energies are given. Its `dilute` conduction may be known."""
        found, density = self._levels(spectrum, landscape, team), self.experiment.crowd.density
        if density is None:
            conduction = dilute or self._conduct(spectrum, team)
            sums = named_sums(conduction, own_occupation(found))
        else:
            sums = own_filling(found, density)
            conduction = self._conduct(spectrum, team, float(sums["fermi_level"]), found.energies)
            sums |= conducting_sums(conduction)
        return sums | {"rough_excess": np.array(0.0), "doubt": np.array(conduction.doubt)}

    def _spectrum(
        self, landscape: Landscape, team: Team, energies: Floats | None = None
    ) -> Spectrum:
        medium = self.sample.medium
        if energies is not None:
            medium = replace(medium, energies=GivenEnergies(energies, medium.geometry))
        cell = self._theory.supercell(medium, landscape, self.sample.region)
        return self._theory.spectrum(medium, cell, team, conducts=True)

    def _levels(self, spectrum: Spectrum, landscape: Landscape, team: Team) -> Levels:
        sample = self.sample
        return Levels.of(site_levels(spectrum, sample.medium, landscape, sample.region, team))

    def _conduct(
        self,
        spectrum: Spectrum,
        team: Team,
        fermi_level: float | None = None,
        levels: Floats | None = None,
    ) -> Conduction:
        enclosure = self.sample.medium.geometry.enclosure
        return green_conduction(spectrum, enclosure, team, fermi_level, levels)
