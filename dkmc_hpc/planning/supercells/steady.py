"""Plan the steady state: its clusters, its theory's supercell, its barriers, its levels and
its axis of energies."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.by_energy import EnergyAxis
from dkmc_hpc.bulk.clusters import Span, clusters_in
from dkmc_hpc.bulk.planting import Feature
from dkmc_hpc.bulk.quantiles import normalised, quantiles_of
from dkmc_hpc.methods import STEADY_STATE
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.fermi import log_filled
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.density_and_field import with_density_and_field
from dkmc_hpc.planning.supercells.long_waves import with_long_waves
from dkmc_hpc.planning.supercells.planners import planner_of
from dkmc_hpc.team import Team
from dkmc_hpc.theories.theory import Theory

# Planted barriers: widths in sites, and heights in standard deviations of their mean score.
BARRIER_WIDTHS, BARRIER_HEIGHTS = (1, 2, 3, 5), (2.0, 3.5, 5.0, 6.5, 8.0, 10.0)
# The axis has about so many energies, and leaves out this share of the sites and of the carriers.
AXIS_ENERGIES, BEYOND_THE_AXIS = 100, 1e-4
# Sampled levels are broadened by this share of the width of the density of states.
BROADENING = 0.2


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
