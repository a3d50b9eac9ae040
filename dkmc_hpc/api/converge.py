"""Measure the window's bias, by paired runs with growing windows."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from dkmc_hpc.analysis.averages import paired_ratio
from dkmc_hpc.analysis.quantities import error_name
from dkmc_hpc.analysis.result import Result, listed
from dkmc_hpc.analysis.wording import aligned, percent, with_error
from dkmc_hpc.api.calls import Runner, RunOptions, runner, study_of, warn_of, whole_number
from dkmc_hpc.driver.preparation import check_study
from dkmc_hpc.errors import InputError
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.planning.convergence import paired_counts, radii_around, with_radius
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.registry.methods import methods_that
from dkmc_hpc.registry.processes import estimator_of, process_of
from dkmc_hpc.spec.point import Matter, Point
from dkmc_hpc.spec.settings import Settings, method_of
from dkmc_hpc.study import Study
from dkmc_hpc.team import Alone


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """A result for each window, on the same landscapes. `radius` is the one that a run uses."""

    results: list[Result]
    radius: float

    @property
    def rows(self) -> list[dict[str, Any]]:
        """What `--json` prints: each window against the largest. None is a value not known."""
        rows = []
        for result, plan, bias, bias_error in self._biases():
            row = {
                "hamiltonian_radius": plan.hamiltonian_radius,
                "window_sites": plan.window_sites,
                self._name: result.averages[self._name],
                error_name(self._name): result.averages[error_name(self._name)],
                "bias_to_largest": bias,
                "bias_to_largest_error": bias_error,
                "estimated_bias": plan.window_bias,
            }
            rows.append({name: listed(value) for name, value in row.items()})
        return rows

    def __repr__(self) -> str:
        name = self._name
        lines = [["radius", "states", name, "measured bias to the largest, %", "estimated bias"]]
        for result, plan, bias, bias_error in self._biases():
            lines.append([
                f"{plan.hamiltonian_radius:g}" + " *" * (plan.hamiltonian_radius == self.radius),
                str(plan.window_sites),
                with_error(result.averages[name], result.averages[error_name(name)]),
                with_error(100 * bias, 100 * bias_error),
                "-" if plan.window_bias is None else percent(plan.window_bias),
            ])  # fmt: skip
        shared = self.results[0].landscape_count
        return f"{aligned(lines)}\n{shared} shared landscapes; * is the input's own window"

    @cached_property
    def _name(self) -> str:
        return estimator_of(self.results[0]).headline

    def _biases(self) -> Iterator[tuple[Result, Plan, float, float]]:
        largest = self.results[-1].landscapes[self._name]
        for result in self.results:
            with np.errstate(invalid="ignore", divide="ignore"):
                ratio, error = paired_ratio(result.landscapes[self._name], largest)
            yield result, estimator_of(result).plan, float(ratio) - 1, float(error)


def converge(
    material: Matter,
    settings: Settings | None = None,
    *,
    radii: Sequence[float] | None = None,
    landscapes: int | None = None,
    **options: Unpack[RunOptions],
) -> Convergence:
    """Run the same `landscapes` through windows of these `radii`. The options are those of run."""
    study = study_of(material, settings)
    count = None if landscapes is None else whole_number("landscapes", landscapes)
    found = measure_convergence(lambda: study, radii, count, runner(**options))
    shared = Group(options.get("comm")).broadcast(found)
    assert shared is not None
    warn_of(shared.results)
    return shared


def measure_convergence(
    study: Callable[[], Study], radii: Sequence[float] | None, landscapes: int | None, run: Runner
) -> Convergence | None:
    """Collective; only the root calls `study`, and gets the answer."""
    usual_radius = math.nan

    def paired_study() -> Study:
        nonlocal usual_radius
        paired, usual_radius = growing_windows(study(), radii, landscapes)
        return paired

    results = run(paired_study)
    return Convergence(results, usual_radius) if results else None


def growing_windows(
    study: Study, radii: Sequence[float] | None, landscapes: int | None
) -> tuple[Study, float]:
    """A sweep over hamiltonian_radius on shared landscapes, and the radius that a run would use."""
    check_study(study)
    if study.sweep:
        raise InputError("sweep: converge takes one point; fix the swept keys with --set")
    point, process = study.points[0], process_of(study.points[0])
    if not method_of(point.settings).has_windows:
        windowed = methods_that(lambda method: method.has_windows)
        raise InputError(f"method: only {windowed} has windows to converge")
    if landscapes == 1:
        raise InputError("--landscapes: an error bar needs at least 2")
    chosen = None if radii is None else _distinct_radii(point, radii)
    point = process.with_many_starts(point)
    own = process.plan(point, Alone())
    chosen = chosen or _distinct_radii(point, radii_around(own.window.buffer, own.dimension))

    widest = Point(point.material, with_radius(point.settings, own, chosen[-1]))
    process.check(widest)
    plan = process.plan(widest, Alone())
    point = process.on_period_of(point, plan)
    settings = paired_counts(point.settings, plan, landscapes)
    points = tuple(Point(point.material, with_radius(settings, own, r)) for r in chosen)
    return replace(study, points=points, sweep={"hamiltonian_radius": chosen}), own.window.buffer


def _distinct_radii(point: Point, radii: Sequence[float]) -> list[float]:
    checked = (point.with_settings(hamiltonian_radius=r).settings for r in np.ravel(radii).tolist())
    distinct = sorted({each.hamiltonian_radius for each in checked if each.hamiltonian_radius})
    if len(distinct) < 2:
        raise InputError("--radii: give at least two different radii")
    return distinct
