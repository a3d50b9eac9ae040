"""Build the `Medium` that a material describes: its sites, bonds, energies and baths.

Units are converted here, once.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import Point, method_of
from dkmc_hpc.inputs.solid import Charge, Dipoles, SiteType, Solid, force_over_charge
from dkmc_hpc.model.couplings import (
    MEAN_SQUARE,
    SNAPSHOTS,
    Couplings,
    DipoleCouplings,
    DisorderedCouplings,
    FixedCouplings,
    Fluctuations,
    dipole_dipole,
    root_mean_squares,
)
from dkmc_hpc.model.dipolar import MOST_DRAWN, DipolarEnergies, FilmDipoles, LatticeDipoles, Source
from dkmc_hpc.model.energies import (
    CorrelatedEnergies,
    DrawnEnergies,
    Energies,
    ExponentialEnergies,
    GaussianEnergies,
    GivenEnergies,
)
from dkmc_hpc.model.geometry import Enclosure, Geometry, Lattice, offsets_within, reduced
from dkmc_hpc.model.layout import MOST_BONDS, Layout
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.morphology import ComputedFilm, PairList
from dkmc_hpc.model.polaron_frame import PolaronFrame, thermal_frame
from dkmc_hpc.model.site_cloud import SiteCloud, enclosure_around, joined_vectors, pairs_within
from dkmc_hpc.model.site_types import MixedEnergies, Mixture, TypedEnergies, UnequalBaths
from dkmc_hpc.model.sites import packing_limit
from dkmc_hpc.model.spectral_density import SummedDensity
from dkmc_hpc.units import COULOMB_MEV_NM, DEBYE_Q_NM, MEV_PER_EV, NM_PER_M

# Distinct site energies in a cell, on top of which disorder can be drawn.
MOST_LEVELS = 1000
# The rates take a table for each pair of baths.
MOST_BATHS = 6

Shape = tuple[int | None, ...]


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


@dataclass(frozen=True, eq=False)
class Composition:
    """The types that occur, and each one's share. `types` has each site's, unless it is drawn."""

    names: list[str]
    kinds: list[SiteType]
    shares: Floats
    types: Ints | None


def composition_of(material: Solid, snapshot: int = 0) -> Composition | None:
    stated = material.site_types
    if stated is not None and stated.are_drawn:
        shares = {name: share for name, share in stated.fractions.items() if share > 0}
        kinds = [stated.present[name] for name in shares]
        return Composition(list(shares), kinds, np.array(list(shares.values())), None)
    if material.morphology is None or (labels := material.snapshots[snapshot].types) is None:
        return None
    names, types = np.unique(labels[material.layout(snapshot).origins], return_inverse=True)
    kinds = [SiteType() if stated is None else stated.present[name] for name in names.tolist()]
    return Composition(names.tolist(), kinds, np.bincount(types) / len(types), types)


def energies_of(material: Solid, geometry: Geometry, spacing_nm: Floats, snapshot: int) -> Energies:
    disorder, is_repeated = material.own("disorder"), False
    given = material.given_energies_of(snapshot)
    if material.morphology is not None:
        layout = material.layout(snapshot)
        given = None if given is None else given.ravel()[layout.origins]
        is_repeated = material.is_repeated
    if given is not None:
        if is_repeated and disorder:
            return _on_top(material.own_sign * given, disorder)
        return GivenEnergies(material.own_sign * given.ravel(), geometry)
    if material.site_types is not None and (parts := composition_of(material, snapshot)):
        mixture = _mixture(material, parts)
        if parts.types is None:
            return MixedEnergies(mixture)
        if mixture.widths.any():
            return TypedEnergies(mixture, parts.types)
        return GivenEnergies(mixture.means[parts.types], geometry)
    if is_repeated and not disorder:
        return GivenEnergies(np.zeros(geometry.site_count), geometry)
    if material.disorder_correlation == "dipolar" and disorder:
        return DipolarEnergies(disorder, _dipoles_on(geometry, spacing_nm))
    exponential = material.disorder_distribution == "exponential"
    width = 1.0 if exponential else disorder
    gaussian: DrawnEnergies = GaussianEnergies(width)
    if material.correlation_length and isinstance(geometry, Lattice):
        lengths = material.correlation_length * NM_PER_M / spacing_nm
        gaussian = CorrelatedEnergies(width, geometry, lengths)
    return ExponentialEnergies(disorder, gaussian) if exponential else gaussian


def _dipoles_on(geometry: Geometry, spacing_nm: Floats) -> Source:
    if isinstance(geometry, Lattice):
        return LatticeDipoles(geometry, tuple(spacing_nm.tolist()))
    assert isinstance(geometry, SiteCloud)
    dipoles = FilmDipoles(geometry)
    if math.prod(dipoles.mesh) > MOST_DRAWN:
        raise InputError(
            "disorder_correlation: the film's cell has room for over two million sites, which is "
            "too large to sum its dipoles; use a smaller one, or a lattice"
        )
    return dipoles


def _on_top(given: Floats, disorder: float) -> TypedEnergies:
    levels, types = np.unique(given, return_inverse=True)
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"disorder: can be drawn on top of up to {MOST_LEVELS:,} distinct site energies, and "
            f"the cell has {len(levels):,}; leave out the disorder, or the energies"
        )
    shares, widths = np.bincount(types) / len(types), np.full(len(levels), disorder)
    return TypedEnergies(Mixture(shares, levels - shares @ levels, widths), types)


def _mixture(material: Solid, parts: Composition) -> Mixture:
    """Energies count from the commonest type's mean."""
    means = material.own_sign * np.array([kind.energy or 0.0 for kind in parts.kinds])
    usual = material.own("disorder")
    widths = np.array([usual if kind.disorder is None else kind.disorder for kind in parts.kinds])
    return Mixture(parts.shares, means - means[parts.shares.argmax()], widths)


def baths_of(material: Solid, snapshot: int = 0) -> tuple[PolaronFrame, UnequalBaths | None]:
    """The frame of the mean bath, and the types' own baths if they differ."""
    density, parts = material.bath.density(), composition_of(material, snapshot)
    strengths = [] if parts is None else _strengths(material, parts, snapshot)
    if parts is None or not any(strengths):
        return thermal_frame(density, material.T), None
    usual = thermal_frame(density, material.T).reorganisation
    factors = np.array([strength / usual if strength else 1.0 for strength in strengths])
    # The tables' own lambda is rounded, and must not tell equal baths apart.
    factors[np.abs(factors - 1) < 1e-3] = 1
    mean = thermal_frame(SummedDensity((density,), float(parts.shares @ factors)), material.T)
    if (count := len(set(factors))) > MOST_BATHS:
        raise InputError(
            f"site_types: has {count} reorganisation energies, and the limit is {MOST_BATHS}"
        )
    if count == 1:
        return mean, None
    types = _mixture(material, parts) if parts.types is None else parts.types
    return mean, UnequalBaths(density, material.T, factors, types)


def _strengths(material: Solid, parts: Composition, snapshot: int) -> list[float | None]:
    """A type's own lambda comes first, then the input's bath, then that of the film's file."""
    film = material.snapshots[snapshot] if material.morphology is not None else None
    from_file = film.reorganisation_meV if isinstance(film, ComputedFilm) else {}
    return [
        kind.reorganisation or (None if material.bath.is_stated else from_file.get(name))
        for name, kind in zip(parts.names, parts.kinds, strict=True)
    ]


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
