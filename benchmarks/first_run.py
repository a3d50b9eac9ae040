"""A new user's `dkmc init`, `dkmc check` and `dkmc fit`. Usage: first_run.py [SECTION...]"""

import json
import os
import tempfile
import time
import warnings
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

from harness import HERE, describe, released, run_sections, timed_command, timed_run

# isort: split
import numpy as np
from ruamel.yaml import YAML

import dkmc_hpc
from dkmc_hpc.driver.ledger import Ledger
from dkmc_hpc.driver.preparation import check_study
from dkmc_hpc.driver.rounds import error_of
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.processes.registry import estimator_for, process_of
from dkmc_hpc.processes.transport import process as transport
from dkmc_hpc.results.result import error_name
from dkmc_hpc.solvers.solver import Tally
from dkmc_hpc.study import Study, point_from_keys
from dkmc_hpc.team import Alone

FULLERENE = {"disorder": 70, "electronic_coupling": 35}
ORDINARY = {
    "host": {"disorder": 100, "electronic_coupling": 8, "marcus_reorganisation_energy": 250},
    "fullerene": FULLERENE,
    "fullerene, Drude bath": FULLERENE | {"bath_shape": "drude"},
    "exciton": {"disorder": 45, "electronic_coupling": None, "transition_dipole_moment": 12,
                "epsilon_r": 3.5, "exciton_lifetime": "1 ns"},
}  # fmt: skip
RELEASE = "35cd491"
POOLS, RESAMPLED = {"host": 400, "fullerene": 400, "exciton": 96}, 500
FITTED = {"dimension": 3, "electronic_coupling": 3}
TRUE_DISORDER, TEMPERATURES, NOISE, DATA_SETS = 100, [240, 270, 300, 330], 0.1, 30


def ordinary(name):
    keys = YAML(typ="safe").load(dkmc_hpc.init()) | ORDINARY[name] | {"seed": 1}
    return {key: value for key, value in keys.items() if value is not None}


def init():
    """The file of `dkmc init` with only its material changed, beside the last release."""
    for name in ORDINARY:
        runs = [timed_run(ordinary(name), launcher) for launcher in (released(RELEASE), ())]
        value = "diffusion_length_nm" if name == "exciton" else "mobility_cm2_Vs"
        for run in runs:
            result = run.result
            print(
                f"{name}: {result.input['method']} on {result.cutoffs['shape']}, {value} "
                f"{describe(result, value)}, converged {result.converged}, warnings "
                f"{len(result.warnings)}, {run.core_seconds:.1f} core-s"
            )
        print(f"  ratio {runs[0].core_seconds / runs[1].core_seconds:.1f}", flush=True)


def coverage():
    """Default runs, each resampled from one pool of landscapes, beside the mean of that pool."""
    for name, size in POOLS.items():
        point = check_study(Study((point_from_keys(ordinary(name)),))).points[0]
        plan = process_of(point).plan(point, Alone())
        solver = process_of(point).solver(point, plan)
        estimator, random = estimator_for(point.stored_input(), plan), np.random.default_rng(0)
        pool = {(2, k): solver.extend(Landscape(2, k), Tally(), Alone())[0] for k in range(size)}
        whole, gaps = Ledger(estimator, pool).result(True), []
        for _ in range(RESAMPLED):
            book = Ledger(estimator)
            while names := book.begin_round():
                # Each keeps its turn of the ends.
                drawn = [pool[2, 8 * random.integers(size // 8) + k % 8] for _, k in names]
                book.record(names, drawn, False)
                book.errors[book.wanted] = error_of(estimator, book.tallies, drawn[0], Group())
            found, headline = book.result(True).averages, estimator.headline
            gaps.append(
                abs(found[headline] - whole.averages[headline]) / found[error_name(headline)]
            )
        one, two = (np.mean(np.array(gaps) < count) for count in (1, 2))
        print(f"{name}: {describe(whole, headline)}; within one error {one:.0%}, two {two:.0%}")
        if plan.over_lifetime:
            print(*(describe(whole, f"{kind}diffusion_length_nm") for kind in ("", "mean_")))


def estimates():
    """What `check` foresees for each example, over the core time of its run."""
    for path in sorted((HERE.parent / "examples").rglob("*.yaml")):
        keys = YAML(typ="safe").load(path) | {"seed": 1, "number_of_processes": 1}
        if "morphology" in keys:
            keys["morphology"] = str(path.parent / keys["morphology"])
        found = json.loads(timed_command("check", keys, "--json").output)
        foreseen = sum(each["estimate"]["core_seconds"] for each in np.atleast_1d(found))
        taken = timed_run(keys).core_seconds
        print(f"{path.stem:22}{foreseen:8.1f}{taken:8.1f}{foreseen / taken:6.2f}", flush=True)


def made_up_mobilities():
    """From larger supercells and far more landscapes than a fit takes."""
    material = dkmc_hpc.Material(disorder=TRUE_DISORDER, **FITTED)
    settings = dkmc_hpc.Settings(
        method="kmc", end_time="steady", period=16, target_error=0.005, seed=10**6
    )
    results = dkmc_hpc.run_sweep(material, settings, {"T": TEMPERATURES})
    return np.array([result.mobility_cm2_Vs for result in results])


def fit():
    """Each data set has its own noise and landscapes. Every other one states its errors."""
    exact, keys = made_up_mobilities(), FITTED | {"method": "kmc", "end_time": "steady"}
    found = []
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for seed in range(DATA_SETS):
            random = np.random.default_rng(seed)
            data = exact * np.exp(NOISE * random.standard_normal(len(exact)))
            columns = {"T": TEMPERATURES, "mobility": data, "error": NOISE * data}
            names = list(columns)[: 2 + seed % 2]
            table = np.column_stack([columns[name] for name in names])
            np.savetxt(path := Path(f"{seed}.csv"), table, delimiter=",", header=",".join(names))
            start = keys | {"disorder": random.uniform(70, 130), "seed": seed}
            run = timed_command("fit", start, path, "--vary", "disorder", "--json")
            answer = json.loads(run.output)
            found.append(
                (answer["values"]["disorder"], answer["errors"]["disorder"], run.core_seconds)
            )
            print("{:.2f} +/- {:.2f} meV in {:.0f} core-s".format(*found[-1]), flush=True)
        os.chdir(HERE)
    values, errors, seconds = np.array(found).T
    misses = np.abs(values - TRUE_DISORDER)
    print(
        f"within one error {np.sum(misses < errors)}, within two {np.sum(misses < 2 * errors)}, of "
        f"{DATA_SETS}; worst miss {misses.max():.2f} meV; median {np.median(seconds):.0f} core-s, "
        f"longest {seconds.max():.0f}"
    )


def distributions():
    """A steady run's core time with its distributions over energy, over that without them."""
    plain = {"dimension": 3, "end_time": "steady", "seed": 1, "method": "auto"}
    host = plain | ORDINARY["host"]
    runs = {
        "host": host,
        "fullerene": plain | FULLERENE,
        "host by dKMC": host | {"method": "dkmc"},
        "host by KMC": host | {"method": "kmc"},
        "host by KMC in a field": host | {"method": "kmc", "field": 3e7},
        "KMC, 3,000 of 8 x 8": host
        | {"method": "kmc", "dimension": 2, "period": 8}
        | {"landscape_iterations": 3000},
    }
    without = mock.patch.object(transport, "with_energy_axis", lambda plan, *_: plan)
    for name, keys in runs.items():
        point, seconds = point_from_keys(keys), []
        while sum(seconds) < 60:
            for context in (nullcontext(), without):
                with context:
                    began = time.process_time()
                    dkmc_hpc.run(point.material, point.asked)
                    seconds.append(time.process_time() - began)
        ratios = np.divide(seconds[2::2], seconds[3::2])
        print(
            f"{name}: {np.median(seconds):.2f} s, ratio {ratios.mean():.3f} +/- "
            f"{ratios.std(ddof=1) / len(ratios) ** 0.5:.3f} in {len(ratios)} pairs"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    sections = init, coverage, estimates, fit, distributions
    run_sections({section.__name__: section for section in sections}, __doc__)
