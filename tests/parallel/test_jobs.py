"""Whole jobs under the real launcher. `make test-cluster` repeats them with Open MPI."""

import json
import os
import random
import shlex
import signal
import sys
import time
from pathlib import Path

import pytest
from support import (
    CASES,
    CHAIN,
    DKMC,
    PLANE,
    TOO_MANY_TO_FINISH,
    assert_same_datasets,
    command,
    count_beyond,
    descendants,
    finish,
    kill_all,
    start,
    succeed,
    wait_for,
    write_input,
)

import dkmc_hpc
from dkmc_hpc.io.result_file import has_parallel_hdf5
from dkmc_hpc.parallel.launcher import find_mpiexec, launch_environment
from dkmc_hpc.solvers.walk import BATCH

ENDLESS_UNIT = CHAIN | {"landscape_iterations": 4, "trajectory_iterations": 10, "end_time": 1e-3}
OFTEN = ("--checkpoint-interval", "0.1")


@pytest.mark.parametrize(
    "keys",
    [
        CHAIN | {"landscape_iterations": 203, "trajectory_iterations": 10, "saved_trajectories": 1},
        pytest.param(
            PLANE
            | {"landscape_iterations": 3, "trajectory_iterations": 31, "saved_trajectories": 20},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            CHAIN | {"target_error": 0.07, "sweep": {"method": ["dkmc", "kmc"]}},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["many landscapes", "fewer landscapes than ranks", "a sweep to a target"],
)
def test_the_rank_count_changes_no_bit(folder, keys):
    write_input("in.yaml", keys)
    for ranks in (1, 2, 4, 5) if has_parallel_hdf5() else (1, 2, 5):
        succeed(command(ranks, "run", "in.yaml", "-o", f"{ranks}.h5"))
        assert_same_datasets("1.h5", f"{ranks}.h5")
        provenance = dkmc_hpc.load_sweep(f"{ranks}.h5")[0].provenance
        writer = "parallel" if ranks > 1 and has_parallel_hdf5() else "serial"
        assert (provenance["ranks"], provenance["writer"]) == (ranks, writer)


@pytest.mark.slow
def test_the_command_starts_its_own_ranks(folder):
    write_input("in.yaml", CHAIN, landscape_iterations=10, number_of_processes=999)
    succeed([*DKMC, "run", "in.yaml", "-n", "3", "-o", "three.h5"])
    assert dkmc_hpc.load("three.h5").provenance["ranks"] == 3


@pytest.mark.slow
def test_an_xyz_file_runs_on_several_ranks(folder):
    for ranks in (1, 2):
        succeed(command(ranks, "run", CASES / "xyz_forms/in.yaml", "-o", f"{ranks}.h5"))
    assert_same_datasets("1.h5", "2.h5")


@pytest.mark.slow
def test_bad_input_under_a_launcher_is_reported_once(folder):
    status, _, err = finish(start(command(3, "run", write_input("in.yaml", CHAIN, T=-1))))
    assert (status, err.count("error: T:"), "Traceback" in err) == (2, 1, False)


@pytest.mark.slow
def test_a_launcher_that_mpi_does_not_see_is_refused(folder):
    words = command(1, "run", write_input("in.yaml", CHAIN))
    status, _, err = finish(start(words, env=launch_environment() | {"SLURM_STEP_NUM_TASKS": "4"}))
    assert (status, "--mpi=pmi2" in err, Path("in.h5").exists()) == (2, True, False)


def is_working(path="in.h5"):
    return Path(path).exists()


@pytest.mark.parametrize(
    ("ranks", "stop"),
    [(1, signal.SIGTERM), (1, signal.SIGINT), (2, signal.SIGUSR1), (5, signal.SIGUSR1)],
)
@pytest.mark.slow
def test_a_signal_stops_even_an_endless_unit(folder, ranks, stop):
    job = start(command(ranks, "run", write_input("in.yaml", ENDLESS_UNIT), *OFTEN))
    wait_for(is_working)
    job.send_signal(stop)
    status, _, err = finish(job, timeout=30)
    assert status == 75
    assert "dkmc run in.yaml --checkpoint-interval 0.1 --resume" in err
    assert not dkmc_hpc.load("in.h5").complete


HELD_AFTER_ONE_BATCH = """
import pathlib, sys
from dkmc_hpc.cli.main import main
from dkmc_hpc.parallel.group import wait_until
from dkmc_hpc.solvers.walk import Walk
block = Walk._block
def held(self, explorer, landscape, done, team):
    if done.trajectories:
        pathlib.Path("held").touch()
        wait_until(team.should_stop)
    return block(self, explorer, landscape, done, team)
Walk._block = held
sys.exit(main(["run", "in.yaml"]))
"""


@pytest.mark.slow
def test_a_stop_inside_a_landscape_keeps_its_finished_batches(folder):
    write_input("in.yaml", CHAIN, landscape_iterations=1, trajectory_iterations=250_000)
    job = start([sys.executable, "-c", HELD_AFTER_ONE_BATCH])
    wait_for(Path("held").exists)
    job.terminate()
    status, _, err = finish(job, timeout=30)
    assert status == 75
    assert dkmc_hpc.load("in.h5").landscapes["trajectory_count"][0] == BATCH
    assert "not finished" in finish(start(command(1, "show", "in.h5")))[2]
    succeed(command(2, *shlex.split(err.splitlines()[-1])[1:]))
    succeed(command(2, "run", "in.yaml", "-o", "whole.h5"))
    assert_same_datasets("in.h5", "whole.h5")


@pytest.mark.slow
def test_the_wall_time_limit_stops_the_job(folder):
    words = command(2, "run", write_input("in.yaml", ENDLESS_UNIT), "--max-walltime", "2s")
    status, _, err = finish(start(words), timeout=30)
    assert (status, "wall-time limit" in err) == (75, True)


@pytest.mark.parametrize("kills", [4, pytest.param(20, marks=pytest.mark.cluster)])
@pytest.mark.slow
def test_kills_at_random_moments_end_in_the_uninterrupted_result(folder, kills):
    keys = PLANE | {"number_of_sampling_times": 10}
    write_input("in.yaml", keys, landscape_iterations=TOO_MANY_TO_FINISH)
    chance, counts = random.Random(kills), []
    for kill in range(kills):
        last_write = is_working() and Path("in.h5").stat().st_mtime_ns
        job = start(command(kill % 3 + 1, "run", "in.yaml", "--resume", *OFTEN))
        wait_for(lambda last=last_write: is_working() and Path("in.h5").stat().st_mtime_ns != last)
        time.sleep(chance.uniform(0, 0.4))
        kill_all(job)
        counts.append(dkmc_hpc.load("in.h5").landscape_count)
    assert counts == sorted(counts)
    write_input("in.yaml", keys, landscape_iterations=count_beyond("in.h5"))
    succeed(command(2, "run", "in.yaml", "--resume"))
    succeed(command(2, "run", "in.yaml", "-o", "whole.h5"))
    assert_same_datasets("in.h5", "whole.h5")
    assert sorted(path.name for path in folder.iterdir()) == ["in.h5", "in.yaml", "whole.h5"]


FAILING = """
import os, sys
from dkmc_hpc.cli.main import main
from {module} import {owner}
def fail(*_):
    raise MemoryError("injected")
if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK")) == "{rank}":
    {owner}.{method} = fail
sys.exit(main(["run", "in.yaml"]))
"""


@pytest.mark.parametrize(
    ("rank", "target"),
    [
        (1, "dkmc_hpc.samples.tiles.TiledSample.build"),
        (0, "dkmc_hpc.samples.tiles.TiledSample.build"),
        (0, "dkmc_hpc.driver.progress.Progress.tick"),
        (1, "dkmc_hpc.theories.secular.PolaronStates.rates"),
    ],
    ids=["worker", "master's unit", "master's service", "calibration"],
)
@pytest.mark.slow
def test_a_failure_on_any_rank_ends_the_job_with_its_cause(folder, rank, target):
    write_input("in.yaml", ENDLESS_UNIT)
    module, owner, method = target.rsplit(".", 2)
    code = FAILING.format(module=module, owner=owner, method=method, rank=rank)
    status, _, err = finish(start([find_mpiexec(), "-n", "2", sys.executable, "-c", code]), 30)
    assert status not in (0, 75)
    assert f"rank {rank} failed" in err
    assert "MemoryError: injected" in err


@pytest.mark.slow
def test_a_killed_rank_ends_the_job(folder):
    job = start(command(2, "run", write_input("in.yaml", ENDLESS_UNIT), *OFTEN))
    wait_for(is_working)
    os.kill(descendants(job.pid)[-1], signal.SIGKILL)
    assert finish(job, timeout=30)[0] not in (0, 75)


@pytest.mark.slow
def test_without_threads_the_master_only_serves(folder):
    write_input("in.yaml", CHAIN, landscape_iterations=3)
    environment = launch_environment() | {"MPI4PY_RC_THREAD_LEVEL": "funneled"}
    status, _, err = finish(start(command(3, "run", "in.yaml"), env=environment))
    assert (status, "the master only serves" in err) == (0, True), err
    succeed(command(1, "run", "in.yaml", "-o", "1.h5"))
    assert_same_datasets("1.h5", "in.h5")
    report = json.loads(succeed([*DKMC, "doctor", "--json"], env=environment))
    assert report["MPI_THREAD_MULTIPLE"] == "no"


@pytest.mark.slow
def test_ranks_are_started_inside_a_launch_of_one(folder):
    write_input("in.yaml", CHAIN, landscape_iterations=4, number_of_processes=2)
    for flags, ranks in (((), 1), (("-n", "2"), 2)):
        succeed([find_mpiexec(), "-n", "1", *DKMC, "run", "in.yaml", "--force", *flags])
        assert dkmc_hpc.load("in.h5").provenance["ranks"] == ranks


@pytest.mark.skipif(not (Path(sys.prefix) / "bin/mpiexec.hydra").exists(), reason="needs Hydra")
@pytest.mark.slow
def test_hydras_port_mode_runs_one_job(folder):
    write_input("in.yaml", CHAIN, landscape_iterations=4)
    succeed(
        [find_mpiexec(), "-localhost", "127.0.0.1", "-pmi-port", "-n", "2", *DKMC, "run", "in.yaml"]
    )
    assert dkmc_hpc.load("in.h5").provenance["ranks"] == 2


CAPTURED = """
import dkmc_hpc
from mpi4py import MPI
from dkmc_hpc.samples.tiles import TiledSample
def test_it(capfd):
    TiledSample.build = lambda *_: {}["inject" + "ed"]
    given = dkmc_hpc.read_input("in.yaml")
    dkmc_hpc.run(given.material, given.settings, comm=MPI.COMM_WORLD)
"""


@pytest.mark.slow
def test_an_abort_prints_its_cause_through_pytests_capture(folder):
    write_input("in.yaml", CHAIN, landscape_iterations=4)
    Path("test_users.py").write_text(CAPTURED)
    status, _, err = finish(start([find_mpiexec(), "-n", "2", sys.executable, "-m", "pytest"]), 60)
    assert (status != 0, "KeyError: 'injected'" in err) == (True, True)


LARGE_MESSAGES = """
import numpy as np
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.launcher import join_job
from dkmc_hpc.parallel.scheduler import REPORT
from dkmc_hpc.parallel.scheduler import Post
group = Group(join_job())
def marked(size):
    values = np.zeros(size, np.uint8)
    values[-1] = 7 + group.rank
    return values
assert [(len(each), each[-1]) for each in group.share(marked(2**30 + 9))] == [
    (2**30 + 9, 7), (2**30 + 9, 8)]
if group.is_root:
    print(Post(group).receive(REPORT)[0][2**31 + 8])
else:
    Post(group).send(marked(2**31 + 9), 0, REPORT)
"""


@pytest.mark.slow
def test_messages_may_exceed_2_gib():
    assert succeed([find_mpiexec(), "-n", "2", sys.executable, "-c", LARGE_MESSAGES]) == "8\n"


@pytest.mark.slow
def test_a_rank_that_cannot_import_ends_the_job(folder):
    write_input("in.yaml", CHAIN, landscape_iterations=4)
    code = (
        "import os, sys; from dkmc_hpc.cli.main import main\n"
        "if '1' in map(os.environ.get, ('PMI_RANK', 'OMPI_COMM_WORLD_RANK')):\n"
        "    sys.modules['dkmc_hpc.cli.ranks'] = None\n"
        "sys.exit(main(['run', 'in.yaml']))"
    )
    status, _, err = finish(start([find_mpiexec(), "-n", "2", sys.executable, "-c", code]), 40)
    assert (status != 0, "error: import of dkmc_hpc.cli.ranks" in err) == (True, True)


@pytest.mark.slow
def test_a_status_that_cannot_be_written_holds_up_no_rank(folder):
    write_input("in.yaml", CHAIN, dimension=7)
    status, _, err = finish(start(command(2, "run", "in.yaml", "--status-file", "no/such")), 40)
    assert (status, "--status-file: cannot write" in err) == (2, True)
