"""Refusals for whole periods and the steady state, each with its reason."""

import math

import numpy as np

from dkmc_hpc.errors import InputError
from dkmc_hpc.model.couplings import DisorderedCouplings
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.fermi import drawn_levels, level_for
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.brief import Brief
from dkmc_hpc.planning.cost import STITCHED_HOPS, coherent_bytes, period_bytes
from dkmc_hpc.planning.facts import percolation
from dkmc_hpc.planning.green_plan import check_green_size
from dkmc_hpc.planning.memory import check_memory
from dkmc_hpc.planning.period_choice import is_dense, least_sides
from dkmc_hpc.planning.probes import CALIBRATION_SEED
from dkmc_hpc.planning.routes import cuts_hops, is_stitched
from dkmc_hpc.planning.survey import survey_medium
from dkmc_hpc.registry.methods import DEFAULT_METHOD
from dkmc_hpc.samples.period import WholePeriod
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.solvers import chains
from dkmc_hpc.spec.rules import forbid
from dkmc_hpc.theories.theory import Theory

# ln Z for one site. Beyond this the steady mobility is under 1e-100 of the bare one.
DEEPEST_EQUILIBRIUM = 250
# A chain whose mean coupling is this many deviations from zero meets no broken bond in 1e9 sites.
SAFE_DEVIATIONS = 6
# In kT, by dimension. Newton's method has settled up to this disorder.
ROUGHEST_DRIVEN = {1: 6.5, 2: 12, 3: 15}


def check_whole_period(brief: Brief, boundary: str) -> None:
    settings, geometry = brief.settings, brief.medium.geometry
    forbid(settings, "with a period, the steady state or logarithmic times", "position")
    if boundary == "periodic" and cuts_hops(settings):
        forbid(settings, "on a whole period", "cutoffs", "hopping_radius", "overlap_radius")
    key, sites = "morphology", geometry.site_count
    if not brief.is_morphology:
        least, shape = least_sides(brief), brief.given_shape
        key = "period" if settings.period else "N"
        if None in shape:
            key = "dipole_range" if brief.is_dipolar else "coupling_cutoff"
            key = "correlation_length" if brief.correlation.any() else key
        elif boundary == "periodic" and (np.array(shape) < least).any():
            raise InputError(
                f"{key}: a period of {min(size or 0 for size in shape)} spacings is too small to "
                f"hold the bonds, and any correlation of the energies; use at least {max(least)}"
            )
        sites = math.prod(size or need for size, need in zip(shape, least, strict=True))
    remedy = "follow carriers on tiles to an end_time"
    if not brief.method.theory.in_polaron_frame:
        check_green_size(brief, sites, key)
    elif brief.method.theory.coherent:
        check_memory(brief, sites, coherent_bytes(sites), key, f"use method: {DEFAULT_METHOD}")
    elif is_stitched(brief):
        check_memory(brief, sites, period_bytes(sites, False, STITCHED_HOPS), key, remedy, False)
    else:
        needed = period_bytes(sites, is_dense(brief), brief.neighbours)
        check_memory(brief, sites, needed, key, remedy, brief.method.theory.delocalised)


def check_steady(brief: Brief, boundary: str, theory: Theory) -> None:
    medium = brief.medium
    if boundary != "periodic":
        remedy = "give its cell" if brief.is_morphology else "give boundary: periodic"
        raise InputError(
            f"{'boundary' if brief.settings.boundary else 'end_time'}: between walls the MSD stops "
            f"growing, so there is no steady mobility; {remedy}"
            + ", or leave N out"
            * medium.is_uniform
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
        _check_driven(brief)
    if isinstance(medium.energies, DrawnEnergies):
        is_chain = medium.is_uniform and medium.dimension == 1
        # Full traps hold no more carriers up, but in a chain they block the way.
        if brief.density is None or is_chain:
            _check_traps(brief, medium.energies)
        if is_chain and medium.force is None:
            _check_barriers(brief, theory)


def _check_driven(brief: Brief) -> None:
    medium, remedy = brief.medium, "leave the field out, or give an end_time"
    along_bonds = np.asarray(medium.force) * survey_medium(medium).percolates
    if not (medium.geometry.periods @ along_bonds if brief.is_morphology else along_bonds).any():
        raise InputError(
            "field: no path of bonds leads round the sample along it, so nothing drifts"
        )
    if is_stitched(brief):
        raise InputError(
            "field: a steady state in a field needs all of a sample's states at once; leave out "
            f"hamiltonian_radius, raise memory_budget, use fewer sites or method: kmc, or {remedy}"
        )
    if brief.density and medium.dimension == 1 and medium.is_uniform and medium.energies.width:
        raise InputError(
            "carrier_density: in a field, carriers queue behind the worst bottleneck of a chain, "
            "so the current falls with its length and an endless one has no mobility. Give one "
            "ring's site_energies, or leave the field out"
        )
    disorder, most = medium.energies.width / medium.frame.kT, ROUGHEST_DRIVEN[medium.dimension]
    if disorder > most and isinstance(medium.energies, DrawnEnergies):
        raise InputError(
            f"field: at a disorder of {disorder:.3g} kT, rounding hides the steady current in a "
            f"field, which is found up to {most} kT in {medium.dimension}D; {remedy}"
        )


def _check_traps(brief: Brief, energies: DrawnEnergies) -> None:
    kT = brief.medium.frame.kT
    if math.isinf(log_weight := energies.log_mean_weight(kT)):
        raise InputError(
            f"{brief.disorder_key}: an exponential density of states at least as wide as kT "
            f"({kT:.3g} meV) has no dilute steady state: carriers sink for ever, and their "
            "mobility falls to zero. Give an end_time"
        )
    if log_weight > DEEPEST_EQUILIBRIUM:
        raise InputError(
            f"T: at a disorder of {energies.width / kT:.3g} kT carriers would never reach their "
            f"steady state, whose mobility is of the order of exp(-{log_weight:.0f}). "
            "Give an end_time"
        )


def _check_barriers(brief: Brief, theory: Theory) -> None:
    medium, couplings = brief.medium, brief.medium.couplings
    zero = "so the mean resistance of an endless chain is infinite, and its steady mobility zero"
    if (
        isinstance(couplings, DisorderedCouplings)
        and couplings.mean.strength < SAFE_DEVIATIONS * couplings.width
    ):
        raise InputError(
            f"coupling_disorder: some bonds have next to no coupling, {zero}. Give an end_time"
        )
    if medium.geometry.longest_bond < 2 and brief.is_dipolar:
        raise InputError(
            f"dipole_range: some neighbours' dipoles have next to no coupling, {zero}. Raise it"
        )
    ring = medium.on_period([max(least_sides(brief)) + 2])
    assert isinstance(ring.energies, DrawnEnergies)
    sample = WholePeriod(theory, ring, WindowShape(1, 1), math.inf)
    if chains.has_single_bonds(sample):
        level = None
        if brief.density:
            level = level_for(
                brief.density, *drawn_levels(ring.energies, ring.frame), ring.frame.kT
            )
        found = chains.bond_conduction(sample, ring.energies, Landscape(CALIBRATION_SEED, 0), level)
        if not found.tensor.any():
            raise InputError(
                f"{brief.disorder_key}: hops over the widest gaps in energy are slower than those "
                f"gaps are rare, {zero}. Give an end_time"
            )
