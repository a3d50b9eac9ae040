"""Build the model objects that a material describes, converting its units once."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.couplings import Couplings, DipoleCouplings, DisorderedCouplings, FixedCouplings
from dkmc_hpc.model.energies import GaussianEnergies, GivenEnergies
from dkmc_hpc.model.fluctuations import (
    MEAN_SQUARE,
    SNAPSHOTS,
    Fluctuations,
    root_mean_squares,
)
from dkmc_hpc.model.geometry import Geometry
from dkmc_hpc.model.lattice import Lattice, offsets_within
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.morphology.site_cloud import SiteCloud
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem, wraps_its_cell
from dkmc_hpc.processes.transport.material.cloud import (
    cell_of,
    cloud_of,
    dipole_prefactor,
    spreads_of,
)
from dkmc_hpc.processes.transport.material.composition import baths_of, energies_of
from dkmc_hpc.processes.transport.material.solid import Charge, Solid, force_over_charge
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.settings import method_of
from dkmc_hpc.units import MEV_PER_EV, NM_PER_M

Shape = tuple[int | None, ...]


@lru_cache(maxsize=4)
def medium_of(
    material: Solid,
    shape: Shape | None = None,
    periodic: bool = False,
    snapshot: int = 0,
    fluctuations: str | None = None,
) -> Medium:
    """`shape` replaces the material's N, where a supercell was chosen.

    `fluctuations` says how those of the couplings are taken.
    """
    geometry: Geometry
    couplings: Couplings
    if material.morphology is not None:
        geometry, spacing, values = cloud_of(material, snapshot, periodic)
        couplings = FixedCouplings(values, geometry.pairs)
        spacing_nm = np.full(material.dimension, spacing)
    else:
        spacing_nm = np.array(material.per_axis("site_spacing")) * NM_PER_M
        geometry = Lattice(shape or material.per_axis("N"), periodic, _offsets(material))
        couplings = FixedCouplings(_on_offsets(material, "electronic_coupling"))
    has_own_dipoles = material.snapshots and material.snapshots[snapshot].dipoles_debye is not None
    if (dipoles := material.dipoles) is not None and not has_own_dipoles:
        prefactor = dipole_prefactor(dipoles.moment or 0, dipoles.epsilon_r)
        couplings = DipoleCouplings(prefactor, spacing_nm)
    elif material.coupling_disorder:
        couplings = DisorderedCouplings(couplings, material.coupling_disorder)
    polaron_frame, baths = baths_of(material, snapshot)
    medium = Medium(
        geometry=geometry,
        energies=energies_of(material, geometry, spacing_nm, snapshot),
        couplings=couplings,
        frame=polaron_frame,
        spacing_nm=spacing_nm,
        force=_force(material.charge, spacing_nm),
        baths=baths,
    )
    return _fluctuating(medium, material, snapshot, fluctuations) if fluctuations else medium


def _fluctuating(medium: Medium, material: Solid, snapshot: int, taken: str) -> Medium:
    is_ordered = isinstance(medium.energies, GaussianEnergies) and not medium.energies.width
    origins: Ints
    if isinstance(medium.geometry, SiteCloud):
        spreads = spreads_of(material, snapshot, medium.geometry, medium.spacing_nm[0])
        origins = material.layout(snapshot).origins
    else:
        spreads, origins = _on_offsets(material, "dynamic_disorder"), np.arange(int(is_ordered))
    spreads, mode = spreads * material.thermal_growth, material.intermolecular_mode_energy
    is_drawn = material.coupling_disorder or not (
        is_ordered or isinstance(medium.energies, GivenEnergies)
    )
    fluctuations = Fluctuations(spreads, mode, None if is_drawn else origins)
    return replace(
        medium,
        couplings=root_mean_squares(medium.couplings, spreads),
        fluctuations=fluctuations if taken == SNAPSHOTS else None,
    )


def fluctuations_taken(point: Point[Solid]) -> str | None:
    """How the point's theory takes those of its couplings, if it has any and can."""
    material, theory = point.material, method_of(point.settings).theory
    if not material.fluctuates:
        return None
    if not theory.delocalised:
        return MEAN_SQUARE
    at_rest = point.settings.is_steady and not (material.charge and np.any(material.charge.field))
    return SNAPSHOTS if theory.takes_snapshots and at_rest else None


@lru_cache(maxsize=4)
def with_repeat(material: Solid, repeat: tuple[int, ...]) -> Solid:
    return replace(material, repeat=repeat)


def planned_medium(material: Solid, plan: Plan, snapshot: int) -> Medium:
    shape = None if material.morphology else tuple(plan.shape)
    material = with_repeat(material, tuple(plan.repeat)) if plan.repeat else material
    medium = medium_of(material, shape, plan.boundary == "periodic", snapshot, plan.fluctuations)
    return medium if plan.long_waves is None else medium.withholding(plan.long_waves.withheld)


def attempt_coupling(material: Solid, medium: Medium) -> float:
    """The size of the coupling on a bond that a Miller-Abrahams hop tries at attempt_frequency."""
    listed = material.layout().listed if material.morphology else None
    named = np.abs(listed.couplings if listed else material.electronic_coupling or 0.0)
    # Dipoles name no coupling, and neither do bonds that are all disorder.
    return float(named.max(initial=0)) or medium.couplings.strength


def _force(charge: Charge | None, spacing_nm: Floats) -> Floats | None:
    if charge is None or not np.any(charge.field):
        return None
    force = force_over_charge(charge.field, charge.carrier, len(spacing_nm))
    return force * spacing_nm / NM_PER_M * MEV_PER_EV


def _offsets(material: Solid) -> Ints:
    if (reach := material.bond_reach) is None:
        return np.eye(material.dimension, dtype=np.int64)
    return offsets_within(reach, material.dimension)


def _on_offsets(material: Solid, key: str) -> Floats:
    """The key's value on each of a lattice's offsets."""
    stated = np.array(material.per_axis(key), float)
    if material.coupling_decay_length is None:
        return stated
    beyond = (np.linalg.norm(_offsets(material), axis=1) - 1) * material.per_axis("site_spacing")[0]
    return np.asarray(stated[0] * np.exp(-beyond / material.coupling_decay_length))


def problem_of(point: Point[Solid]) -> Problem:
    material, has_cell = point.material, cell_of(point.material) is not None
    periodic = wraps_its_cell(point.settings, has_cell)
    medium = medium_of(material, None, periodic, 0, fluctuations_taken(point))
    correlation = material.correlation_length * NM_PER_M / medium.spacing_nm
    density = material.charge.density if material.charge else None
    key, lifetime = material.disorder_key, material.lifetime
    rest = (
        len(material.snapshots) or 1,
        material.is_repeated,
        Plan.from_stored(point.holds) if point.holds else None,
        material.fluctuates,
    )
    return Problem(medium, point.settings, has_cell, correlation, key, lifetime, density, *rest)


def check_snapshots(point: Point[Solid]) -> None:
    """Each must be fit to build, not only the first."""
    periodic = wraps_its_cell(point.settings, cell_of(point.material) is not None)
    for snapshot in range(1, len(point.material.snapshots)):
        try:
            cloud_of(point.material, snapshot, periodic)
        except InputError as error:
            raise InputError(f"{error} (in snapshot {snapshot})") from None
