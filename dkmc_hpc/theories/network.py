"""Hops and networks: the rates between states, in 1/fs, as a full matrix or as a list.

`Hops` are the rates out of some states. A `Network` has all the states of a supercell, with the
rate and the displacement of every hop, and is what the solvers take from any theory.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.medium import Medium

# A hop is far if it spans more than this share of the supercell along one of its vectors.
FAR = 1 / 3
# A state with a smaller inverse participation ratio than this lies on one site.
ON_ONE_SITE = 1.25
# Diagonalising leaves rates of up to this share of the fastest between states that no bond joins.
ROUNDING = 1e-24


class Hops(Protocol):
    """A row is a source. A column is a state, or after those an event that ends a trajectory."""

    def matrix(self) -> Floats: ...

    def padded(self) -> tuple[Floats, Ints | None]:
        """Rows of rates, and the column that each belongs to; None if it is simply its own."""

    def only(self, allowed: Flags) -> "Hops": ...

    def with_events(self, rates: Floats) -> "Hops":
        """Append the columns of rates[source, event], or of further states."""


@dataclass(frozen=True, eq=False)
class DenseHops:
    rates: Floats

    def matrix(self) -> Floats:
        return self.rates

    def padded(self) -> tuple[Floats, None]:
        return self.rates, None

    def only(self, allowed: Flags) -> "DenseHops":
        return DenseHops(self.rates * allowed)

    def with_events(self, rates: Floats) -> "DenseHops":
        return DenseHops(np.hstack((self.rates, rates)))


@dataclass(frozen=True, eq=False)
class ListedHops:
    rows: Ints
    columns: Ints
    rates: Floats
    shape: tuple[int, int]

    def matrix(self) -> Floats:
        full = np.zeros(self.shape)
        np.add.at(full, (self.rows, self.columns), self.rates)
        return full

    def padded(self) -> tuple[Floats, Ints]:
        order = np.argsort(self.rows, kind="stable")
        rows = self.rows[order]
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        shape = self.shape[0], int(places.max(initial=0)) + 1
        rates, columns = np.zeros(shape), np.zeros(shape, np.int64)
        rates[rows, places], columns[rows, places] = self.rates[order], self.columns[order]
        return rates, columns

    def only(self, allowed: Flags) -> "ListedHops":
        return replace(self, rates=self.rates * allowed[self.rows, self.columns])

    def with_events(self, rates: Floats) -> "ListedHops":
        events, rows = np.nonzero(rates.T)
        sources, width = self.shape
        return ListedHops(
            np.concatenate((self.rows, rows)),
            np.concatenate((self.columns, width + events)),
            np.concatenate((self.rates, rates[rows, events])),
            (sources, width + rates.shape[1]),
        )


@dataclass(frozen=True, eq=False)
class Levels:
    """What a network keeps of its states. `site_energies` are those of the uncoupled sites."""

    medium: Medium
    energies: Floats
    iprs: Floats
    site_energies: Floats
    centres: Floats
    residual: float = 0.0

    @property
    def internal_energies(self) -> Floats:
        """Without the applied field's potential."""
        return self.energies - self.medium.potential(self.centres)


@dataclass(frozen=True, eq=False)
class Landing:
    """How carriers that start on sites first reach the states, in spacings and fs.

    populations  their shares, and `displacements` [axis, state] those times the way that they came
    products     the mean of x_i x_j on that way, for i <= j
    delay        the mean time that it takes
    """

    populations: Floats
    displacements: Floats
    products: Floats
    delay: float


@dataclass(frozen=True, eq=False)
class Network(ABC):
    """`rates`, in 1/fs, and each steps[axis], in spacings, hold one value for each hop.

    force          the one that the rates hold, in meV a spacing
    exact_balance  whether a hop and its reverse obey detailed balance, the work of their step
                   included. If not, a step may be a mean over images, even a state's own.
    landing        None if carriers start in the states that are nearest to their sites
    """

    states: Levels
    rates: Floats
    steps: Floats
    force: Floats | None = field(default=None, kw_only=True)
    exact_balance: bool = field(default=True, kw_only=True)
    landing: Landing | None = field(default=None, kw_only=True)

    @abstractmethod
    def at_source(self, by_state: Floats) -> Floats: ...

    @abstractmethod
    def at_target(self, by_state: Floats) -> Floats: ...

    @abstractmethod
    def leaving(self, first: Floats, second: Floats | None = None) -> Floats:
        """For each state, the sum over its hops of a value, or of the product of two."""

    @abstractmethod
    def arriving(self, by_hop: Floats) -> Floats:
        """For each state, the sum over the hops into it."""

    @abstractmethod
    def matrix(self, by_hop: Floats) -> Any:
        """[source, target], as an array or a sparse one."""

    @property
    def size(self) -> int:
        return len(self.states.energies)

    def dense_rates(self) -> Floats:
        rates = self.matrix(self.rates)
        return np.asarray(rates if isinstance(rates, np.ndarray) else rates.toarray())

    @cached_property
    def flows(self) -> Floats:
        """[axis, hop]: its rate times its step."""
        return self.rates * self.steps

    @cached_property
    def spreading(self) -> Floats:
        """[pair of axes i <= j, state]: the sum of its rates times their steps along both."""
        pairs = zip(*np.triu_indices(len(self.steps)), strict=True)
        return np.array([self.leaving(self.flows[i], self.steps[j]) for i, j in pairs])

    def at_upper_states(self, by_hop: Floats) -> Floats:
        """For each state, the sum over the hops of which it is the upper end."""
        energies = self.states.energies
        downhill = by_hop * (self.at_source(energies) >= self.at_target(energies))
        return self.leaving(downhill) + self.arriving(by_hop - downhill)

    def corrected(self, axis: int, potential: Floats) -> Floats:
        """d_ab + u_b - u_a"""
        steps = self.steps[axis] + self.at_target(potential)
        steps -= self.at_source(potential)
        return steps

    @cached_property
    def clusters(self) -> Ints:
        """For each state, the number of the set that hops connect it with."""
        from scipy.sparse.csgraph import connected_components

        return np.asarray(connected_components(self.matrix(self.rates) > 0, directed=False)[1])

    @cached_property
    def far(self) -> Flags:
        """The hops that are long enough to feel the supercell. It holds any along one bond."""
        geometry = self.states.medium.geometry
        cell = geometry.enclosure.compact
        found = np.zeros(self.rates.shape, bool)
        for along in np.linalg.inv(cell.vectors).T[cell.wraps]:
            axes = np.flatnonzero(along)
            found |= np.abs(sum(along[axis] * self.steps[axis] for axis in axes)) > FAR
        if geometry.longest_bond + 0.5 > FAR * cell.heights.min():
            spread = self.states.iprs - ON_ONE_SITE
            is_longer = sum(step**2 for step in self.steps) > (geometry.longest_bond + 0.25) ** 2
            found &= is_longer | (self.at_source(spread) > 0) | (self.at_target(spread) > 0)
        return found


class DenseNetwork(Network):
    """Hops are [source, target]."""

    @cached_property
    def clusters(self) -> Ints:
        linked = self.rates > ROUNDING * self.rates.max()
        linked |= linked.T
        numbers, count = np.full(self.size, -1), 0
        while (unseen := numbers < 0).any():
            front = np.arange(self.size) == unseen.argmax()
            while front.any():
                numbers[front] = count
                front = linked[front].any(axis=0) & (numbers < 0)
            count += 1
        return numbers

    def at_source(self, by_state: Floats) -> Floats:
        return by_state[:, None]

    def at_target(self, by_state: Floats) -> Floats:
        return by_state

    def leaving(self, first: Floats, second: Floats | None = None) -> Floats:
        return np.asarray(first.sum(axis=1) if second is None else np.vecdot(first, second))

    def arriving(self, by_hop: Floats) -> Floats:
        return np.asarray(by_hop.sum(axis=0))

    def matrix(self, by_hop: Floats) -> Floats:
        return by_hop


@dataclass(frozen=True, eq=False)
class SparseNetwork(Network):
    """Hops are listed, each pair of states both ways."""

    sources: Ints
    targets: Ints

    def among(self, states: Ints) -> "SparseNetwork":
        """These states, in rising order, and the hops between them."""
        old, kept = self.states, np.isin(self.sources, states) & np.isin(self.targets, states)
        values = old.energies, old.iprs, old.site_energies, old.centres
        ends = (np.searchsorted(states, each[kept]) for each in (self.sources, self.targets))
        levels = Levels(old.medium, *(each[states] for each in values))  # type: ignore[arg-type]
        return SparseNetwork(levels, self.rates[kept], self.steps[:, kept], *ends)

    def at_source(self, by_state: Floats) -> Floats:
        return by_state[self.sources]

    def at_target(self, by_state: Floats) -> Floats:
        return by_state[self.targets]

    def leaving(self, first: Floats, second: Floats | None = None) -> Floats:
        values = first if second is None else first * second
        return np.asarray(np.bincount(self.sources, values, self.size), float)

    def arriving(self, by_hop: Floats) -> Floats:
        return np.asarray(np.bincount(self.targets, by_hop, self.size), float)

    def matrix(self, by_hop: Floats) -> Any:
        from scipy.sparse import csr_array

        return csr_array((by_hop, (self.sources, self.targets)), shape=(self.size, self.size))
