"""The conductance S = Z D of a supercell under PTRE, as the current that a density gradient drives.

The state is rho_0 (1 + x) and a periodic rest, for the Gibbs state rho_0 and the position x along
the gradient. A supercell has no x, but it has each commutator with x: [x, A_alpha] = d_alpha
A_alpha. The part of x that lies between different levels is periodic too, and counts with the rest:

    y_ab = [x, H~]_ab / (E_b - E_a)

This is the first order in k of the equation whose bonds carry the phases exp(+-i k d / 2).

Each axis is one linear solve for that rest. GMRES takes its steps in single precision, and the
residual that decides when to stop is found in double.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Flags, Floats
from dkmc_hpc.kernels.redfield import WithoutSubnormals
from dkmc_hpc.model.site_cloud import SiteCloud, percolating_clusters
from dkmc_hpc.solvers.conduction import LEAK, Conduction, Currents
from dkmc_hpc.team import Team
from dkmc_hpc.theories.bond_sums import Bonds, BondSum, Tables, secular_rates
from dkmc_hpc.theories.redfield import Generator, escapes, escapes_by_site
from dkmc_hpc.theories.secular import Eigenstates
from dkmc_hpc.theories.theory import CarrierStates
from dkmc_hpc.units import HBAR

# States that are nearer than this, in meV, belong to one level, as in a crystal.
SAME_LEVEL = 1e-7
# A state whose bond currents answer a flux by less than this share of J does not reach round the
# supercell. They are then rounding, which a deep trap's weight would blow up.
# They are probed on this many of the strongest bonds for each site.
NO_CURRENT, PROBED_BONDS = 1e-11, 6

# Of S: both the residual's norm and its estimated effect on the current must fall below this.
TOLERANCE = 4e-4
# That of a rough solve, which serves only to estimate a supercell's bias.
ROUGH_TOLERANCE = 0.02
# That of the currents on the bonds, which balance at each site only as well as this.
CURRENTS_TOLERANCE = 1e-7
# A cycle of GMRES takes up to this many steps. In single precision it gains at most the factor.
CYCLE_STEPS, MOST_CYCLES, SINGLE_GAIN = 50, 10, 1e-5
# A cycle that leaves more than this share of the residual has met the rounding.
STALLED = 0.3
# S is known to the first share of the terms that cancel in it. No uncertainty exceeds the second.
ROUNDING, NO_DIGITS = 1e-15, 1e3
# Boltzmann weights count from the state with this share below it, and must be under e^(the second).
REFERENCE_SHARE, WIDEST_WEIGHT = 0.2, 200
# Residuals are scaled by weights of at least the first number: high states are fed by low ones,
# and not by their own populations. Weights above the second do not fit single precision.
LEAST_WEIGHT, MOST_IN_SINGLE = 0.03, 1e20


@dataclass(frozen=True, eq=False)
class Gradient:
    """Along one axis. The rest obeys rho' = generator(rho) + `source`.

    `current` is the operator whose mean is the current along the axis, and `direct` holds the
    current of the first part along every axis. `gross` is the size of the terms that cancel in it.
    """

    source: Floats
    current: Floats
    direct: Floats
    gross: float
    between_levels: Floats


@dataclass(frozen=True, eq=False)
class Gradients:
    """`weights` are the states' Boltzmann weights, in any unit."""

    found: Eigenstates
    generator: Generator
    weights: Floats

    def on_all_axes(self, team: Team) -> list[Gradient]:
        vectors, flows, ys = self.found.vectors, self.generator.tables, self._between_levels
        sources = [-self._net(flows, vectors, vectors, each) for each in self._stepped]
        squares = self._squares()
        direct = [[-np.vdot(source, y) for source in sources] for y in ys] - squares
        currents = []
        for axis, source in enumerate(sources):
            team.share(None)
            source += self._of_commutator(flows, ys[axis])
            if self._same_level.sum() > len(vectors):
                direct[:, axis] += self._part_the_levels(source, axis)
            currents.append(self._current(axis))
        return list(map(Gradient, sources, currents, direct, squares.diagonal(), ys))

    def on_bonds(self, axis: int, rest: Floats) -> Floats:
        """The current on each bond, for the gradient along one axis whose periodic part is `rest`.

        A sum over bonds keeps apart those that end on different sites. So each such set takes the
        place of the steps, on the bond that a term's current crosses.
        """
        vectors, generator, bonds = self.found.vectors, self.generator, self.generator.bonds
        tables, coherences = generator.tables, rest + rest.T
        hopping = vectors @ coherences
        resting = hopping - vectors * coherences.diagonal()
        moved = [(tables, -self._between_levels[axis])]
        if self._same_level.sum() > len(vectors):
            moved.append((self._slopes, -self._commutators[axis] * self._same_level))

        def into_sites(outer: Bonds) -> Floats:
            parts = escapes_by_site(vectors, tables, bonds, outer)
            total = parts[0] * hopping + parts[1] * resting
            stepped = BondSum(tables, vectors, vectors, self._stepped[axis], outer)
            total += stepped(*self._occupied) * vectors
            for own, operator in moved:
                turned = BondSum(own, vectors @ operator.T, vectors, bonds, outer)
                total += 2 * turned(*self._occupied) * vectors
            return np.asarray(total.sum(axis=1))

        ends, directed = bonds.pairs[:, 1], np.empty(len(bonds.pairs))
        order = np.argsort(ends, kind="stable")
        turns = (np.arange(len(ends)) - np.searchsorted(ends[order], ends[order]))[order.argsort()]
        for turn in range(turns.max() + 1):
            outer = replace(bonds, weights=bonds.weights * (turns == turn), on_sites=False)
            directed[turns == turn] = into_sites(outer)[ends[turns == turn]]
        (m, n), on_sites = self.found.hamiltonian.bonds.T, vectors @ rest @ vectors.T
        coherent = self.found.hamiltonian.dressed * (on_sites[n, m] - on_sites[m, n]) / HBAR
        return np.asarray(directed[: len(m)] - directed[len(m) :] + coherent)

    @cached_property
    def _stepped(self) -> list[Bonds]:
        return list(map(self.generator.bonds.times_step, self.found.region.bond_vectors.T))

    @cached_property
    def _commutators(self) -> list[Floats]:
        """[x, H~], made antisymmetric to the last bit so that a population has no velocity."""
        vectors, dressed = self.found.vectors, np.tile(self.found.hamiltonian.dressed, 2)
        bonds = replace(self.generator.bonds, weights=dressed)
        stepped = map(bonds.times_step, self.found.region.bond_vectors.T)
        rounded = (vectors.T @ (each.arriving @ vectors) for each in stepped)
        return [(each - each.T) / 2 for each in rounded]

    @cached_property
    def _same_level(self) -> Flags:
        return np.abs(self.generator.frequencies) < SAME_LEVEL / HBAR

    @cached_property
    def _between_levels(self) -> list[Floats]:
        gaps = np.where(self._same_level, np.inf, -HBAR * self.generator.frequencies)
        return [each / gaps for each in self._commutators]

    @cached_property
    def _occupied(self) -> tuple[Floats, Floats]:
        """What makes flows of the tables: K(E_b - E_a) p_b is symmetric. The second is for K(0)."""
        carried = self.found.vectors * self.weights
        return carried, carried * self._reach_round()

    def _reach_round(self) -> Flags:
        vectors, hamiltonian = self.found.vectors, self.found.hamiltonian
        strongest = np.argsort(-np.abs(hamiltonian.couplings))[: PROBED_BONDS * len(vectors)]
        (p, q), reaches = hamiltonian.bonds[strongest].T, self._same_level.sum(axis=1) > 1
        steps = self.found.region.bond_vectors[strongest].T
        for step, y in zip(steps, self._between_levels, strict=True):
            moved = vectors @ y
            currents = (step[:, None] * vectors[q] - moved[q]) * vectors[p] + vectors[q] * moved[p]
            reaches |= (np.abs(currents) > NO_CURRENT).any(axis=0)
        return np.asarray(reaches)

    def _current(self, axis: int) -> Floats:
        vectors, generator = self.found.vectors, self.generator
        bonds = generator.bonds, self._stepped[axis]
        total, resting = escapes(vectors, generator.tables, *bonds)
        # A population carries none of this current, though rounding would give it some.
        np.fill_diagonal(resting, 0)
        total += resting
        return -(total + total.T + self._commutators[axis] / HBAR)

    def _part_the_levels(self, source: Floats, axis: int) -> list[float]:
        """A flux splits a level at once. Add that to the source, and return its direct currents."""
        vectors, within = self.found.vectors, [c * self._same_level for c in self._commutators]
        source += self._of_commutator(self._slopes, within[axis])
        source += within[axis] * self.weights / HBAR
        stepped = self._sum(self._slopes, vectors, vectors, self._stepped[axis])
        return [2 * float(np.vdot(each, stepped)) for each in within]

    @cached_property
    def _slopes(self) -> Tables:
        """The flows' change as two levels part about their mean. K has a kink, where this is 0."""
        spectra, energies = self.generator.spectra, self.found.energies
        released, step = energies - energies[:, None], spectra.step / 8
        values = spectra.tables(
            *((released + by, np.exp(-by / (2 * spectra.kT)) / (4 * by)) for by in (step, -step))
        )
        return Tables(spectra.classes, values, np.zeros(len(values)))

    def _sum(self, tables: Tables, left: Floats, right: Floats, inner: Bonds) -> Floats:
        """Of M_alpha rho_0 A_alpha^+."""
        total = BondSum(tables, left, right, inner, self.generator.bonds)(*self._occupied)
        return total.T @ self.found.vectors

    def _net(self, tables: Tables, left: Floats, right: Floats, inner: Bonds) -> Floats:
        total = self._sum(tables, left, right, inner)
        return total + total.T

    def _of_commutator(self, tables: Tables, operator: Floats) -> Floats:
        """With [operator, A_beta] in the place of A_beta."""
        vectors, bonds = self.found.vectors, self.generator.bonds
        before = self._net(tables, vectors @ operator.T, vectors, bonds)
        return before - self._net(tables, vectors, vectors @ operator, bonds)

    def _squares(self) -> Floats:
        """[i, j]: the flows summed over all pairs of states and of bonds, times d_i d_j."""
        vectors, stepped = self.found.vectors, self._stepped
        squares = np.empty((len(stepped), len(stepped)))
        for i, j in zip(*np.triu_indices(len(stepped)), strict=True):
            total = BondSum(self.generator.tables, vectors, vectors, stepped[i], stepped[j])
            squares[i, j] = squares[j, i] = np.vdot(total(*self._occupied), vectors)
        return squares


def _weights(found: Eigenstates) -> tuple[float, Floats]:
    """An energy in kT, and the Boltzmann weights that count from it."""
    energies = found.energies / found.medium.frame.kT
    reference = float(energies[int(REFERENCE_SHARE * len(energies))])
    return reference, np.exp((reference - energies).clip(-WIDEST_WEIGHT, WIDEST_WEIGHT))


def coherent_conduction(found: CarrierStates, team: Team, is_rough: bool = False) -> Conduction:
    assert isinstance(found, Eigenstates)
    kT, count, d = found.medium.frame.kT, len(found.energies), found.medium.dimension
    reference, weights = _weights(found)
    if reference - found.energies[0] / kT > WIDEST_WEIGHT:
        return Conduction(np.zeros((d, d)), residual=NO_DIGITS)
    team.share(None)
    generator = Generator.of(found)
    gradients = Gradients(found, generator, weights).on_all_axes(team)
    system = _System(generator, weights, team)
    currents, residuals, crossed = np.zeros((d, d)), np.zeros(d), _crossed_axes(found)
    tolerance = ROUGH_TOLERANCE if is_rough else TOLERANCE
    for axis in np.flatnonzero(crossed).tolist():
        currents[axis], residuals[axis], _ = system.currents(gradients, axis, tolerance)
    currents *= crossed
    tensor = 0.0 - (currents + currents.T) / (2 * count)
    uncertainty = float(np.nan_to_num(residuals.max(), nan=NO_DIGITS).clip(None, NO_DIGITS))
    return Conduction(np.nan_to_num(tensor), -reference, residual=uncertainty)


def coherent_currents(found: CarrierStates, axis: int, team: Team) -> Currents:
    """For a gradient along one axis, in the unit of `coherent_conduction`."""
    assert isinstance(found, Eigenstates)
    weights, generator = _weights(found)[1], Generator.of(found)
    gradients, system = Gradients(found, generator, weights), _System(generator, weights, team)
    rest = system.currents(gradients.on_all_axes(team), axis, CURRENTS_TOLERANCE)[2]
    values = gradients.on_bonds(axis, rest)
    return Currents(found.hamiltonian.bonds, found.region.bond_vectors, values).net()


def _crossed_axes(found: Eigenstates) -> Flags:
    """Along the others the current is zero, and would be found as rounding of either sign."""
    geometry, coupled = found.medium.geometry, found.hamiltonian.couplings != 0
    if not isinstance(geometry, SiteCloud):
        return np.asarray(found.region.bond_vectors[coupled].any(axis=0))
    kinds = np.isin(np.arange(len(geometry.pairs)), found.region.bond_kinds[coupled])
    spans = [cluster.directions for cluster in percolating_clusters(geometry, kinds)]
    return np.asarray(np.vstack([np.zeros(geometry.dimension), *spans]).any(axis=0))


class _System:
    """Populations are preconditioned by the secular rates, and coherences by their own decay.

    Half of that acts on each side, so that a residual's squared norm is a conductance.
    """

    def __init__(self, generator: Generator, weights: Floats, team: Team) -> None:
        from scipy.linalg import cholesky

        self._exact = generator
        self._first = generator if weights[0] > MOST_IN_SINGLE else generator.in_single_precision()
        self._weights, self._team = weights, team
        rates = secular_rates(generator.tables, generator.vectors, generator.bonds)
        widths = rates.sum(axis=1)
        diagonal = (widths * (1 + LEAK) + LEAK**2 * widths.max() + 1e-100) * weights
        # The trace is free, so one state is earthed.
        diagonal[diagonal.argmax()] *= 2
        # The highest states are eliminated first, so their residuals count in the states below.
        conductances = (np.diag(diagonal) - weights[:, None] * rates)[::-1, ::-1]
        self._triangle = cholesky(conductances, lower=True)
        decay = (widths + widths[:, None]) / 2 + 1j * generator.frequencies + 1e-12
        roots = np.sqrt(weights.clip(LEAST_WEIGHT))
        self._relief = np.sqrt(weights) / roots
        self._scale = np.sqrt(np.outer(roots, roots) * np.abs(decay))
        self._straight, self._crossed = (self._scale / decay).real, (self._scale / decay).imag

    def currents(
        self, gradients: list[Gradient], axis: int, tolerance: float
    ) -> tuple[Floats, float, Floats]:
        """Along every axis, for the gradient along one; the uncertainty in its own; and the
        periodic rest of the state."""
        gradient = gradients[axis]
        populations = self._state(self._scaled(gradient.source)).diagonal()
        rho, before = np.diag(populations), np.inf
        residual = gradient.source + self._exact.on_populations(populations)
        generator = self._first
        for cycle in range(MOST_CYCLES + 1):
            currents = gradient.direct + [np.vdot(each.current, rho) for each in gradients]
            scaled, size = self._scaled(residual), abs(currents[axis])
            norm = float(np.linalg.norm(scaled))
            # The position that the secular theory conserves sees the residual another way.
            effect = (populations / self._weights) @ residual.diagonal()
            effect -= np.vdot(gradient.between_levels, residual)
            if norm == 0:
                return currents, 0.0, rho
            uncertainty = max(norm / np.sqrt(size), abs(effect) / size) if size else np.inf
            has_stalled = not norm < STALLED * before
            if uncertainty <= tolerance or cycle == MOST_CYCLES:
                break
            if has_stalled and generator is self._exact:
                break
            generator, before = self._exact if has_stalled else generator, norm
            gain = min(
                tolerance / 2 / (uncertainty if cycle else norm / np.sqrt(size)), STALLED / 3
            )
            rho += norm * self._cycle(generator, scaled / norm, gain)
            residual = gradient.source + self._exact(rho)
        rounding = ROUNDING * gradient.gross / size if size else np.inf
        return currents, max(float(uncertainty), rounding), rho

    def _cycle(self, generator: Generator, scaled: Floats, gain: float) -> Floats:
        from scipy.sparse.linalg import LinearOperator, gmres

        dtype = generator.vectors.dtype

        def step(flat: Floats) -> Floats:
            self._team.share(None)
            with WithoutSubnormals():
                change = generator(self._state(flat.reshape(scaled.shape)).astype(dtype))
                return -self._scaled(change).astype(dtype).ravel()

        operator = LinearOperator((scaled.size, scaled.size), step, dtype=dtype)
        gain = max(gain, SINGLE_GAIN**2 if generator is self._exact else SINGLE_GAIN)
        flat = scaled.ravel().astype(dtype)
        solution, _ = gmres(operator, flat, rtol=gain, restart=CYCLE_STEPS, maxiter=1)
        return self._state(solution.reshape(scaled.shape))

    def _scaled(self, change: Floats) -> Floats:
        scaled = change / self._scale
        np.fill_diagonal(scaled, self._relief * self._solve(change.diagonal(), "N"))
        return scaled

    def _state(self, scaled: Floats) -> Floats:
        rho = self._straight * scaled + self._crossed * scaled.T
        np.fill_diagonal(rho, self._weights * self._solve(scaled.diagonal() / self._relief, "T"))
        return rho

    def _solve(self, values: Floats, side: str) -> Floats:
        from scipy.linalg import solve_triangular

        found: Floats = solve_triangular(
            self._triangle, values[::-1], side, True, check_finite=False
        )
        return found[::-1]
