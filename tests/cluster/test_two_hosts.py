"""A job on two hosts, which are network namespaces with one link and no way out. Needs root."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from support import (
    DKMC,
    TOO_MANY_TO_FINISH,
    assert_same_datasets,
    command,
    count_beyond,
    finish,
    holds_landscapes,
    start,
    succeed,
    wait_for,
    write_input,
)

import dkmc_hpc
from dkmc_hpc.parallel.launcher import find_mpiexec, launch_environment, mpi_library

pytestmark = pytest.mark.cluster
ADDRESSES = {"near": "10.213.0.1", "far": "10.213.0.2"}
KEYS = {"dimension": 2, "disorder": 80, "electronic_coupling": 30, "method": "green"}
KEYS |= {"end_time": "steady", "period": 12}
# In place of ssh. Each host has a name and a /dev/shm of its own, so ranks must use the link.
REMOTE_SHELL = """\
#!/bin/bash
while [[ $1 == -* ]]; do shift; done
host=$([ "$1" = {far} ] && echo far || echo near)
exec ip netns exec {prefix}$host unshare --uts --mount bash -c \\
    "hostname $host; mount -t tmpfs none /dev/shm; ${{*:2}}"
"""
LAUNCHER = """\
#!/bin/bash
exec {shell} {near} exec {mpiexec} {flags} "${{@@Q}}"
"""


class Hosts:
    def __init__(self, folder):
        self.prefix, self.launcher = f"dkmc{os.getpid()}", folder / "launch"
        shell, slots = folder / "remote", ",".join(f"{each}:2" for each in ADDRESSES.values())
        flags = f"-launcher ssh -launcher-exec {shell} -iface wire -hosts {slots}"
        flags += " -genv UCX_TLS tcp,self -genv FI_PROVIDER tcp"
        if mpi_library().startswith("Open MPI"):
            flags = f"--host {slots} --bind-to none --mca plm_rsh_agent {shell} --mca btl self,tcp"
            flags += " --mca oob_tcp_if_include wire --mca btl_tcp_if_include wire"
        names = ADDRESSES | {"prefix": self.prefix, "shell": shell, "flags": flags}
        for path, text in ((shell, REMOTE_SHELL), (self.launcher, LAUNCHER)):
            path.write_text(text.format(mpiexec=Path(find_mpiexec()).resolve(), **names))
            path.chmod(0o755)

    def ip(self, host, words):
        subprocess.run(["ip", "-n", self.prefix + host, *words.split()], check=True)

    def make(self):
        for host in ADDRESSES:
            subprocess.run(["ip", "netns", "add", self.prefix + host], check=True)
        self.ip("near", f"link add name wire type veth peer name wire netns {self.prefix}far")
        for host, address in ADDRESSES.items():
            for words in (f"addr add {address}/24 dev wire", "link set lo up", "link set wire up"):
                self.ip(host, words)

    def end_processes(self):
        """As a scheduler does after a job. Only this test has started any on these hosts."""
        for host in ADDRESSES:
            words = ["ip", "netns", "pids", self.prefix + host]
            for pid in subprocess.run(words, capture_output=True, check=False).stdout.split():
                subprocess.run(["kill", f"-{signal.SIGKILL}", pid], check=False)

    def remove(self):
        self.end_processes()
        for host in ADDRESSES:
            subprocess.run(["ip", "netns", "del", self.prefix + host], check=False)


@pytest.fixture
def hosts(folder):
    found = Hosts(folder)
    try:
        found.make()
        yield found
    finally:
        found.remove()


def test_two_hosts_give_one_ranks_bits(hosts):
    names = succeed([hosts.launcher, "-n", "4", "hostname"]).split()
    assert sorted(names) == ["far", "far", "near", "near"]
    write_input("in.yaml", KEYS, target_error=0.06, sweep={"carrier_density": [0, 1e-3]})
    succeed([hosts.launcher, "-n", "4", *DKMC, "run", "in.yaml"])
    succeed(command(1, "run", "in.yaml", "-o", "1.h5"))
    assert_same_datasets("in.h5", "1.h5")
    assert dkmc_hpc.load_sweep("in.h5")[0].provenance["ranks"] == 4


@pytest.mark.parametrize("is_stopped", [False, True], ids=["left alone", "then stopped"])
def test_a_job_whose_link_is_cut_ends_and_resumes_to_the_same_bits(hosts, folder, is_stopped):
    write_input("in.yaml", KEYS, landscape_iterations=TOO_MANY_TO_FINISH // 10)
    text = succeed([*DKMC, "job", "in.yaml", "--pbs", "-n", "4", "--launcher", hosts.launcher])
    Path("job.sh").write_text(text)
    Path("qsub").write_text("#!/bin/sh\ntouch submitted\n")
    Path("qsub").chmod(0o755)
    # The ranks that are left must not solve thousands of landscapes while the master waits.
    Path("sitecustomize.py").write_text(SLOWED)
    environment = launch_environment() | {"PATH": f"{folder}:{os.environ['PATH']}"}
    with Path("log").open("w") as log:
        variables = environment | {"PYTHONPATH": str(folder)}
        job = subprocess.Popen(["bash", "job.sh"], stdout=log, stderr=log, env=variables)
    wait_for(lambda: holds_landscapes("in.h5"), timeout=120)
    hosts.ip("far", "link set wire down")
    if is_stopped:
        time.sleep(15)
        job.send_signal(signal.SIGUSR1)
    job.wait(120 - 15 * is_stopped)
    assert (job.returncode, Path("submitted").exists()) == (0, True), Path("log").read_text()
    assert "from ranks 2, 3 on far" in Path("log").read_text()
    hosts.end_processes()
    hosts.ip("far", "link set wire up")
    write_input("in.yaml", KEYS, landscape_iterations=count_beyond("in.h5"))
    status, _, err = finish(start(["bash", "job.sh"], env=environment))
    assert (status, "resuming from" in err) == (0, True), err
    succeed(command(1, "run", "in.yaml", "-o", "1.h5"))
    assert_same_datasets("in.h5", "1.h5")


SLOWED = """
import sys, time
if "dkmc_hpc" in sys.orig_argv:
    from dkmc_hpc.solvers.solver import Equations
    extend = Equations.extend
    Equations.extend = lambda *given: time.sleep(2) or extend(*given)
"""
