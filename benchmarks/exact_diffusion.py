"""Numerically exact transport on a small periodic sample, by hierarchical equations of motion.

Each site's bath has the correlation C(t) = sum_k c_k exp(-nu_k t), fitted to its spectrum. A member
of the hierarchy counts the quanta n_k in each exponential of each bath, and with hbar = 1

    rho_n' = -(i [H, .] + n . nu) rho_n - i sum_k sqrt(n_k + 1) s_k [Q_k, rho_n+k]
             - i sum_k sqrt(n_k) / s_k (c_k Q_k rho_n-k - c~_k rho_n-k Q_k)

where c~ belongs to C*(t), and s only scales. D = int <j(t) j(0)> dt then takes two linear solves:
the state at rest, and the time integral of {j, rho} / 2. Energies are in meV.

In a field the sample repeats without end, and a site's copies share its bath. Each member holds the
elements between a site of one cell and any site within reach. The drift is the current at rest.
With R = (1 / tau - L)^-1, the mean square displacement at decay is 2 Tr[j R {j, R rho_0} / 2].
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import chain, product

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
# In meV: so slow a decay that a bath has relaxed before it.
RELAXING = 1e-3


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


def solver(elements, commutator, bath, depth, fast_quanta, decay=0.0):
    """From the first tiers of a source, to all tiers of (decay - L)^-1 source.

    `elements` has each one's two sites, and whether it is a population. Without a decay, the
    source's trace over PINNING is that of the solution.
    """
    add_links = compiled("hierarchy_links", "-march=native").add_links
    (rows, columns, trace), rates = elements, np.array(bath.rates)
    sites, size = rows.max() + 1, len(rows)
    # The bath that is the same on all sites moves no carrier.
    couplings = null_space(np.ones((1, sites))).T
    left, right = couplings[:, rows], couplings[:, columns]
    own, conjugate = np.array(bath.weights)[:, None, None], bath.conjugate_weights[:, None, None]
    scales = np.sqrt(np.maximum(np.abs(own), np.abs(conjugate)))
    ups, downs = -1j * scales * (left - right), -1j * (own * left - conjugate * right) / scales
    from_above, from_below = (np.ascontiguousarray(each.reshape(-1, size)) for each in (ups, downs))
    pin = np.outer(trace, trace) * PINNING / sites * (not decay)

    levels = tiers(sites - 1, len(rates), depth, fast_quanta or depth)
    ends = np.cumsum([max(part.stop for part in classes.values()) for classes, _ in levels])

    @cache
    def propagator(quanta):
        damping = rates @ quanta + SHIFT * (sum(quanta) < depth)
        return np.linalg.inv(
            commutator + (damping + decay) * np.eye(size) + pin * (not any(quanta))
        )

    def relaxed(tier, members, source):
        """One tier, solved for its neighbours as they stand."""
        shape = np.diff(ends, prepend=0)[tier], size
        pushed = np.zeros(shape, complex) if source is None else source[tier].copy()
        if tier < depth:
            upper, lower, *rest = levels[tier + 1][1]
            add_links(pushed, members[tier + 1], lower, upper, *rest, from_above)
            pushed += SHIFT * members[tier]
        if tier > 0:
            add_links(pushed, members[tier - 1], *levels[tier][1], from_below)
        for quanta, part in levels[tier][0].items():
            pushed[part] = pushed[part] @ propagator(quanta).T
        return pushed

    def swept(flat, source):
        """The top tier follows from the one below, so the solver need not carry it."""
        members = [*np.split(flat.reshape(-1, size), ends[:-2]), None]
        for tier in (*range(depth, -1, -1), *range(1, depth)):
            members[tier] = relaxed(tier, members, source)
        return members

    def solved(source):
        source = [
            *source,
            *(np.zeros((n, size), complex) for n in np.diff(ends)[len(source) - 1 :]),
        ]

        def step(flat, source=None):
            return np.concatenate(swept(flat, source)[:-1]).ravel()

        first = step(np.zeros(ends[-2] * size, complex), source)
        operator = LinearOperator((len(first),) * 2, lambda flat: flat - step(flat), dtype=complex)
        flat, failed = gmres(operator, first, rtol=1e-6, restart=250, maxiter=2)
        if failed:
            raise ArithmeticError("the hierarchy's equations have not converged")
        return swept(flat, source)

    return solved


def diffusion(hamiltonian, velocity, bath, depth, fast_quanta=None):
    """In spacings^2 / fs. velocity[n, m] is H_nm times the bond's step from m to n."""
    sites, eye = len(hamiltonian), np.eye(len(hamiltonian))
    commutator = 1j * (np.kron(hamiltonian, eye) - np.kron(eye, hamiltonian))
    elements = *np.divmod(np.arange(sites**2), sites), eye.ravel()
    solved = solver(elements, commutator, bath, depth, fast_quanta)
    current = -1j * velocity
    half_anticommutator = (np.kron(current, eye) + np.kron(eye, current.T)) / 2
    at_rest = solved([PINNING / sites * eye.reshape(1, -1).astype(complex)])
    integral = solved([members @ half_anticommutator.T for members in at_rest])
    return float(np.trace(current @ integral[0].reshape(sites, sites)).real) / HBAR


class RepeatedSample:
    """Sites have `energies`, and `places` along the axis on which they repeat after `length`.

    Each bond is (m, n, J, its step along that axis). Elements are kept within `reach` spacings.
    """

    def __init__(self, energies, places, length, bonds, reach=4):
        sites = range(len(energies))
        kept = [
            (m, n, step)
            for m, n, step in product(sites, sites, range(-reach, reach + 1))
            if (places[m] + step - places[n]) % length == 0
        ]
        numbers, (rows, columns, self.steps) = (
            {e: k for k, e in enumerate(kept)},
            np.transpose(kept),
        )
        self.trace = 1.0 * ((rows == columns) & (self.steps == 0))
        self.elements = rows, columns, self.trace
        self.gaps = np.take(energies, rows) - np.take(energies, columns)
        self.hopping, self.half_anticommutator = np.zeros((2, len(kept), len(kept)), complex)
        both_ways = [*bonds, *((n, m, coupling, -step) for m, n, coupling, step in bonds)]
        for (k, (m, n, apart)), (start, end, coupling, step) in product(enumerate(kept), both_ways):
            # An operator on the left moves the first site, and one on the right the second.
            for own, moved, sign in (m, (end, n, apart - step), 1), (n, (m, end, apart + step), -1):
                if own == start and moved in numbers:
                    self.hopping[k, numbers[moved]] += 1j * sign * coupling
                    self.half_anticommutator[k, numbers[moved]] += 0.5j * sign * coupling * step
        self.current = self.trace @ self.half_anticommutator
        self.uniform = [self.trace[None] / (len(sites) + 0j)]

    def drift(self, force, bath, depth, fast_quanta=None):
        """In spacings / fs, for a force in meV a spacing."""
        commutator = self.hopping + 1j * np.diag(self.gaps + force * self.steps)
        solved = solver(self.elements, commutator, bath, depth, fast_quanta)
        return float((self.current @ solved([PINNING * self.uniform[0]])[0][0]).real) / HBAR

    def square_at_decay(self, lifetime, bath, depth, fast_quanta=None):
        """In spacings^2, of carriers that start relaxed on any site alike, and live so many fs."""
        at_rest = 1j * np.diag(self.gaps)
        relaxed = solver(self.elements, at_rest, bath, depth, fast_quanta, RELAXING)
        solved = solver(
            self.elements, self.hopping + at_rest, bath, depth, fast_quanta, HBAR / lifetime
        )
        later = solved(relaxed([RELAXING * self.uniform[0]]))
        moved = solved([members @ self.half_anticommutator.T for members in later])
        return float(2 * (self.current @ moved[0][0]).real)
