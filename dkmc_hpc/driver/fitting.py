"""Adjust input keys to measured mobilities, through a series of runs on the same landscapes."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.driver.preparation import check_study
from dkmc_hpc.errors import InputError, refuse_all
from dkmc_hpc.inputs.rules import DefaultTime
from dkmc_hpc.inputs.settings import THEORY_KEYS, Point, Settings
from dkmc_hpc.io.tables.measurements import Measurements
from dkmc_hpc.processes.registry import estimator_of
from dkmc_hpc.results.fit_statistics import Optimum, minima, minimised, row_widths
from dkmc_hpc.results.result import Result, error_name
from dkmc_hpc.study import Study, expand_sweep, standard_key
from dkmc_hpc.wording import picoseconds

# The sampling is planned anew at the fitted values, up to this many times.
MOST_STAGES = 4
# The first stage only has to get near them, and holds at most this many landscapes.
FIRST_LANDSCAPES = 24
# A new plan's count of landscapes is noisy, and must exceed the held one by this factor to matter.
MORE_LANDSCAPES = 2
# A held line may be this many times as wide as a new plan's.
WIDER_LINES = 1.3
# The one key of the run that is physics.
_PHYSICAL_SETTINGS = ("attempt_frequency",)


@dataclass(frozen=True)
class Held:
    """The `keys` that give a point its theory and its landscapes again, and its stored plan."""

    keys: dict[str, Any]
    plan: Mapping[str, Any]

    def on(self, point: Point) -> Point:
        point = point.with_keys(**self.keys)
        return Point(point.material, point.asked, self.plan)

    def rough(self) -> "Held":
        """A walk's noise does not move smoothly with the keys, so it needs all its landscapes."""
        if "trajectory_iterations" in self.keys or "landscape_iterations" not in self.keys:
            return self
        count = min(self.keys["landscape_iterations"], FIRST_LANDSCAPES)
        return replace(self, keys=self.keys | {"landscape_iterations": count})

    def suffices(self, wanted: "Held", slack: float) -> bool:
        counts = [each.keys.get("landscape_iterations", 0) for each in (self, wanted)]
        sites = [math.prod(each.keys.get("period", ())) for each in (self, wanted)]
        widths = [(each.plan.get("spectra") or {}).get("line_width", 0) for each in (self, wanted)]
        same_theory = all(self.keys[name] == wanted.keys[name] for name in THEORY_KEYS)
        is_fine = sites[0] >= sites[1] and widths[0] <= WIDER_LINES * widths[1]
        return same_theory and is_fine and slack * counts[0] >= counts[1]


@dataclass(frozen=True, eq=False)
class FitProblem:
    """The `keys` of the study's one point are to be fitted to the `data`."""

    study: Study
    data: Measurements
    keys: tuple[str, ...]

    @classmethod
    def of(cls, study: Study, data: Measurements, vary: Sequence[str]) -> "FitProblem":
        point, faults = study.points[0], []
        if not hasattr(point.material, "carrier"):
            process = point.material.process
            raise InputError(f"process: a fit is to mobilities, and {process} has none")
        if unset := [name for name in study.sweep if name not in data.conditions[0]]:
            raise InputError(f"sweep: a fit takes one material; fix {unset[0]} with --set")
        keys = tuple(dict.fromkeys(map(standard_key, vary)))
        if not 0 < len(keys) <= len(data.mobilities):
            raise InputError(
                f"vary: names {len(keys)} keys, but {len(data.mobilities)} rows of data can fix "
                f"from 1 to {len(data.mobilities)}"
            )
        for key in keys:
            value = point.keys().get(key)
            if key in data.conditions[0]:
                faults.append(f"{key}: is a column of the data, so it cannot be varied")
            elif hasattr(Settings, key) and key not in _PHYSICAL_SETTINGS:
                faults.append(f"{key}: is no property of the material, so it cannot be varied")
            elif not (isinstance(value, float) and value):
                faults.append(
                    f"{key}: to be varied, it must be a real number of this material, and the "
                    "input must give one value, other than zero, to start from"
                )
        refuse_all(faults)
        problem = cls(study, data, keys)
        problem._check_rows()
        return problem

    def _check_rows(self) -> None:
        """A fault of every row is the input's, unless it names a column."""
        faults = {}
        for place, row in zip(self.data.places, self.data.conditions, strict=True):
            try:
                check_study(Study((self._point(row),)))
            except InputError as error:
                faults[place] = str(error)
        is_shared = len(faults) == len(self.data.places) and len(set(faults.values())) == 1
        if is_shared and (fault := next(iter(faults.values()))).split(":")[0] not in row:
            raise InputError(fault)
        refuse_all([f"{place}: {fault}" for place, fault in faults.items()])

    @property
    def warnings(self) -> list[str]:
        point = self.study.points[0]
        is_flight = point.keys()["film_thickness"]
        if isinstance(point.settings.end_time, DefaultTime) and not is_flight:
            return [
                "end_time is left out, so the fit is to the mobility at "
                f"{picoseconds(point.settings.seconds)}; most measurements need end_time: steady"
            ]
        return []

    @property
    def start(self) -> Floats:
        return np.array([self.study.points[0].keys()[key] for key in self.keys])

    def values_at(self, logs: Floats) -> dict[str, float]:
        """Each keeps its sign. Rounding lets a resumed fit find its runs on another processor."""
        values = np.sign(self.start) * np.exp(logs)
        return {key: float(f"{value:.6g}") for key, value in zip(self.keys, values, strict=True)}

    @property
    def distinct_rows(self) -> list[dict[str, Any]]:
        return list({str(row): row for row in self.data.conditions}.values())

    def by_row(self, results: Sequence[Result]) -> list[Result]:
        """Repeated measurements share a run."""
        known = dict(zip(map(str, self.distinct_rows), results, strict=True))
        return [known[str(row)] for row in self.data.conditions]

    def study_at(self, logs: Floats, held: Sequence[Held] = ()) -> Study:
        """`held` is for each distinct row."""
        rows, values = self.distinct_rows, self.values_at(logs)
        points = [self._point(row | values) for row in rows]
        if held:
            points = [own.on(point) for point, own in zip(points, held, strict=True)]
        sweep = {name: [row[name] for row in rows] for name in rows[0]}
        return replace(self.study, points=tuple(points), sweep=sweep)

    def _point(self, changes: dict[str, Any]) -> Point:
        """A row gives the strength of the field, and the input its direction."""
        keys = self.study.points[0].keys()
        if "field" in changes and np.any(keys["field"]):
            direction = np.asarray(keys["field"]) / np.linalg.norm(keys["field"])
            changes = changes | {"field": (changes["field"] * direction + 0.0).tolist()}
        return expand_sweep(keys, {name: [value] for name, value in changes.items()}).points[0]


@dataclass(eq=False)
class Search:
    """`run` gives a study's results, and `say` reports progress.

    After `complete`, `planned` has ordinary runs at the fitted values, whose warnings count.
    `others` are the further minima that other starts led to.
    `sampling` is the covariance of the model's logarithms from its finite number of landscapes.
    """

    problem: FitProblem
    run: Callable[[Study], list[Result]]
    say: Callable[[str], None]
    _known: dict[str, list[Result]] = field(default_factory=dict)
    optimum: Optimum = field(init=False)
    others: list[Optimum] = field(init=False)
    planned: list[Result] = field(init=False)
    sampling: Floats = field(init=False)

    @property
    def run_count(self) -> int:
        return len(self._known)

    @property
    def data_errors(self) -> Floats | None:
        """Relative."""
        data = self.problem.data
        return None if data.errors is None else data.errors / data.mobilities

    def complete(self) -> "Search":
        """The theory, supercells and landscapes are held while the keys move, so that the model
        is smooth in them. They were planned for the start, and may not suit the end.
        """
        problem, logs = self.problem, np.log(np.abs(self.problem.start))
        self.planned = self._results(logs)
        for stage in range(MOST_STAGES):
            wanted = _held(self.planned)
            held = wanted if stage else [each.rough() for each in wanted]
            first = self._results(logs, held)
            if not np.isfinite(self._logs(first)).all():
                row = int(np.argmin(np.isfinite(self._logs(first))))
                raise InputError(
                    f"{problem.data.places[row]}: the model gives no positive mobility here to "
                    "start from; `dkmc run` shows why"
                )
            widths = row_widths(self.data_errors, _covariance(problem.by_row(first)))
            data = np.log(problem.data.mobilities)
            walks = any(estimator_of(result).method.solver.walks for result in first)
            task = (
                partial(self._model, held),
                logs,
                data,
                widths,
                walks,
                partial(self._together, held),
            )
            if stage:
                self.optimum = minimised(*task)
            else:
                self.optimum, *self.others = minima(*task)
            logs = self.optimum.logs
            self.sampling = _covariance(problem.by_row(self._results(logs, held)))
            self.planned = self._results(logs)
            slack = MORE_LANDSCAPES if held == wanted else 1
            if all(a.suffices(b, slack) for a, b in zip(held, _held(self.planned), strict=True)):
                break
        return self

    def _model(self, held: Sequence[Held], logs: Floats) -> Floats:
        try:
            return self._logs(self._results(logs, held))
        except InputError:
            return np.full(len(self.problem.data.mobilities), np.nan)

    def _logs(self, results: Sequence[Result]) -> Floats:
        values = np.array([mobility_of(result)[0] for result in self.problem.by_row(results)])
        return np.log(np.where(values > 0, values, np.nan))

    def _results(self, logs: Floats, held: Sequence[Held] = ()) -> list[Result]:
        self._run(held, [logs])
        return self._known[self._name(logs, held)]

    def _together(self, held: Sequence[Held], places: Sequence[Floats]) -> None:
        """If one of them cannot be run, each is left until it is asked for."""
        with suppress(InputError):
            self._run(held, places)

    def _run(self, held: Sequence[Held], places: Sequence[Floats]) -> None:
        """Those that are new, as one study."""
        new = {name: logs for logs in places if (name := self._name(logs, held)) not in self._known}
        if not (studies := [self.problem.study_at(logs, held) for logs in new.values()]):
            return
        points = tuple(point for study in studies for point in study.points)
        results = iter(self.run(replace(studies[0], points=points)))
        for name, logs in new.items():
            self._known[name] = found = list(islice(results, len(studies[0].points)))
            misses = self._logs(found) - np.log(self.problem.data.mobilities)
            values = (f"{key} = {value}" for key, value in self.problem.values_at(logs).items())
            self.say(
                f"run {self.run_count}: {', '.join(values)}; off by a "
                f"factor of {math.exp(math.sqrt(np.mean(misses**2))):.3g}"
            )

    def _name(self, logs: Floats, held: Sequence[Held]) -> str:
        return str((self.problem.values_at(logs), held))


def mobility_of(result: Result) -> tuple[float, float]:
    name = estimator_of(result).headline
    return result.averages[name], result.averages[error_name(name)]


def _held(results: Sequence[Result]) -> list[Held]:
    count, found = max(result.landscape_count for result in results), []
    for result in results:
        estimator = estimator_of(result)
        plan, own = estimator.plan, {n: getattr(estimator.settings, n) for n in THEORY_KEYS}
        if plan.bulk and plan.film_sites is None:
            own["period"] = tuple(plan.shape)
        if plan.repeat:
            own["repeat"] = tuple(plan.repeat)
        if not estimator.distinct_landscapes:
            own |= {"landscape_iterations": count, "target_error": None}
        if estimator.method.solver.walks:
            own |= {"trajectory_iterations": plan.trajectories}
        found.append(Held(own, result.cutoffs))
    return found


def _covariance(results: Sequence[Result]) -> Floats:
    """The points share their landscapes, so their sampling errors move together."""
    errors = np.nan_to_num([error / value for value, error in map(mobility_of, results)])
    rows = [result.landscapes[estimator_of(result).headline] for result in results]
    count = min(map(len, rows))
    scatter = np.nan_to_num([each[:count] - np.nanmean(each[:count]) for each in rows])
    scatter /= np.maximum(np.linalg.norm(scatter, axis=1, keepdims=True), 1e-300)
    correlations = scatter @ scatter.T
    np.fill_diagonal(correlations, 1)
    return np.asarray(correlations * np.outer(errors, errors))
