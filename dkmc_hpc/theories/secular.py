"""The secular polaron-transformed Redfield theory: hops between the eigenstates of H~.

It is dKMC when walked on tiles, and sPTRE when solved on a whole sample. The kernel rates.pyx has
the rate's formula, with its sums P, Q, U and W.

Where sites have unequal baths, two bonds are correlated through each site that they share, by that
site's own phi. So P and Q are split by the baths t, u at a bond's ends, and U and W by a site's:

    k = sum_tu [P_tu K(phi_t + phi_u) + Q_tu K(-phi_t - phi_u)]
      + sum_t [(U_t - P_t) K(phi_t) + (W_t - Q_t) K(-phi_t)]

P_t and Q_t count a bond once for each end that it has in t. Each table holds its own baths' kappa.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kernels import all_rates, eigen, pair_rates, rates, states
from dkmc_hpc.model.blend import ELECTRON, HOLE, Blend, PairWindow
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.polaron_frame import Hamiltonian, RateTable
from dkmc_hpc.model.site_types import UnequalBaths
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.theories.bond_sums import BondSpectra
from dkmc_hpc.theories.network import DenseHops
from dkmc_hpc.theories.theory import CarrierStates, Hopping, HoppingCarrierStates, HoppingStates

# From the dressed coupling, the disorder and the number of states: may they be found in float32?
PrecisionRule = Callable[[float, float, int], bool]

# Rows of one matrix product.
BONDS_AT_ONCE = 1024

# Of the Chebyshev polynomial that damps the rest of the spectrum.
DEGREE = 6


@dataclass(frozen=True)
class HopLimits:
    """Optional truncations of the rates, in spacings."""

    hopping_radius: float = math.inf
    overlap_radius: float = math.inf


UNLIMITED = HopLimits()


@dataclass(frozen=True, eq=False)
class Eigenstates(CarrierStates):
    """By rising energy."""

    vectors: Floats

    @classmethod
    def of(
        cls,
        energies: Floats,
        vectors: Floats,
        medium: Medium,
        region: Region,
        hamiltonian: Hamiltonian,
        *site_values: np.ndarray,
        **own: Any,
    ) -> Self:
        """With their centres, their sizes and their means of the `site_values`."""
        # Single-precision norms are off by 1e-7, which a large coordinate must not multiply.
        anchor = region.positions[len(energies) // 2]
        columns = np.ascontiguousarray(np.column_stack((region.positions - anchor, *site_values)))
        means, iprs = states.expectations(vectors, columns)
        centres = np.add(means[: medium.dimension].T, anchor, order="C")
        if region.wrapped_bonds is not None:
            centres = medium.geometry.enclosure.centres(vectors, region.positions)
        weights = means[medium.dimension :]
        return cls(energies, vectors, iprs, weights, medium, region, hamiltonian, centres, **own)

    def bond_spectra(self) -> BondSpectra:
        return BondSpectra.of_full_frame(self.medium.frame, len(self.energies))


@dataclass(frozen=True, eq=False)
class PolaronStates(Eigenstates, HoppingCarrierStates):
    limits: HopLimits = UNLIMITED

    def hops(self, sources: Ints) -> DenseHops:
        return DenseHops(self.rates(sources, self.limits))

    def all_hops(self, force: Floats | None = None) -> DenseHops:
        if self.limits != UNLIMITED:
            return self.hops(np.arange(len(self.energies)))
        table, cell = self.medium.frame.table, self.medium.geometry.enclosure
        work = None if force is None else np.tensordot(force, cell.steps_between(self.centres), 1)
        if self.medium.baths is not None:
            return DenseHops(self._with_unequal_baths(np.arange(len(self.energies)), work))
        return DenseHops(all_rates.all_hop_rates(self._overlaps, self.energies, table, work))

    def _with_unequal_baths(self, sources: Ints, work: Floats | None = None) -> Floats:
        assert self.medium.baths is not None
        released = self.energies[sources, None] - self.energies + (0 if work is None else work)
        return unequal_rates(self.medium.baths, self.hamiltonian, self.vectors, sources, released)

    @cached_property
    def _overlaps(self) -> Floats:
        bonds, couplings = self.hamiltonian.bonds, self.hamiltonian.couplings
        return all_rates.overlap_sums(self.vectors, bonds, couplings)

    def squared_distances(self, sources: Ints) -> Floats:
        return np.asarray(sum((axis[sources, None] - axis) ** 2 for axis in self.centres.T))

    def rates(self, sources: Ints, limits: HopLimits = UNLIMITED) -> Floats:
        """rates[source, state] in 1/fs."""
        arguments = (
            self.vectors,
            self.energies,
            self.hamiltonian.bonds,
            self.hamiltonian.couplings,
            sources,
            self.medium.frame.table,
        )
        if limits.overlap_radius < math.inf:
            return rates.masked_hop_rates(
                *arguments,
                self.region.positions,
                self.centres,
                limits.hopping_radius,
                limits.overlap_radius,
            )
        are_equal = self.medium.baths is None
        result = rates.hop_rates(*arguments) if are_equal else self._with_unequal_baths(sources)
        if limits.hopping_radius < math.inf:
            result[self.squared_distances(sources) >= limits.hopping_radius**2] = 0
        return result


def always_double(dressed: float, disorder: float, states: int) -> bool:
    return False


@dataclass(frozen=True, kw_only=True)
class Secular(Hopping):
    """With a `rough_share`, only about that lowest share of the states is found, and roughly."""

    delocalised = True

    limits: HopLimits = UNLIMITED
    single_precision: PrecisionRule = always_double
    rough_share: float | None = None

    def carrier_states(
        self, medium: Medium, landscape: Landscape, region: Region, *site_values: np.ndarray
    ) -> PolaronStates:
        hamiltonian = medium.hamiltonian(landscape, region)
        if self.rough_share is None:
            disorder = medium.energies.width
            single = self.single_precision(medium.dressed_coupling, disorder, len(region.ids))
            energies, vectors = eigen.diagonalise(
                hamiltonian.diagonal, hamiltonian.bonds, hamiltonian.dressed, single
            )
        else:
            energies, vectors = low_states(hamiltonian, self.rough_share)
        return PolaronStates.of(
            energies, vectors, medium, region, hamiltonian, *site_values, limits=self.limits
        )

    def pair_states(
        self, blend: Blend, window: PairWindow, site_values: Floats
    ) -> "PolaronPairStates":
        hamiltonian = window.hamiltonian
        dressed = hamiltonian.dressed
        # Rounding must be harmless for the more localised of the two carriers.
        weaker = min(
            np.abs(dressed[window.moves[:, 0] == c]).max(initial=0) for c in (ELECTRON, HOLE)
        )
        disorder = max(*blend.lumo_width, *blend.homo_width)
        single = self.single_precision(weaker, disorder, len(site_values))
        energies, vectors = eigen.diagonalise(
            hamiltonian.diagonal, hamiltonian.bonds, dressed, single=single
        )
        means, iprs = states.expectations(vectors, np.ascontiguousarray(site_values))
        return PolaronPairStates(energies, vectors, iprs, means, blend, window)


@dataclass(frozen=True, eq=False)
class PolaronPairStates(HoppingStates):
    vectors: Floats
    blend: Blend
    window: PairWindow

    def hops(self, sources: Ints) -> DenseHops:
        return DenseHops(
            pair_rates.pair_hop_rates(
                self.vectors,
                self.energies,
                self.window.hamiltonian.bonds,
                self.window.hamiltonian.couplings,
                self.window.moves,
                sources,
                self.blend.tables,
            )
        )


def unequal_rates(
    baths: UnequalBaths, hamiltonian: Hamiltonian, vectors: Floats, sources: Ints, released: Floats
) -> Floats:
    """rates[source, state] in 1/fs, for hops that release these energies."""
    assert hamiltonian.site_baths is not None
    psi, of_site, roots = np.asarray(vectors, float), hamiltonian.site_baths, baths.root_kappas
    gaps, rates = np.abs(released), np.zeros(released.shape)
    J_psi = _matrix(hamiltonian, slice(None), 1) @ (roots[of_site, None] * psi)
    by_site = [
        _site_sums(psi[of_site == t], J_psi[of_site == t], sources) for t in range(len(roots))
    ]
    numbers = baths.pair_numbers(hamiltonian)
    for number, (first, second) in enumerate(baths.pairs):
        if len(bonds := np.flatnonzero(numbers == number)):
            P_and_Q = _bond_sums(hamiltonian, bonds, psi, sources)
            rates += _golden_rule(baths.pair_frames[number].table, gaps, P_and_Q)
            by_site[first] -= roots[second] ** 2 * P_and_Q
            by_site[second] -= roots[first] ** 2 * P_and_Q
    for frame, U_and_W in zip(baths.site_frames, by_site, strict=True):
        rates += _golden_rule(frame.table, gaps, U_and_W)
    rates[np.arange(len(sources)), sources] = 0
    return np.asarray(rates.clip(0) * np.exp(np.minimum(released, 0) / baths.site_frames[0].kT))


def _matrix(hamiltonian: Hamiltonian, bonds: Ints | slice, power: int) -> Any:
    """Of a power of the bare J on these bonds, both ways."""
    from scipy.sparse import csr_array

    values, ends = hamiltonian.couplings[bonds] ** power, tuple(hamiltonian.bonds[bonds].T)
    one_way = csr_array((values, ends), shape=(len(hamiltonian.diagonal),) * 2)
    return one_way + one_way.T


def _site_sums(psi: Floats, J_psi: Floats, sources: Ints) -> Floats:
    """U and W, over the sites of these rows."""
    density, coupled, mixed = psi**2, J_psi**2, psi * J_psi
    U = density[:, sources].T @ coupled + coupled[:, sources].T @ density
    return np.array([U, 2 * mixed[:, sources].T @ mixed])


def _bond_sums(hamiltonian: Hamiltonian, bonds: Ints, psi: Floats, sources: Ints) -> Floats:
    """P and Q, over these bonds."""
    sites, density = np.unique(hamiltonian.bonds[bonds]), psi**2
    P = (_matrix(hamiltonian, bonds, 2)[sites] @ density[:, sources]).T @ density[sites]
    Q = np.zeros_like(P)
    for some in np.array_split(bonds, 1 + len(bonds) // BONDS_AT_ONCE):
        starts, ends = hamiltonian.bonds[some].T
        orders = hamiltonian.couplings[some, None] * psi[starts] * psi[ends]
        Q += 2 * orders[:, sources].T @ orders
    return np.array([P, Q])


def _golden_rule(table: RateTable, gaps: Floats, sums: Floats) -> Floats:
    """Downhill: the first sum meets K_2, and the second K_-2."""
    position = np.minimum(gaps / table.step, len(table.rows) - 1)
    index = np.minimum(position.astype(np.int64), len(table.rows) - 2)
    position -= index
    total = np.zeros(gaps.shape)
    for weights, spectrum in zip(sums, (table.rows[:, 0], table.rows[:, -1]), strict=True):
        below = spectrum[index]
        total += weights * (below + position * (spectrum[index + 1] - below))
    return total


def low_states(hamiltonian: Hamiltonian, share: float) -> tuple[Floats, Floats]:
    """Energies and vectors[site, state]: the lowest sites are filtered once, and then mixed."""
    from scipy.linalg import cholesky, eigh, solve_triangular
    from scipy.sparse import csr_array, diags_array

    diagonal, sites = hamiltonian.diagonal, len(hamiltonian.diagonal)
    hops = csr_array((hamiltonian.dressed, tuple(hamiltonian.bonds.T)), shape=(sites, sites))
    hops = hops + hops.T
    lowest = np.argsort(diagonal)[: max(2, int(share * sites))]
    edge, top = diagonal[lowest[-1]], (diagonal + abs(hops).sum(axis=1)).max()
    middle, half = (top + edge) / 2, (top - edge) / 2
    doubled = ((hops + diags_array(diagonal - middle)) * (2 / half)).tocsr()
    earlier = np.zeros((sites, len(lowest)))
    earlier[lowest, np.arange(len(lowest))] = 1
    latest = doubled @ earlier / 2
    for _ in range(DEGREE - 1):
        earlier, latest = latest, doubled @ latest - earlier
    overlaps = latest.T @ latest
    overlaps[np.diag_indices(len(lowest))] *= 1 + 1e-12
    triangle = cholesky(overlaps, lower=True, check_finite=False)
    basis = solve_triangular(triangle, latest.T, lower=True, check_finite=False).astype(np.float32)
    projected = basis @ (doubled.astype(np.float32) @ basis.T)
    levels, mixing = eigh(projected, driver="evd", check_finite=False)
    return middle + half / 2 * levels.astype(float), basis.T @ mixing
