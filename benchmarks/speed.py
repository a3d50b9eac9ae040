"""Every speed ratio of docs/performance.md. Usage: speed.py [SECTION...]"""

import cProfile
import itertools
import pstats
import tempfile
import time

from harness import CHAIN, MATERIAL, compiled, describe, example, run_sections, timed_run

# isort: split
import numpy as np

import dkmc_hpc
from dkmc_hpc.averages import late_slope
from dkmc_hpc.inputs.medium import medium_of
from dkmc_hpc.kernels import edges, eigen, rates, states
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.hop_reach import measure_reach
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.solvers.solver import Tally
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.team import Alone

PLANE = MATERIAL | {"dimension": 2, "electronic_coupling": 45, "target_error": 0.02}
CUBE = MATERIAL | {"dimension": 3, "electronic_coupling": 45, "accuracy": 0.95}
# This keeps the job on tiles. periods.py times the route that it would take by itself.
CUBE |= {"buffer_sites": "low_lying"}
TIMES_FS = np.linspace(0, 1e5, 101)
SAMPLE_SECONDS = 8


def equally_accurate_radius(keys, result):
    """The baseline's smallest window that meets `accuracy`, or our own bias if that is worse."""
    point = point_from_keys(keys)
    reach = measure_reach(medium_of(point.material), point.settings.end_time, Alone())
    allowed = max(1 - point.settings.accuracy, -result.window_bias)
    radii = np.arange(1, 100, 0.25)
    return next(r for r in radii if reach.shortfall(WindowShape(1, r)) <= allowed)


def baseline_seconds_per_hop(keys, radius):
    frame = medium_of(point_from_keys(keys).material).frame
    baseline = compiled("literal_dkmc").Literal(
        keys["dimension"], radius, keys["disorder"], keys["electronic_coupling"], frame, 1
    )
    began, windows = time.process_time(), 0
    for landscape in itertools.count():
        most = 10**9 if keys["dimension"] == 1 else 5
        windows += 1 + baseline.trajectory(landscape, 0, TIMES_FS, most)[1]
        if (spent := time.process_time() - began) > SAMPLE_SECONDS:
            return spent / windows
    raise AssertionError


def baseline_trajectories(keys, result):
    """To reach the target. The baseline shares no work between trajectories, so its best split is
    one on each landscape, and only the variance of single trajectories counts."""
    point = point_from_keys(keys).with_settings(saved_trajectories=4000)
    fewer = Plan.from_stored({**result.cutoffs, "trajectories": 4000})
    paths = (
        process_of(point).solver(point, fewer).extend(Landscape(1, 0), Tally(), Alone())[0].paths
    )
    starts = np.flatnonzero(np.diff(paths["trajectory"])) + 1
    slopes = []
    for times, places in zip(
        *(np.split(paths[n], starts) for n in ("arrival_s", "position_nm")), strict=True
    ):
        visited = np.searchsorted(times * 1e15, TIMES_FS, side="right") - 1
        slopes.append(late_slope(TIMES_FS, ((places[visited] - places[0]) ** 2).sum(axis=1)))
    return (np.std(slopes) / np.mean(slopes) / point.settings.goal) ** 2


def against_the_baseline(keys, repeats=1):
    run = min((timed_run(keys) for _ in range(repeats)), key=lambda run: run.core_seconds)
    result = run.result
    radius = equally_accurate_radius(keys, result)
    counted = "landscape_iterations" in keys
    hops = result.total_hops if counted else result.hops * baseline_trajectories(keys, result)
    per_hop = baseline_seconds_per_hop(keys, radius)
    print(f"mobility {describe(result)} cm^2/(V s), window bias {result.window_bias:+.1%}")
    print(
        f"dkmc_hpc  {run.core_seconds:.1f} core-s, {run.peak_gib:.2f} GiB, "
        f"{result.landscape_count} landscapes of {result.cutoffs['shape']}"
    )
    print(
        f"baseline  {per_hop * hops:.3g} core-s: {hops:.3g} hops of {per_hop * 1e6:.0f} us "
        f"at radius {radius:g}"
    )
    print(f"ratio     {per_hop * hops / run.core_seconds:,.0f}")


def profile():
    """Where the time of one 3D landscape goes."""
    point = point_from_keys(CUBE)

    process = process_of(point)
    work = process.solver(point, process.plan(point, Alone()))
    spent = dict.fromkeys(["diagonalise", "hop_rates", "largest_amplitudes", "alias_tables"], 0.0)

    for module, name in zip((eigen, rates, states, edges), spent, strict=True):
        setattr(module, name, _clocked(getattr(module, name), spent, name))
    with cProfile.Profile() as profiler:
        work.extend(Landscape(1, 0), Tally(), Alone())
    stats = pstats.Stats(profiler).get_stats_profile()
    spent["walk"] = stats.func_profiles["run"].tottime
    spent["all else"] = stats.total_tt - sum(spent.values())
    for name, seconds in spent.items():
        print(f"{name:<20}{seconds / stats.total_tt:.1%}")


def _clocked(function, spent, name):
    def clocked(*arguments, **options):
        began = time.perf_counter()
        result = function(*arguments, **options)
        spent[name] += time.perf_counter() - began
        return result

    return clocked


def growth():
    """Ten times the work, in 3D from the centre of N = 1000."""
    keys = MATERIAL | {"dimension": 3, "N": 1000, "electronic_coupling": 15}
    keys |= {"landscape_iterations": 4, "trajectory_iterations": 100, "end_time": 1e-10}
    usual = timed_run(keys)
    print(f"base: {usual.core_seconds:.1f} core-s, {usual.peak_gib:.2f} GiB")
    for name in ("landscape_iterations", "trajectory_iterations", "end_time"):
        run = timed_run(keys | {name: 10 * keys[name]})
        print(
            f"10 x {name}: {run.core_seconds / usual.core_seconds:.1f} x the time, "
            f"{run.peak_gib:.2f} GiB"
        )


def memory():
    keys = CUBE | {"N": 1000, "landscape_iterations": 1, "trajectory_iterations": 100}
    roomy = timed_run(keys)
    print(f"3D, N = 1000: {roomy.peak_gib:.2f} GiB, {roomy.core_seconds:.0f} core-s")
    keys = MATERIAL | {"dimension": 3, "electronic_coupling": 15, "end_time": 1e-8}
    keys |= {"landscape_iterations": 1, "trajectory_iterations": 2000}
    runs = {budget: timed_run(keys | {"memory_budget": budget}) for budget in (2, 0.35)}
    for budget, run in runs.items():
        print(
            f"3D to 10 ns in {budget} GiB: peak {run.peak_gib:.2f} GiB, {run.core_seconds:.0f} "
            f"core-s, MSD {float(run.result.msd_nm2[-1])!r}"
        )


def morphology():
    """Time and memory against the size of an imported sample, with starts from anywhere."""

    random = np.random.default_rng(0)
    for side in (23, 47):
        sites = np.indices((side,) * 3).reshape(3, -1).T + random.uniform(-0.2, 0.2, (side**3, 3))
        with tempfile.NamedTemporaryFile(suffix=".npz") as file:
            np.savez(
                file.name, positions=sites, energies=random.normal(0, 150, side**3), cell=[side] * 3
            )
            keys = {"morphology": file.name, "electronic_coupling": 15, "seed": 1}
            keys |= {"coupling_cutoff": 1.5e-9, "coupling_decay_length": 3e-10}
            run = timed_run(keys | {"hamiltonian_radius": 3, "landscape_iterations": 10})
        print(
            f"{side**3:,} sites: {run.core_seconds:.1f} core-s, {run.peak_gib:.2f} GiB, "
            f"mobility {describe(run.result)}"
        )


def pairs():
    """Against diagonalising the same window at every event, which is timed on the tiles used."""
    for name in ("separation", "generation"):
        keys = example(f"{name}_1d") | {"N": 100, "landscape_iterations": 1000}
        keys["target_error"] = None
        run = timed_run(keys)
        point = point_from_keys(keys)
        work = process_of(point).solver(point, Plan.from_stored(run.result.cutoffs))
        spent = {"diagonalise": 0.0}
        usual, eigen.diagonalise = (
            eigen.diagonalise,
            _clocked(eigen.diagonalise, spent, "diagonalise"),
        )
        tiles = sum(
            work.extend(Landscape(1, k), Tally(), Alone())[0].tiles_built for k in range(50)
        )
        eigen.diagonalise = usual
        literal = spent["diagonalise"] / tiles * run.result.total_hops
        print(
            f"{name}: yield {describe(run.result, 'iqe')}, {run.core_seconds:.1f} core-s; "
            f"the eigensolver alone at each of {run.result.total_hops:.3g} events takes "
            f"{literal:,.0f}; ratio {literal / run.core_seconds:,.0f}"
        )


def excitons():
    for name in ("exciton_1d", "exciton_3d"):
        run = timed_run(example(name))
        print(
            f"{name}: D {describe(run.result, 'diffusion_cm2_s')} cm^2/s, window bias "
            f"{run.result.window_bias:+.1%}, {run.core_seconds:.1f} core-s"
        )


if __name__ == "__main__":
    print(f"dkmc_hpc {dkmc_hpc.__version__}")
    run_sections(
        {
            "1d": lambda: against_the_baseline(CHAIN, repeats=3),
            "2d": lambda: against_the_baseline(PLANE),
            "3d": lambda: against_the_baseline(CUBE),
            "growth": growth,
            "memory": memory,
            "morphology": morphology,
            "excitons": excitons,
            "pairs": pairs,
            "profile": profile,
        },
        __doc__,
    )
