"""Green's functions in a field: the fields that they take, their memory, and a supercell's length.

A supercell is repeated along the field, which then detunes each site from its own images. That
changes the drift by about as much as the images interfere at zero field, which is measured.
"""

import math
from dataclasses import replace

import numpy as np

from dkmc_hpc.bulk.clusters import clusters_in
from dkmc_hpc.errors import InputError
from dkmc_hpc.methods import DEFAULT_METHOD
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.bias import allowed_bias, interference_bias
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import CALIBRATION_SEED, Problem, survey_medium
from dkmc_hpc.planning.size_scan import SizeScan
from dkmc_hpc.planning.supercell import fair_ring, least_sides
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.energy_walk import first_bins
from dkmc_hpc.theories.green.in_a_field import HEATING, least_drop
from dkmc_hpc.theories.green.ordered_cell import OrderedCell
from dkmc_hpc.theories.green.self_consistency import resolution
from dkmc_hpc.theories.green.theory import Green, Spectra
from dkmc_hpc.theories.green.tilted_cell import Tilt
from dkmc_hpc.units import MEV_PER_EV, NM_PER_M

# In meV a spacing: the strongest that is tested.
STRONGEST_FORCE = 600
# A field lies along a direction if the angle between them is under this many radians.
ALIGNED = 0.02
# In kT a spacing: a stronger sideways force gets a warning. See "In a field" in docs/green.md.
WEAK_SIDEWAYS = 0.25
# The lengths that are tried, over the side that serves at zero field. Length costs little, since
# the time is linear in it and fewer landscapes are needed.
LENGTHS = (1.5, 2, 3)
# At the peak: bytes for each pair of sites, for each site's energies, and for each site's bins
# and the sites of a layer. Fitted to the peaks of lattices and of the thiophene film.
PAIR_BYTES, ENERGY_BYTES, FLIGHT_BYTES = 400, 150, 38
# In time, the further bytes for each pair of sites and each bin, and for the flights' chances.
CORE_BYTES, CHANCE_BYTES = 4, 250


def tilts(problem: Problem, shape: list[int] | None = None) -> list[Tilt]:
    """Of each of its clusters. A lattice has a supercell of this `shape`, or else the least."""
    medium = problem.medium
    if medium.is_uniform:
        medium = medium.on_supercell(shape or least_sides(problem), folded=True)
    whole, vectors = medium.geometry.period(), medium.geometry.enclosure.vectors
    regions = [whole.among(cluster.sites) for cluster in clusters_in(medium)] or [whole]
    landscape = Landscape(CALIBRATION_SEED, 0)
    cells = (
        OrderedCell.of(medium.with_energies(np.zeros(len(each.ids))), landscape, each)
        for each in regions
    )
    return [Tilt.of(cell, vectors, np.asarray(medium.force)) for cell in cells]


def check_path_along_field(problem: Problem) -> None:
    medium = problem.medium
    along_bonds = np.asarray(medium.force) * survey_medium(medium).percolates
    if not (medium.geometry.periods @ along_bonds if problem.is_morphology else along_bonds).any():
        raise InputError(
            "field: no path of bonds leads round the sample along it, so nothing drifts"
        )


def check_field(problem: Problem) -> None:
    check_path_along_field(problem)
    name, otherwise = f"method: {problem.settings.method}", f"method: {DEFAULT_METHOD}"
    if (strength := _strength(problem)) > STRONGEST_FORCE:
        raise InputError(
            f"field: {name} takes a drop of up to {STRONGEST_FORCE} meV a spacing, but this one is "
            f"{strength:.0f} meV; use a weaker field, or {otherwise}"
        )
    if not _is_along_an_axis(problem) and max(t.obliqueness for t in tilts(problem)) > ALIGNED:
        raise InputError(
            f"field: {name} repeats the sample along the field, which must therefore lie along an "
            f"axis of the cell, or at right angles to a face; turn it, or use {otherwise}"
        )


def field_condition(problem: Problem) -> str | None:
    """What advice to use this theory must ask of the field, if anything."""
    if problem.medium.force is None:
        return None
    if _strength(problem) > STRONGEST_FORCE:
        return f"in a field of up to {STRONGEST_FORCE} meV a spacing, along an axis of the cell"
    return None if _is_along_an_axis(problem) else "in a field along an axis of the cell"


def _strength(problem: Problem) -> float:
    return float(np.linalg.norm(np.asarray(problem.medium.force)))


def _is_along_an_axis(problem: Problem) -> bool:
    vectors = problem.medium.geometry.enclosure.vectors
    along = np.abs(vectors @ np.asarray(problem.medium.force)) / np.linalg.norm(vectors, axis=1)
    return bool(along.max() >= math.cos(ALIGNED) * _strength(problem))


def layer_drop(problem: Problem) -> float:
    """About the most by which the potential differs among sites that a bond can join, in meV."""
    return _strength(problem) * problem.medium.geometry.longest_bond


def _span_of_lines(problem: Problem) -> float:
    medium = problem.medium
    span = 6 * medium.energies.width + 2 * medium.couplings.strength * problem.neighbours**0.5
    return float(span + (0 if medium.force is None else HEATING * layer_drop(problem)))


def span_of_energies(problem: Problem, spectra: Spectra) -> float:
    """About that of the walk, in a field or without."""
    depth = resolution(Green(spectra=spectra).baths(problem.medium), spectra.tolerance)[0]
    return _span_of_lines(problem) + 1.3 * depth


def walk_bytes(problem: Problem, spectra: Spectra, sites: int) -> int:
    medium, d = problem.medium, problem.connected_dimension
    bins = span_of_energies(problem, spectra) / first_bins(medium.frame.kT, spectra.tolerance)
    fine = resolution(Green(spectra=spectra).baths(medium), spectra.tolerance)[1]
    layer = min(sites ** (1 - 1 / d) * medium.geometry.longest_bond, sites)
    energies = bins + _span_of_lines(problem) / fine
    each = PAIR_BYTES * sites + ENERGY_BYTES * energies + FLIGHT_BYTES * bins * (layer + bins / 2)
    if not problem.settings.is_steady:
        each += bins * (CORE_BYTES * sites + CHANCE_BYTES * layer)
    return int(sites * each)


def in_the_field(plan: Plan, scan: SizeScan, team: Team) -> Plan:
    """Collective. `plan` is that of zero field."""
    problem = scan.problem
    medium, kT = problem.medium, problem.medium.frame.kT
    if plan.bulk and not (problem.is_crystal or problem.settings.period):
        plan = _lengthened(plan, scan, team)
    found = tilts(problem, [side or 1 for side in plan.shape])
    least = least_drop(kT, plan.theory(problem.settings).tolerance)
    if (factor := least / max(tilt.drop for tilt in found)) > 1:
        field = np.linalg.norm(np.asarray(medium.force) / medium.spacing_nm) * NM_PER_M / MEV_PER_EV
        note = (
            f"the mobility is solved at {factor * field:.2g} V/m, the weakest field that the grid "
            "of energies resolves; leave the field out for the linear response itself"
        )
        plan = replace(plan, choices=[note], field_factor=float(f"{factor:.9g}"))
    if (sideways := max(float(np.linalg.norm(t.sideways)) for t in found)) <= WEAK_SIDEWAYS * kT:
        return plan
    return plan.with_notes(
        f"the cell is oblique, so {sideways:.3g} meV a spacing of the field lies along its faces. "
        "That part is treated as a weak field, so the drift can be off by a quarter, or by a "
        "factor of two in the strongest fields. A field at right angles to a face has no "
        "such error"
    )


def _lengthened(plan: Plan, scan: SizeScan, team: Team) -> Plan:
    problem = scan.problem
    medium, settings = problem.medium, problem.settings
    axis, shape = int(np.abs(np.asarray(medium.force)).argmax()), [n or 1 for n in plan.shape]
    if medium.dimension == 1:
        # A ring in a field has no planted barriers, and must hold its own.
        shape[0] = max(shape[0], int(fair_ring(problem, math.inf, allowed_bias(settings) / 2)))
        return replace(plan, shape=list(shape), window_sites=shape[0])
    longest = plan
    for factor in LENGTHS:
        longer = [*shape[:axis], round(factor * shape[axis]), *shape[axis + 1 :]]
        if scan.needed_bytes(sites := math.prod(longer)) > settings.budget_bytes:
            break
        ((found, bias),) = scan.measured([medium.on_supercell(longer, folded=True)], team, axis)
        found = replace(found, bias=round(found.bias + interference_bias(plan), 3))
        size_scan = [*plan.size_scan, found]
        longest = replace(plan, shape=list(longer), window_sites=sites, size_scan=size_scan)
        if bias <= 1 - settings.accuracy:
            break
    return longest
