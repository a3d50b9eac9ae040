"""Check and plan a run by Green's functions: the line width, the tolerance and the supercell.

The width that a zero-phonon line is given is no part of the model. It scatters carriers, and brings
sites of about one level into a false resonance, so it is narrowed until it hardly matters. The same
samples show whether a coarser grid resolves those lines well enough.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.rules import forbid
from dkmc_hpc.methods import BASELINE, DEFAULT_METHOD, SOUNDEST
from dkmc_hpc.model.energies import GivenEnergies
from dkmc_hpc.model.polaron_frame import PolaronFrame
from dkmc_hpc.planning.bias import FINEST_BIAS, USUAL_ACCURACY, allowed_bias, steady_remedy
from dkmc_hpc.planning.cost import check_memory, green_bytes
from dkmc_hpc.planning.green_field import (
    check_field,
    field_condition,
    in_the_field,
    layer_drop,
    span_of_energies,
    walk_bytes,
)
from dkmc_hpc.planning.plan import Plan, percolation
from dkmc_hpc.planning.problem import Problem, survey_medium
from dkmc_hpc.planning.size_scan import (
    SizeScan,
    SmallSamples,
    allowed_in_a_scan,
    ends_for,
    within_reach,
)
from dkmc_hpc.planning.supercell import SMALL_SIDE
from dkmc_hpc.solvers.responses import ByGreensFunctions, ByHops
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.energy_walk import bins_at_rest
from dkmc_hpc.theories.green.in_time import CORES_AT_ONCE
from dkmc_hpc.theories.green.lone_site import lone_site
from dkmc_hpc.theories.green.self_consistency import MOST_PASSES, NODES, depth_of, resolution
from dkmc_hpc.theories.green.theory import Green, Spectra
from dkmc_hpc.theories.localised import Localised, StandardHopping
from dkmc_hpc.units import HBAR

# The cost goes nearly as the cube of the sites, and is hours at the first number. At the second,
# the flights in a field take some 15 GiB.
MOST_SITES, MOST_SITES_IN_A_FIELD = 8000, 4000
# In kT. Over a wider range of energies, their Boltzmann factors would overflow.
WIDEST_RANGE = 600
# Drawn levels are taken to span this many standard deviations, and a planted trap's depth.
DEVIATIONS = 8
# The first line width that is tried is this share of the coupling, up to the second share of kT.
WIDTH_OF_COUPLING, WIDTH_OF_KT = 1 / 7, 0.155
# The tolerances beyond which a grid is too coarse to judge itself, or finer than the bath's table.
LOOSEST, TIGHTEST = 0.05, 5e-4
# Drawn landscapes are allowed this many times the error, which averages out over them.
DRAWN_SLACK = 2
# A given sample of up to this many sites is cheap, and its few levels hang on the line width. It
# is held to this share of the error.
SMALL_SAMPLE, SMALL_SAMPLE_SHARE = 100, 0.25
# For each core that is being followed, so many columns of the walk's states are held.
WORKING_COLUMNS = 6
# For each energy and each node of the mean hybridisation, while their kernel is made.
KERNEL_BYTES = 48
# With fluctuating couplings: the further bytes for each pair of sites, and for a site's spectra in
# some tens of snapshots.
SNAPSHOT_PAIR_BYTES, SPECTRA_BYTES = 80, 400_000
# In seconds, less rounding: from 1 ps, one state a site follows the whole walk.
SHORTEST_TIME = 0.999999e-12

# In meV. The table of a lone site resolves no narrower line.
LEAST_WIDTH = 0.15
# A quick grid's noise may have this share of the allowed bias as its variance, of which about half
# is left as a bias. The fewest passes may bias the current by the second share of the tolerance.
QUICK_VARIANCE, QUICK_BIAS, FEWEST_PASSES = 0.15, 0.5, 2

# Nor has it if the narrowest line that can be resolved leaves this bias, and so shows no limit.
UNCONVERGED_WIDTH = 0.04


def check_green(problem: Problem, boundary: str) -> None:
    """What only this theory refuses. The steady state's own conditions are checked apart."""
    settings, medium = problem.settings, problem.medium
    name, otherwise = f"method: {settings.method}", f"method: {DEFAULT_METHOD}"
    if settings.seconds < SHORTEST_TIME:
        raise InputError(
            f"end_time: {name} gives each site one state, which holds from 1 ps; "
            f"give a later one, or use {otherwise}"
        )
    if not settings.is_steady:
        forbid(settings, f"with {name}", "saved_trajectories")
        facts = survey_medium(medium)
        if not facts.largest_coupling_meV or (problem.is_endless and not all(facts.percolates)):
            raise InputError(
                f"electronic_coupling: the bonds {percolation(facts)}, so {name} has no supercell "
                f"to choose; use a lower dimension, or {otherwise}"
            )
    if medium.force is not None and boundary == "open" and not settings.is_steady:
        raise InputError(
            f"field: {name} repeats the sample along a field, so it must be periodic; give its "
            f"cell or boundary: periodic, or use {otherwise}"
        )
    if refusal := range_refusal(problem):
        raise InputError(refusal)


def range_refusal(problem: Problem) -> str | None:
    """Why no grid of energies can span the material, if none can."""
    medium, kT = problem.medium, problem.medium.frame.kT
    name, otherwise = f"method: {problem.settings.method}", f"method: {DEFAULT_METHOD}"
    depth, coupling = depth_of(Green().baths(medium)), medium.couplings.strength
    spread = _span_of_levels(problem) + depth + coupling * problem.neighbours**0.5
    is_too_deep = _band_depth(problem) + depth > WIDEST_RANGE * kT
    if spread > WIDEST_RANGE * kT and (not is_too_deep or depth > _band_depth(problem)):
        return (
            f"T: the levels and their phonon sidebands span about {spread:.0f} meV, and {name} "
            f"takes up to {WIDEST_RANGE} kT, beyond which Boltzmann factors overflow; raise T, or "
            f"use {otherwise}"
        )
    if is_too_deep or _kernel_bytes(problem, spectra_for(problem)) > problem.settings.budget_bytes:
        return (
            f"electronic_coupling: at {coupling:.3g} meV the band reaches about "
            f"{_band_depth(problem):,.0f} meV below the sites' levels, which is more than the grid "
            f"of energies of {name} can hold; check the coupling's unit, or use {otherwise}"
        )
    return None


def _span_of_levels(problem: Problem) -> float:
    medium, energies = problem.medium, problem.medium.energies
    if isinstance(energies, GivenEnergies):
        spread = float(np.ptp(energies.values))
    else:
        trap = 0 if problem.density else energies.width / medium.frame.kT
        trap = trap if problem.settings.is_steady else min(trap, DEVIATIONS / 2)
        spread = (DEVIATIONS + trap) * energies.width
    return spread if medium.force is None else spread + layer_drop(problem)


def _band_depth(problem: Problem) -> float:
    neighbours = min(problem.neighbours, 2 * problem.medium.dimension)
    return survey_medium(problem.medium).typical_coupling_meV[0] * neighbours


def _kernel_bytes(problem: Problem, spectra: Spectra) -> int:
    """A wide band needs these however few its sites are."""
    baths, span = Green(spectra=spectra).baths(problem.medium), _band_depth(problem)
    fine = resolution(baths, spectra.tolerance)[1]
    between_nodes = max(min(baths[0].sideband_step, baths[0].frame.kT) / NODES, fine)
    return int(KERNEL_BYTES * span**2 / (fine * between_nodes))


def check_green_size(problem: Problem, sites: int, key: str) -> None:
    """And the field's direction, which needs a sample that is known to be periodic."""
    remedy, most = f"use method: {DEFAULT_METHOD}", most_sites(problem)
    if sites > most:
        where = "" if problem.medium.force is None else " in a field"
        raise InputError(
            f"{key}: method: {problem.settings.method} inverts the whole sample at each energy, "
            f"and takes up to {most:,} sites{where}, but has {sites:,}; use fewer sites, or "
            + remedy
        )
    if problem.medium.force is not None:
        check_field(problem)
    check_memory(problem, sites, needed_bytes(problem, sites), key, remedy, False)


def green_remedy(problem: Problem) -> str:
    """The advice to use this theory, with what else must change for it to run."""
    conditions, sites = [field_condition(problem)], _given_sites(problem)
    if is_too_large(problem):
        conditions.append(f"on a sample of up to {most_sites(problem):,} sites")
    elif sites and (needed := needed_bytes(problem, sites)) > problem.settings.budget_bytes:
        conditions.append(f"and memory_budget: {math.ceil(needed / 2**30)}")
    return ", ".join(filter(None, [use_green(problem), *conditions]))


def use_green(problem: Problem) -> str:
    if problem.fluctuates and problem.medium.force is not None:
        return f"{steady_remedy()} and no field"
    if problem.settings.is_steady or problem.fluctuates:
        return steady_remedy()
    if problem.settings.seconds < SHORTEST_TIME:
        return f"use method: {SOUNDEST} from 1 ps on"
    return f"use method: {SOUNDEST}"


def is_too_large(problem: Problem) -> bool:
    return _given_sites(problem) > most_sites(problem)


def _given_sites(problem: Problem) -> int:
    """Zero for a lattice whose supercell is yet to be chosen."""
    return 0 if problem.medium.is_uniform else problem.medium.geometry.site_count


def most_sites(problem: Problem) -> int:
    return MOST_SITES if problem.medium.force is None else MOST_SITES_IN_A_FIELD


def needed_bytes(problem: Problem, sites: int, spectra: Spectra | None = None) -> int:
    if problem.medium.force is not None:
        return max(green_bytes(sites), walk_bytes(problem, spectra or spectra_for(problem), sites))
    if problem.medium.fluctuations is not None:
        return green_bytes(sites) + sites * (SNAPSHOT_PAIR_BYTES * sites + SPECTRA_BYTES)
    return green_bytes(sites) if problem.settings.is_steady else bytes_in_time(problem, sites)


def bytes_in_time(problem: Problem, sites: int) -> int:
    """At zero field."""
    spectra, d, kT = spectra_for(problem), problem.medium.dimension, problem.medium.frame.kT
    bins = span_of_energies(problem, spectra) / bins_at_rest(kT, spectra.tolerance, sites)
    # Each is in single precision: the flights, their windings, and the visits from each core.
    held = 4 * ((2 + d) * sites + WORKING_COLUMNS * min(sites, CORES_AT_ONCE) + 10 * bins)
    return green_bytes(sites) + int(bins * sites * held)


def spectra_for(problem: Problem) -> Spectra:
    """With the first line width to try."""
    medium, tolerance, ends = problem.medium, 1 - problem.settings.accuracy, ends_for(problem)
    if ends == "as_given" and medium.geometry.site_count <= SMALL_SAMPLE:
        tolerance *= SMALL_SAMPLE_SHARE
    tolerance = min(max(tolerance, TIGHTEST), LOOSEST)
    coupling = survey_medium(medium).typical_coupling_meV[0]
    width = min(WIDTH_OF_COUPLING * coupling, WIDTH_OF_KT * medium.frame.kT)
    # Ohmic and Drude baths have no zero-phonon line to widen.
    width *= math.sqrt(tolerance / (1 - USUAL_ACCURACY)) * (medium.frame.kappa > 0)
    return Spectra(
        line_width=float(f"{max(width, LEAST_WIDTH):.2g}"),
        tolerance=float(f"{tolerance * (DRAWN_SLACK if ends == 'in_turn' else 1):.3g}"),
        density=problem.density,
    )


def plan_green(draft: Plan, problem: Problem, team: Team) -> Plan:
    """Collective: the supercell, in any field."""
    plan = with_supercell(draft, problem, team)
    assert plan.spectra is not None
    scan = scan_with(problem, plan.spectra)
    if problem.medium.force is not None:
        plan = in_the_field(plan, scan, team)
    if problem.medium.is_uniform:
        check_green_size(problem, plan.volume, "period")
    return plan.foreseeing(needed_bytes=scan.needed_bytes(plan.window_sites or 0))


def with_supercell(draft: Plan, problem: Problem, team: Team) -> Plan:
    """Collective: that which would serve at zero field, and its line width."""
    spectra = spectra_for(problem)
    if draft.boundary == "open":
        return replace(draft, spectra=spectra, window_sites=problem.medium.geometry.site_count)

    def sized(spectra: Spectra) -> Plan:
        return scan_with(problem, spectra).sized(replace(draft, spectra=spectra), team)

    if problem.held is not None and (held := problem.held.spectra):
        return sized(replace(held, density=spectra.density))
    plan = with_line_width(sized(spectra), problem, team)
    assert plan.spectra is not None
    if plan.spectra.line_width != spectra.line_width and problem.medium.is_uniform:
        # Narrower lines keep their phase further round the supercell.
        plan = with_line_width(sized(replace(plan.spectra, quick_passes=None)), problem, team)
    return plan


def with_line_width(plan: Plan, problem: Problem, team: Team) -> Plan:
    """Collective."""

    def fits(spectra: Spectra) -> bool:
        needed = needed_bytes(problem, plan.window_sites or 0, spectra)
        return max(needed, _kernel_bytes(problem, spectra)) <= problem.settings.budget_bytes

    return with_narrow_lines(plan, problem, fits, team)


def scan_with(problem: Problem, spectra: Spectra) -> SizeScan:
    theory = Green(spectra=replace(spectra, density=None))
    return SizeScan(problem, theory, partial(needed_bytes, problem, spectra=spectra))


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
