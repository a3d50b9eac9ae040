"""Two theories, or two line widths, on the same few small samples of a material."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.clusters import clusters_in
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.morphology.percolation import Cluster
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.probes import CALIBRATION_SEED
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.size import least_sides
from dkmc_hpc.planning.supercells.size_scan import scan_landscapes
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.steady.conduction import Conduction
from dkmc_hpc.solvers.steady.responses import Response
from dkmc_hpc.team import Team, share_among_subteams
from dkmc_hpc.theories.theory import Theory

# A larger sample of the user's is represented by a bar of this many sites, which leads round it.
BAR_SITES = 216
# Below this share of the best axis, a conductance is rounding.
NO_CURRENT = 1e-13


@dataclass(frozen=True, eq=False)
class SmallSamples:
    """So many `landscapes` of a medium at zero field, or of its `bar` alone."""

    medium: Medium
    landscapes: int
    bar: Cluster | None = None

    @classmethod
    def of(cls, problem: Problem, shape: Sequence[int], folded: bool = False) -> "SmallSamples":
        """A drawn lattice takes this `shape`. Unless `folded`, it is made to hold every bond."""
        medium = replace(problem.medium, force=None)
        if medium.is_uniform:
            least = least_sides(problem, folded)
            medium = medium.on_supercell(np.maximum(shape, least).tolist(), folded)
        elif isinstance(medium.geometry, Lattice):
            medium = replace(medium, geometry=replace(medium.geometry, periodic=True))
        count = scan_landscapes(medium, problem.is_crystal or medium.is_fixed)
        is_whole = medium.is_uniform and medium.geometry.site_count <= math.prod(shape)
        return cls(medium, count, None if is_whole else _bar(medium))

    def conductions(
        self, theories: Sequence[Theory], response: type[Response], team: Team
    ) -> list[list[Conduction]]:
        """Collective. By each theory, on each landscape."""
        count = self.landscapes
        samples = [Supercell.of(theory, self.medium, None, self.bar) for theory in theories]

        def solve(job: int, subteam: Team) -> Conduction:
            landscape = Landscape(CALIBRATION_SEED, job % count)
            return response(samples[job // count], landscape, subteam).conduction()

        size = len(samples[0].region.ids), self.medium.fluctuations is not None
        widths = [theory.largest_team(*size) for theory in theories for _ in range(count)]
        found = share_among_subteams(team, solve, widths)
        return [found[first : first + count] for first in range(0, len(found), count)]

    def log_conductances(
        self, theories: Sequence[Theory], response: type[Response], team: Team
    ) -> list[Floats]:
        """Collective. For each, ln(Z D) as [landscape, axis]; NaN where no current crosses."""
        return list(map(self._logs, self.conductions(theories, response, team)))

    def _logs(self, found: list[Conduction]) -> Floats:
        own = np.array([each.tensor.diagonal() for each in found]) * self.medium.spacing_nm**2
        own = np.where(own > NO_CURRENT * own.max(axis=1, keepdims=True), own, np.nan)
        return np.asarray(np.log(own) + [[each.log_scale] for each in found])

    def excesses(self, logs: Floats, reference: Floats) -> Floats:
        """In ln D, on each landscape that has both. A given sample has that of its worst axis,
        since no average would hide it."""
        both = np.isfinite(logs - reference)
        logs, reference, both = (each[both.any(axis=1)] for each in (logs, reference, both))
        if self.medium.is_fixed:
            gaps = np.where(both, logs - reference, 0)
            return np.asarray(gaps[np.arange(len(gaps)), np.abs(gaps).argmax(axis=1)])
        first, second = (
            np.logaddexp.reduce(np.where(both, each, -np.inf), 1) for each in (logs, reference)
        )
        return np.asarray(first - second)

    def mean_excess(self, logs: Floats, reference: Floats) -> float | None:
        """Rounded, so that another processor's last digits seldom change a plan."""
        found = self.excesses(logs, reference)
        return round(float(found.mean()), 3) + 0.0 if len(found) else None


def _bar(medium: Medium) -> Cluster | None:
    """The sites nearest to a line that leads round the cell, but at least three abreast."""
    region, cell = medium.geometry.period(), medium.geometry.enclosure
    if len(region.ids) <= BAR_SITES:
        return None
    whole = Cluster(np.arange(len(region.ids)), np.eye(medium.dimension), cell.vectors[0])
    cluster = max(clusters_in(medium), key=lambda each: len(each.sites), default=whole)
    # A cluster's own translation may wind round the cell many times.
    within = [
        vector
        for vector in cell.compact.vectors[cell.wraps]
        if np.isclose(np.linalg.norm(cluster.directions @ vector), np.linalg.norm(vector))
    ]
    way = min(within, key=lambda each: float(each @ each), default=cluster.translation)
    length, positions = float(np.linalg.norm(way)), region.positions[cluster.sites]
    along = way / length
    offsets = cell.shortest(positions - positions[len(positions) // 2])
    distances = np.linalg.norm(offsets - np.outer(offsets @ along, along), axis=1).round(6)
    count = max(BAR_SITES, round(length) * 3 ** (len(cluster.directions) - 1))
    reach = np.sort(distances)[:count][-1]
    return Cluster(cluster.sites[distances <= reach], along[None], way)
