"""Build the model objects that a material describes, converting its units once."""

from functools import lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.couplings import (
    Couplings,
    DipoleCouplings,
    DisorderedCouplings,
    FixedCouplings,
)
from dkmc_hpc.model.energies import (
    CorrelatedEnergies,
    DrawnEnergies,
    Energies,
    ExponentialEnergies,
    GaussianEnergies,
    GivenEnergies,
)
from dkmc_hpc.model.geometry import Geometry
from dkmc_hpc.model.lattice import Lattice, offsets_within
from dkmc_hpc.model.medium import Medium, field_vector
from dkmc_hpc.model.polaron_frame import PolaronFrame, thermal_frame
from dkmc_hpc.model.spectral_density import (
    BroadenedMode,
    SpectralDensity,
    SummedDensity,
    SuperOhmic,
)
from dkmc_hpc.planning.brief import Brief, wraps_its_cell
from dkmc_hpc.processes.transport.cloud import cell_of, cloud_of
from dkmc_hpc.processes.transport.material import Charge, Solid
from dkmc_hpc.spec.bath_rules import as_density
from dkmc_hpc.spec.point import Point
from dkmc_hpc.units import COULOMB_MEV_NM, DEBYE_Q_NM, MEV_PER_EV, NM_PER_M

Shape = tuple[int | None, ...]


def frame_of(material: Solid) -> PolaronFrame:
    if material.spectral_density is not None:
        return thermal_frame(as_density(material.spectral_density), material.T)
    parts: list[SpectralDensity] = [BroadenedMode(*mode) for mode in material.bath_modes or ()]
    if (reorganisation := material.own("bath_reorganisation_energy")) is not None:
        parts.append(SuperOhmic(reorganisation, material.own("bath_cutoff_energy")))
    return thermal_frame(SummedDensity(tuple(parts)), material.T)


@lru_cache(maxsize=4)
def medium_of(material: Solid, shape: Shape | None = None, periodic: bool = False) -> Medium:
    """`shape` replaces the material's N, where a period was chosen for it."""
    geometry: Geometry
    couplings: Couplings
    if material.morphology is not None:
        geometry, spacing, values = cloud_of(material, material.morphology, periodic)
        couplings = FixedCouplings(values, geometry.pairs)
        spacing_nm = np.full(material.dimension, spacing)
    else:
        spacing_nm = np.array(material.per_axis("site_spacing")) * NM_PER_M
        geometry = Lattice(shape or material.per_axis("N"), periodic, _offsets(material))
        couplings = FixedCouplings(_bond_couplings(material))
    if (dipoles := material.dipoles) is not None:
        prefactor = (dipoles.moment * DEBYE_Q_NM) ** 2 * COULOMB_MEV_NM / dipoles.epsilon_r
        couplings = DipoleCouplings(prefactor, spacing_nm)
    elif material.coupling_disorder:
        couplings = DisorderedCouplings(couplings, material.coupling_disorder)
    return Medium(
        geometry=geometry,
        energies=_energies(material, geometry, spacing_nm),
        couplings=couplings,
        frame=frame_of(material),
        spacing_nm=spacing_nm,
        force=_force(material.charge, spacing_nm),
    )


def attempt_coupling(material: Solid, medium: Medium) -> float:
    """The size of the coupling on a bond that a Miller-Abrahams hop tries at attempt_frequency."""
    stated = material.electronic_coupling or 0.0
    named = np.abs(stated if material.pair_couplings is None else material.pair_couplings[:, 2])
    # Dipoles name no coupling, and neither do bonds that are all disorder.
    return float(named.max()) or medium.couplings.strength


def _force(charge: Charge | None, spacing_nm: Floats) -> Floats | None:
    if charge is None or not np.any(charge.field):
        return None
    sign = -1 if charge.carrier == "electron" else 1
    return sign * field_vector(charge.field, len(spacing_nm)) * spacing_nm / NM_PER_M * MEV_PER_EV


def _offsets(material: Solid) -> Ints:
    if (reach := material.bond_reach) is None:
        return np.eye(material.dimension, dtype=np.int64)
    return offsets_within(reach, material.dimension)


def _bond_couplings(material: Solid) -> Floats:
    """One for each of a lattice's offsets."""
    stated = np.array(material.per_axis("electronic_coupling"), float)
    if material.coupling_decay_length is None:
        return stated
    beyond = (np.linalg.norm(_offsets(material), axis=1) - 1) * material.per_axis("site_spacing")[0]
    return np.asarray(stated[0] * np.exp(-beyond / material.coupling_decay_length))


def _energies(material: Solid, geometry: Geometry, spacing_nm: Floats) -> Energies:
    if (given := material.given_energies) is not None:
        # A hole is lowest where the level that it empties is highest.
        sign = -1 if material.charge and material.charge.carrier == "hole" else 1
        return GivenEnergies(sign * given.ravel(), geometry)
    exponential = material.disorder_distribution == "exponential"
    width = 1.0 if exponential else material.own("disorder")
    gaussian: DrawnEnergies = GaussianEnergies(width)
    if material.correlation_length and isinstance(geometry, Lattice):
        lengths = material.correlation_length * NM_PER_M / spacing_nm
        gaussian = CorrelatedEnergies(width, geometry, lengths)
    return ExponentialEnergies(material.own("disorder"), gaussian) if exponential else gaussian


def brief_of(point: Point[Solid]) -> Brief:
    material, has_cell = point.material, cell_of(point.material) is not None
    medium = medium_of(material, None, wraps_its_cell(point.settings, has_cell))
    correlation = material.correlation_length * NM_PER_M / medium.spacing_nm
    density = material.charge.density if material.charge else None
    key, lifetime = material.disorder_key, material.lifetime
    return Brief(medium, point.settings, has_cell, correlation, key, lifetime, density)
