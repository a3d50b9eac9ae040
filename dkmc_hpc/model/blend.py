"""An electron and a hole on a lattice whose sites are donor, acceptor, or a blend of the two.

A configuration is a row of coordinates: the electron's, then the hole's. Values that differ between
the two materials are arrays indexed by material.
"""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.couplings import dipole_dipole, dipole_directions
from dkmc_hpc.model.geometry import bonds_among
from dkmc_hpc.model.polaron_frame import (
    Hamiltonian,
    PolaronFrame,
    RateTable,
    channel_hamiltonian,
    cross_table,
    thermal_frame,
)
from dkmc_hpc.model.sites import Landscape, Stream, pack
from dkmc_hpc.model.spectral_density import SpectralDensity, SuperOhmic, localises

DONOR, ACCEPTOR = 0, 1
# The side of a drawn blend's periodic grid, which holds some hundreds of its largest domains.
DRAWN_SIDES = {1: 2**18, 2: 2**10, 3: 2**7}
# In spacings, by dimension.
LARGEST_DOMAINS = {1: 1000, 2: 100, 3: 25}

ELECTRON, HOLE, EXCITON = range(3)


@dataclass(frozen=True, eq=False)
class Phases:
    """A grid whose first site is at `corner`, and which goes on without end.

    It repeats along the axes that it `wraps` round, and is mirrored at its other faces, so that no
    face makes an interface.
    """

    grid: NDArray[np.int8]
    wraps: tuple[bool, ...]
    corner: Ints

    @classmethod
    def centred(cls, grid: np.ndarray, wraps: tuple[bool, ...]) -> "Phases":
        return cls(grid.astype(np.int8), wraps, np.minimum(1 - np.array(grid.shape) // 2, 0))

    @classmethod
    def neat(cls, dimension: int, phase: int) -> "Phases":
        return cls.centred(np.full((1,) * dimension, phase), (True,) * dimension)

    @classmethod
    def bilayer(cls, dimension: int, size: int) -> "Phases":
        """Sites with x <= 0 are donor."""
        layers = np.repeat([DONOR, ACCEPTOR], size // 2).reshape(size, *(1,) * (dimension - 1))
        return cls.centred(layers, (False,) * dimension)

    @classmethod
    def drawn(cls, dimension: int, donor_fraction: float, domain_size: float) -> "Phases":
        """Smoothed noise, cut at the level that leaves the fraction. It is the same in every run.

        A line along an axis stays in the rarer phase for `domain_size` spacings on average.
        """
        from scipy import ndimage, optimize, special

        level = special.ndtri(donor_fraction)
        crossings = min(donor_fraction, 1 - donor_fraction) / domain_size

        def excess(width: float) -> float:
            """Of the chance that a step leaves the donor, by Owen's formula."""
            kernel = np.exp(-0.5 * (np.arange(-int(4 * width + 0.5), 4 * width + 0.5) / width) ** 2)
            correlation = kernel[1:] @ kernel[:-1] / (kernel @ kernel)
            slope = math.sqrt((1 - correlation) / (1 + correlation))
            return float(2 * special.owens_t(level, slope) - crossings)

        width = optimize.brentq(excess, 0.1, 10 * domain_size) if excess(0.1) > 0 else 0.1
        noise = np.random.RandomState(0).standard_normal((DRAWN_SIDES[dimension],) * dimension)
        smooth = ndimage.gaussian_filter(noise, width, mode="wrap")
        return cls.centred(smooth > np.quantile(smooth, donor_fraction), (True,) * dimension)

    @cached_property
    def _periods(self) -> tuple[Ints, Ints]:
        shape = np.array(self.grid.shape)
        return np.where(self.wraps, shape, 2 * shape), 2 * shape - 1

    def at(self, sites: Ints) -> Ints:
        periods, mirror = self._periods
        index = (sites - self.corner) % periods
        return self.grid[tuple(np.minimum(index, mirror - index).T)].astype(np.int64)

    def nearest(self, positions: Floats) -> Ints:
        return self.at(np.ceil(positions - 0.5).astype(np.int64))

    def sites_where(self, chosen: Flags) -> Ints:
        return np.asarray(np.argwhere(chosen) + self.corner, np.int32)

    def _next_along(self, axis: int, step: int) -> NDArray[np.int8]:
        places = np.arange(self.grid.shape[axis]) + step
        return self.grid.take(places, axis, mode="wrap" if self.wraps[axis] else "clip")

    @cached_property
    def contacts(self) -> Ints:
        """Each acceptor site with a donor site beside it, as a row of the two sites."""
        rows = []
        for axis, unit in enumerate(np.eye(self.grid.ndim, dtype=np.int32)):
            for step in (-1, 1):
                sites = self.sites_where(self.grid > self._next_along(axis, step))
                rows.append(np.hstack((sites, sites + step * unit)))
        return np.concatenate(rows)

    @cached_property
    def donor_fraction(self) -> float:
        return float(np.mean(self.grid == DONOR))

    @property
    def domain_size(self) -> float:
        """The mean length for which a line along an axis stays in the rarer phase, in spacings."""
        rarer = min(self.donor_fraction, 1 - self.donor_fraction) * self.grid.size
        axes = sum(side > 1 for side in self.grid.shape)
        return 2 * axes * rarer / len(self.contacts) if rarer else math.inf

    def depths(self, reach: float) -> Floats:
        """Each site's distance from the nearest site of the other phase, if within `reach`."""
        from scipy import ndimage

        if not len(self.contacts):
            return np.full(self.grid.shape, np.inf)
        margins = np.minimum(math.ceil(reach), self.grid.shape) * self.wraps
        padded = np.pad(self.grid, np.column_stack((margins, margins)), mode="wrap")
        depths = sum(ndimage.distance_transform_edt(padded == phase) for phase in (DONOR, ACCEPTOR))
        return np.asarray(depths)[tuple(map(slice, margins, margins + self.grid.shape))]


class Outcome(IntEnum):
    """How a trajectory ends. Stored results depend on this order."""

    INTERFACIAL_SEPARATION = 0
    BULK_SEPARATION = 1
    INTERFACIAL_CT_RECOMBINATION = 2
    BULK_CT_RECOMBINATION = 3
    EXCITON_RECOMBINATION = 4
    EDGE = 5
    HOP_LIMIT = 6


# The classes of configurations that decay together, in the order of Blend.lifetimes: across the
# interface, neighbours in the donor and in the acceptor, and excitons in the donor and acceptor.
DECAYS = (
    Outcome.INTERFACIAL_CT_RECOMBINATION,
    *(Outcome.BULK_CT_RECOMBINATION,) * 2,
    *(Outcome.EXCITON_RECOMBINATION,) * 2,
)
DONOR_EXCITON_DECAY = DECAYS.index(Outcome.EXCITON_RECOMBINATION)
# For each class: the distance between the carriers, and how many of them are in the acceptor.
_DISTANCES, _IN_ACCEPTOR = np.array([(1, 1), (1, 0), (1, 2), (0, 0), (0, 2)]).T[:, :, None]


@dataclass(frozen=True, eq=False)
class PairSpace:
    """Configurations and their bonds. moves[k] = (channel, from site, to site) for bond k."""

    configurations: Ints
    ids: Ints
    sites: Ints
    site_ids: Ints
    electron_sites: Ints
    hole_sites: Ints
    bonds: Ints
    moves: Ints

    @classmethod
    def of(cls, configurations: Ints) -> "PairSpace":
        """`configurations` are distinct and in C order."""
        count, d = len(configurations), configurations.shape[1] // 2
        both = np.concatenate((configurations[:, :d], configurations[:, d:]))
        site_ids, first, site_of = np.unique(pack(both), return_index=True, return_inverse=True)
        electrons, holes = site_of[:count], site_of[count:]
        steps, axes = bonds_among(configurations, np.eye(2 * d, dtype=np.int64))
        excitons = np.flatnonzero(electrons == holes)
        transfers = excitons[np.column_stack(np.triu_indices(len(excitons), 1))]
        bonds = np.concatenate((steps, transfers)).astype(np.int32)
        channels = np.concatenate((axes // d, np.full(len(transfers), EXCITON)))
        ends = np.where(channels[:, None] == HOLE, holes[bonds], electrons[bonds])
        order = np.lexsort((ends[:, 1], ends[:, 0]))
        moves = np.column_stack((channels, ends))[order]
        ids = pack(configurations)
        return cls(
            configurations, ids, both[first], site_ids, electrons, holes, bonds[order], moves
        )

    @cached_property
    def distances(self) -> Floats:
        """Between electron and hole, in spacings."""
        offsets = self.sites[self.electron_sites] - self.sites[self.hole_sites]
        return np.asarray(np.linalg.norm(offsets, axis=1))


@dataclass(frozen=True, kw_only=True, eq=False)
class Blend:
    """Without an exciton bath, the electron stays in the acceptor and the hole in the donor.

    couplings[channel] is for a bond in the donor, across the interface, and in the acceptor.
    `dipoles` are scaled so that their product is mu mu' / (4 pi eps), in meV nm^3.
    `force` is what the applied field does to a hole, in meV a spacing. Walls are `size` apart;
    a blend has none of its own, and its size only keeps the coordinates within their ids.
    """

    dimension: int
    size: int
    has_walls: bool
    phases: Phases
    force: Floats
    spacing_nm: float
    temperature: float
    coulomb: float
    lumo: Floats
    homo: Floats
    lumo_width: Floats
    homo_width: Floats
    level_correlation: Floats
    binding: Floats
    couplings: Floats
    dipoles: Floats
    lifetimes: Floats
    densities: tuple[SpectralDensity, ...]

    @property
    def has_excitons(self) -> bool:
        return len(self.densities) > EXCITON

    @cached_property
    def frames(self) -> tuple[PolaronFrame, ...]:
        return tuple(thermal_frame(density, self.temperature) for density in self.densities)

    @cached_property
    def _stated_frames(self) -> tuple[PolaronFrame, ...]:
        """Stored pair results rest on a shift by the stated lambda, not by its integral."""
        return tuple(
            replace(frame, shift=density.reorganisation)
            if isinstance(density, SuperOhmic)
            else frame
            for frame, density in zip(self.frames, self.densities, strict=True)
        )

    @cached_property
    def tables(self) -> dict[tuple[int, int], RateTable]:
        """Different channels interfere only where their particles can share sites."""
        return {
            (c, other): cross_table(density, self.densities[other], self.temperature)
            for c, density in enumerate(self.densities)
            for other in range(c, len(self.densities) if self.has_excitons else c + 1)
            if other == c or not (localises(density) or localises(self.densities[other]))
        }

    def allows(self, configurations: Ints) -> Flags:
        inside = (np.abs(configurations - 0.5) < self.size / 2).all(axis=1)
        if not self.has_excitons:
            electrons, holes = map(self.phases.at, np.hsplit(configurations, 2))
            inside &= (electrons == ACCEPTOR) & (holes == DONOR)
        return np.asarray(inside)

    def near_wall(self, centres: Floats) -> Flags:
        return np.asarray((np.abs(centres - 0.5) > self.size / 2 - 1).any(axis=1))

    def potential(self, configurations: Floats | Ints) -> Floats:
        """The pair's energy in the applied field."""
        d = self.dimension
        return np.asarray((configurations[:, :d] - configurations[:, d:]) @ self.force)

    def decay_classes(self, configurations: Ints) -> Floats:
        """[class, configuration]: 1 where the configuration belongs to that one of DECAYS."""
        electrons, holes = configurations[:, : self.dimension], configurations[:, self.dimension :]
        steps = np.abs(electrons - holes).sum(axis=1)
        in_acceptor = self.phases.at(electrons) + self.phases.at(holes)
        return np.asarray((steps == _DISTANCES) & (in_acceptor == _IN_ACCEPTOR), float)

    def orbitals(self, landscape: Landscape, ids: Ints, material: Ints) -> tuple[Floats, Floats]:
        """The LUMO and the HOMO of each site."""
        first = landscape.normals(Stream.ENERGY, ids)
        correlation = self.level_correlation[material]
        second = correlation * first
        second += np.sqrt(1 - correlation**2) * landscape.normals(Stream.HOMO, ids)
        lumo = self.lumo[material] + self.lumo_width[material] * first
        return lumo, self.homo[material] + self.homo_width[material] * second

    @cached_property
    def shifts(self) -> Floats:
        """What the polaron of each channel adds to its energy."""
        return np.array([frame.shifted(0.0) for frame in self._stated_frames])

    def diagonal(self, landscape: Landscape, space: PairSpace) -> Floats:
        """L_m - H_n, less the Coulomb or binding energy and the polaron shifts, in the field."""
        material = self.phases.at(space.sites)
        lumo, homo = self.orbitals(landscape, space.site_ids, material)
        electron, hole, last = (self._stated_frames[c] for c in (ELECTRON, HOLE, -1))
        apart = hole.shifted(electron.shifted(-self.coulomb / np.maximum(space.distances, 1)))
        together = last.shifted(-self.binding[material[space.hole_sites]])
        interaction = np.where(space.distances == 0, together, apart)
        levels = lumo[space.electron_sites] - homo[space.hole_sites]
        return np.asarray(levels + interaction + self.potential(space.configurations))

    def bare_couplings(self, landscape: Landscape, space: PairSpace) -> Floats:
        channels, starts, ends = space.moves.T
        material = self.phases.at(space.sites)
        values = self.couplings[np.minimum(channels, HOLE), material[starts] + material[ends]]
        if (transfers := channels == EXCITON).any():
            dipoles = dipole_directions(landscape, space.site_ids) * self.dipoles[material, None]
            starts, ends = starts[transfers], ends[transfers]
            offsets = (space.sites[ends] - space.sites[starts]) * self.spacing_nm
            values[transfers] = dipole_dipole(dipoles[starts], dipoles[ends], offsets)
        return np.asarray(values)

    def hamiltonian(self, landscape: Landscape, space: PairSpace) -> Hamiltonian:
        diagonal, couplings = self.diagonal(landscape, space), self.bare_couplings(landscape, space)
        return channel_hamiltonian(self.frames, space.moves[:, 0], diagonal, space.bonds, couplings)


@dataclass(frozen=True, eq=False)
class Rim:
    """Configurations just outside a window, to which its states hop as to single sites.

    bonds[k] joins a configuration of the window to one of these, by its number here.
    """

    energies: Floats
    bonds: Ints
    channels: Ints
    couplings: Floats


@dataclass(frozen=True, eq=False)
class PairWindow:
    """The configurations that are solved together, followed by those of any rim.

    `moves` are as in PairSpace, and `decay_classes` as in Blend; neither covers the rim.
    """

    configurations: Ints
    ids: Ints
    in_core: Flags
    decay_classes: Floats
    hamiltonian: Hamiltonian
    moves: Ints
    rim: Rim | None = None
