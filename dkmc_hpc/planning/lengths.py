"""Whether a supercell is long enough for the current's paths, measured on each axis.

Supercells are solved apart, and then joined in twos along an axis. The sites are the same, so the
change in the conductance is due to the length alone. Hops between sites stand in for every theory:
they are cheap on any size, and meet the same barriers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy import special

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.inputs.settings import Settings
from dkmc_hpc.methods import BASELINE
from dkmc_hpc.model.energies import DrawnEnergies, GaussianEnergies
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.bias import BIAS_MARGIN, FINEST_BIAS, allowed_bias, supercell_in_words
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import CALIBRATION_SEED, Problem
from dkmc_hpc.solvers.conduction import conduction_of
from dkmc_hpc.team import Alone, Team, as_needed
from dkmc_hpc.theories.localised import Localised, StandardHopping
from dkmc_hpc.theories.network import Levels, ListedHops, SparseNetwork

# No supercell of more sites than this is doubled. Here a site with over six bonds counts for more.
MOST_SITES = 40_000
# Pairs of supercells come in rounds of this many, until the change is known well enough.
PAIRS_A_ROUND = 4
# They hold at most this many sites, but their count may always lie between the other two numbers.
SITES_IN_PAIRS, FEWEST_PAIRS, MOST_PAIRS = 60_000, 8, 48
# In time, a supercell that is this many times as long as carriers spread is long enough.
REACHES = 2
# A change counts if noise alone would give it with less than this chance.
BY_CHANCE = 0.01


def with_measured_lengths(
    plan: Plan, problem: Problem, fits: Callable[[int], bool], team: Team
) -> Plan:
    """Collective. A supercell that was chosen grows while it is too short and its sites `fits`.

    The plan keeps the bias that is left.
    """
    medium = problem.medium
    is_drawn = isinstance(medium.energies, DrawnEnergies) and not (
        problem.is_crystal or medium.has_fixed_means
    )
    is_wanted = problem.held is None and (problem.settings.is_steady or plan.foreseen.reach)
    if not (is_drawn and is_wanted and problem.connected_dimension > 1):
        return plan
    if medium.is_polar:
        # Long waves are corrected for apart, and their noise would hide the paths.
        medium = replace(medium, energies=GaussianEnergies(medium.energies.width))
    if medium.is_uniform:
        medium = medium.on_supercell([side or 1 for side in plan.shape])
    elif problem.correlation.any():
        return plan  # Joining its copies would cut the correlation.
    theory = plan.theory(problem.settings)
    reach = np.array(math.inf if problem.settings.is_steady else plan.foreseen.reach)
    theory = theory if isinstance(theory, Localised) else StandardHopping()
    paths = _Paths(problem, medium, theory, reach)
    sizes = paths.sizes(max(allowed_bias(problem.settings), FINEST_BIAS), team)
    copies, bias = sizes[0]
    if None in problem.given_shape:
        affordable = [size for size in sizes[1:] if fits(plan.volume * int(size[0].prod()))]
        copies, bias = [sizes[0], *affordable][-1]
        plan = replace(plan, shape=(copies * np.array(plan.shape)).tolist())
        plan = replace(plan, window_sites=plan.volume)
    plan = plan.foreseeing(length_bias=round(bias, 3) + 0.0)
    if not is_too_short(plan, problem.settings):
        return plan
    return plan.with_notes(_too_short_note(plan, problem, sizes[-1][0] // copies))


def is_too_short(plan: Plan, settings: Settings) -> bool:
    return abs(plan.foreseen.length_bias) > BIAS_MARGIN * max(allowed_bias(settings), FINEST_BIAS)


def _too_short_note(plan: Plan, problem: Problem, copies: Ints) -> str:
    if problem.medium.is_uniform:
        key, sizes = "period" if plan.bulk else "N", copies * np.array(plan.shape)
    else:
        key, sizes = "repeat", copies * (plan.material and plan.material.repeat or 1)
    remedy = f"give {key}: {sizes.tolist()}"
    if problem.method.theory.delocalised:
        remedy += f", which only method: {BASELINE} may be able to afford"
    return (
        f"a supercell of {supercell_in_words(plan)} is too short for the current's paths, which "
        f"biases the result by an estimated {plan.foreseen.length_bias:+.0%}, as hops between "
        f"sites show on longer ones; {remedy}"
    )


@dataclass(frozen=True, eq=False)
class _Paths:
    """Through copies of the `medium`, each of which has a landscape of its own.

    Carriers feel no length beyond the `reach` that they travel on each axis.
    """

    problem: Problem
    medium: Medium
    theory: Localised
    reach: Floats

    def sizes(self, allowed: float, team: Team) -> list[tuple[Ints, float]]:
        """Collective. Growing numbers of copies on each axis, each with its relative bias."""
        copies, groups = np.ones(self.medium.dimension, int), self._alike_axes()
        tried: list[Ints] = []
        steps: list[float] = []
        changes = np.zeros(len(groups))
        while self._sites(copies) <= MOST_SITES:
            changes = np.array([self._change(copies, axes, allowed, team) for axes in groups])
            if abs(_left(changes, groups)) <= allowed:
                break
            worst = int(np.argmax(np.abs(changes) * list(map(len, groups))))
            tried.append(copies.copy())
            steps.append(-changes[worst] * len(groups[worst]))
            copies[groups[worst]] *= 2
            changes[worst] /= 2
        logs = np.cumsum([_left(changes, groups), *steps[::-1]])[::-1]
        return list(zip([*tried, copies], np.expm1(logs).tolist(), strict=True))

    def _sites(self, copies: Ints) -> float:
        sites = int(copies.prod()) * self.medium.geometry.site_count
        return sites * max(self.problem.neighbours / 6, 1)

    def _alike_axes(self) -> list[list[int]]:
        """A lattice's axes of one length conduct about alike, or they would have been stretched."""
        geometry, groups = self.medium.geometry, dict[int, list[int]]()
        is_chosen = None in self.problem.given_shape or self.medium.is_isotropic
        for axis in np.flatnonzero(_crossings(self.medium).any(axis=0)).tolist():
            groups.setdefault(geometry.sizes[axis] if is_chosen else axis, []).append(axis)
        return list(groups.values())

    def _change(self, copies: Ints, axes: list[int], allowed: float, team: Team) -> float:
        """Collective. That of ln D on doubling one of the axes.

        It is zero if it is lost in the noise, unless those axes have been too short before.
        """
        if (copies * self.medium.geometry.sizes > REACHES * self.reach)[axes].all():
            return 0.0
        count, found = int(copies.prod()), list[list[Floats]]()

        def pair(number: int) -> list[Floats]:
            halves = (2 * number * count + np.arange(2 * count)).reshape(2, *copies)
            joined = np.concatenate(list(halves), axes[number % len(axes)])
            return [self._log_conductances(each) for each in (joined, *halves)]

        most = SITES_IN_PAIRS / (2 * self._sites(copies))
        most = min(max(most, FEWEST_PAIRS), MOST_PAIRS)
        pairs = as_needed(team, pair, PAIRS_A_ROUND * math.ceil(most / PAIRS_A_ROUND))
        while True:
            found += islice(pairs, PAIRS_A_ROUND)
            change, error = self._compared(np.array(found))
            is_small = (abs(change) + error) * (len(axes) + 1) <= allowed
            noise = special.stdtrit(len(found) - 1, 1 - BY_CHANCE / 2) * error
            is_sharp = 2 * noise <= max(abs(change), allowed)
            if is_small or is_sharp or len(found) >= most:
                # Rounded, so that another processor's last digits seldom change a plan.
                return round(change, 3) if abs(change) > noise or copies[axes[0]] > 1 else 0.0

    def _compared(self, logs: Floats) -> tuple[float, float]:
        """From [pair, joined or half, axis], averaged as a run would, with a jackknife's error."""
        power, force = 1 - 2 / self.problem.connected_dimension, self.medium.force
        weights = self.medium.spacing_nm**2 if force is None else force**2
        logs = (logs - logs.max()).clip(-600)

        def bulk(rows: Floats) -> float:
            rows = rows.reshape(-1, rows.shape[-1])
            means = np.exp(power * rows).mean(0) ** (1 / power) if power else np.exp(rows.mean(0))
            return math.log(weights @ means)

        def change(pairs: Floats) -> float:
            return bulk(pairs[:, 0]) - bulk(pairs[:, 1:])

        others = [change(np.delete(logs, k, axis=0)) for k in range(len(logs))]
        return change(logs), float(np.std(others) * math.sqrt(len(logs) - 1))

    def _log_conductances(self, landscapes: Ints) -> Floats:
        return conduction_of(self._network(landscapes), Alone()).log_diagonal

    def _network(self, landscapes: Ints) -> SparseNetwork:
        """Of as many copies on each axis as `landscapes` has numbers."""
        medium = replace(self.medium, force=None)
        if self.problem.correlation.any():
            # A joint would cut the correlation, so the longer supercell is drawn whole.
            medium = medium.on_supercell((medium.geometry.sizes * landscapes.shape).tolist())
            landscapes = landscapes[(slice(1),) * medium.dimension]
        region, copies = medium.geometry.period(), landscapes.shape
        parts = [
            self.theory.carrier_states(medium, Landscape(CALIBRATION_SEED, number), region)
            for number in landscapes.ravel().tolist()
        ]
        places = np.indices(copies).reshape(len(copies), -1, 1)
        beyond = np.ravel_multi_index(tuple(places + _crossings(medium).T[:, None]), copies, "wrap")
        owners = np.stack(np.broadcast_arrays(np.arange(len(parts))[:, None], beyond), axis=-1)
        joined = {"bonds": (region.bonds + len(region.ids) * owners).reshape(-1, 2)}
        for name in ("diagonal", "couplings", "site_baths"):
            if getattr(parts[0].hamiltonian, name) is not None:
                joined[name] = np.concatenate([getattr(each.hamiltonian, name) for each in parts])
        hamiltonian, energies = replace(parts[0].hamiltonian, **joined), joined["diagonal"]
        hops: ListedHops = replace(parts[0], energies=energies, hamiltonian=hamiltonian).all_hops()
        steps = np.tile(region.bond_vectors, (len(parts), 1))
        centres = np.tile(region.positions, (len(parts), 1))
        levels = Levels(medium, energies, np.ones(len(energies)), energies, centres)
        both_ways = np.ascontiguousarray(np.vstack((steps, -steps)).T)
        ends = hops.rows.astype(np.int32), hops.columns.astype(np.int32)
        return SparseNetwork(levels, hops.rates, both_ways, *ends)


def _crossings(medium: Medium) -> Ints:
    """[bond, cell vector]: how many cells on each bond leads."""
    return medium.geometry.period().crossings(medium.geometry.enclosure.vectors)


def _left(changes: Floats, groups: list[list[int]]) -> float:
    """The bias in ln D, if each further doubling of the worst axis changes it half as much."""
    return -float(changes @ list(map(len, groups)) + max(changes, key=abs, default=0))
