"""A whole sample between walls, in time, by the exponential of its generator.

    p(t) = p(0) exp(G t)          for hops
    rho(t) = exp(L t) rho(0)      for PTRE, on a few sites

Both give the moments that the walk would sample, without its noise.
"""

from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Flags, Floats
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.sample import ROWS_AT_ONCE, WholeSample
from dkmc_hpc.solvers.solver import Equations, Moments, Relaxation
from dkmc_hpc.team import Team
from dkmc_hpc.theories.redfield import Generator
from dkmc_hpc.theories.secular import Eigenstates
from dkmc_hpc.theories.theory import CarrierStates, HoppingCarrierStates

TAYLOR_TERMS = 6
# The fastest state leaves with this probability in the short step; the series then errs by 1e-12.
SHORT_STEP = 1 / 16
# The share that has met a wall then errs by under 0.3 / WALL_STEPS.
WALL_STEPS = 300

# SciPy takes the exponential up to this norm. The squarings beyond it can be interrupted, and keep
# the trace exactly.
LARGEST_EXPONENT = 2.0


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
    for first in range(0, len(left), ROWS_AT_ONCE):
        team.share(None)
        part = np.matmul(
            left[first : first + ROWS_AT_ONCE],
            right,
            out=result[first : first + ROWS_AT_ONCE],
        )
        # Products of smaller numbers would be subnormal, and slow.
        part[part < 1e-150] = 0
    return result


def _all_rates(found: HoppingCarrierStates, team: Team) -> Floats:
    """[from, to], in slices between which the run can stop."""
    count = len(found.energies)
    rates = np.empty((count, count))
    for row in range(0, count, ROWS_AT_ONCE):
        team.share(None)
        sources = np.arange(row, min(row + ROWS_AT_ONCE, count))
        rates[sources] = found.hops(sources).matrix()
    return rates


class MasterEquation(Equations[WholeSample, Relaxation]):
    needs = (WholeSample,)
    unsupported_keys = ("saved_trajectories",)

    def solve(self, landscape: Landscape, team: Team) -> dict[str, Floats]:
        times, medium = self.experiment.times, self.sample.medium
        region, (first, second) = medium.geometry.whole(), np.triu_indices(medium.dimension)
        products = region.positions[:, first] * region.positions[:, second]
        found = self.sample.theory.carrier_states(medium, landscape, region, *products.T)
        assert isinstance(found, HoppingCarrierStates)
        rates, initial = _all_rates(found, team), self._initial_populations(found)
        at_wall = medium.geometry.near_wall(found.centres)
        met_wall = share_reaching(rates, at_wall, initial, times[-1])
        moments = self._moments(found, initial, propagator(rates, times[1], team))
        return {"moments": moments.columns(), "met_wall": np.asarray(met_wall)}

    def _initial_populations(self, found: CarrierStates) -> Floats:
        sites = found.region.positions
        starts = sites if self.experiment.start_anywhere else np.zeros_like(sites[:1])
        nearest = [found.nearest(start) for start in starts]
        return np.bincount(nearest, minlength=len(found.energies)) / len(starts)

    def _moments(self, found: CarrierStates, initial: Floats, step: Floats) -> Moments:
        """With x the position and s the start: <x - s> and <(x - s)_i (x - s)_j> at each time."""
        count = len(self.experiment.times)
        centres, d = found.centres, found.medium.dimension
        first, second = np.triu_indices(d)
        centre_products = centres[:, first] * centres[:, second]
        products = found.weights if self.experiment.with_spread else centre_products.T
        of_states = Moments(
            centres.T, found.internal_energies, found.iprs, 0 * found.iprs, products
        ).columns()
        # Populations, and populations weighted by each coordinate of their start.
        populations = initial * np.vstack((np.ones(len(centres)), centres.T))
        means, cross = np.empty((count, of_states.shape[1])), np.empty((d, d, count))
        for moment in range(count):
            means[moment] = populations[0] @ of_states
            cross[..., moment] = populations[1:] @ centres
            populations = populations @ step
        at_end = Moments.from_columns(means, d)
        start_mean, start_products = (initial @ v for v in (centres, centre_products))
        about_start = start_products[:, None] - cross[first, second] - cross[second, first]
        return replace(
            at_end,
            displacement=at_end.displacement - start_mean[:, None],
            products=at_end.products + about_start,
        )


def coherent_propagator(generator: Generator, interval: float, team: Team) -> Floats:
    """G[from, to], for a flattened density matrix."""
    from scipy.linalg import expm

    states = len(generator.vectors)
    matrix = np.empty((states**2, states**2))
    for element in range(states**2):
        if element % ROWS_AT_ONCE == 0:
            team.share(None)
        unit = np.eye(1, states**2, element).reshape(states, states)
        matrix[element] = interval * generator(unit).ravel()
    squarings = int(np.ceil(np.log2(max(np.linalg.norm(matrix, 1) / LARGEST_EXPONENT, 1))))
    matrix /= 2**squarings
    step: Floats = expm(matrix)
    trace = np.eye(states).ravel()
    for _ in range(squarings):
        team.share(None)
        step = step @ step
        step[:, 0] += trace - step @ trace
    return step


class CoherentDynamics(Equations[WholeSample, Relaxation]):
    """The carrier starts on the middle site, with the frame's bath. Positions are the sites'."""

    needs = (WholeSample,)
    unsupported_keys = ("saved_trajectories",)

    def solve(self, landscape: Landscape, team: Team) -> dict[str, Floats]:
        medium, times = self.sample.medium, self.experiment.times
        found = self.sample.theory.carrier_states(medium, landscape, medium.geometry.whole())
        assert isinstance(found, Eigenstates)
        step = coherent_propagator(Generator.of(found), times[1], team)
        sites, vectors = found.region.positions, found.vectors
        start = int(np.argmin((sites**2).sum(axis=1)))
        rho = np.outer(vectors[start], vectors[start])
        on_sites, on_states = np.empty((2, len(times), len(sites)))
        for moment in range(len(times)):
            on_sites[moment], on_states[moment] = np.vecdot(vectors @ rho, vectors), rho.diagonal()
            rho = (rho.ravel() @ step).reshape(rho.shape)
        offsets, (first, second) = sites - sites[start], np.triu_indices(medium.dimension)
        moments = Moments(
            displacement=(on_sites @ offsets).T,
            energy=on_states @ found.energies - on_sites @ medium.potential(sites),
            ipr=on_states @ found.iprs,
            rim_weight=np.zeros(len(times)),
            products=(on_sites @ (offsets[:, first] * offsets[:, second])).T,
        )
        at_walls = np.asarray((on_sites @ medium.geometry.near_wall(sites)).max().clip(0, 1))
        sums = {"moments": moments.columns(), "met_wall": at_walls, "populations": on_sites}
        return sums if found.dressing is None else sums | {"dressing": found.dressing}
