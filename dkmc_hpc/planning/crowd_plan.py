"""Plan a steady state at a finite density or in a field: its route, and its periods' level.

The level need only be close. The estimator goes the rest of the way along measured slopes.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.fermi import drawn_levels, level_for
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.brief import Brief
from dkmc_hpc.planning.cost import driven_bytes, shelf_places
from dkmc_hpc.planning.memory import check_memory
from dkmc_hpc.planning.period import allowed_bias, fair_sample_bias
from dkmc_hpc.planning.period_choice import is_dense, least_sides
from dkmc_hpc.planning.period_plan import opens_its_period
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.probes import CALIBRATION_SEED
from dkmc_hpc.planning.stopping import FEWEST_AVERAGED_ROWS
from dkmc_hpc.planning.validity import CROWDED_SITES, field_in_rates_doubt
from dkmc_hpc.registry.methods import CROWDED_STEADY_STATE, OPENED_STEADY_STATE
from dkmc_hpc.samples.opened import OpenedPeriod
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.shelf import Shelf
from dkmc_hpc.solvers.driven_sums import DrivenPeriod
from dkmc_hpc.solvers.filling import bulk_spectra, in_equilibrium
from dkmc_hpc.team import Alone, Team
from dkmc_hpc.theories.theory import Theory

# A period that holds this many carriers has the traps that matter, and needs no twin.
AMPLE_CARRIERS = 8
# A shorter period than this has no hop left once it is cut open.
SHORTEST_OPENED = 6
# The sites of all the small periods on which a level is sought.
PILOT_SITES = 1600
# It is found once the density is met to this share, in at most so many steps of so many kT.
LEVEL_TOLERANCE, MOST_LEVEL_STEPS, LONGEST_LEVEL_STEP = 0.03, 40, 8.0
# Twins that were drawn for a level this many kT away are drawn again.
NEW_TWINS = 2


def for_a_crowd(plan: Plan, brief: Brief, theory: Theory, team: Team) -> Plan:
    """`plan` is that of the dilute steady state in equilibrium."""
    medium, is_opened = brief.medium, opens_its_period(plan, brief)
    if medium.force is not None:
        is_opened &= bool(np.array(plan.shape)[medium.force != 0].min() >= SHORTEST_OPENED)
        sites = plan.window_sites or 0
        needed = driven_bytes(sites, is_dense(brief), brief.neighbours)
        check_memory(brief, sites, needed, "field", "give an end_time", False)
    plan = replace(plan, route=OPENED_STEADY_STATE if is_opened else CROWDED_STEADY_STATE)
    if theory.delocalised and not is_opened and (doubt := field_in_rates_doubt(medium)):
        plan = plan.with_notes(doubt)
    plan = plan.with_notes(*density_notes(brief))
    if not isinstance(medium.energies, DrawnEnergies):
        return plan
    if medium.dimension == 1 and medium.is_uniform and medium.force is not None:
        # In a chain, a planted trap would disturb the whole current.
        plan = plan.with_notes(*_chain_notes(plan, brief))
    elif medium.force is not None:
        carriers = (brief.density or 0) * (plan.window_sites or 0)
        lacks_traps = medium.energies.has_traps(medium.frame.kT) and carriers < AMPLE_CARRIERS
        plan = replace(plan, planted=lacks_traps and medium.energies.is_alike_everywhere)
        if lacks_traps and not plan.planted:
            plan = plan.with_notes(
                "in a field, a sample whose sites have fixed types counts only the traps that it "
                "holds, so with strong disorder the result can be too high; compare the result at "
                "zero field, which counts them all, and a larger sample"
            )
    return _with_levels(plan, brief, medium.energies, theory, Alone(team.should_stop))


def density_notes(brief: Brief) -> list[str]:
    density, medium = brief.density, brief.medium
    if density is None:
        return []
    if density > CROWDED_SITES:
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


def _chain_notes(plan: Plan, brief: Brief) -> list[str]:
    disorder = brief.medium.energies.width / brief.medium.frame.kT
    bias = fair_sample_bias(disorder, [plan.volume * FEWEST_AVERAGED_ROWS])
    if brief.disorder_in_kT is not None and bias <= allowed_bias(brief.settings):
        return []
    return [
        f"a chain's drift is set by traps and barriers that rings of {plan.volume:,} sites can "
        "miss, so it can be much too high, above all in a weak field; compare a longer period, "
        "and the result at zero field, which samples them"
    ]


def _with_levels(
    plan: Plan, brief: Brief, energies: DrawnEnergies, theory: Theory, team: Team
) -> Plan:
    medium, frame, density = brief.medium, brief.medium.frame, brief.density
    if density is None:
        # Any level would do. At this one a site holds about one carrier in equilibrium.
        level = frame.shifted(-frame.kT * energies.log_mean_weight(frame.kT))
        return replace(plan, driven_level=round(level, 3))
    level = level_for(density, *drawn_levels(energies, frame), frame.kT)
    if theory.delocalised:
        cluster, landscapes = _small(
            plan, replace(brief, medium=replace(medium, force=None)), theory
        )
        spectra = [part for each in landscapes for part in bulk_spectra(cluster, each, level)]
        level = _level(level, brief, lambda at: in_equilibrium(spectra, at) / len(landscapes))
    plan = replace(plan, fermi_level=round(level, 1 if theory.delocalised else 6))
    if medium.force is None:
        return plan
    sample, landscapes = _small(plan, brief, theory)
    periods = [DrivenPeriod(sample, each, False, plan.planted) for each in landscapes]

    def driven(at: float) -> Floats:
        return np.asarray(np.mean([each.sums(at, team)["driven_filling"] for each in periods], 0))

    found = _level(level, brief, driven)
    if plan.planted and abs(found - level) > NEW_TWINS * frame.kT:
        periods = [replace(each, twin=None) for each in periods]
        found = _level(found, brief, driven)
    return replace(plan, driven_level=round(found, 1))


def _small(plan: Plan, brief: Brief, theory: Theory) -> tuple[WholePeriod, list[Landscape]]:
    medium, kind = brief.medium, WholePeriod
    if plan.cluster is not None:
        sides = np.maximum(plan.cluster, least_sides(brief))
        if medium.force is not None and plan.route == OPENED_STEADY_STATE:
            kind, sides = OpenedPeriod, sides * (1 + (medium.force != 0))
        sides = np.minimum(sides, np.array(plan.shape))
        medium = medium.on_period(sides.tolist(), folded=not theory.in_polaron_frame)
    count = math.ceil(PILOT_SITES / medium.geometry.site_count)
    shelf = Shelf(2 * count if count > 1 else shelf_places(brief.settings, plan))
    sample = kind(theory, medium, WindowShape(1, 1), math.inf, shelf)
    return sample, [Landscape(CALIBRATION_SEED, number) for number in range(count)]


def _level(level: float, brief: Brief, held_at: Callable[[float], Floats]) -> float:
    """By Newton's method on the logarithm of c / (1 - c), kept between the levels that failed."""
    assert brief.density is not None
    wanted, low, high = math.log(brief.density / (1 - brief.density)), -math.inf, math.inf
    for _ in range(MOST_LEVEL_STEPS):
        count, growth = held_at(level)[:, 0]
        count = min(max(count, 1e-300), 1 - 1e-15)
        miss = wanted - math.log(count / (1 - count))
        low, high = (level, high) if miss > 0 else (low, level)
        step = miss * count * (1 - count) / max(growth, 1e-300)
        level += brief.medium.frame.kT * min(max(step, -LONGEST_LEVEL_STEP), LONGEST_LEVEL_STEP)
        if abs(miss) < LEVEL_TOLERANCE:
            break
        if not low < level < high:
            level = (low + high) / 2
    return float(level)
