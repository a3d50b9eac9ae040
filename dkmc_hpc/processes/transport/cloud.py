"""From an imported morphology to sites, bonds and couplings."""

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.couplings import dipole_dipole
from dkmc_hpc.model.enclosure import Enclosure
from dkmc_hpc.model.site_cloud import SiteCloud, enclosure_around, pairs_within
from dkmc_hpc.model.sites import packing_limit
from dkmc_hpc.processes.transport.layout import MOST_BONDS, Layout, layout_of
from dkmc_hpc.processes.transport.solid import Dipoles, Solid
from dkmc_hpc.units import COULOMB_MEV_NM, DEBYE_Q_NM, NM_PER_M


def cell_of(material: Solid) -> Floats | None:
    """The periodic cell in nm on the axes that the sites spread along, if there is one."""
    return None if material.morphology is None else layout_of(material).cell


def cloud_of(material: Solid, frame: int, periodic: bool) -> tuple[SiteCloud, float, Floats]:
    """The sites, their mean spacing in nm, and the coupling on each bond.

    All frames count lengths in the spacing of the first.
    """
    spacing = layout_of(material).spacing
    layout = layout_of(material, frame)
    positions, cell = layout.wrapped, layout.cell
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
    pairs, couplings = _bonds(material, layout, positions, enclosure, spacing)
    if not periodic and cell is not None:
        offsets = np.diff(positions[pairs], axis=1)[:, 0]
        uncut = np.abs(wrapping.shortest(offsets) - offsets).max(axis=1) < 1e-6
        pairs, couplings = pairs[uncut], couplings[uncut]
    cloud = SiteCloud(positions, enclosure, pairs)
    if len(pairs) and np.linalg.norm(cloud.bond_vectors, axis=1).min() < 1e-6:
        first, second = pairs[np.linalg.norm(cloud.bond_vectors, axis=1).argmin()] + 1
        raise InputError(f"morphology: rows {first} and {second} are images of the same position")
    if (dipoles := material.dipoles) and (own := material.frames[frame].dipoles_debye) is not None:
        couplings = _of_own_dipoles(dipoles, own[layout.origins], layout.axes, cloud, spacing)
    return cloud, spacing, couplings


def dipole_prefactor(moment: float, epsilon_r: float) -> float:
    """mu^2 / (4 pi eps_0 eps_r) in meV nm^3, for mu in debye."""
    return (moment * DEBYE_Q_NM) ** 2 * COULOMB_MEV_NM / epsilon_r


def _of_own_dipoles(
    dipoles: Dipoles, own: Floats, axes: Ints, cloud: SiteCloud, spacing: float
) -> Floats:
    """A stated moment replaces their sizes, and leaves their directions."""
    if dipoles.moment is not None:
        own = dipoles.moment * own / np.linalg.norm(own, axis=1, keepdims=True).clip(1e-300)
    offsets = np.zeros((len(cloud.pairs), 3))
    offsets[:, axes] = cloud.bond_vectors * spacing
    starts, ends = cloud.pairs.T
    return dipole_prefactor(1, dipoles.epsilon_r) * dipole_dipole(own[starts], own[ends], offsets)


def _bonds(
    material: Solid, layout: Layout, positions: Floats, enclosure: Enclosure, spacing: float
) -> tuple[Ints, Floats]:
    if layout.listed is not None:
        return layout.listed.pairs, layout.listed.couplings
    name, dipoles = material.bond_key, material.dipoles
    # Only a grid may lack a cutoff, and is then coupled between neighbours.
    metres = material.coupling_cutoff or 1.001 * material.per_axis("site_spacing")[0]
    cutoff = dipoles.reach if dipoles else metres * (NM_PER_M / spacing)
    if (enclosure.wraps & (enclosure.heights <= 2 * cutoff)).any():
        half = layout.longest_reach
        most = f"{half / spacing:.3g} spacings ({half:.3g} nm)" if dipoles else f"{half:.3g} nm"
        raise InputError(
            f"{name}: must be less than half the periodic cell's width, which is {most}; lower it, "
            "or make the cell larger with `repeat`"
        )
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
