"""From an imported morphology to sites, bonds and couplings."""

from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.couplings import dipole_dipole
from dkmc_hpc.model.enclosure import Enclosure, reduced
from dkmc_hpc.model.morphology.layout import MOST_BONDS, Layout
from dkmc_hpc.model.morphology.pair_list import PairList
from dkmc_hpc.model.morphology.percolation import joined_vectors
from dkmc_hpc.model.morphology.site_cloud import SiteCloud, enclosure_around, pairs_within
from dkmc_hpc.model.sites import packing_limit
from dkmc_hpc.processes.transport.material.solid import Dipoles, Solid
from dkmc_hpc.units import COULOMB_MEV_NM, DEBYE_Q_NM, NM_PER_M


def cell_of(material: Solid) -> Floats | None:
    """The periodic cell in nm on the axes that the sites spread along, if there is one."""
    return None if material.morphology is None else material.layout().cell


def cloud_of(material: Solid, snapshot: int, periodic: bool) -> tuple[SiteCloud, float, Floats]:
    """The sites, their mean spacing in nm, and the coupling on each bond.

    All snapshots count lengths in the spacing of the first.
    """
    spacing = material.layout().spacing
    layout = material.layout(snapshot)
    positions, cell = layout.wrapped, _cell_for_bonds(material, layout, spacing)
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
    if layout.links is not None:
        pairs, couplings = _with_links(pairs, couplings, layout.links)
    if not periodic and cell is not None:
        offsets = np.diff(positions[pairs], axis=1)[:, 0]
        uncut = np.abs(wrapping.shortest(offsets) - offsets).max(axis=1) < 1e-6
        pairs, couplings = pairs[uncut], couplings[uncut]
    cloud = SiteCloud(positions, enclosure, pairs)
    if len(pairs) and np.linalg.norm(cloud.bond_vectors, axis=1).min() < 1e-6:
        first, second = pairs[np.linalg.norm(cloud.bond_vectors, axis=1).argmin()] + 1
        raise InputError(f"morphology: rows {first} and {second} are images of the same position")
    if (dipoles := material.dipoles) and (
        own := material.snapshots[snapshot].dipoles_debye
    ) is not None:
        couplings = _of_own_dipoles(dipoles, own[layout.origins], layout.axes, cloud, spacing)
    if np.triu(cloud.periods @ cloud.periods.T, 1).any():
        joined = joined_vectors(cloud, np.ones(len(pairs), bool))
        cloud = replace(cloud, enclosure=replace(enclosure, joined=joined))
    return cloud, spacing, couplings


def spreads_of(material: Solid, snapshot: int, cloud: SiteCloud, spacing: float) -> Floats:
    """sigma_J on each of its bonds, as stated. It decays with the distance if the coupling does."""
    layout, stated = material.layout(snapshot), material.dynamic_disorder

    def places_in(listed: PairList) -> tuple[Ints, Flags]:
        known, own = (pairs @ (cloud.site_count, 1) for pairs in (listed.pairs, cloud.pairs))
        order = np.argsort(known)
        places = order[np.minimum(np.searchsorted(known[order], own), len(known) - 1)]
        return places, known[places] == own

    if isinstance(stated, np.ndarray) and layout.listed and layout.listed.rows is not None:
        return np.asarray(stated[layout.listed.rows[places_in(layout.listed)[0]]])
    shares = _decay(material, cloud.bond_vectors, spacing)
    if layout.links is not None:
        shares[places_in(layout.links)[1]] = 1
    return np.asarray(stated, float) * shares


def _decay(material: Solid, offsets: Floats, spacing: float) -> Floats:
    """The coupling over these offsets, as a share of that at site_spacing."""
    if material.coupling_decay_length is None:
        return np.ones(len(offsets))
    beyond = np.linalg.norm(offsets, axis=1) * spacing / NM_PER_M - material.site_spacing
    return np.asarray(np.exp(np.minimum(-beyond / material.coupling_decay_length, 50)))


def _with_links(pairs: Ints, couplings: Floats, links: PairList) -> tuple[Ints, Floats]:
    """Along a chain, its own coupling replaces that of the distance, however far that is."""
    pairs, first = np.unique(np.vstack((links.pairs, pairs)), axis=0, return_index=True)
    return pairs, np.concatenate((links.couplings, couplings))[first]


def _cell_for_bonds(material: Solid, layout: Layout, spacing: float) -> Floats | None:
    """As it was written, unless that is so oblique that a bond could span half of it."""
    if (cell := layout.cell) is None or layout.is_crystal and layout.listed is not None:
        return cell
    if layout.listed is None:
        longest = _cutoff(material, spacing) * spacing
    else:
        apart = np.diff(layout.positions[layout.listed.pairs], axis=1)[:, 0]
        bonds = enclosure_around(layout.positions, cell).shortest(apart)
        longest = np.linalg.norm(bonds, axis=1).max(initial=0)
    if longest >= layout.longest_reach:
        cell, wraps = cell.copy(), cell.any(axis=1)
        cell[wraps] = reduced(cell[wraps])
    return cell


def _cutoff(material: Solid, spacing: float) -> float:
    """In spacings. Only a grid may lack one, and is then coupled between neighbours."""
    metres = material.coupling_cutoff or 1.001 * material.per_axis("site_spacing")[0]
    return material.dipoles.reach if material.dipoles else metres * (NM_PER_M / spacing)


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
    name, dipoles, cutoff = material.bond_key, material.dipoles, _cutoff(material, spacing)
    if (enclosure.wraps & (enclosure.heights <= 2 * cutoff)).any():
        half = float(enclosure.heights[enclosure.wraps].min()) * spacing / 2
        most = f"{half / spacing:.3g} spacings ({half:.3g} nm)" if dipoles else f"{half:.3g} nm"
        raise InputError(
            f"{name}: must be less than half the periodic cell's width, which is {most}; lower it, "
            "or make the cell larger with `repeat`"
        )
    neighbours = min(np.prod(np.minimum(2 * cutoff, enclosure.heights)) / 2, len(positions))
    if len(positions) * neighbours / 2 > MOST_BONDS:
        raise InputError(f"{name}: gives more than the limit of {MOST_BONDS:,} bonds")
    pairs = pairs_within(positions, enclosure, cutoff)
    if not len(pairs) and layout.links is None:
        raise InputError(
            f"{name}: no two sites are this close; they are about {spacing:g} nm apart"
        )
    couplings = np.full(len(pairs), material.per_axis("electronic_coupling")[0] or 0.0)
    if material.coupling_decay_length is not None:
        offsets = enclosure.shortest(np.diff(positions[pairs], axis=1)[:, 0])
        couplings *= _decay(material, offsets, spacing)
        if np.abs(couplings).max(initial=0) > 1e4:
            raise InputError(
                "coupling_decay_length: gives the closest sites a coupling beyond 1e4 meV"
            )
    return pairs, couplings
