"""The conductance of a supercell in equilibrium, as a network of resistors, and its currents.

    g_ab = exp(-E_a / kT) k_ab        S_ij = 1/2 sum_ab g_ab e_i e_j        e = d_ab + u_b - u_a

Each axis has the potential u that makes S_ii least. S is then Z D, for the partition sum Z.
With a Fermi level, g_ab = f_a (1 - f_b) k_ab, and the conductivity is q^2 S / kT.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.energies import log_empty, log_filled
from dkmc_hpc.solvers.factors import Solve, preconditioner
from dkmc_hpc.team import Team
from dkmc_hpc.theories.network import Network

# No hop conducts more than this many times S for one site. Stronger ones are short circuits
# either way, and would leave no digits for the rest.
CONTRAST = 1e7
# So S is guessed, and the guess is mended until it is within this factor.
GOOD_GUESS, MOST_GUESSES = 300.0, 40
# In the preconditioner each state leaks this share of its conductance, so that it is not singular.
LEAK = 1e-13
# Conjugate gradients end when a further step promises to lower S by less than this share.
TOLERANCE, MOST_STEPS = 1e-7, 500
# The currents are only as good as the root of that, so they have their own.
CURRENTS_TOLERANCE = 1e-16
# Below this share of what it is without any potential, S is rounding: no path crosses.
BLOCKED = 1e-18


@dataclass(frozen=True, eq=False)
class Currents:
    """Each of the `values` flows from pairs[k, 0] to pairs[k, 1], over steps[k] in spacings.

    Two sites may be joined several times, through the supercell's faces.
    """

    pairs: Ints
    steps: Floats
    values: Floats

    @classmethod
    def none(cls, dimension: int) -> "Currents":
        return cls(np.empty((0, 2), int), np.empty((0, dimension)), np.empty(0))

    @classmethod
    def on_hops(cls, network: Network, flows: Floats) -> "Currents":
        """A network has each pair both ways, so those that are positive are all."""
        states, forward = np.arange(network.size, dtype=float), flows > 0
        ends = np.broadcast_arrays(network.at_source(states), network.at_target(states))
        pairs = np.column_stack([each[forward] for each in ends]).astype(int)
        return cls(pairs, network.steps[:, forward].T, flows[forward])

    @classmethod
    def joined(cls, parts: Sequence["Currents"]) -> "Currents":
        columns = zip(*((each.pairs, each.steps, each.values) for each in parts), strict=True)
        pairs, steps, values = map(np.concatenate, columns)
        return cls(pairs, steps, values)

    def times(self, factor: float) -> "Currents":
        return replace(self, values=factor * self.values)

    def between(self, names: Ints) -> "Currents":
        """With these numbers for its sites."""
        return replace(self, pairs=names[self.pairs])

    def net(self, kinds: Ints | None = None) -> "Currents":
        """Each way between two sites once, and in the direction of its current.

        If sites of the same `kinds` are alike, so are their bonds, and each gets their mean.
        """
        first = np.abs(self.steps).round(6).astype(bool).argmax(axis=1)
        oriented = self._turned(self.steps[np.arange(len(first)), first] < 0)
        ends = oriented.pairs if kinds is None else kinds[oriented.pairs]
        names = np.column_stack((ends, oriented.steps.round(6) + 0.0))
        _, firsts, groups = np.unique(names, return_index=True, return_inverse=True, axis=0)
        totals = np.asarray(np.bincount(groups := groups.ravel(), oriented.values), float)
        if kinds is None:
            found = Currents(oriented.pairs[firsts], oriented.steps[firsts], totals)
        else:
            found = replace(oriented, values=(totals / np.bincount(groups))[groups])
        return found._turned(found.values < 0)

    def _turned(self, where: np.ndarray) -> "Currents":
        signs, pairs = (
            np.where(where, -1, 1),
            np.where(where[:, None], self.pairs[:, ::-1], self.pairs),
        )
        return Currents(pairs, signs[:, None] * self.steps, signs * self.values)

    def imbalance(self) -> float:
        """The most that any site gains or loses, over the most that passes through one."""
        leaving, arriving = (
            np.bincount(ends, self.values, self.pairs.max(initial=0) + 1) for ends in self.pairs.T
        )
        return float(np.abs(leaving - arriving).max() / max(leaving.max(), 1e-300))


@dataclass(frozen=True, eq=False)
class Conduction:
    """S for one site is `tensor` exp(`log_scale`), in spacings^2/fs.

    `transport_energy` is that of a hop's upper state, and `far_share` the share of far hops,
    both weighted by the heat that a current gives each hop. `residual` estimates the relative error
    of a solve that can fail. `slope` is d ln S / d(E_F / kT). `heat` has a row of energies, and one
    of the shares of the heat that are given off at them.
    """

    tensor: Floats
    log_scale: float = 0.0
    transport_energy: float = 0.0
    far_share: float = 0.0
    residual: float = 0.0
    slope: float = 1.0
    heat: Floats | None = None

    @property
    def log_diagonal(self) -> Floats:
        """ln S along each axis."""
        return np.asarray(np.log(self.tensor.diagonal().clip(1e-300)) + self.log_scale)


def _log_conductances(network: Network, fermi_level: float | None) -> Floats:
    energies, kT = network.states.energies, network.states.medium.frame.kT
    with np.errstate(divide="ignore"):
        logs = np.log(network.rates)
    if fermi_level is None:
        logs -= network.at_source(energies / kT)
    else:
        depths = (fermi_level - energies) / kT
        logs += network.at_source(log_filled(depths))
        logs += network.at_target(log_empty(depths))
    return logs


def conduction_of(network: Network, team: Team, fermi_level: float | None = None) -> Conduction:
    found, d, logs = network.states, len(network.steps), _log_conductances(network, fermi_level)
    if logs.max(initial=-np.inf) == -np.inf:
        return Conduction(np.zeros((d, d)))
    scale = _first_guess(logs, network.size, d)
    for _ in range(MOST_GUESSES):
        conductances = np.exp((logs - scale).clip(None, np.log(CONTRAST)))
        steps, settled = zip(*_least_steps(network, conductances, team), strict=True)
        tensor, heat = np.empty((d, d)), np.zeros_like(conductances)
        for axis, step in enumerate(steps):
            current = conductances * step
            for other in range(axis + 1):
                tensor[axis, other] = tensor[other, axis] = np.vdot(current, steps[other])
            current *= step
            heat += current
        if (total := np.trace(tensor)) == 0:
            return Conduction(tensor)
        tensor /= 2 * network.size
        if 1 / GOOD_GUESS < (mean := np.trace(tensor) / d) < GOOD_GUESS:
            if not all(settled):
                raise ArithmeticError(f"the potentials have not settled in {MOST_STEPS} steps")
            by_state = np.array([found.energies, network.at_upper_states(heat) / total])
            energy, far = float(np.vdot(*by_state)), float(np.vdot(heat, network.far) / total)
            if fermi_level is None:
                return Conduction(tensor, scale, energy, far, heat=by_state)
            # S is least in u, so only g need be differentiated. Heat is the same both ways.
            filled = np.exp(log_filled((fermi_level - found.energies) / found.medium.frame.kT))
            slope = 1 - 2 * float(network.leaving(heat) @ filled / total)
            return Conduction(tensor, scale, energy, far, slope=slope, heat=by_state)
        scale += float(np.log(mean))
        if logs[np.isfinite(logs)].min() > scale + np.log(CONTRAST):
            break
    return Conduction(np.zeros((d, d)))


def hop_currents(
    network: Network, axis: int, team: Team, fermi_level: float | None, log_scale: float
) -> Currents:
    """g e for a tilt along one axis, over exp of the `log_scale` of the network's `Conduction`."""
    logs = _log_conductances(network, fermi_level) - log_scale
    conductances = np.exp(logs.clip(None, np.log(CONTRAST)))
    solve = _preconditioner(network, conductances)
    steps, _ = _relaxed(network, conductances, network.steps[axis], solve, team, CURRENTS_TOLERANCE)
    return Currents.on_hops(network, conductances * steps)


def _first_guess(logs: Floats, states: int, dimension: int) -> float:
    """A path across the supercell forms at about this many of the strongest hops for each state."""
    hops = {1: 2.5, 2: 3, 3: 2}[dimension] * states
    stride = 1 if logs.size < 50_000 else 13
    sampled = np.sort(logs.ravel()[::stride])[::-1]
    sampled = sampled[np.isfinite(sampled)]
    if not len(sampled):
        return float(logs.max())
    return float(sampled[min(int(hops / stride), len(sampled) * 9 // 10)])


def _preconditioner(network: Network, conductances: Floats) -> Solve:
    diagonal = network.leaving(conductances) * (1 + LEAK) + 1e-100
    return preconditioner(network.matrix(conductances), diagonal, len(network.steps))


def _least_steps(network: Network, conductances: Floats, team: Team) -> list[tuple[Floats, bool]]:
    team.share(None)
    solve = _preconditioner(network, conductances)
    return [_relaxed(network, conductances, steps, solve, team) for steps in network.steps]


def _relaxed(
    network: Network,
    conductances: Floats,
    steps: Floats,
    solve: Solve,
    team: Team,
    tolerance: float = TOLERANCE,
) -> tuple[Floats, bool]:
    """Conjugate gradients on the hops' own differences, which lose nothing to cancellation.

    False if they have not settled, as they may not on a guess that is far too high.
    """
    direction, promised, first = np.zeros(network.size), np.inf, None
    for _ in range(MOST_STEPS):
        currents = conductances * steps
        heat, residual = np.vdot(currents, steps) / 2, network.leaving(currents)
        first = heat if first is None else first
        if heat <= BLOCKED * first:
            return np.zeros_like(steps), True
        potential = solve(residual[None])[0]
        before, promised = promised, residual @ potential
        if promised <= tolerance * heat:
            return steps, True
        team.share(None)
        direction = potential + promised / before * direction
        change = network.at_target(direction) - network.at_source(direction)
        np.multiply(conductances, change, out=currents)
        change *= 2 * (residual @ direction) / np.vdot(currents, change)
        change += steps
        steps = change
    return steps, False
