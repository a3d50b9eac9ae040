"""Refuse, before any work, what one carrier's run cannot do. Each refusal gives its reason."""

import math

import numpy as np

from dkmc_hpc.bulk import chains
from dkmc_hpc.bulk.carriers import uncoupled_fermi_level
from dkmc_hpc.bulk.clusters import clusters_in, on_cluster
from dkmc_hpc.bulk.planting import Feature, drawn_energies, quantiles_of
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.rules import forbid
from dkmc_hpc.inputs.settings import cuts_hops
from dkmc_hpc.model.couplings import DisorderedCouplings
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.cost import check_memory, whole_sample_bytes
from dkmc_hpc.planning.green import green_remedy
from dkmc_hpc.planning.green_field import check_path_along_field
from dkmc_hpc.planning.hop_reach import refuse_a_crystal
from dkmc_hpc.planning.hopping import is_stitched
from dkmc_hpc.planning.plan import percolation
from dkmc_hpc.planning.planners import planner_of
from dkmc_hpc.planning.problem import CALIBRATION_SEED, Problem, has_no_walls, survey_medium
from dkmc_hpc.planning.supercell import least_sides
from dkmc_hpc.planning.walk import boundary_and_start, check_period, needs_whole_windows
from dkmc_hpc.planning.windows import check_window
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.theories.theory import Theory

# ln Z for one site. Beyond this the steady mobility is under 1e-100 of the bare one.
DEEPEST_EQUILIBRIUM = 250
# In kT. Boltzmann factors overflow from 709.
DEEPEST_DRIVEN_TRAP = 650
# A chain whose mean coupling is this many deviations from zero meets no broken bond in 1e9 sites.
SAFE_DEVIATIONS = 6
# In kT, by dimension. Newton's method has settled up to this disorder.
ROUGHEST_DRIVEN = {1: 6.5, 2: 12, 3: 15}


def check_carrier(problem: Problem, theory: Theory) -> None:
    settings = problem.settings
    check_period_key(problem)
    shape, (boundary, start) = problem.given_shape, boundary_and_start(problem)
    planner_of(problem).check(problem, boundary)
    if problem.density and not settings.is_steady:
        raise InputError(
            "carrier_density: a run in time follows one carrier at a time, so none can fill "
            "another's trap; give end_time: steady, or leave the density out"
        )
    check_states(problem)
    if problem.method.sample.whole and boundary == "open" and not settings.is_steady:
        _check_fits(problem)
    if boundary == "periodic" and None in shape and any(shape):
        raise InputError("N: boundary: periodic needs a size on every axis, or on none")
    check_cell(problem, boundary)
    if settings.is_steady:
        check_steady(problem, boundary, theory)
    if start == "anywhere" and boundary == "open" and None in shape:
        raise InputError("start: anywhere needs N on every axis, or boundary: periodic")
    if must_be_whole(problem, boundary):
        check_supercell(problem, boundary)
        if not is_stitched(problem):
            return
    check_window(problem)
    if boundary == "periodic" and None not in shape and needs_whole_windows(problem):
        sizes = problem.medium.geometry.sizes if problem.is_morphology else np.array(shape)
        check_period(problem, sizes, settings.hamiltonian_radius or 1)


def check_states(problem: Problem) -> None:
    """Refuse a material whose states or rates the theory cannot give."""
    medium, theory = problem.medium, problem.method.theory
    if medium.baths is not None and theory.delocalised:
        forbid(problem.settings, "with unequal baths", "overlap_radius", "cutoffs")
    if not problem.method.has_eigenstate_hops:
        return
    if problem.is_repeated and medium.is_fixed:
        raise InputError(
            "repeat: the copies are exactly alike, so every state extends over all of them and has "
            "no centre to hop from. Give disorder to draw on top, or method: kmc, or "
            + green_remedy(problem)
        )
    if problem.is_repeated or not problem.is_morphology:
        refuse_a_crystal(medium, problem.disorder_key, green_remedy(problem))


def check_cell(problem: Problem, boundary: str | None) -> None:
    if boundary == "periodic" and problem.is_morphology and not problem.has_cell:
        raise InputError("cell: boundary: periodic needs the morphology's cell")


def check_period_key(problem: Problem) -> None:
    if (period := problem.settings.period) is None:
        return
    if not problem.is_endless or problem.settings.boundary == "open":
        raise InputError(
            "period: stands for an endless lattice with drawn energies, so it is not supported "
            "beside N, a given sample or boundary: open"
        )
    if isinstance(period, tuple) and len(period) != (d := problem.medium.dimension):
        raise InputError(f"period: has {len(period)} values, but dimension is {d}")


def _check_fits(problem: Problem) -> None:
    geometry = problem.medium.geometry
    if None in geometry.shape:
        raise InputError(
            f"N: method: {problem.settings.method} solves the whole lattice, so it needs its size"
        )
    key, sites = "morphology" if problem.is_morphology else "N", geometry.site_count
    check_memory(problem, sites, whole_sample_bytes(sites), key, "use method: dkmc")


def check_supercell(problem: Problem, boundary: str) -> None:
    settings, geometry = problem.settings, problem.medium.geometry
    forbid(settings, "with a supercell, the steady state or logarithmic times", "position")
    if boundary == "periodic" and cuts_hops(settings):
        forbid(settings, "on a supercell", "cutoffs", "hopping_radius", "overlap_radius")
    key, sites = "morphology", geometry.site_count
    if not problem.is_morphology:
        least, shape = least_sides(problem), problem.given_shape
        key = "period" if settings.period else "N"
        if None in shape:
            key = "dipole_range" if problem.is_dipolar else "coupling_cutoff"
            key = "correlation_length" if problem.correlation.any() else key
        elif boundary == "periodic" and (np.array(shape) < least).any():
            raise InputError(
                f"{key}: a supercell of {min(size or 0 for size in shape)} spacings is too small "
                "to hold the bonds, and any correlation of the energies; "
                f"use at least {max(least)}"
            )
        sites = math.prod(size or need for size, need in zip(shape, least, strict=True))
    planner_of(problem).check_size(problem, sites, key)


def check_steady(problem: Problem, boundary: str, theory: Theory) -> None:
    medium = problem.medium
    if boundary != "periodic":
        remedy = "give its cell" if problem.is_morphology else "give boundary: periodic"
        raise InputError(
            f"{'boundary' if problem.settings.boundary else 'end_time'}: between walls the MSD "
            f"stops growing, so there is no steady mobility; {remedy}"
            + (", or leave N out" if medium.is_uniform else "")
        )
    facts = survey_medium(medium)
    if not any(facts.percolates) or (medium.is_uniform and not all(facts.percolates)):
        raise InputError(
            f"end_time: the bonds {percolation(facts)}, so "
            + (
                "each stack or sheet has a steady state of its own; run it in its own dimension"
                if any(facts.percolates)
                else "the steady mobility is zero"
            )
        )
    if medium.force is not None:
        check_path_along_field(problem)
        _check_driven(problem)
    if isinstance(medium.energies, DrawnEnergies):
        # Full traps hold no more carriers up, but in a chain they block the way.
        if problem.density is None or problem.is_chain:
            _check_traps(problem, medium.energies)
        if problem.is_chain and medium.force is None:
            _check_barriers(problem, theory)


def _check_driven(problem: Problem) -> None:
    medium, remedy = problem.medium, "leave the field out, or give an end_time"
    if is_stitched(problem):
        raise InputError(
            "field: a steady state in a field needs all of a sample's states at once; leave out "
            f"hamiltonian_radius, raise memory_budget, use fewer sites or method: kmc, or {remedy}"
        )
    if problem.density and problem.is_chain and medium.energies.width:
        raise InputError(
            "carrier_density: in a field, carriers queue behind the worst bottleneck of a chain, "
            "so the current falls with its length and an endless one has no mobility. Give one "
            "ring's site_energies, or leave the field out"
        )
    disorder, d = medium.energies.width / medium.frame.kT, problem.connected_dimension
    most = ROUGHEST_DRIVEN[d]
    if disorder > most and isinstance(medium.energies, DrawnEnergies):
        raise InputError(
            f"field: at a disorder of {disorder:.3g} kT, rounding hides the steady current in a "
            f"field, which is found up to {most} kT in {d}D; {remedy}"
        )


def _check_traps(problem: Problem, energies: DrawnEnergies) -> None:
    kT = problem.medium.frame.kT
    if math.isinf(log_weight := energies.log_mean_weight(kT)):
        raise InputError(
            f"{problem.disorder_key}: an exponential density of states at least as wide as kT "
            f"({kT:.3g} meV) has no dilute steady state: carriers sink for ever, and their "
            "mobility falls to zero. Give an end_time"
        )
    if log_weight > DEEPEST_EQUILIBRIUM:
        raise InputError(
            f"T: at a disorder of {energies.width / kT:.3g} kT carriers would never reach their "
            f"steady state, whose mobility is of the order of exp(-{log_weight:.0f}). "
            "Give an end_time"
        )
    table = quantiles_of(energies, kT)
    deepest = energies.of_scores(np.array(Feature.of(table, -table.energies / kT).score(1e-5)))
    if problem.medium.force is not None and -deepest / kT - log_weight > DEEPEST_DRIVEN_TRAP:
        raise InputError(
            f"field: carriers rest in traps over {DEEPEST_DRIVEN_TRAP} kT deep, whose occupations "
            "in a field would overflow; leave it out, or give a carrier_density or an end_time"
        )


def _check_barriers(problem: Problem, theory: Theory) -> None:
    medium, couplings = problem.medium, problem.medium.couplings
    if medium.is_uniform:
        medium = medium.on_supercell([max(least_sides(problem)) + 2])
    ring = Supercell.of(theory, medium)
    if problem.is_morphology:
        ring = on_cluster(ring, clusters_in(medium)[0])
        if len(ring.region.bonds) > len(ring.region.ids):
            return  # There is a way round any one bond.
    zero = "so the mean resistance of an endless chain is infinite, and its steady mobility zero"
    if (
        isinstance(couplings, DisorderedCouplings)
        and couplings.mean.strength < SAFE_DEVIATIONS * couplings.width
    ):
        raise InputError(
            f"coupling_disorder: some bonds have next to no coupling, {zero}. Give an end_time"
        )
    if problem.is_dipolar and (problem.is_morphology or medium.geometry.longest_bond < 2):
        raise InputError(
            f"dipole_range: some neighbours' dipoles have next to no coupling, {zero}. Raise it"
        )
    if chains.has_single_bonds(ring):
        density = problem.density
        level = (
            uncoupled_fermi_level(drawn_energies(ring), medium.frame, density) if density else None
        )
        found = chains.bond_conduction(ring, Landscape(CALIBRATION_SEED, 0), level)
        if not found.tensor.any():
            raise InputError(
                f"{problem.disorder_key}: hops over the widest gaps in energy are slower than "
                f"those gaps are rare, {zero}. Give an end_time"
            )


def must_be_whole(problem: Problem, boundary: str) -> bool:
    """Whether only a supercell's equations can give what the input asks for."""
    settings = problem.settings
    beyond_the_propagator = boundary == "periodic" or settings.sampling_times != "even"
    return has_no_walls(settings) or (problem.method.sample.whole and beyond_the_propagator)
