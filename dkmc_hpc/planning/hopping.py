"""Plan hops on a supercell, by KMC or dKMC: its size, its rare traps, and its notes."""

from dataclasses import replace

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.methods import MOMENTS, OPENED, STITCHED, WHOLE
from dkmc_hpc.model.energies import GivenEnergies
from dkmc_hpc.planning.bias import NOT_CONVERGING, far_hop_shortfall, field_in_rates_warning
from dkmc_hpc.planning.cost import (
    BASE_BYTES,
    STITCHED_HOPS,
    check_memory,
    driven_bytes,
    supercell_bytes,
)
from dkmc_hpc.planning.lengths import MOST_SITES, with_measured_lengths
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercell import (
    SMALL_SIDE,
    Pilot,
    choose_supercell,
    correlated_sides,
    is_dense,
    longest_side,
    run_pilot,
    with_rough_landscapes,
)
from dkmc_hpc.planning.walk import fit_core
from dkmc_hpc.planning.windows import plan_window
from dkmc_hpc.team import Team
from dkmc_hpc.units import FS_PER_S

# The equations miss the ripple of carriers that circle a supercell in a field. It is negligible up
# to these drops across the supercell, in kT: for a ring or one start, and otherwise. See "In a
# field" in docs/periods.md.
PULSE_DROP, EVEN_DROP = 6, 150
# Of the traps that hold carriers up: a supercell with fewer than the first number needs them
# planted, and one with the second can stand alone, though that raises its result by some per cent.
SOME_TRAPS, ENOUGH_TRAPS = 2, 6
# It does so where the supercell lowers the result by this much in cutting hops, and the two offset.
OFFSETTING_SHORTFALL = 0.03
# Rounding invents slow hops between distant states. They count in 1D and 2D, where supercells are
# long and barriers hard to pass, and in 3D beyond this disorder in kT.
SINGLE_PRECISION_DISORDER = 7
# In kT. The equations are tested up to this disorder. Beyond it carriers make few hops anyway.
ROUGHEST = 25
# The most states whose sparse factors take seconds, by dimension.
MOST_FACTORISED = {1: 10**5, 2: 70_000, 3: 14_000}


def follows_in_time(problem: Problem, sites: int) -> bool:
    """Whether the moment equations of so many sites are affordable."""
    return is_dense(problem) or sites <= MOST_FACTORISED[problem.medium.dimension]


def circles(plan: Plan, problem: Problem) -> bool:
    """Whether a field drives a pulse of carriers round the supercell faster than it spreads."""
    if (force := problem.medium.force) is None:
        return False
    drop = np.abs(force * np.array(plan.shape, float)).max() / problem.medium.frame.kT
    is_pulse = plan.dimension == 1 or plan.start == "centre"
    return bool(drop > (PULSE_DROP if is_pulse else EVEN_DROP))


def opens_its_supercell(plan: Plan, problem: Problem) -> bool:
    """Whether the field is put in the Hamiltonian of a supercell that stands for the bulk."""
    return (
        plan.bulk
        and problem.method.has_eigenstate_hops
        and field_in_rates_warning(problem.medium) is not None
    )


def needs_double(problem: Problem) -> bool:
    medium = problem.medium
    return (
        medium.dimension < 3 or medium.energies.width > SINGLE_PRECISION_DISORDER * medium.frame.kT
    )


def site_count(plan: Plan, problem: Problem) -> int:
    return problem.medium.geometry.site_count if problem.is_morphology else plan.volume


def is_stitched(problem: Problem) -> bool:
    """Whether a given sample's steady state comes from tiles: it is large, or windows are asked."""
    medium, settings = problem.medium, problem.settings
    if not (settings.is_steady and problem.method.has_windows):
        return False
    needed = supercell_bytes(medium.geometry.site_count, True, 0)
    is_large = needed > settings.budget_bytes - BASE_BYTES
    return isinstance(medium.energies, GivenEnergies) and bool(
        is_large or settings.hamiltonian_radius
    )


def check_hopping_size(problem: Problem, sites: int, key: str) -> None:
    stitched = is_stitched(problem)
    needed = supercell_bytes(
        sites, is_dense(problem) and not stitched, STITCHED_HOPS if stitched else problem.neighbours
    )
    is_diagonalised = problem.method.theory.delocalised and not stitched
    check_memory(
        problem, sites, needed, key, "follow carriers on tiles to an end_time", is_diagonalised
    )


def pilot_for(draft: Plan, problem: Problem, team: Team) -> Pilot | None:
    """Collective. In double precision, so that no plan hinges on a processor's rounding."""
    if not problem.medium.is_uniform:
        return None
    least = min(max(correlated_sides(problem)), longest_side(problem))
    most = max(side or 10**6 for side in draft.shape)
    theory = replace(draft, double_precision=True).theory(problem.settings)
    return run_pilot(problem.medium, theory, least, most, team)


def required_supercell(draft: Plan, problem: Problem, team: Team) -> Plan:
    """Collective, where tiles cannot give what the input asks for."""
    pilot = pilot_for(draft, problem, team) if draft.bulk else None
    if pilot is None and None in draft.shape:
        raise InputError(
            f"{problem.disorder_key}: no current crosses a small supercell along some axis, so "
            "there is no size to choose for it; give N, or use a lower dimension"
        )
    plan = on_a_supercell(draft, problem, pilot)
    if None in draft.shape:
        needed = supercell_bytes(plan.volume, is_dense(problem), problem.neighbours)
        check_memory(problem, plan.volume, needed, "period", "give a shorter period", False)
    return plan


def duration_of(problem: Problem) -> float | None:
    """That over which carriers are followed, in fs, if they are."""
    seconds = problem.lifetime if problem.settings.is_steady else problem.settings.seconds
    return None if seconds is None else seconds * FS_PER_S


def with_traps_in_time(
    plan: Plan, problem: Problem, pilot: Pilot, duration: float, far_share: float, few: float
) -> Plan:
    """They are planted in a supercell that holds under so `few`."""
    traps = plan.volume * pilot.trap_share(max(duration, (problem.lifetime or 0) * FS_PER_S))
    stands_alone = traps >= ENOUGH_TRAPS and far_hop_shortfall(far_share) >= OFFSETTING_SHORTFALL
    return plan.foreseeing(reach=pilot.reach(duration, problem.medium.force)).with_traps(
        trap_energy=pilot.trap_energy(duration),
        linked=plan.dimension > 1 and not stands_alone,
        planted=plan.dimension > 1 and traps < few,
    )


def on_a_supercell(draft: Plan, problem: Problem, pilot: Pilot | None) -> Plan:
    settings, plan = problem.settings, draft
    duration = duration_of(problem)
    if pilot is not None and None in plan.shape:
        sides = choose_supercell(problem, pilot, duration, opens_its_supercell(plan, problem))
        plan = replace(plan, shape=list(sides))
    far = None
    if pilot is not None and plan.boundary == "periodic":
        stays = pilot.far_share > NOT_CONVERGING[1]
        far = pilot.far_share if stays else pilot.far_share_at(plan.volume ** (1 / plan.dimension))
    if pilot is not None and plan.bulk and duration is not None:
        plan = with_traps_in_time(plan, problem, pilot, duration, far or 0, SOME_TRAPS)
    is_plain = not (settings.is_steady or plan.traps.planted or opens_its_supercell(plan, problem))
    if pilot is not None and plan.bulk and is_plain:
        plan = with_rough_landscapes(plan, problem, pilot)
    return replace(
        plan,
        window_sites=site_count(plan, problem),
        window_bias=0.0 if problem.method.has_windows else None,
        double_precision=problem.medium.is_fixed or needs_double(problem),
        foreseen=replace(plan.foreseen, far_share=None if far is None else round(far, 3)),
    )


def for_moments(plan: Plan, problem: Problem) -> Plan:
    is_opened, notes = opens_its_supercell(plan, problem), []
    in_rates = problem.method.has_eigenstate_hops and plan.boundary == "periodic" and not is_opened
    if in_rates and (warning := field_in_rates_warning(problem.medium)):
        notes.append(warning)
    if circles(plan, problem):
        notes.append(
            "the field drives carriers across the sample faster than they spread, and the moment "
            "equations miss that ripple: over the first crossings the drift can be off by 5%, D by "
            "12% and the energy by 20 meV"
            + (". The walk has no such error" if problem.method.has_hops else "")
        )
    if problem.medium.energies.width > ROUGHEST * problem.medium.frame.kT:
        notes.append(f"the moment equations are tested up to a disorder of {ROUGHEST} kT only")
    settings, kind = problem.settings, OPENED if is_opened else WHOLE
    plan = replace(plan, route=MOMENTS, supercell=kind, over_lifetime=problem.lifetime is not None)
    return plan.with_notes(*notes).with_windows(
        hopping_radius=settings.hopping_radius, overlap_radius=settings.overlap_radius
    )


def with_hopping_paths(plan: Plan, problem: Problem, team: Team) -> Plan:
    """Collective."""
    dense = is_dense(problem)
    most = longest_side(problem) ** plan.dimension if dense else MOST_SITES
    if not (problem.settings.is_steady or dense):
        most = min(most, MOST_FACTORISED[plan.dimension])

    def fits(sites: int) -> bool:
        needed = supercell_bytes if problem.medium.force is None else driven_bytes
        fits_memory = needed(sites, dense, problem.neighbours) <= problem.settings.budget_bytes
        return fits_memory and sites <= most

    return with_measured_lengths(plan, problem, fits, team)


def plan_hopping(draft: Plan, problem: Problem, team: Team) -> Plan:
    """Collective, for the steady state."""
    if is_stitched(problem):
        plan = fit_core(plan_window(draft, problem, team), problem)
        return replace(plan, supercell=STITCHED, double_precision=needs_double(problem)).with_notes(
            "the network is stitched from windows, which has moved results by about 4% beyond "
            "window_bias; without hamiltonian_radius, a sample that fits memory_budget is exact"
        )
    plan = with_hopping_paths(required_supercell(draft, problem, team), problem, team)
    if problem.settings.hamiltonian_radius and problem.method.has_windows:
        plan = plan.with_notes("the steady state of drawn energies ignores hamiltonian_radius")
    if problem.medium.is_uniform:
        side = np.maximum(correlated_sides(problem), SMALL_SIDE[plan.dimension])
        plan = plan.with_steady(small_shape=np.minimum(side, np.array(plan.shape)).tolist())
    is_affordable = follows_in_time(problem, plan.window_sites or 0)
    return replace(plan, over_lifetime=problem.lifetime is not None and is_affordable)
