"""Needs what install_and_run.sh installs."""

import os
import pty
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
from dkmc_hpc.io.result_file import has_parallel_hdf5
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
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MailProg=/bin/true
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=20000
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

        def call(*words, **variables):
            return succeed(list(words), env=environment | variables).strip()

        call.environment = environment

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


def submit(slurm, *flags, given=(), **variables):
    write_input("my input.yaml", JOB_KEYS, landscape_iterations=TOO_MANY_TO_FINISH)
    Path("job.sh").write_text(
        succeed([*DKMC, "job", "my input.yaml", "--slurm", "-n", "2", *flags])
    )
    job = slurm("sbatch", "--parsable", *given, "job.sh", **variables)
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


SLOW_TO_EXIT = """
import os, time
class Lingering:
    def __del__(self, sleep=time.sleep):
        sleep(5)
if os.environ.get("SLURM_PROCID") == "1":
    lingering = Lingering()
"""


def test_a_job_continues_although_srun_kills_a_rank_that_is_exiting(slurm, folder):
    """By then Python has given TERM its default action again."""
    Path("sitecustomize.py").write_text(SLOW_TO_EXIT)
    job = submit(slurm, "--launcher", "srun --mpi=pmix", PYTHONPATH=str(folder))
    slurm("scontrol", "update", "PartitionName=p", "State=DOWN")
    try:
        slurm("scancel", "--batch", "--signal=USR1", job)
        wait_for(lambda: slurm("squeue", "-h", "-o", "%t") in ("PD", ""))
        assert "task 1: Terminated" in Path(f"slurm-{job}.out").read_text()
        assert slurm("squeue", "-h", "-o", "%t") == "PD"
    finally:
        slurm("scancel", "--partition=p")
        slurm("scontrol", "update", "PartitionName=p", "State=UP")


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


def test_times_mean_what_they_mean_to_slurm(slurm, folder):
    write_input("in.yaml", CHAIN)

    def limit(*flags):
        job = slurm("sbatch", "--parsable", "--hold", *flags, "job.sh")
        found = slurm("squeue", "-h", "-j", job, "-o", "%l %m")
        slurm("scancel", job)
        return found

    for text in ("2-00", "1-12:00", "1-2:03:00", "90:00", "3:00:00"):
        Path("job.sh").write_text(
            succeed([*DKMC, "job", "in.yaml", "--slurm", "-n", "2", "--time", text])
        )
        assert limit() == limit(f"--time={text}", "--mem-per-cpu=2G")


@pytest.mark.parametrize(
    ("flags", "memory"), [(("--memory", "0"), "--mem=3G"), ((), "--mem-per-cpu=1G")]
)
def test_the_next_part_keeps_its_flags_and_number_with_nothing_exported(
    slurm, folder, flags, memory
):
    given = ["-A", "proj", memory, "-t", "2:00:00", "--comment=it's mine", "--nice=3", "-J", "a b"]
    job = submit(slurm, *flags, "--launcher", "srun --mpi=pmix", given=given, SBATCH_EXPORT="NONE")
    fields = ("squeue", "-h", "-o", "%a|%m|%l|%k|%y|%j|%C")
    first = slurm(*fields)
    slurm("scontrol", "update", "PartitionName=p", "State=DOWN")
    try:
        slurm("scancel", "--batch", "--signal=USR1", job)
        wait_for(lambda: slurm("squeue", "-h", "-o", "%t") == "PD")
        assert slurm(*fields) == first == f"proj|{memory[-2:]}|2:00:00|it's mine|3|a b|2"
        assert "/slurm_script 2\n" in slurm("scontrol", "show", "job", str(int(job) + 1))
    finally:
        slurm("scancel", "--partition=p")
        slurm("scontrol", "update", "PartitionName=p", "State=UP")


def test_the_last_part_does_not_continue(slurm, folder):
    write_input("in.yaml", CHAIN)
    text = succeed([*DKMC, "job", "in.yaml", "--slurm", "-n", "2"])
    Path("job.sh").write_text(text.replace("stop_after=3510", "stop_after=0"))
    slurm("sbatch", "job.sh", "49", SBATCH_EXPORT="NONE")
    wait_for(lambda: slurm("squeue", "-h") == "")
    assert len(list(folder.glob("slurm-*.out"))) == 2


def in_a_slurm_shell(slurm, tasks, line):
    """Type a line into `srun --pty bash`. Returns what it printed, and its status."""
    ours, theirs = pty.openpty()
    words = ["srun", "--pty", "--mpi=pmi2", "-n", str(tasks), "bash", "--norc"]
    with subprocess.Popen(
        words, stdin=theirs, stdout=theirs, stderr=theirs, env=slurm.environment
    ) as shell:
        try:
            os.read(ours, 1)
            os.write(ours, f"{line} >out 2>&1 </dev/null; echo $? >status; exit\n".encode())
            shell.wait(90)
        finally:
            shell.kill()
            os.close(ours)
            os.close(theirs)
    return Path("out").read_text(), int(Path("status").read_text())


@pytest.mark.parametrize("tasks", [1, 3])
def test_ranks_are_started_from_a_slurm_shell(slurm, folder, tasks):
    write_input("in.yaml", CHAIN, landscape_iterations=4)
    printed, status = in_a_slurm_shell(slurm, tasks, "dkmc run in.yaml -n 2")
    assert status == 0, printed
    assert dkmc_hpc.load("in.h5").provenance["ranks"] == 2


def test_copies_that_are_started_from_a_slurm_shell_are_refused(slurm, folder):
    write_input("in.yaml", CHAIN, landscape_iterations=4)
    printed, status = in_a_slurm_shell(slurm, 2, "srun --overlap --mpi=none -n 2 dkmc run in.yaml")
    # The copies try to join one job, which Open MPI itself refuses under this srun.
    assert (status != 0, 'direct launched using "srun"' in printed) == (True, True), printed
    assert not Path("in.h5").exists()


@pytest.mark.parametrize("kind", ["pmix", "pmi2", "none"])
def test_ranks_are_started_inside_a_step_of_one_task(slurm, folder, kind):
    write_input("in.yaml", CHAIN, landscape_iterations=4)
    slurm("srun", f"--mpi={kind}", "-n", "1", "-c", "2", *DKMC, "run", "in.yaml", "-n", "2")
    assert dkmc_hpc.load("in.h5").provenance["ranks"] == 2


def test_parallel_hdf5_can_be_switched_off(folder):
    write_input("in.yaml", CHAIN, landscape_iterations=4, hdf5_writer="serial")
    succeed(command(2, "run", "in.yaml"))
    assert dkmc_hpc.load("in.h5").provenance["writer"] == "serial"


BROKEN_WRITE = """
import sys
from dkmc_hpc.cli.main import main
from dkmc_hpc.io import result_file
def fail(*_):
    from mpi4py import MPI
    {}
result_file._write = fail
sys.exit(main(["run", "in.yaml"]))
"""


@pytest.mark.parametrize("failure", ["MPI.COMM_WORLD.Abort(1)", "raise OSError('no lock')"])
def test_a_failed_parallel_write_loses_nothing(folder, failure):
    write_input("in.yaml", CHAIN, landscape_iterations=9)
    words = ["mpiexec", "-n", "2", sys.executable, "-c", BROKEN_WRITE.format(failure)]
    status, _, err = finish(start(words))
    is_abort = "Abort" in failure
    assert (status, "--set hdf5_writer=serial" in err) == (1, not is_abort)
    assert dkmc_hpc.load("in.h5").landscape_count == 9
    advised = ["--set", "hdf5_writer=serial"] * (not is_abort)
    status, _, err = finish(start(command(2, "run", "in.yaml", "--resume", *advised)))
    assert (status, "ended during its parallel write" in err) == (0, is_abort)
    assert dkmc_hpc.load("in.h5").provenance["writer"] == "serial"
    succeed(command(2, "run", "in.yaml", "-o", "whole.h5"))
    assert_same_datasets("in.h5", "whole.h5")
