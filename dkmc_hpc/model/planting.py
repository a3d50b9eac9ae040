"""Importance sampling: periods with a rare trap or barrier put in, and the odds of meeting them.

Odds are the density with which planting draws a period, over that with which nature does.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.energies import DrawnEnergies

# The step of the table of a planted trap's scores, and the shallowest of them.
SCORE_STEP, SHALLOWEST_TRAP = 0.02, -2.6
# By dimension, about the score up to which sites carry a current, and how sharp that limit is.
PATH_SCORE, PATH_WIDTH = {1: 1.5, 2: -0.2, 3: -1.0}, 0.55


def low_site_surplus(scores: Floats, dimension: int) -> float:
    """A smooth count of the sites that are low enough to carry a current, less its mean."""
    from scipy.special import ndtr

    edge = PATH_SCORE[dimension]
    return float(ndtr((edge - scores) / PATH_WIDTH).mean() - ndtr(edge / np.hypot(1, PATH_WIDTH)))


@dataclass(frozen=True, eq=False)
class Traps:
    """The traps that hold carriers up, if those below `deepest` meV release none in time.

    They are planted with the root of their share of the carriers, which serves earlier times too.
    """

    energies: DrawnEnergies
    kT: float
    deepest: float

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The edges of the bins, and the probability of each."""
        edges = np.arange(-38, SHALLOWEST_TRAP, SCORE_STEP)
        scores = edges[:-1] + SCORE_STEP / 2
        depths = (self.deepest - self.energies.of_scores(scores)) / self.kT
        log_shares = (-(scores**2) / 2 - np.logaddexp(0, -depths)) / 2
        shares = np.exp(log_shares - log_shares.max())
        return edges, shares / shares.sum()

    def surplus(self, scores: Floats) -> float:
        """A smooth count of a period's traps, less the mean of that count."""
        level = max(self.deepest, self.energies.thermal_mean(self.kT) - self.kT)

        def count(scores: Floats) -> Floats:
            return (1 + np.tanh((level - self.energies.of_scores(scores)) / (2 * self.kT))) / 2

        grid = np.arange(-9, 9, SCORE_STEP)
        mean = np.average(count(grid), weights=np.exp(-(grid**2) / 2))
        return float(count(scores).sum() - len(scores) * mean)

    def extra_capacity(self, scores: Floats) -> float:
        """How many more carriers a period's sites can hold in time than the average, relatively."""

        def log_weights(scores: Floats) -> Floats:
            return -np.logaddexp((self.energies.of_scores(scores) - self.deepest) / self.kT, 0)

        grid = np.arange(-38, 9, SCORE_STEP)
        log_mean = np.logaddexp.reduce(log_weights(grid) - grid**2 / 2)
        log_mean += np.log(SCORE_STEP / np.sqrt(2 * np.pi))
        return float(np.exp((log_weights(scores) - log_mean).clip(None, 600)).mean() - 1)

    def score(self, uniform: float) -> float:
        edges, shares = self._table
        return float(np.interp(uniform, np.append(0, np.cumsum(shares)), edges))

    def odds(self, scores: Floats) -> float:
        """The planted site could have been any."""
        edges, shares = self._table
        deep = scores[(scores > edges[0]) & (scores < edges[-1])]
        densities = shares[np.searchsorted(edges, deep) - 1] / SCORE_STEP
        return float(densities @ np.exp(deep**2 / 2) * np.sqrt(2 * np.pi) / len(scores))


@dataclass(frozen=True, eq=False)
class BarrierDraws:
    """Ways to raise a stretch of a ring. A shape is a width in sites and a height in standard
    deviations of the stretch's mean score."""

    shapes: tuple[tuple[int, float], ...]
    covariances: Floats

    @cached_property
    def _tilts(self) -> Floats:
        """[shape, wave number]: the ring's scores z are weighted by exp(tilt . z)."""
        sites = len(self.covariances)
        widths, heights = np.reshape(self.shapes, (-1, 2)).T
        stretches = np.arange(sites) < widths[:, None]
        spectra = np.fft.rfft(stretches)
        variances = (np.fft.irfft(spectra * np.fft.rfft(self.covariances), sites) * stretches).sum(
            1
        )
        return np.asarray(spectra * (heights / np.sqrt(variances))[:, None])

    @cached_property
    def shifts(self) -> Floats:
        """[shape, site]"""
        return np.fft.irfft(self._tilts * np.fft.rfft(self.covariances), len(self.covariances))

    def odds(self, scores: Floats) -> float:
        """Summed over the shapes, of which each could have been anywhere."""
        heights = np.reshape(self.shapes, (-1, 2))[:, 1:]
        tilted = np.fft.irfft(self._tilts.conj() * np.fft.rfft(scores), len(scores))
        return float(np.exp(np.minimum(tilted - heights**2 / 2, 600)).mean(axis=1).sum())
