"""Measure the window's bias: the same landscapes through growing windows."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from dkmc_hpc.analysis.averages import paired_ratio
from dkmc_hpc.analysis.quantities import error_name
from dkmc_hpc.analysis.result import Result
from dkmc_hpc.analysis.summarise import estimator
from dkmc_hpc.driver.processes import process_of
from dkmc_hpc.errors import InputError
from dkmc_hpc.solvers.team import Alone
from dkmc_hpc.spec.study import Study, expand_sweep

# Paired rows differ mostly by the walk's own noise, which more trajectories remove cheaply.
EXTRA_TRAJECTORIES = 8
AVERAGED_LANDSCAPES = {1: 200, 2: 16, 3: 4}
SKEWED_LANDSCAPES = 400


def growing_windows(
    study: Study, radii: Sequence[float] | None, landscapes: int | None
) -> tuple[Study, float]:
    """A sweep over hamiltonian_radius on shared landscapes, and the radius that a run would use."""
    if study.sweep:
        raise InputError("sweep: converge takes one point; fix the swept keys with --set")
    point = study.points[0]
    if point.settings.method != "dkmc":
        raise InputError("method: only dkmc has windows to converge")
    if landscapes == 1:
        raise InputError("--landscapes: an error bar needs at least 2")
    process, d = process_of(point), point.material.dimension
    point = process.with_many_starts(point)
    own = process.plan(point, Alone())
    usual = own.hamiltonian_radius or 1.0
    point = point.with_settings(
        hamiltonian_radius=usual,
        core_size=own.core,
        buffer_sites="low_lying" if own.thinned_window else None,
    )
    if radii is None:
        radii = [max(1, round(usual * share)) for share in (0.5, 0.75)]
        radii += [usual, usual + 1 if d == 3 else round(1.5 * usual + 0.5)]
    radii = sorted(set(map(float, radii)))
    if len(radii) < 2:
        raise InputError("--radii: give at least two different radii")
    widest = point.with_settings(hamiltonian_radius=radii[-1])
    process.check(widest)
    plan = process.plan(widest, Alone())
    averaged = plan.start == "anywhere" or plan.fixed_landscape
    keys = point.keys() | {
        "target_error": None,
        "landscape_iterations": landscapes
        or (AVERAGED_LANDSCAPES[d] if averaged else SKEWED_LANDSCAPES),
        "trajectory_iterations": point.settings.trajectory_iterations
        or EXTRA_TRAJECTORIES * plan.trajectories,
    }
    if plan.boundary == "periodic" and keys.get("morphology") is None:
        keys |= {"N": tuple(plan.shape), "boundary": "periodic", "start": plan.start}
    sweep = expand_sweep(keys, {"hamiltonian_radius": radii})
    points = sweep.points
    if own.exciton_hamiltonian_radius and not point.settings.exciton_hamiltonian_radius:
        # The exciton's window grows in step, from the one that a run would use.
        points = tuple(
            each.with_settings(
                exciton_hamiltonian_radius=max(1, own.exciton_hamiltonian_radius + radius - usual)
            )
            for each, radius in zip(points, radii, strict=True)
        )
    return dataclasses.replace(study, points=points, sweep=sweep.sweep), usual


def measured_biases(results: Sequence[Result]) -> list[dict[str, Any]]:
    """Each window against the largest, beside what calibration estimates for it."""
    name = estimator(results[0].input).headline(results[0].input)
    rows = []
    for result in results:
        ratio, error = paired_ratio(result.landscapes[name], results[-1].landscapes[name])
        rows.append({
            "hamiltonian_radius": result.cutoffs["hamiltonian_radius"],
            "window_sites": result.cutoffs["window_sites"],
            name: result.averages[name],
            error_name(name): result.averages[error_name(name)],
            "bias_to_largest": float(ratio) - 1,
            "bias_to_largest_error": float(error),
            "estimated_bias": result.averages.get("window_bias", math.nan),
        })  # fmt: skip
    return rows
