"""The conductance S = Z D of a supercell under PTRE, as the current that a density gradient drives.

Each axis is one linear solve for the density matrix. GMRES takes its steps in single precision,
and the residual that decides when to stop is found in double.
"""

import numpy as np

from dkmc_hpc.arrays import Flags, Floats
from dkmc_hpc.kernels.redfield import WithoutSubnormals
from dkmc_hpc.model.morphology.percolation import percolating_clusters
from dkmc_hpc.model.morphology.site_cloud import SiteCloud
from dkmc_hpc.solvers.steady.conduction import LEAK, Conduction
from dkmc_hpc.solvers.steady.currents import Currents
from dkmc_hpc.solvers.steady.gradients import Gradient, Gradients
from dkmc_hpc.team import Team
from dkmc_hpc.theories.bond_sums import secular_rates
from dkmc_hpc.theories.polaron_states import Eigenstates
from dkmc_hpc.theories.redfield import Generator
from dkmc_hpc.theories.theory import CarrierStates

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
        # The highest states go first, and pass their residuals down to those that they feed.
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
