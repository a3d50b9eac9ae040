"""The steady state of a network in a field, by Newton's method.

    sum_b [k_ab f_a (1 - f_b) - k_ba f_b (1 - f_a)] = 0        with 1 - f as 1 when dilute

The unknowns are the `potentials` u: how far each state's own Fermi level is above the common one,
in kT. Currents are formed from their differences, so a weak field loses no digits.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.energies import log_empty, log_filled
from dkmc_hpc.solvers.conduction import Currents
from dkmc_hpc.solvers.factors import Solve, balancing, is_searched, one_way
from dkmc_hpc.team import Team
from dkmc_hpc.theories.network import Network

# Steps end when no potential moves by more than this, or this share of a weak field's tilt.
TOLERANCE, MOST_STEPS = 1e-4, 80
# The Jacobian is factorised again unless the last step was under the first number, in kT, and
# under the second times the step before.
SHORT_STEP, FAST_FALL = 0.3, 0.2
# One step empties or fills no state by more than this factor, when dilute and when not.
DILUTE_FACTOR, FILLED_FACTOR = 1e8, 20.0
# Nor does it move the common level by more kT than this, unless dilute.
LONGEST_SHIFT = 2.0
# Where carriers jam, as in a ring, Newton's method needs a start from their motion in time. That
# takes up to this many steps, until one outlasts this many of a typical state's hops.
MOST_TIME_STEPS, LONGEST_TIME_STEP = 20_000, 1e13
# The step of the common level, in kT, by which the current is differentiated.
NUDGE = 1e-3
# Below this share of what it is without any potential, the heat is rounding: no path crosses.
BLOCKED = 1e-18


@dataclass(frozen=True, eq=False)
class Current:
    """`flux` is the velocity times the carriers a state, over the tilt, in spacings^2/fs.

    `slope` is d ln(flux) / d(level / kT). The rest are as in a Conduction.
    """

    flux: Floats
    slope: float = 1.0
    transport_energy: float = 0.0
    far_share: float = 0.0
    heat: Floats | None = None


@dataclass(frozen=True, eq=False)
class Drift:
    """A solution. `responses` are d u / d(level / kT)."""

    driven: "DrivenNetwork"
    potentials: Floats
    responses: Floats

    def current(self) -> Current:
        """Along the field it comes from the heat, in which no terms cancel."""
        driven, network, tilt = self.driven, self.driven.network, self.driven.tilt
        flows, heat = driven.flows_and_heat(self.potentials)
        gross, strength = driven.gross_flows(self.potentials), float(np.linalg.norm(tilt))
        if not (total := float(heat.sum())) > BLOCKED * float(np.vdot(gross, driven.work**2)):
            return Current(0 * tilt)
        flux = np.array([np.vdot(flows, steps) for steps in network.steps])
        if not network.exact_balance:
            flux += [np.vdot(gross - flows, steps + steps.T) / 2 for steps in network.steps]
        flux += float(total - flux @ tilt) * tilt / strength**2
        slope = 1.0
        if not driven.dilute:
            nudged = self.potentials + NUDGE * self.responses
            slope = float(driven.flows_and_heat(nudged)[1].sum() / total - 1) / NUDGE
        by_state = np.array([network.states.energies, network.at_upper_states(heat) / total])
        energy, far = float(np.vdot(*by_state)), float(np.vdot(heat, network.far)) / total
        return Current(flux / (network.size * strength), slope, energy, far, by_state)

    def currents(self) -> Currents:
        """Over the tilt. Carriers that come back to a state round the supercell are a current from
        that state to itself."""
        driven, network = self.driven, self.driven.network
        flows = driven.flows(self.potentials)
        found = Currents.on_hops(network, flows)
        if not network.exact_balance:
            returning = (driven.gross_flows(self.potentials) - flows) / 2
            moved = np.array([network.leaving(returning, each + each.T) for each in network.steps])
            lengths = np.linalg.norm(moved, axis=0)
            period = np.abs(network.states.medium.geometry.enclosure.vectors @ driven.tilt).max()
            period /= np.linalg.norm(driven.tilt)
            own = np.flatnonzero(lengths > 0)
            steps = (period * moved[:, own] / lengths[own]).T
            rounds = Currents(np.column_stack((own, own)), steps, lengths[own] / period)
            found = Currents.joined([found, rounds])
        return found.times(1 / float(np.linalg.norm(driven.tilt)))


@dataclass(frozen=True, eq=False)
class DrivenNetwork:
    """`tilt` is the force in kT a spacing, and `depths` are (level - E) / kT."""

    network: Network
    tilt: Floats
    depths: Floats
    dilute: bool

    @classmethod
    def at(cls, level: float, network: Network, dilute: bool) -> "DrivenNetwork":
        kT, force = network.states.medium.frame.kT, np.asarray(network.force)
        return cls(network, force / kT, (level - network.states.energies) / kT, dilute)

    def occupations(self, potentials: Floats) -> tuple[Floats, Floats]:
        """f and 1 - f"""
        depths = self.depths + potentials
        if self.dilute:
            return np.exp(depths), np.ones(len(depths))
        return np.exp(log_filled(depths)), np.exp(log_empty(depths))

    def solve(self, team: Team, gauge: Floats | None = None, start: Floats | None = None) -> Drift:
        """Each cluster keeps the carriers that it has in equilibrium.

        With a `gauge`, its potentials have a mean of zero under those weights instead.
        """
        at_rest = np.zeros(self.network.size)
        with np.errstate(all="ignore"):
            start = at_rest if start is None else start
            if self.dilute and is_searched(self._forward, len(self.tilt)):
                start = self._nearly_steady(start)
            found = self._newton(start, gauge, team)
            if found is None and not self.dilute:
                found = self._newton(self._much_later(at_rest, team), gauge, team)
        if found is None:
            raise InputError(
                "field: the steady occupations do not settle. Either carriers jam behind a "
                "bottleneck, as in a long ring, or rounding hides how slowly some leave their "
                "traps. Try a weaker field or a lower carrier_density, or give an end_time"
            )
        return found

    def _newton(self, potentials: Floats, gauge: Floats | None, team: Team) -> Drift | None:
        tolerance = TOLERANCE * min(float(np.linalg.norm(self.tilt)), 1)
        earlier, last, factors = np.inf, np.inf, None
        for _ in range(MOST_STEPS):
            team.share(None)
            filled, empty = self.occupations(potentials)
            is_stale = not self.dilute and last > min(SHORT_STEP, FAST_FALL * earlier)
            if factors is None or is_stale:
                factors = self._factorised(filled, empty)
            solve, neutral = factors
            change = solve(self._gains(potentials, is_rough=last > SHORT_STEP / 30))[0]
            least = 1 / (DILUTE_FACTOR if self.dilute else FILLED_FACTOR) - 1
            step = np.log1p((change / filled).clip(least))
            if not self.dilute:
                step -= np.log1p((-change / empty).clip(least))
            responses = np.ones(len(step)) if self.dilute else neutral / (filled * empty)
            step += self._shift(potentials + step, responses, gauge)
            potentials = potentials + step
            earlier, last = last, float(np.abs(step).max())
            if last <= tolerance:
                if gauge is not None:
                    responses *= self._in_cluster(gauge) / self._in_cluster(gauge * responses)
                return Drift(self, potentials, responses)
            if not np.isfinite(last):
                break
        return None

    def _nearly_steady(self, potentials: Floats) -> Floats:
        """Multigrid needs the occupations' sizes, which a strong field takes far from these."""
        change = balancing(self._forward, self._gains(potentials)[0])
        steps = np.log1p(change / self.occupations(potentials)[0])
        return np.asarray(potentials + np.where(np.isfinite(steps), steps, 0))

    def _much_later(self, potentials: Floats, team: Team) -> Floats:
        """By implicit Euler steps, each as long as keeps every occupation between 0 and 1."""
        typical = 1 / float(np.median(self._forward.sum(axis=1)))
        interval = typical
        for _ in range(MOST_TIME_STEPS):
            team.share(None)
            filled, empty = self.occupations(potentials)
            hops, diagonal = self._jacobian(filled, empty)
            solve = one_way(hops, diagonal + 1 / interval, len(self.tilt), filled * empty)
            change = solve(self._gains(potentials))[0]
            step = np.log1p(change / filled) - np.log1p(-change / empty)
            if not np.isfinite(step).all():
                interval /= 3
                continue
            potentials, interval = potentials + step, interval * 1.7
            if interval > LONGEST_TIME_STEP * typical:
                break
        return potentials

    @cached_property
    def work(self) -> Floats:
        return np.tensordot(self.tilt, self.network.steps, 1)

    def drops(self, potentials: Floats) -> Floats:
        """The fall of the Fermi level along each hop."""
        drops = self.network.at_source(potentials) - self.network.at_target(potentials)
        drops += self.work
        return drops

    def gross_flows(self, potentials: Floats) -> Floats:
        filled, empty = self.occupations(potentials)
        flows = self.network.rates * self.network.at_source(filled)
        flows *= self.network.at_target(empty)
        return flows

    def flows(self, potentials: Floats) -> Floats:
        """The net flow between two states, on the hop that goes its way; zero on the other."""
        flows = self.gross_flows(potentials)
        if self.network.exact_balance:
            flows *= -np.expm1(-np.maximum(self.drops(potentials), 0))
            return flows
        filled, empty = self.occupations(potentials)
        backward = self._backward * filled
        backward *= empty[:, None]
        flows -= backward
        np.fill_diagonal(flows, 0)
        return np.maximum(flows, 0, out=flows)

    def flows_and_heat(self, potentials: Floats) -> tuple[Floats, Floats]:
        """Without exact balance, carriers that go to a state and back may have come round the
        supercell, and so give off heat as well."""
        flows = self.flows(potentials)
        heat = flows * self.drops(potentials)
        if not self.network.exact_balance:
            heat += (self.gross_flows(potentials) - flows) * (self.work + self.work.T) / 2
        return flows, heat

    @cached_property
    def _forward(self) -> Any:
        """Without the hops to a state's own images, which change no occupation."""
        hops = self.network.matrix(self.network.rates)
        return hops if self.network.exact_balance else hops - np.diag(hops.diagonal())

    @cached_property
    def _backward(self) -> Any:
        return self._forward.T.copy()

    def _gains(self, potentials: Floats, is_rough: bool = False) -> Floats:
        """df/dt, as one row. Gross flows are quicker to add, and serve far from the solution."""
        if is_rough and not self.network.exact_balance:
            filled, empty = self.occupations(potentials)
            return np.atleast_2d(
                empty * (filled @ self._forward) - filled * (self._forward @ empty)
            )
        flows = self.flows(potentials)
        return (self.network.arriving(flows) - self.network.leaving(flows))[None]

    def _jacobian(self, filled: Floats, empty: Floats) -> tuple[Any, Floats]:
        """A change of f moves as a lone carrier would at the rates k_ab (1 - f_b) + k_ba f_b."""
        hops = self._forward
        if not self.dilute:
            hops = hops * empty
            hops += self._backward * filled
        return hops, np.asarray(hops.sum(axis=1))

    def _factorised(self, filled: Floats, empty: Floats) -> tuple[Solve, Floats]:
        """From gains to changes of f; and the change of f that upsets no balance."""
        network, (hops, diagonal) = self.network, self._jacobian(filled, empty)
        # The busiest state of each cluster leaks, which makes the equations regular.
        order = np.lexsort((diagonal * filled * empty, network.clusters))
        pins = order[np.append(np.diff(network.clusters[order]) > 0, True)]
        leaks = np.zeros(network.size)
        leaks[pins] = np.where(diagonal[pins] > 0, diagonal[pins], 1)
        solve = one_way(hops, diagonal + leaks, len(network.steps), filled * empty)
        return solve, filled if self.dilute else solve((leaks * filled * empty)[None])[0]

    def _shift(self, potentials: Floats, responses: Floats, gauge: Floats | None) -> Floats:
        """The multiple of the responses, in each cluster, that meets its constraint."""
        if gauge is None:
            filled, empty = self.occupations(potentials)
            held = self._in_cluster(self.occupations(np.zeros(len(filled)))[0])
            excess = np.log(self._in_cluster(filled) / held)
            pace: Floats = self._in_cluster(filled * empty * responses) / self._in_cluster(filled)
        else:
            excess = self._in_cluster(np.asarray(gauge * potentials))
            pace = self._in_cluster(np.asarray(gauge * responses))
        shift = np.asarray(-excess / pace * responses)
        return shift if self.dilute else shift.clip(-LONGEST_SHIFT, LONGEST_SHIFT)

    def _in_cluster(self, by_state: Floats) -> Floats:
        return np.asarray(np.bincount(self.network.clusters, by_state)[self.network.clusters])


def dilute_speed(network: Network, team: Team) -> float:
    """The velocity of one carrier along the force, over the tilt, in spacings^2/fs."""
    driven = DrivenNetwork.at(float(network.states.energies.min()), network, True)
    drift = driven.solve(team)
    along = drift.current().flux @ driven.tilt / np.linalg.norm(driven.tilt)
    return float(along / driven.occupations(drift.potentials)[0].mean())
