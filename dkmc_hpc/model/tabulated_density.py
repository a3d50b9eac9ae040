"""A spectral density from a table, and the power law by which it goes to zero."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats

# The fewest rows that can tell a power law from noise.
LOW_ROWS = 8
# In meV. A table is empty at low energy if up to here S/E is below this share of its largest.
LOW_ENERGY, NEGLIGIBLE = 2.0, 1e-6
# In a smooth table, the exponents of successive rows lie on a line to within this.
SMOOTH = 0.1
# A fit settles the exponent if it has a smaller standard error than the first, and is of use
# below the second.
SETTLED, USABLE = 0.05, 0.3
# A low row that misses the fit by more than this share is noise.
STRAY = 0.3


@dataclass(frozen=True, eq=False)
class Onset:
    """S goes as E^exponent. `fitted` takes the place of the first rows, if those are noise."""

    exponent: float
    fitted: tuple[float, ...] = ()
    is_certain: bool = True


@dataclass(frozen=True)
class TabulatedDensity:
    """S at rising positive energies. It is zero above them, and a power law below them."""

    energies: tuple[float, ...]
    values: tuple[float, ...]

    @cached_property
    def onset(self) -> Onset:
        return _onset(self)

    @property
    def exponent(self) -> float:
        """1 or 3, if it is near one of those."""
        found = self.onset.exponent
        return 1.0 if abs(found - 1) < 0.25 else found if found < 2.8 else 3.0

    @cached_property
    def _smooth_part(self) -> Callable[[Floats], Floats]:
        from scipy.interpolate import CubicSpline

        energies, fitted = np.array(self.energies), self.onset.fitted
        spline: Callable[[Floats], Floats] = CubicSpline(
            energies, (*fitted, *self.values[len(fitted) :]) / energies**self.exponent
        )
        return spline

    def __call__(self, energy: Floats) -> Floats:
        # The spline is trusted for a little way below the table, and held constant further down.
        lowest = self.energies[0] - max(self.energies[1] - self.energies[0], 0.5)
        inside = np.clip(energy, lowest, self.energies[-1])
        density = self._smooth_part(inside).clip(0) * energy**self.exponent
        return np.where(energy <= self.energies[-1], density, 0)

    def reorganisation_above(self, energy: float = 0.0) -> float:
        """The integral of S/E, on a grid that is finest at low energy."""
        roots = (np.arange(50_000) + 0.5) / 50_000
        energies = self.highest_energy * roots**2
        return float(np.mean(2 * self(energies) / roots * (energies > energy)))

    @property
    def finest_feature(self) -> float:
        return float(np.clip(8 * np.median(np.diff(self.energies)), 2, 25))

    @property
    def highest_energy(self) -> float:
        return self.energies[-1]


@lru_cache(maxsize=8)
def _onset(table: TabulatedDensity) -> Onset:
    """From E^p exp(-E / c): through the first three rows if the next ones bear them out, and else
    fitted to as many rows as it takes."""
    energies, values = np.array(table.energies), np.array(table.values)
    low, weights = max(LOW_ROWS, int(np.searchsorted(energies, LOW_ENERGY))), values / energies
    if weights[:low].max() <= NEGLIGIBLE * weights.max():
        return Onset(3.0)
    starts = range(min(LOW_ROWS, len(values)) - 2)
    local = np.array([_through(energies[k : k + 3], values[k : k + 3]) for k in starts])
    if np.abs(np.diff(local, 2)).max() < SMOOTH:
        return Onset(float(local[0]))
    best, least, rows = Onset(float(np.nan_to_num(local[0], nan=3.0)), (), False), USABLE, LOW_ROWS
    while rows <= len(values) and least > SETTLED:
        found, error = _fitted(energies[:rows], values[:rows])
        best, least = (found, error) if error < least else (best, least)
        rows += rows // 2
    return best


def _terms(energies: Floats) -> Floats:
    return np.column_stack((np.ones(len(energies)), np.log(energies), energies))


def _through(energies: Floats, values: Floats) -> float:
    if values.min() <= 0:
        return np.nan
    return float(np.linalg.solve(_terms(energies), np.log(values))[1])


def _fitted(energies: Floats, values: Floats) -> tuple[Onset, float]:
    """With the exponent's standard error. Noise adds to S, so the fit is not of its logarithm."""
    from scipy.optimize import least_squares

    terms, scale = _terms(energies / energies[-1]), values.max() or 1.0
    fit = least_squares(
        lambda parameters: np.exp(terms @ parameters) - values / scale,
        (0.0, 2.0, 0.0),
        bounds=((-50, -1, -50), (50, 12, 50)),
        loss="cauchy",
        f_scale=0.05,
    )
    curve = np.exp(terms @ fit.x)
    scatter = float(np.sqrt(np.sum(fit.fun**2) / (len(values) - 3)))
    slopes = curve[:, None] * terms
    if curve.max() < 3 * scatter or np.linalg.matrix_rank(slopes) < 3:
        return Onset(3.0), np.inf
    error = scatter * float(np.linalg.norm(np.linalg.pinv(slopes)[1]))
    stray = np.flatnonzero((np.abs(fit.fun) > STRAY * curve)[: len(values) // 2])
    replaced = scale * curve[: stray.max(initial=-1) + 1]
    # Any exponent above 3 is taken as 3, so there it need not be known as closely.
    return Onset(float(fit.x[1]), tuple(replaced.tolist())), error / max(fit.x[1] - 2, 1)
