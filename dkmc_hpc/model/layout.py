"""Lay a morphology out for a simulation: repeat its cell, and leave out sites of absent types."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.morphology import MOST_SITES, Morphology, PairList, UnitCell
from dkmc_hpc.model.site_cloud import enclosure_around, mean_spacing

# Without `repeat`, a crystal gets about this many sites, by the number of axes that it grows along.
USUAL_SITES = {1: 256, 2: 400, 3: 512}
MOST_BONDS = 10**8
# A layer of the cell with no site in it is vacuum if it is this many times as thick as the
# spacing, and as any other such layer.
VACUUM = 3


@dataclass(frozen=True, eq=False)
class Layout:
    """In nm and meV. `positions` and `cell` keep only the `axes` that the sites spread along.

    `origins` are the sites' rows in the morphology, and `copies` the counts of its cell. `links`
    join neighbours along polymer chains.
    """

    positions: Floats
    cell: Floats | None
    axes: Ints
    origins: Ints
    copies: tuple[int, ...]
    listed: PairList | None
    is_crystal: bool
    links: PairList | None = None

    @cached_property
    def wrapped(self) -> Floats:
        if self.cell is None:
            return self.positions
        if (enclosure_around(self.positions, self.cell).heights < 0.1).any():
            raise InputError("cell: is thinner than 0.1 nm")
        return enclosure_around(self.positions, self.cell, margin=1e-4).wrapped(self.positions)

    @cached_property
    def spacing(self) -> float:
        return mean_spacing(self.wrapped)

    @property
    def longest_reach(self) -> float:
        """A bond must be shorter than this: half of the cell's least periodic width."""
        around = enclosure_around(self.positions, self.cell)
        return float(around.heights[around.wraps].min(initial=math.inf)) / 2

    @property
    def site_size(self) -> float:
        """The length, area or volume for one site, without any vacuum beside a film.

        Across n layers a spacing a apart, positions have the variance (n^2 - 1) a^2 / 12. That
        gives a film's thickness n a.
        """
        around, (count, d) = enclosure_around(self.positions, self.cell), self.positions.shape
        whole, variances = abs(np.linalg.det(around.vectors)), []
        for axis, fractions in enumerate(around.fractions(self.positions).T):
            height = around.heights[axis]
            depths = np.sort(fractions % 1) * height
            gaps = np.diff(depths, prepend=depths[-1] - height)
            second, widest = np.sort(gaps)[-2:]
            if around.wraps[axis]:
                if self.is_crystal or widest < VACUUM * max(self.spacing, second):
                    continue
                depths[: gaps.argmax()] += height
            whole /= height
            variances.append(depths.var())
        size = self.spacing**d
        for _ in range(50):
            size = whole * np.sqrt(12 * np.array(variances) + size ** (2 / d)).prod() / count
        return float(size)


def laid_out(
    sites: Morphology,
    positions: Floats,
    cell: Floats | None,
    listed: PairList | None,
    present: Flags,
    repeat: int | tuple[int, ...] | None,
    links: PairList | None = None,
) -> Layout:
    """`positions` and `cell` are those of the `sites` in nm, and only the `present` ones stay."""
    has_offsets = listed is not None and listed.images is not None
    if listed is not None and listed.images is not None:
        listed = replace(listed, images=_padded(listed.images, cell))
    copies = _copies(repeat, sites, cell, listed, int(present.sum()))
    origins = np.tile(np.arange(len(positions)), math.prod(copies))
    if cell is not None and (math.prod(copies) > 1 or has_offsets):
        cells = np.indices(copies).reshape(len(copies), -1).T
        flat = _flat_axes(cell, copies, listed)
        listed = listed and _repeated(listed, positions, cell, copies, cells)
        links = links and _repeated(links, positions, cell, copies, cells)
        positions = (positions + (cells @ cell)[:, None]).reshape(len(origins), -1)
        positions, cell = _flattened(positions, flat), cell * np.array(copies)[:, None]
    if not present.all():
        kept = present[origins]
        positions, origins, listed = positions[kept], origins[kept], listed and _among(listed, kept)
        links = links and _among(links, kept)
    if len(positions) < 2:
        raise InputError(
            "morphology: needs at least two sites; for a crystal, give cell and repeat"
        )
    axes = np.flatnonzero(np.ptp(positions, axis=0) > 1e-9)
    cell = None if cell is None else cell[np.ix_(axes, axes)]
    cell = cell if cell is not None and cell.any() else None
    is_crystal = has_offsets or isinstance(sites, UnitCell)
    return Layout(positions[:, axes], cell, axes, origins, copies, listed, is_crystal, links)


def _padded(images: Ints, cell: Floats | None) -> Ints:
    if cell is None:
        raise InputError("cell: pair_couplings has offsets between cells, so the cell is required")
    images = np.pad(images, ((0, 0), (0, 3 - images.shape[1])))
    wraps = np.pad(cell.any(axis=1), (0, 3 - len(cell)))
    if (stray := np.flatnonzero(images.any(axis=0) & ~wraps)).size:
        raise InputError(
            f"pair_couplings: has offsets n{'abc'[stray[0]]}, but the cell has no such vector"
        )
    return images[:, : len(cell)]


def _copies(
    asked: int | tuple[int, ...] | None,
    sites: Morphology,
    cell: Floats | None,
    listed: PairList | None,
    count: int,
) -> tuple[int, ...]:
    columns = sites.positions_nm.shape[1]
    if cell is None:
        if asked is not None:
            raise InputError("repeat: needs the morphology's cell")
        return (1,) * columns
    wraps = np.asarray(cell.any(axis=1))
    images = None if listed is None else listed.images
    # A sheet's cell may have a third vector, across a vacuum or to layers that no bond reaches.
    grows = wraps if images is None else np.asarray(images.any(axis=0))
    if isinstance(asked, tuple):
        copies = np.array(asked + (1,) * (columns - len(asked)) if len(asked) > 1 else asked)
        if len(copies) != columns:
            raise InputError(f"repeat: has {len(asked)} values, but the cell has {columns} vectors")
        if (copies[~wraps] > 1).any():
            raise InputError("repeat: must be 1 along a direction in which the cell is open")
    elif asked is not None:
        copies = np.where(grows, asked, 1)
    elif grows.any() and (images is not None or isinstance(sites, UnitCell)):
        heights, d = enclosure_around(sites.positions_nm, cell).heights, int(grows.sum())
        side = (USUAL_SITES[d] / max(count, 1) * heights[grows].prod()) ** (1 / d)
        copies = np.where(grows, np.maximum(np.rint(side / heights), 1), 1).astype(int)
        if listed is not None:
            copies = np.maximum(copies, _fewest_copies(listed, sites.positions_nm, cell))
    else:
        return (1,) * columns
    total = math.prod(copies.tolist())
    bonds = total * (0 if listed is None else len(listed.pairs))
    if total * len(sites.positions_nm) > MOST_SITES or bonds > MOST_BONDS:
        raise InputError(
            f"repeat: gives {total * len(sites.positions_nm):,} sites, and the limits are "
            f"{MOST_SITES:,} sites and {MOST_BONDS:,} bonds"
        )
    return tuple(copies.tolist())


def _steps(listed: PairList, positions: Floats, cell: Floats) -> tuple[Floats, Ints]:
    """Each bond in fractions of the cell, and its image: the nearest one, unless it is given."""
    around = enclosure_around(positions, cell)
    apart = np.diff(around.fractions(positions)[listed.pairs], axis=1)[:, 0] * around.wraps
    images = -np.rint(apart).astype(np.int64) if listed.images is None else listed.images
    return apart + images, images


def _fewest_copies(listed: PairList, positions: Floats, cell: Floats) -> Ints:
    """With these, every bond leads to the nearest image of its site."""
    steps = _steps(listed, positions, cell)[0]
    return np.asarray(2 * np.abs(steps).max(axis=0, initial=0) + 1e-6, np.int64) + 1


def _repeated(
    listed: PairList, positions: Floats, cell: Floats, copies: tuple[int, ...], cells: Ints
) -> PairList:
    needed = _fewest_copies(listed, positions, cell)
    if listed.images is not None:
        needed = np.where(listed.images.any(axis=0) | (np.array(copies) > 1), needed, 1)
    if listed.images is not None and (needed > copies).any():
        raise InputError(
            f"repeat: {list(copies)} is too small to hold each bond once; use at least "
            f"{np.maximum(needed, copies).tolist()}, or leave it out"
        )
    reached = cells[:, None] + _steps(listed, positions, cell)[1]
    ends = np.ravel_multi_index(tuple(np.moveaxis(reached, -1, 0)), copies, mode="wrap")
    starts = np.broadcast_to(np.arange(len(cells))[:, None], ends.shape)
    pairs = np.stack((starts, ends), axis=-1) * len(positions) + listed.pairs
    pairs = np.sort(pairs.reshape(-1, 2), axis=1)
    order = np.lexsort(pairs.T[::-1])
    return listed.picked(order % len(listed.pairs), pairs[order])


def _flat_axes(cell: Floats, copies: tuple[int, ...], listed: PairList | None) -> Flags:
    """Where a crystal's bonds stay within layers or stacks, the axes that they never cross."""
    if listed is None or listed.images is None or not listed.images.any():
        return np.zeros(len(cell), bool)
    extends = listed.images.any(axis=0) | (np.array(copies) > 1)
    flat = ~extends & (np.abs(cell[extends]) < 1e-9).all(axis=0) & cell.any(axis=1)
    return np.asarray(flat)


def _flattened(positions: Floats, flat: Flags) -> Floats:
    """Unless that would put one site on another."""
    if not flat.any():
        return positions
    projected = positions * ~flat
    return projected if len(np.unique(projected.round(3), axis=0)) == len(positions) else positions


def _among(listed: PairList, kept: Flags) -> PairList:
    both = kept[listed.pairs].all(axis=1)
    pairs = (np.cumsum(kept) - 1)[listed.pairs[both]]
    return listed.picked(np.flatnonzero(both), pairs)
