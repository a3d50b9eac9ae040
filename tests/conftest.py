import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def dkmc(folder, capsys, monkeypatch):
    """Run a command in this process, and return (status, stdout, stderr)."""
    from dkmc_hpc.cli.main import main
    from dkmc_hpc.parallel.stop_request import StopRequest

    monkeypatch.setattr(StopRequest, "listen", lambda self: None)

    def call(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def unmeasured_lengths(monkeypatch):
    """For tests on tiny supercells, where measuring that bias would take most of the time."""
    monkeypatch.setattr("dkmc_hpc.planning.lengths.MOST_SITES", 0)
