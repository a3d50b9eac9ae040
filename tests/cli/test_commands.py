import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import twins
from support import CHAIN, DKMC, PLANE, finish, start, succeed, write_input

from dkmc_hpc.cli.arguments import seconds
from dkmc_hpc.driver import progress
from dkmc_hpc.parallel import launcher
from dkmc_hpc.planning import trial
from dkmc_hpc.reports.exports import _csv_cell

FEW = CHAIN | {"landscape_iterations": 20, "trajectory_iterations": 20}


@pytest.mark.slow
def test_run_show_and_plot(dkmc):
    status, out, _ = dkmc("run", write_input("in.yaml", FEW), "--json")
    printed = json.loads(out)
    assert status == 0
    assert {
        "mobility_cm2_Vs",
        "mobility_error_cm2_Vs",
        "diffusion_cm2_s",
        "diffusion_error_cm2_s",
        "times_s",
        "msd_nm2",
        "msd_error_nm2",
        "energy_meV",
        "ipr",
        "hops",
        "kappa",
        "seed",
        "warnings",
        "window_bias",
    } <= printed.keys()
    assert json.loads(dkmc("show", "in.h5", "--json")[1]) == printed
    assert "mobility at 100 ps" in dkmc("show", "in.h5")[1]
    table = list(csv.DictReader(dkmc("show", "in.h5", "--csv")[1].splitlines()))
    assert [float(row["msd_nm2"]) for row in table] == printed["msd_nm2"]
    assert dkmc("plot", "in.h5", "-o", "figure.pdf")[0] == 0
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")
    assert dkmc("plot", "in.h5", "-o", "in.h5")[0] == 2


def test_one_landscape_has_no_error_bar_and_says_so(dkmc):
    _, out, err = dkmc("run", write_input("in.yaml", FEW, landscape_iterations=1), "--json")
    assert json.loads(out)["mobility_error_cm2_Vs"] is None
    assert "too few landscapes" in err
    assert "too few landscapes" in dkmc("show", "in.h5")[2]


def test_a_drawn_seed_is_recorded_and_repeats_the_run(dkmc):
    first = json.loads(dkmc("run", write_input("in.yaml", FEW, seed=None), "--json")[1])
    again = dkmc("run", "in.yaml", "--json", "--force", "--set", f"seed={first['seed']}")[1]
    assert json.loads(again) == first


@pytest.mark.parametrize("output", ["missing/out.h5", ".", "old.h5", "in.yaml", "x" * 300])
def test_an_output_that_cannot_be_written_is_refused(dkmc, output):
    Path("old.h5").write_text("precious")
    status, _, err = dkmc("run", write_input("in.yaml", FEW), "-o", output)
    assert (status, err[:13]) == (2, "error: output")
    assert Path("old.h5").read_text() == "precious"


@pytest.mark.slow
def test_a_sweep_gives_a_list_a_table_and_the_enhancement(dkmc):
    sweep = {"method": ["dkmc", "kmc"], "electronic_coupling": [15, "0.075 eV"]}
    write_input("in.yaml", FEW, electronic_coupling=None, sweep=sweep)
    points = json.loads(dkmc("run", "in.yaml", "--json")[1])
    assert [(p["method"], p["electronic_coupling"]) for p in points] == [
        ("dkmc", 15),
        ("dkmc", 75),
        ("kmc", 15),
        ("kmc", 75),
    ]
    ratio = points[1]["mobility_cm2_Vs"] / points[3]["mobility_cm2_Vs"]
    assert points[1]["enhancement"] == pytest.approx(ratio)
    assert points[1]["running_enhancement"][-1] == pytest.approx(ratio)
    alone = dkmc("run", write_input("one.yaml", FEW, electronic_coupling=75), "--json")[1]
    assert json.loads(alone)["msd_nm2"] == points[1]["msd_nm2"]
    assert len(list(csv.DictReader(dkmc("show", "in.h5", "--csv")[1].splitlines()))) == 4
    assert "enhancement" in dkmc("show", "in.h5")[1]
    assert dkmc("plot", "in.h5")[0] == 0


def test_text_stays_text_in_a_spreadsheet():
    assert [_csv_cell(value) for value in ("=1+1", -2.0, "kmc")] == ["'=1+1", -2.0, "kmc"]


@pytest.mark.slow
def test_init_writes_an_input_that_check_accepts(dkmc):
    assert dkmc("init", "new.yaml")[0] == 0
    assert dkmc("init", "new.yaml")[0] == 2
    status, out, _ = dkmc("check", "new.yaml", "--json")
    estimate = json.loads(out)["estimate"]
    assert status == 0
    assert estimate["landscapes"] >= 16
    assert 2**27 < estimate["bytes_per_rank"] < 2**30


def test_root_under_open_mpi_gets_one_process_and_the_remedy(dkmc, monkeypatch):
    monkeypatch.setattr(launcher, "mpi_library", lambda: "Open MPI v4.1.4")
    monkeypatch.setattr(launcher, "available_cores", lambda: 2)
    monkeypatch.setattr(launcher.os, "geteuid", lambda: 0)
    monkeypatch.delenv("OMPI_ALLOW_RUN_AS_ROOT", raising=False)
    write_input("in.yaml", CHAIN, landscape_iterations=10, number_of_processes=7)
    for flags, expected in ((["-n", 2], 2), ([], 0)):
        status, _, err = dkmc("run", "in.yaml", *flags)
        assert (status, "OMPI_ALLOW_RUN_AS_ROOT" in err) == (expected, True)


def test_check_does_not_wait_for_an_endless_trial(dkmc, monkeypatch):
    monkeypatch.setattr("dkmc_hpc.driver.estimate.PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(trial, "TRIAL_SECONDS", 0.1)
    status, out, _ = dkmc("check", write_input("in.yaml", CHAIN, end_time=1e-2, N=100))
    assert (status, "a trial did not finish" in out) == (0, True)


@pytest.mark.slow
def test_converge_measures_the_bias_of_a_small_window(dkmc):
    write_input("in.yaml", PLANE, electronic_coupling=45)
    _, out, _ = dkmc("converge", "in.yaml", "--radii", 1, 4, "--landscapes", 16, "--json")
    small, large = json.loads(out)
    assert small["bias_to_largest"] < -3 * small["bias_to_largest_error"]
    assert 0.4 < small["estimated_bias"] / small["bias_to_largest"] < 2.5
    assert large["bias_to_largest"] == 0


@pytest.mark.slow
def test_converge_includes_the_very_window_that_a_run_uses(dkmc):
    write_input("in.yaml", PLANE, electronic_coupling=45, hamiltonian_radius=None)
    problem = ("--set", "trajectory_iterations=5", "--json")
    run = json.loads(dkmc("run", "in.yaml", "--set", "landscape_iterations=2", *problem)[1])
    rows = json.loads(dkmc("converge", "in.yaml", "--landscapes", 2, *problem)[1])
    own = run["cutoffs"]["window_sites"], run["window_bias"]
    assert own in [(row["window_sites"], row["estimated_bias"]) for row in rows]


def test_progress_is_plain_lines_with_the_time_remaining(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    meter = progress.Progress(enabled=True)
    meter.expect(4)
    now[0] = 20
    meter.advance()
    meter.tick()
    meter.tick()
    assert capsys.readouterr().err == "1/4 landscapes, 20 s elapsed, about 60 s remaining\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [("90", 90), ("1.5h", 5400), ("10:30", 630), ("1-02:00:00", 93600), ("2-00", 172_800)]
    + [("1-12:00", 129_600), ("0-1:30", 5400), ("4:0:0", 14_400)],
)
def test_durations(text, value):
    assert seconds(text) == value


@pytest.mark.slow
def test_doctor_tries_the_launcher():
    report = json.loads(succeed([*DKMC, "doctor", "--json"]))
    assert "works with 2 ranks" in report["launcher"]
    assert "1 thread" in report["BLAS"]
    assert report["MPI_THREAD_MULTIPLE"] == "yes"
    assert {"MPI library", "parallel HDF5", "vector instructions"} <= report.keys()


@pytest.mark.slow
def test_a_broken_pint_is_not_taken_for_a_bad_unit(folder):
    Path("pint.py").write_text("raise TypeError('cannot inherit frozen dataclass')")
    write_input("in.yaml", FEW, disorder="0.15 eV")
    status, _, err = finish(start([*DKMC, "check", "in.yaml"]))
    assert (status, "needs pint, which does not load (TypeError" in err) == (1, True)
    assert "Traceback" not in err


@pytest.mark.slow
def test_one_process_never_imports_mpi(folder):
    write_input("in.yaml", FEW)
    code = (
        "import sys; sys.modules['mpi4py'] = None; from dkmc_hpc.cli.main import main; "
        "sys.exit(main(['run', 'in.yaml']))"
    )
    assert "mobility" in succeed([sys.executable, "-c", code])


@pytest.mark.slow
def test_states_measures_the_ipr_in_both_frames(dkmc):
    energies = np.random.default_rng(0).normal(0, 150, (9, 8))
    np.save("e.npy", energies)
    write_input("in.yaml", site_energies="e.npy", electronic_coupling=45)
    report = json.loads(dkmc("states", "in.yaml", "--json", "-o", "states.png")[1])
    J = twins.lattice((9, 8), 45)[1]
    for frame, couplings in (("polaron", J), ("bare", J / twins.BATH.kappa)):
        ipr = (1 / (twins.eigenstates(energies, couplings)[1] ** 4).sum(axis=0)).mean()
        assert report[frame]["l_deloc"] == pytest.approx(np.sqrt(ipr), rel=1e-4)
    assert Path("states.png").stat().st_size > 0
    assert "l_deloc" in dkmc("states", write_input("chain.yaml", CHAIN), "--landscapes", 2)[1]
