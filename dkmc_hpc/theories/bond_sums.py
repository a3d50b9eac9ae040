"""The double sum over bonds in the Redfield equation, factorised into matrix products.

A directed bond is alpha = (m -> n), and another is beta = (p -> q). Between eigenstates,

    (M_alpha)_ab = sum_beta T_s[a, b] w_beta left[q, a] right[p, b]
    s = delta_mp + delta_nq - delta_mq - delta_np

Only bonds that share a site with alpha count. They fall into those that share one end, alpha
itself, and its reverse. Each class takes one product, but the reverse one for each neighbour.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kernels import redfield

# With bonds between more than this share of all pairs of sites, their matrix is held dense.
DENSE_SHARE = 0.04
# Rows of one matrix product.
ROWS_AT_ONCE = 1024
# The reverse term of a bond acts on the coherence across it, so its effect goes as J^4. Beyond
# this many bonds a site, it is left out for the weakest, which together hold this share of J^4.
FEWEST_REVERSED, UNREVERSED_SHARE = 12, 1e-3
# The classes of beta: alpha itself, those with s = 1 and with s = -1, and the reverse of alpha.
ITSELF, ALONG, AGAINST, REVERSE = range(4)


def by_class(spectra: Floats) -> Floats:
    """From [..., s] for s = 2, 1, -1, -2 to [class, ...]."""
    own, along, against, reverse = np.moveaxis(spectra, -1, 0)
    return np.array([own - 2 * along, along, against, reverse - 2 * against])


@dataclass(frozen=True, eq=False)
class Bonds:
    """Weights of the directed bonds pairs[k] = (m, n), whose second half reverses the first."""

    sites: int
    pairs: Ints
    weights: Floats
    reversed: Ints
    dtype: type = np.float64

    @classmethod
    def both_ways(cls, sites: int, bonds: Ints, couplings: Floats) -> "Bonds":
        order = np.argsort(np.abs(couplings), kind="stable")
        shares = np.cumsum(couplings[order] ** 4)
        weak = np.searchsorted(shares, UNREVERSED_SHARE * shares.max(initial=0))
        strong = np.sort(order[max(min(weak, len(order) - FEWEST_REVERSED * sites // 2), 0) :])
        pairs = np.ascontiguousarray(np.vstack((bonds, bonds[:, ::-1])), np.int32)
        return cls(sites, pairs, np.tile(couplings, 2), np.append(strong, strong + len(order)))

    def times_step(self, steps: Floats) -> "Bonds":
        """Weighted also by each bond's displacement, which its reverse undoes."""
        return replace(self, weights=self.weights * np.append(steps, -steps))

    @cached_property
    def leaving(self) -> Any:
        """[m, n]"""
        return self.matrix(self.weights)

    @cached_property
    def arriving(self) -> Any:
        """[n, m]"""
        return self.matrix(self.backward)

    @property
    def backward(self) -> Floats:
        return np.roll(self.weights, len(self.weights) // 2)

    def matrix(self, values: Floats) -> Any:
        from scipy.sparse import csr_array

        shape = self.sites, self.sites
        sparse = csr_array((values.astype(self.dtype), tuple(self.pairs.T)), shape=shape)
        return sparse.toarray() if len(values) > DENSE_SHARE * self.sites**2 else sparse


class BondSum:
    """From carried[m, b], the sum over alpha of outer_alpha (M_alpha carried[m])_a, as [n, a].

    T is any `tables`, with `at_rest` added to the diagonal. w is `inner`.
    """

    def __init__(
        self,
        tables: Floats | None,
        left: Floats,
        right: Floats,
        inner: Bonds,
        outer: Bonds,
        at_rest: Sequence[float] = (0, 0, 0, 0),
    ) -> None:
        self._at_rest, self._ones = at_rest, np.ones_like(left)
        self._tables, self._left, self._right, self._outer = tables, left, right, outer
        self._left_out, self._right_in = inner.leaving @ left, inner.arriving @ right
        self._own = outer.matrix(outer.backward * inner.backward)
        kept = outer.reversed
        self._on_bonds = outer.pairs[kept], (outer.weights * inner.backward)[kept]
        sites = np.arange(len(left), dtype=np.int32)
        self._on_sites = np.column_stack((sites, sites)), np.ones(len(sites))
        rows = min(ROWS_AT_ONCE, max(len(sites), len(kept)))
        self._scratch = np.empty((2, rows, len(sites)), left.dtype)

    def __call__(self, carried: Floats, resting: Floats | None = None) -> Floats:
        """`at_rest` acts on `resting`, if that is given."""
        left, right, arriving = self._left, self._right, self._outer.arriving
        at_starts = carried, carried if resting is None else resting
        at_ends = [arriving @ each for each in at_starts]
        leaving, own = np.zeros_like(carried), np.zeros_like(carried)
        self._add(leaving, ALONG, self._left_out, right, *at_starts)
        self._add(leaving, AGAINST, left, self._right_in, *at_starts)
        self._add(own, ITSELF, self._ones, right, *at_starts)
        total: Floats = self._own @ own
        total *= left
        total += arriving @ leaving
        self._add(total, ALONG, left, self._right_in, *at_ends)
        self._add(total, AGAINST, self._left_out, right, *at_ends)
        self._add(total, REVERSE, left, right, *at_starts)
        return total

    def _add(self, total: Floats, kind: int, *factors: Floats) -> None:
        pairs, weights = self._on_bonds if kind == REVERSE else self._on_sites
        table = None if self._tables is None else self._tables[kind]
        left, first, second, resting = factors
        redfield.add_filtered(
            total, table, self._at_rest[kind], left, first, second, resting,
            pairs, weights, self._scratch,
        )  # fmt: skip
