"""Secular rates where sites have unequal baths. The four-fold sum still factorises.

Two directed bonds are correlated through each site that they share, by that site's own phi. So
the sums P and Q of rates.pyx are split by the baths t, u at a bond's ends, and U and W by a site's:

    k = sum_tu [P_tu K(phi_t + phi_u) + Q_tu K(-phi_t - phi_u)]
      + sum_t [(U_t - P_t) K(phi_t) + (W_t - Q_t) K(-phi_t)]

P_t and Q_t count a bond once for each end that it has in t. Each table holds its own baths' kappa.
"""

from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.bath import RateTable
from dkmc_hpc.model.polaron_frame import Hamiltonian
from dkmc_hpc.model.unequal_baths import UnequalBaths

# Rows of one matrix product.
BONDS_AT_ONCE = 1024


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
