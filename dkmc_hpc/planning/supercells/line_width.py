"""The width that Green's functions give a zero-phonon line, narrowed until it hardly matters.

It is no part of the model. It scatters carriers, and brings sites of about one level into a false
resonance. The same samples show whether a coarser grid resolves those lines well enough.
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
from dkmc_hpc.planning.supercells.bias import FINEST_BIAS, allowed_bias
from dkmc_hpc.planning.supercells.comparisons import SmallSamples
from dkmc_hpc.planning.supercells.size import SMALL_SIDE
from dkmc_hpc.planning.supercells.size_scan import allowed_in_a_scan, within_reach
from dkmc_hpc.planning.warnings.validity import UNCONVERGED_WIDTH
from dkmc_hpc.solvers.steady.responses import ByGreensFunctions, ByHops
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.self_consistency import MOST_PASSES
from dkmc_hpc.theories.green.theory import Green, Spectra
from dkmc_hpc.theories.localised import Localised, StandardHopping
from dkmc_hpc.units import HBAR

# In meV. The table of a lone site resolves no narrower line.
LEAST_WIDTH = 0.15
# A quick grid's noise may have this share of the allowed bias as its variance, of which about half
# is left as a bias. The fewest passes may bias the current by the second share of the tolerance.
QUICK_VARIANCE, QUICK_BIAS, FEWEST_PASSES = 0.15, 0.5, 2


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
    spectra, shape = plan.spectra, [SMALL_SIDE[plan.dimension]] * plan.dimension
    if problem.medium.is_uniform:
        # The width also damps interference, so the supercell must be nearly free of that.
        size = plan.size_scan[-1 if problem.is_crystal else max(len(plan.size_scan) - 2, 0)]
        shape = within_reach(problem, size.shape, [side or 1 for side in plan.shape])
    samples = SmallSamples.of(problem, shape, folded=True)

    def solved(*widths: float) -> list[Floats]:
        return _solved(samples, [replace(spectra, line_width=each) for each in widths], team)

    own, wide = solved(width := spectra.line_width, 2 * width)
    if (change := samples.mean_excess(wide, own)) is None:
        return plan
    bias = change / 2
    is_exact = problem.is_crystal or problem.medium.is_fixed
    allowed = max(allowed_in_a_scan(problem), 0 if is_exact else FINEST_BIAS)
    while abs(bias) > allowed and width > LEAST_WIDTH:
        narrower = max(width / 2, LEAST_WIDTH)
        if not fits(replace(spectra, line_width=narrower)):
            break
        wide, (own,) = own, solved(narrower)
        bias = (samples.mean_excess(wide, own) or 0) / (width / narrower - 1) / 2
        width = narrower
    spectra = replace(spectra, line_width=width)
    if _has_many_currents(plan, problem):
        spectra = _quickened(spectra, samples, own, allowed_bias(problem.settings), team)
    is_weak = problem.medium.couplings.strength < width and not problem.is_crystal
    if is_weak:
        # A false resonance may short its bond at any width, but hops can do without one.
        samples = SmallSamples.of(problem, shape)
        theories = _WidenedHopping(line_width=width), StandardHopping()
        exact = samples.mean_excess(*samples.log_conductances(theories, ByHops, team))
        bias = bias if exact is None else exact
    bias = round(math.expm1(bias), 3) + 0.0
    plan = replace(plan, spectra=spectra)
    plan = plan.foreseeing(line_width_bias=bias)
    if abs(bias) <= UNCONVERGED_WIDTH:
        return plan
    remedy = f"use method: {BASELINE}" if is_weak else "compare with method: ptre"
    return plan.with_notes(
        f"the result does not converge: the width of {width:.2g} meV that the zero-phonon line is "
        f"given biases it by an estimated {bias:+.0%}, and no narrower line can be resolved; "
        + (remedy if width <= LEAST_WIDTH else "raise memory_budget")
    )


def _solved(samples: SmallSamples, versions: list[Spectra], team: Team) -> list[Floats]:
    theories = [Green(spectra=replace(each, density=None), ends="in_turn") for each in versions]
    return samples.log_conductances(theories, ByGreensFunctions, team)


def _has_many_currents(plan: Plan, problem: Problem) -> bool:
    """Whether drawn supercells give nothing but a current, of which the result is a plain mean."""
    medium = problem.medium
    is_plain = medium.force is None and medium.fluctuations is None and not problem.density
    is_drawn = medium.is_uniform and plan.ends == "in_turn" and problem.connected_dimension > 1
    return is_plain and is_drawn and problem.settings.is_steady


def _quickened(
    spectra: Spectra, samples: SmallSamples, own: Floats, allowed: float, team: Team
) -> Spectra:
    """Collective. Levels fall anywhere between a grid's energies, so a coarse one errs as often up
    as down. That is noise, which the error bar holds, and which costs less than a fine grid."""
    versions = [replace(spectra, quick_passes=count) for count in (MOST_PASSES, FEWEST_PASSES)]
    settled, hurried = _solved(samples, versions, team)
    # Rounded, so that another processor's last digits seldom change a plan.
    if not round(float(np.mean((settled - own) ** 2)), 4) <= QUICK_VARIANCE * allowed:
        return spectra
    bias = samples.mean_excess(hurried, settled) or 0
    return versions[abs(bias) <= QUICK_BIAS * spectra.tolerance]
