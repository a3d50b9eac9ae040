"""Validate and plan an input, and estimate what it will cost."""

import dataclasses
import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, overload

from dkmc_hpc.api.calls import Sweep, study_of, warn_of
from dkmc_hpc.driver.estimate import Estimate, Trial, Workload, estimate, run_trials
from dkmc_hpc.driver.preparation import check_study, with_readings
from dkmc_hpc.driver.rounds import sweep_groups
from dkmc_hpc.inputs.settings import Matter, Settings
from dkmc_hpc.parallel.launcher import single_threaded
from dkmc_hpc.planning.bias import far_hop_shortfall
from dkmc_hpc.planning.trial import falls_short, general_shortcuts
from dkmc_hpc.processes.process import Row
from dkmc_hpc.processes.registry import estimator_for, process_of, refusal_of
from dkmc_hpc.reports.readout import scan_in_words, shape_in_words, what_was_read, window_in_words
from dkmc_hpc.results.estimator import Estimator, StoredInput
from dkmc_hpc.results.sweep_labels import SweepLabels, with_place
from dkmc_hpc.study import Study
from dkmc_hpc.team import Alone
from dkmc_hpc.wording import counted, duration, percent

# In core-seconds: from here `check` gives advice.
LONG_RUN = 600


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Check:
    """What a run would do. `input`, `swept` and `cutoffs` are as in its Result.

    `advice` says what would shorten a run of over ten minutes, and `theory` which one suits.
    `second_opinion` says how to check Green's functions by another theory.
    """

    swept: Mapping[str, Any]
    estimate: Estimate
    advice: tuple[str, ...] = ()
    theory: str | None = None
    second_opinion: str | None = None
    _estimator: Estimator
    _workload: Workload

    @property
    def input(self) -> StoredInput:
        return self._estimator.stored_input

    @property
    def cutoffs(self) -> dict[str, Any]:
        return self._estimator.plan.stored()

    @property
    def warnings(self) -> tuple[str, ...]:
        foreseen = self._estimator.foreseen_warnings()
        return (*self._estimator.plan.notes, *foreseen, *self.estimate.warnings)

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        cost = dataclasses.asdict(self.estimate)
        del cost["warnings"]
        return {
            "input": dict(self.input),
            "cutoffs": self.cutoffs,
            "estimate": cost,
            "warnings": list(self.warnings),
            "advice": list(self.advice),
            "theory": self.theory,
            "second_opinion": self.second_opinion,
        }

    def __repr__(self) -> str:
        lines = [self._title(), *what_was_read([self._estimator.plan])]
        rows = [
            *self._sample(),
            *self._remarks(),
            *self._second(),
            ("sampling", self._counts()),
            ("time", core_time([self])),
            ("ranks", wall_time([self])),
            ("memory", f"about {self.estimate.bytes_per_rank / 2**30:.2f} GiB a rank"),
            *self._shorter(),
        ]
        return "\n".join([*lines, *(f"  {label:<9} {text}" for label, text in rows)])

    def _title(self) -> str:
        return f"{self.input['process'].replace('_', ' ')} by {self._estimator.method.label}"

    def _sample(self) -> list[Row]:
        plan, rows = self._estimator.plan, []
        # A blend has no walls, and its pattern has been named.
        if any(plan.shape) or not (plan.material and any(plan.material.sites)):
            sizes = shape_in_words(plan.shape)
            rows.append(("sample", f"{sizes}; boundary {plan.boundary}, start {plan.start}"))
        rows.append(("kappa", f"{plan.kappa:.4g}"))
        if self._is_whole:
            rows.append(("route", self._route()))
        elif plan.window_bias is not None:
            bias = percent(plan.window_bias)
            rows.append(("window", f"{window_in_words(plan)}; estimated bias {bias}"))
        return [*rows, ("sizes", scan_in_words(plan))] if plan.size_scan else rows

    @property
    def _is_whole(self) -> bool:
        return self._estimator.plan.route is not None and self._estimator.method.sample.whole

    def _remarks(self) -> list[Row]:
        rows = [("theory", self.theory)] if self.theory else []
        return rows + [("note", t) for t in self._estimator.plan.choices if t != self.theory]

    def _second(self) -> list[Row]:
        opinion = self.second_opinion
        return [("second", f"for a second opinion, {opinion}")] if opinion else []

    def _shorter(self) -> list[Row]:
        return [("shorter", text) for text in self.advice]

    def _cells(self) -> dict[str, str]:
        """Its row of a sweep's table."""
        plan, cost = self._estimator.plan, self.estimate
        has_window = not self._is_whole and plan.window_bias is not None
        return {
            "theory": self._estimator.method.label,
            "sample": shape_in_words(plan.shape) if any(plan.shape) else "-",
            "window": window_in_words(plan) if has_window else "-",
            "window_bias": percent(plan.window_bias or 0) if has_window else "-",
            "landscapes": f"{cost.landscapes:,}",
            "trajectories": f"{plan.trajectories:,}"
            if self._estimator.method.solver.walks
            else "-",
            "time": ("over " if cost.time_is_lower_bound else "") + duration(cost.core_seconds),
            "memory (GiB)": f"{cost.bytes_per_rank / 2**30:.2f}",
        }

    def _route(self) -> str:
        plan, method = self._estimator.plan, self._estimator.method
        text = f"{method.solver.label} on {plan.window_sites:,} states at once"
        if plan.traps.linked:
            text += "; supercells are linked"
        if plan.traps.planted:
            text += ", with planted traps"
        if not plan.foreseen.far_share or self._estimator.does_not_converge({}):
            return text
        bias = percent(-far_hop_shortfall(plan.foreseen.far_share))
        return f"{text}; far hops bias it by about {bias}"

    def _counts(self) -> str:
        counts = counted(self.estimate.landscapes, "landscape")
        if self._estimator.method.solver.walks:
            counts += f" x {self._estimator.plan.trajectories:,} trajectories"
        if (target := self._estimator.settings.goal) is None:
            return counts
        missed = falls_short(target, self.estimate.relative_error or 0)
        goal = f"an error of {100 * target:.3g}%"
        return f"about {counts}, {'without reaching' if missed else 'for'} {goal}"


class SweepChecks(list[Check]):
    """A list that prints as one table, with each remark once."""

    def __init__(self, checks: Iterable[Check], study: Study) -> None:
        super().__init__(checks)
        self._study = study

    @property
    def _labels(self) -> SweepLabels:
        return self._study.labels(each.input for each in self)

    def warning_lines(self) -> list[str]:
        return self._labels.warning_lines([each.warnings for each in self])

    def __repr__(self) -> str:
        labels, cells = self._labels, [each._cells() for each in self]
        columns = {name: [row[name] for row in cells] for name in cells[0]}
        title = self[0]._title()
        if len(set(columns["theory"])) == 1:
            del columns["theory"]
        else:
            title = title.rpartition(" by ")[0]
        # One point will do for a second opinion, and the longest has most to gain from advice.
        rows, seconds = [each._remarks() for each in self], [c.estimate.core_seconds for c in self]
        quickest, longest = (seconds.index(end(seconds)) for end in (min, max))
        rows[quickest] += self[quickest]._second()
        rows[longest] += self[longest]._shorter()
        said = labels.said_once([map(" ".join, own) for own in rows])
        remarks = [(place, *text.split(" ", 1)) for place, text in said]
        return "\n".join([
            f"{title}, at {counted(len(self), 'point')}",
            *what_was_read([each._estimator.plan for each in self]),
            *(f"  {label:<9} {with_place(place, text)}" for place, label, text in remarks),
            labels.table(columns),
            f"all {counted(len(self), 'point')}: {core_time(self)}",
            f"  ranks     {wall_time(self)}",
        ])  # fmt: skip


@overload
def check(material: Matter, settings: Settings | None = None) -> Check: ...
@overload
def check(material: Matter, settings: Settings | None, sweep: Sweep) -> Check | list[Check]: ...
def check(
    material: Matter, settings: Settings | None = None, sweep: Sweep | None = None
) -> Check | list[Check]:
    """Plan a run without making it, and estimate its cost.

    The estimate comes from a short trial on this machine, and is good to a factor of about two.

    Parameters
    ----------
    material : Material, ExcitonMaterial, ChargeSeparation or ChargeGeneration
        What is simulated.
    settings : Settings, optional
        How it is simulated.
    sweep : dict, optional
        For each swept key, the list of its values.

    Returns
    -------
    Check or list of Check
        A sweep gives a list, and either prints as the command's table. `input`, `swept` and
        `cutoffs` are as in a `Result`. `warnings`, `advice`, `theory` and `second_opinion` are in
        words, and `as_dict()` has everything. The `estimate` has `core_seconds`, `bytes_per_rank`,
        `landscapes`, `useful_ranks`, `wall_seconds`, `relative_error` and `time_is_lower_bound`.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> check(material, settings).cutoffs["shape"]
    [8, 8]
    """
    study = check_study(study_of(material, settings, sweep))
    found = SweepChecks(checks_of(study), study)
    warn_of(found)
    return found if study.sweep else found[0]


def checks_of(
    study: Study, start_up_seconds: float = 0, patience: float = math.inf
) -> Iterator[Check]:
    """A run has to plan too, so the time that this takes counts. Planning is Interrupted after
    `patience` seconds."""
    points, plans, planning = study.points, [], []
    deadline = time.process_time() + patience
    alone = Alone(lambda: time.process_time() > deadline)
    for point in points:
        began = time.process_time()
        with single_threaded():
            plans.append(with_readings(process_of(point).plan(point, alone), study))
        planning.append(time.process_time() - began)
    trials, groups = list(map(Trial.of, points, plans)), sweep_groups(points)
    for point, plan, spent, tried, group in zip(
        points, plans, planning, trials, groups, strict=True
    ):
        process, estimator = process_of(point), estimator_for(point.stored_input(), plan)
        with single_threaded():
            if not tried.seconds:
                members = [t for t, name in zip(trials, groups, strict=True) if name == group]
                run_trials([tried] if group is None else members, len(points))
            cost, workload = estimate(tried, estimator, spent, start_up_seconds, len(points))
            theory = study.theory_choice or process.suited_theory(point, plan)
        advice = []
        if cost.core_seconds > LONG_RUN or cost.time_is_lower_bound:
            advice = process.shortcuts(point, plan)
            advice += general_shortcuts(point.settings, plan, cost.landscapes)
        yield Check(
            swept={name: estimator.stored_input[name] for name in study.sweep},
            estimate=cost,
            advice=tuple(str(each) for each in advice if not refusal_of(point, each.keys)),
            theory=theory,
            second_opinion=process.second_opinion(point),
            _estimator=estimator,
            _workload=workload,
        )


def core_time(checks: Sequence[Check]) -> str:
    total = duration(sum(each.estimate.core_seconds for each in checks))
    if any(each.estimate.time_is_lower_bound for each in checks):
        return f"over {total} on one core, perhaps far over: a trial did not finish"
    return f"about {total} on one core"


def workload_of(checks: Sequence[Check]) -> Workload:
    return Workload.together([each._workload for each in checks])


def wall_time(checks: Sequence[Check]) -> str:
    load = workload_of(checks)
    about = "over" if any(each.estimate.time_is_lower_bound for each in checks) else "about"
    time_on_them = duration(load.wall_seconds(ranks := load.useful_ranks))
    return f"up to about {ranks:,} are useful, and would take {about} {time_on_them}"
