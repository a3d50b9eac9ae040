"""Sets of sites, their identities, and the random numbers that belong to them."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kernels import hashing


class Stream(IntEnum):
    """Independent uses of one landscape's random numbers. The walk owns 0 and 1.

    Stored results depend on these numbers: add to them, never change them.
    """

    ENERGY = 2
    START = 4
    BOND = 5
    DIPOLE_HEIGHT = 6
    DIPOLE_ANGLE = 7
    HOMO = 8
    ABSORPTION = 9
    PLANTING = 10
    RARE_TRAPS = 11
    TYPE = 12
    CLUSTER = 13
    SNAPSHOT = 14
    STRONG_BOND = 15
    SHIFT = 16


@dataclass(frozen=True)
class Landscape:
    """One realisation of the disorder."""

    seed: int
    number: int

    def normals(self, stream: int, ids: Ints) -> Floats:
        return hashing.normals(self.seed, self.number, stream, ids)

    def uniforms(self, stream: int, ids: Ints) -> Floats:
        return hashing.uniforms(self.seed, self.number, stream, ids)


@dataclass(frozen=True, eq=False)
class Region:
    """Sites and the bonds among them, each bond listed once.

    Positions are unwrapped, while ids are the same for all periodic images of a site.
    bond_kinds index the geometry's own list: a lattice's offsets or a morphology's pairs.
    A supercell has `wrapped_bonds`, the vector of each bond, since some cross its faces.
    """

    ids: Ints
    positions: Floats
    bonds: Ints
    bond_kinds: Ints
    wrapped_bonds: Floats | None = None

    def among(self, sites: Ints) -> "Region":
        """These of its sites, in rising order, and the bonds between them."""
        kept = np.isin(self.bonds, sites).all(axis=1)
        bonds = np.searchsorted(sites, self.bonds[kept]).astype(np.int32)
        kinds, vectors = self.bond_kinds[kept], self.bond_vectors[kept]
        return Region(self.ids[sites], self.positions[sites], bonds, kinds, vectors)

    @property
    def bond_vectors(self) -> Floats:
        if self.wrapped_bonds is not None:
            return self.wrapped_bonds
        return np.asarray(self.positions[self.bonds[:, 1]] - self.positions[self.bonds[:, 0]])

    def crossings(self, cell: Floats) -> Ints:
        """[bond, vector of the `cell`]: how many cells on each bond leads."""
        within = np.diff(self.positions[self.bonds], axis=1)[:, 0]
        return np.rint((self.bond_vectors - within) @ np.linalg.inv(cell)).astype(int)


@cache
def _packing(axes: int) -> tuple[Ints, int, int]:
    bits = min(62 // axes, 31)
    weights = 1 << (bits * np.arange(axes - 1, -1, -1, dtype=np.int64))
    half = 1 << (bits - 1)
    return weights, half, half * int(weights.sum())


def packing_limit(axes: int) -> int:
    """Coordinates must be smaller than this in size, to have ids of their own."""
    return _packing(axes)[1]


def pack(coordinates: Ints) -> Ints:
    """One integer for each row of coordinates, rising in C order."""
    weights, _, shift = _packing(coordinates.shape[-1])
    return coordinates @ weights + shift


def unpack(ids: Ints | int, axes: int) -> Ints:
    weights, half, _ = _packing(axes)
    return np.asarray(ids)[..., None] // weights % (2 * half) - half


def pack_images(images: Ints) -> Ints:
    """Counts of periodic images in the additive form that the walk carries."""
    return images @ (1 << (21 * np.arange(images.shape[-1], dtype=np.int64)))


def unpack_images(packed: Ints, axes: int) -> Ints:
    half = 1 << 20
    shifted = packed + pack_images(np.full(axes, half))
    return np.asarray((shifted[:, None] >> 21 * np.arange(axes) & 2 * half - 1) - half)
