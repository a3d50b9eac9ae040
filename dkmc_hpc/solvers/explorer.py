"""Run walkers over a landscape, building the tiles that they wait for within a memory budget."""

from dkmc_hpc.kernels.walk import Graph, Walkers
from dkmc_hpc.model.sites import Sample
from dkmc_hpc.solvers.team import Team
from dkmc_hpc.solvers.tile import Tile, TileSource

# About 0.2 s of walking between looks at the stop signal.
HOPS_BETWEEN_POLLS = 20_000_000


class Explorer:
    """The graph of one landscape. A team builds each tile once and shares it."""

    def __init__(self, source: TileSource, sample: Sample, budget: int) -> None:
        self.source = source
        self.sample = sample
        self.budget = budget
        self.graph = Graph()
        self.tiles_built = 0

    def tile(self, key: int) -> Tile:
        """For choosing where to start."""
        if key not in self.graph:
            self.tiles_built += 1
            self._admit(self.source.build(self.sample, key), True, set())
        found: Tile = self.graph[key]
        return found

    def run(self, walkers: Walkers, team: Team) -> None:
        while True:
            finished, needs = walkers.advance(self.graph, HOPS_BETWEEN_POLLS)
            reports = team.share((finished, list(needs)))
            if all(done for done, _ in reports):
                return
            wanted = list(dict.fromkeys(key for _, keys in reports for key in keys))
            self._supply(wanted, needs, team)

    def _supply(self, wanted: list[int], needs: dict[int, int], team: Team) -> None:
        """Build wanted tiles until half the budget is new, then let the walkers use them."""
        # The first waiter keeps both its tiles, so that it advances however small the budget is.
        keep = set(next(iter(needs.items()), ()))
        fresh = 0
        for first in range(0, len(wanted), team.size):
            mine = wanted[first : first + team.size][team.rank : team.rank + 1]
            self.tiles_built += len(mine)
            built = [self.source.build(self.sample, key) for key in mine]
            for tiles in team.share(built):
                for tile in tiles:
                    fresh += self._admit(tile, tile.key in needs, keep)
            if fresh > self.budget // 2:
                return

    def _admit(self, tile: Tile, needed: bool, keep: set[int]) -> int:
        nbytes = tile.nbytes
        fits = self.graph.nbytes + nbytes <= self.budget
        if needed and not fits:
            self.graph.shrink(self.budget * 7 // 8 - nbytes, keep)
        if needed or fits:
            self.graph.insert(tile)
        return nbytes
