"""A supercell that repeats without end along a field, cut into layers that couple only to the next.

The potential falls by `drop` from one copy to the next. So a site one copy on has Sigma(E + drop),
and each layer's energies are counted from its own potential. One total energy is then a row of
layers, through which G follows by recursion, and whose own energies rise as the potential falls.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dkmc_hpc.arrays import Complexes, Flags, Floats, Ints
from dkmc_hpc.kernels.layers import Layers
from dkmc_hpc.model.geometry import reduced
from dkmc_hpc.team import Team, share_out
from dkmc_hpc.theories.green.ordered_cell import CLOSED, EnergyGrid, OrderedCell

# A sweep holds about this many bytes of g at a time.
HELD_BYTES = 2**26
# The fine energies give way to the coarse ones over an error function of this many coarse steps,
# which they resolve. It is over within the second number of its widths.
TAPER_WIDTH, TAPER_REACH = 0.55, 3.0
# A fine grid that misses some line gets this many times as many energies.
REFINEMENT = 1.5


@dataclass(frozen=True, eq=False)
class Tilt:
    """How a force, in meV a spacing, lies in a supercell. Lengths are in spacings.

    lattice    rows: the shortest steps by which bonds lead round the supercell
    period     the one of those steps, or of their sums, along which the supercell is repeated
    crossings  its product with a step is the number of copies that the step crosses
    pull       the part of the force along which bonds lead anywhere
    """

    lattice: Floats
    period: Floats
    crossings: Floats
    pull: Floats

    @classmethod
    def of(cls, cell: OrderedCell, vectors: Floats, force: Floats) -> "Tilt":
        """Of a supercell with these `vectors`, repeated across the face that suits the force."""
        cycles = cell.gauge(np.zeros(len(cell.bonds)))[1]
        own = _whole_basis(np.rint(cycles @ np.linalg.inv(vectors)).astype(int)) @ vectors
        lattice = reduced(own)
        pull = force @ np.linalg.pinv(lattice) @ lattice
        if np.linalg.norm(pull) <= CLOSED * np.linalg.norm(force):
            pull = CLOSED**2 * np.linalg.norm(force) * lattice[0]
        tilts = [
            cls(lattice, sign * period, sign * crossings, pull)
            for basis in (lattice, own)
            for period, crossings in zip(basis, np.linalg.pinv(basis).T, strict=True)
            # No bond may pass over a whole copy.
            if basis is lattice or np.abs(cell.steps @ crossings).max() <= 1
            for sign in [1 if period @ pull > 0 else -1]
        ]
        return min(tilts, key=lambda tilt: round(tilt.obliqueness, 6))

    @property
    def drop(self) -> float:
        return float(self.pull @ self.period)

    @property
    def sideways(self) -> Floats:
        """The part of the pull whose potential cannot repeat along the faces."""
        return np.asarray(self.pull - self.drop * self.crossings)

    @property
    def obliqueness(self) -> float:
        return float(np.linalg.norm(self.sideways) / np.linalg.norm(self.pull))

    def at_least(self, drop: float) -> "Tilt":
        return replace(self, pull=self.pull * max(drop / self.drop, 1))


def _whole_basis(windings: Ints) -> Ints:
    """Rows whose whole multiples add up to just what those of the given rows do (Euclid)."""
    rows, basis = np.unique(windings, axis=0), []
    for axis in range(rows.shape[1]):
        while len(live := np.flatnonzero(rows[:, axis])) > 1:
            least = live[np.abs(rows[live, axis]).argmin()]
            others = live[live != least]
            rows[others] -= rows[others, axis, None] // rows[least, axis] * rows[least]
        basis += list(rows[live])
        rows = np.delete(rows, live, axis=0)
    return np.array(basis)


@dataclass(frozen=True, eq=False)
class Ladder:
    """Where a TiltedGrid has its energies, in meV.

    It has a `coarse` step from `bottom` to `top`, and `ratio` times as many energies among the
    `lines`. Those go on for a `margin` with no weight, so that their rows of layers end far away.
    """

    bottom: float
    top: float
    lines: tuple[float, float]
    margin: float
    coarse: float
    ratio: int


@dataclass(frozen=True, eq=False, kw_only=True)
class TiltedGrid(EnergyGrid):
    """Each layer's own energies: whole numbers of `ticks`, so that one row serves all copies.

    `fine_steps` is the part of the `steps` that belongs to the fine energies.
    """

    ladder: Ladder
    ticks: Ints
    fine_steps: Floats

    @classmethod
    def of(cls, ladder: Ladder, floor: float) -> "TiltedGrid":
        from scipy.special import ndtr

        coarse, ratio, (low, high) = ladder.coarse, ladder.ratio, ladder.lines
        ticks = np.arange(ladder.bottom // coarse * ratio, ladder.top / coarse * ratio).astype(int)
        energies, width = ticks * (coarse / ratio), TAPER_WIDTH * coarse
        inside = np.minimum(energies - low, high - energies) / width + TAPER_REACH
        shares = np.where(inside > -TAPER_REACH, ndtr(inside), 0)
        is_coarse = ticks % ratio == 0
        kept = is_coarse | (inside > -TAPER_REACH - ladder.margin / width)
        fine = (shares * coarse / ratio)[kept]
        steps = fine + (coarse * (1 - shares) * is_coarse)[kept]
        return cls(energies[kept], steps, floor, ladder=ladder, ticks=ticks[kept], fine_steps=fine)

    def missed_states(self, traces: Complexes) -> Floats:
        return EnergyGrid(self.energies, self.fine_steps).missed_states(traces)

    def refined(self, where: Flags) -> "TiltedGrid":
        """Everywhere, since a row of layers meets every line."""
        ratio = math.ceil(REFINEMENT * self.ladder.ratio)
        return self.of(replace(self.ladder, ratio=ratio), self.floor)


@dataclass(frozen=True, eq=False)
class TiltedCell:
    """Site j is site order[j] of the `flat` cell, and layer l has the sites from starts[l].

    places  the sites' positions within one copy
    falls   the potential of each layer and then of the next copy's first, in `unit`s below zero
    levels  the relaxed site energies, over their layer's potential
    """

    flat: OrderedCell
    tilt: Tilt
    order: Ints
    starts: Ints
    places: Floats
    unit: float
    falls: Ints
    levels: Floats

    @classmethod
    def of(cls, flat: OrderedCell, tilt: Tilt, across: Floats, units: int) -> "TiltedCell":
        """The drop is so many `units`. `across` is any force along which no bonds lead away."""
        places = flat.gauge(np.zeros(len(flat.bonds)))[0]
        places -= np.floor(places @ tilt.crossings + CLOSED)[:, None] * tilt.period
        order = np.argsort((places @ tilt.crossings).round(6), kind="stable")
        crossed = np.rint((flat.steps - np.diff(places[flat.bonds], axis=1)[:, 0]) @ tilt.crossings)
        starts = _thinnest_layers(np.argsort(order)[flat.bonds], crossed.astype(int), len(order))
        places, unit = places[order], tilt.drop / units
        heights = places @ tilt.crossings * units
        falls = np.rint(np.add.reduceat(heights, starts[:-1]) / np.diff(starts)).astype(int)
        levels = flat.levels[order] - (places - places.mean(axis=0)) @ across
        levels += (np.repeat(falls, np.diff(starts)) - heights) * unit
        return cls(
            flat, tilt, order, starts, places, unit, np.append(falls, falls[0] + units), levels
        )

    @property
    def layer_count(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def site_layers(self) -> Ints:
        return np.repeat(np.arange(self.layer_count), np.diff(self.starts))

    @property
    def site_baths(self) -> Ints:
        return self.flat.site_baths[self.order]

    @cached_property
    def bonds(self) -> Ints:
        return np.argsort(self.order)[self.flat.bonds]

    @property
    def offsets(self) -> Floats:
        """What the levels owe to the pull, since a layer's sites are not all at its potential."""
        heights = self.places @ self.tilt.crossings * self.tilt.drop
        return np.asarray(self.falls[self.site_layers] * self.unit - heights)

    @property
    def of_given_sites(self) -> Ints:
        """The number here of each of the user's sites."""
        return np.argsort(self.flat.elimination.order[self.order])

    @cached_property
    def steps(self) -> Floats:
        """[axis, from, to]: to the nearest image."""
        lattice, offsets = self.tilt.lattice, self.places - self.places[:, None]
        offsets -= np.rint(offsets @ np.linalg.pinv(lattice)) @ lattice
        return np.ascontiguousarray(np.moveaxis(offsets, -1, 0))

    def copies_crossed(self, places: Floats) -> Floats:
        """[from, to]: by those steps, if the sites of one copy are at these places."""
        heights = places @ self.tilt.crossings
        along = np.tensordot(self.tilt.crossings, self.steps, 1)
        return np.asarray(np.rint(along - heights + heights[:, None]))

    def fall_to(self, layers: Ints) -> Ints:
        """In units, for layers that are numbered on through the copies."""
        copies, own = np.divmod(layers, self.layer_count)
        return np.asarray(self.falls[own] + copies * (self.falls[-1] - self.falls[0]))

    def layers(self) -> Layers:
        count, width = self.layer_count, int(np.diff(self.starts).max())
        ends, couplings = self.site_layers[self.bonds], self.flat.couplings
        crossed = self.flat.steps - np.diff(self.places[self.bonds], axis=1)[:, 0]
        apart = ends[:, 1] - ends[:, 0] + count * np.rint(crossed @ self.tilt.crossings)
        bonds = np.where(apart[:, None] < 0, self.bonds[:, ::-1], self.bonds)
        first = self.site_layers[bonds[:, 0]]
        places = (bonds - self.starts[self.site_layers[bonds]]).astype(np.int32)
        within, inner = np.zeros((count, width, width)), apart == 0
        np.add.at(within, (first[inner], *places[inner].T), couplings[inner])
        links = np.flatnonzero(~inner)[np.argsort(first[~inner], kind="stable")]
        firsts = np.searchsorted(first[links], np.arange(count + 1)).astype(np.int32)
        held = min(max(HELD_BYTES // (16 * width**2), 16), 2**14)
        return Layers(
            self.starts, within + within.mT, firsts, places[links], couplings[links], held
        )

    def rows(self, grid: EnergyGrid) -> Iterator[tuple[Ints, int]]:
        """Each as the numbers of its layers' energies, and its first layer."""
        assert isinstance(grid, TiltedGrid)
        per_unit = round(self.unit / grid.ladder.coarse) * grid.ladder.ratio
        totals = grid.ticks[:, None] - per_unit * self.falls[:-1]
        copies, names = np.divmod(totals, per_unit * (self.falls[-1] - self.falls[0]))
        # A row's name is its total energy, but for whole drops.
        layers = (copies * self.layer_count + np.arange(self.layer_count)).ravel()
        order = np.lexsort((layers, names.ravel()))
        breaks = (np.diff(names.ravel()[order]) != 0) | (np.diff(layers[order]) != 1)
        for row in np.split(order, np.flatnonzero(breaks) + 1):
            yield (row // self.layer_count).astype(np.int32), int(row[0] % self.layer_count)

    def local_green(self, grid: EnergyGrid, diagonal: Complexes, team: Team) -> Complexes:
        """Collective. G_nn as [energy, site]."""
        layers, rows = self.layers(), list(self.rows(grid))

        def pause() -> None:
            """A chance to stop, which members of a team could not take together."""
            if team.size == 1:
                team.share(None)

        def own_rows(rank: int) -> Complexes:
            local = np.zeros_like(diagonal)
            for row in rows[rank :: team.size]:
                layers.sweep(diagonal, *row, local, None, pause)
            return local

        # Each element comes from one rank, so the sum is exact.
        return np.asarray(sum(share_out(team, own_rows, team.size)))


def _thinnest_layers(bonds: Ints, crossed: Ints, sites: int) -> Ints:
    """The first sites of as many layers of equal size as leave every bond between neighbours."""
    longest = np.abs(np.diff(bonds)[:, 0] + sites * crossed).max()
    for count in range(min(2 * sites // longest + 1, sites), 0, -1):
        layers = np.arange(sites) * count // sites
        if np.abs(np.diff(layers[bonds])[:, 0] + count * crossed).max() <= 1:
            break
    return np.searchsorted(layers, np.arange(count + 1)).astype(np.int32)
