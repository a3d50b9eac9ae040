"""Measure the bias of the window or of the supercell, by paired runs in which it grows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from dkmc_hpc.api.calls import RunOptions, running, study_of, warn_of, whole_number
from dkmc_hpc.averages import paired_ratio
from dkmc_hpc.driver.execution import Runner
from dkmc_hpc.driver.preparation import check_study
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import Matter, Point, Settings, method_of
from dkmc_hpc.methods import methods_that
from dkmc_hpc.model.energies import GivenEnergies
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.planning.bias import supercell_in_words
from dkmc_hpc.planning.convergence import (
    paired_counts,
    periods_around,
    radii_around,
    states_around,
    with_radius,
)
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.registry import estimator_of, process_of
from dkmc_hpc.reports.readout import period_bias_in_words, window_bias_in_words
from dkmc_hpc.results.result import Result, error_name, listed
from dkmc_hpc.study import Study
from dkmc_hpc.team import Alone
from dkmc_hpc.wording import aligned, with_error


@dataclass(frozen=True)
class GrowingSizes:
    """What is left as None is chosen."""

    radii: Sequence[float] | None = None
    periods: Sequence[int] | None = None
    landscapes: int | None = None


def scanned_study(study: Study, size_scan: GrowingSizes) -> tuple[Study, Plan]:
    """The sweep, and the plan that a run of the input would use."""
    study = check_study(study)
    if study.sweep:
        raise InputError("sweep: converge takes one point; fix the swept keys with --set")
    if size_scan.landscapes == 1:
        raise InputError("--landscapes: an error bar needs at least 2")
    if size_scan.radii is not None and size_scan.periods is not None:
        raise InputError("--periods: give these or --radii, not both")
    point, process = study.points[0], process_of(study.points[0])
    if size_scan.radii is None:
        bulk = process.with_many_starts(point)
        own = process.plan(bulk, Alone())
        if own.bulk and (own.route is not None or size_scan.periods is not None):
            return _growing_supercells(study, bulk, own, size_scan), own
    if size_scan.periods is not None:
        raise InputError("--periods: only an endless lattice, with no N, has a period to converge")
    medium = process.single_carrier(point)
    if point.settings.is_steady and not (medium and isinstance(medium.energies, GivenEnergies)):
        raise InputError(
            "end_time: the steady state of drawn energies has no windows, and only an endless "
            "lattice, with no N, has a period to converge; for a morphology, sweep `repeat`"
        )
    return _growing_windows(study, size_scan)


def _growing_supercells(study: Study, point: Point, own: Plan, size_scan: GrowingSizes) -> Study:
    usual = [side or 1 for side in own.shape]
    if size_scan.periods is None:
        shapes = periods_around(usual, process_of(point).least_supercell(point))
    else:
        asked = (point.with_settings(period=side).settings.period for side in size_scan.periods)
        shapes = sorted({tuple(np.broadcast_to(side or 0, len(usual)).tolist()) for side in asked})
    if len(shapes) < 2:
        raise InputError("--periods: give at least two different periods")
    if size_scan.landscapes is not None:
        point = point.with_settings(landscape_iterations=size_scan.landscapes, target_error=None)
    periods = [shape[0] if len(set(shape)) == 1 else shape for shape in shapes]
    points = tuple(point.with_settings(period=period) for period in periods)
    return replace(study, points=points, sweep={"period": periods})


def _growing_windows(study: Study, size_scan: GrowingSizes) -> tuple[Study, Plan]:
    point, process = study.points[0], process_of(study.points[0])
    if not method_of(point.settings).has_windows:
        windowed = methods_that(lambda method: method.has_windows)
        raise InputError(f"method: only {windowed} has windows to converge")
    chosen = None if size_scan.radii is None else _distinct_radii(point, size_scan.radii)
    point = process.with_many_starts(point)
    own = process.plan_with_windows(point, Alone())
    if own.windows.window_states and chosen is None:
        counted = paired_counts(point.settings, own, size_scan.landscapes)
        sizes = states_around(own.windows.window_states)
        points = tuple(Point(point.material, replace(counted, window_states=n)) for n in sizes)
        return replace(study, points=points, sweep={"window_states": sizes}), own
    chosen = chosen or _distinct_radii(point, radii_around(own.window.buffer, own.dimension))

    widest = Point(point.material, with_radius(point.settings, own, chosen[-1]))
    process.check(widest)
    plan = process.plan(widest, Alone())
    point = process.on_supercell_of(point, plan)
    settings = paired_counts(point.settings, plan, size_scan.landscapes)
    points = tuple(Point(point.material, with_radius(settings, own, r)) for r in chosen)
    return replace(study, points=points, sweep={"hamiltonian_radius": chosen}), own


def _distinct_radii(point: Point, radii: Sequence[float]) -> list[float]:
    checked = (point.with_settings(hamiltonian_radius=r).settings for r in np.ravel(radii).tolist())
    distinct = sorted({each.hamiltonian_radius for each in checked if each.hamiltonian_radius})
    if len(distinct) < 2:
        raise InputError("--radii: give at least two different radii")
    return distinct


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """A result for each window or supercell. `radius` and `period` are those that a run uses.

    `period` is None where windows were grown, and `radius` is NaN where a run has none.
    `window_states` is a pair's usual one, where that was grown.
    """

    results: list[Result]
    radius: float
    period: list[int | None] | None = None
    window_states: int | None = None

    @property
    def rows(self) -> list[dict[str, Any]]:
        """What `--json` prints: each against the largest. None is a value not known."""
        rows, estimate = [], "period_bias" if self.period else "window_bias"
        for result, plan, bias, bias_error in self._biases():
            row = {
                **({"period": plan.shape} if self.period else {}),
                "hamiltonian_radius": plan.windows.hamiltonian_radius,
                "window_sites": plan.window_sites,
                self._name: result.averages[self._name],
                error_name(self._name): result.averages[error_name(self._name)],
                "bias_to_largest": bias,
                "bias_to_largest_error": bias_error,
                "estimated_bias": result.averages.get(estimate),
                "converged": result.converged,
            }
            rows.append({name: listed(value) for name, value in row.items()})
        return rows

    def __repr__(self) -> str:
        name, grown = self._name, "period" if self.period else "radius"
        lines = [[grown, "states", name, "measured bias to the largest, %", "estimated bias"]]
        for result, plan, bias, bias_error in self._biases():
            if self.period:
                size = supercell_in_words(plan) + (" *" if plan.shape == self.period else "")
                estimate = period_bias_in_words(result)
            else:
                is_own = plan.windows.hamiltonian_radius == self.radius
                is_own &= self.window_states in (None, plan.window_sites)
                size = f"{plan.windows.hamiltonian_radius:g}" + (" *" if is_own else "")
                estimate = window_bias_in_words(result)
            value = with_error(result.averages[name], result.averages[error_name(name)])
            measured = with_error(100 * bias, 100 * bias_error)
            lines.append([size, str(plan.window_sites), value, measured, estimate])
        if self.period:
            return f"{aligned(lines)}\n* is the input's own supercell{self._verdict()}"
        shared = self.results[0].landscape_count
        return f"{aligned(lines)}\n{shared} shared landscapes; * is the input's own window"

    def _verdict(self) -> str:
        if not estimator_of(largest := self.results[-1]).does_not_converge(largest.averages):
            return ""
        return ". The result does not converge: it grows with the supercell"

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
    periods: Sequence[int] | None = None,
    landscapes: int | None = None,
    **options: Unpack[RunOptions],
) -> Convergence:
    """Measure a run's bias, on the same landscapes in growing windows or supercells.

    With neither `radii` nor `periods`, it grows whichever a run would use.

    Parameters
    ----------
    material : Material, ExcitonMaterial, ChargeSeparation or ChargeGeneration
        What is simulated.
    settings : Settings, optional
        How it is simulated.
    radii : list of float, optional
        The windows' radii, in spacings.
    periods : list of int, optional
        The supercells' sides, in spacings.
    landscapes : int, optional
        How many are solved at each size.
    **options
        Those of `run`.

    Returns
    -------
    Convergence
        It prints as the command's table. It has the `results` for each size, the `rows` that
        `--json` prints, and the `radius`, `period` or `window_states` that a run uses.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> len(converge(material, settings, periods=[6, 12], landscapes=20).rows)
    2
    """
    study = study_of(material, settings)
    count = None if landscapes is None else whole_number("landscapes", landscapes)
    with running(**options) as runner:
        found = measure_convergence(lambda: study, GrowingSizes(radii, periods, count), runner)
    shared = Group(options.get("comm")).broadcast(found)
    assert shared is not None
    warn_of(shared.results)
    return shared


def measure_convergence(
    study: Callable[[], Study], size_scan: GrowingSizes, run: Runner
) -> Convergence | None:
    """Collective; only the root calls `study`, and gets the answer."""
    usual: list[Plan] = []

    def paired_study() -> Study:
        paired, own = scanned_study(study(), size_scan)
        usual.append(own)
        return paired

    if not (results := run(paired_study)):
        return None
    period = usual[0].shape if "period" in results[0].swept else None
    own, tried = usual[0].windows, estimator_of(results[0]).plan.windows
    # A whole window and a chosen one are not alike, though their radii be.
    radius = own.hamiltonian_radius if tried.window_states or not own.window_states else None
    return Convergence(results, radius or np.nan, period, own.window_states)
