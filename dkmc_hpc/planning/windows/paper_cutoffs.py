"""The paper's calibration of the hopping and overlap radii, from a typical state's total rate."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from dkmc_hpc.model.medium import Medium
from dkmc_hpc.planning.probes import probe_states
from dkmc_hpc.team import Team, share_out
from dkmc_hpc.theories.polaron_states import HopLimits, PolaronStates

# The radii are means over this many landscapes: fewer where each costs more.
LANDSCAPES = {1: 200, 2: 48, 3: 16}
# How far a calibration box may reach each way. Radii still grow beyond it, inside that box.
WIDEST_REACH = {1: 100, 2: 16, 3: 5}


def calibrate_radii(
    medium: Medium, accuracy: float, hop: float | None, overlap: float | None, team: Team
) -> tuple[float, float, list[str]]:
    """The mean radii over landscapes, and any warnings. A radius that is given is kept."""
    if hop is not None and overlap is not None:
        return hop, overlap, []
    if not medium.couplings.strength:
        return hop or 1.0, overlap or 1.0, []
    d = medium.dimension
    radii = share_out(
        team, lambda k: grow_radii(_total_rate(medium, k), accuracy, d), LANDSCAPES[d]
    )
    mean_hop, mean_overlap = np.mean(radii, axis=0)
    notes = []
    if mean_hop + mean_overlap > WIDEST_REACH[d]:
        notes.append(
            f"the paper's radii outgrow its calibration box, which reaches {WIDEST_REACH[d]} "
            "spacings here; give hopping_radius and overlap_radius to match a published run"
        )
    return hop or float(mean_hop), overlap or float(mean_overlap), notes


def grow_radii(
    total: Callable[[int, int], float], accuracy: float, dimension: int
) -> tuple[int, int]:
    """Grow each radius until a step adds less than 1 - accuracy to the total; undo that step.

    The total is NaN where no state is within reach, so that only a longer hop can help.
    """
    limit = 2 * WIDEST_REACH[dimension]

    def settled(before: float, after: float) -> bool:
        return after > 0 and before / after >= accuracy

    hop = overlap = 0
    while hop < limit:
        hop += 1
        overlap += 1
        while overlap < limit and not settled(total(hop, overlap - 1), total(hop, overlap)):
            if math.isnan(total(hop, overlap)):
                break
            overlap += 1
        overlap -= 1
        if settled(total(hop - 1, overlap), total(hop, overlap)):
            return hop - 1, overlap
    return (hop, overlap) if total(hop, overlap) > 0 else (1, 1)


def _total_rate(medium: Medium, number: int) -> Callable[[int, int], float]:
    """The escape rate of the state nearest the middle, as a function of the two radii."""
    widest = WIDEST_REACH[medium.dimension]

    @cache
    def box_states(reach: int) -> PolaronStates:
        return probe_states(medium, number, 2 * reach + 1, widest=2 * widest + 1)

    @cache
    def total(hop: int, overlap: int) -> float:
        if hop == 0 or overlap == 0:
            return 0.0
        found = box_states(min(hop + overlap, widest))
        source = np.array([found.nearest(found.region.positions.mean(axis=0))])
        if (found.squared_distances(source) < hop**2).sum() < 2:
            return math.nan
        return float(found.rates(source, HopLimits(hop, overlap)).sum())

    return total
