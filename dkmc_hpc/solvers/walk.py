"""The walk: sample the trajectories of a landscape in batches, alone or as a team."""

import dataclasses
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.kernels.walk import Walkers
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.tile import TileSource
from dkmc_hpc.samples.tiled import TiledSample
from dkmc_hpc.solvers.explorer import Explorer
from dkmc_hpc.solvers.solver import Solver
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.team import Interrupted, Team
from dkmc_hpc.units import FS_PER_S

# Walkers that one rank holds at a time (15 MB); a finished batch survives a stop.
BATCH = 2**16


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
