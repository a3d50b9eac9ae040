"""The cheapest window whose estimated bias meets `accuracy`."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from dkmc_hpc.solvers.hop_reach import HopReach
from dkmc_hpc.solvers.tiling import WindowShape

# The largest windows that calibration picks by itself, in sites; about 2 s a tile in 3D.
AFFORDABLE_SITES = {1: 1200, 2: 2000, 3: 2400}
LARGEST_WINDOW = 30_000
CORES = {1: (32, 48, 64, 128, 256), 2: (6, 8, 10, 12, 16, 20), 3: (3, 4, 5, 6)}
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


def best_core(buffer: float, dimension: int) -> WindowShape:
    """The window with this buffer that costs least for each site of its core."""
    windows = (WindowShape(core, buffer) for core in CORES[dimension])
    return min(windows, key=lambda window: seconds_per_site(window, dimension))


def buffers(dimension: int) -> Iterator[float]:
    buffer = float(SMALLEST_BUFFER[dimension])
    while True:
        yield buffer
        buffer += 0.5 if dimension == 3 else max(1.0, float(np.floor(buffer / 8)))


def choose_window(reach: HopReach, accuracy: float, least_buffer: float = 0) -> WindowShape:
    """If no affordable window is accurate enough, the most accurate that is affordable."""
    d = reach.dimension
    chosen = None
    for buffer in buffers(d):
        window = best_core(buffer, d)
        if chosen is not None and site_count(window, d) > AFFORDABLE_SITES[d]:
            return chosen
        chosen = window
        if buffer >= least_buffer and reach.shortfall(window) <= 1 - accuracy:
            return window
    raise AssertionError("buffers() never ends")
