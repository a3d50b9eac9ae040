"""What the ranks do next: each point is planned, and then solved in rounds until its error is met.

No point waits for another, except within a sweep group, whose points have the same states. A
`Worker` does one rank's part, and keeps the tallies that it will write.
"""

import gc
import hashlib
import json
import pickle
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from dkmc_hpc.arrays import coarsely
from dkmc_hpc.cache import Cache
from dkmc_hpc.driver.ledger import Ledger, Name
from dkmc_hpc.driver.preparation import with_readings
from dkmc_hpc.driver.progress import Progress
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import MACHINE_KEYS, Point
from dkmc_hpc.io.atomic import write_if_absent
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.policy import Policy, Unit
from dkmc_hpc.parallel.scheduler import Outcome, Report
from dkmc_hpc.planning.cost import cache_places, is_worth_sharing
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.stopping import worst_error
from dkmc_hpc.processes.registry import estimator_for, process_of
from dkmc_hpc.results.estimator import Estimator, Tallies, all_rows
from dkmc_hpc.solvers.solver import Tally, TallyStack
from dkmc_hpc.study import Study
from dkmc_hpc.version import __version__

# The memory budget can shape a plan, and these cannot.
_IDLE_KEYS = MACHINE_KEYS | {"seed", "first_landscape"}

# By point: landscapes, and their tallies.
Packed = dict[int, tuple[list[Name], TallyStack]]
# The task of making a point's plan.
PLANNING = "planning"

# No stage of planning has work for more ranks.
LARGEST_PLANNING_TEAM = 96
# The master works by itself only on sums of up to this size, since it needs many times that.
MOST_BYTES_ALONE = 16 * 2**20
# Ranks wait up to one landscape to meet, which is worth it once each has solved so many.
LANDSCAPES_A_MEETING = 8


def sweep_groups(points: Sequence[Point]) -> list[int | None]:
    """The first point of each one's group; None for a point that shares its states with none."""
    if len(points) == 1:
        return [None]
    names = [process_of(point).sweep_group(point) for point in points]
    counts = Counter(names)
    return [names.index(name) if name and counts[name] > 1 else None for name in names]


def is_driven(point: Point) -> bool:
    return bool(np.any(getattr(point.material, "field", 0)))


def field_of(point: Point) -> str:
    """To sort a group by, since its points in one field have the same rates too."""
    return str(getattr(point.material, "field", None))


def digest_of(study: Study, ignored: Collection[str]) -> str:
    """A name for the release and the input, apart from the `ignored` keys."""
    inputs = [
        {key: coarsely(value) for key, value in point.stored_input().items() if key not in ignored}
        for point in study.points
    ]
    held = [point.holds for point in study.points if point.holds]
    text = json.dumps([__version__, inputs, *held], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def agreed(plans: list[Plan], study: Study, folder: Path) -> list[Plan]:
    """The plans that `folder` has for this input. If it has none yet, it gets these."""
    path = folder / f"{digest_of(study, _IDLE_KEYS)}.json"
    try:
        folder.mkdir(exist_ok=True)
        write_if_absent(path, json.dumps([plan.stored() for plan in plans]).encode())
        return [Plan.from_stored(each) for each in json.loads(path.read_text())]
    except OSError as error:
        raise InputError(f"--plans: cannot use {folder}: {error.strerror}") from None
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"--plans: {path} is damaged; remove it") from None


@dataclass(frozen=True)
class Judging:
    """The task of finding the error of the first `count` landscapes, from what the ranks keep."""

    count: int
    example: Tally


def error_of(estimator: Estimator, tallies: Tallies, like: Tally, ranks: Group) -> float:
    """Collective. The relative error that counts against the target."""
    rows = all_rows(estimator, list(tallies.values()), ranks, like)
    parts = ranks.gather_all({name: rows[name] for name in estimator.targets})
    # Sorted, so that the sums' last digits do not depend on who holds what.
    whole = {name: np.sort(np.concatenate([p[name] for p in parts])) for name in parts[0]}
    return worst_error(whole, estimator.targets)


class Worker:
    def __init__(self, study: Study) -> None:
        self._points, self._plans = study.points, dict[int, Plan]()
        self._solver, self._cache = Cache(1), Cache(1)
        self.tallies: list[Tallies] = [{} for _ in study.points]

    def __call__(self, unit: Unit, team: Group) -> tuple[object, bool]:
        point = self._points[unit.point]
        if unit.task == PLANNING:
            try:
                if point.holds is not None:
                    process_of(point).check(point)
                return process_of(point).plan(point, team), True
            except InputError as refusal:
                return refusal, True
        if unit.point not in self._plans:
            self._plans[unit.point] = pickle.loads(unit.plan)
        plan = self._plans[unit.point]
        if isinstance(task := unit.task, Judging):
            estimator = estimator_for(point.stored_input(), plan)
            kept = self.tallies[unit.point]
            own = {name: kept[name] for name in Ledger(estimator).first(task.count) if name in kept}
            return error_of(estimator, own, task.example, team), True
        # Each family starts with an empty cache.
        places = cache_places(point.settings, plan)
        cache = self._cache.get(unit.family, lambda: Cache(places) if unit.family else None)
        make = partial(process_of(point).solver, point, plan, cache)
        solver = self._solver.get((unit.point, cache), make)
        tally, complete = solver.extend(Landscape(*task), unit.earlier_work or Tally(), team)
        return tally if tally.trajectories else None, complete

    def keep(self, outcomes: list[Outcome]) -> None:
        for point, landscape, tally in outcomes:
            if isinstance(tally, Tally):
                self.tallies[point][landscape] = tally

    def pack(self, outcomes: list[Outcome]) -> Packed:
        """As the leader of a worker group, which keeps all of that group's."""
        self.keep(outcomes)
        by_point: dict[int, Tallies] = defaultdict(dict)
        for point, landscape, tally in outcomes:
            by_point[point][landscape] = tally
        return {
            point: (list(tallies), TallyStack.of(list(tallies.values())))
            for point, tallies in by_point.items()
        }


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """It would take most of the time to list a large round, for which every rank waits."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Rounds:
    """It fills the `policy`, for the `ranks` that compute. `worker` is the master's own.

    ledgers  by point, of those that are planned
    keepers  the ranks that keep tallies
    refusal  what planning has refused, which ends the run
    """

    def __init__(
        self, study: Study, ranks: Sequence[int], worker: Worker, progress: Progress
    ) -> None:
        self._study, self._ranks, self._worker, self._progress = study, ranks, worker, progress
        self.policy = Policy(ranks, self._ahead)
        self.ledgers: dict[int, Ledger] = {}
        self.keepers = {0}
        self.refusal: InputError | None = None
        self.tiles_built = 0
        groups, fields = sweep_groups(study.points), map(field_of, study.points)
        self._kin = list(zip(groups, fields, strict=True))
        self._shared_in: Path | None = None
        self._plans: dict[int, Plan] = {}
        self._units: dict[int, Unit] = {}
        self._finished: set[int] = set()

    @property
    def is_planned(self) -> bool:
        return len(self.ledgers) == len(self._study.points)

    @property
    def is_finished(self) -> bool:
        return len(self._finished) == len(self._study.points)

    def plan(self, shared_in: Path | None) -> None:
        """Through the folder `shared_in`, runs agree on their plans."""
        self._shared_in, points = shared_in, self._study.points
        units = []
        for number, point in enumerate(points):
            # A step of a search measures nothing but a Fermi level.
            measures = point.holds is None or getattr(point.material, "carrier_density", None)
            team = LARGEST_PLANNING_TEAM if measures else 1
            units.append((not is_driven(point), Unit(number, PLANNING, team, leads_to_more=True)))
        # Those in a field take longest, and so go first and get the larger teams.
        self.policy.add(unit for _, unit in sorted(units))

    def open(self, ledgers: dict[int, Ledger]) -> None:
        """The costliest points go first, so that cheap ones fill the end of the round."""
        self.ledgers |= ledgers
        if self.is_planned:
            self._announce()
        for number in sorted(ledgers, key=lambda k: -(ledgers[k].plan.window_sites or 0)):
            plan, settings = ledgers[number].plan, ledgers[number].estimator.settings
            group, field = self._kin[number]
            self._units[number] = Unit(
                point=number,
                task=None,
                largest_team=plan.largest_team(settings),
                needs_all=is_worth_sharing(plan),
                family=None if group is None else (group, *plan.shape, plan.double_precision),
                field=field,
                plan=pickle.dumps(plan),
            )
            self._advance(number)

    def accept(self, report: Report) -> None:
        for point, task, found in report.results:
            if isinstance(found, Tally):
                self._record(point, [task], [found], report.rank)
                self.tiles_built += found.tiles_built
            elif isinstance(found, InputError):
                self.refusal = self.refusal or found
            elif isinstance(found, Plan):
                self._planned(point, found)
            else:
                self.ledgers[point].errors[self.ledgers[point].wanted] = found
                self._advance(point)
        for point, (names, stack) in (report.packed or {}).items():
            self._record(point, names, stack.tallies(), report.rank)
            self.tiles_built += stack.tiles_built

    def _planned(self, number: int, plan: Plan) -> None:
        self._plans[number], points = plan, self._study.points
        together = [k for k, kin in enumerate(self._kin) if kin == self._kin[number]]
        if self._shared_in is not None:
            together = list(range(len(points)))
        elif self._kin[number][0] is None:
            together = [number]
        if not self._plans.keys() >= set(together):
            return
        plans = [self._plans[k] for k in together]
        try:
            plans = agreed(plans, self._study, self._shared_in) if self._shared_in else plans
        except InputError as refusal:
            self.refusal = refusal
            return
        self.open({
            k: Ledger(estimator_for(points[k].stored_input(), with_readings(plan, self._study)))
            for k, plan in zip(together, plans, strict=True)
        })  # fmt: skip

    def _announce(self) -> None:
        books = [self.ledgers[number] for number in sorted(self.ledgers)]
        labels = self._study.labels([book.estimator.stored_input for book in books])
        for line in labels.warning_lines([book.plan.notes for book in books]):
            self._progress.say(line)
        busy = sum(book.likely * book.plan.largest_team(book.estimator.settings) for book in books)
        if 2 * busy <= len(self._ranks):
            self._progress.say(
                f"note: this run has work for {busy} of the {len(self._ranks)} ranks; "
                "`dkmc check` says how many are useful"
            )

    def _record(self, point: int, names: list[Name], tallies: list[Tally], rank: int) -> None:
        self.keepers.add(rank)
        if awaited := self.ledgers[point].record(names, tallies, is_kept=rank != 0):
            self._progress.advance(awaited)
            if not self.ledgers[point].awaited:
                self._advance(point)

    @_without_garbage_collection()
    def _advance(self, number: int) -> None:
        """To the next round that lacks anything, or to the end."""
        book = self.ledgers[number]
        while True:
            self.policy.add(self._landscapes(number, book.begin_round()))
            if book.awaited:
                self._progress.expect(len(book.awaited))
                return
            if not book.needs_its_error:
                self._finished.add(number)
                return
            names, example = book.first(book.wanted), book.example or Tally()
            if self._is_worth_meeting(book):
                self._worker.tallies[number] = book.masters_own()
                task, plan = Judging(len(names), example), self._units[number].plan
                self.policy.add([Unit(number, task, needs_all=True, leads_to_more=True, plan=plan)])
                return
            tallies = {name: book.tallies[name] for name in names}
            book.errors[len(names)] = error_of(book.estimator, tallies, example, Group())

    def _is_worth_meeting(self, book: Ledger) -> bool:
        """The master must take part, with the tallies that it has restored."""
        is_large = book.nbytes > MOST_BYTES_ALONE and 0 in self._ranks
        return is_large and len(book.held_by_workers) >= LANDSCAPES_A_MEETING * len(self._ranks)

    def _landscapes(self, number: int, names: list[Name]) -> list[Unit]:
        point, _, team, needs_all, _, group, field, plan, _ = self._units[number]
        earlier = self.ledgers[number].tallies.get
        return [
            Unit(point, name, team, needs_all, False, group and (group, name), field, plan,
                 earlier(name))
            for name in names
        ]  # fmt: skip

    def _ahead(self, count: int) -> list[Unit]:
        found: list[Unit] = []
        for number, book in self.ledgers.items():
            if not self._units[number].needs_all:
                found += self._landscapes(number, book.start_ahead(count - len(found)))
        return found
