"""The numerically exact steady D of a small periodic sample, by hierarchical equations of motion.

Each site's bath has the correlation C(t) = sum_k c_k exp(-nu_k t), fitted to its spectrum. A member
of the hierarchy counts the quanta n_k in each exponential of each bath, and with hbar = 1

    rho_n' = -(i [H, .] + n . nu) rho_n - i sum_k sqrt(n_k + 1) s_k [Q_k, rho_n+k]
             - i sum_k sqrt(n_k) / s_k (c_k Q_k rho_n-k - c~_k rho_n-k Q_k)

where c~ belongs to C*(t), and s only scales. D = int <j(t) j(0)> dt then takes two linear solves:
the state at rest, and the time integral of {j, rho} / 2. Energies are in meV.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import chain

import numpy as np
from harness import compiled
from scipy.linalg import null_space
from scipy.optimize import least_squares
from scipy.sparse.linalg import LinearOperator, gmres

from dkmc_hpc.units import HBAR

# In meV: the weight of the equation that sets the trace, which the others leave free.
PINNING = 100.0
# In meV. Added to both sides, it stands in the sweeps for the damping by the tier above.
SHIFT = 120.0


@dataclass(frozen=True)
class Exponentials:
    """Rates come as real numbers or in conjugate pairs."""

    rates: tuple[complex, ...]
    weights: tuple[complex, ...]

    @property
    def conjugate_weights(self):
        rates = np.array(self.rates)
        return np.conj(self.weights)[np.abs(rates[:, None] - rates.conj()).argmin(axis=1)]


@cache
def fitted(density, kT, pairs, singles, floor):
    """Fits P(E) = S(|E|) / |1 - exp(-E / kT)|, relatively down to `floor` times its peak."""
    energies = 60 * np.sinh(np.linspace(-3.2, 4.0, 300))
    spectrum = density(np.abs(energies)) / np.abs(np.expm1(-energies / kT))
    # Far beyond the samples' gaps, a mode only dresses the couplings, as P / E^2.
    scales = (spectrum + floor * spectrum.max()) * (1 + (energies / 300) ** 2)

    def solved(logs):
        real, complex_ = np.exp(logs[:singles]), np.exp(logs[singles:]).view(complex)
        rates = np.concatenate((real, complex_, complex_.conj()))
        poles = 1 / (np.pi * (rates - 1j * energies[:, None]) * scales[:, None])
        design = np.hstack((poles.real, -poles.imag))
        # The last rows keep the weights from growing in order to cancel.
        design = np.vstack((design, 1e-7 * np.eye(design.shape[1])))
        wanted = np.append(spectrum / scales, np.zeros(design.shape[1]))
        parts = np.linalg.lstsq(design, wanted)[0]
        return rates, parts[: len(rates)] + 1j * parts[len(rates) :], design @ parts - wanted

    starts = np.random.default_rng(0).uniform(3, 6, (12, singles + 2 * pairs))
    fits = (least_squares(lambda logs: solved(logs)[2], each, bounds=(1, 8.5)) for each in starts)
    rates, weights, _ = solved(min(fits, key=lambda fit: fit.cost).x)
    order = np.argsort(np.abs(rates), kind="stable")
    return Exponentials(tuple(rates[order]), tuple(weights[order]))


@cache
def tiers(baths, exponentials, depth, fast_quanta):
    """For each tier: its classes, each with its quanta by exponential and its slice of the members;
    and its links to the tier below.

    All exponentials but the slowest hold `fast_quanta` between them at most.
    """

    def quanta_of(member):
        return tuple(np.bincount(np.array(member, int) // baths, minlength=exponentials).tolist())

    members, found = {(): 0}, [({quanta_of(()): slice(0, 1)}, None)]
    for _ in range(depth):
        below, classes, links = members, defaultdict(list), []
        for parent in below:
            is_full = sum(mode >= baths for mode in parent) >= fast_quanta
            for mode in range(max(parent, default=0), baths * (1 if is_full else exponentials)):
                classes[quanta_of((*parent, mode))].append((*parent, mode))
        members = {member: k for k, member in enumerate(chain(*classes.values()))}
        for member, number in members.items():
            for mode, quanta in Counter(member).items():
                place = member.index(mode)
                links.append((number, below[member[:place] + member[place + 1 :]], mode, quanta))
        upper, lower, mode, quanta = np.array(links, np.int32).T.copy()
        slices = {key: slice(members[own[0]], members[own[-1]] + 1) for key, own in classes.items()}
        found.append((slices, (upper, lower, mode, np.sqrt(quanta))))
    return found


def diffusion(hamiltonian, velocity, bath, depth, fast_quanta=None):
    """In spacings^2 / fs. velocity[n, m] is H_nm times the bond's step from m to n."""
    add_links = compiled("hierarchy_links", "-march=native").add_links
    sites, rates, eye = len(hamiltonian), np.array(bath.rates), np.eye(len(hamiltonian))
    # The bath that is the same on all sites moves no carrier.
    couplings = null_space(np.ones((1, sites))).T
    left, right = np.repeat(couplings, sites, axis=1), np.tile(couplings, sites)
    own, conjugate = np.array(bath.weights)[:, None, None], bath.conjugate_weights[:, None, None]
    scales = np.sqrt(np.maximum(np.abs(own), np.abs(conjugate)))
    ups, downs = -1j * scales * (left - right), -1j * (own * left - conjugate * right) / scales
    from_above, from_below = ups.reshape(-1, sites**2), downs.reshape(-1, sites**2)
    commutator = 1j * (np.kron(hamiltonian, eye) - np.kron(eye, hamiltonian))
    pin = np.outer(eye, eye) * PINNING / sites

    size_scan = tiers(sites - 1, len(rates), depth, fast_quanta or depth)
    ends = np.cumsum([max(part.stop for part in classes.values()) for classes, _ in size_scan])

    @cache
    def propagator(quanta):
        damping = rates @ quanta + SHIFT * (sum(quanta) < depth)
        return np.linalg.inv(commutator + damping * np.eye(sites**2) + pin * (not any(quanta)))

    def relaxed(tier, members, source):
        """One tier, solved for its neighbours as they stand."""
        shape = np.diff(ends, prepend=0)[tier], sites**2
        pushed = np.zeros(shape, complex) if source is None else source[tier].copy()
        if tier < depth:
            upper, lower, *rest = size_scan[tier + 1][1]
            add_links(pushed, members[tier + 1], lower, upper, *rest, from_above)
            pushed += SHIFT * members[tier]
        if tier > 0:
            add_links(pushed, members[tier - 1], *size_scan[tier][1], from_below)
        for quanta, part in size_scan[tier][0].items():
            pushed[part] = pushed[part] @ propagator(quanta).T
        return pushed

    def swept(flat, source):
        """The top tier follows from the one below, so the solver need not carry it."""
        members = [*np.split(flat.reshape(-1, sites**2), ends[:-2]), None]
        for tier in (*range(depth, -1, -1), *range(1, depth)):
            members[tier] = relaxed(tier, members, source)
        return members

    def solved(source):
        def step(flat, source=None):
            return np.concatenate(swept(flat, source)[:-1]).ravel()

        first = step(np.zeros(ends[-2] * sites**2, complex), source)
        operator = LinearOperator((len(first),) * 2, lambda flat: flat - step(flat), dtype=complex)
        flat, failed = gmres(operator, first, rtol=1e-6, restart=250, maxiter=2)
        if failed:
            raise ArithmeticError("the hierarchy's equations have not converged")
        return swept(flat, source)

    unit_trace = [np.zeros((count, sites**2), complex) for count in np.diff(ends, prepend=0)]
    unit_trace[0] += PINNING * eye.ravel() / sites
    current = -1j * velocity
    half_anticommutator = (np.kron(current, eye) + np.kron(eye, current.T)) / 2
    integral = solved([members @ half_anticommutator.T for members in solved(unit_trace)])
    return float(np.trace(current @ integral[0].reshape(sites, sites)).real) / HBAR
