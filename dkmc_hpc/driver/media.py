"""Build the model objects that a material describes, converting its units once."""

from typing import Any

import numpy as np

from dkmc_hpc.model.bath import Bath, thermal_bath
from dkmc_hpc.model.couplings import FixedCouplings
from dkmc_hpc.model.energies import Energies, GaussianEnergies, GivenEnergies, StratifiedEnergies
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.spectral_density import SuperOhmic
from dkmc_hpc.spec.materials import Material
from dkmc_hpc.units import NM_PER_M

Shape = tuple[int | None, ...]


def per_axis(value: Any, dimension: int) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,) * dimension


def bath_of(material: Material) -> Bath:
    density = SuperOhmic(material.bath_reorganisation_energy, material.bath_cutoff_energy)
    return thermal_bath(density, material.T)


def medium_of(
    material: Material, shape: Shape | None = None, periodic: bool = False, stratified: bool = False
) -> Medium:
    d = material.dimension
    lattice = Lattice(shape or per_axis(material.N, d), periodic, np.eye(d, dtype=np.int64))
    return Medium(
        geometry=lattice,
        energies=_energies(material, lattice, stratified),
        couplings=FixedCouplings(np.array(per_axis(material.electronic_coupling, d))),
        bath=bath_of(material),
        spacing_nm=np.array(per_axis(material.site_spacing, d)) * NM_PER_M,
        is_fixed=material.site_energies is not None,
    )


def _energies(material: Material, lattice: Lattice, stratified: bool) -> Energies:
    if material.site_energies is not None:
        return GivenEnergies(material.site_energies.ravel(), lattice)
    width = material.disorder or 0.0
    return StratifiedEnergies(width, lattice) if stratified else GaussianEnergies(width)
