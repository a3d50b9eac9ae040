"""PTRE in time, on a small sample between walls: the whole generator and its exponential."""

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.whole import ROWS_AT_ONCE, WholeSample
from dkmc_hpc.solvers.moments import Moments
from dkmc_hpc.solvers.solver import Equations, Relaxation
from dkmc_hpc.team import Team
from dkmc_hpc.theories.polaron_states import Eigenstates
from dkmc_hpc.theories.redfield import Generator

# SciPy takes the exponential up to this norm. The squarings beyond it can be interrupted, and keep
# the trace exactly.
SHORT_STEP = 2.0


def propagator(generator: Generator, interval: float, team: Team) -> Floats:
    """G[from, to], for a flattened density matrix."""
    from scipy.linalg import expm

    states = len(generator.vectors)
    matrix = np.empty((states**2, states**2))
    for element in range(states**2):
        if element % ROWS_AT_ONCE == 0:
            team.share(None)
        unit = np.eye(1, states**2, element).reshape(states, states)
        matrix[element] = interval * generator(unit).ravel()
    squarings = int(np.ceil(np.log2(max(np.linalg.norm(matrix, 1) / SHORT_STEP, 1))))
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
        step = propagator(Generator.of(found), times[1], team)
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
