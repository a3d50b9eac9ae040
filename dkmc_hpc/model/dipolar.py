"""Site energies in the potential of random dipoles on all other sites, sum_m u_m . r / r^3.

They are Gaussian, and their covariance falls only as about 0.76 / r, so no box holds all of their
waves. Those that are too long for it shift all of its sites alike, by its `uniform_share` of the
variance. A run may withhold that shift and correct for the long waves; see `bulk.long_waves`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.energies import DrawnEnergies, moved
from dkmc_hpc.model.geometry import Lattice
from dkmc_hpc.model.site_cloud import SiteCloud, pairs_within
from dkmc_hpc.model.sites import Landscape, Region, Stream, unpack

# A lattice's covariance is summed out to the first number of spacings, over dipoles within the
# second. Further out it is that of a continuum.
SUMMED_LAGS, SUMMED_DIPOLES = 6, 32
# The most sites that are drawn at once, and those that stand for an open lattice which has more.
MOST_DRAWN, USUALLY_DRAWN = 2**24, 2**18
# In spacings: a film's dipoles act directly within the first distance, and beyond it through a mesh
# with the second as its step, on which they are spread over the third.
NEAR, MESH_STEP, MESH_SPREAD = 2.3, 0.5, 0.45
# The waves of an endless film are counted on a grid this many times as fine as its cell's. They
# differ from the cell's only while they are longer than about the second share of its height.
FINER, LONG_WAVE = 8, 0.2


@dataclass(frozen=True, eq=False)
class Waves:
    """Wave vectors in 1/spacing as [wave, axis], and each one's share of the variance."""

    vectors: Floats
    shares: Floats


class Source(Protocol):
    """Of a field whose variance is 1 - `uniform_share`."""

    @property
    def uniform_share(self) -> float: ...

    @property
    def cell_volume(self) -> float: ...

    def field(self, landscape: Landscape, region: Region) -> Floats: ...

    def covariances(self, region: Region, sites: Ints) -> Floats: ...

    def waves(self) -> tuple[Waves, Waves]:
        """Those that it draws, and those of the endless material, as far as they differ."""


@dataclass(frozen=True, eq=False)
class DipolarEnergies(DrawnEnergies):
    """Of the variance `disorder`^2, a share is `withheld` from the uniform shift."""

    disorder: float
    source: Source
    withheld: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "width", self.disorder * math.sqrt(1 - self.withheld))

    @property
    def _shift_variance(self) -> float:
        return max(self.source.uniform_share - self.withheld, 0.0)

    @property
    def _variance(self) -> float:
        return 1 - self.source.uniform_share + self._shift_variance

    def scores(self, landscape: Landscape, region: Region) -> Floats:
        shift = math.sqrt(self._shift_variance) * landscape.normals(Stream.SHIFT, np.arange(1))
        return (self.source.field(landscape, region) + shift) / math.sqrt(self._variance)

    def covariances(self, region: Region, sites: Ints) -> Floats:
        own = self.source.covariances(region, sites)
        return (own + len(sites) * self._shift_variance) / self._variance

    def on(self, lattice: Lattice) -> "DipolarEnergies":
        assert isinstance(self.source, LatticeDipoles)
        return replace(self, source=replace(self.source, lattice=lattice))


@dataclass(frozen=True, eq=False)
class LatticeDipoles:
    """A chain or a layer lies within a 3D lattice of dipoles.

    The field is drawn in a periodic box, with the endless lattice's covariance between every two
    nearest images.
    """

    lattice: Lattice
    spacings: tuple[float, ...]

    @cached_property
    def box(self) -> tuple[int, ...]:
        """An open lattice fills half of it. One that is too large repeats it."""
        lattice = self.lattice
        sides = lattice.sizes * (1 if lattice.periodic else 2)
        is_whole = lattice.periodic or USUALLY_DRAWN < lattice.site_count <= MOST_DRAWN
        while math.prod(sides.tolist()) > (MOST_DRAWN if is_whole else USUALLY_DRAWN):
            longest = np.argmax(sides + (sides > lattice.sizes) * sides.max())
            sides[longest] = (sides[longest] + 1) // 2
        return tuple(np.maximum(sides, 2).tolist())

    @cached_property
    def _spectrum(self) -> Floats:
        """Each wave's share of the variance, in the order of a Fourier transform."""
        return _lattice_spectrum(self.box, self.spacings, 0.0)

    @property
    def uniform_share(self) -> float:
        return float(self._spectrum.flat[0])

    @property
    def cell_volume(self) -> float:
        return math.prod(self.box)

    @lru_cache(maxsize=2)  # noqa: B019
    def _drawn(self, landscape: Landscape) -> Floats:
        from scipy import fft

        count = math.prod(self.box)
        noise = fft.rfftn(landscape.normals(Stream.ENERGY, np.arange(count)).reshape(self.box))
        noise *= np.sqrt(count * self._spectrum[..., : noise.shape[-1]])
        noise.flat[0] = 0
        return np.asarray(fft.irfftn(noise, self.box))

    def field(self, landscape: Landscape, region: Region) -> Floats:
        coordinates = unpack(region.ids, self.lattice.dimension) % self.box
        return np.asarray(self._drawn(landscape)[tuple(coordinates.T)])

    @cached_property
    def _with_first_site(self) -> Floats:
        return np.asarray(np.fft.fftn(self._spectrum).real - self.uniform_share)

    def covariances(self, region: Region, sites: Ints) -> Floats:
        return moved(self._with_first_site, sites)

    def waves(self) -> tuple[Waves, Waves]:
        d = self.lattice.dimension
        endless = (round(USUALLY_DRAWN ** (1 / d)),) * d
        own = _grid(self.box, 0.0)[1:], self._spectrum.ravel()[1:]
        shares = _lattice_spectrum(endless, self.spacings, 0.5).ravel()
        return Waves(*own), Waves(_grid(endless, 0.5), shares)


def _steps(shape: tuple[int, ...]) -> list[Floats]:
    """On each axis, to the nearest image of every point of a periodic box; they broadcast."""
    return list(np.ix_(*(np.fft.fftfreq(side, 1 / side).round() for side in shape)))


def _grid(shape: tuple[int, ...], offset: float) -> Floats:
    """The wave vectors of a box of unit steps, moved by a share of their own step."""
    axes = (2 * np.pi * (n + offset) / side for n, side in zip(_steps(shape), shape, strict=True))
    return np.stack(np.broadcast_arrays(*axes), axis=-1).reshape(-1, len(shape))


@lru_cache(maxsize=8)
def _lattice_spectrum(shape: tuple[int, ...], spacings: tuple[float, ...], offset: float) -> Floats:
    from scipy import fft

    steps = _steps(shape)
    values: Any = lattice_covariance(steps, spacings)
    for step, side in zip(steps, shape, strict=True):
        values = values * np.exp(-2j * np.pi * offset * step / side) if offset else values
    shares = fft.fftn(values).real.clip(0)
    return np.asarray(shares / shares.sum())


def lattice_covariance(steps: list[Floats], spacings: tuple[float, ...]) -> Floats:
    """Over the variance, for sites that are so many steps apart on each axis."""
    scale = math.prod(spacings) ** (1 / len(spacings))
    sides = tuple(each / scale for each in spacings) + (1.0,) * (3 - len(spacings))
    table = _summed_covariance(sides)
    distances = np.sqrt(sum((step * side) ** 2 for step, side in zip(steps, sides, strict=False)))
    found = 4 * np.pi / np.maximum(distances, 1e-9)
    is_near = [np.abs(step.ravel()) <= SUMMED_LAGS for step in steps]
    lags = [
        np.abs(step.ravel()[near]).astype(int) for step, near in zip(steps, is_near, strict=True)
    ]
    found[np.ix_(*is_near)] = table[(*np.ix_(*lags), *[0] * (3 - len(steps)))]
    return np.asarray(found / table.flat[0])


@lru_cache(maxsize=4)
def _summed_covariance(sides: tuple[float, ...]) -> Floats:
    """All dipoles beyond a sphere add as much as those in its outer half, which so count twice."""
    from scipy import fft

    steps = _steps((2 * (SUMMED_DIPOLES + SUMMED_LAGS + 2),) * 3)
    radii = np.sqrt(sum(step**2 for step in steps))
    counts = 2.0 * (radii <= SUMMED_DIPOLES) - (radii <= SUMMED_DIPOLES / 2)
    offsets = [step * side for step, side in zip(steps, sides, strict=True)]
    cubes = np.maximum(sum(each**2 for each in offsets), 1e-9) ** 1.5
    products = sum(
        fft.rfftn(each / cubes) * fft.rfftn(counts * each / cubes).conj() for each in offsets
    )
    return np.asarray(fft.irfftn(products, radii.shape)[(slice(SUMMED_LAGS + 1),) * 3])


@dataclass(frozen=True, eq=False)
class FilmDipoles:
    """A Gaussian dipole on each site of a 3D film, with Ewald's sum over any periodic images.

    Each site's potential is scaled to the same variance.
    """

    cloud: SiteCloud

    @cached_property
    def _cell(self) -> Floats:
        """Beyond a wall lies as much vacuum as the film is thick."""
        around = self.cloud.enclosure
        return np.asarray(around.vectors * np.where(around.wraps, 1, 2)[:, None])

    @property
    def cell_volume(self) -> float:
        return float(abs(np.linalg.det(self._cell)))

    @cached_property
    def mesh(self) -> tuple[int, ...]:
        from scipy.fft import next_fast_len

        steps = np.ceil(np.linalg.norm(self._cell, axis=1) / MESH_STEP).astype(int)
        return tuple(next_fast_len(count, True) for count in steps.tolist())

    @cached_property
    def _nodes(self) -> Ints:
        """The nearest to each site."""
        fractions = self.cloud.positions @ np.linalg.inv(self._cell)
        return np.asarray(np.rint(fractions * self.mesh).astype(np.int64) % self.mesh)

    def _wave_vectors(self, shape: tuple[int, ...], offset: float) -> Floats:
        return np.asarray((_grid(shape, offset) * shape) @ np.linalg.inv(self._cell).T)

    @cached_property
    def _kernel(self) -> Floats:
        """[axis, *mesh]: the potential of a unit dipole, at each step from its node."""
        from scipy import fft

        if not self.cloud.enclosure.wraps.any():
            offsets = (_grid(self.mesh, 0.0) / (2 * np.pi) @ self._cell).T.reshape(3, *self.mesh)
            return np.asarray(offsets / np.linalg.norm(offsets, axis=0).clip(1) ** 3)
        vectors = self._wave_vectors(self.mesh, 0.0)
        squares = np.maximum((vectors**2).sum(axis=1), 1e-30)
        sizes = 4 * np.pi * np.exp(-squares * MESH_SPREAD**2 / 2) / squares
        waves = -1j * (vectors.T * sizes).reshape(3, *self.mesh) / self.cell_volume
        return np.asarray(fft.ifftn(waves, axes=(1, 2, 3), norm="forward").real)

    @cached_property
    def _kernel_waves(self) -> Any:
        from scipy import fft

        return fft.rfftn(self._kernel, axes=(1, 2, 3))

    def _through_mesh(self, values: Floats, waves: Any) -> Floats:
        """[axis, site]: the sum over all sites of a kernel, times their values[axis, site]."""
        from scipy import fft

        nodes = np.ravel_multi_index(tuple(self._nodes.T), self.mesh)
        spread = [np.bincount(nodes, each, math.prod(self.mesh)) for each in values]
        product = waves * fft.rfftn(np.reshape(spread, (-1, *self.mesh)), axes=(1, 2, 3))
        found = fft.irfftn(product, self.mesh, axes=(1, 2, 3))
        return np.asarray(found.reshape(len(found), -1)[:, nodes])

    @cached_property
    def _near(self) -> tuple[Ints, Floats, Floats]:
        """Close pairs, and as [axis, pair] the kernel from first to second: exact, and by mesh."""
        positions, around = self.cloud.positions, self.cloud.enclosure
        reach = min(NEAR, around.heights[around.wraps].min(initial=math.inf) / 2.001)
        pairs = pairs_within(positions, around, reach)
        offsets = around.shortest(np.diff(positions[pairs], axis=1)[:, 0]).T
        images = around.wraps.any() * 4 * np.pi / (3 * self.cell_volume)
        exact = offsets * (np.linalg.norm(offsets, axis=0) ** -3 - images)
        apart = np.diff(self._nodes[pairs], axis=1)[:, 0] % self.mesh
        return pairs, exact, self._kernel[:, *apart.T]

    def _potentials(self, dipoles: Floats) -> Floats:
        """[axis, site]: that of each component of dipoles[axis, site]. It is antisymmetric."""
        (pairs, exact, by_mesh), count = self._near, self.cloud.site_count
        first, second = pairs.T
        near = [
            np.bincount(second, kernel * own[first], count)
            - np.bincount(first, kernel * own[second], count)
            for kernel, own in zip(exact - by_mesh, dipoles, strict=True)
        ]
        return np.asarray(near + self._through_mesh(dipoles, self._kernel_waves))

    @cached_property
    def _variances(self) -> Floats:
        from scipy import fft

        (pairs, exact, by_mesh), count = self._near, self.cloud.site_count
        changes = np.repeat((exact**2 - by_mesh**2).sum(axis=0), 2)
        squares = fft.rfftn((self._kernel**2).sum(axis=0))
        far = self._through_mesh(np.ones((1, count)), squares)[0]
        return np.asarray(far + np.bincount(pairs.ravel(), changes, count))

    @cached_property
    def _long_waves(self) -> tuple[Waves, Waves]:
        """With their variances in place of their shares."""
        volume, heights = self.cell_volume, self.cloud.enclosure.heights
        strength, length = 16 * np.pi**2 * self.cloud.site_count / volume, LONG_WAVE * heights.min()
        sides = 2 * np.ceil(np.linalg.norm(self._cell, axis=1) / (1.5 * length)).astype(int) + 1

        def counted(vectors: Floats, cells: int) -> Waves:
            """Shorter waves fade out, but those near the cell's own length not at all."""
            squares = (vectors**2).sum(axis=1)
            kept = np.exp(-squares * length**2) * (1 + squares * length**2)
            return Waves(vectors, strength * kept / (cells * volume * squares))

        own = counted(self._wave_vectors(tuple(sides), 0.0)[1:], 1)
        endless = counted(self._wave_vectors(tuple(FINER * sides), 0.5) / FINER, FINER**3)
        # The longest waves take what the grid misses of the integral.
        longest = endless.shares > 0.999 * endless.shares.max()
        missed = 1.5 * strength / (4 * np.pi**1.5 * length) - endless.shares.sum()
        return own, Waves(endless.vectors, endless.shares + missed * longest / longest.sum())

    @cached_property
    def _missing(self) -> float:
        """The variance that the cell lacks. A film with a wall is all that there is."""
        if not self.cloud.enclosure.wraps.all():
            return 0.0
        own, endless = self._long_waves
        return float(endless.shares.sum() - own.shares.sum())

    @cached_property
    def uniform_share(self) -> float:
        return self._missing / (float(self._variances.mean()) + self._missing)

    @cached_property
    def _scales(self) -> Floats:
        return np.asarray(np.sqrt((1 - self.uniform_share) / self._variances))

    @lru_cache(maxsize=2)  # noqa: B019
    def _drawn(self, landscape: Landscape) -> Floats:
        dipoles = landscape.normals(Stream.ENERGY, np.arange(3 * self.cloud.site_count))
        return np.asarray(self._scales * self._potentials(dipoles.reshape(3, -1)).sum(axis=0))

    def field(self, landscape: Landscape, region: Region) -> Floats:
        return self._drawn(landscape)[region.ids]

    def covariances(self, region: Region, sites: Ints) -> Floats:
        marked = self._scales * np.bincount(region.ids[sites], minlength=self.cloud.site_count)
        dipoles = -self._potentials(np.tile(marked, (3, 1)))
        return np.asarray(self._scales * self._potentials(dipoles).sum(axis=0))[region.ids]

    def waves(self) -> tuple[Waves, Waves]:
        scale = bool(self._missing) / (self._variances.mean() + self._missing)
        own, endless = (Waves(each.vectors, scale * each.shares) for each in self._long_waves)
        return own, endless
