"""The yield of examples/separation_1d.yaml a second way, sharing no code with the package.

Each landscape is diagonalised whole, and its outcomes come from powers of the matrix of events.
"""

import numpy as np

HBAR, KT, REORGANISATION, CUTOFF = 658.21196, 25.852, 100.0, 62.0
DISORDER, COUPLING, COULOMB, LIFETIME_FS = 150.0, 75.0, 1439.9645 / 3.5, 1e5
SITES, SEPARATED, MOST_EVENTS = 11, 5, 10_000
RELEASED = np.arange(0, 1500, 2.0)


def bath():
    """kappa, and K_s for s = 2, 1, -1, -2, by direct integration over time."""
    times = np.linspace(0, 400 * HBAR / CUTOFF, 16_001)
    z, shifts = 1 + 1j * CUTOFF * times / HBAR, np.arange(1, 201) * CUTOFF / KT
    thermal = sum(1 / (z + shift) ** 2 for shift in shifts)
    thermal += KT / CUTOFF / (z + shifts[-1] + CUTOFF / KT / 2)
    phi = REORGANISATION / (2 * CUTOFF) * (1 / z**2 + 2 * thermal.real)
    weights = np.full(len(times), times[1])
    weights[[0, -1]] /= 2
    waves = np.exp(1j * np.outer(RELEASED, times) / HBAR) * weights
    return np.exp(-phi[0].real), [(waves @ np.expm1(s * phi)).real for s in (2, 1, -1, -2)]


def hop_rates(psi, energies, sources, dressed, spectra):
    P = Q = U = W = 0
    by_carrier = psi.T.reshape(-1, SITES, SITES)
    for amplitudes in (by_carrier, by_carrier.swapaxes(1, 2)):
        left, right = amplitudes[sources].swapaxes(0, 1), amplitudes.transpose(1, 2, 0)
        forward, backward = dressed * left[:-1] @ right[1:], dressed * left[1:] @ right[:-1]
        none = 0 * forward[:1]
        rho = np.concatenate((forward, none)) + np.concatenate((none, backward))
        gamma = np.concatenate((none, forward)) + np.concatenate((backward, none))
        P, Q = P + (forward**2 + backward**2).sum(0), Q + 2 * (forward * backward).sum(0)
        U, W = U + (rho**2 + gamma**2).sum(0), W + 2 * (rho * gamma).sum(0)
    released = energies[sources, None] - energies
    K = [np.interp(np.abs(released), RELEASED, spectrum) for spectrum in spectra]
    rates = 2 / HBAR**2 * (P * K[0] + (U - 2 * P) * K[1] + (W - 2 * Q) * K[2] + Q * K[3])
    rates[np.arange(len(sources)), sources] = 0
    return rates.clip(0) * np.exp(np.minimum(released, 0) / KT)


def outcomes(landscapes):
    """Rows of the probabilities of separation, recombination and the hop limit."""
    kappa, spectra = bath()
    depths = np.indices((SITES, SITES)).reshape(2, -1)
    hopping = kappa * COUPLING * (np.abs(depths[:, :, None] - depths[:, None]).sum(axis=0) == 1)
    apart = 1 + depths.sum(axis=0)
    rows = []
    for lumo, homo in np.random.default_rng(1).normal(0, DISORDER, (landscapes, 2, SITES)):
        diagonal = lumo[depths[0]] - homo[depths[1]] - COULOMB / apart
        energies, psi = np.linalg.eigh(hopping + np.diag(diagonal))
        bound = apart @ psi**2 <= SEPARATED
        rates = hop_rates(psi, energies, np.flatnonzero(bound), kappa * COUPLING, spectra)
        events = np.eye(bound.sum() + 2)
        events[:-2] = np.column_stack(
            (rates[:, bound], rates[:, ~bound].sum(axis=1), psi[0, bound] ** 2 / LIFETIME_FS)
        )
        events /= events.sum(axis=1, keepdims=True)
        fates = np.linalg.matrix_power(events, MOST_EVENTS)[np.argmin(apart @ psi[:, bound] ** 2)]
        rows.append((*fates[-2:], fates[:-2].sum()))
    return np.array(rows)
