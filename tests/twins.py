"""Slow, obvious versions of the physics, which share no code with the package's solvers."""

import itertools

import numpy as np
from scipy import linalg

from dkmc_hpc.model.polaron_frame import thermal_frame
from dkmc_hpc.model.spectral_density import SuperOhmic
from dkmc_hpc.units import HBAR

BATH = thermal_frame(SuperOhmic(100.0, 62.0), 300.0)
COLUMN = {2: 0, 1: 1, -1: 2, -2: 3}


def lattice(shape, coupling):
    """Positions from the middle site, and the matrix of nearest-neighbour couplings."""
    positions = np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2
    steps = sum(np.abs(axis[:, None] - axis) for axis in positions.T)
    return positions.astype(float), float(coupling) * (steps == 1)


def eigenstates(site_energies, J, frame=BATH):
    return np.linalg.eigh(np.diag(np.ravel(site_energies) - frame.reorganisation) + frame.kappa * J)


def four_fold_sum(A, B, spectra):
    """sum A_mn B_pq K_s, term by term."""
    total = 0.0
    for (m, n), (p, q) in itertools.product(np.argwhere(A).tolist(), np.argwhere(B).tolist()):
        if s := (m == p) + (n == q) - (m == q) - (n == p):
            total += A[m, n] * B[p, q] * spectra[COLUMN[s]]
    return total


def rate(a, b, J, released, frame=BATH):
    A = J * np.outer(a, b)
    return four_fold_sum(A, A, frame.table.at(np.array(released)))


def all_rates(energies, vectors, J, frame=BATH):
    """rates[a, b] from dense matrix products."""
    density, coupled = vectors**2, J @ vectors
    m, n = np.nonzero(np.triu(J))
    bond_orders = J[m, n, None] * vectors[m] * vectors[n]
    P = density.T @ (J**2 @ density)
    Q = 2 * bond_orders.T @ bond_orders
    U = density.T @ coupled**2
    U = U + U.T
    W = 2 * (vectors * coupled).T @ (vectors * coupled)
    K = frame.table.at(energies[:, None] - energies)
    rates = P * K[..., 0] + (U - 2 * P) * K[..., 1] + (W - 2 * Q) * K[..., 2] + Q * K[..., 3]
    np.fill_diagonal(rates, 0)
    return rates


def master_equation(site_energies, J, positions, interval_fs, steps, start=None, frame=BATH):
    """MSD and energy at 0, 1, ..., steps intervals, from the state nearest `start`."""
    energies, vectors = eigenstates(site_energies, J, frame)
    rates = all_rates(energies, vectors, J, frame)
    centres = (vectors**2).T @ positions
    first = np.argmin(((centres - (0 if start is None else start)) ** 2).sum(axis=1))
    step = linalg.expm((rates - np.diag(rates.sum(axis=1))) * interval_fs)
    populations = [np.eye(len(energies))[first]]
    for _ in range(steps):
        populations.append(populations[-1] @ step)
    return populations @ ((centres - centres[first]) ** 2).sum(axis=1), populations @ energies


def redfield_generator(site_energies, J, phases=0.0, frame=BATH):
    """The matrix that acts on a flattened rho between sites, from the four-fold sum.

    The bond m -> n has the phase phases[n, m] left of rho, and its opposite on the right.
    """
    one, bonds = np.eye(len(J)), np.argwhere(J).tolist()

    def side(sign):
        hops = J * np.exp(1j * sign * phases)
        H = np.diag(np.ravel(site_energies) - frame.reorganisation) + frame.kappa * hops
        energies, V = np.linalg.eigh(H)
        K = frame.table.at(energies - energies[:, None]) / 2
        A = [hops[n, m] * np.outer(one[n], one[m]) for m, n in bonds]
        between_states = [V.conj().T @ each @ V for each in A]
        M = np.zeros((len(bonds), *J.shape), complex)
        for (alpha, (m, n)), (beta, (p, q)) in itertools.product(enumerate(bonds), repeat=2):
            if s := (m == p) + (n == q) - (m == q) - (n == p):
                M[alpha] += K[..., COLUMN[s]] * between_states[beta]
        return H, A, V @ M @ V.conj().T

    (H, A, M), (right_H, right_A, right_M) = side(1), side(-1)
    total = -1j / HBAR * (np.kron(H, one) - np.kron(one, right_H.T))
    for a, m, right_a, right_m in zip(A, M, right_A, right_M, strict=True):
        total += np.kron(m, right_a.conj()) - np.kron(a.conj().T @ m, one)
        total += np.kron(a, right_m.conj()) - np.kron(one, right_a.T @ right_m.conj())
    return total


def redfield_diffusion(site_energies, J, steps, k=2e-3):
    """The slowest decay rate over k^2, for bonds m -> n that advance by steps[n, m]."""
    rates = -np.linalg.eigvals(redfield_generator(site_energies, J, k * steps / 2))
    return rates[np.abs(rates).argmin()].real / k**2
