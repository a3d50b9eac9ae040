"""Snapshots of a supercell whose couplings fluctuate, with their statistical weights.

Carriers gather on the few bonds that happen to be strongest. So every second snapshot has such a
bond planted: one is chosen by the Boltzmann weight of a carrier that is shared between its two
sites, and its coupling is drawn as that carrier would find it. The weights undo the choice.

The snapshots come in two independent halves. Within each, every bond takes one value from each of
as many equal shares of its Gaussian, which steadies its mean of J^2.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.fluctuations import means_of
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.theories.green.ordered_cell import OrderedCell

FEWEST_SNAPSHOTS = 2


@dataclass(frozen=True, eq=False)
class CouplingSnapshots:
    """`cell` has the root mean square couplings, and `spreads` their sigma_J in meV.

    `kinds` number its sites, in its own order, if translations make some alike. `name` tells it
    from the landscape's other cells.
    """

    cell: OrderedCell
    spreads: Floats
    kinds: Ints | None
    renewal_rate: float
    kT: float
    count: int
    landscape: Landscape
    name: int

    def __getitem__(self, number: int) -> tuple[OrderedCell, float]:
        shifts, log_chances = self._strong_bonds
        deviations = self._deviations[number].copy()
        if number % 2:
            running = np.exp(log_chances).cumsum()
            drawn = self._uniforms(Stream.STRONG_BOND, self.count)[number] * running[-1]
            sign, bond = divmod(int(np.searchsorted(running[:-1], drawn)), len(deviations))
            deviations[bond] += shifts[sign, bond]
        log_odds = np.logaddexp.reduce(log_chances + shifts * (deviations - shifts / 2), None)
        couplings = self._means + np.copysign(self.spreads, self.cell.couplings) * deviations
        return replace(self.cell, couplings=couplings), float(2 / np.exp(np.logaddexp(0, log_odds)))

    @cached_property
    def _means(self) -> Floats:
        return means_of(self.cell.couplings, self.spreads)

    def _uniforms(self, stream: int, count: int) -> Floats:
        # Wrapping multiplication by an odd constant keeps the cells' numbers apart.
        first = np.array([self.name], np.int64) * np.int64(0x1E3779B97F4A7C15)
        return self.landscape.uniforms(stream, first + np.arange(count))

    @cached_property
    def _deviations(self) -> Floats:
        """[snapshot, bond], in sigma_J and away from zero."""
        from scipy.special import ndtri

        draws = self._uniforms(Stream.SNAPSHOT, 2 * self.count * len(self.spreads))
        order, within = draws.reshape(2, 2, self.count // 2, -1)
        quantiles = (order.argsort(axis=1) + within) / (self.count // 2)
        return np.asarray(ndtri(quantiles.clip(1e-16, 1 - 1e-16)).reshape(self.count, -1))

    @cached_property
    def _strong_bonds(self) -> tuple[Floats, Floats]:
        """[sign of J, bond]: the shift of a planted bond's deviation, and ln of its chance."""
        levels = self.cell.levels[self.cell.bonds]
        half_gap = np.diff(levels)[:, 0] / 2
        splitting = np.hypot(half_gap, self.cell.couplings)
        sharing = np.array([[1], [-1]]) * np.abs(self.cell.couplings) / splitting
        energies = levels.mean(axis=1) - half_gap**2 / splitting - sharing * np.abs(self._means)
        shifts = sharing * self.spreads / self.kT
        logs = shifts**2 / 2 - energies / self.kT
        return shifts, logs - np.logaddexp.reduce(logs, None)
