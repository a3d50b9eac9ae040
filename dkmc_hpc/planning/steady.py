"""Plan the steady state: its clusters, supercell, barriers, Fermi levels and axis of energies.

A Fermi level need only give about the right density. `bulk.average` corrects the result for the
rest, since each supercell also tells how its current and its carriers change with the level.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.carriers import bulk_levels, in_equilibrium, uncoupled_fermi_level
from dkmc_hpc.bulk.clusters import Span, clusters_in, on_cluster
from dkmc_hpc.bulk.in_a_field import DrivenSupercell
from dkmc_hpc.bulk.long_waves import LongWaves
from dkmc_hpc.bulk.planting import Feature, drawn_energies, normalised, quantiles_of
from dkmc_hpc.bulk.sums import EnergyAxis
from dkmc_hpc.cache import Cache
from dkmc_hpc.methods import OPENED, STEADY_STATE, SUPERCELLS, WHOLE
from dkmc_hpc.model.dipolar import DipolarEnergies
from dkmc_hpc.model.energies import DrawnEnergies, log_filled
from dkmc_hpc.model.geometry import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.site_cloud import Cluster
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.bias import allowed_bias, fair_sample_bias, field_in_rates_warning
from dkmc_hpc.planning.cost import cache_places, check_memory, driven_bytes
from dkmc_hpc.planning.hopping import opens_its_supercell
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.planners import planner_of
from dkmc_hpc.planning.problem import CALIBRATION_SEED, Problem
from dkmc_hpc.planning.stopping import FEWEST_AVERAGED_ROWS
from dkmc_hpc.planning.supercell import is_dense, least_sides
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.team import Alone, Team, share_out
from dkmc_hpc.theories.theory import Theory
from dkmc_hpc.units import M_PER_CM, NM_PER_M

# Planted barriers: widths in sites, and heights in standard deviations of their mean score.
BARRIER_WIDTHS, BARRIER_HEIGHTS = (1, 2, 3, 5), (2.0, 3.5, 5.0, 6.5, 8.0, 10.0)
# The axis has about so many energies, and leaves out this share of the sites and of the carriers.
AXIS_ENERGIES, BEYOND_THE_AXIS = 100, 1e-4
# Sampled levels are broadened by this share of the width of the density of states.
BROADENING = 0.2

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

# Above this many carriers a site, a warning says what mean-field exclusion leaves out.
HIGH_DENSITY = 0.1
# The dilute mobility holds while that at a density is within this factor. No sample has fewer
# carriers a site than the second number, which is 1e13 cm^-3 at a spacing of 1 nm.
DILUTE_WITHIN, PUREST_SAMPLE = 1.1, 1e-8
# A film's narrowness gets a warning from this relative bias, in dipolar disorder.
NARROW_FILM_BIAS = 0.1


def plan_steady(draft: Plan, problem: Problem, team: Team) -> Plan:
    """Collective."""
    plan = replace(draft, route=STEADY_STATE).with_steady(clusters=_spans(draft, problem))
    plan = planner_of(problem).steady(plan, problem, team)
    plan = with_long_waves(plan, problem)
    if plan.long_waves is not None:
        problem = replace(problem, medium=problem.medium.withholding(plan.long_waves.withheld))
    has_stacks = any(len(span.directions) == 1 for span in plan.steady.clusters or ())
    if (problem.is_chain or has_stacks) and plan.stands_for_more and problem.medium.force is None:
        plan = plan.with_steady(barriers=_barriers(problem))
    return with_density_and_field(plan, problem, team)


def _spans(draft: Plan, problem: Problem) -> list[Span] | None:
    """None where the whole sample is one cluster that fills a plane or space."""
    medium = problem.medium
    spans = [
        Span(len(each.sites) / medium.geometry.site_count, each.directions.round(9).tolist())
        for each in clusters_in(medium)
    ]
    if not spans:
        return None
    if draft.frames > 1:
        return spans[:1]
    fills = spans[0].share == 1 and len(spans[0].directions) == medium.dimension > 1
    return None if fills else spans


def _barriers(problem: Problem) -> list[list[float]]:
    """As high as those that matter, if a row of sites resists as exp(E / kT)."""
    energies, kT = problem.medium.energies, problem.medium.frame.kT
    assert isinstance(energies, DrawnEnergies)
    table = quantiles_of(energies, kT)

    def highest(width: int, sign: int) -> float:
        """One deviation above the median, were the distribution Gaussian."""
        resistances = sign * energies.of_scores(table.scores / width**0.5) / kT
        return sign * Feature.of(table, resistances).score(0.5 + sign * 0.3414)

    # Among other carriers, a deep site is full, and resists as much.
    return [
        [width, sign * height]
        for width in BARRIER_WIDTHS
        for sign in ((1, -1) if problem.density else (1,))
        for limit in [max(highest(1, sign), highest(width, sign) + 0.75 * (width > 1))]
        for height in BARRIER_HEIGHTS
        if height <= limit
    ]


def with_energy_axis(plan: Plan, medium: Medium, theory: Theory, given: Sequence[Floats]) -> Plan:
    """It spans the states, the carriers and the current. `medium` is the plan's supercell, and
    `given` has any site energies of further snapshots."""
    region, frame, kT = medium.geometry.period(), medium.frame, medium.frame.kT
    sample = replace(medium, force=None).hamiltonian(Landscape(0, 0), region)
    ends, width = [sample.diagonal.min(), sample.diagonal.max()], medium.energies.width
    ends += [frame.shifted(float(end(energies))) for energies in given for end in (np.min, np.max)]
    if isinstance(medium.energies, DrawnEnergies):
        ends += _ends_of_drawn(plan, medium, medium.energies)
    if plan.long_waves is not None:
        ends.append(min(ends) - kT * plan.long_waves.sinking)
    reach = 0.0
    if theory.delocalised:
        couplings, sites = np.abs(theory.dressed(frame, sample.couplings)), len(region.ids)
        hybridisation = math.sqrt(2 * (couplings**2).sum() / sites)
        reach = min(2 * couplings.sum() / sites, 3 * hybridisation)
        # Without a polaron frame there are no eigenstates, and levels form no band.
        width = math.hypot(width, hybridisation) if theory.in_polaron_frame else width
    # Outside the full frame, a carrier can lie above its site's relaxed level.
    top = max(ends) + (0 if theory.in_full_frame else frame.shift)
    margin = reach + 3 * BROADENING * width + kT
    lowest, highest = min(ends) - margin, top + margin
    step = float(f"{(highest - lowest) / AXIS_ENERGIES:.2g}")
    first, last = math.floor(lowest / step), math.ceil(highest / step)
    broadening = max(float(f"{BROADENING * width:.2g}"), step)
    axis = EnergyAxis(float(f"{first * step:.9g}"), step, last - first + 1, broadening)
    return plan.with_steady(energy_axis=axis)


def _ends_of_drawn(plan: Plan, medium: Medium, energies: DrawnEnergies) -> list[float]:
    """Of the sites, of the carriers, and of any barriers in a chain."""
    kT = medium.frame.kT
    table = quantiles_of(energies, kT)
    levels, level = medium.frame.shifted(table.energies), plan.steady.levels[0][0]
    weights = [0 * levels, -levels / kT if level is None else log_filled((level - levels) / kT)]
    if plan.steady.barriers:
        weights.append(levels / kT)
    below = (np.exp(normalised(table.log_shares + logs)).cumsum() for logs in weights)
    shares = BEYOND_THE_AXIS, 1 - BEYOND_THE_AXIS
    return [end for each in below for end in np.interp(shares, each, levels).tolist()]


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


def with_long_waves(plan: Plan, problem: Problem) -> Plan:
    """A sample with walls has all the waves that its carriers can feel."""
    is_unbounded = plan.boundary == "periodic" or problem.is_endless or problem.stands_for_the_bulk
    if not (problem.medium.is_polar and is_unbounded):
        return plan
    return replace(plan, long_waves=_long_waves(plan, problem))


def narrow_film_notes(plan: Plan, problem: Problem) -> list[str]:
    """A flight is not corrected, since its film has all the waves along the field."""
    if not (problem.medium.is_polar and plan.boundary == "periodic" and plan.dimension > 1):
        return []
    bias = math.expm1(_long_waves(plan, problem).slowing[0])
    remedy = "a larger sample" if problem.is_morphology else "a longer period"
    if abs(bias) > NARROW_FILM_BIAS:
        return [
            "the film repeats sideways, so it lacks the longest waves of its dipolar disorder. "
            f"That biases its mobility by an estimated {bias:+.0%}; {remedy} widens it"
        ]
    return []


def _long_waves(plan: Plan, problem: Problem) -> LongWaves:
    medium = small = problem.medium
    if isinstance(medium.geometry, Lattice):
        assert isinstance(medium.energies, DipolarEnergies)
        small = medium.on_supercell(least_sides(problem, may_fold=False))
        drawn = Lattice(tuple(plan.shape), plan.boundary == "periodic", medium.geometry.offsets)
        medium = replace(medium, energies=medium.energies.on(drawn))
    return LongWaves.of(medium, _spreading(small), problem.density)


def _spreading(medium: Medium) -> Floats:
    """The shape of the diffusion tensor, if each bond had a rate in proportion to its J^2."""
    region = medium.geometry.period()
    steps = region.bond_vectors.T * medium.couplings.on(Landscape(CALIBRATION_SEED, 0), region)
    return np.asarray(steps @ steps.T)
