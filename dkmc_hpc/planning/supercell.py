"""The size of a supercell for hops, from a pilot: a few small supercells that are solved first.

The pilot gives the conductance S and the share of far hops. Carriers are held up by the traps from
which they just escape in the time t, at the energy -kT ln(S t) but for a constant.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.planting import Feature, Quantiles, quantiles_of
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.bias import (
    AMPLE_TRAPS,
    BIAS_FACTOR,
    NOT_CONVERGING,
    allowed_bias,
    fair_sample_bias,
    far_hop_shortfall,
)
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import CALIBRATION_SEED, Problem
from dkmc_hpc.planning.stopping import FEWEST_AVERAGED_ROWS
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.conduction import conduction_of
from dkmc_hpc.team import Alone, Team, share_out
from dkmc_hpc.theories.theory import Theory

# By dimension: the side and the number of the pilot's supercells. Each size takes under a second.
SIZES = {1: ((64, 8), (256, 4), (1024, 2)), 2: ((16, 8), (32, 2)), 3: ((8, 6),)}
# With more than this share of far hops, the next size is tried.
TOO_MANY_FAR_HOPS = 0.3
# The share of far hops falls exponentially with the supercell, from this value. Fitted to 3D
# lattices of 6 to 14 sites a side; see "Supercells" in docs/validation.md.
FAR_SHARE_AT_ZERO = 1.3
# A trap empties through about this many times one site's conductance. It was fitted to make the
# count of traps a good control variate, and being wrong about it costs time, not accuracy.
TRAP_CONDUCTANCE = 9.0
# The depth and the distance in a chain then agree to a few per cent.
CHAIN_ITERATIONS = 6

# The longest sides that planning picks, with all rates between states and with those of bonds.
# Each takes some seconds a landscape, and under 1.5 GiB.
LONGEST_DENSE, LONGEST_SPARSE = {1: 1024, 2: 56, 3: 15}, {1: 16_384, 2: 256, 3: 24}
# In 3D the cost goes as the ninth power of the side, and the bias can fall slowly. So at the bias
# that the defaults allow, far hops take a cube to this side at most; a stricter goal goes further.
# An opened supercell is twice as long along the field, and is diagonalised twice.
USUAL_CUBE, OPENED_CUBE, USUAL_BIAS = 10, 8, 0.0625
# Where the result does not converge, a larger supercell would only take longer.
SIDE_WITHOUT_CONVERGENCE = {1: 1024, 2: 40, 3: 10}
# Shorter supercells are never picked. Sparse ones are cheap enough to be this many times longer.
SHORTEST, SPARSE_FACTOR = {1: 48, 2: 24, 3: 8}, {1: 1.0, 2: 2.0, 3: 1.4}
# The current's paths are about factor (sigma/kT)^exponent apart. The exponents are those of
# percolation, and the factors give sides on which the bias is a few per cent at most.
PATH_SPACING = {1: (0.0, 1.0), 2: (2.3, 4 / 3), 3: (2.05, 0.88)}
# Sides in correlation lengths: enough for the energies to have their stated width, and ample.
FEWEST_CORRELATIONS, AMPLE_CORRELATIONS = 4, 8
# A ring that is followed in time is at least this long.
SHORTEST_TIMED_RING = 256
# Smaller ratios between the axes' conductances can be the pilot's noise. No axis is squeezed
# below the second number of sites for it.
ANISOTROPY_NOTICED, NARROWEST = 2.5, 5
# The side of the supercell on which a partition sum is found. Its error falls as (kappa J/kT)^side.
SMALL_SIDE = {1: 32, 2: 12, 3: 6}
# A supercell of 1,000 sites scatters by about this times sigma/kT. Being wrong costs only time.
SCATTER = 0.065
# Rough landscapes pay from this many sites. More than the second number cost more than they save.
ROUGH_SITES, MOST_ROUGH = 500, 10
# They need the states up to this many kT above the transport energy, and are no longer cheap if
# those are over this share. With 0.3 they take a sixth of the time, and correlate to 0.99.
ROUGH_MARGIN, LARGEST_ROUGH_SHARE = 3, 0.45


@dataclass(frozen=True, eq=False)
class Pilot:
    """`log_conductances` are of one site, on each axis. `levels` and their rates are of states."""

    medium: Medium
    energies: DrawnEnergies
    side: int
    far_share: float
    transport_energy: float
    log_conductances: Floats
    levels: Floats
    escape_rates: Floats

    @property
    def _table(self) -> Quantiles:
        return quantiles_of(self.energies, self.medium.frame.kT)

    def far_share_at(self, side: float) -> float:
        return FAR_SHARE_AT_ZERO * (self.far_share / FAR_SHARE_AT_ZERO) ** max(side / self.side, 1)

    def does_not_converge(self, longest: int) -> bool:
        """Within supercells of up to that side."""
        return self.far_share > NOT_CONVERGING[1] or self.far_share_at(longest) > NOT_CONVERGING[0]

    def trap_energy(self, duration: float) -> float:
        """The site energy from which a carrier takes the whole duration, in fs, to escape."""
        frame, reach = self.medium.frame, self.log_conductances.mean() + math.log(duration)
        energy = float(frame.unshifted(-frame.kT * (reach + math.log(TRAP_CONDUCTANCE))))
        # In a chain, a carrier has escaped only once it is as far away as the others have gone.
        for _ in range(CHAIN_ITERATIONS * (self.medium.dimension == 1)):
            way = max(self._distance(duration, energy), 1)
            energy = float(frame.unshifted(-frame.kT * (reach + math.log(2 / way))))
        return round(energy, 0)

    def trap_share(self, duration: float) -> float:
        """Of the sites, those as deep as that, or as most carriers sink in equilibrium."""
        table, kT = self._table, self.medium.frame.kT
        levels = self.energies.of_scores(table.edges[:-1])
        score = float(table.edges[np.searchsorted(levels, self.trap_energy(duration))])
        if math.isfinite(self.energies.log_mean_weight(kT)):
            score = max(score, Feature.of(table, -table.energies / kT).score(0.1587))
        return math.erfc(-score / math.sqrt(2)) / 2

    def distance(self, duration: float) -> float:
        """Roughly how far carriers spread along an axis."""
        return self._distance(duration, self.trap_energy(duration))

    def reach(self, duration: float, force: Floats | None) -> list[float]:
        """On each axis, with the drift that Einstein's relation gives."""
        spread = self.distance(duration) * np.exp(
            (self.log_conductances - self.log_conductances.max()) / 2
        )
        tilt = 0 if force is None else np.abs(force) / self.medium.frame.kT
        return [float(f"{each:.2g}") for each in spread + tilt * spread**2 / 2]

    def hops(self, duration: float) -> float:
        """Roughly those of one trajectory."""
        deepest = self.trap_energy(duration)
        logs = self._log_weights(self.levels, deepest) - self.log_capacity(deepest)
        return duration * float(np.mean(np.exp(logs.clip(None, 100)) * self.escape_rates))

    def _distance(self, duration: float, deepest: float) -> float:
        log_diffusion = self.log_conductances.max() - self.log_capacity(deepest)
        return math.sqrt(2 * duration * math.exp(min(log_diffusion, 100)))

    def _log_weights(self, levels: Floats, deepest: float) -> Floats:
        """Boltzmann's, but a trap that cannot be left in time fills no further."""
        frame = self.medium.frame
        return -np.logaddexp(levels / frame.kT, frame.shifted(deepest) / frame.kT)

    def log_capacity(self, deepest: float) -> float:
        """ln Z for one site, if traps below `deepest` hold no more than one at that depth."""
        levels = self.medium.frame.shifted(self._table.energies)
        return self._table.log_mean(self._log_weights(levels, deepest))


def run_pilot(medium: Medium, theory: Theory, least: int, most: int, team: Team) -> Pilot | None:
    """Collective, for a drawn lattice, on sides from `least` to about `most`.

    None if an axis has no current.
    """
    for side, count in SIZES[medium.dimension]:
        count = max(1, count * side // max(side, least))
        pilot = _measure(replace(medium, force=None), theory, max(side, least), count, team)
        if pilot is None or pilot.far_share <= TOO_MANY_FAR_HOPS or 2 * side > most:
            break
    return pilot


def _measure(medium: Medium, theory: Theory, side: int, count: int, team: Team) -> Pilot | None:
    small = medium.on_supercell([side] * medium.dimension)
    sample = Supercell.of(theory, small)

    def measure(number: int) -> tuple[Floats, tuple[float, float], Floats, Floats]:
        network = sample.network(Landscape(CALIBRATION_SEED, number))
        found = conduction_of(network, Alone())
        with np.errstate(divide="ignore"):
            logs = np.log(found.tensor.diagonal()) + found.log_scale
        path = found.far_share, found.transport_energy
        return logs, path, network.states.energies, network.leaving(network.rates)

    logs, paths, levels, escape = map(np.array, zip(*share_out(team, measure, count), strict=True))
    if not np.isfinite(logs).all():
        return None
    assert isinstance(medium.energies, DrawnEnergies)
    # Rounded, so that another processor's last digits seldom change a plan.
    share, energy = round(float(paths[:, 0].mean()), 2), round(float(paths[:, 1].mean()), 0)
    return Pilot(medium, medium.energies, side, share, energy, logs.mean(axis=0), levels, escape)


def is_dense(problem: Problem) -> bool:
    """Whether a network has a rate for most pairs of states, or its factors fill in as if so."""
    return problem.method.theory.delocalised or problem.medium.geometry.longest_bond > 2


def correlated_sides(problem: Problem) -> list[int]:
    return [math.ceil(FEWEST_CORRELATIONS * length) for length in problem.correlation]


def least_sides(problem: Problem, may_fold: bool = True) -> list[int]:
    """A supercell must hold each bond once, and the correlation of the energies."""
    # Without hops, nothing needs a nearest image, and a bond need only end on another site.
    ways = 1 if may_fold and problem.method.theory.folds_bonds else 2
    for_bonds = max(ways * int(problem.medium.geometry.longest_bond) + 1, 3)
    return [max(for_bonds, side) for side in correlated_sides(problem)]


def longest_side(problem: Problem) -> int:
    return (LONGEST_DENSE if is_dense(problem) else LONGEST_SPARSE)[problem.medium.dimension]


def choose_supercell(
    problem: Problem, pilot: Pilot, duration: float | None, is_opened: bool
) -> list[int]:
    """`duration` is that over which carriers are followed, in fs, if they are."""
    medium, longest, d = problem.medium, longest_side(problem), problem.medium.dimension
    factor, exponent = PATH_SPACING[d]
    wanted = max(SHORTEST[d], factor * (medium.energies.width / medium.frame.kT) ** exponent)
    # In a field a polar supercell holds one planted trap, however large it is.
    is_dear = is_dense(problem) or (
        medium.is_polar and medium.force is not None and duration is None
    )
    wanted *= 1 if is_dear else SPARSE_FACTOR[d]
    wanted = max(wanted, AMPLE_CORRELATIONS * problem.correlation.max())
    allowed = allowed_bias(problem.settings)
    if d == 1 and duration is not None:
        wanted = max(wanted, ring_for(problem, pilot, duration, allowed / 2))
    elif d == 1 and medium.force is not None:
        wanted = max(wanted, fair_ring(problem, math.inf, allowed / 2))
    side = min(math.ceil(wanted), longest)
    if pilot.does_not_converge(longest):
        side = max(side, SIDE_WITHOUT_CONVERGENCE[d])
    else:
        if d == 3:
            longest = min(
                longest,
                round((OPENED_CUBE if is_opened else USUAL_CUBE) * (USUAL_BIAS / allowed) ** 0.25),
            )
        while side < longest and far_hop_shortfall(pilot.far_share_at(side)) > allowed:
            side = min(max(side + 1, side * 11 // 10), longest)
    sides = np.maximum(stretched(side, pilot), least_sides(problem))
    if is_opened and d > 1:
        # Each half then has as wide a margin as a hop can be long on the usual supercell.
        sides[np.asarray(medium.force) != 0] *= 2
    return sides.tolist()


def ring_for(problem: Problem, pilot: Pilot, duration: float, bias: float) -> float:
    """Rings cannot be linked, so each is longer than the way travelled, or else a fair sample."""
    by_distance = BIAS_FACTOR[1] * pilot.distance(duration) / bias
    for_traps = AMPLE_TRAPS / max(pilot.trap_share(duration), 1e-9)
    return fair_ring(problem, max(by_distance, for_traps), bias)


def fair_ring(problem: Problem, enough: float, bias: float) -> float:
    side = SHORTEST_TIMED_RING
    while side < min(enough, longest_side(problem)):
        if fair_sample_bias(problem.disorder_in_kT, [side]) <= bias:
            break
        side *= 2
    return side


def stretched(side: int, pilot: Pilot) -> list[int]:
    """The same volume, in the shape over which carriers spread."""
    logs = pilot.log_conductances
    if pilot.medium.is_isotropic or np.ptp(logs) < math.log(ANISOTROPY_NOTICED):
        return [side] * len(logs)
    sides = side * np.exp((logs - logs.mean()) / 2)
    for _ in logs:
        free = sides > NARROWEST
        sides = np.where(free, sides, NARROWEST)
        sides[free] *= (side ** len(logs) / sides.prod()) ** (1 / free.sum())
    return [round(each) for each in sides]


def with_rough_landscapes(plan: Plan, problem: Problem, pilot: Pilot) -> Plan:
    """As many as should let the first round of landscapes meet the target error."""
    kT, goal = problem.medium.frame.kT, problem.settings.goal
    share = round(float(np.mean(pilot.levels < pilot.transport_energy + ROUGH_MARGIN * kT)), 2)
    is_costly = problem.method.theory.delocalised and plan.volume >= ROUGH_SITES
    if goal is None or not is_costly or share > LARGEST_ROUGH_SHARE or plan.dimension == 1:
        return plan
    scatter = SCATTER * problem.medium.energies.width / kT * math.sqrt(1000 / plan.volume)
    rounds = (scatter / goal) ** 2 / FEWEST_AVERAGED_ROWS
    if rounds < 1:
        return plan
    return plan.with_traps(
        rough_landscapes=min(round(2 * rounds) - 1, MOST_ROUGH), rough_share=share
    )
