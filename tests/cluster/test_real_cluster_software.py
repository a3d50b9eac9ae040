"""Needs what install_and_run.sh installs."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support import (
    CHAIN,
    DKMC,
    PLANE,
    TOO_MANY_TO_FINISH,
    assert_same_datasets,
    command,
    count_beyond,
    finish,
    start,
    succeed,
    wait_for,
    write_input,
)

import dkmc_hpc
from dkmc_hpc.io.collective_write import has_parallel_hdf5
from dkmc_hpc.parallel.launcher import launch_environment

pytestmark = pytest.mark.cluster
MPICH = Path(sys.prefix) / "other-mpi"
JOB_KEYS = PLANE | {"number_of_sampling_times": 10}

SLURM_CONF = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={home}/munge.sock
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/ctld.pid
SlurmdPidFile={home}/d.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
MailProg=/bin/true
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=8
PartitionName=p Nodes={host} Default=YES State=UP
"""


def test_a_rank_with_nothing_to_write_takes_part_in_the_collective_write(folder):
    assert has_parallel_hdf5()
    write_input("in.yaml", CHAIN, method="sptre", N=40, landscape_iterations=3)
    for ranks in (1, 2, 4):
        succeed(command(ranks, "run", "in.yaml", "-o", f"{ranks}.h5"))
        assert_same_datasets("1.h5", f"{ranks}.h5")
    assert dkmc_hpc.load("4.h5").provenance["writer"] == "parallel"


@pytest.mark.parametrize(
    ("mpiexec", "library"),
    [
        (MPICH / "bin/mpiexec.hydra", {}),
        (
            "mpiexec.openmpi",
            {"MPI4PY_LIBMPI": f"{MPICH}/lib/libmpi.so.12", "LD_LIBRARY_PATH": f"{MPICH}/lib"},
        ),
    ],
    ids=["MPICH's launcher, Open MPI's library", "Open MPI's launcher, MPICH's library"],
)
def test_a_mismatched_launcher_is_refused(folder, mpiexec, library):
    write_input("in.yaml", CHAIN, landscape_iterations=10)
    variables = [f"{name}={value}" for name, value in library.items()]
    # The parallel h5py is bound to Open MPI, so the other library is tried without it.
    probe = "from dkmc_hpc.parallel.launcher import report_size; report_size()"
    words = [sys.executable, "-c", probe] if library else [*DKMC, "run", "in.yaml"]
    environment = launch_environment() | {"PATH": f"{os.environ['PATH']}:{MPICH}/bin"}
    status, _, err = finish(
        start([str(mpiexec), "-n", "2", "env", *variables, *words], env=environment)
    )
    assert status != 0
    assert "the launcher does not match the MPI library" in err
    assert not Path("in.h5").exists()


@pytest.fixture(scope="module")
def slurm():
    """A one-node Slurm on loopback. Yields a function that runs its commands."""
    with tempfile.TemporaryDirectory() as home:
        os.chmod(home, 0o755)
        host = socket.gethostname().split(".")[0]
        Path(home, "slurm.conf").write_text(SLURM_CONF.format(host=host, home=home))
        environment = launch_environment() | {"SLURM_CONF": f"{home}/slurm.conf"}
        subprocess.run(["mungekey", "-c", "-k", f"{home}/key"], check=True)
        munge = [f"--{name}={home}/munge.{name}" for name in ("pid-file", "log-file", "seed-file")]
        munge += [f"--key-file={home}/key", f"--socket={home}/munge.sock"]
        daemons = []

        def call(*words):
            return succeed(list(words), env=environment).strip()

        try:
            for words in (["munged", "-F", "-f", *munge], ["slurmctld", "-D"], ["slurmd", "-D"]):
                quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                daemons.append(subprocess.Popen(words, env=environment, **quiet))
                wait_for(Path(home, "munge.sock").exists)
            wait_for(lambda: call("sinfo", "-h", "-o", "%t") == "idle")
            yield call
        finally:
            for daemon in reversed(daemons):
                daemon.send_signal(signal.SIGTERM)
                daemon.wait(30)


def submit(slurm, *flags):
    write_input("my input.yaml", JOB_KEYS, landscape_iterations=TOO_MANY_TO_FINISH)
    Path("job.sh").write_text(
        succeed([*DKMC, "job", "my input.yaml", "--slurm", "-n", "2", *flags])
    )
    job = slurm("sbatch", "--parsable", "job.sh")
    wait_for(Path("my input.h5").exists)
    return job


@pytest.mark.parametrize("launcher", ["mpiexec", "srun --mpi=pmix"])
def test_a_signalled_slurm_job_continues_to_the_uninterrupted_result(slurm, folder, launcher):
    job = submit(slurm, "--launcher", launcher)
    # A partition that is down queues the continuation, until the input has been given an end.
    slurm("scontrol", "update", "PartitionName=p", "State=DOWN")
    try:
        slurm("scancel", "--batch", "--signal=USR1", job)
        wait_for(lambda: slurm("squeue", "-h", "-o", "%t") == "PD")
        write_input("my input.yaml", JOB_KEYS, landscape_iterations=count_beyond("my input.h5"))
    finally:
        slurm("scontrol", "update", "PartitionName=p", "State=UP")
    wait_for(lambda: slurm("squeue", "-h") == "", timeout=240)
    first, second = (path.read_text() for path in sorted(folder.glob("slurm-*.out")))
    assert "stopped by SIGUSR1" in first
    assert "resuming from" in second
    succeed(command(2, "run", "my input.yaml", "-o", "whole.h5"))
    assert_same_datasets("my input.h5", "whole.h5")


def test_a_mismatched_launcher_is_refused_inside_a_slurm_job(slurm, folder):
    """There Open MPI would abort as it starts, with advice that misses the cause."""
    write_input("in.yaml", CHAIN)
    launcher = ("--launcher", MPICH / "bin/mpiexec.hydra")
    Path("job.sh").write_text(succeed([*DKMC, "job", "in.yaml", "--slurm", "-n", "2", *launcher]))
    slurm("sbatch", "--output=job.out", "job.sh")
    wait_for(lambda: slurm("squeue", "-h") == "")
    assert "the launcher does not match the MPI library" in Path("job.out").read_text()


def test_a_cancelled_slurm_job_saves_and_does_not_continue(slurm, folder):
    slurm("scancel", submit(slurm))
    wait_for(lambda: slurm("squeue", "-h") == "")
    assert len(list(folder.glob("slurm-*.out"))) == 1
    assert not dkmc_hpc.load("my input.h5").complete
