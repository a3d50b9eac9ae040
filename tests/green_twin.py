"""The Green's-function theory in plain double-precision NumPy, on an even grid of energies."""

from dataclasses import replace

import numpy as np

from dkmc_hpc.units import HBAR


def diffusion(*arguments, **options):
    """The tensor in spacings^2 / fs."""
    laplacian, b, kubo, weights = network(*arguments, **options)
    return (kubo - b[:, 1:] @ np.linalg.solve(laplacian[1:, 1:], b[:, 1:].T)) / weights.sum()


def network(hamiltonian, velocities, baths, step, passes, empty=None, depth=900):
    """L, b, B and the sites' weights. `baths` has each site's LoneSite, and `empty` its 1 - f."""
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
    weights = np.exp((levels.min() - energies) / kT)
    for weight, widths, green in zip(weights, -2 * sigma.imag, greens(sigma), strict=True):
        partition -= 2 * weight * green.imag.diagonal()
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
    return laplacian / HBAR, b / HBAR, kubo / HBAR, partition


def matrices(sample, landscape):
    """H and each axis's V, of a Supercell."""
    found, region = sample.medium.hamiltonian(landscape, sample.region), sample.region
    sites, (starts, ends) = len(found.diagonal), region.bonds.T
    upper = np.zeros((1 + sample.medium.dimension, sites, sites))
    for matrix, factors in zip(upper, (1, *region.bond_vectors.T), strict=True):
        np.add.at(matrix, (ends, starts), found.couplings * factors)
    return np.diag(found.diagonal) + upper[0] + upper[0].T, upper[1:] - upper[1:].mT


def drift(levels, within, coupling, force, bath, step, width, passes, reach=8, depth=1000):
    """In spacings / fs, by the walk on site and energy, with bins `width` meV wide.

    levels[layer, site] repeat along the force. `within` couples a layer's sites, and `coupling`
    joins each to its like in the next.
    """
    (layers, size), kT, shift = levels.shape, bath.frame.kT, int(np.ceil(force / step))
    step, eye = force / shift, np.eye(size)
    x = np.arange(levels.min() - depth, levels.max() + 300 + 3 * force, step)
    above, mean, phonons = x[:, None] - levels.ravel(), 0j, bath.phonon_weights(x[:, None] - x)

    def side(inverse, way):
        """The self-energy from all layers uphill, or downhill, as [energy, layer, site, site]."""
        found, inverse = np.zeros_like(inverse), inverse[::way]
        for first in range(shift, len(x), shift):
            now = slice(first, min(first + shift, len(x)))
            before = slice(now.start - shift, now.stop - shift)
            green = np.linalg.inv(inverse[before] - found[before])
            found[now] = coupling**2 * np.roll(green, way, axis=1)
        return found[::way]

    for _ in range(passes + 1):
        diagonal = above - bath.self_energy(above - mean)
        inverse = diagonal.reshape(-1, layers, size, 1) * eye - within
        downhill = side(inverse, -1)
        green = np.linalg.inv(inverse - side(inverse, 1) - downhill)
        local = green.diagonal(axis1=2, axis2=3).reshape(len(x), -1)
        squares = np.abs(local) ** 2
        mean = phonons @ (squares * (diagonal - 1 / local)) / (phonons @ squares)

    widths, bins = 2 * diagonal.imag.reshape(-1, layers, size), ((x - x[0]) // width).astype(int)
    weights = np.exp((levels.min() - x) / kT)[:, None, None] * widths
    flights = np.zeros((bins[-1] + 1, layers, size) * 2)
    moves, times = np.zeros((2, *flights.shape[:3]))
    own = np.arange(layers)
    for apart in range(reach + 1):
        near, far = slice(len(green)), slice(apart * shift, None)
        there, squares = np.roll(own, -apart), np.abs(green) ** 2
        ways = [(near, own, far, there, squares, apart)]
        ways += [(far, there, near, own, squares.mT, -apart)] if apart else []
        for start, starts, end, ends, squares, move in ways:
            held = weights[start][:, starts, :, None] * squares
            flux = held * widths[end][:, ends, None, :]
            for first, last, each in zip(bins[start], bins[end], flux, strict=True):
                flights[first, starts, :, last, ends] += each
            np.add.at(moves, (bins[start, None], starts), move * flux.sum(axis=3))
            np.add.at(times, (bins[start, None], starts), held.sum(axis=3))
        further = slice((apart + 1) * shift, None)
        onward = coupling * np.linalg.inv(inverse[further] - downhill[further])
        green = green[: len(onward)] @ np.roll(onward, -apart - 1, axis=1)

    # Sinkhorn's iteration, on steps of about 12 meV.
    parts = round(width / 12)
    points = ((x - x[0]) / width * parts).astype(int)
    fluxes = np.zeros((len(flights) * parts, layers * size))
    np.add.at(fluxes, points, weights.reshape(len(x), -1) * -2 * local.imag)
    gaps = np.abs(np.subtract.outer(*[np.arange(len(fluxes))] * 2)).clip(0.25) * width / parts
    kernel, a = bath.frame.density(gaps) / np.sinh(gaps / (2 * kT)), np.sqrt(fluxes.clip(1e-200))
    for _ in range(100):
        a = np.sqrt(a * fluxes.clip(1e-200) / (kernel @ a))
    a, kernel = a.reshape(-1, parts, layers * size), kernel.reshape((len(flights), parts) * 2)
    scatter = np.einsum("bps,bpcq,cqs->sbc", a, kernel, a, optimize=True)
    scatter /= scatter.sum(axis=2, keepdims=True)

    flights = flights.reshape(times.size, -1, layers * size)
    totals = flights.sum(axis=(1, 2)).clip(1e-300)
    walk = (flights.transpose(2, 0, 1) @ scatter).transpose(1, 2, 0).reshape(times.size, -1)
    # The unknowns are the fluxes over the thermal state's, which are all of one size.
    walk, busiest = walk.T / totals[:, None] - np.eye(times.size), totals.argmax()
    walk[busiest] = np.arange(times.size) == busiest
    steady = np.linalg.solve(walk, walk[busiest])
    return steady @ moves.ravel() / (steady @ times.ravel()) / HBAR


def layered(sample, landscape):
    """The levels, `within` and `coupling` of a Supercell that is a lattice, with periodic ends."""
    hamiltonian, _ = matrices(replace(sample, medium=replace(sample.medium, force=None)), landscape)
    layers = sample.medium.geometry.shape[0]
    size = len(hamiltonian) // layers
    within = hamiltonian[:size, :size] * (1 - np.eye(size))
    return hamiltonian.diagonal().reshape(layers, size), within, hamiltonian[0, size]


def at_decay(walk, lifetimes):
    """The mean displacement and its mean square along the first axis, by the whole walk."""
    from scipy.linalg import lu_factor, lu_solve

    (bins, sites), eye = walk.dwell.shape, np.eye(walk.dwell.size)
    flights, windings = (
        each.times(eye).T.astype(float) for each in (walk.flights, walk.windings[0])
    )
    places = np.tile(walk.places[:, 0], bins)
    steps = places - places[:, None]
    moves = flights * steps + windings
    squares = ((moves + windings) * steps).sum(axis=1) + walk.squares[0]
    flights += np.diag(1 - flights.sum(axis=1))
    scatter = walk.scatterings / walk.throughput.T[..., None]
    onward, moving = (
        (each.reshape(-1, bins, sites).transpose(2, 0, 1) @ scatter).transpose(1, 2, 0)
        for each in (flights, moves)
    )
    found = []
    for lifetime in lifetimes:
        survives = 1 / (1 + HBAR * (walk.dwell / walk.throughput).ravel() / lifetime)
        factors = lu_factor(eye - survives[:, None] * onward.reshape(eye.shape))
        made = lu_solve(factors, walk.starts.ravel() / sites, 1) * survives
        ahead = lu_solve(factors, survives * moves.sum(axis=1))
        spread = made @ squares + 2 * made @ moving.reshape(eye.shape) @ ahead
        found.append((made @ moves.sum(axis=1), spread))
    return np.transpose(found)
