"""The period for PTRE, grown until carriers no longer interfere with themselves round it.

A period and its antiperiodic twin, whose bonds change sign at the faces, differ only by that
interference, and err in opposite ways. Half their gap is the period's bias from it.
"""

import math
from dataclasses import replace

import numpy as np

from dkmc_hpc.model.couplings import AntiperiodicCouplings
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.brief import Brief
from dkmc_hpc.planning.cost import coherent_bytes
from dkmc_hpc.planning.period import allowed_bias
from dkmc_hpc.planning.period_choice import (
    NARROWEST,
    PATH_SPACING,
    USUAL_BIAS,
    least_sides,
    stretched,
)
from dkmc_hpc.planning.period_pilot import PeriodPilot
from dkmc_hpc.planning.plan import Rung
from dkmc_hpc.planning.probes import CALIBRATION_SEED
from dkmc_hpc.samples.network import Levels
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.solvers.coherent_conduction import coherent_conduction
from dkmc_hpc.solvers.occupation import own_occupation
from dkmc_hpc.team import Alone, Team, share_out
from dkmc_hpc.theories.redfield import Redfield
from dkmc_hpc.units import CM2_S_PER_NM2_FS

# The sides that are tried, by dimension. The cost goes as the cube of the sites.
SIDES = {1: (12, 24, 48, 96, 192, 384, 768), 2: (6, 8, 12, 16, 24, 32), 3: (4, 5, 6, 7, 8, 9, 10)}
# Shorter periods are never picked, and longer ones only for a stricter goal than the usual one.
SHORTEST, USUALLY_LONGEST = {1: 48, 2: 12, 3: 6}, {1: 384, 2: 24, 3: 8}
# The share of the allowed bias that interference may take.
INTERFERENCE_SHARE = 0.5
# A side of this many spacings of the current's paths leaves about the usual bias. Measured on KMC,
# whose ratio to PTRE hardly changes with the period; see "The period" in docs/ptre.md.
PATH_SPACINGS = 0.7
# A rung has as many landscapes as hold the first number of sites, up to the second number.
RUNG_SITES, RUNG_LANDSCAPES = 500, 4


def grown_period(brief: Brief, pilot: PeriodPilot, team: Team) -> tuple[list[int], list[Rung]]:
    """Collective. The period's sides, and the rungs that were measured on the way to it."""
    d, allowed = brief.medium.dimension, allowed_bias(brief.settings)
    longest = SIDES[d][-1] if allowed < USUAL_BIAS else USUALLY_LONGEST[d]
    while longest > SIDES[d][0] and coherent_bytes(longest**d) > brief.settings.budget_bytes:
        longest -= 1

    def shape(side: int) -> list[int]:
        return stretched(side, pilot) if side > NARROWEST else [side] * d

    def whole(side: int) -> list[int]:
        """Rungs may be too short for the longest bonds and correlations, but no run's period."""
        return np.maximum(shape(side), least_sides(brief)).tolist()

    if None not in (given := brief.given_shape):
        sides = [size or 1 for size in given]
        within = [np.minimum(shape(side), sides).tolist() for side in SIDES[d]]
        return sides, _climb(brief, [*within, sides], team)
    tried = [side for side in SIDES[d] if side <= longest]
    rungs = _climb(brief, [*map(shape, tried), whole(tried[-1])], team)
    factor, exponent = PATH_SPACING[d]
    for_paths = factor * (brief.medium.energies.width / brief.medium.frame.kT) ** exponent
    for_paths *= PATH_SPACINGS * (USUAL_BIAS / allowed) ** (1 / d)
    side = max(SHORTEST[d], *tried[: len(rungs)], min(round(for_paths), tried[-1]))
    return whole(side), rungs


def own_rung(brief: Brief, team: Team) -> Rung:
    """Collective. A repeated cell's interference is measured on the size that it was given."""
    return _rung(brief.medium, brief.medium.is_fixed, team)[0]


def _climb(brief: Brief, shapes: list[list[int]], team: Team) -> list[Rung]:
    """A crystal has no error bar to hide a bias, so it is held to the accuracy itself."""
    rungs, d, allowed = [], brief.medium.dimension, allowed_bias(brief.settings)
    if brief.is_crystal:
        allowed = min(allowed, 1 - brief.settings.accuracy)
    for shape in dict.fromkeys(map(tuple, shapes)):
        rung, scatter = _rung(brief.medium.on_period(shape), brief.is_crystal, team)
        rungs.append(rung)
        has_settled = scatter <= INTERFERENCE_SHARE * allowed
        if has_settled and not (brief.is_crystal and math.prod(shape) < SHORTEST[d] ** d):
            break
    return rungs


def _rung(medium: Medium, is_crystal: bool, team: Team) -> tuple[Rung, float]:
    """With the root mean square of the landscapes' biases, which deep traps give either sign."""
    flipped = AntiperiodicCouplings(medium.couplings, medium.geometry.enclosure)
    twins = medium, replace(medium, couplings=flipped)
    samples = [WholePeriod(Redfield(), each, WindowShape(1, 1), math.inf) for each in twins]
    count = min(max(RUNG_SITES // medium.geometry.site_count, 1), RUNG_LANDSCAPES)

    def diffusion(job: int) -> float:
        found = samples[job % 2].states(Landscape(CALIBRATION_SEED, job // 2))
        conduction = coherent_conduction(found, Alone(team.should_stop))
        occupation = own_occupation(Levels.of(found))
        mean = float(np.mean(conduction.tensor.diagonal() * medium.spacing_nm**2))
        return mean * math.exp(conduction.log_scale - occupation.log_scale) / occupation.weight

    own, twin = np.reshape(share_out(team, diffusion, 2 if is_crystal else 2 * count), (-1, 2)).T
    biases = (own - twin) / (np.abs(own) + np.abs(twin) + 1e-300)
    # Rounded, so that another processor's last digits seldom change a plan.
    rung = Rung(
        shape=[size or 1 for size in medium.geometry.shape],
        bias=round(float(biases.mean()), 3) + 0.0,
        diffusion_cm2_s=float(f"{own[0] * CM2_S_PER_NM2_FS:.4g}") if is_crystal else None,
    )
    return rung, round(float(np.sqrt(np.mean(biases**2))), 3)
