"""A silent rank ends the job, and a long solve does not. `tests/cluster` cuts a real link."""

import socket
import sys
from pathlib import Path

import pytest
from support import CHAIN, finish, start, write_input

import dkmc_hpc
from dkmc_hpc.parallel.launcher import find_mpiexec

pytestmark = pytest.mark.slow
IMPATIENT = """
import os, signal, sys, time
import numpy as np
from dkmc_hpc.cli.main import main
from dkmc_hpc.parallel import group
from dkmc_hpc.solvers.walk import Walk
group.BEAT_SECONDS, group.LONGEST_SILENCE_SECONDS = 0.2, 3
extend, done = Walk.extend, []
def solve_for(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        np.linalg.eigh(np.ones((400, 400)))
def slowed(self, landscape, *rest):
    time.sleep(0.1)
    if sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 1 and landscape.seed == 1 and not done:
        done.append({})
    return extend(self, landscape, *rest)
Walk.extend = slowed
sys.exit(main(["run", "in.yaml", "--status-file", "status"]))
"""
FROZEN = "os.kill(os.getpid(), signal.SIGSTOP)"
BUSY = "solve_for(8)"


def run_with(line):
    write_input("in.yaml", CHAIN, landscape_iterations=12, trajectory_iterations=5)
    return finish(start([find_mpiexec(), "-n", "3", sys.executable, "-c", IMPATIENT.format(line)]))


def test_a_silent_rank_is_named_and_the_others_work_is_saved(folder):
    _, _, err = run_with(FROZEN)
    assert f"nothing was heard for 3 s from rank 1 on {socket.gethostname()}" in err
    assert Path("status").read_text() == "75\n"
    assert 0 < dkmc_hpc.load("in.h5").landscape_count < 12


def test_a_solve_may_last_far_longer_than_a_silence(folder):
    status, _, err = run_with(BUSY)
    assert (status, dkmc_hpc.load("in.h5").complete) == (0, True), err
