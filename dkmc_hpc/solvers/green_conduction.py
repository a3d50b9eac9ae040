"""The conductance of a supercell whose baths act as voltage probes, from its Green's function.

With Gamma = -2 Im Sigma, A = -2 Im G, <f> = int exp(-E / kT) f dE / 2 pi hbar, and for each axis
V_nm = T_nm d_mn, where d is the bond's step:

    g_mn = <Gamma_m |G_mn|^2 Gamma_n>        b_m = <Gamma_m (Re G V A)_mm>
    B = <Tr A V A V^T> / 2                   S = Z D = B - b^T L^+ b

B is Kubo's formula, L is the Laplacian of g, and the last term is what the probes' potentials take
back. Moving the sites changes B and b but not S. They are moved so that only the weakest bonds
across the supercell have a step, since round a deep trap the two terms would cancel to rounding.

Among other carriers, each probe's Gamma is scaled by the chance that its site is empty. A is then
G Gamma G^+, which is complex.

Couplings that fluctuate are frozen in snapshots i, each with its own L, b and B, and its sites'
weights P. At the renewal rate s a carrier keeps its site and passes to a fresh snapshot.
With R_i = (L_i + s P_i)^-1:

    S = sum_i [B_i - b_i' R_i b_i] - c' K^+ c
    c = sum_i s P_i R_i b_i        K = sum_i [s P_i - s^2 P_i R_i P_i]

The last term is what all snapshots have in common, so in a crystal it has the cell's period. A few
snapshots also share their noise, which lowers S as one over their number. That is extrapolated
away, from their two halves.
"""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Complexes, Floats, Ints
from dkmc_hpc.kernels import probes
from dkmc_hpc.model.energies import log_empty
from dkmc_hpc.model.geometry import Enclosure
from dkmc_hpc.solvers.conduction import Conduction, Currents
from dkmc_hpc.team import Team, summed
from dkmc_hpc.theories.green.ordered_cell import DENSE_VELOCITY, OrderedCell
from dkmc_hpc.theories.green.self_consistency import PartOfGrid, Spectrum, summed_over_energies
from dkmc_hpc.theories.green.theory import SolvedSnapshots
from dkmc_hpc.units import HBAR

# The share of B that rounding leaves in S.
ROUNDING = 1e-11
# SciPy's BLAS holds the GIL, so a larger product could make its rank seem lost.
PROBES_AT_ONCE = 1024
# Pairs that together give off under this share of the heat are left out of its distribution.
NO_HEAT = 1e-2


class _Velocity:
    """V of all axes, one under another, without the rows that are empty."""

    def __init__(self, cell: OrderedCell, steps: Floats) -> None:
        from scipy.sparse import csr_array, vstack

        sites = len(cell.levels)
        halves = [
            csr_array((cell.couplings * along, tuple(cell.bonds.T[::-1])), (sites, sites))
            for along in steps.T
        ]
        matrix = csr_array(vstack([half - half.T for half in halves]))
        matrix.eliminate_zeros()
        used = np.flatnonzero(np.diff(matrix.indptr))
        matrix = matrix[used]
        self._rows = (used % sites).astype(np.int32)
        self._firsts = np.searchsorted(used, sites * np.arange(len(halves) + 1)).astype(np.int32)
        self._sparse = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        is_dense = matrix.nnz > DENSE_VELOCITY * len(used) * sites
        self._dense = matrix.toarray() if is_dense else None
        self._products = np.empty((len(used), sites))

    def between(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """diag(left V right) as [axis, site], and Tr(V right V' right) as [axis, axis'].

        Each is one part of a complex matrix, and `left` is symmetric.
        """
        if self._dense is None:
            probes.sparse_product(*self._sparse, right, self._products)
        else:
            np.matmul(self._dense, np.ascontiguousarray(right), out=self._products)
        return probes.contract(self._products, self._rows, self._firsts, left)

    def kubo(self, green: Complexes, widths: Floats | None) -> tuple[Floats, Floats]:
        """b / Gamma and B at one energy. `widths` are the probes', if they are not G's own."""
        if widths is None:
            columns, traces = self.between(green.real, green.imag)
            return -2 * columns, -2 * traces
        spectral = _spectral_function(green, widths)
        real = self.between(green.real, spectral.real)
        imaginary = self.between(green.imag, spectral.imag)
        return real[0] - imaginary[0], -(real[1] + imaginary[1]) / 2


def _spectral_function(green: Complexes, widths: Floats) -> Complexes:
    from scipy.linalg.blas import zherk

    # BLAS sees the transpose, and gives one triangle.
    half = np.zeros(green.shape, complex, order="F")
    for first in range(0, len(widths), PROBES_AT_ONCE):
        own = slice(first, first + PROBES_AT_ONCE)
        zherk(1.0, (green[:, own] * np.sqrt(widths[own])).T, 1.0, half, trans=2, overwrite_c=True)
    whole: Complexes = np.add(half.T, half.conj(), order="C")
    np.fill_diagonal(whole, half.diagonal())
    return whole


def empty_shares(
    cell: OrderedCell, kT: float, fermi_level: float | None, levels: Floats | None
) -> Floats | None:
    """The chance that each of the cell's sites is empty; None for dilute carriers."""
    if fermi_level is None or levels is None:
        return None
    return np.exp(log_empty((fermi_level - levels[cell.elimination.order]) / kT))


def probe_network(
    spectrum: Spectrum[OrderedCell], steps: Floats, empty: Floats | None, team: Team
) -> list[Floats]:
    """Collective. g above its diagonal, b and B, each also with a factor of E."""
    sites, d = len(spectrum.weights), steps.shape[1]
    energies, velocity = spectrum.grid.energies, _Velocity(spectrum.cell, steps)
    widths = 2 * spectrum.diagonal.imag * (1 if empty is None else empty)

    def add_up(part: PartOfGrid) -> list[Floats]:
        g, b, kubo = np.zeros((sites, 2, sites)), np.zeros((2, d, sites)), np.zeros((2, d, d))
        for k, green in part:
            weight = spectrum.thermal[k] / HBAR
            probes.add_conductances(green, widths[k], weight, energies[k], g)
            columns, traces = velocity.kubo(green, None if empty is None else widths[k])
            both = np.array([[[weight]], [[weight * energies[k]]]])
            b += both * (widths[k] * columns)
            kubo += both * traces
        return [g, b, kubo]

    return summed_over_energies(spectrum, add_up, team)


def pair_heat(g: Floats, potentials: Floats, places: Floats, enclosure: Enclosure) -> Floats:
    """Each pair's share of the heat, as a hop between nearest images."""
    heat, ends = np.zeros(g.shape), -(potentials + places).T
    for step, u in zip(enclosure.steps_between(places), ends, strict=True):
        heat += g * (step + u - u[:, None]) ** 2
    heat /= max(heat.sum(), 1e-300)
    return heat


def filled_share(heat: Floats, empty: Floats) -> float:
    """The carriers on both ends of a pair, weighted by its heat."""
    return float((heat.sum(axis=0) + heat.sum(axis=1)) @ (1 - empty))


def _gauge(spectrum: Spectrum[OrderedCell], empty: Floats | None) -> tuple[Floats, Floats]:
    weights, kT = spectrum.weights * (1 if empty is None else empty), spectrum.kT
    return spectrum.cell.gauge(spectrum.cell.bond_costs(-kT * np.log(weights.clip(1e-300)), kT))


def green_conduction(
    spectrum: Spectrum[OrderedCell],
    enclosure: Enclosure,
    team: Team,
    fermi_level: float | None = None,
    levels: Floats | None = None,
) -> Conduction:
    """Collective. A Fermi level needs the sites' `levels`, in the user's order of sites.

    The transport energy is the mean of E, weighted by the heat that a current gives off there.
    In its distribution, each pair of sites counts at the mean energy of the flights between them.
    """
    cell, kT = spectrum.cell, spectrum.kT
    d, empty = cell.steps.shape[1], empty_shares(cell, kT, fermi_level, levels)
    places, steps = _gauge(spectrum, empty)
    if not steps.any():
        return Conduction(np.zeros((d, d)))
    g, b, kubo = probe_network(spectrum, steps, empty, team)
    potentials = b[0].T.copy()
    probes.potentials(g[:, 0].copy(), potentials)
    tensor = kubo[0] - b[0] @ potentials
    tensor = (tensor + tensor.T) / 2
    if not (total := np.trace(tensor)) > 0:
        return Conduction(np.zeros((d, d)), residual=1.0)
    moment = np.trace(kubo[1] - 2 * b[1] @ potentials)
    moment += sum(np.einsum("mn,mn", g[:, 1], (u - u[:, None]) ** 2) for u in potentials.T)
    heat = pair_heat(g[:, 0], potentials, places, enclosure)
    slope = 1 - (0 if empty is None else filled_share(heat, empty))
    warm = heat > NO_HEAT / heat.size
    by_pair = np.array([g[:, 1][warm] / g[:, 0][warm], heat[warm]])
    residual = max(spectrum.residual, ROUNDING * float(np.trace(kubo[0]) / total))
    log_scale = spectrum.log_scale + (fermi_level or 0) / kT
    energy = float(moment / total)
    return Conduction(tensor / len(places), log_scale, energy, 0.0, residual, slope, by_pair)


def bond_currents(
    spectrum: Spectrum[OrderedCell], steps: Floats, empty: Floats | None, u: Floats, team: Team
) -> Floats:
    """Collective. Half of dB/dd, less u db/dd, for the `steps` along one axis and the probes'
    potentials u. On the bond m-n that is T_mn (W_nm - W_mn), where

        W = <Re (A V A* / 2 + A u Gamma G)>
    """
    from scipy.sparse import csr_array

    cell, (m, n), sites = spectrum.cell, spectrum.cell.bonds.T, len(u)
    widths = 2 * spectrum.diagonal.imag * (1 if empty is None else empty)
    half = csr_array((cell.couplings * steps, (n, m)), (sites, sites))
    velocity = half - half.T

    def across_bonds(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Of their product. Few bonds need few of its elements."""
        if len(m) > DENSE_VELOCITY * sites**2:
            product = left @ right
            return product[n, m] - product[m, n]
        columns = right.T.copy()
        return np.concatenate([
            np.einsum("bk,bk->b", left[ends], columns[starts])
            - np.einsum("bk,bk->b", left[starts], columns[ends])
            for starts, ends in np.array_split(np.array([m, n]), len(m) // 64 + 1, axis=1)
        ])  # fmt: skip

    def add_up(part: PartOfGrid) -> list[Floats]:
        total = np.zeros(len(m))
        for k, green in part:
            spectral = -2 * green.imag if empty is None else _spectral_function(green, widths[k])
            driven = (u * widths[k])[:, None] * (green.real if empty is None else green)
            driven += velocity @ spectral.conj() / 2
            total += spectrum.thermal[k] / HBAR * across_bonds(spectral, driven).real
        return [cell.couplings * total]

    return summed_over_energies(spectrum, add_up, team)[0]


def green_currents(
    spectrum: Spectrum[OrderedCell], axis: int, empty: Floats | None, team: Team
) -> Currents:
    """Collective. Between the cell's own sites, in the unit of `green_conduction`."""
    steps = _gauge(spectrum, empty)[1][:, [axis]]
    g, b, _ = probe_network(spectrum, steps, empty, team)
    potentials = b[0].T.copy()
    probes.potentials(g[:, 0].copy(), potentials)
    values = bond_currents(spectrum, steps[:, 0], empty, potentials[:, 0], team)
    return Currents(spectrum.cell.bonds, spectrum.cell.steps, values).net()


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
    places, steps = _gauge_of_snapshots(solved)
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
    steps = cell.steps if kinds is not None else _gauge_of_snapshots(solved)[1]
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


def _gauge_of_snapshots(solved: SolvedSnapshots) -> tuple[Floats, Floats]:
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
