"""A program and files from commit cef5f16, which every later release must run, open and resume."""

import json
import runpy
import shutil

import h5py
import numpy as np
import pytest
from support import REFERENCE, datasets

import dkmc_hpc
from dkmc_hpc.io.result_file import row_tables

RELEASE = REFERENCE / "release_1"
JOBS = ("transport", "sweep", "separate", "generate")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# Since then, these count every carrier that has reached a wall, and the exciton's window too.
CORRECTED = {"sweep": ("/1/sums/met_wall", "wall_fraction"), "generate": ("window_bias",)}


def assert_gives_the_released_values(job):
    ours, theirs = datasets(f"{job}.h5"), datasets(RELEASE / f"{job}.h5")
    assert ours.keys() >= theirs.keys()
    for name, values in theirs.items():
        if not any(part in name for part in CORRECTED.get(job, ())):
            # The walk rounds to 2^-20, and another processor can round the other way.
            tolerance = 1e-5 * np.abs(np.nan_to_num(values)).max()
            np.testing.assert_allclose(ours[name], values, rtol=0, atol=tolerance, err_msg=name)


def test_its_program_runs_and_gives_its_results(folder, capsys):
    runpy.run_path(str(RELEASE / "script.py"), run_name="__main__")
    # It ends by printing any refusal of a periodic sPTRE run, which is now accepted.
    assert capsys.readouterr().out.endswith("3 points\n")
    for job in JOBS:
        assert_gives_the_released_values(job)


@pytest.mark.parametrize("path", sorted(RELEASE.glob("*.h5")), ids=lambda path: path.stem)
def test_its_files_open_whole(path, dkmc):
    results, loaded = dkmc_hpc.load_sweep(path), {}
    with h5py.File(path) as file:
        for number, result in enumerate(results):
            stored = file[f"points/{number}"].attrs
            for name in ("input", "swept", "cutoffs"):
                assert getattr(result, name) == json.loads(stored[name])
            assert (result.complete, list(result.warnings)) == (
                stored["complete"],
                json.loads(stored["warnings"]),
            )
            for group, table in {"averages": result.averages, **row_tables(result)}.items():
                loaded |= {f"points/{number}/{group}/{name}": v for name, v in table.items()}
            # The one value that is added on loading.
            assert isinstance(loaded.pop(f"points/{number}/averages/converged"), bool)
    np.testing.assert_equal(loaded, datasets(path))
    for flags in ((), ("--json",), ("--csv",)):
        status, out, _ = dkmc("show", path, *flags)
        assert (status, "landscape" in out or "times_s" in out) == (0, True)


@pytest.mark.parametrize("job", JOBS)
def test_its_checkpoints_resume_to_its_results(job, folder):
    shutil.copy(RELEASE / f"{job}_stopped.h5", f"{job}.h5")
    stopped = dkmc_hpc.load_sweep(f"{job}.h5")
    assert 0 < sum(point.landscape_count for point in stopped) < 10 * len(stopped)
    runpy.run_path(str(RELEASE / "script.py"))[job]()
    assert_gives_the_released_values(job)
    resumed, whole = (dkmc_hpc.load_sweep(f / f"{job}.h5")[0] for f in (folder, RELEASE))
    assert resumed.complete
    assert resumed.provenance["tiles_built"] == whole.provenance["tiles_built"]
    assert resumed.provenance["wall_seconds"] > stopped[0].provenance["wall_seconds"]
