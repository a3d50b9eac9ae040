"""Run walkers over a landscape, building the tiles that they wait for within a memory budget."""

from collections.abc import Container
from itertools import chain, zip_longest

from dkmc_hpc.errors import InputError
from dkmc_hpc.kernels.walk import Graph, Walkers
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.tile import Tile, TileSource
from dkmc_hpc.team import Team

# About 0.2 s of walking between looks at the stop signal.
HOPS_BETWEEN_POLLS = 20_000_000
# A team exchanges this many tiles at a time: those of a thousand members would not fit a rank.
TILES_AT_ONCE = 32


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
