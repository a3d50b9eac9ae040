"""The Green's-function theory in plain double-precision NumPy, on an even grid of energies."""

import numpy as np

from dkmc_hpc.units import HBAR


def diffusion(hamiltonian, velocities, baths, step, passes, empty=None, depth=900):
    """The tensor in spacings^2 / fs. `baths` has each site's LoneSite, and `empty` its 1 - f."""
    levels, kT = hamiltonian.diagonal(), baths[0].frame.kT
    lowest = np.linalg.eigvalsh(hamiltonian)[0]
    energies = np.arange(lowest - depth, levels.max() + 250, step)
    phonons = baths[0].phonon_weights(energies[:, None] - energies)
    above, mean = energies[:, None] - levels, 0j

    def self_energies():
        z = np.transpose(above - mean)
        columns = [bath.self_energy(np.array([own]))[0] for bath, own in zip(baths, z, strict=True)]
        return np.transpose(columns)

    def greens(sigma):
        for energy, own in zip(energies, sigma, strict=True):
            yield np.linalg.inv(np.diag(energy - own) - hamiltonian)

    for _ in range(passes):
        sigma = self_energies()
        local = np.array([green.diagonal().copy() for green in greens(sigma)])
        squares = np.abs(local) ** 2
        mean = phonons @ (squares * (above - sigma - 1 / local)) / (phonons @ squares)

    sigma, (g, b, kubo, partition) = self_energies(), (0, 0, 0, 0)
    weights = np.exp((lowest - energies) / kT)
    for weight, widths, green in zip(weights, -2 * sigma.imag, greens(sigma), strict=True):
        partition -= 2 * weight * np.trace(green.imag)
        if empty is None:
            products = np.array([velocity @ (-2 * green.imag) for velocity in velocities])
            b += weight * widths * np.einsum("km,akm->am", green.real, products)
            kubo -= weight * np.einsum("akm,bmk->ab", products, products) / 2
        else:
            # Pair by pair, from dG/dk.
            pairs, slopes = np.outer(widths * empty, widths * empty), green @ velocities @ green
            b += weight * (pairs * (green.conj() * slopes).real).sum(axis=2)
            kubo += weight * np.einsum("mn,amn,bmn->ab", pairs, slopes.conj(), slopes).real / 2
            widths = widths * empty
        g += weight * np.outer(widths, widths) * np.abs(green) ** 2
    np.fill_diagonal(g, 0)
    laplacian = np.diag(g.sum(axis=1)) - g
    return (kubo - b[:, 1:] @ np.linalg.solve(laplacian[1:, 1:], b[:, 1:].T)) / partition / HBAR


def matrices(sample, landscape):
    """H and each axis's V, of a Supercell."""
    found, region = sample.medium.hamiltonian(landscape, sample.region), sample.region
    sites, (starts, ends) = len(found.diagonal), region.bonds.T
    upper = np.zeros((1 + sample.medium.dimension, sites, sites))
    for matrix, factors in zip(upper, (1, *region.bond_vectors.T), strict=True):
        np.add.at(matrix, (ends, starts), found.couplings * factors)
    return np.diag(found.diagonal) + upper[0] + upper[0].T, upper[1:] - upper[1:].mT
