"""The size scan: a supercell grows until carriers no longer interfere with themselves round it.

A supercell and its antiperiodic copy, whose bonds change sign at the faces, differ only by that
interference, and err in opposite ways. With the half gap

    h = (D_periodic - D_antiperiodic) / (D_periodic + D_antiperiodic)

a periodic supercell is biased by h. A theory that takes both ends cancels that, and keeps a bias of
the order of h^2. The scan serves every theory that has a `Response` and no hops.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.clusters import clusters_in
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.geometry import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.site_cloud import Cluster
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.bias import allowed_bias, bias_of_both_ends
from dkmc_hpc.planning.hopping import site_count
from dkmc_hpc.planning.lengths import with_measured_lengths
from dkmc_hpc.planning.plan import Plan, ScannedSize
from dkmc_hpc.planning.problem import CALIBRATION_SEED, Problem
from dkmc_hpc.planning.supercell import (
    NARROWEST,
    PATH_SPACING,
    USUAL_BIAS,
    correlated_sides,
    least_sides,
    run_pilot,
    stretched,
)
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.conduction import Conduction
from dkmc_hpc.solvers.responses import Response
from dkmc_hpc.team import Team, share_among_subteams
from dkmc_hpc.theories.localised import StandardHopping
from dkmc_hpc.theories.theory import Ends, MixingEnds, Theory
from dkmc_hpc.units import CM2_S_PER_NM2_FS

# The sides that are tried, by dimension.
SIDES = {1: (16, 32, 64, 128, 256, 512), 2: (6, 8, 12, 16, 24, 32, 48), 3: (4, 6, 7, 8, 10, 12)}
# Shorter supercells are never picked, and longer ones only for a stricter goal than the usual one.
SHORTEST, USUALLY_LONGEST = {1: 32, 2: 12, 3: 6}, {1: 256, 2: 24, 3: 8}
# The share of the allowed bias that interference may take, and the line width as much.
SCANNED_SHARE = 0.5
# The first guess of a side is this many spacings of the current's paths. It is then measured.
PATH_SPACINGS = 0.6
# Each size has as many landscapes as hold the first number of sites, up to the second number.
SCAN_SITES, SCAN_LANDSCAPES = 500, 4
# A sample of the user's has its interference measured up to this many sites.
MOST_SITES_MEASURED = 1500
# Carriers are counted on the last size of the scan that has at most this share of the sites.
SMALL_SHARE = 0.6
# In a wide band the count scatters as much as the current, and costs far less. So a landscape has
# as many small supercells as hold this share of its sites.
COUNTED_SHARE = 0.5

# A larger sample of the user's is represented by a bar of this many sites, which leads round it.
BAR_SITES = 216
# Below this share of the best axis, a conductance is rounding.
NO_CURRENT = 1e-13


def ends_for(problem: Problem) -> Ends:
    if not issubclass(problem.method.theory, MixingEnds):
        return "as_given"
    if problem.is_crystal or problem.medium.is_fixed:
        return "both" if problem.is_endless or problem.is_repeated else "as_given"
    return "in_turn"


def allowed_in_a_scan(problem: Problem) -> float:
    """A crystal has no error bar to hide a bias, so it is held to the accuracy itself."""
    allowed = allowed_bias(problem.settings)
    if problem.is_crystal:
        allowed = min(allowed, 1 - problem.settings.accuracy)
    return SCANNED_SHARE * allowed


def scan_landscapes(medium: Medium, is_exact: bool) -> int:
    count = min(max(SCAN_SITES // medium.geometry.site_count, 1), SCAN_LANDSCAPES)
    return 1 if is_exact else count


def within_reach(problem: Problem, small: list[int], shape: Sequence[int]) -> list[int]:
    """The `small` sides, but no shorter than the material allows and no longer than `shape`."""
    least = correlated_sides if problem.method.theory.folds_bonds else least_sides
    return list(map(int, np.minimum(np.maximum(small, least(problem)), shape)))


@dataclass(frozen=True, eq=False)
class SizeScan:
    """It measures with this `theory`. A run on so many sites has `needed_bytes`."""

    problem: Problem
    theory: Theory
    needed_bytes: Callable[[int], int]

    def sized(self, draft: Plan, team: Team) -> Plan:
        """Collective. The plan with its supercell, and with the biases that were measured."""
        problem, medium = self.problem, self.problem.medium
        plan = replace(draft, ends=ends_for(problem))
        if medium.is_uniform:
            shape, sizes = self._grown(team)
            plan = replace(
                plan, shape=list(shape), size_scan=sizes, fixed_landscape=problem.is_crystal
            )
            plan = self._with_small_supercell(plan, shape)
        elif self._measures_the_sample(plan):
            plan = replace(plan, size_scan=[self.measured([medium], team)[0][0]])
        plan = replace(plan, window_sites=site_count(plan, problem))
        return with_measured_lengths(plan, problem, self.fits, team)

    def fits(self, sites: int) -> bool:
        """For the current's paths, a supercell may grow to twice the usual sites."""
        d, budget = self.problem.medium.dimension, self.problem.settings.budget_bytes
        return sites <= 2 * USUALLY_LONGEST[d] ** d and self.needed_bytes(sites) <= budget

    def measured(
        self, media: Sequence[Medium], team: Team, axis: int | None = None
    ) -> list[tuple[ScannedSize, float]]:
        """Collective. For each supercell, its bias from interference along one axis or all, and
        the root mean square of that, which deep traps give either sign."""
        problem, found = self.problem, []
        axes = np.array([axis in (None, each) for each in range(problem.medium.dimension)])
        for medium, (own, copy) in zip(media, self._both_ends(media, axes, team), strict=True):
            diffusion = None
            if ends_for(problem) == "as_given":
                own, copy = (np.mean(each * medium.spacing_nm**2, axis=1) for each in (own, copy))
                gaps = _half_gaps(own, copy)
                bias, size = float(gaps.mean()), math.sqrt(np.mean(gaps**2))
                if problem.is_crystal:
                    diffusion = float(f"{own[0] * CM2_S_PER_NM2_FS:.4g}")
            else:
                bias = bias_of_both_ends(math.sqrt(np.mean(_half_gaps(own, copy)[:, axes] ** 2)))
                size = abs(bias)
            shape = [side or 1 for side in medium.geometry.shape]
            # Rounded, so that another processor's last digits seldom change a plan.
            scanned = ScannedSize(shape=shape, bias=round(bias, 3) + 0.0, diffusion_cm2_s=diffusion)
            found.append((scanned, round(size, 3)))
        return found

    def _measures_the_sample(self, plan: Plan) -> bool:
        """With given energies, a theory that has both ends finds their gap as it runs."""
        problem = self.problem
        if problem.held is not None or problem.medium.geometry.site_count > MOST_SITES_MEASURED:
            return False
        if isinstance(self.theory, MixingEnds):
            return plan.ends == "in_turn"
        return problem.is_repeated

    def _grown(self, team: Team) -> tuple[list[int], list[ScannedSize]]:
        """Collective. The supercell's sides, and the sizes that were measured on the way to it."""
        problem, medium, given = self.problem, self.problem.medium, self.problem.given_shape
        if problem.held is not None and None not in given:
            return [side or 1 for side in given], problem.held.size_scan
        d, allowed = medium.dimension, allowed_bias(problem.settings)
        pilot = run_pilot(medium, StandardHopping(), 1, 1, team)
        if pilot is None:
            raise InputError(
                f"{problem.disorder_key}: no current crosses a supercell along some axis"
            )

        def shape(side: int) -> list[int]:
            return stretched(side, pilot) if side > NARROWEST else [side] * d

        def whole(side: int) -> list[int]:
            """A run's supercell must hold the longest bonds and correlations, unlike a scan's."""
            return np.maximum(shape(side), least_sides(problem)).tolist()

        if None not in given:
            sides = [side or 1 for side in given]
            within = [np.minimum(shape(side), sides).tolist() for side in SIDES[d]]
            return sides, self._until_settled([*within, sides], team)
        longest = SIDES[d][-1] if allowed < USUAL_BIAS else USUALLY_LONGEST[d]
        tried = [SIDES[d][0]] + [
            side
            for side in SIDES[d][1:]
            if side <= longest and self.needed_bytes(side**d) <= problem.settings.budget_bytes
        ]
        sizes = self._until_settled([*map(shape, tried), whole(tried[-1])], team)
        factor, exponent = PATH_SPACING[d]
        for_paths = factor * (medium.energies.width / medium.frame.kT) ** exponent
        for_paths *= PATH_SPACINGS * (USUAL_BIAS / allowed) ** (1 / d)
        side = max(SHORTEST[d], *tried[: len(sizes)], min(round(for_paths), tried[-1]))
        return whole(side), sizes

    def _until_settled(self, shapes: list[list[int]], team: Team) -> list[ScannedSize]:
        """Collective. With a rank for each solve, the sizes up to the shortest that can be picked
        go together. A larger one is seldom needed, and then has all ranks to itself."""
        problem, sizes, d = self.problem, list[ScannedSize](), self.problem.medium.dimension
        distinct = dict.fromkeys(map(tuple, shapes))
        media = [problem.medium.on_supercell(each, self.theory.folds_bonds) for each in distinct]
        first = [each for each in media if each.geometry.site_count <= SHORTEST[d] ** d]
        if team.size < 2 * sum(scan_landscapes(each, problem.is_crystal) for each in first):
            first = []
        for together in filter(None, [first, *([each] for each in media[len(first) :])]):
            for scanned, size in self.measured(together, team):
                sizes.append(scanned)
                is_too_short = problem.is_crystal and math.prod(scanned.shape) < SHORTEST[d] ** d
                if size <= allowed_in_a_scan(problem) and not is_too_short:
                    return sizes
        return sizes

    def _both_ends(
        self, media: Sequence[Medium], axes: np.ndarray, team: Team
    ) -> list[tuple[Floats, Floats]]:
        """Collective. For each medium, the transport as [landscape, axis] of itself and of its copy
        that is antiperiodic on the `axes`."""
        problem, is_exact = self.problem, self.problem.is_crystal or self.problem.medium.is_fixed
        counts = [2 * scan_landscapes(medium, is_exact) for medium in media]
        jobs = [(each, k) for each, count in zip(media, counts, strict=True) for k in range(count)]

        def solve(job: int, subteam: Team) -> Floats:
            medium, k = jobs[job]
            sample = Supercell.of(self.theory, _periodic(medium).antiperiodic(k % 2 * axes))
            landscape = Landscape(CALIBRATION_SEED, k // 2)
            return problem.method.response(sample, landscape, subteam).for_a_scan()

        widths = [
            self.theory.largest_team(medium.geometry.site_count, bool(medium.fluctuations))
            for medium, _ in jobs
        ]
        found = np.array(share_among_subteams(team, solve, widths))
        return [(each[::2], each[1::2]) for each in np.split(found, np.cumsum(counts)[:-1])]

    def _with_small_supercell(self, plan: Plan, shape: list[int]) -> Plan:
        """The partition sum is local. With both ends it settles well before the conductance."""
        held = self.problem.held
        if plan.ends == "as_given":
            return plan
        if held is not None and held.steady.small_shape:
            small = held.steady.small_shape
        else:
            most = SMALL_SHARE * math.prod(plan.size_scan[-1].shape)
            smaller = [size for size in plan.size_scan if math.prod(size.shape) <= most]
            small = within_reach(self.problem, (smaller or plan.size_scan[:1])[-1].shape, shape)
        count = max(int(COUNTED_SHARE * plan.volume / math.prod(small)), 1)
        return plan.with_steady(small_shape=small, small_count=count)


def _periodic(medium: Medium) -> Medium:
    """A lattice with given energies has walls until its plan says otherwise."""
    if not isinstance(medium.geometry, Lattice) or medium.geometry.periodic:
        return medium
    return replace(medium, geometry=replace(medium.geometry, periodic=True))


def _half_gaps(periodic: Floats, antiperiodic: Floats) -> Floats:
    return (periodic - antiperiodic) / (np.abs(periodic) + np.abs(antiperiodic) + 1e-300)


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
        medium = _periodic(medium)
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
