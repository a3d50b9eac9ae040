"""From an imported morphology to sites, bonds and couplings."""

from functools import lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.enclosure import Enclosure
from dkmc_hpc.model.site_cloud import (
    SiteCloud,
    enclosure_around,
    mean_spacing,
    pairs_within,
)
from dkmc_hpc.model.sites import packing_limit
from dkmc_hpc.processes.transport.material import Solid
from dkmc_hpc.processes.transport.morphology import Morphology, checked_pairs
from dkmc_hpc.units import NM_PER_M

MOST_BONDS = 10**8


@lru_cache(maxsize=4)
def cell_of(material: Solid) -> Floats | None:
    """The periodic cell in nm on the axes that the sites spread along, if there is one."""
    if (morphology := material.morphology) is None:
        return None
    cell = morphology.cell_nm
    if material.cell is not None:
        cell = Morphology(morphology.positions_nm, cell_nm=material.cell * NM_PER_M).cell_nm
    if cell is None:
        return None
    cell = cell[np.ix_(morphology.axes, morphology.axes)]
    return cell if cell.any() else None


def cloud_of(
    material: Solid, morphology: Morphology, periodic: bool
) -> tuple[SiteCloud, float, Floats]:
    """The sites, their mean spacing in nm, and the coupling on each bond."""
    positions, cell = morphology.positions_nm[:, morphology.axes], cell_of(material)
    if cell is not None:
        if (enclosure_around(positions, cell).heights < 0.1).any():
            raise InputError("cell: is thinner than 0.1 nm")
        positions = enclosure_around(positions, cell, margin=1e-4).wrapped(positions)
    spacing = mean_spacing(positions)
    if not 0.01 <= spacing <= 1000:
        raise InputError(
            f"morphology: its sites are about {spacing:g} nm apart; positions are in nm"
        )
    positions = positions / spacing
    extent = 0 if cell is None else np.abs(cell).sum() / spacing
    if max(extent, np.ptp(positions, axis=0).sum()) >= (limit := packing_limit(positions.shape[1])):
        raise InputError(f"morphology: it or its cell spans more than {limit:,} site spacings")
    # Of equally central sites the last is taken, as index N // 2 is on a lattice.
    middle = (positions.min(axis=0) + positions.max(axis=0)) / 2 + 1e-6
    positions = positions - positions[np.argmin(((positions - middle) ** 2).sum(axis=1))]
    wrapping = enclosure_around(positions, None if cell is None else cell / spacing, margin=1e-6)
    enclosure = enclosure_around(
        positions, cell / spacing if periodic and cell is not None else None
    )
    if periodic:
        positions = enclosure.wrapped(positions)
    pairs, couplings = _bonds(material, positions, enclosure, spacing)
    if not periodic and cell is not None:
        offsets = np.diff(positions[pairs], axis=1)[:, 0]
        uncut = np.abs(wrapping.shortest(offsets) - offsets).max(axis=1) < 1e-6
        pairs, couplings = pairs[uncut], couplings[uncut]
    cloud = SiteCloud(positions, enclosure, pairs)
    if len(pairs) and np.linalg.norm(cloud.bond_vectors, axis=1).min() < 1e-6:
        first, second = pairs[np.linalg.norm(cloud.bond_vectors, axis=1).argmin()] + 1
        raise InputError(f"morphology: rows {first} and {second} are images of the same position")
    return cloud, spacing, couplings


def _bonds(
    material: Solid, positions: Floats, enclosure: Enclosure, spacing: float
) -> tuple[Ints, Floats]:
    if material.pair_couplings is not None:
        return checked_pairs(material.pair_couplings, len(positions), material.first_site_index)
    name, dipoles = material.bond_key, material.dipoles
    cutoff = dipoles.reach if dipoles else (material.coupling_cutoff or 0) * (NM_PER_M / spacing)
    if (enclosure.wraps & (enclosure.heights <= 2 * cutoff)).any():
        raise InputError(f"{name}: must be less than half the periodic cell's width")
    neighbours = min(np.prod(np.minimum(2 * cutoff, enclosure.heights)) / 2, len(positions))
    if len(positions) * neighbours / 2 > MOST_BONDS:
        raise InputError(f"{name}: gives more than the limit of {MOST_BONDS:,} bonds")
    pairs = pairs_within(positions, enclosure, cutoff)
    if not len(pairs):
        raise InputError(
            f"{name}: no two sites are this close; they are about {spacing:g} nm apart"
        )
    couplings = np.full(len(pairs), material.per_axis("electronic_coupling")[0] or 0.0)
    if material.coupling_decay_length is not None:
        offsets = enclosure.shortest(np.diff(positions[pairs], axis=1)[:, 0])
        beyond = np.linalg.norm(offsets, axis=1) * spacing / NM_PER_M - material.site_spacing
        couplings *= np.exp(np.minimum(-beyond / material.coupling_decay_length, 50))
        if np.abs(couplings).max() > 1e4:
            raise InputError(
                "coupling_decay_length: gives the closest sites a coupling beyond 1e4 meV"
            )
    return pairs, couplings
