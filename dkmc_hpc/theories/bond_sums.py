"""The double sum over bonds in the Redfield equation, factorised into matrix products.

A directed bond is alpha = (m -> n), and another is beta = (p -> q). Between eigenstates,

    (M_alpha)_ab = sum_beta T_alpha,beta[a, b] w_beta left[q, a] right[p, b]

Only bonds that share a site with alpha count. Each `Term` takes one matrix product, whose rows are
dealt out among the classes of sites, but the reverse of alpha takes one for each neighbour. With
several classes, so does alpha itself.

Two bonds are correlated through each site that they share, so a spectrum belongs to one site or to
the two ends of a bond. Sites whose baths are displaced alike form a class, and share their spectra.
The full polaron frame has one class.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kernels import redfield
from dkmc_hpc.model.polaron_frame import PolaronFrame

# With bonds between more than this share of all pairs of sites, their matrix is held dense.
DENSE_SHARE = 0.04
# Rows of one matrix product.
ROWS_AT_ONCE = 1024
# The reverse term of a bond acts on the coherence across it, so its effect goes as J^4. Beyond
# this many bonds a site, it is left out for the weakest, which together hold this share of J^4.
FEWEST_REVERSED, UNREVERSED_SHARE = 12, 1e-3


class Term(IntEnum):
    """What is correlated with a bond: itself and its reverse, through both ends at once; and bonds
    that pass one end in the same sense or in the other. A site's projector meets only itself.
    """

    ITSELF, REVERSE, ALONG, AGAINST, PROJECTOR = range(5)


@dataclass(frozen=True, eq=False)
class SiteClasses:
    """`far_ends` dress a bond at the end whose bath is not in the spectrum."""

    of_site: Ints
    far_ends: Floats
    has_projectors: bool

    @property
    def count(self) -> int:
        return int(self.of_site.max()) + 1

    def spectrum_of(self, term: Term, site: Ints, other: Ints) -> Ints:
        """Spectra are in the order of their terms, and pairs of classes in that of a triangle."""
        pairs = self.count * (self.count + 1) // 2
        if term > Term.REVERSE:
            return np.asarray(2 * pairs + (term - Term.ALONG) * self.count + self.of_site[site])
        low, high = np.sort((self.of_site[site], self.of_site[other]), axis=0)
        return np.asarray(term * pairs + high * (high + 1) // 2 + low)


@dataclass(frozen=True, eq=False)
class BondSpectra:
    """rows[spectrum, i] is K at i steps of released energy, in the units of a `RateTable`."""

    rows: Floats
    step: float
    kT: float
    classes: SiteClasses

    @classmethod
    def of_full_frame(cls, frame: PolaronFrame, sites: int) -> "BondSpectra":
        own, along, against, reverse = frame.table.rows.T
        rows = np.array([own - 2 * along, reverse - 2 * against, along, against])
        classes = SiteClasses(np.zeros(sites, int), np.ones(sites), has_projectors=False)
        return cls(rows, frame.table.step, frame.kT, classes)

    def tables(self, *points: tuple[Floats, Floats | float]) -> Floats:
        """[spectrum, a, b]: the sum of K(released[a, b]) times a factor, for each such pair."""
        tables, last = np.zeros((len(self.rows), *points[0][0].shape)), self.rows.shape[1] - 1
        for released, factor in points:
            position = np.minimum(np.abs(released) / self.step, last)
            index = np.minimum(position.astype(np.intp), last - 1)
            scale, fraction = factor * np.exp(np.minimum(released, 0) / self.kT), position - index
            below, above = scale * (1 - fraction), scale * fraction
            for table, row in zip(tables, self.rows, strict=True):
                table += below * row[index] + above * row[1:][index]
        return tables


@dataclass(frozen=True, eq=False)
class Bonds:
    """Weights of the directed bonds pairs[k] = (m, n), whose second half reverses the first.

    `on_sites` says whether the sites' projectors count too. They have no displacement.
    """

    sites: int
    pairs: Ints
    weights: Floats
    reversed: Ints
    on_sites: bool = True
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
        return replace(self, weights=self.weights * np.append(steps, -steps), on_sites=False)

    @cached_property
    def leaving(self) -> Any:
        """[m, n]"""
        return self.matrix(self.weights, self.pairs, self.sites)

    @cached_property
    def arriving(self) -> Any:
        """[n, m]"""
        return self.matrix(self.backward, self.pairs, self.sites)

    @property
    def backward(self) -> Floats:
        return np.roll(self.weights, len(self.weights) // 2)

    def matrix(self, values: Floats, places: Ints, width: int) -> Any:
        from scipy.sparse import csr_array

        sparse = csr_array((values.astype(self.dtype), tuple(places.T)), shape=(self.sites, width))
        return sparse.toarray() if len(values) > DENSE_SHARE * self.sites * width else sparse


@dataclass(frozen=True, eq=False)
class Tables:
    """T is any `values`[spectrum, a, b], or their transposes, with `at_rest` on the diagonals."""

    classes: SiteClasses
    values: Floats | None
    at_rest: Floats
    transposed: bool = False


class BondSum:
    """From carried[m, b], the sum over alpha of outer_alpha (M_alpha carried[m])_a, as [n, a].

    w is `inner`.
    """

    def __init__(
        self, tables: Tables, left: Floats, right: Floats, inner: Bonds, outer: Bonds
    ) -> None:
        self._tables, self._left, self._right, self._outer = tables, left, right, outer
        classes, sites = tables.classes, np.arange(len(left))
        self._far = classes.far_ends.astype(left.dtype)[:, None]
        self._left_out = inner.leaving @ (self._far * left)
        self._right_in = inner.arriving @ (self._far * right)
        self._terms = {
            term: _by_table(classes.spectrum_of(term, sites, sites), sites, sites, sites)
            for term in (Term.ALONG, Term.AGAINST, Term.PROJECTOR)
        }
        self._has_projectors = classes.has_projectors and inner.on_sites and outer.on_sites
        # The bonds from one site to its neighbours of one class share a row.
        (starts, ends), kept = outer.pairs.T, outer.reversed
        groups = starts * classes.count + classes.of_site[ends]
        _, firsts, rows = np.unique(groups, return_index=True, return_inverse=True)
        places, m, n = np.column_stack((ends, rows)), starts[firsts], ends[firsts]
        self._own = outer.matrix(outer.weights * inner.weights, places, len(m))
        own = classes.spectrum_of(Term.ITSELF, m, n)
        self._terms[Term.ITSELF] = _by_table(own, np.arange(len(m)), m, m)
        m, n, weights = starts[kept], ends[kept], (outer.weights * inner.backward)[kept]
        reverse = classes.spectrum_of(Term.REVERSE, m, n)
        self._terms[Term.REVERSE] = _by_table(reverse, n, m, n, weights)
        self._ones = np.ones_like(left)
        at_once = min(ROWS_AT_ONCE, max(len(sites), len(kept)))
        self._scratch = np.empty((2, at_once, len(sites)), left.dtype)

    def __call__(self, carried: Floats, resting: Floats | None = None) -> Floats:
        """`at_rest` acts on `resting`, if that is given."""
        left, right, arriving, far = self._left, self._right, self._outer.arriving, self._far
        at_starts = carried, carried if resting is None else resting
        at_ends = [arriving @ (far * each) for each in at_starts]
        leaving = np.zeros_like(carried)
        own = np.zeros((self._own.shape[1], len(carried)), carried.dtype)
        self._add(leaving, Term.ALONG, self._left_out, right, *at_starts)
        self._add(leaving, Term.AGAINST, left, self._right_in, *at_starts)
        self._add(own, Term.ITSELF, self._ones, right, *at_starts)
        total: Floats = self._own @ own
        total *= left
        total += far * (arriving @ leaving)
        self._add(total, Term.ALONG, left, self._right_in, *at_ends)
        self._add(total, Term.AGAINST, self._left_out, right, *at_ends)
        self._add(total, Term.REVERSE, left, right, *at_starts)
        if self._has_projectors:
            self._add(total, Term.PROJECTOR, left, right, *at_starts)
        return total

    def _add(self, total: Floats, term: Term, *factors: Floats) -> None:
        tables, (left, first, second, resting) = self._tables, factors
        redfield.add_filtered(
            total, tables.values, tables.transposed, tables.at_rest, left, first, second, resting,
            *self._terms[term], self._scratch,
        )  # fmt: skip


def _by_table(
    table: Ints, target: Ints, start: Ints, end: Ints, weights: Floats | None = None
) -> tuple[Ints, Floats]:
    """The terms and weights of `redfield.add_filtered`."""
    order = np.argsort(table, kind="stable")
    terms = np.column_stack((table, target, start, end))[order].astype(np.int32)
    return terms, np.ones(len(order)) if weights is None else weights[order]


def secular_rates(tables: Tables, vectors: Floats, bonds: Bonds) -> Floats:
    """[from, to]: the same sum between two populations. Each overlap is exactly symmetric."""
    assert tables.values is not None
    classes, sites, density = tables.classes, np.arange(len(vectors)), vectors**2
    values, rates = tables.values, np.zeros_like(vectors)
    coupled = bonds.leaving @ (classes.far_ends[:, None] * vectors)

    def add(spectra: Ints, first: Floats, second: Floats) -> None:
        for spectrum in np.unique(spectra):
            overlaps = first[own := spectra == spectrum].T @ second[own]
            rates[...] += values[spectrum] * (overlaps + overlaps.T)

    add(classes.spectrum_of(Term.ALONG, sites, sites), density, coupled**2)
    add(classes.spectrum_of(Term.AGAINST, sites, sites), *[vectors * coupled] * 2)
    if classes.has_projectors:
        add(classes.spectrum_of(Term.PROJECTOR, sites, sites), density / 2, density)
    (starts, ends), squares = bonds.pairs.T, bonds.weights**2
    for site in np.unique(classes.of_site, return_index=True)[1]:
        among = classes.of_site[ends] == classes.of_site[site]
        toward = bonds.matrix(squares[among], bonds.pairs[among], len(sites))
        own = classes.spectrum_of(Term.ITSELF, sites, np.full(len(sites), site))
        add(own, density / 2, toward @ density)
    once = bonds.reversed[: len(bonds.reversed) // 2]
    reverse = classes.spectrum_of(Term.REVERSE, starts[once], ends[once])
    for part in np.array_split(np.argsort(reverse), len(once) // len(sites) + 1):
        across = bonds.weights[once[part], None] * vectors[bonds.pairs[once[part]].T].prod(axis=0)
        add(reverse[part], across, across)
    return 2 * rates.T.clip(0)
