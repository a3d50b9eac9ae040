"""A material's site energies and baths, type by type."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.bulk.clusters import clusters_in
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.dipolar import MOST_DRAWN, DipolarEnergies, FilmDipoles, LatticeDipoles, Source
from dkmc_hpc.model.energies import (
    CorrelatedEnergies,
    DrawnEnergies,
    Energies,
    ExponentialEnergies,
    GaussianEnergies,
    GivenEnergies,
)
from dkmc_hpc.model.geometry import Geometry
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.mixture import MixedEnergies, Mixture, TypedEnergies
from dkmc_hpc.model.morphology.site_cloud import SiteCloud
from dkmc_hpc.model.morphology.snapshot import ComputedFilm
from dkmc_hpc.model.polaron_frame import PolaronFrame, thermal_frame
from dkmc_hpc.model.spectral_density import SummedDensity
from dkmc_hpc.model.unequal_baths import UnequalBaths
from dkmc_hpc.planning.facts import Facts
from dkmc_hpc.processes.transport.material.site_types import SiteType
from dkmc_hpc.processes.transport.material.solid import Solid
from dkmc_hpc.units import NM_PER_M

# Distinct site energies in a cell, on top of which disorder can be drawn.
MOST_LEVELS = 1000
# The rates take a table for each pair of baths.
MOST_BATHS = 6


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


def with_makeup(facts: Facts, material: Solid, medium: Medium, fluctuations: str | None) -> Facts:
    """With what the medium alone does not show."""
    parts, (mean, baths) = composition_of(material), baths_of(material)
    if fluctuations:
        largest = float(np.asarray(material.dynamic_disorder).max())
        facts = replace(facts, dynamic_disorder_meV=largest * material.thermal_growth)
    if parts is not None and (len(parts.names) > 1 or material.site_types is not None):
        facts = replace(facts, types=dict(zip(parts.names, parts.shares.tolist(), strict=True)))
    if parts is not None and baths is not None:
        each = mean.reorganisation * baths.factors / (parts.shares @ baths.factors)
        facts = replace(facts, reorganisation_meV=each.tolist())
    if material.morphology is not None and material.layout().is_crystal:
        spans = {len(cluster.directions) for cluster in clusters_in(medium)}
        facts = replace(facts, is_layered=spans == {2})
    return replace(facts, repeat=list(material.layout().copies)) if material.is_repeated else facts
