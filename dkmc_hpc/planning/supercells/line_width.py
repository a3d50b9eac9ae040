"""The width that Green's functions give a zero-phonon line, narrowed until it hardly matters.

It is no part of the model. It scatters carriers, and brings sites of about one level into a false
resonance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.methods import BASELINE
from dkmc_hpc.model.lone_site import lone_site
from dkmc_hpc.model.polaron_frame import PolaronFrame
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.bias import FINEST_BIAS
from dkmc_hpc.planning.supercells.comparisons import SmallSamples
from dkmc_hpc.planning.supercells.size import SMALL_SIDE
from dkmc_hpc.planning.supercells.size_scan import allowed_in_a_scan
from dkmc_hpc.planning.warnings.validity import UNCONVERGED_WIDTH
from dkmc_hpc.solvers.steady.responses import ByGreensFunctions, ByHops
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.theory import Green, Spectra
from dkmc_hpc.theories.localised import Localised, StandardHopping
from dkmc_hpc.units import HBAR

# In meV. The table of a lone site resolves no narrower line.
LEAST_WIDTH = 0.15


@dataclass(frozen=True, kw_only=True)
class _WidenedHopping(Localised):
    """What Green's functions become as the couplings vanish."""

    line_width: float

    def rate(self, frame: PolaronFrame, couplings: Floats, released: Floats) -> Floats:
        overlap = lone_site(frame, self.line_width).overlap(released)
        return np.asarray(2 * np.pi / HBAR * couplings**2 * overlap)


def with_narrow_lines(
    plan: Plan, problem: Problem, fits: Callable[[Spectra], bool], team: Team
) -> Plan:
    """Collective. The plan's width is halved while its bias is too large, and the memory `fits`.

    That bias grows as the width or as its square, so it is about half of what a doubling adds.
    """
    assert plan.spectra is not None
    spectra, shape = plan.spectra, plan.steady.small_shape
    if problem.is_crystal and plan.size_scan:
        shape = plan.size_scan[-1].shape
    shape = shape or [SMALL_SIDE[plan.dimension]] * plan.dimension
    samples = SmallSamples.of(problem, shape, folded=True)

    def solved(width: float) -> Floats:
        theory = Green(spectra=replace(spectra, line_width=width, density=None), ends="in_turn")
        return samples.log_conductances(theory, ByGreensFunctions, team)

    width, own = spectra.line_width, solved(spectra.line_width)
    if (change := samples.mean_excess(solved(2 * width), own)) is None:
        return plan
    bias = change / 2
    is_exact = problem.is_crystal or problem.medium.is_fixed
    allowed = max(allowed_in_a_scan(problem), 0 if is_exact else FINEST_BIAS)
    while abs(bias) > allowed and width > LEAST_WIDTH:
        narrower = max(width / 2, LEAST_WIDTH)
        if not fits(replace(spectra, line_width=narrower)):
            break
        wide, own = own, solved(narrower)
        bias = (samples.mean_excess(wide, own) or 0) / (width / narrower - 1) / 2
        width = narrower
    is_weak = problem.medium.couplings.strength < width and not problem.is_crystal
    if is_weak:
        # A false resonance may short its bond at any width, but hops can do without one.
        samples = SmallSamples.of(problem, shape)
        theories = _WidenedHopping(line_width=width), StandardHopping()
        exact = samples.mean_excess(*(samples.log_conductances(t, ByHops, team) for t in theories))
        bias = bias if exact is None else exact
    bias = round(math.expm1(bias), 3) + 0.0
    plan = replace(plan, spectra=replace(spectra, line_width=width))
    plan = plan.foreseeing(line_width_bias=bias)
    if abs(bias) <= UNCONVERGED_WIDTH:
        return plan
    remedy = f"use method: {BASELINE}" if is_weak else "compare with method: ptre"
    return plan.with_notes(
        f"the result does not converge: the width of {width:.2g} meV that the zero-phonon line is "
        f"given biases it by an estimated {bias:+.0%}, and no narrower line can be resolved; "
        + (remedy if width <= LEAST_WIDTH else "raise memory_budget")
    )
