"""How far carriers hop out of traps, and so the cheapest window that meets `accuracy`.

Transport is limited by long hops out of low-lying states. A few probe regions give the share of
those states' r^2-weighted escape rate that is carried by hops of each length. The share that
would land outside a window, times a fitted factor, estimates the window's bias.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeVar

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import Settings
from dkmc_hpc.model.couplings import FixedCouplings
from dkmc_hpc.model.geometry import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.cost import site_count, window_cost
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import CALIBRATION_SEED, probe_states
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.team import Team, share_out
from dkmc_hpc.units import FS_PER_S

# LAPACK's workspace overflows a little above this many states.
LARGEST_WINDOW = 30_000
# From this estimated shortfall on, even the traps are extended.
HOPELESS = 0.8
# The estimate was fitted to small biases, and overstates those above this one.
OVERSTATED = 0.3
# As a share of the polaron's coupling. Even in 1D, states then span some 10^5 sites.
NEGLIGIBLE_DISORDER = 0.01
# The words for a HOPELESS shortfall.
EXTENDED = "even the lowest states outgrow the window, so they have no centres to hop between"
Size = TypeVar("Size", WindowShape, float)

# Traps are this lowest share of a probe's states, which suits carriers that have sunk about sigma.
LOW_LYING_SHARE = 0.1
# A hop that is over within this share of the run is not what limits it, however fast it is.
SATURATION_SHARE = 0.1
# By dimension: sites on a side of a probe, the number of probes, and the longest hop measured.
# They keep calibration to a few seconds.
PROBES = {
    1: ((100, 40, 30), (1000, 4, 300)),
    2: ((26, 8, 13), (44, 3, 22)),
    3: ((11, 4, 7),),
}
# The traps' radius over the probe's side. Above the first, a larger probe is tried. Above the
# second, centres crowd into the middle of the probe, and hop lengths say nothing.
SMALL_TRAP, LARGE_TRAP = 0.05, 0.13
# Fitted to paired runs. At sigma = 150 meV, J of 30 to 75 meV, 300 K and 100 ps it is good to a
# factor of two or three; see "Windows" in docs/validation.md.
BIAS_PER_LOST_SHARE = {1: 4.0, 2: 1.8, 3: 1.8}
# A thinned buffer serves as a full one that is this much narrower. It is checked only together with
# the factor above, by the 3D runs there at radii from 5.9.
THINNING_LOSS = 0.6
# Beyond the measured lengths, shares are taken to fall by at least this many e-folds per such span.
SLOWEST_DECAY = 1.0
# In spacings; no hamiltonian_radius is larger.
LONGEST_HOP = 2000
# Long hops keep off an axis whose coupling is under this share of the largest. Checked against
# paired runs only for uncoupled stacks, by `benchmarks/validate.py stacks`.
WEAK_AXIS = 0.3

# The largest windows that calibration picks by itself, in sites; about 2 s a tile in 3D.
AFFORDABLE_SITES = {1: 1200, 2: 2000, 3: 2400}
# Where even those fall this short, states are extended: four times the cost would buy little.
BEYOND_REACH, MODEST_SITES = 0.15, 1400
# Where the shortfall is HOPELESS, no window is right, and a large one only takes hours.
TOKEN_SITES = {1: 200, 2: 300, 3: 500}
# Smaller thinned windows were measured to lose more than they save.
THINNED_CORE, THINNEST_BUFFER = 5, 5.9
# The cores that are tried; a wide buffer is shared best by a large one.
CORES = {1: (32, 48, 64, 128, 256), 2: (6, 8, 10, 12, 16, 20), 3: (3, 4, 5)}
# In 1D a carrier cannot go round a hop that is missing, and wider windows cost next to nothing.
SMALLEST_BUFFER = {1: 8, 2: 2, 3: 2}


def smallest_sufficient(
    sizes: Iterable[Size], shortfall: Callable[[Size], float], allowed: float
) -> Size | None:
    """The first of the rising sizes that loses no more than is allowed, or else the last."""
    size = None
    for size in sizes:
        if shortfall(size) <= allowed:
            break
    return size


def refuse_a_crystal(medium: Medium, disorder_key: str, remedy: str | None = None) -> None:
    negligible = medium.energies.width <= NEGLIGIBLE_DISORDER * medium.dressed_coupling
    if negligible and medium.couplings.strength and isinstance(medium.couplings, FixedCouplings):
        raise InputError(
            f"{disorder_key}: without disorder, or with next to none, every state extends over "
            "the whole crystal and has no centre to hop from, so this hopping theory gives no "
            "result; transport there is band-like. "
            + ", or ".join(filter(None, ["Use more disorder", "method: kmc", remedy]))
        )


def with_bias(plan: Plan, shortfall: float) -> Plan:
    # Subtracted from zero, so that no loss is +0.
    return dataclasses.replace(plan, window_bias=0.0 - shortfall)


def shortfall_note(settings: Settings, shortfall: float, plan: Plan) -> str:
    if shortfall > HOPELESS:
        return f"{EXTENDED}. The result depends on the window, and is no property of the material"
    if settings.hamiltonian_radius is None and settings.cutoffs != "paper":
        cause = f"states outgrow the largest affordable window ({plan.window_sites} states)"
    else:
        cause = f"states outgrow a window of radius {plan.windows.hamiltonian_radius:g}"
    size = "by a tenth or more" if shortfall > OVERSTATED else f"by about {shortfall:.1%}"
    return (
        f"{cause}, so accuracy: {settings.accuracy:g} is not met: the result is likely to be "
        f"short {size}. `dkmc converge` measures this, and hamiltonian_radius sets the window"
    )


@dataclass(frozen=True, eq=False)
class HopReach:
    """shares[r] belongs to hops of length r, rounded. They spread over `strong_axes` axes."""

    dimension: int
    shares: Floats
    strong_axes: int

    def shortfall(self, window: WindowShape) -> float:
        """The estimated share of the transport coefficient that the window loses."""
        sources, directions = _rays(self.strong_axes)
        # Along a stack, a buffer holds whole sites only.
        in_stacks = self.strong_axes == 1 < self.dimension
        buffer = window.reach if in_stacks else window.buffer
        sources = np.floor(sources * window.core)
        # Any longer hop leaves the window for certain.
        longest = min(len(self.shares), int(window.width) + window.core + 3)
        lengths = np.arange(longest)
        ends = sources + lengths[:, None, None] * directions
        outside = np.maximum(np.maximum(-ends, ends - (window.core - 1)), 0)
        distances = np.linalg.norm(outside, ord=2 if window.rounded else np.inf, axis=2)
        # The outermost sites stand for the half spacing around them.
        lost = (
            np.clip(distances - buffer + THINNING_LOSS * window.thinned, 0, 1).mean(axis=1)
            @ self.shares[lengths]
        )
        lost += self.shares[longest:].sum()
        return float(-np.expm1(-BIAS_PER_LOST_SHARE[self.dimension] * lost))


@cache
def _rays(dimension: int, count: int = 512) -> tuple[Floats, Floats]:
    """Fixed points in the unit cube, and fixed directions."""
    landscape, ids = Landscape(CALIBRATION_SEED, 0), np.arange(count * dimension)
    directions = landscape.normals(2, ids).reshape(count, dimension)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return landscape.uniforms(3, ids).reshape(count, dimension), directions


def measure_reach(medium: Medium, end_time: float, team: Team) -> HopReach:
    patience = SATURATION_SHARE * end_time * FS_PER_S
    axes = _strong_axes(medium)
    for side, count, longest in PROBES[medium.dimension]:
        probes = share_out(team, partial(_probe, medium, axes, side, longest, patience), count)
        found, possible, sizes = (np.sum(column, axis=0) for column in zip(*probes, strict=True))
        trap_size = np.sqrt(sizes / possible[0]).max() / side
        if trap_size < SMALL_TRAP or (medium.geometry.sizes <= side).all():
            break
    if trap_size > LARGE_TRAP:
        return HopReach(medium.dimension, np.full(LONGEST_HOP, 1 / LONGEST_HOP), medium.dimension)
    shares = np.zeros(LONGEST_HOP)
    shares[: longest + 1] = found / np.maximum(possible / possible[0], 0.05)
    if shares.sum() > 0:
        _extrapolate(shares, longest)
        shares /= shares.sum()
    return HopReach(medium.dimension, shares, len(axes))


def _strong_axes(medium: Medium) -> Ints:
    if not isinstance(medium.geometry, Lattice) or len(medium.geometry.offsets) > medium.dimension:
        return np.arange(medium.dimension)
    side = PROBES[medium.dimension][0][0]
    region = medium.geometry.cube(side, None, side)
    squares = medium.couplings.on(Landscape(CALIBRATION_SEED, 0), region) ** 2
    by_axis = np.bincount(region.bond_kinds, squares, medium.dimension)
    return np.flatnonzero(by_axis >= WEAK_AXIS**2 * by_axis.max())


def _extrapolate(shares: Floats, longest: int) -> None:
    """Continue the exponential fall of the outer measured shares."""
    inner, middle = longest // 3, (2 * longest) // 3
    near, far = shares[inner + 1 : middle + 1].mean(), shares[middle + 1 : longest + 1].mean()
    decay = (far / near) ** (2 / (longest - inner)) if near > 0 else 0
    decay = min(decay, 1 - SLOWEST_DECAY / longest)
    steps = np.arange(1, LONGEST_HOP - longest) + (longest - middle - 1) / 2
    shares[longest + 1 :] = far * decay**steps


def _probe(
    medium: Medium, axes: Ints, side: int, longest: int, patience: float, number: int
) -> tuple[Floats, Floats, Floats]:
    """Sums over traps: by hop length, their shares and how much of that shell the probe holds;
    and by axis, their squared radii."""
    found = probe_states(medium, number, side)
    region = found.region
    count = max(1, int(LOW_LYING_SHARE * len(found.energies)))
    traps = np.argsort(found.internal_energies)[:count]
    squared = found.squared_distances(traps)
    rates = found.rates(traps)
    weighted = rates / (1 + rates * patience) * squared
    weighted /= np.maximum(weighted.sum(axis=1, keepdims=True), 1e-300)
    lengths = np.rint(np.sqrt(squared)).astype(np.int64)
    shares = np.bincount(lengths.ravel(), weighted.ravel(), longest + 1)[: longest + 1]

    directions = _rays(len(axes), 32)[1] @ np.eye(medium.dimension)[axes]
    low, high = region.positions.min(axis=0) - 0.5, region.positions.max(axis=0) + 0.5
    steps = np.arange(longest + 1)[:, None, None, None] * directions
    ends = found.centres[traps, None, :] + steps
    held = ((ends > low) & (ends < high)).all(axis=3).mean(axis=2).sum(axis=1)
    offsets = region.positions[:, None] - found.centres[traps]
    return (
        shares.astype(float),
        held,
        np.einsum("ma,mad->d", found.vectors[:, traps] ** 2, offsets**2),
    )


def best_core(buffer: float, dimension: int, thinned: bool = False) -> WindowShape:
    """The cheapest window with this buffer."""
    cores = (THINNED_CORE,) if thinned else CORES[dimension]
    windows = (WindowShape(core, buffer, thinned=thinned) for core in cores)
    return min(windows, key=lambda window: window_cost(window, dimension))


def _buffers(dimension: int) -> Iterator[float]:
    whole = SMALLEST_BUFFER[dimension]
    yield float(whole)
    while True:
        # In 3D, a buffer just short of a whole number fits a smaller supercell.
        yield from (whole + 0.5, whole + 0.9) if dimension == 3 else ()
        whole += 1 if dimension == 3 else max(1, whole // 8)
        yield from () if dimension == 3 else (float(whole),)


def _affordable(core: int, thinned: bool, dimension: int, widest: float) -> Iterator[WindowShape]:
    for buffer in _buffers(dimension):
        window = WindowShape(core, buffer, thinned=thinned)
        if site_count(window, dimension) > AFFORDABLE_SITES[dimension] or window.width > widest:
            return
        if not thinned or (core == THINNED_CORE and buffer >= THINNEST_BUFFER):
            yield window


def choose_window(
    reach: HopReach, accuracy: float, thinning: Iterable[bool] = (False,), widest: float = np.inf
) -> WindowShape:
    """If no affordable window is accurate enough, the most accurate that is affordable.

    `widest` limits the window's width, where it must fit a given periodic cell.
    """
    d, shortfall = reach.dimension, cache(reach.shortfall)
    families = list(itertools.product(CORES[d], thinning))
    chosen = [
        smallest_sufficient(_affordable(*family, d, widest), shortfall, 1 - accuracy)
        for family in families
    ]
    enough = [window for window in chosen if window and shortfall(window) <= 1 - accuracy]
    if enough:
        return min(enough, key=lambda window: window_cost(window, d))
    short = [window for family in families for window in _affordable(*family, d, widest)]
    if not short:
        return WindowShape(1, max(1.0, (widest - 1) // 2))
    if (least := min(map(shortfall, short))) > BEYOND_REACH:
        most = TOKEN_SITES[d] if least > HOPELESS else MODEST_SITES
        short = [window for window in short if site_count(window, d) <= most] or short[:1]
    # Shortfalls that agree to three figures count as equal.
    return min(
        short, key=lambda window: (float(f"{shortfall(window):.3g}"), window_cost(window, d))
    )
