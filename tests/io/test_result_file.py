import errno
import hashlib
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import CHAIN, REFERENCE, assert_same_datasets, simulate, write_input

import dkmc_hpc

FEW = CHAIN | {"landscape_iterations": 12, "trajectory_iterations": 10, "saved_trajectories": 1}


def test_the_file_explains_itself_to_plain_h5py(dkmc):
    np.save("e.npy", np.random.default_rng(0).normal(0, 150, 50))
    dkmc("run", write_input("in.yaml", FEW, site_energies="e.npy"))
    with h5py.File("in.h5") as file:
        assert file.attrs["format_version"] == 4
        assert file.attrs["input_text"] == Path("in.yaml").read_text()
        digest = hashlib.sha256(Path("e.npy").read_bytes()).hexdigest()
        assert json.loads(file.attrs["input_files"]) == {"e.npy": digest}
        point = file["points/0"]
        assert json.loads(point.attrs["input"])["T"] == 300
        for group in point.values():
            assert len(group) > 0
            assert all(data.attrs["units"] and data.attrs["description"] for data in group.values())
        msd = point["landscapes/msd_nm2"]
        assert msd.attrs["units"] == "nm^2"
        assert msd.dims[0][0][:].tolist() == list(range(12))
        assert msd.dims[1][0][-1] == 1e-10
        rows = point["landscapes/mobility_cm2_Vs"][:]
        error = point["averages/mobility_error_cm2_Vs"][()]
        assert error == pytest.approx(rows.std(ddof=1) / np.sqrt(12))


def test_a_result_loads_as_it_was_returned(folder):
    result = simulate(FEW, options={"output": "out.h5"})
    loaded = dkmc_hpc.load("out.h5")
    assert loaded.as_dict() == result.as_dict()
    np.testing.assert_equal(dict(loaded.trajectories), dict(result.trajectories))


def test_foreign_and_future_files_are_refused(dkmc):
    simulate(FEW, options={"output": "future.h5"})
    Path("cut.h5").write_bytes(Path("future.h5").read_bytes()[:3000])
    with h5py.File("future.h5", "r+") as file:
        file.attrs["format_version"] = 99
    h5py.File("other.h5", "w").close()
    for name, words in [
        ("future", "upgrade"),
        ("other", "not a dkmc"),
        ("cut", "damaged"),
        ("absent", "No such file"),
    ]:
        status, _, err = dkmc("show", f"{name}.h5")
        assert status == 2
        assert words in err


def test_a_version_1_checkpoint_opens_and_resumes(dkmc):
    Path("old.h5").write_bytes((REFERENCE / "format_1.h5").read_bytes())
    old = dkmc_hpc.load("old.h5")
    Path("in.yaml").write_text(old.provenance["input_text"])
    assert old.landscape_count == 3
    assert (
        dkmc("run", "in.yaml", "-o", "old.h5", "--resume", "--set", "landscape_iterations=5")[0]
        == 0
    )
    dkmc("run", "in.yaml", "-o", "new.h5", "--set", "landscape_iterations=5")
    resumed, fresh = (dkmc_hpc.load(name).landscapes for name in ("old.h5", "new.h5"))
    np.testing.assert_array_equal(resumed["msd_nm2"][:3], old.landscapes["msd_nm2"])
    np.testing.assert_allclose(resumed["msd_nm2"], fresh["msd_nm2"], atol=1e-4)


@pytest.mark.parametrize("name", ["landscape_iterations", "trajectory_iterations"])
def test_raising_a_count_computes_only_what_is_new(folder, name):
    first = simulate(FEW, options={"output": "grown.h5"})
    grown = simulate(FEW | {name: 24}, seed=None, options={"output": "grown.h5", "resume": True})
    whole = simulate(FEW | {name: 24}, options={"output": "whole.h5"})
    assert_same_datasets("grown.h5", "whole.h5")
    if name == "landscape_iterations":
        tiles = [result.provenance["tiles_built"] for result in (first, grown, whole)]
        assert tiles[0] < tiles[1] == tiles[2]


@pytest.mark.parametrize(
    "change",
    ["T=250", "seed=2", "accuracy=0.9", "landscape_iterations=5", "trajectory_iterations=5"],
)
def test_resuming_other_physics_is_refused_and_loses_nothing(dkmc, change):
    assert dkmc("run", write_input("in.yaml", FEW), "--resume")[0] == 0
    before = Path("in.h5").read_bytes()
    status, _, err = dkmc("run", "in.yaml", "--resume", "--set", change)
    assert status == 2
    assert err.startswith(f"error: {change.split('=')[0]}:")
    assert Path("in.h5").read_bytes() == before


def test_a_full_disk_leaves_the_last_checkpoint_whole(dkmc, folder, monkeypatch):
    dkmc("run", write_input("in.yaml", FEW))
    before, write = Path("in.h5").read_bytes(), Path.write_bytes

    def fill_up(path, content):
        write(path, content[:1000])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    status, _, err = dkmc("run", "in.yaml", "--resume", "--set", "landscape_iterations=20")
    assert status == 1
    assert "No space left" in err
    assert Path("in.h5").read_bytes() == before
    assert sorted(path.name for path in folder.iterdir()) == ["in.h5", "in.yaml"]


def test_merging_a_job_array_equals_one_run(dkmc):
    write_input("in.yaml", FEW)
    dkmc("run", "in.yaml", "-o", "a.h5")
    dkmc("run", "in.yaml", "-o", "b.h5", "--set", "first_landscape=12")
    dkmc("run", "in.yaml", "-o", "whole.h5", "--set", "landscape_iterations=24")
    dkmc("run", "in.yaml", "-o", "cold.h5", "--set", "T=200", "--set", "seed=2")
    assert dkmc("merge", "b.h5", "a.h5", "-o", "merged.h5")[0] == 0
    assert_same_datasets("merged.h5", "whole.h5")
    for other, words in (("whole.h5", "overlap"), ("cold.h5", "T: differs")):
        status, _, err = dkmc("merge", "b.h5", other, "-o", "bad.h5")
        assert (status, words in err, Path("bad.h5").exists()) == (2, True, False)
