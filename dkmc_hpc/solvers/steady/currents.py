"""Net currents between the sites or states of a supercell, as a list that every theory can give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.theories.network import Network


@dataclass(frozen=True, eq=False)
class Currents:
    """Each of the `values` flows from pairs[k, 0] to pairs[k, 1], over steps[k] in spacings.

    Two sites may be joined several times, through the supercell's faces.
    """

    pairs: Ints
    steps: Floats
    values: Floats

    @classmethod
    def none(cls, dimension: int) -> "Currents":
        return cls(np.empty((0, 2), int), np.empty((0, dimension)), np.empty(0))

    @classmethod
    def on_hops(cls, network: Network, flows: Floats) -> "Currents":
        """A network has each pair both ways, so those that are positive are all."""
        states, forward = np.arange(network.size, dtype=float), flows > 0
        ends = np.broadcast_arrays(network.at_source(states), network.at_target(states))
        pairs = np.column_stack([each[forward] for each in ends]).astype(int)
        return cls(pairs, network.steps[:, forward].T, flows[forward])

    @classmethod
    def joined(cls, parts: Sequence["Currents"]) -> "Currents":
        columns = zip(*((each.pairs, each.steps, each.values) for each in parts), strict=True)
        pairs, steps, values = map(np.concatenate, columns)
        return cls(pairs, steps, values)

    def times(self, factor: float) -> "Currents":
        return replace(self, values=factor * self.values)

    def between(self, names: Ints) -> "Currents":
        """With these numbers for its sites."""
        return replace(self, pairs=names[self.pairs])

    def net(self, kinds: Ints | None = None) -> "Currents":
        """Each way between two sites once, and in the direction of its current.

        If sites of the same `kinds` are alike, so are their bonds, and each gets their mean.
        """
        first = np.abs(self.steps).round(6).astype(bool).argmax(axis=1)
        oriented = self._turned(self.steps[np.arange(len(first)), first] < 0)
        ends = oriented.pairs if kinds is None else kinds[oriented.pairs]
        names = np.column_stack((ends, oriented.steps.round(6) + 0.0))
        _, firsts, groups = np.unique(names, return_index=True, return_inverse=True, axis=0)
        totals = np.asarray(np.bincount(groups := groups.ravel(), oriented.values), float)
        if kinds is None:
            found = Currents(oriented.pairs[firsts], oriented.steps[firsts], totals)
        else:
            found = replace(oriented, values=(totals / np.bincount(groups))[groups])
        return found._turned(found.values < 0)

    def _turned(self, where: np.ndarray) -> "Currents":
        signs, pairs = (
            np.where(where, -1, 1),
            np.where(where[:, None], self.pairs[:, ::-1], self.pairs),
        )
        return Currents(pairs, signs[:, None] * self.steps, signs * self.values)

    def imbalance(self) -> float:
        """The most that any site gains or loses, over the most that passes through one."""
        leaving, arriving = (
            np.bincount(ends, self.values, self.pairs.max(initial=0) + 1) for ends in self.pairs.T
        )
        return float(np.abs(leaving - arriving).max() / max(leaving.max(), 1e-300))
