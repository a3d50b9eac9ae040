"""PTRE's diffusion constant in plain complex NumPy, as the baseline of ptre.py.

Bonds carry the phases exp(+-i k d / 2) left and right of rho, whose slowest decay is then D k^2.
The sums over bonds are factorised as in the package.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, gmres

from dkmc_hpc.units import HBAR

WAVE_NUMBER = 3e-3


class Side:
    """The operators on one side of rho, between the eigenstates of their own Hamiltonian."""

    def __init__(self, found, axis, sign):
        hamiltonian, frame = found.hamiltonian, found.medium.frame
        steps = found.region.bond_vectors[:, axis]
        forward = hamiltonian.couplings * np.exp(0.5j * sign * WAVE_NUMBER * steps)
        self.m, self.n = np.vstack((hamiltonian.bonds, hamiltonian.bonds[:, ::-1])).T
        self.j = np.append(forward, forward.conj())
        self.J = self.by_bond(self.j)
        self.energies, V = np.linalg.eigh(
            np.diag(hamiltonian.diagonal) + frame.kappa * self.J.toarray()
        )
        overlaps = np.vecdot(V, found.vectors, axis=0)
        self.V = V * overlaps / np.abs(overlaps)
        self.K = np.moveaxis(frame.table.at(self.energies - self.energies[:, None]), -1, 0) / 2
        self.escape = self.sandwich(self.K.mT, np.eye(len(V)), self).conj().T

    def by_bond(self, values):
        return csr_array((values, (self.n, self.m)))

    def sandwich(self, K, rho, other):
        """The sum of M rho A^+, with the other side's A."""
        V, W, (K2, K1, Km1, Km2) = self.V, self.J @ self.V, K
        R = other.V.conj() @ rho.T
        outer = other.j.conj()
        to_end = self.by_bond(outer)
        RJ = to_end @ R
        X = to_end @ (W.conj() * ((V * R) @ K1.T) + V.conj() * ((W * R) @ Km1.T))
        X += V.conj() * ((W * RJ) @ K1.T) + W.conj() * ((V * RJ) @ Km1.T)
        X += V.conj() * (self.by_bond(outer * self.j) @ ((V * R) @ (K2 - 2 * K1).T))
        back = V[self.m].conj() * ((V[self.n] * R[self.m]) @ (Km2 - 2 * Km1).T)
        X += csr_array((outer * self.j.conj(), (self.n, np.arange(len(outer))))) @ back
        return X.T @ other.V

    def change(self, rho, other):
        return self.sandwich(self.K, rho, other) - self.escape @ rho


def diffusion(found, axis, residual):
    """D in spacings^2/fs, and the steps that GMRES took to that relative residual."""
    left, right = Side(found, axis, 1), Side(found, axis, -1)
    count, steps = len(found.energies), []
    frequencies = (left.energies[:, None] - right.energies) / HBAR
    p = np.exp((found.energies[0] - found.energies) / found.medium.frame.kT)
    p /= p.sum()
    gibbs, overlaps = np.diag(p + 0j), left.V.conj().T @ right.V
    rates = found.all_hops().matrix()
    widths = rates.sum(axis=1)
    pin, scale = widths.mean(), np.outer(p, p) ** 0.25
    secular = lu_factor(rates.T - np.diag(widths) - pin * p[:, None])
    decay = -1j * frequencies - (widths[:, None] + widths) / 2

    def generator(rho):
        change = left.change(rho, right) + right.change(rho.conj().T, left).conj().T
        return change - 1j * frequencies * rho

    def trace(rho):
        return np.vdot(overlaps, rho)

    def pinned(rho, held):
        change = generator(rho)
        return change - (trace(change) + pin * held) / trace(gibbs) * gibbs

    def preconditioned(flat):
        change = flat.reshape(count, count) * scale
        rho = change / decay
        np.fill_diagonal(rho, lu_solve(secular, change.diagonal()))
        return rho

    def step(flat):
        steps.append(None)
        rho = preconditioned(flat)
        return (pinned(rho, trace(rho)) / scale).ravel()

    operator = LinearOperator((count**2, count**2), step, dtype=complex)
    source = -(pinned(gibbs, 0) / scale).ravel()
    solution, _ = gmres(operator, source, rtol=residual, restart=80, maxiter=1)
    rho = gibbs + preconditioned(solution)
    return -(trace(generator(rho)) / trace(rho)).real / WAVE_NUMBER**2, len(steps)
