"""Cut a lattice or a morphology into cores, and surround each with a buffer to make its window.

A thinned window leaves the high-lying sites out of its outer buffer. Under strong disorder a
trapped carrier reaches far only through states that are made of low-lying sites.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.cache import Cache
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.geometry import Geometry, Lattice, bonds_among, box
from dkmc_hpc.model.site_cloud import SiteCloud, ranges
from dkmc_hpc.model.sites import Region, pack, pack_images, packing_limit, unpack

# What `thinned` means in a stored plan: all sites stay up to this distance from the core, and
# beyond it a share that falls to this one at the window's edge.
FULL_LAYER = 1.0
SHARE_AT_THE_EDGE = 0.1


@dataclass(frozen=True)
class WindowShape:
    """A cubic core of `core` sites a side, and all sites within `buffer` of it."""

    core: int
    buffer: float
    rounded: bool = True
    thinned: bool = False

    @property
    def width(self) -> float:
        """In spacings, from edge to edge. A morphology can have sites anywhere within it."""
        return self.core + 2 * self.buffer

    @property
    def reach(self) -> int:
        """The layers of a lattice that the buffer holds."""
        return int(self.buffer)

    @property
    def sites_across(self) -> int:
        """The width on a lattice."""
        return self.core + 2 * self.reach

    def site_count(self, dimension: int) -> int:
        """Sites in a window that meets no wall."""
        core = np.full(dimension, self.core)
        reach = np.full(dimension, self.reach)
        distances = self.sites(core, reach, reach)[1]
        shares = self.kept_share(distances)
        return len(distances) if shares is None else int(shares.sum())

    def sites(self, core: Ints, below: Ints, above: Ints) -> tuple[Ints, Floats]:
        """Coordinates from the core's corner, and their distances from the core."""
        coordinates = box(-below, core - 1 + above)
        outside = np.maximum(np.maximum(-coordinates, coordinates - (core - 1)), 0)
        distances = np.linalg.norm(outside, ord=2 if self.rounded else np.inf, axis=1)
        inside = distances <= self.buffer + 1e-9
        return coordinates[inside], distances[inside]

    def kept_share(self, distances: Floats) -> Floats | None:
        """In a thinned window, the share of sites that stay at each distance."""
        if not self.thinned:
            return None
        return np.interp(distances, (FULL_LAYER, self.buffer), (1.0, SHARE_AT_THE_EDGE))

    def around(self, region: Region, distances: Floats) -> "Window":
        """The window of a region whose sites lie at these distances from the core."""
        on_rim = distances > self.buffer / 2 + 1e-9
        return Window(region, distances == 0, on_rim, self.kept_share(distances))


@dataclass(frozen=True, eq=False)
class Window:
    """The rim is the outer half of the buffer."""

    region: Region
    in_core: Flags
    on_rim: Flags
    kept_share: Floats | None = None


class Tiling(Protocol):
    def window(self, key: int) -> Window: ...

    def neighbourhood(self, key: int) -> Window:
        """The core, with every bond that leaves it and the sites that those reach."""

    def locate(self, points: Floats) -> tuple[Ints, Ints]:
        """The key of the core that holds each point, and its packed periodic image."""


class LatticeTiling:
    """On each axis, site x lies in cell (x - origin) * cells // length."""

    def __init__(self, lattice: Lattice, shape: WindowShape) -> None:
        self.lattice = lattice
        self.shape = shape
        if lattice.periodic:
            self._origin = lattice.low
            self._length = lattice.sizes
            self._cells = np.maximum(np.rint(lattice.sizes / shape.core).astype(np.int64), 1)
        else:
            # An axis that one window could span is not cut.
            uncut = lattice.sizes <= shape.sites_across
            self._origin = np.where(uncut, lattice.low, -(shape.core // 2))
            self._length = np.where(uncut, lattice.sizes, shape.core)
            self._cells = np.ones(lattice.dimension, np.int64)
        self._windows, self._templates = Cache(256), Cache(32)

    def locate(self, points: Floats) -> tuple[Ints, Ints]:
        sites = np.floor(points + 0.5).astype(np.int64)
        cells = (sites - self._origin) * self._cells // self._length
        if not self.lattice.periodic:
            return pack(cells), np.zeros(len(points), np.int64)
        images, cells = np.divmod(cells, self._cells)
        return pack(cells), pack_images(images)

    def window(self, key: int) -> Window:
        # The same few windows recur on every landscape, which matters where tiles are cheap.
        return self._windows.get(key, lambda: self._cut(key))

    def neighbourhood(self, key: int) -> Window:
        """For single sites the buffer is the longest bond, and a supercell holds a whole window."""
        return self.window(key)

    def _cut(self, key: int) -> Window:
        lattice = self.lattice
        cell = unpack(key, lattice.dimension)
        first = self._origin - (-cell * self._length // self._cells)
        last = self._origin - (-(cell + 1) * self._length // self._cells) - 1
        below = above = np.full(lattice.dimension, self.shape.reach)
        if not lattice.periodic:
            first, last = np.maximum(first, lattice.low), np.minimum(last, lattice.high)
            below = np.minimum(below, first - lattice.low)
            above = np.minimum(above, lattice.high - last)
        sides = np.array([last - first + 1, below, above])
        offsets, bonds, kinds, distances = self._templates.get(
            sides.tobytes(), lambda: self._template(*sides)
        )
        coordinates = first + offsets
        if np.abs(coordinates).max() >= (limit := packing_limit(lattice.dimension)) - 1:
            raise InputError(
                f"end_time: carriers travel beyond {limit:,} sites from the middle, the most that "
                f"an unbounded {lattice.dimension}D lattice holds; use boundary: periodic"
            )
        positions = np.array(coordinates, float, order="C")
        return self.shape.around(
            Region(lattice.ids(coordinates), positions, bonds, kinds), distances
        )

    def _template(self, core: Ints, below: Ints, above: Ints) -> tuple[Ints, Ints, Ints, Floats]:
        offsets, distances = self.shape.sites(core, below, above)
        return offsets, *bonds_among(offsets, self.lattice.offsets), distances


def tiling_of(geometry: Geometry, shape: WindowShape) -> Tiling:
    if isinstance(geometry, SiteCloud):
        return CloudTiling(geometry, shape)
    assert isinstance(geometry, Lattice)
    return LatticeTiling(geometry, shape)


class CloudTiling:
    def __init__(self, cloud: SiteCloud, shape: WindowShape) -> None:
        self.cloud, self.shape = cloud, shape
        enclosure = cloud.enclosure
        uncut = ~enclosure.wraps & (enclosure.heights <= shape.width)
        cells = np.maximum(np.rint(enclosure.heights / shape.core), 1)
        self._cells = np.where(uncut, 1, cells).astype(np.int64)
        self._widths = enclosure.heights / self._cells
        self._site_keys = self.locate(cloud.positions)[0]
        self._order = np.argsort(self._site_keys, kind="stable")
        self._sorted_keys = self._site_keys[self._order]

    def locate(self, points: Floats) -> tuple[Ints, Ints]:
        cells = np.floor(self.cloud.enclosure.fractions(points) * self._cells).astype(np.int64)
        cells = np.where(self.cloud.enclosure.wraps, cells, cells.clip(0, self._cells - 1))
        images, cells = np.divmod(cells, self._cells)
        return pack(cells), pack_images(images)

    def window(self, key: int) -> Window:
        buffer = self.shape.buffer
        # A state can be centred in a void, whose window must still hold some site.
        while not len((found := self._sites_near(key, buffer))[0]):
            buffer *= 2
        ids, positions, distances = found
        return self.shape.around(self.cloud.region(ids, positions), distances)

    def neighbourhood(self, key: int) -> Window:
        """It follows the bonds, so in a small cell it can hold several images of a site."""
        first, last = np.searchsorted(self._sorted_keys, (key, key + 1))
        region = self.cloud.with_neighbours(self._order[first:last])
        in_core = np.arange(len(region.ids)) < last - first
        return Window(region, in_core, ~in_core)

    def _sites_near(self, key: int, buffer: float) -> tuple[Ints, Floats, Floats]:
        enclosure = self.cloud.enclosure
        cell = unpack(key, self.cloud.dimension)
        reach = np.ceil(buffer / self._widths).astype(np.int64)
        images, cells = np.divmod(box(cell - reach, cell + reach), self._cells)
        real = ((images == 0) | enclosure.wraps).all(axis=1)
        images, keys = images[real], pack(cells[real])
        first = np.searchsorted(self._sorted_keys, keys)
        last = np.searchsorted(self._sorted_keys, keys, side="right")
        ids, images = self._order[ranges(first, last)], np.repeat(images, last - first, axis=0)
        positions = self.cloud.positions[ids] + images @ enclosure.vectors

        from_middle = np.abs(enclosure.fractions(positions) * self._cells - cell - 0.5)
        # As on a lattice, distances count from half a spacing inside the core's faces.
        outside = np.maximum((from_middle - 0.5) * self._widths + 0.5, 0)
        distances = np.linalg.norm(outside, ord=2 if self.shape.rounded else np.inf, axis=1)
        in_core = (self._site_keys[ids] == key) & ~images.any(axis=1)
        distances = np.where(in_core, 0, np.maximum(distances, 0.5))
        near = np.flatnonzero(distances <= buffer + 1e-6)
        near = near[np.argsort(distances[near], kind="stable")]
        # Of two images of one site, the nearer stays.
        chosen = near[np.unique(ids[near], return_index=True)[1]]
        return ids[chosen], positions[chosen], distances[chosen]


def thinned(window: Window, energies: Floats) -> Window:
    """Keep a site if its energy ranks below its `kept_share` of the window's energies."""
    if window.kept_share is None:
        return window
    ranks = np.empty(len(energies))
    ranks[np.argsort(energies, kind="stable")] = np.arange(len(energies)) / len(energies)
    kept = ranks < window.kept_share
    region = window.region
    bonded = kept[region.bonds].all(axis=1)
    renumbered = (np.cumsum(kept) - 1).astype(np.int32)
    return Window(
        Region(
            region.ids[kept],
            region.positions[kept],
            renumbered[region.bonds[bonded]],
            region.bond_kinds[bonded],
        ),
        window.in_core[kept],
        window.on_rim[kept],
    )
