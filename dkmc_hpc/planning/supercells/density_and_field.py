"""Plan a steady state at a finite density or in a field: its rare traps, and its Fermi levels.

A level need only be close. The average goes the rest of the way along measured slopes.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.clusters import clusters_in, on_cluster
from dkmc_hpc.bulk.filling import bulk_levels, in_equilibrium, uncoupled_fermi_level
from dkmc_hpc.bulk.in_a_field import DrivenSupercell
from dkmc_hpc.bulk.planting import drawn_energies
from dkmc_hpc.bulk.quantiles import quantiles_of
from dkmc_hpc.cache import Cache
from dkmc_hpc.methods import OPENED, SUPERCELLS, WHOLE
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.fermi import log_filled
from dkmc_hpc.model.morphology.percolation import Cluster
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.cost.memory import check_memory
from dkmc_hpc.planning.cost.model import cache_places, driven_bytes
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.probes import CALIBRATION_SEED
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.stopping import FEWEST_AVERAGED_ROWS
from dkmc_hpc.planning.supercells.bias import allowed_bias, fair_sample_bias
from dkmc_hpc.planning.supercells.hopping import opens_its_supercell
from dkmc_hpc.planning.supercells.size import is_dense, least_sides
from dkmc_hpc.planning.warnings.validity import (
    DILUTE_WITHIN,
    HIGH_DENSITY,
    PUREST_SAMPLE,
    field_in_rates_warning,
)
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.team import Alone, Team, share_out
from dkmc_hpc.theories.theory import Theory
from dkmc_hpc.units import M_PER_CM, NM_PER_M

# A supercell that holds this many carriers has the traps that matter, and needs none planted.
AMPLE_CARRIERS = 8
# A shorter supercell than this has no hop left once it is cut open.
SHORTEST_OPENED = 6
# The sites of all the small supercells on which a level is sought.
PILOT_SITES = 1600
# It is found once the density is met to this share, in at most so many steps of so many kT.
LEVEL_TOLERANCE, MOST_LEVEL_STEPS, LONGEST_LEVEL_STEP = 0.03, 40, 8.0
# Traps that were planted for a level this many kT away are planted again.
REPLANTED = 2


def with_density_and_field(plan: Plan, problem: Problem, team: Team) -> Plan:
    """Collective. `plan` is that of dilute carriers at zero field."""
    medium, theory = problem.medium, replace(plan, double_precision=True).theory(problem.settings)
    if medium.force is not None:
        plan = _in_a_field(plan, problem)
    plan = plan.with_notes(*_density_notes(problem))
    if not plan.stands_for_more or (medium.force is None and not problem.density):
        return plan
    # Clusters of one size and one distribution share their levels.
    known: dict[tuple[int, float], list[float | None]] = {}
    levels = []
    spans = plan.steady.clusters
    for cluster in clusters_in(medium)[: len(spans)] if spans else [None]:
        sample = _small(plan, _at_rest(problem), theory, cluster)[0]
        name = len(sample.region.ids), drawn_energies(sample).thermal_mean(medium.frame.kT)
        if name not in known:
            known[name] = _levels(plan, problem, theory, cluster, team)
        levels.append(known[name])
    return plan.with_steady(levels=levels)


def _in_a_field(plan: Plan, problem: Problem) -> Plan:
    medium, sites = problem.medium, plan.window_sites or 0
    needed = driven_bytes(sites, is_dense(problem), problem.neighbours)
    check_memory(problem, sites, needed, "field", "give an end_time", False)
    is_long = np.array(plan.shape)[np.asarray(medium.force) != 0].min() >= SHORTEST_OPENED
    if opens_its_supercell(plan, problem) and is_long:
        plan = replace(plan, supercell=OPENED)
    elif problem.method.has_eigenstate_hops and (warning := field_in_rates_warning(medium)):
        plan = plan.with_notes(warning)
    if problem.is_chain:
        # There, a planted trap would disturb the whole current.
        return plan.with_notes(*_chain_notes(plan, problem))
    energies, kT = medium.energies, medium.frame.kT
    has_traps = isinstance(energies, DrawnEnergies) and energies.has_traps(kT)
    least_share = min((span.share for span in plan.steady.clusters or ()), default=1)
    carriers = (problem.density or 0) * sites * least_share
    return plan.with_traps(planted=has_traps and carriers < AMPLE_CARRIERS)


def _density_notes(problem: Problem) -> list[str]:
    density, medium = problem.density, problem.medium
    if density is None:
        return []
    if density > HIGH_DENSITY:
        return [
            f"at {density:.3g} carriers a site, Coulomb forces and the correlations between "
            "carriers matter, and this mean-field result has neither"
        ]
    carriers = density * medium.geometry.site_count
    if carriers >= 1 or isinstance(medium.energies, DrawnEnergies):
        return []
    return [
        f"carrier_density gives this sample {carriers:.2g} carriers, too few to fill a trap; it "
        "lacks the rarer traps that set a film's mobility at this density"
    ]


def with_dilute_density(plan: Plan, problem: Problem) -> Plan:
    """For the steady state of dilute charges. The level at which uncoupled sites begin to fill
    gives it, since the current is in proportion to exp(level / kT) until then."""
    from scipy.optimize import brentq

    energies, kT = problem.medium.energies, problem.medium.frame.kT
    if not (plan.stands_for_more and isinstance(energies, DrawnEnergies)):
        return plan
    table, log_weight = quantiles_of(energies, kT), energies.log_mean_weight(kT)

    def log_density(level: float) -> float:
        return table.log_mean(log_filled(level - table.energies / kT))

    def excess(level: float) -> float:
        return level + log_weight - log_density(level) - math.log(DILUTE_WITHIN)

    lowest = table.energies[0] / kT - 10
    level = lowest if excess(lowest) > 0 else brentq(excess, lowest, table.energies[-1] / kT + 10)
    limit = float(f"{max(math.exp(log_density(level)), 1e-300):.1g}")
    plan = plan.foreseeing(dilute_density=limit)
    if limit >= PUREST_SAMPLE:
        return plan
    return plan.with_notes(
        "the dilute steady state rests on traps so rare that it holds only below "
        f"{density_in_words(limit, plan)}. No real sample is that pure, so a measured mobility "
        "can be far higher; give the sample's carrier_density, or its film_thickness for a time "
        "of flight"
    )


def density_in_words(density: float, plan: Plan) -> str:
    """A morphology's volume for one site is only about the cube of its spacing."""
    count = density / math.prod(plan.spacing_nm) * (NM_PER_M * M_PER_CM) ** plan.dimension
    return f"{density:.1g} carriers a site, or about {count:.1g} cm^-{plan.dimension}"


def _chain_notes(plan: Plan, problem: Problem) -> list[str]:
    disorder = problem.medium.energies.width / problem.medium.frame.kT
    sites = round(
        (plan.window_sites or 0) * (plan.steady.clusters[0].share if plan.steady.clusters else 1)
    )
    bias = fair_sample_bias(disorder, [sites * FEWEST_AVERAGED_ROWS])
    if problem.disorder_in_kT is not None and bias <= allowed_bias(problem.settings):
        return []
    return [
        f"a chain's drift is set by traps and barriers that rings of {sites:,} sites can "
        "miss, so it can be much too high, above all in a weak field; compare a longer period, "
        "and the result at zero field, which samples them"
    ]


def _levels(
    plan: Plan, problem: Problem, theory: Theory, cluster: Cluster | None, team: Team
) -> list[float | None]:
    medium, frame, density = problem.medium, problem.medium.frame, problem.density
    small, landscapes = _small(plan, _at_rest(problem), theory, cluster)
    energies = drawn_energies(small)
    if density is None:
        # Any level would do. At this one a site holds about one carrier in equilibrium.
        return [None, round(frame.shifted(-frame.kT * energies.log_mean_weight(frame.kT)), 3)]
    level, alone = uncoupled_fermi_level(energies, frame, density), Alone(team.should_stop)

    def sought(start: float, held_at: Callable[[int, float], Floats], count: int) -> float:
        """Each member keeps the same landscapes from step to step."""

        def mean(at: float) -> Floats:
            return np.asarray(np.mean(share_out(team, lambda k: held_at(k, at), count), 0))

        return _level(start, problem, mean)

    if theory.delocalised:
        sets = cache(partial(bulk_levels, small, level=level, team=alone))
        level = sought(
            level, lambda k, at: in_equilibrium(sets(landscapes[k]), at), len(landscapes)
        )
    at_rest = round(level, 1 if theory.delocalised else 6)
    if medium.force is None:
        return [at_rest, None]
    sample, landscapes = _small(plan, problem, theory, cluster)
    cells = [DrivenSupercell(sample, each, False, plan.traps.planted) for each in landscapes]

    def driven(k: int, at: float) -> Floats:
        return cells[k].sums(at, alone).carriers

    found = sought(level, driven, len(cells))
    if plan.traps.planted and abs(found - level) > REPLANTED * frame.kT:
        cells = [replace(each, biased=None) for each in cells]
        found = sought(found, driven, len(cells))
    return [at_rest, round(found, 1)]


def _at_rest(problem: Problem) -> Problem:
    return replace(problem, medium=replace(problem.medium, force=None))


def _small(
    plan: Plan, problem: Problem, theory: Theory, cluster: Cluster | None
) -> tuple[Supercell, list[Landscape]]:
    medium, kind = problem.medium, SUPERCELLS[WHOLE]
    if plan.steady.small_shape is not None:
        sides = np.maximum(plan.steady.small_shape, least_sides(problem))
        if medium.force is not None and plan.supercell == OPENED:
            kind, sides = SUPERCELLS[OPENED], sides * (1 + (medium.force != 0))
        medium = medium.on_supercell(
            np.minimum(sides, np.array(plan.shape)).tolist(), theory.folds_bonds
        )
    count = math.ceil(PILOT_SITES / medium.geometry.site_count)
    kept = Cache(2 * count if count > 1 else cache_places(problem.settings, plan))
    sample = kind.of(theory, medium, kept)
    landscapes = [Landscape(CALIBRATION_SEED, number) for number in range(count)]
    return sample if cluster is None else on_cluster(sample, cluster), landscapes


def _level(level: float, problem: Problem, held_at: Callable[[float], Floats]) -> float:
    """By Newton's method on the logarithm of c / (1 - c), kept between the levels that failed."""
    assert problem.density is not None
    wanted, low, high = math.log(problem.density / (1 - problem.density)), -math.inf, math.inf
    for _ in range(MOST_LEVEL_STEPS):
        count, growth = held_at(level)[:, 0]
        count = min(max(count, 1e-300), 1 - 1e-15)
        miss = wanted - math.log(count / (1 - count))
        low, high = (level, high) if miss > 0 else (low, level)
        step = miss * count * (1 - count) / max(growth, 1e-300)
        level += problem.medium.frame.kT * min(max(step, -LONGEST_LEVEL_STEP), LONGEST_LEVEL_STEP)
        if abs(miss) < LEVEL_TOLERANCE:
            break
        if not low < level < high:
            level = (low + high) / 2
    return float(level)
