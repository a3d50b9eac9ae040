"""The sweeps that `converge` runs: one point through growing windows, or growing supercells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.driver.preparation import check_study
from dkmc_hpc.errors import InputError
from dkmc_hpc.methods import methods_that
from dkmc_hpc.model.energies import GivenEnergies
from dkmc_hpc.planning.convergence import (
    paired_counts,
    periods_around,
    radii_around,
    states_around,
    with_radius,
)
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.spec.point import Point
from dkmc_hpc.spec.settings import method_of
from dkmc_hpc.study import Study
from dkmc_hpc.team import Alone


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
