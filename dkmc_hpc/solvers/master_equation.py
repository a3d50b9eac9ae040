"""sPTRE: the secular master equation on a whole finite sample."""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Flags, Floats
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Sample
from dkmc_hpc.solvers.polaron_states import HopLimits, PolaronStates, polaron_states
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.solvers.team import Interrupted, Team

TAYLOR_TERMS = 6
# The fastest state leaves with this probability in the short step; the series then errs by 1e-12.
SHORT_STEP = 1 / 16
SOURCES_AT_ONCE = 512
# The share that has met a wall then errs by under 0.3 / WALL_STEPS.
WALL_STEPS = 300


def memory_needed(sites: int) -> int:
    """Bytes at the peak: the eigenvectors, the rates, and three matrices of the propagator."""
    return 5 * 8 * sites**2


def propagator(rates: Floats, interval: float, team: Team) -> Floats:
    """G[a, b], the probability of being in b an interval after being in a. Overwrites `rates`.

    Uniformisation and repeated squaring only ever add non-negative numbers, so stiff rates and
    the tiny populations at low temperature lose nothing to cancellation.
    """
    escape = rates.sum(axis=1)
    fastest = escape.max()
    if fastest == 0:
        return np.eye(len(rates))
    squarings = max(0, int(np.ceil(np.log2(fastest * interval / SHORT_STEP))))
    diagonal = np.diag_indices(len(rates))
    rates[diagonal] = fastest - escape
    rates *= interval / 2**squarings
    result: Floats = rates / TAYLOR_TERMS
    for term in range(TAYLOR_TERMS - 1, 0, -1):
        result[diagonal] += 1
        result = _product(rates, result, team)
        result /= term
    result[diagonal] += 1
    result /= result.sum(axis=1, keepdims=True)
    for _ in range(squarings):
        result = _product(result, result, team)
        result /= result.sum(axis=1, keepdims=True)
    return result


def share_reaching(rates: Floats, targets: Flags, populations: Floats, duration: float) -> float:
    """The probability of having been in a target state within the duration.

    The targets absorb. Implicit steps are stable however stiff the rates, and share one LU.
    """
    from scipy.linalg import lu_factor, lu_solve

    free = ~targets
    reached, left = float(populations[targets].sum()), populations[free]
    if not (targets.any() and free.any()):
        return reached
    interval = duration / WALL_STEPS
    absorbed = interval * (rates @ targets)[free]
    matrix = rates[np.ix_(free, free)]
    matrix *= -interval
    matrix[np.diag_indices(len(left))] = 1 + interval * rates.sum(axis=1)[free]
    factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    for _ in range(WALL_STEPS):
        left = lu_solve(factors, left, check_finite=False)
        reached += left @ absorbed
    return min(reached, 1.0)


def _product(left: Floats, right: Floats, team: Team) -> Floats:
    """A matrix product in slices, between which the run can stop."""
    result = np.empty_like(left)
    for first in range(0, len(left), SOURCES_AT_ONCE):
        team.share(None)
        part = np.matmul(
            left[first : first + SOURCES_AT_ONCE],
            right,
            out=result[first : first + SOURCES_AT_ONCE],
        )
        # Products of smaller numbers would be subnormal, and slow.
        part[part < 1e-150] = 0
    return result


@dataclass(frozen=True, eq=False)
class MasterEquation:
    """Gives the moments of solvers.transport exactly, as a tally of one trajectory."""

    medium: Medium
    times: Floats
    limits: HopLimits
    start_anywhere: bool
    with_spread: bool

    def extend(self, sample: Sample, tally: Tally, team: Team) -> tuple[Tally, bool]:
        try:
            return Tally(1, self._solve(sample, team), tiles_built=1), True
        except Interrupted:
            return tally, False

    def _solve(self, sample: Sample, team: Team) -> dict[str, np.ndarray]:
        geometry = self.medium.geometry
        region = geometry.whole()
        first, second = np.triu_indices(geometry.dimension)
        products = region.positions[:, first] * region.positions[:, second]
        found = polaron_states(self.medium, sample, region, *products.T)
        centres = found.centres
        starts = region.positions if self.start_anywhere else np.zeros((1, geometry.dimension))
        nearest = [found.nearest(start) for start in starts]
        weights = np.bincount(nearest, minlength=len(centres)) / len(starts)
        rates = self._all_rates(found, team)
        met_wall = share_reaching(rates, geometry.near_wall(centres), weights, self.times[-1])
        step = propagator(rates, self.times[1], team)

        squares = found.weights.T if self.with_spread else centres[:, first] * centres[:, second]
        values = np.column_stack(
            (centres, found.internal_energies, found.iprs, 0 * found.iprs, squares)
        )
        # Populations, and populations weighted by each coordinate of their start.
        populations = weights * np.vstack((np.ones(len(centres)), centres.T))
        start_mean = weights @ centres
        start_squares = weights @ (centres[:, first] * centres[:, second])
        moments = np.empty((len(self.times), values.shape[1]))
        for row in moments:
            row[:] = populations[0] @ values
            cross = populations[1:] @ centres
            row[: len(start_mean)] -= start_mean
            row[-len(first) :] += start_squares - cross[first, second] - cross[second, first]
            populations = populations @ step
        return {"moments": moments, "met_wall": np.asarray(met_wall)}

    def _all_rates(self, found: PolaronStates, team: Team) -> Floats:
        count = len(found.energies)
        rates = np.empty((count, count))
        for first in range(0, count, SOURCES_AT_ONCE):
            team.share(None)
            sources = np.arange(first, min(first + SOURCES_AT_ONCE, count))
            rates[sources] = found.rates(sources, self.limits)
        return rates
