"""Sample the trajectories of a landscape in batches, alone or as a team."""

import dataclasses
from dataclasses import dataclass
from typing import Protocol

from dkmc_hpc.kernels.walk import Walkers
from dkmc_hpc.model.sites import Sample
from dkmc_hpc.solvers.explorer import Explorer
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.solvers.team import Interrupted, Team
from dkmc_hpc.solvers.tile import TileSource

# Walkers that one rank holds at a time (15 MB); a finished batch survives a stop.
BATCH = 2**16


class Solver(Protocol):
    def extend(self, sample: Sample, tally: Tally, team: Team) -> tuple[Tally, bool]:
        """Continue a landscape from `tally`; False if it was interrupted before the end."""


class Experiment(Protocol):
    """Where trajectories start, and what is counted."""

    def launch(self, explorer: Explorer, sample: Sample, numbers: range) -> Walkers: ...

    def count(self, walkers: Walkers, sample: Sample, numbers: range) -> Tally: ...


@dataclass
class TrajectorySolver:
    source: TileSource
    experiment: Experiment
    trajectories: int
    budget: int
    fixed_landscape: bool = False
    _kept: Explorer | None = None

    def extend(self, sample: Sample, tally: Tally, team: Team) -> tuple[Tally, bool]:
        explorer = self._kept or Explorer(self.source, sample, self.budget)
        if self.fixed_landscape:
            self._kept = explorer
        try:
            while tally.trajectories < self.trajectories:
                tally = sum(team.share(self._block(explorer, sample, tally, team)), tally)
        except Interrupted:
            return tally, False
        return tally, True

    def _block(self, explorer: Explorer, sample: Sample, done: Tally, team: Team) -> Tally:
        """This member's part of the next batch."""
        count = min(BATCH * team.size, self.trajectories - done.trajectories)
        numbers = range(
            done.trajectories + count * team.rank // team.size,
            done.trajectories + count * (team.rank + 1) // team.size,
        )
        built_before = explorer.tiles_built
        walkers = self.experiment.launch(explorer, sample, numbers)
        explorer.run(walkers, team)
        block = self.experiment.count(walkers, sample, numbers)
        return dataclasses.replace(block, tiles_built=explorer.tiles_built - built_before)
