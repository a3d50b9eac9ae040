"""The rates out of some states, in 1/fs: a full matrix, or a list where most are zero."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints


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
