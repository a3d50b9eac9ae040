import dataclasses
import hashlib
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


def fingerprint(value):
    if dataclasses.is_dataclass(value):
        return type(value), *(
            fingerprint(getattr(value, f.name)) for f in dataclasses.fields(value)
        )
    if isinstance(value, list | tuple):
        return tuple(map(fingerprint, value))
    if hasattr(value, "tobytes"):
        return value.shape, hashlib.sha1(value.tobytes()).digest()
    return value


@pytest.fixture(scope="session", autouse=True)
def pilots_run_once():
    """They depend on the material alone, and hundreds of tests share a few materials."""
    from dkmc_hpc.planning.supercells import green, pilot
    from dkmc_hpc.planning.windows import hop_reach

    def remembered(measure):
        known = {}

        def call(*arguments):
            if any(hasattr(each, "should_stop") and each.size > 1 for each in arguments):
                return measure(*arguments)
            name = fingerprint([each for each in arguments if not hasattr(each, "should_stop")])
            if name not in known:
                known[name] = measure(*arguments)
            return known[name]

        return call

    with pytest.MonkeyPatch.context() as patch:
        for module, name in ((hop_reach, "_probe"), (pilot, "_measure"), (green, "conductances")):
            patch.setattr(module, name, remembered(getattr(module, name)))
        yield


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def dkmc(folder, capsys, monkeypatch):
    """Run a command in this process, and return (status, stdout, stderr)."""
    from dkmc_hpc.cli.main import main
    from dkmc_hpc.driver.stop_request import StopRequest

    monkeypatch.setattr(StopRequest, "listen", lambda self: None)

    def call(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return call
