"""Plan windows that are chosen on each landscape, and estimate what they take from the yield."""

import math
from dataclasses import replace

import numpy as np

from dkmc_hpc.model.blend import Blend
from dkmc_hpc.planning.pairs.bias import EXCITON_RADII
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.spec.settings import Settings, method_of

USUAL_STATES = 128
# In spacings: how far each carrier's ball reaches. Few chosen configurations lie as far out.
BALL_RADII = {1: 30.0, 2: 8.0, 3: 5.0}
# In a run to a target. Each needs mostly new tiles, so a new landscape costs little more.
TRAJECTORIES = 2
# Both are fitted; see "Pairs in 3D" in docs/validation.md. The log of the odds of separation
# rises by this, times the log of the escape rates.
ODDS_PER_RATE = 1.7
# What larger windows would still add to those rates, over their growth so far, at two growths.
GROWTHS, STILL_TO_COME = (0.05, 0.16), (1.0, 2.0)
# A yield that is estimated to be short by more than this has not converged.
NOT_CONVERGED = 0.1
# What is assumed of the yield before there is one.
EVEN_ODDS = 0.5


def selects_windows(blend: Blend, settings: Settings) -> bool:
    """Below 3D a whole window is affordable, and a radius that is given means all within it."""
    if blend.dimension < 3 or settings.hamiltonian_radius or settings.hopping_radius:
        return bool(settings.window_states)
    return method_of(settings).theory.delocalised or blend.has_excitons


def plan_selected(draft: Plan, blend: Blend, settings: Settings) -> Plan:
    d, states, radius = blend.dimension, 1, 1.0
    if method_of(settings).theory.delocalised:
        states = settings.window_states or USUAL_STATES
        radius = settings.hamiltonian_radius or BALL_RADII[d]
    exciton = settings.exciton_hamiltonian_radius or settings.hamiltonian_radius
    is_counted = settings.trajectory_iterations or settings.landscape_iterations
    trajectories = draft.trajectories if is_counted else TRAJECTORIES
    return replace(draft, trajectories=trajectories, window_sites=states).with_windows(
        core=1,
        window_states=states,
        hamiltonian_radius=radius,
        exciton_hamiltonian_radius=(exciton or EXCITON_RADII[d][0]) if blend.has_excitons else None,
    )


def with_growth(plan: Plan, growth: float) -> Plan:
    foreseen = replace(plan.foreseen, window_growth=growth)
    return replace(plan, foreseen=foreseen, window_bias=yield_bias(growth, EVEN_ODDS))


def _odds_factor(growth: float) -> float:
    return math.exp(ODDS_PER_RATE * growth * np.interp(growth, GROWTHS, STILL_TO_COME))


def least_converging_yield(growth: float) -> float:
    """A higher yield has less to gain from larger windows."""
    factor = _odds_factor(growth)
    return max((1 - NOT_CONVERGED) * factor - 1, 0) / max(factor - 1, 1e-300)


def yield_bias(growth: float, found: float) -> float:
    """Relative to the yield that endless windows would give. Faster escape raises its odds."""
    factor = _odds_factor(growth)
    return (1 + found * (factor - 1)) / factor - 1


def yield_converges(bias: float) -> bool:
    return -bias <= NOT_CONVERGED


def bias_notes(settings: Settings, plan: Plan, bias: float) -> list[str]:
    """They hold no figure of their own, so that the points of a sweep share them."""
    cause = f"states reach beyond windows of {plan.window_sites} configurations"
    remedy = "`dkmc converge` measures the growth, and window_states sets the window"
    if not yield_converges(bias):
        return [
            f"the yield has not converged: it grows with the window, since {cause}. Take it as a "
            f"lower bound; window_bias is only a rough guide to what it lacks. {remedy}"
        ]
    if -bias > 1 - settings.accuracy:
        return [
            f"{cause}, so accuracy: {settings.accuracy:g} is not met: the yield is likely to be short "
            f"by about window_bias. {remedy}"
        ]
    return []
