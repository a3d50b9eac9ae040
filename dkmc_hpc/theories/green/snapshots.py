"""Snapshots of a supercell whose couplings fluctuate, with their statistical weights.

Carriers gather on the few bonds that happen to be strongest. So every second snapshot has such a
bond planted: one is chosen by the Boltzmann weight of a carrier that rests on it, and the
couplings there are drawn as that carrier would find them. The weights undo the choice.

The snapshots come in two independent halves. Within each, every bond takes one value from each of
as many equal shares of its Gaussian, which steadies its mean of J^2.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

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
            deviations += shifts[[np.searchsorted(running[:-1], drawn)]].toarray()[0]
        log_odds = np.logaddexp.reduce(
            log_chances + shifts @ deviations - (shifts**2).sum(axis=1) / 2
        )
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
    def _strong_bonds(self) -> tuple[Any, Floats]:
        """For each sign of each bond: the sparse shifts of all deviations, and ln of its chance.

        A carrier in the state psi shifts the bond m-n by 2 psi_m psi_n sigma_J / kT. Here psi is
        the lower state of the planted bond's two sites, with first-order tails on their neighbours.
        """
        from scipy.sparse import csr_array, diags_array, vstack

        bonds, levels, means = self.cell.bonds, self.cell.levels, np.abs(self._means)
        count, half_gap = len(bonds), np.diff(levels[bonds])[:, 0] / 2
        strength = np.abs(self.cell.couplings) + self.spreads**2 / self.kT
        splitting = np.hypot(half_gap, strength)
        shares = (1 + np.outer(half_gap / splitting, (1, -1))) / 2

        # Ends of bonds that meet on a site: one of the planted bond, and one of a tail's.
        ends = csr_array((np.ones(bonds.size), (np.arange(bonds.size), bonds.ravel())))
        own, other = (ends @ ends.T).nonzero()
        own, other = own[own // 2 != other // 2], other[own // 2 != other // 2]
        planted, tail, beyond = own // 2, other // 2, levels[bonds.ravel()[other ^ 1]]
        gaps = beyond - (levels[bonds].mean(axis=1) - splitting)[planted]
        ratios = means[tail] / np.maximum(gaps, np.abs(self.cell.couplings[tail]))
        products = shares.ravel()[own] * ratios
        norms = 1 + np.bincount(planted, products * ratios, count)
        in_tails = np.bincount(planted, products * (ratios * beyond - 2 * means[tail]), count)
        on_sites = (shares * levels[bonds]).sum(axis=1) + in_tails

        signs, sharing = (1, -1), strength / splitting
        energies = np.concatenate([(on_sites - sign * sharing * means) / norms for sign in signs])
        tails = csr_array((2 * products / norms[planted], (planted, tail)), (count, count))
        shifts = vstack([tails + diags_array(sign * sharing / norms) for sign in signs])
        shifts = csr_array(shifts * (self.spreads / self.kT))
        logs = (shifts**2).sum(axis=1) / 2 - energies / self.kT
        return shifts, logs - np.logaddexp.reduce(logs)
