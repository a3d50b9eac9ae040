"""Launchers and libraries that are not here, by the variables that they set."""

import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
from support import CHAIN, DKMC, command, finish, start, succeed, write_input

import dkmc_hpc
from dkmc_hpc.parallel.launcher import launch, launch_environment, without_the_launcher

SHELL = {"SLURM_PTY_PORT": "4000", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}


def set_all(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)


@pytest.mark.parametrize(
    ("variables", "least", "is_single"),
    [
        ({"PMI_RANK": "0", "PMI_SIZE": "1"}, 1, True),
        ({"SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0"}, 1, True),
        # Hydra's -pmi-port, whose proxy may be a Slurm step of one task.
        ({"PMI_ID": "0", "MPI_LOCALNRANKS": "2", "SLURM_STEP_NUM_TASKS": "1"}, 2, False),
        ({"PMI_ID": "5", "MPI_LOCALNRANKS": "1"}, 6, False),
        ({"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "1"}, 1, False),
        ({"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "8"}, 8, False),
        ({"ALPS_APP_PE": "0"}, 1, False),
        ({"ALPS_APP_PE": "3"}, 4, False),
        ({"MV2_COMM_WORLD_SIZE": "3", "MV2_COMM_WORLD_RANK": "0"}, 3, False),
        (SHELL | {"SLURM_PROCID": "2"}, 4, False),
        (SHELL | {"SLURM_TASK_PID": str(os.getpid())}, 4, False),
        (SHELL | {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}, 2, False),
    ],
)
def test_a_launcher_is_recognised(monkeypatch, variables, least, is_single):
    set_all(monkeypatch, variables)
    assert (launch().least, launch().is_single) == (least, is_single)


def test_only_a_task_with_a_terminal_is_a_shell(monkeypatch):
    set_all(monkeypatch, SHELL | {"PMI_RANK": "0", "PMI_SIZE": "4"})
    ours, theirs = pty.openpty()
    for stdin, is_shell in ((theirs, True), (subprocess.PIPE, False)):
        with subprocess.Popen(["sleep", "60"], stdin=stdin) as task:
            monkeypatch.setenv("SLURM_TASK_PID", str(task.pid))
            found = launch()
            task.kill()
        assert (found is None) == is_shell
    os.close(ours)
    os.close(theirs)


def test_ranks_of_our_own_keep_the_sites_settings_and_not_the_launchers_ties(monkeypatch):
    kept = {"OMPI_MCA_btl": "self", "PMIX_MCA_gds": "hash", "SLURM_JOB_NODELIST": "n[1-2]"}
    set_all(monkeypatch, SHELL | kept | {"PMI_FD": "9", "PMIX_RANK": "0"})
    assert kept.items() <= without_the_launcher().items()
    assert not {"PMI_FD", "PMIX_RANK"} & without_the_launcher().keys()


def run_in(variables, *flags):
    write_input("in.yaml", CHAIN, landscape_iterations=4)
    return finish(start([*DKMC, "run", "in.yaml", *flags], env=launch_environment() | variables))


@pytest.mark.slow
def test_ranks_are_started_from_a_shell_that_exports_a_rank(folder):
    assert run_in(SHELL | {"PMI_RANK": "0", "PMI_SIZE": "4", "PMI_FD": "99"}, "-n", "2")[0] == 0
    assert dkmc_hpc.load("in.h5").provenance["ranks"] == 2


@pytest.mark.parametrize("variables", [{"ALPS_APP_PE": "1"}, SHELL | {"SLURM_PROCID": "1"}])
@pytest.mark.slow
def test_a_rank_that_mpi_takes_to_be_alone_is_refused(folder, variables):
    status, _, err = run_in(variables)
    assert (status, "does not match the MPI library" in err) == (2, True)
    assert not Path("in.h5").exists()


@pytest.mark.slow
def test_a_rank_count_that_a_launcher_overrides_is_noted(folder):
    write_input("in.yaml", CHAIN, landscape_iterations=4)
    status, _, err = finish(start(command(2, "run", "in.yaml", "-n", 3)))
    assert (status, err.count("-n 3 is ignored, because a launcher has started 2")) == (0, 1)


THREADS = """
import json, os, threadpoolctl
from dkmc_hpc.parallel.launcher import single_threaded
from dkmc_hpc.parallel.launcher import start_single_threaded
{first}
import numpy
threadpoolctl.threadpool_limits({found})
with single_threaded():
    print(json.dumps([each["num_threads"] for each in threadpoolctl.threadpool_info()]))
"""


@pytest.mark.parametrize(
    ("first", "found"), [("start_single_threaded()", None), ("", 2)], ids=["command", "Python"]
)
@pytest.mark.parametrize(("variable", "threads"), [("MKL", 1), ("BLIS", 1), ("OPENBLAS", 2)])
@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core has one thread anyway")
def test_only_a_librarys_own_variable_lifts_its_limit(first, found, variable, threads):
    environment = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    environment[f"{variable}_NUM_THREADS"] = str(threads)
    code = THREADS.format(first=first, found=found)
    assert json.loads(succeed([sys.executable, "-c", code], env=environment)) == [threads]
