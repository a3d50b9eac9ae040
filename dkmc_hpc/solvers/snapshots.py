"""Several snapshots of one film, which the landscapes take in turn."""

import math
from collections.abc import Callable

from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.solvers.solver import AnySolver, Effort, Solver
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.team import Team

SnapshotSolver = Callable[[int], AnySolver]


def snapshot_of_landscape(number: int, frames: int) -> int:
    """Steps of about the golden section spread any first few landscapes over all the snapshots."""
    step = round(0.618 * frames)
    while math.gcd(step, frames) != 1:
        step += 1
    return number * step % frames


class SnapshotsInTurn(Solver[SnapshotSolver, int]):
    """Its sample makes the solver of a snapshot, and its experiment is the number of snapshots."""

    def extend(self, landscape: Landscape, tally: Tally, team: Team) -> tuple[Tally, bool]:
        return self.on(landscape).extend(landscape, tally, team)

    def on(self, landscape: Landscape) -> AnySolver:
        return self.sample(snapshot_of_landscape(landscape.number, self.experiment))


def over_snapshots(solver_of: SnapshotSolver, frames: int, effort: Effort) -> AnySolver:
    return solver_of(0) if frames == 1 else SnapshotsInTurn(solver_of, frames, effort)
