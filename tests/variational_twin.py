"""The variational frame and its Redfield equation, term by term and by plain quadrature.

Every site has its own spectra, and the terms in psi stand apart, as in docs/ptre.md.
"""

import itertools

import numpy as np

from dkmc_hpc.units import BOLTZMANN, HBAR

KT = 300 * BOLTZMANN
# In meV, and in hbar / meV.
MODES, TIMES = np.arange(-1199.5, 1200), np.arange(0.0002, 1.2, 0.0004)
WAVES = np.exp(-1j * np.outer(MODES, TIMES))


def emission(density, energy):
    energy = np.where(np.abs(energy) < 1e-9, 1e-9, energy)
    return density(np.abs(energy)) / np.abs(np.expm1(-energy / KT))


def share(binding, energy):
    size = np.abs(energy) + 1e-9
    return 1 / (1 + np.multiply.outer(binding, 1 / size / np.tanh(size / (2 * KT))))


def hamiltonian(density, levels, J, bindings):
    """`levels` are the relaxed ones."""
    F, P = share(bindings, MODES), emission(density, MODES)
    dressings = np.exp(-(F**2) @ (P / MODES**2) / 2)
    return np.diag(levels + (1 - F) ** 2 @ (P / MODES)) + J * np.outer(dressings, dressings)


def free_energy(density, levels, J, bindings):
    energies = np.linalg.eigvalsh(hamiltonian(density, levels, J, bindings))
    return -KT * np.log(np.exp(-energies / KT).sum())


def generator(density, levels, J, bindings, phases=0.0):
    """As `twins.redfield_generator`. A projector is written as a bond from a site to itself."""
    H, one = hamiltonian(density, levels, J, bindings), np.eye(len(J))
    phi = (share(bindings, MODES) ** 2 * emission(density, MODES) / MODES**2) @ WAVES
    operators = np.argwhere((J != 0) | (one != 0)).tolist()

    def side(sign):
        phased = H * np.exp(1j * sign * phases)
        energies, V = np.linalg.eigh(phased)
        w = energies - energies[:, None] + 1e-9
        waves = np.exp(1j * np.multiply.outer(w, TIMES))
        F, P = share(bindings, w), np.pi * emission(density, w)

        def spectrum(later, earlier):
            first, second = (one[n] - one[m] for m, n in (later, earlier))
            if not first.any() and not second.any():
                return (later == earlier) * P * (1 - F[later[0]]) ** 2
            if not first.any():
                return second[later[0]] * P * (F * (1 - F))[later[0]] / w
            if not second.any():
                return -first[earlier[0]] * P * (F * (1 - F))[earlier[0]] / w
            # The one-phonon term decays slowly, and its spectrum is known.
            exponent = -(first * second) @ phi
            many = (waves @ (np.expm1(exponent) - exponent)).real * 2 * TIMES[0]
            return many - np.tensordot(first * second, F**2, 1) * P / w**2

        A = [(phased[n, m] if m != n else 1) * np.outer(one[n], one[m]) for m, n in operators]
        M = np.zeros((len(A), *J.shape), complex)
        for (alpha, (m, n)), (beta, earlier) in itertools.product(enumerate(operators), repeat=2):
            M[alpha] += spectrum([n, m], earlier) * (V.conj().T @ A[beta] @ V)
        return phased, A, V @ M @ V.conj().T

    (left_H, A, M), (right_H, right_A, right_M) = side(1), side(-1)
    total = -1j * (np.kron(left_H, one) - np.kron(one, right_H.T))
    for a, m, right_a, right_m in zip(A, M, right_A, right_M, strict=True):
        total += np.kron(m, right_a.conj()) - np.kron(a.conj().T @ m, one)
        total += np.kron(a, right_m.conj()) - np.kron(one, right_a.T @ right_m.conj())
    return total / HBAR


def diffusion(density, levels, J, bindings, steps, k=2e-3):
    rates = -np.linalg.eigvals(generator(density, levels, J, bindings, k * steps / 2))
    return rates[np.abs(rates).argmin()].real / k**2


def plain_redfield(density, H, rho):
    """rho' between sites, for baths that couple to each site's energy."""
    energies, V = np.linalg.eigh(H)
    change = -1j * (H @ rho - rho @ H)
    for projector in map(np.diag, np.eye(len(H))):
        rates = np.pi * emission(density, energies - energies[:, None])
        M = V @ (rates * (V.T @ projector @ V)) @ V.T
        moved = M @ rho - rho @ M.T
        change += moved @ projector - projector @ moved
    return change / HBAR
