"""What every solver does: it turns one landscape into a `Tally` of sums.

The sums of a run in time are one carrier's `Moments`, which kernels and files hold as columns.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.kinds import Kind
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.team import Interrupted, Team

AnySample = TypeVar("AnySample")
AnyExperiment = TypeVar("AnyExperiment")

# Beside its centre, a state has an energy, an IPR and a weight on its window's rim.
STATE_PROPERTIES = 3


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over the first `trajectories` trajectories of one landscape.

    The sums are exact, so tallies of blocks add up to the same bits in any order.
    `paths` holds the columns of any trajectories kept hop by hop.
    """

    trajectories: int = 0
    sums: dict[str, np.ndarray] = field(default_factory=dict)
    paths: dict[str, np.ndarray] = field(default_factory=dict)
    tiles_built: int = 0

    def __add__(self, later: "Tally") -> "Tally":
        paths = self.paths or later.paths
        if self.paths and later.paths:
            paths = {name: np.concatenate((paths[name], later.paths[name])) for name in paths}
        sums = self.sums or later.sums
        if self.sums and later.sums:
            sums = {name: sums[name] + later.sums[name] for name in sums}
        return Tally(
            self.trajectories + later.trajectories,
            sums,
            paths,
            self.tiles_built + later.tiles_built,
        )


def stacked_sums(tallies: Sequence[Tally], like: Tally) -> dict[str, np.ndarray]:
    """With a row for each tally. `like` gives the shapes, even if there is none.

    An earlier release stored some control variates that were all zero, and lacked others.
    """
    return {
        name: np.array([tally.sums.get(name, 0 * example) for tally in tallies]).reshape(
            -1, *np.shape(example)
        )
        for name, example in like.sums.items()
    }


@dataclass(frozen=True, eq=False)
class TallyStack:
    """Tallies of one point as a few arrays, which travel far faster than many small ones."""

    trajectories: list[int]
    sums: dict[str, np.ndarray]
    paths: list[dict[str, np.ndarray]]
    tiles_built: int

    @classmethod
    def of(cls, tallies: Sequence[Tally]) -> "TallyStack":
        return cls(
            [tally.trajectories for tally in tallies],
            stacked_sums(tallies, tallies[0]),
            [tally.paths for tally in tallies],
            sum(tally.tiles_built for tally in tallies),
        )

    def tallies(self) -> list[Tally]:
        rows = (
            dict(zip(self.sums, row, strict=True)) for row in zip(*self.sums.values(), strict=True)
        )
        return list(map(Tally, self.trajectories, rows, self.paths))


@dataclass(frozen=True)
class Effort:
    """Trajectories for each landscape, bytes for its graph, and whether all share one graph."""

    trajectories: int
    graph_bytes: int
    fixed_landscape: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Relaxation:
    """Carriers start at the middle or anywhere, and are followed at `times`, and over any lifetime.

    Both are in fs. A state's own extent counts in the second moments only `with_spread`.
    """

    times: Floats
    start_anywhere: bool
    with_spread: bool
    lifetime: float | None


@dataclass(eq=False)
class Solver(Kind, ABC, Generic[AnySample, AnyExperiment]):
    """One that `walks` samples trajectories; any other gives a landscape's sums without noise.

    No error bar is smaller than its `tolerance` times the value.
    """

    walks: ClassVar[bool]
    tolerance: ClassVar[float] = 0.0
    label: ClassVar[str] = "the solver"

    sample: AnySample
    experiment: AnyExperiment
    effort: Effort

    @abstractmethod
    def extend(self, landscape: Landscape, tally: Tally, team: Team) -> tuple[Tally, bool]:
        """Continue a landscape from `tally`; False if it was interrupted before the end."""

    def on(self, landscape: Landscape) -> "Solver[Any, Any]":
        """The solver that does this landscape's work."""
        return self


AnySolver = Solver[Any, Any]


class Equations(Solver[AnySample, AnyExperiment]):
    """A solver without trajectories. Its tally is that of one trajectory, with no noise."""

    walks = False

    @abstractmethod
    def solve(self, landscape: Landscape, team: Team) -> dict[str, Floats]:
        """The landscape's sums, under their names in the result file."""

    def extend(self, landscape: Landscape, tally: Tally, team: Team) -> tuple[Tally, bool]:
        try:
            team.share(None)
            return Tally(1, self.solve(landscape, team), tiles_built=1), True
        except Interrupted:
            return tally, False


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


@dataclass(frozen=True, eq=False)
class Moments:
    """displacement[i] is along axis i, and products[k] the k-th x_i x_j with i <= j.

    All share their further axes, such as landscape and time. Units are meV and spacings.
    """

    displacement: Floats
    energy: Floats
    ipr: Floats
    rim_weight: Floats
    products: Floats

    @classmethod
    def from_columns(cls, table: Floats, dimension: int) -> "Moments":
        columns = np.ascontiguousarray(np.moveaxis(table, -1, 0))
        displacement, state, products = np.split(columns, (dimension, dimension + STATE_PROPERTIES))
        energy, ipr, rim_weight = state
        return cls(displacement, energy, ipr, rim_weight, products)

    def columns(self) -> Floats:
        """[row, column], for moments with one further axis."""
        return np.column_stack(
            (self.displacement.T, self.energy, self.ipr, self.rim_weight, self.products.T)
        )

    @property
    def squares(self) -> Floats:
        """The products x_i x_i."""
        first, second = np.triu_indices(len(self.displacement))
        return self.products[first == second]

    @property
    def trace(self) -> Floats:
        """The sum of the squares, added axis by axis so that the rounding is the same anywhere."""
        return np.asarray(sum(self.squares))
