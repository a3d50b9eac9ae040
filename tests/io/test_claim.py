"""Two jobs never write one result unnoticed."""

import errno
import fcntl
from pathlib import Path

import pytest
from support import CHAIN, command, finish, kill_all, start, wait_for, write_input

import dkmc_hpc
from dkmc_hpc.driver.supervisor import Supervisor
from dkmc_hpc.io import claim
from dkmc_hpc.io.claim import Claim

FEW = CHAIN | {"landscape_iterations": 4}


@pytest.fixture(params=["locks", "no locks", "another node"])
def file_system(request, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(claim, "BEAT_SECONDS", 0.05)
    if request.param == "no locks":
        monkeypatch.setattr(fcntl, "flock", unsupported)
    if request.param == "another node":
        names = map(str, range(10**6))
        monkeypatch.setattr(claim.socket, "gethostname", lambda: next(names))


def test_a_result_in_use_is_refused_even_with_force(dkmc, file_system):
    dkmc("run", write_input("in.yaml", FEW), "-o", "a.h5")
    with Claim(Path("in.h5")):
        for words in (["run", "in.yaml"], ["merge", "a.h5"]):
            status, _, err = dkmc(*words, "-o", "in.h5", "--force")
            assert (status, "is being written by another job (process" in err) == (2, True)
    assert not Path("in.h5").exists()
    assert dkmc("run", "in.yaml")[0] == 0


def test_a_suspended_job_keeps_its_claim(dkmc, monkeypatch):
    monkeypatch.setattr(claim, "LONGEST_SILENCE_SECONDS", 0.2)
    monkeypatch.setattr(Claim, "_beat", lambda self: None)
    with Claim(Path("in.h5")):
        assert "another job" in dkmc("run", write_input("in.yaml", FEW))[2]


@pytest.mark.parametrize("text", ["", "process 1 on elsewhere\nlocked on elsewhere\nabcd\n"])
def test_a_silent_claim_is_taken_over(dkmc, folder, monkeypatch, text):
    monkeypatch.setattr(claim, "LONGEST_SILENCE_SECONDS", 0.2)
    Path(".in.h5.claim").write_text(text)
    assert dkmc("run", write_input("in.yaml", FEW))[0] == 0
    assert sorted(path.name for path in folder.iterdir()) == ["in.h5", "in.yaml"]


def test_a_job_that_lost_its_claim_saves_elsewhere_and_says_so(dkmc, folder, monkeypatch):
    accept = Supervisor.accept

    def overtaken(self, report):
        Path(".in.h5.claim").write_text("another's")
        Path("in.h5").write_text("another's")
        accept(self, report)

    monkeypatch.setattr(Supervisor, "accept", overtaken)
    status, _, err = dkmc("run", write_input("in.yaml", FEW))
    (spare,) = folder.glob("in-*.h5")
    assert (status, f"this job's work is in {spare.name}" in err) == (1, True)
    assert dkmc_hpc.load(spare).landscape_count > 0
    assert Path("in.h5").read_text() == Path(".in.h5.claim").read_text() == "another's"


@pytest.mark.slow
def test_of_two_copies_from_an_unknown_launcher_one_is_refused(folder):
    write_input("in.yaml", CHAIN, landscape_iterations=4, end_time=1e-3, trajectory_iterations=10)
    copies = [start(command(1, "run", "in.yaml", "--resume")) for _ in range(2)]
    try:
        wait_for(lambda: any(copy.poll() is not None for copy in copies))
        refused, running = sorted(copies, key=lambda copy: copy.poll() is None)
        status, _, err = finish(refused)
        assert (status, "another job" in err, running.poll()) == (2, True, None)
    finally:
        for copy in (copy for copy in copies if copy.poll() is None):
            kill_all(copy)
