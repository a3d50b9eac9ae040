"""Rough eigenstates from the bottom of a disordered spectrum, at a fraction of the cost of all."""

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.polaron_frame import Hamiltonian

# Of the Chebyshev polynomial that damps the rest of the spectrum.
DEGREE = 6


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
