"""The cheapest window whose estimated bias meets `accuracy`."""

import itertools
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from dkmc_hpc.solvers.hop_reach import HopReach
from dkmc_hpc.solvers.tiling import WindowShape

# The largest windows that calibration picks by itself, in sites; about 2 s a tile in 3D.
AFFORDABLE_SITES = {1: 1200, 2: 2000, 3: 2400}
# Where even those fall this short, states are extended: four times the cost would buy little.
BEYOND_REACH, MODEST_SITES = 0.15, 1400
# Where even the traps are extended, no window is right, and a large one only takes hours.
HOPELESS, TOKEN_SITES = 0.8, {1: 200, 2: 300, 3: 500}
# Smaller thinned windows were measured to lose more than they save.
THINNED_CORE, THINNEST_BUFFER = 5, 5.9
LARGEST_WINDOW = 30_000
CORES = {1: (32, 48, 64, 128, 256), 2: (6, 8, 10, 12, 16, 20), 3: (3, 4, 5)}
EXPLORED_WIDTH = {1: 60, 2: 30, 3: 20}
# In 1D a carrier cannot go round a hop that is missing, and wider windows cost next to nothing.
SMALLEST_BUFFER = {1: 8, 2: 2, 3: 2}


def tile_seconds(sites: int) -> float:
    """A fixed model of a tile's cost. Choices must not depend on the machine that makes them."""
    return 2e-4 + 7e-8 * sites**2 + 9e-11 * sites**3


def tile_peak_bytes(sites: int) -> int:
    """The matrix, LAPACK's workspace and a transposed copy, in double precision."""
    return 4 * 8 * sites**2


def seconds_per_site(window: WindowShape, dimension: int) -> float:
    return tile_seconds(site_count(window, dimension)) / window.core**dimension


@cache
def site_count(window: WindowShape, dimension: int) -> int:
    return window.site_count(dimension)


def _cost(window: WindowShape, dimension: int) -> float:
    """Of the tiles that cover the patch which carriers explore; large cores overhang it."""
    overhang = 1 + window.core / EXPLORED_WIDTH[dimension]
    return seconds_per_site(window, dimension) * overhang**dimension


def best_core(buffer: float, dimension: int, thinned: bool = False) -> WindowShape:
    """The cheapest window with this buffer."""
    cores = (THINNED_CORE,) if thinned else CORES[dimension]
    windows = (WindowShape(core, buffer, thinned=thinned) for core in cores)
    return min(windows, key=lambda window: _cost(window, dimension))


def _buffers(dimension: int) -> Iterator[float]:
    whole = SMALLEST_BUFFER[dimension]
    yield float(whole)
    while True:
        # In 3D, a buffer just short of a whole number fits a shorter period.
        yield from (whole + 0.5, whole + 0.9) if dimension == 3 else ()
        whole += 1 if dimension == 3 else max(1, whole // 8)
        yield from () if dimension == 3 else (float(whole),)


def choose_window(
    reach: HopReach, accuracy: float, thinning: Iterable[bool] = (False,), widest: float = np.inf
) -> WindowShape:
    """If no affordable window is accurate enough, the most accurate that is affordable.

    `widest` limits the window's width, where it must fit a given periodic cell.
    """
    d = reach.dimension
    enough, short = [], []
    for core, thinned in itertools.product(CORES[d], thinning):
        for buffer in _buffers(d):
            window = WindowShape(core, buffer, thinned=thinned)
            if site_count(window, d) > AFFORDABLE_SITES[d] or core + 2 * buffer > widest:
                break
            if thinned and (core != THINNED_CORE or buffer < THINNEST_BUFFER):
                continue
            if reach.shortfall(window) <= 1 - accuracy:
                enough.append(window)
                break
            short.append(window)
    if enough:
        return min(enough, key=lambda window: _cost(window, d))
    if not short:
        return WindowShape(1, max(1.0, (widest - 1) // 2))
    if (least := min(map(reach.shortfall, short))) > BEYOND_REACH:
        most = TOKEN_SITES[d] if least > HOPELESS else MODEST_SITES
        short = [window for window in short if site_count(window, d) <= most] or short[:1]
    # Shortfalls that agree to three figures count as equal.
    return min(
        short, key=lambda window: (float(f"{reach.shortfall(window):.3g}"), _cost(window, d))
    )
