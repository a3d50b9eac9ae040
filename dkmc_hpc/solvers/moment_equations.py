"""The moments of the unwrapped walk on a supercell, with no trajectories.

With rates k, displacements d, the generator G, populations p and first moments m:

    p' = p G        m' = m G + p (k d)        <x^2>' = p (k d^2) 1 + 2 m (k d) 1

They are solved for their Laplace transforms, so the cost does not depend on the end time.
The trapezium rule inverts those, on the hyperbolas of Weideman and Trefethen, Math. Comp. 76, 1341
(2007).
"""

import math
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Complexes, Floats
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.factors import Resolvent
from dkmc_hpc.solvers.master_equation import share_reaching
from dkmc_hpc.solvers.solver import Relaxation
from dkmc_hpc.team import Team
from dkmc_hpc.theories.network import Network

# One hyperbola serves times up to this ratio apart, to about 2e-7 with these nodes and this angle.
WIDEST_SPAN, NODES, ANGLE = 100.0, 40, 0.92

# The factorisation's shift times the last time of a contour. The error is least near it.
SHIFT = 30.0
# The same, and the Krylov steps, for a rough solution, of which only the last times matter.
ROUGH_SHIFT, ROUGH_STEPS = 6.0, 10
# Carriers pass between supercells through the states above this quantile of the energies.
PORT_SCORE = -1.0


@dataclass(frozen=True, eq=False)
class Contour:
    """f(t) = Re sum_k weights[t, k] F(nodes[k]). The first node is real."""

    times: Floats
    nodes: Complexes
    weights: Complexes

    def inverted(self, transform: Complexes) -> Floats:
        """From [..., node, column] to [..., time, column].

        No matrix or complex product here: its rounding would depend on the rows that a rank holds.
        """
        pairs = ((self.weights[:, k, None], transform[..., k, None, :]) for k in range(NODES))
        return np.asarray(sum(a.real * b.real - a.imag * b.imag for a, b in pairs))


def contours_for(times: Floats) -> list[Contour]:
    """As few as cover these rising, positive times, the earliest first."""
    spans = np.log(times[-1] / times) / math.log(WIDEST_SPAN)
    blocks = np.maximum(np.ceil(spans - 1e-9), 1)
    return [_hyperbola(times[blocks == block]) for block in np.unique(blocks)[::-1]]


def _hyperbola(times: Floats) -> Contour:
    spare = 4 * ANGLE - math.pi
    reach = math.acosh(((math.pi - 2 * ANGLE) * WIDEST_SPAN + spare) / (spare * math.sin(ANGLE)))
    step, scale = reach / (NODES - 1), math.pi * spare / reach * (NODES - 1) / times[-1]
    phases = 1j * step * np.arange(NODES) - ANGLE
    nodes = scale * (1 + np.sin(phases))
    # The lower half of the hyperbola is the complex conjugate of the upper.
    measure = scale * np.cos(phases) * step / math.pi * np.where(np.arange(NODES), 1, 0.5)
    weights = np.exp(np.outer(times, nodes)) * measure
    # A drift's t^2 can be a million times the spread about it, so 1, t and t^2 are made exact.
    powers = (nodes * times[-1]) ** -np.arange(1, 4)[:, None]
    shares = times[:, None] / times[-1]
    missing = shares ** np.arange(3) / (1, 1, 2) / times[-1] - (weights @ powers.T).real
    weights += np.linalg.solve((powers @ powers.conj().T).real, missing.T).T @ powers.conj()
    return Contour(times, nodes, weights)


@dataclass(frozen=True, eq=False)
class Transforms:
    """Laplace transforms, with any further axes first. Files hold them as one table.

    `velocity`, `growth` and `hops` are rates: of the displacement, of x_i x_j, and of hopping.
    `potential` is the population over the Boltzmann weight, averaged over the port, and
    `to_port` the first moment's share in it.
    """

    table: Complexes
    dimension: int

    @classmethod
    def from_stored(cls, stored: Floats, dimension: int) -> "Transforms":
        return cls(stored[..., 0] + 1j * stored[..., 1], dimension)

    @property
    def potential(self) -> Complexes:
        return self.table[..., 0]

    @property
    def hops(self) -> Complexes:
        return self.table[..., 1]

    @property
    def energy_and_ipr(self) -> Complexes:
        return self.table[..., 2:4]

    @property
    def velocity(self) -> Complexes:
        return self.table[..., 4 : 4 + self.dimension]

    @property
    def to_port(self) -> Complexes:
        return self.table[..., 4 + self.dimension : 4 + 2 * self.dimension]

    @property
    def growth(self) -> Complexes:
        return self.table[..., 4 + 2 * self.dimension :]

    @property
    def growth_on_axes(self) -> Complexes:
        first, second = np.triu_indices(self.dimension)
        return self.growth[..., first == second]


def nodes_of(times: Floats, lifetime: float | None) -> tuple[list[Contour], list[Complexes]]:
    """The contours for the times after zero; and their nodes, then the lifetime's one."""
    contours = contours_for(times[1:]) if len(times) else []
    nodes = [contour.nodes for contour in contours]
    return contours, nodes + ([np.array([1 / lifetime + 0j])] if lifetime else [])


@dataclass(frozen=True, eq=False)
class Relaxed:
    """One network's solution. The fields' names are those in the result file.

    transforms  the response to the carriers' start, and to a unit pulse into the port
    at_start    their energy and IPR at time zero
    far_hops    the spreading by far hops and by all, at the last time if there is one
    met_wall    the share of them that has reached a wall by then
    doubt       the relative error that the theory's own numerics have left, if it has any
    delay       the mean time that carriers take to reach their first state, if they start in none
    """

    transforms: Floats
    at_start: Floats
    far_hops: Floats | None
    met_wall: Floats | None
    doubt: Floats | None
    delay: Floats | None


@dataclass(frozen=True, eq=False)
class Relaxer:
    """Solves the networks of one sample."""

    sample: Supercell
    experiment: Relaxation

    def solve(self, network: Network, team: Team) -> Relaxed:
        found, times = network.states, self.experiment.times
        contours, groups = nodes_of(times, self.experiment.lifetime)
        port, probe = self._port(network)
        starts = np.array([self._initial_populations(network), port])
        equations, tables = _Equations(network), []
        far_hops = met_wall = None
        for number, nodes in enumerate(groups):
            team.share(None)
            on_contour = number < len(contours)
            shift = SHIFT / contours[number].times[-1] if on_contour else nodes[0].real
            resolvent = Resolvent(network, shift)
            populations = resolvent.populations(starts, nodes)
            drifts = resolvent.expectations(np.vstack((equations.velocities, probe)), nodes)
            tables.append(equations.transforms(populations, drifts, probe))
            if number == len(contours) - 1:
                at_end = (contours[-1].weights[-1] @ populations[0]).real
                far_hops = equations.far_and_all(at_end, drifts[:-1, 0].real)
                met_wall = self._met_wall(network, starts[0])
        table = np.concatenate(tables, axis=1)
        at_start = np.array([found.internal_energies, found.iprs]) @ starts[0]
        delay = None if network.landing is None else np.array(network.landing.delay)
        if delay is not None:
            # Carriers wait for it as in one more state.
            Transforms(table, len(network.steps)).energy_and_ipr[0] += delay * at_start
            table[0] /= 1 + delay * np.concatenate(groups)[:, None]
        stored = np.stack((table.real, table.imag), axis=-1)
        doubt = np.array(found.residual) if self.sample.theory.tolerance else None
        return Relaxed(stored, at_start, far_hops, met_wall, doubt, delay)

    def late_growth(self, network: Network) -> float:
        """The growth of the MSD over the second half of the time."""
        (contour,) = contours_for(self.experiment.times[-1] * np.array([0.5, 1]))
        equations = _Equations(network)
        resolvent = Resolvent(network, ROUGH_SHIFT / contour.times[-1], ROUGH_STEPS)
        populations = resolvent.populations(self._initial_populations(network)[None], contour.nodes)
        drifts = resolvent.expectations(equations.velocities, contour.nodes)
        table = equations.transforms(populations, drifts, np.zeros(network.size))[0]
        found = Transforms(table, len(drifts))
        rate = found.growth_on_axes.sum(axis=1)
        if (force := self.sample.medium.force) is not None:
            rate = found.velocity @ force
        return float(np.diff(contour.inverted((rate / contour.nodes)[:, None])[:, 0])[0])

    def _initial_populations(self, network: Network) -> Floats:
        if network.landing is not None:
            return network.landing.populations
        sites = self.sample.region.positions
        starts = sites if self.experiment.start_anywhere else np.zeros_like(sites[:1])
        if not self.sample.theory.delocalised and self.experiment.start_anywhere:
            return np.full(network.size, 1 / network.size)
        nearest = self.sample.medium.geometry.enclosure.nearest(starts, network.states.centres)
        return np.bincount(nearest, minlength=network.size) / len(starts)

    def _port(self, network: Network) -> tuple[Floats, Floats]:
        """Boltzmann populations that stop growing below the port's energy, and these over
        the Boltzmann weights."""
        medium, energies = self.sample.medium, network.states.energies
        level = float(np.median(energies))
        if isinstance(medium.energies, DrawnEnergies):
            level = medium.frame.shifted(float(medium.energies.of_scores(np.array(PORT_SCORE))))
        heights = (energies - level) / medium.frame.kT
        port = np.exp(-heights.clip(0, 600))
        return port / port.sum(), np.exp(heights.clip(-600, 0)) / port.sum()

    def _met_wall(self, network: Network, populations: Floats) -> Floats:
        """Only a cell that is open in some direction has walls."""
        at_wall = self.sample.medium.geometry.near_wall(network.states.centres)
        if not at_wall.any():
            return np.array(0.0)
        end = self.experiment.times[-1]
        return np.array(share_reaching(network.dense_rates(), at_wall, populations, end))


class _Equations:
    """The sums over hops that do not depend on the time."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.flows, self.spreading = network.flows, network.spreading
        self.velocities = np.array([network.leaving(flow) for flow in self.flows])
        self.pairs = np.triu_indices(len(self.flows))

    def transforms(self, populations: Complexes, drifts: Complexes, probe: Floats) -> Complexes:
        """The table of Transforms by start and node. The last of `drifts` is the probe's.

        The first start is that of the carriers, which may have moved as they landed."""
        network, found = self.network, self.network.states
        escape = network.leaving(network.rates)
        own = (probe, escape, found.internal_energies, found.iprs)
        by_state = np.vstack((*own, self.velocities, 0 * self.velocities, self.spreading))
        table = np.asarray(populations @ by_state.T)
        flat = populations.reshape(-1, network.size)
        parts = np.vstack((flat.real, flat.imag))
        named, landing, memory = Transforms(table, len(self.flows)), network.landing, []
        for axis, flow in enumerate(self.flows):
            real, imaginary = np.split(parts @ network.matrix(flow), 2)
            carried = (real + 1j * imaginary).reshape(populations.shape)
            if landing is not None:
                carried[0] += landing.displacements[axis]
            memory.append(np.einsum("pns,jns->jpn", carried, drifts))
        if landing is not None:
            named.velocity[0] += landing.displacements.sum(axis=1)
            named.growth[0] += landing.products
        for axis, with_each in enumerate(memory):
            named.to_port[..., axis] = with_each[-1]
        for column, (i, j) in enumerate(zip(*self.pairs, strict=True)):
            named.growth[..., column] += memory[i][j] + memory[j][i]
        return table

    def far_and_all(self, populations: Floats, drifts: Floats) -> Floats:
        """The spreading by far hops and by all, without that which later hops undo."""
        network = self.network
        squares = sum(network.corrected(axis, drift) ** 2 for axis, drift in enumerate(drifts))
        spreading = squares * network.rates
        by_state = network.leaving(spreading * network.far), network.leaving(spreading)
        return np.array(by_state) @ populations.clip(0)
