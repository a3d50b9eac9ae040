"""Plan windows that are chosen on each landscape, and estimate what they take from the yield."""

import math
from dataclasses import replace

from dkmc_hpc.model.blend import Blend
from dkmc_hpc.planning.pairs.bias import EXCITON_RADII
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.spec.settings import Settings, method_of

USUAL_STATES = 128
# In spacings: how far each carrier's ball reaches. Few chosen configurations lie as far out.
BALL_RADII = {1: 30.0, 2: 8.0, 3: 5.0}
# Each trajectory needs mostly new tiles, so a new landscape costs no more.
TRAJECTORIES = 2
# The log of the odds of separation that a window lacks, over the growth of its escape rates.
# Fitted to paired runs; see "Pairs" in docs/validation.md.
ODDS_PER_GROWTH = 2.0
# A yield that is estimated to be short by more than this is no property of the material.
NOT_CONVERGED = 0.05
# What is assumed of the yield before there is one.
EVEN_ODDS = 0.5


def selects_windows(blend: Blend, settings: Settings) -> bool:
    """A chain's whole window is small, and a radius that is given means all within it."""
    if blend.dimension == 1 or settings.hamiltonian_radius or settings.hopping_radius:
        return bool(settings.window_states)
    return method_of(settings).theory.delocalised or blend.has_excitons


def plan_selected(draft: Plan, blend: Blend, settings: Settings) -> Plan:
    d, states, radius = blend.dimension, 1, 1.0
    if method_of(settings).theory.delocalised:
        states = settings.window_states or USUAL_STATES
        radius = settings.hamiltonian_radius or BALL_RADII[d]
    exciton = settings.exciton_hamiltonian_radius or settings.hamiltonian_radius
    trajectories = settings.trajectory_iterations or TRAJECTORIES
    return replace(draft, trajectories=trajectories, window_sites=states).with_windows(
        core=1,
        window_states=states,
        hamiltonian_radius=radius,
        exciton_hamiltonian_radius=(exciton or EXCITON_RADII[d][0]) if blend.has_excitons else None,
    )


def with_growth(plan: Plan, growth: float) -> Plan:
    foreseen = replace(plan.foreseen, window_growth=growth)
    return replace(plan, foreseen=foreseen, window_bias=yield_bias(growth, EVEN_ODDS))


def yield_bias(growth: float, found: float) -> float:
    """Relative to the yield that endless windows would give. Faster escape raises its odds."""
    factor = math.exp(ODDS_PER_GROWTH * growth)
    return (1 + found * (factor - 1)) / factor - 1


def bias_notes(settings: Settings, plan: Plan, bias: float) -> list[str]:
    if -bias <= 1 - settings.accuracy:
        return []
    window = f"windows of {plan.window_sites} states"
    remedy = "`dkmc converge` measures this, and window_states sets the window"
    if -bias > NOT_CONVERGED:
        return [
            f"the yield does not converge: it grows with the window, since states reach beyond "
            f"{window}. Take it as a lower bound on this theory's yield, which is estimated to be "
            f"{-bias / (1 + bias):.0%} higher. {remedy}"
        ]
    return [
        f"states outgrow {window}, so accuracy: {settings.accuracy:g} is not met: the yield is "
        f"likely to be short by about {-bias:.0%}. {remedy}"
    ]
