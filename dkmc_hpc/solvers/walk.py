"""Kinetic Monte Carlo: sample the trajectories of a landscape in batches, alone or as a team.

The `Explorer` builds the tiles that walkers wait for, within a memory budget.
"""

import dataclasses
from collections.abc import Container
from itertools import chain, zip_longest
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError
from dkmc_hpc.kernels.walk import Graph, Walkers
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.tiles import Tile, TiledSample, TileSource
from dkmc_hpc.solvers.solver import Solver, Tally
from dkmc_hpc.team import Interrupted, Team
from dkmc_hpc.units import FS_PER_S

# About 0.2 s of walking between looks at the stop signal.
HOPS_BETWEEN_POLLS = 20_000_000
# A team exchanges this many tiles at a time: those of a thousand members would not fit a rank.
TILES_AT_ONCE = 32

# Walkers that one rank holds at a time (15 MB); a finished batch survives a stop.
BATCH = 2**16


class Explorer:
    """The graph of one landscape. A team builds each tile once and shares it."""

    def __init__(self, source: TileSource, landscape: Landscape, budget: int) -> None:
        self.source = source
        self.landscape = landscape
        self.budget = budget
        self.graph = Graph()
        self.tiles_built = 0

    def tile(self, key: int) -> Tile:
        """For choosing where to start."""
        if key not in self.graph:
            self.tiles_built += 1
            self._admit(self._build(key), True, set())
        found: Tile = self.graph[key]
        return found

    def run(self, walkers: Walkers, team: Team) -> None:
        while True:
            finished, needs = walkers.advance(self.graph, HOPS_BETWEEN_POLLS)
            # When memory is short, carriers that can go on at once are served first: that keeps
            # the resident tiles together, where a random choice would strand nearly everyone.
            queue = sorted(needs, key=lambda need: (need[0] == need[1], -needs[need]))
            own = dict.fromkeys(absent for absent, _ in queue)
            reports = team.share((finished, list(own), self.budget - self.graph.nbytes))
            if all(done for done, _, _ in reports):
                return
            by_turns = chain.from_iterable(zip_longest(*(keys for _, keys, _ in reports)))
            wanted = [key for key in dict.fromkeys(by_turns) if key is not None]
            room = max(min(free for _, _, free in reports), self.budget // 16)
            # The first in the queue keeps both its tiles, so it advances whatever the budget.
            self._supply(wanted, own, set(queue[0] if queue else ()), room, team)

    def _supply(
        self, wanted: list[int], own: Container[int], keep: set[int], room: int, team: Team
    ) -> None:
        """Build wanted tiles until `room` bytes are used, then let the walkers go on."""
        for first in range(0, len(wanted), team.size):
            mine = wanted[first : first + team.size][team.rank : team.rank + 1]
            self.tiles_built += len(mine)
            built = [self._build(key) for key in mine]
            for turn in range(0, min(team.size, len(wanted) - first), TILES_AT_ONCE):
                sent = built if 0 <= team.rank - turn < TILES_AT_ONCE else []
                for tile in chain.from_iterable(team.share(sent)):
                    room -= self._admit(tile, tile.key in own, keep)
            if room < 0:
                return

    def _build(self, key: int) -> Tile:
        try:
            return self.source.build(self.landscape, key)
        except OverflowError as error:
            raise InputError(
                f"morphology: {error}; its sites are too crowded somewhere, or its bonds too long"
            ) from None

    def _admit(self, tile: Tile, needed: bool, keep: set[int]) -> int:
        nbytes = tile.nbytes
        fits = self.graph.nbytes + nbytes <= self.budget
        if needed and not fits:
            self.graph.shrink(self.budget * 15 // 16 - nbytes, keep)
        if needed or fits:
            self.graph.insert(tile)
        return nbytes


class Experiment(Protocol):
    """Where trajectories start, and what is counted."""

    def launch(self, explorer: Explorer, landscape: Landscape, numbers: range) -> Walkers: ...

    def count(self, walkers: Walkers, landscape: Landscape, numbers: range) -> Tally: ...


class Walk(Solver[TileSource, Experiment]):
    walks = True
    label = "the walk"
    needs = (TiledSample,)
    unsupported_keys = ("position",)

    _kept: Explorer | None = None

    def extend(self, landscape: Landscape, tally: Tally, team: Team) -> tuple[Tally, bool]:
        explorer = self._kept or Explorer(self.sample, landscape, self.effort.graph_bytes)
        if self.effort.fixed_landscape:
            self._kept = explorer
        try:
            while tally.trajectories < self.effort.trajectories:
                tally = sum(team.share(self._block(explorer, landscape, tally, team)), tally)
        except Interrupted:
            return tally, False
        return tally, True

    def _block(self, explorer: Explorer, landscape: Landscape, done: Tally, team: Team) -> Tally:
        """This member's part of the next batch."""
        count = min(BATCH * team.size, self.effort.trajectories - done.trajectories)
        numbers = range(
            done.trajectories + count * team.rank // team.size,
            done.trajectories + count * (team.rank + 1) // team.size,
        )
        built_before = explorer.tiles_built
        walkers = self.experiment.launch(explorer, landscape, numbers)
        explorer.run(walkers, team)
        block = self.experiment.count(walkers, landscape, numbers)
        return dataclasses.replace(block, tiles_built=explorer.tiles_built - built_before)


def path_columns(rows: Floats, landscape: Landscape, spacing_nm: Floats) -> dict[str, np.ndarray]:
    """Name the walk's hop-by-hop records, in the units of a result."""
    axes = len(spacing_nm)
    return {
        "seed": np.full(len(rows), landscape.seed),
        "landscape": np.full(len(rows), landscape.number),
        "trajectory": rows[:, 0].astype(np.int64),
        "arrival_s": rows[:, 1] / FS_PER_S,
        "position_nm": rows[:, 2 : 2 + axes] * spacing_nm,
        "state_energy_meV": rows[:, 2 + axes].copy(),
        "state_ipr": rows[:, 3 + axes].copy(),
    }
