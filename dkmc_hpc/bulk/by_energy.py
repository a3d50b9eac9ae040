"""Where in energy the states lie, the carriers rest and the current flows.

    g(E) = sum_a w_a K(E - E_a)        n(E) = sum_a w_a f_a K(E - E_a)

The weights w are those that count the carriers, so the rare traps are in both. The current's
distribution is the same sum over the heat that it gives off. K is a Gaussian, which keeps each
curve's area and mean. Uncoupled sites are integrated over and not sampled, and so need none.

A `Census` has the rows E, w and w f. A curve's sums are its values, and then its whole weight, of
which some may lie beyond the grid.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.quantiles import log_gaussian, normalised, quantiles_of
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.fermi import log_filled
from dkmc_hpc.model.polaron_frame import PolaronFrame

Census = Floats
# The table's cells are divided, or they would beat against the axis.
PARTS_OF_A_CELL = 8


@dataclass(frozen=True)
class EnergyAxis:
    """So many energies from the `lowest` on, and the rms width of K, all in meV."""

    lowest: float
    step: float
    count: int
    broadening: float

    @cached_property
    def energies(self) -> Floats:
        return self.lowest + self.step * np.arange(self.count)

    def kernel(self, width: float, shift: float = 0.0) -> Floats:
        """[from, to]: it broadens a curve to this rms `width`, and moves it up by `shift`."""
        width = max(width, 0.6 * self.step)  # A narrower one would fall between the energies.
        gaps = (self.energies - self.energies[:, None] - shift) / width
        return np.asarray(np.exp(-(gaps**2) / 2) * self.step / (width * np.sqrt(2 * np.pi)))

    @cached_property
    def _broadener(self) -> Floats:
        return self.kernel(self.broadening)

    def sums(self, census: Census) -> Floats:
        """For each row of weights. Each is shared between the two nearest energies."""
        # These also put the NaN of a solve that failed beyond the axis.
        places = np.fmin(np.fmax((census[0] - self.lowest) / self.step + 1, 0), self.count + 1)
        below = places.astype(int)
        above, found = places - below, np.empty((len(census) - 1, self.count + 1))
        for row, weights in zip(found, census[1:], strict=True):
            counts = np.bincount(below, weights * (1 - above), self.count + 2)
            counts[1:] += np.bincount(below, weights * above, self.count + 2)[:-1]
            row[:-1], row[-1] = counts[1:-1] / self.step, weights.sum()
        return found

    def broadened(self, sums: Floats) -> Floats:
        return np.column_stack((sums[:, :-1] @ self._broadener, sums[:, -1]))


def in_equilibrium_by_energy(
    axis: EnergyAxis,
    energies: DrawnEnergies,
    frame: PolaronFrame,
    level: float | None,
    of_coupling: Census | None,
) -> Floats:
    """The sums of g and n for drawn energies, with what the coupling adds, if anything."""
    uncoupled = _uncoupled(axis, energies, frame, level)
    return uncoupled if of_coupling is None else axis.broadened(uncoupled + axis.sums(of_coupling))


@lru_cache(maxsize=16)
def _uncoupled(
    axis: EnergyAxis, energies: DrawnEnergies, frame: PolaronFrame, level: float | None
) -> Floats:
    """Without a Fermi `level`, n has the area 1."""
    table = quantiles_of(energies, frame.kT)
    ends = frame.shifted(energies.of_scores(table.edges))
    near = (ends[1:] > axis.energies[0] - axis.step) & (ends[:-1] < axis.energies[-1] + axis.step)
    counts = np.where(near, PARTS_OF_A_CELL, 1)
    widths = np.repeat(np.diff(table.edges) / counts, counts)
    scores = table.edges[0] + widths.cumsum() - widths / 2
    levels = frame.shifted(energies.of_scores(scores))
    log_shares = normalised(log_gaussian(scores) + np.log(widths))
    if level is None:
        logs = normalised(log_shares - levels / frame.kT)
    else:
        logs = log_shares + log_filled((level - levels) / frame.kT)
    return axis.sums(np.array([levels, np.exp(log_shares), np.exp(logs)]))
