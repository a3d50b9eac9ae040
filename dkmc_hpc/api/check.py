"""Validate and plan an input, and estimate what it will cost."""

import dataclasses
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, overload

from dkmc_hpc.analysis.wording import counted, duration, percent
from dkmc_hpc.api.calls import Sweep, study_of, warn_of
from dkmc_hpc.driver.estimate import Estimate, Trial, Workload, estimate, run_trials
from dkmc_hpc.driver.preparation import check_study, with_readings
from dkmc_hpc.driver.sweep_groups import sweep_groups
from dkmc_hpc.estimation.estimator import Estimator, StoredInput
from dkmc_hpc.parallel.blas_threads import single_threaded
from dkmc_hpc.planning.cost.advice import LONG_RUN, general_shortcuts
from dkmc_hpc.planning.cost.trial import falls_short
from dkmc_hpc.planning.supercells.bias import far_hop_shortfall, no_convergence_note
from dkmc_hpc.processes.registry import estimator_for, process_of, refusal_of
from dkmc_hpc.reports.readout import scan_in_words, what_was_read, window_in_words
from dkmc_hpc.spec.point import Matter
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.study import Study
from dkmc_hpc.team import Alone


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Check:
    """What a run would do. `input`, `swept` and `cutoffs` are as in its Result.

    `advice` says what would shorten a run of over ten minutes, and `theory` which one suits.
    `second_opinion` says how to check Green's functions by another theory, and at what cost.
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
        plan = self._estimator.plan
        foreseen = [no_convergence_note(plan, self._estimator.far_share({}))]
        foreseen *= self._estimator.does_not_converge({})
        return (*plan.notes, *foreseen, *self.estimate.warnings)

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
        plan, method = self._estimator.plan, self._estimator.method
        sizes = " x ".join(str(size or "unbounded") for size in plan.shape)
        lines = [
            f"{self.input['process'].replace('_', ' ')} by {method.label}"
            + "".join(f", {name} = {value}" for name, value in self.swept.items()),
            *what_was_read([plan]),
            f"  sample    {sizes}; boundary {plan.boundary}, start {plan.start}",
            f"  kappa     {plan.kappa:.4g}",
        ]
        if plan.route is not None and method.sample.whole:
            lines.append(f"  route     {self._route()}")
        elif plan.window_bias is not None:
            bias = percent(plan.window_bias)
            lines.append(f"  window    {window_in_words(plan)}; estimated bias {bias}")
        if plan.size_scan:
            lines.append(f"  sizes     {scan_in_words(plan)}")
        if self.theory:
            lines.append(f"  theory    {self.theory}")
        lines += [f"  note      {text}" for text in plan.choices if text != self.theory]
        if self.second_opinion:
            lines.append(f"  second    for a second opinion, {self.second_opinion}")
        lines += [
            f"  sampling  {self._counts()}",
            f"  time      {core_time([self])}",
            f"  ranks     {wall_time([self])}",
            f"  memory    about {self.estimate.bytes_per_rank / 2**30:.2f} GiB a rank",
            *(f"  shorter   {text}" for text in self.advice),
        ]
        return "\n".join(lines)

    def _route(self) -> str:
        plan, method = self._estimator.plan, self._estimator.method
        text = f"{method.solver.label} on {plan.window_sites:,} states at once"
        text += "; supercells are linked" * plan.traps.linked
        text += ", with planted traps" * plan.traps.planted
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


@overload
def check(material: Matter, settings: Settings | None = None) -> Check: ...
@overload
def check(material: Matter, settings: Settings | None, sweep: Sweep) -> Check | list[Check]: ...
def check(
    material: Matter, settings: Settings | None = None, sweep: Sweep | None = None
) -> Check | list[Check]:
    """Plan a run without making it, in some seconds. A sweep gives a list.

    The estimate comes from a short trial on this machine, and is good to a factor of about two.
    """
    study = check_study(study_of(material, settings, sweep))
    found = list(checks_of(study))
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
        return f"over {total} on one core, perhaps far over: a small trial did not finish"
    return f"about {total} on one core"


def workload_of(checks: Sequence[Check]) -> Workload:
    return Workload.together([each._workload for each in checks])


def wall_time(checks: Sequence[Check]) -> str:
    load = workload_of(checks)
    about = "over" if any(each.estimate.time_is_lower_bound for each in checks) else "about"
    time_on_them = duration(load.wall_seconds(ranks := load.useful_ranks))
    return f"up to about {ranks:,} are useful, and would take {about} {time_on_them}"
