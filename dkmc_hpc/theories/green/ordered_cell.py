"""A supercell's Hamiltonian, with its sites in a cheap order for elimination, and its energy grid.

The energies at which G is found lie close together on the lines, and wider apart elsewhere. Their
step changes smoothly, so a plain sum converges as fast as it does on an even grid.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from dkmc_hpc.arrays import Complexes, Flags, Floats, Ints
from dkmc_hpc.kernels.resolvent import Resolvent
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.team import Team, share_out

# Away from a line, the step grows by this share of the distance.
GROWTH = 0.25
# In kT: the grid ends this far above the highest level, and its step widens freely from this far
# above the ceiling.
HEADROOM, UNIMPORTANT = 9, 6
# The step is divided by this on a line that it does not resolve.
REFINEMENT = 3
# The eighth difference, which passes only what changes from one energy to the next.
ROUGHNESS = np.array([1, -8, 28, -56, 70, -56, 28, -8, 1]) / 256

# Once every site is linked to this share of those that are left, dense algebra is the quicker.
DENSE_SHARE = 0.45
# With more than this share of its elements, the velocity V is multiplied as a dense matrix.
DENSE_VELOCITY = 0.06
# In spacings: a cycle of bonds whose steps add up to less than this is closed.
CLOSED = 1e-6
# Sites times energies.
PART = 2**15


@dataclass(frozen=True, eq=False)
class EnergyGrid:
    """In meV. A sum over `energies`, times their `steps`, is an integral.

    Where Boltzmann factors judge the grid or the iteration, they grow no further below `floor`.
    """

    energies: Floats
    steps: Floats
    floor: float = -np.inf

    @classmethod
    def with_steps(cls, mesh: Floats, steps: Floats) -> "EnergyGrid":
        counts = np.append(0, np.cumsum(2 * np.diff(mesh) / (steps[1:] + steps[:-1])))
        energies = np.interp(np.arange(int(counts[-1]) + 1), counts, mesh)
        return cls(energies, np.interp(energies, mesh, steps))

    def missed_states(self, traces: Complexes) -> Floats:
        """About how many states a sum over Tr G miscounts near each energy.

        A pole of width w leaves ripples of exp(-pi w / step), and the sum errs by their square.
        """
        ripples = np.abs(np.convolve(traces, ROUGHNESS, "valid"))
        return np.minimum(np.pad(ripples, len(ROUGHNESS) // 2) * self.steps, 1) ** 2

    def refined(self, where: Flags) -> "EnergyGrid":
        old = np.arange(len(self.energies))
        places = np.arange(0, old[-1], 0.5 / REFINEMENT)
        mesh, steps = (np.interp(places, old, each) for each in (self.energies, self.steps))
        for energy, step in zip(self.energies[where], self.steps[where], strict=True):
            beyond = (np.abs(mesh - energy) - step / 2).clip(0)
            steps = np.minimum(steps, np.hypot(step / REFINEMENT, GROWTH * beyond))
        return self.with_steps(mesh, steps)


def graded_grid(
    lines: Floats, ceiling: float, depth: float, fine: float, coarse: float, kT: float
) -> EnergyGrid:
    """Lines up to the `ceiling` get the `fine` step, and sidebands the `coarse` one.

    Each line lies between a site energy in lines[0] and a bare level in lines[1]. The grid begins
    `depth` below the lowest.
    """
    lows, highs = np.sort(lines, axis=0)
    ceiling = max(ceiling, highs[0])
    lows, highs = lows[lows <= ceiling], np.minimum(highs[lows <= ceiling], ceiling)
    mesh = np.arange(lows[0] - depth, max(lines[0, -1], ceiling) + HEADROOM * kT, fine)
    passed = np.searchsorted(lows, mesh)
    behind, ahead = np.append(-np.inf, highs)[passed], np.append(lows, np.inf)[passed]
    growth = GROWTH * np.minimum(mesh - behind, ahead - mesh).clip(0)
    widest = np.hypot(coarse, GROWTH * (mesh - ceiling - UNIMPORTANT * kT).clip(0))
    room = np.sqrt(np.maximum(widest**2 - fine**2, 1e-9))
    return EnergyGrid.with_steps(mesh, np.hypot(fine, growth / np.hypot(1, growth / room)))


@dataclass(frozen=True, eq=False)
class Elimination:
    """Site order[j] is the j-th to go, and is then linked to later[starts[j]:starts[j + 1]]."""

    order: Ints
    starts: Ints
    later: Ints


@lru_cache(maxsize=8)
def least_degree_first(sites: int, packed_bonds: bytes) -> Elimination:
    bonds = np.frombuffer(packed_bonds, np.int32).reshape(-1, 2)
    linked = np.zeros((sites, sites), bool)
    linked[bonds[:, 0], bonds[:, 1]] = linked[bonds[:, 1], bonds[:, 0]] = True
    degrees, order, fronts = linked.sum(axis=1), list[int](), list[Ints]()
    while degrees[site := int(degrees.argmin())] < DENSE_SHARE * (sites - len(order) - 1):
        front = np.flatnonzero(linked[site])
        linked[front, site] = False
        among = np.ix_(front, front)
        degrees[front] += len(front) - 2 - linked[among].sum(axis=1)
        linked[among] = True
        linked[front, front], degrees[site] = False, sites
        order.append(site)
        fronts.append(front)
    whole = np.array(order + np.flatnonzero(degrees < sites).tolist())
    places = np.argsort(whole)
    later = np.concatenate([np.empty(0, int), *(np.sort(places[front]) for front in fronts)])
    starts = np.cumsum([0, *map(len, fronts)])
    return Elimination(whole, starts.astype(np.int32), later.astype(np.int32))


@dataclass(frozen=True, eq=False)
class OrderedCell:
    """`levels` are relaxed site energies and `couplings` bare ones, in meV. Each bond (m, n) has
    m < n, and its step from m to n in spacings. Several may join the same sites, through the faces.
    """

    elimination: Elimination
    levels: Floats
    site_baths: Ints
    bonds: Ints
    couplings: Floats
    steps: Floats

    @classmethod
    def of(cls, medium: Medium, landscape: Landscape, region: Region) -> "OrderedCell":
        """Without any field."""
        hamiltonian = replace(medium, force=None).hamiltonian(landscape, region)
        levels, coupled = hamiltonian.diagonal, hamiltonian.couplings != 0
        baths = np.zeros(len(levels), int) if (own := hamiltonian.site_baths) is None else own
        bonds = hamiltonian.bonds, hamiltonian.couplings, region.bond_vectors
        return cls._ordered(levels, baths, *(each[coupled] for each in bonds))

    @classmethod
    def _ordered(
        cls, levels: Floats, baths: Ints, bonds: Ints, couplings: Floats, steps: Floats
    ) -> "OrderedCell":
        elimination = least_degree_first(len(levels), bonds.astype(np.int32).tobytes())
        order = elimination.order
        bonds = np.argsort(order)[bonds].astype(np.int32)
        ordered = np.sort(bonds, axis=1), couplings, steps * np.sign(np.diff(bonds))
        return cls(elimination, levels[order], baths[order], *ordered)

    def repeated(self, crossings: Ints, copies: int) -> "OrderedCell":
        """So many copies in a ring, one after another in the given order of their sites. Each bond
        leads so many `crossings` on."""
        sites, own = len(self.levels), np.arange(copies)[:, None]
        first, second = self.elimination.order[self.bonds.T]
        ends = first + sites * own, second + sites * ((own + crossings) % copies)
        given = np.tile(np.argsort(self.elimination.order), copies)
        bonds = np.stack(ends, axis=-1).reshape(-1, 2)
        by_bond = np.tile(self.couplings, copies), np.tile(self.steps, (copies, 1))
        return self._ordered(self.levels[given], self.site_baths[given], bonds, *by_bond)

    def crossings(self, positions: Floats, across: Floats) -> Ints:
        """For each bond, the faces that it crosses, if the sites have these given `positions`.

        The product of `across` with a step of one cell is one.
        """
        apart = np.diff(positions[self.elimination.order[self.bonds]], axis=1)[:, 0]
        return np.rint((self.steps - apart) @ across).astype(int)

    @property
    def offsets(self) -> Floats:
        """What the levels owe to a field, of which it has none."""
        return np.zeros(len(self.levels))

    def in_given_order(self, values: Floats) -> Floats:
        return values[np.argsort(self.elimination.order)]

    def resolvent(self) -> Resolvent:
        plan = self.elimination
        return Resolvent(len(self.levels), plan.starts, plan.later, self.bonds, self.couplings)

    def local_green(self, grid: EnergyGrid, diagonal: Complexes, team: Team) -> Complexes:
        """Collective. G_nn as [energy, site], in parts between which the run can stop."""
        resolvent = self.resolvent()
        parts = np.array_split(diagonal, team.size * math.ceil(diagonal.size / PART / team.size))
        return np.concatenate(share_out(team, lambda k: resolvent.diagonals(parts[k]), len(parts)))

    @cached_property
    def lines(self) -> Floats:
        """The site energies, and the levels of a carrier whose bath cost it nothing to drag along.

        Coupling moves the k-th line from the k-th of the former toward the k-th of the latter.
        """
        matrix = np.diag(self.levels)
        np.add.at(matrix, tuple(self.bonds.T), self.couplings)
        return np.array([np.sort(self.levels), np.linalg.eigvalsh(matrix, "U")])

    def bond_costs(self, levels: Floats, kT: float) -> Floats:
        """Roughly -kT ln of each bond's conductance, if its sites had these levels."""
        weakness = np.log(np.abs(self.couplings).max() / np.abs(self.couplings))
        return np.asarray(levels[self.bonds].max(axis=1) + 2 * kT * weakness)

    def gauge(self, costs: Floats) -> tuple[Floats, Floats]:
        """The sites' places along the cheapest tree of bonds, and what is left of each bond's step.

        That is zero, except on a bond that closes a way round the supercell.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import minimum_spanning_tree

        sites, ranked = len(self.levels), np.argsort(costs, kind="stable")
        _, distinct = np.unique(self.bonds[ranked] @ (sites, 1), return_index=True)
        graph = csr_array((distinct + 1.0, tuple(self.bonds[ranked[distinct]].T)), (sites, sites))
        links: list[list[tuple[int, int, int]]] = [[] for _ in range(sites)]
        for bond in ranked[minimum_spanning_tree(graph).data.astype(int) - 1].tolist():
            m, n = self.bonds[bond].tolist()
            links[m].append((n, bond, 1))
            links[n].append((m, bond, -1))
        places, unplaced = np.zeros((sites, self.steps.shape[1])), set(range(sites))
        while unplaced:
            for site in (reached := [unplaced.pop()]):
                for other, bond, sign in links[site]:
                    if other in unplaced:
                        unplaced.remove(other)
                        reached.append(other)
                        places[other] = places[site] + sign * self.steps[bond]
        left = self.steps - np.diff(places[self.bonds], axis=1)[:, 0]
        return places, np.where(np.abs(left) > CLOSED, left, 0)

    def percolation_level(self, kT: float) -> float:
        """The cost of the bond with which a way round the supercell has opened along every axis."""
        costs = self.bond_costs(self.levels, kT)
        firsts = [costs[winds].min() for winds in self.gauge(costs)[1].T != 0 if winds.any()]
        return float(max(firsts, default=self.levels.min()))
