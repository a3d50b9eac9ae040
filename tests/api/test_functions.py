"""The Python functions do what the commands do."""

import json
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import CHAIN, REFERENCE, SEPARATION, assert_same_datasets, write_input

import dkmc_hpc as api
from dkmc_hpc.cli.arguments import parser
from dkmc_hpc.errors import InputError
from dkmc_hpc.planning import trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COUNTS = {"landscape_iterations": 12, "trajectory_iterations": 10}
MATERIAL, SETTINGS = api.Material(**CHAIN), api.Settings(seed=1, **COUNTS)
SWEEP = {"method": ["dkmc", "kmc"]}


@pytest.fixture
def printed(dkmc):
    """What a command prints, in a folder where in.yaml is MATERIAL and SETTINGS."""
    write_input("in.yaml", CHAIN, **COUNTS)

    def call(*words):
        status, out, err = dkmc(*words)
        assert status == 0, err
        return out

    return call


def test_every_command_has_a_function():
    commands = re.findall(r"(?m)^    (\w+) ", parser().format_help())
    assert len(commands) == 11
    assert all(name in dir(api) and callable(getattr(api, name)) for name in commands)


def test_check_gives_the_plan_that_a_run_then_has(printed, monkeypatch):
    monkeypatch.setattr(trial, "TRIAL_LANDSCAPES", 5)
    found, result = api.check(MATERIAL, SETTINGS), api.run(MATERIAL, SETTINGS)
    assert (found.cutoffs, found.input) == (result.cutoffs, result.input)
    assert (found.estimate.landscapes, found.estimate.core_seconds > 0) == (12, True)
    assert json.loads(printed("check", "in.yaml", "--json"))["cutoffs"] == found.cutoffs
    assert str(found).split("  time")[0] in printed("check", "in.yaml")
    points = api.check(MATERIAL, SETTINGS, SWEEP)
    assert [point.swept for point in points] == [{"method": "dkmc"}, {"method": "kmc"}]


@pytest.mark.slow
def test_converge(printed):
    found = api.converge(MATERIAL, SETTINGS, radii=np.array([8, 1]), landscapes=20, output="a.h5")
    flags = ["--radii", 1, 8, "--landscapes", 20, "-o", "a.h5", "--resume"]
    assert json.loads(printed("converge", "in.yaml", "--json", *flags)) == found.rows
    narrow, wide = (result.mobility_cm2_Vs for result in found.results)
    assert found.rows[0]["bias_to_largest"] == pytest.approx(narrow / wide - 1)
    assert found.radius == 8
    assert "8 *" in str(found)


def test_states(printed):
    found = api.states(MATERIAL, SETTINGS, landscapes=2)
    assert json.loads(printed("states", "in.yaml", "--json", "--landscapes", 2)) == found.as_dict()
    assert 1 < found.polaron["ipr"] < found.bare["ipr"]
    assert len(api.plot(found).axes) == 3
    weak, strong = api.states(MATERIAL, SETTINGS, {"electronic_coupling": [5, 45]}, landscapes=2)
    assert weak.polaron["ipr"] < strong.polaron["ipr"] == found.polaron["ipr"]


@pytest.mark.slow
def test_merge_takes_results_and_files_alike(folder):
    first = api.run_sweep(MATERIAL, SETTINGS, SWEEP)
    api.run_sweep(MATERIAL, replace(SETTINGS, first_landscape=12), SWEEP, output="second.h5")
    api.run_sweep(MATERIAL, replace(SETTINGS, landscape_iterations=24), SWEEP, output="whole.h5")
    assert [r.landscape_count for r in api.merge([first, "second.h5"], "both.h5")] == [24, 24]
    assert_same_datasets("both.h5", "whole.h5")
    with pytest.raises(InputError, match="already exists"):
        api.merge([first], "both.h5")
    with pytest.raises(InputError, match=r"results\[0\] and results\[1\] overlap"):
        api.merge([first, first])
    halves = [api.run(MATERIAL, replace(SETTINGS, seed=seed)) for seed in (1, 2)]
    assert api.merge(halves).ipr == pytest.approx((halves[0].ipr + halves[1].ipr) / 2)


@pytest.mark.slow
def test_plot_returns_the_figure_that_the_command_saves(printed):
    result = api.run(MATERIAL, SETTINGS, output="in.h5")
    figure = api.plot(result)
    assert isinstance(figure, Figure)
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), result.msd_nm2)
    figure.savefig("later.png")
    printed("plot", "in.h5")
    assert Path("later.png").read_bytes() == Path("in.png").read_bytes()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_show_init_and_job_return_what_the_commands_print(printed):
    result = api.run(MATERIAL, SETTINGS, output="in.h5")
    assert api.show(result) + "\n" == printed("show", "in.h5")
    assert api.show("in.h5", "csv") == printed("show", "in.h5", "--csv")
    assert json.loads(api.show(result, "json")) == result.as_dict()
    assert api.init("new.yaml") == printed("init") == Path("new.yaml").read_text()
    script = api.job("in.yaml", "pbs", ranks=8, seconds=600, modules="mpi", overrides=["T=200"])
    flags = ["-n", 8, "--time", "10m", "--module", "mpi", "--set", "T=200"]
    assert script == printed("job", "in.yaml", "--pbs", *flags)


def test_warnings_point_at_the_callers_line(monkeypatch):
    monkeypatch.setattr(trial, "TRIAL_LANDSCAPES", 1)
    doubtful = replace(MATERIAL, electronic_coupling=0.045)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = api.run(doubtful, SETTINGS)
        api.check(doubtful, SETTINGS)
        api.converge(doubtful, SETTINGS, radii=[1, 2], landscapes=2)
        api.states(doubtful, landscapes=1)
        api.merge([result])
        api.show(result)
    slips = [each for each in caught if "in eV" in str(each.message)]
    assert [each.filename for each in slips] == [__file__] * 6


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: api.check("in.yaml"), "read_input"),
        (lambda: api.run(MATERIAL, SWEEP), "expected Settings"),
        (lambda: api.check(MATERIAL, api.Settings(method="sptre")), "needs its size"),
        (lambda: api.converge(MATERIAL, api.Settings(method="kmc")), "only dkmc"),
        (lambda: api.converge(MATERIAL, radii=3), "two different radii"),
        (lambda: api.converge(MATERIAL, radii=[2, "wide"]), "hamiltonian_radius"),
        (lambda: api.states(MATERIAL, landscapes=0), "landscapes: 0 is outside"),
        (lambda: api.states(api.ChargeSeparation(**SEPARATION)), "not a pair"),
        (lambda: api.merge("in.h5"), "a list of results"),
        (lambda: api.plot([]), "expected a Result"),
        (lambda: api.plot(REFERENCE / "format_1.h5", "in.yaml"), "should end in"),
        (lambda: api.plot([api.load(REFERENCE / "format_1.h5")] * 2), "one sweep"),
        (lambda: api.show("in.h5", "xml"), "not one of text"),
        (lambda: api.init("in.yaml"), "already exists"),
        (lambda: api.job("in.yaml", "lsf"), "not one of slurm"),
        (lambda: api.job("in.yaml", "slurm", ranks="4\ntouch oops"), "ranks:"),
        (lambda: api.job("in.yaml", "slurm", seconds="1h"), "seconds:"),
        (lambda: api.job("in.yaml", "slurm", array=2, scaling=True), "cannot be combined"),
    ],
)
def test_a_bad_argument_is_named(printed, call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_importing_everything_keeps_a_scripts_own_plot_and_show():
    names = {"plot": "pyplot's", "show": "pyplot's"}
    exec("from dkmc_hpc import *", names)
    assert (names["plot"], names["show"], names["run"]) == ("pyplot's", "pyplot's", api.run)
