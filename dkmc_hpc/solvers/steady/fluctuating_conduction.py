"""The conductance of a supercell whose couplings fluctuate, from its snapshots i.

Each has the L, b and B of `green_conduction`, and its sites' weights P. At the renewal rate s a
carrier keeps its site and passes to a fresh snapshot. With R_i = (L_i + s P_i)^-1:

    S = sum_i [B_i - b_i' R_i b_i] - c' K^+ c
    c = sum_i s P_i R_i b_i        K = sum_i [s P_i - s^2 P_i R_i P_i]

The last term is what all snapshots have in common, so in a crystal it has the cell's period. A few
snapshots also share their noise, which lowers S as one over their number. That is extrapolated
away, from their two halves.
"""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.kernels import probes
from dkmc_hpc.model.enclosure import Enclosure
from dkmc_hpc.solvers.steady.conduction import Conduction
from dkmc_hpc.solvers.steady.currents import Currents
from dkmc_hpc.solvers.steady.green_conduction import (
    ROUNDING,
    bond_currents,
    empty_shares,
    filled_share,
    pair_heat,
    probe_network,
)
from dkmc_hpc.team import Team, summed
from dkmc_hpc.theories.green.theory import SolvedSnapshots


@dataclass(frozen=True, eq=False)
class FluctuatingConduction(Conduction):
    """`extrapolated` is the share of S that was added for the snapshots being few."""

    extrapolated: float = 0.0


def fluctuating_conduction(
    solved: SolvedSnapshots,
    enclosure: Enclosure,
    team: Team,
    fermi_level: float | None = None,
    levels: Floats | None = None,
) -> FluctuatingConduction:
    """Collective. A Fermi level needs the sites' `levels`, in the user's order of sites."""
    snapshots, cell, kT = solved.snapshots, solved.snapshots.cell, solved.snapshots.kT
    sites, d, kinds = len(cell.levels), cell.steps.shape[1], snapshots.kinds
    empty = empty_shares(cell, kT, fermi_level, levels)
    places, steps = _gauge(solved)
    if not steps.any():
        return FluctuatingConduction(np.zeros((d, d)))
    if kinds is not None:
        # Moving the sites would hide the period.
        steps = cell.steps

    def terms(number: int) -> list[Floats]:
        spectrum, weight = solved.own[number]
        g, b, kubo = probe_network(spectrum, steps, empty, solved.team_for_one)
        own, links, common = _renewed(g[:, 0], b[0], _leaks(solved, number, empty))
        by_half = [weight * _by_kind(links, kinds, 2), weight * _by_kind(common, kinds, 1)]
        none = [0 * each for each in by_half]
        halves = by_half + none if 2 * number < snapshots.count else none + by_half
        return [weight * kubo[0], weight * own, *halves]

    kubo, own, *halves = summed(team, terms, snapshots.count)
    links = halves[0] + halves[2]
    together, potentials = _taken_back(links, halves[1] + halves[3])
    added = _taken_back(*halves[:2])[0] + _taken_back(*halves[2:])[0] - together
    tensor = kubo - own - together + added
    if not (total := np.trace(tensor)) > 0:
        return FluctuatingConduction(np.zeros((d, d)), residual=1.0)
    slope = 1.0
    if empty is not None and kinds is None:
        slope -= filled_share(pair_heat(np.triu(links, 1), potentials, places, enclosure), empty)
    elif empty is not None:
        slope -= 2 * float(np.mean(1 - empty))
    return FluctuatingConduction(
        (tensor + tensor.T) / (2 * sites * snapshots.count),
        float((fermi_level or 0) - cell.levels.min()) / kT,
        residual=max(solved.residual, ROUNDING * float(np.trace(kubo) / total)),
        slope=slope,
        extrapolated=float(np.trace(added) / total),
    )


def fluctuating_currents(solved: SolvedSnapshots, axis: int, empty: Floats | None) -> Currents:
    """The mean over the snapshots, which one rank must hold, in the unit of their conduction.

    Snapshot i has the potentials R_i (b_i + s P_i w), where w is K^+ c as it is extrapolated.
    """
    snapshots, cell, team = solved.snapshots, solved.snapshots.cell, solved.team_for_one
    kinds, count = snapshots.kinds, snapshots.count
    steps = cell.steps if kinds is not None else _gauge(solved)[1]
    steps, terms = steps[:, [axis]], []
    for number, (spectrum, _) in solved.own.items():
        g, b, _ = probe_network(spectrum, steps, empty, team)
        terms.append(_renewed(g[:, 0], b[0], _leaks(solved, number, empty))[1:])

    def shared(numbers: range) -> Floats:
        weights = [solved.own[number][1] for number in numbers]
        columns = zip(*(terms[number] for number in numbers), strict=True)
        links, common = (np.tensordot(weights, column, 1) for column in columns)
        found = _taken_back(_by_kind(links, kinds, 2), _by_kind(common, kinds, 1))[1][:, 0]
        return found if kinds is None else found[kinds]

    together, values = shared(range(count)), np.zeros(len(steps))
    for half in (range(count // 2), range(count // 2, count)):
        w = 2 * together - shared(half)
        for number in half:
            (spectrum, weight), (links, common) = solved.own[number], terms[number]
            u = (common[:, 0] + links @ w) / _leaks(solved, number, empty).clip(1e-290)
            values += weight / count * bond_currents(spectrum, steps[:, 0], empty, u, team)
    return Currents(cell.bonds, cell.steps, values).net(kinds)


def _gauge(solved: SolvedSnapshots) -> tuple[Floats, Floats]:
    cell = solved.snapshots.cell
    return cell.gauge(cell.bond_costs(cell.levels, solved.snapshots.kT))


def _leaks(solved: SolvedSnapshots, number: int, empty: Floats | None) -> Floats:
    """s P of one snapshot."""
    capacities = solved.own[number][0].weights * (1 if empty is None else empty**2)
    return np.asarray(solved.snapshots.renewal_rate * capacities)


def _renewed(upper: Floats, b: Floats, leaks: Floats) -> tuple[Floats, Floats, Floats]:
    """b' R b, the conductances of K, and c as [site, axis], from those of L and from s P.

    R is a sum of positive terms, so no contrast between the sites costs any digits.
    """
    from scipy.linalg import cho_factor, cho_solve

    g = upper + upper.T
    scales = (g.sum(axis=1) + leaks.clip(1e-290)) ** -0.5
    matrix = np.eye(len(g)) - scales[:, None] * g * scales
    inverse = cho_solve(cho_factor(matrix), np.eye(len(g)))
    potentials = scales[:, None] * (inverse @ (b * scales).T)
    links = (leaks * scales)[:, None] * inverse * (leaks * scales)
    return b @ potentials, links, leaks[:, None] * potentials


def _by_kind(values: Floats, kinds: Ints | None, axes: int) -> Floats:
    """Summed over the sites that are alike, on its first so many axes."""
    if kinds is None:
        return values
    members = 1.0 * (kinds == np.arange(kinds.max() + 1)[:, None])
    return np.asarray(members @ values @ members.T if axes == 2 else members @ values)


def _taken_back(links: Floats, common: Floats) -> tuple[Floats, Floats]:
    """c' K^+ c, and K^+ c."""
    potentials = common.copy()
    probes.potentials(np.triu(links, 1), potentials)
    return common.T @ potentials, potentials
