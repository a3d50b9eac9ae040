"""What every solver does: turn one landscape into its sums."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from dkmc_hpc.arrays import Floats
from dkmc_hpc.kinds import Kind
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.team import Interrupted, Team

AnySample = TypeVar("AnySample")
AnyExperiment = TypeVar("AnyExperiment")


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
