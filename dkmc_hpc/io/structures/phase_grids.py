"""Grids of phases: plain arrays, and those of Ising_OPV, versions 3 and 4, compressed or not."""

import math
import re

import numpy as np

from dkmc_hpc.io.tables.readings import Reading
from dkmc_hpc.io.tables.table import Table
from dkmc_hpc.model.morphology.snapshot import MOST_SITES, PhaseGrid

# A table of sites has up to this many columns, and a grid up to this many phases.
MOST_COLUMNS, MOST_PHASES = 4, 6


def plain_grid(table: Table, reading: Reading) -> PhaseGrid | None:
    """From an array of a few whole numbers. None if it is, or may be, a table of sites."""
    grid = table.values
    if (
        any(column.name for column in table.columns)
        or grid.dtype.kind not in "biuf"
        or not grid.size
    ):
        return None
    phases = np.unique(grid)
    is_phases = (
        len(phases) <= MOST_PHASES and np.isfinite(phases).all() and not (1.0 * phases % 1).any()
    )
    if grid.ndim == 3 and not is_phases:
        raise reading.refusal(
            f"as a grid of phases it needs up to {MOST_PHASES} whole numbers, but has "
            f"{len(phases):,} values; round a volume fraction to 0 and 1 first"
        )
    if not (is_phases and 1 <= grid.ndim <= 3):
        return None
    if grid.ndim < 3 and grid[0].size <= MOST_COLUMNS:
        # No two sites share a place, so rows that do are those of a grid.
        places = grid.reshape(len(grid), -1)[:, :3]
        if len(phases) > 2 or len(np.unique(places, axis=0)) == len(grid):
            return None
    grid = np.squeeze(_in_slices(grid, table, reading))
    if not 2 <= grid.size <= MOST_SITES:
        raise reading.refusal(f"as a grid it should have 2 to {MOST_SITES:,} sites")
    shape = " x ".join(map(str, grid.shape))
    reading.used[f"phases on a periodic grid of {shape}"] = "site_spacing"
    positions = np.indices(grid.shape, float).reshape(grid.ndim, -1).T
    return PhaseGrid(positions, None, np.array(grid.shape), grid.ravel().astype(int))


def _in_slices(grid: np.ndarray, table: Table, reading: Reading) -> np.ndarray:
    """As text, a grid in 3D is its slices, with an empty line or a comment between them."""
    gaps = np.diff(table.lines)
    blocks = np.split(grid, np.flatnonzero(gaps > gaps.min(initial=len(grid) + 9)) + 1)
    if len(blocks) > 2 and len(set(map(len, blocks))) == 1:
        return np.array(blocks)
    if len(blocks) > 1:
        reading.warn(
            f"is read as a grid in 2D, though line {table.lines[len(blocks[0])]} begins a new "
            "block of rows; a grid in 3D needs three or more equal blocks, or a .npy file"
        )
    if grid.ndim == 2 and max(grid.shape) == min(grid.shape) ** 2:
        reading.warn(
            "is read as a grid in 2D; if it is a flattened cube, save that as .npy, or with an "
            "empty line after each slice"
        )
    return grid


def read_ising(text: str, reading: Reading) -> PhaseGrid:
    title, *lines = [line.strip(' \t,;"') for line in text.split("\n") if line.strip(' \t,;"')]
    if title.isdigit():
        is_listed = any(re.search(r"\d[,;\s]+\d", line) for line in lines[5:6])
        title, lines = f"v3.0 {'un' if is_listed else ''}compressed", [title, *lines]
    if not (version := re.search(r"v([34])\.", title)):
        raise reading.refusal(f"line 1 ({title!r}) names neither version 3 nor 4 of Ising_OPV")
    whole = _whole_numbers(lines[: 3 if version[1] == "3" else 7], reading)
    shape, sites = tuple(whole[:3]), math.prod(whole[:3])
    if len(shape) < 3 or not 2 <= sites <= MOST_SITES:
        raise reading.refusal(f"should start with three sides, for 2 to {MOST_SITES:,} sites")
    if version[1] == "3":
        reading.warn("version 3 does not say whether z is periodic, so it is taken to be open")
        periodic, body = [1, 1, 0], lines[6:]
    else:
        # Each phase has a line for its domain size, and one for its share.
        periodic, body = whole[3:6], lines[7 + 2 * whole[-1] :]
    if "uncompressed" in title.lower():
        rows = [_whole_numbers(re.split(r"[,;\s]+", line), reading) for line in body]
        if len(rows) != sites or any(len(row) != 4 for row in rows):
            raise reading.refusal(f"should have {sites:,} rows of x, y, z and phase")
        positions, phases = np.array(rows)[:, :3], np.array(rows)[:, 3]
        if (positions >= shape).any():
            raise reading.refusal(f"has a site beyond its sides, {list(shape)}")
    else:
        # A run is one digit for its phase, and then its length.
        counts = _whole_numbers([line[1:] for line in body], reading)
        if sum(counts) != sites:
            raise reading.refusal(f"its runs hold {sum(counts):,} sites, and its sides {sites:,}")
        phases = np.repeat(_whole_numbers([line[0] for line in body], reading), counts)
        positions = np.indices(shape).reshape(3, -1).T
    reading.used[f"phases on a grid of {' x '.join(map(str, shape))}"] = "site_spacing"
    return PhaseGrid(positions, None, np.multiply(shape, np.array(periodic) > 0), phases)


def _whole_numbers(words: list[str], reading: Reading) -> list[int]:
    if bad := [word for word in words if not re.fullmatch(r"[0-9]{1,9}", word)]:
        raise reading.refusal(f"has {bad[0]!r} where a whole number should be")
    return list(map(int, words))
