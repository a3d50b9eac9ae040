"""Helpers that several test modules share."""

import csv
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import h5py
import numpy as np

from dkmc_hpc import load, run
from dkmc_hpc.api.run import read_input
from dkmc_hpc.parallel.launcher import find_mpiexec, launch_environment
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.team import Alone

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
CHAIN = {"dimension": 1, "disorder": 150, "electronic_coupling": 45}
PLANE = {"dimension": 2, "disorder": 150, "electronic_coupling": 30, "hamiltonian_radius": 3}
CASES = ROOT / "tests" / "cases"
TOLERANCE_CAP, MOST_NOISE = 0.05, 0.03
SEPARATION, GENERATION = (
    read_input(ROOT / f"examples/{name}_1d.yaml").material.as_dict()
    for name in ("separation", "generation")
)
DKMC = [sys.executable, "-m", "dkmc_hpc"]
# Landscapes for a job that must still be running when a signal comes, on any machine.
TOO_MANY_TO_FINISH = 100_000


def reference_rows(name):
    with (REFERENCE / name).open() as file:
        return list(csv.DictReader(file))


def small_lattices():
    return json.loads((REFERENCE / "small_lattices.json").read_text())


def simulate(keys=None, /, options=None, **more):
    """Run flat input keys, seeded, with warnings left in the result."""
    point = point_from_keys({"seed": 1, **(keys or {}), **more})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return run(point.material, point.asked, **(options or {}))


def plan_of(keys=None, /, **more):
    point = point_from_keys({"seed": 1, **(keys or {}), **more})
    return process_of(point).plan(point, Alone())


def solver_of(keys):
    point = point_from_keys({"seed": 1, **keys})
    return process_of(point).solver(point, plan_of(keys))


def given_sample(shape, disorder, seed=0):
    energies = np.random.default_rng(seed).normal(0, disorder, shape)
    return {"site_energies": energies, "boundary": "periodic"}


def warned(result, words):
    return any(words in text for text in result.warnings)


def besides_too_low(warnings):
    """Most inputs of the tests have couplings at which the polaron frame is too low, and traps
    that no real sample leaves empty, and say so."""
    usual = "is known to be too low", "No real sample is that pure"
    return [text for text in warnings if not any(words in text for words in usual)]


def mobility(result):
    return result.mobility_cm2_Vs, result.mobility_error_cm2_Vs


def assert_agree(found, expected, sigmas=3.0, *, bias=0.0, scale=None, cap=TOLERANCE_CAP):
    """Each argument is (value, standard error). `bias` is a relative allowance for a known one.

    Noise widens the tolerance only up to `cap` times the scale, which is the expected value unless
    given, and a run too noisy to show a 10% error fails.
    """
    scale = np.abs(expected[0]) if scale is None else scale
    assert np.all(found[1] <= MOST_NOISE * scale), f"{found} is too noisy to test"
    gap, error = abs(found[0] - expected[0]), np.hypot(found[1], expected[1])
    tolerance = np.minimum(sigmas * error + bias * scale, cap * scale)
    assert np.all(gap <= tolerance), f"{found} and {expected} differ by more than {tolerance}"


def assert_within_errors(found, expected, bias=0.0, *, sigmas=3, noise=0.08):
    """For runs too costly for `assert_agree`. Their combined relative error is below `noise`."""
    error = np.hypot(found[1], expected[1])
    assert np.all(error < noise * expected[0])
    tolerance = sigmas * error + bias * expected[0]
    assert np.all(abs(found[0] - expected[0]) <= tolerance), (found, expected)


def write_input(path, keys=None, /, **more):
    entries = {"seed": 1, **(keys or {}), **more}
    lines = [
        f"{name}: {json.dumps(value)}\n" for name, value in entries.items() if value is not None
    ]
    Path(path).write_text("".join(lines))
    return str(path)


def command(ranks, *words):
    launcher = [find_mpiexec(), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, *DKMC, *map(str, words)]


def start(words, **options):
    return subprocess.Popen(
        words,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **({"env": launch_environment()} | options),
    )


def finish(process, timeout=120):
    """(status, stdout, stderr); a job that hangs is ended and fails the test."""
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill_all(process)
        raise
    return process.returncode, out, err


def succeed(words, **options):
    status, out, err = finish(start(words, **options))
    assert status == 0, err
    return out


def descendants(pid):
    found = []
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        try:
            children = [int(child) for child in listing.read_text().split()]
        except OSError:
            continue
        found += children + [below for child in children for below in descendants(child)]
    return found


def kill_all(process):
    """kill -9 a process that a test started, and all that it started."""
    for pid in [*descendants(process.pid), process.pid]:
        try:
            os.kill(pid, 9)
        except ProcessLookupError:
            continue
    process.communicate()


def wait_for(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.02)


def holds_landscapes(checkpoint):
    return Path(checkpoint).exists() and load(checkpoint).landscape_count > 0


def count_beyond(checkpoint):
    """A landscape_iterations that ends a stopped job soon, and leaves it some work."""
    stopped = load(checkpoint)
    assert (stopped.complete, stopped.landscape_count > 0) == (False, True)
    return int(stopped.landscapes["landscape"].max()) + 20


def datasets(path):
    found = {}

    def note(name, item):
        if isinstance(item, h5py.Dataset):
            found[name] = item[()]

    with h5py.File(path) as file:
        file.visititems(note)
    return found


def assert_same_datasets(first, second):
    ours, theirs = datasets(first), datasets(second)
    assert ours.keys() == theirs.keys()
    assert any("landscapes/" in name and np.size(rows) for name, rows in ours.items())
    for name in ours:
        np.testing.assert_array_equal(ours[name], theirs[name], err_msg=name)
