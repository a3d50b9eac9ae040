"""A program and files from commit e0c19ca, which every later release must run, open and resume."""

import runpy
import shutil

import numpy as np
import pytest
from support import REFERENCE, warned

import dkmc_hpc

RELEASE = REFERENCE / "release_2"
SCRIPT = runpy.run_path(str(RELEASE / "script.py"))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# The sums that now come from other planted sites, and what a run that mixes the two must say.
ANOTHER_WAY = "sampled rare sites in another way"
CHANGED = {
    "steady": (ANOTHER_WAY, "partition"),
    "chain": (ANOTHER_WAY, "partition", "conductance", "current_path"),
    "density": (ANOTHER_WAY, "filling"),
    "field": (ANOTHER_WAY, "driven_filling", "flux", "current_slope", "current_path"),
    "opened_steady": (ANOTHER_WAY, "driven_filling"),
    "coherent": (ANOTHER_WAY, "partition"),
    "snapshots": ("could misjudge",),
    "stack": ("could misjudge", "conductance", "current_path"),
}


@pytest.mark.parametrize("name", SCRIPT["JOBS"])
def test_each_route_runs_opens_and_resumes(name, dkmc):
    shutil.copy(RELEASE / f"{name}.h5", "in.h5")
    stored = dkmc_hpc.load("in.h5")
    assert dkmc("show", "in.h5")[0] == 0
    resumed, fresh = (
        SCRIPT["run"](name, 3, **more) for more in ({"output": "in.h5", "resume": True}, {})
    )
    note, *changed = CHANGED.get(name, (None,))
    assert warned(resumed, note) if note else not warned(resumed, "earlier release")
    assert not warned(fresh, "earlier release")
    assert resumed.landscape_count == fresh.landscape_count == (1 if name == "stitched" else 3)
    for key, rows in stored._sums.items():
        np.testing.assert_array_equal(resumed._sums[key][:2], rows)
        # Any control variate with a mean of zero serves.
        if key not in (*changed, "rough_excess"):
            scale = 1e-5 * np.abs(rows).max()
            np.testing.assert_allclose(
                fresh._sums[key], resumed._sums[key], 1e-3, scale, err_msg=key
            )
    if name != "stack":
        value = "transit_mobility_cm2_Vs" if name == "flight" else "mobility_cm2_Vs"
        error = resumed.averages[value.replace("_cm2", "_error_cm2")]
        assert resumed.averages[value] == pytest.approx(fresh.averages[value], rel=1e-6, abs=error)


def test_a_merge_with_its_rows_says_so():
    later = SCRIPT["JOBS"]["steady"]
    settings = dkmc_hpc.Settings(seed=2, landscape_iterations=2, **later[1])
    parts = [
        dkmc_hpc.run(dkmc_hpc.Material(**later[0]), settings),
        dkmc_hpc.load(RELEASE / "steady.h5"),
    ]
    assert warned(dkmc_hpc.merge(parts), ANOTHER_WAY)
