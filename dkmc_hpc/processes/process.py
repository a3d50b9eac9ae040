"""What every process does: check, plan and solve a point, and report on its result."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from dkmc_hpc.cache import Cache
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import Matter, Point, Settings, refuse_unsupported
from dkmc_hpc.kinds import Kind
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.theory_choice import Candidate, hopping_candidates
from dkmc_hpc.planning.trial import Shortcut
from dkmc_hpc.results.estimator import Estimator, StoredInput
from dkmc_hpc.results.result import TIME, Quantity, Result
from dkmc_hpc.solvers.solver import AnySolver
from dkmc_hpc.team import Team
from dkmc_hpc.wording import picoseconds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OwnMatter = TypeVar("OwnMatter", bound=Matter)
OwnEstimator = TypeVar("OwnEstimator", bound=Estimator)
Row = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Report(ABC, Generic[OwnEstimator]):
    """How one result is shown."""

    # Values that belong to no end time, and the words that stand in its place.
    timeless: ClassVar[Mapping[str, str]] = {}

    result: Result
    estimator: OwnEstimator

    @abstractmethod
    def labels(self) -> Mapping[str, str]:
        """The values that a summary shows, if the result has them, and what it calls them."""

    @abstractmethod
    def remarks(self) -> list[Row]:
        """Further labelled lines for the summary."""

    @abstractmethod
    def figure(self) -> "Figure": ...

    def sweep_columns(self) -> list[str]:
        """The values that a sweep's table has beside the headline, if the result has them."""
        return []

    def fates(self) -> dict[str, str]:
        """Any shares that add up to one, and what a figure calls them."""
        return {}

    def model_notes(self) -> list[Row]:
        """Parameters that belong beside the result wherever it is shown."""
        return []

    @property
    def process_in_words(self) -> str:
        return str(self.result.input["process"]).replace("_", " ")

    @property
    def end_time(self) -> float | str | None:
        """In seconds, or `steady`, if the result belongs to one."""
        settings = self.estimator.settings
        return settings.end_time if TIME in self.result.averages or settings.is_steady else None

    @property
    def when(self) -> str:
        """Such as `at 100 ps`."""
        if isinstance(end_time := self.end_time, str):
            return "in the steady state"
        return f"at {picoseconds(end_time)}" if end_time else ""


class Process(Kind, ABC, Generic[OwnMatter]):
    material: type[OwnMatter]
    estimator: type[Estimator]
    report: type[Report[Any]]
    quantities: Mapping[str, Quantity]

    @abstractmethod
    def check(self, point: Point[OwnMatter]) -> None:
        """Raise InputError at once for what cannot be run."""

    @abstractmethod
    def input_warnings(self, point: Point[OwnMatter]) -> list[str]:
        """Warnings that the material is not the one that its user meant."""

    @abstractmethod
    def plan(self, point: Point[OwnMatter], team: Team) -> Plan:
        """Collective, and the same for every seed and team."""

    @abstractmethod
    def solver(self, point: Point[OwnMatter], plan: Plan, cache: Cache | None = None) -> AnySolver:
        """The points of a sweep group get one `cache`."""

    def plan_with_windows(self, point: Point[OwnMatter], team: Team) -> Plan:
        """As plan, but on tiles even where another route is cheaper."""
        return self.plan(point, team)

    def sweep_group(self, point: Point[OwnMatter]) -> str | None:
        """Points with the same can use one another's states and rates, on the same supercell."""
        return None

    def estimator_for(self, stored_input: StoredInput, plan: Plan) -> Estimator:
        return self.estimator(stored_input, plan)

    def shortcuts(self, point: Point[OwnMatter], plan: Plan) -> list[Shortcut]:
        """What would make a long run of this process shorter."""
        return []

    def refusal(self, point: Point[OwnMatter], changes: Mapping[str, Any]) -> str | None:
        """Why the point could not run with these keys, if it could not."""
        try:
            self.check(point.with_keys(**changes))
        except InputError as error:
            return str(error).split("\n")[0]
        return None

    def theories(self, points: Sequence[Point[OwnMatter]]) -> list[Candidate]:
        """Those that `method: auto` tries for these points, in order."""
        return hopping_candidates(all(point.material.localises for point in points))

    def suited_theory(self, point: Point[OwnMatter], plan: Plan) -> str | None:
        """Which theory suits the material, in words, where there is a choice."""
        return None

    def second_opinion(self, point: Point[OwnMatter]) -> str | None:
        """How to check that theory by another."""
        return None

    def least_supercell(self, point: Point[OwnMatter]) -> list[int]:
        """The shortest that the material allows, on each axis."""
        return []

    def trial_version(self, point: Point[OwnMatter], plan: Plan) -> Plan:
        """A cheaper plan from which the cost can be scaled up, if there is one."""
        return plan

    def with_many_starts(self, point: Point[OwnMatter]) -> Point[OwnMatter]:
        """The point, sampled in the way that best suits paired runs."""
        return point

    def on_supercell_of(self, point: Point[OwnMatter], plan: Plan) -> Point[OwnMatter]:
        """The point, held to any supercell that the plan chose."""
        return point

    def newly_read_keys(self, point: Point[OwnMatter]) -> set[str]:
        """Those that its files give in columns which earlier releases passed over."""
        return set()

    def as_it_began(self, point: Point[OwnMatter], plan: Plan) -> Plan:
        """The plan of a file from the first release, with any of its faults kept and noted.

        Rows of two models must not be averaged, so such a run goes on as it began.
        """
        return plan

    def single_carrier(self, point: Point[OwnMatter]) -> Medium | None:
        """The medium whose states can be surveyed, if there is only one."""
        return None

    def refuse_unsupported(self, settings: Settings) -> None:
        where = f"for process: {self.material.process}"
        refuse_unsupported(settings, settings.method, type(self), where)
