"""Fits, from Python and from the command line."""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import CASES, SEPARATION, command, simulate, succeed, write_input

import dkmc_hpc
from dkmc_hpc.driver.execution import Runner
from dkmc_hpc.planning.size_scan import SizeScan
from dkmc_hpc.study import point_from_keys

TEMPERATURES = [240, 270, 300, 330]
CHAIN = {"dimension": 1, "electronic_coupling": 5, "method": "kmc", "end_time": "steady"}
CHAIN |= {"hopping_rate": "miller_abrahams", "attempt_frequency": 1e12, "disorder": 45}
CHAIN |= {"landscape_iterations": 2}
SHEET = {"dimension": 2, "electronic_coupling": 2, "method": "kmc", "end_time": "steady"}
SHEET |= {"disorder": 70, "period": 6, "landscape_iterations": 4}


def chain_mobility(disorder, T):
    """Of Miller-Abrahams hops, in closed form."""
    kT = 8.617333e-2 * T
    s = disorder / kT
    return 1e12 * 1e-14 * math.exp(-(s**2)) / (1 + math.erf(s / 2)) / (kT * 1e-3)


def fit(keys, data, vary, **options):
    point = point_from_keys({"seed": 1} | keys)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return dkmc_hpc.fit(point.material, point.asked, data, vary, **options)


@pytest.fixture
def table(folder):
    rows = "".join(f"{T},{chain_mobility(60, T)}\n" for T in TEMPERATURES)
    (folder / "data.csv").write_text(f"T (K),mobility (cm2/Vs)\n{rows}")
    return "data.csv"


@pytest.mark.slow
def test_it_recovers_the_keys_of_a_closed_form(table):
    found = fit(CHAIN | {"attempt_frequency": 3e11}, table, ["disorder", "attempt_frequency"])
    assert found.values == pytest.approx({"disorder": 60, "attempt_frequency": 1e12}, rel=3e-3)
    assert np.abs(found.residuals).max() < 3e-3
    assert found.correlations["disorder"]["attempt_frequency"] > 0.9
    figure = dkmc_hpc.plot(found)
    assert figure.axes[0].lines[0].get_xdata() == pytest.approx(1e6 / np.square(TEMPERATURES))


@pytest.mark.slow
def test_rows_may_have_fields_and_densities_and_repeat():
    rows = [(300, 0, 1e-3), (300, 5e7, 1e-3), (260, 0, 1e-2), (300, 0, 1e-3)]
    rows = [dict(zip(("T", "field", "carrier_density"), row, strict=True)) for row in rows]
    keys = SHEET | {"landscape_iterations": 3, "period": 6}
    data = {name: [row[name] for row in rows] for name in rows[0]}
    data["mobility"] = [simulate(keys | row, disorder=80).mobility_cm2_Vs for row in rows]
    found = fit(keys, data, "disorder")
    assert found.values["disorder"] == pytest.approx(80, abs=0.1)
    assert (len(found.rows), len(found.results)) == (4, 3)


@pytest.mark.slow
def test_auto_fits_rows_with_and_without_a_field_by_one_theory():
    keys = SHEET | {"method": "auto", "electronic_coupling": 20, "landscape_iterations": 2}
    keys |= {"bath_shape": "drude", "period": 4}
    data = {"field": [0, 6e7]}
    truth = keys | {"method": "green", "disorder": 60}
    data["mobility"] = [simulate(truth, field=field).mobility_cm2_Vs for field in data["field"]]
    found = fit(keys, data, "disorder")
    assert found.values["disorder"] == pytest.approx(60, abs=0.5)
    assert str(found).startswith("Fit by Green's functions")


@pytest.mark.slow
def test_the_command_prints_json_and_draws(table, dkmc):
    words = ["fit", write_input("in.yaml", CHAIN), table, "--vary", "disorder"]
    found = json.loads(dkmc(*words, "--json")[1])
    assert found["values"]["disorder"] == pytest.approx(60, abs=0.05)
    assert 0 < found["errors"]["disorder"] < 0.1
    assert Path("data_fit/fit.png").read_bytes().startswith(b"\x89PNG")
    status, out, err = dkmc(*words, "electronic_coupling")
    assert (status, "(not fixed by the data)" in out) == (0, True)
    assert "hardly fix electronic_coupling" in err


@pytest.mark.slow
def test_its_folder_is_a_result_and_holds_an_input_that_gives_the_model(table, dkmc):
    Path("inputs").mkdir()
    Path("inputs/bath.csv").write_text(
        "energy (meV),J (meV)\n"
        + "".join(f"{x},{x**3 / 4e3 * math.exp(-x / 50)}\n" for x in range(900))
    )
    keys = SHEET | {"spectral_density": "bath.csv", "seed": None}
    words = ["fit", write_input("inputs/in.yaml", keys), table, "--vary", "disorder"]
    printed = json.loads(dkmc(*words, "--set", "electronic_coupling=20", "--json")[1])
    assert json.loads(dkmc("show", "data_fit", "--json")[1]) == printed
    assert {path.name for path in Path("data_fit").iterdir()} == {
        "fit.json", "fit.png", "fitted.h5", "fitted.yaml", "summary.txt", "runs", "seed"
    }  # fmt: skip
    assert Path("data_fit/summary.txt").read_text().startswith(dkmc("show", "data_fit")[1])
    assert dkmc("show", "data_fit", "--csv")[1].startswith("T,measured_cm2_Vs,")
    assert dkmc("plot", "data_fit", "-o", "a.pdf")[0] == 0
    again = json.loads(dkmc("run", "data_fit/fitted.yaml", "--json")[1])
    assert [point["mobility_cm2_Vs"] for point in again] == pytest.approx(
        [row["model_cm2_Vs"] for row in printed["rows"]], rel=1e-9
    )


@pytest.mark.slow
def test_its_plot_has_the_root_of_the_field_a_band_and_names_with_units(folder):
    fields = [0, 1e7, 4e7]
    data = {"field": fields, "mobility": [2e-4, 2.1e-4, 2.6e-4], "T": [300] * 3}
    found = fit(SHEET, data, "disorder", output="out")
    figure = dkmc_hpc.plot("out")
    assert figure.axes[0].lines[0].get_xdata() == pytest.approx(np.sqrt(fields))
    assert figure.get_suptitle().startswith(r"Disorder $\sigma$ = ")
    heights = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    lowest = min(row["model_cm2_Vs"] - row["model_error_cm2_Vs"] for row in found.rows)
    assert heights.min() == pytest.approx(lowest)
    assert dkmc_hpc.show("out") == str(found)
    assert dkmc_hpc.read_input("out/fitted.yaml").material.disorder == found.values["disorder"]


def test_data_from_python_must_be_named_before_the_fitted_input_runs(table):
    energies = np.random.default_rng(0).normal(0, 50, (6, 6))
    keys = SHEET | {"site_energies": energies, "disorder": None, "period": None}
    fit(keys | {"boundary": "periodic"}, table, "electronic_coupling", output="out")
    with pytest.raises(dkmc_hpc.InputError, match="site_energies: has no value"):
        dkmc_hpc.read_input("out/fitted.yaml")


@pytest.mark.parametrize(
    ("record", "words"),
    [(None, "without a finished fit"), ("{", "damaged"), ('{"format_version": 2}', "upgrade")],
)
def test_a_folder_that_holds_no_fit_says_why(record, words, dkmc):
    Path("out").mkdir()
    if record:
        Path("out/fit.json").write_text(record)
    for name in ("show", "plot"):
        status, _, err = dkmc(name, "out")
        assert (status, words in err) == (2, True)


@pytest.mark.slow
def test_the_runs_of_an_earlier_releases_folder_are_used_again(table):
    first = fit(CHAIN, table, "disorder", output="out")
    for path in Path("out/runs").iterdir():
        path.rename(Path("out", path.name))
    Path("out/fit.json").unlink()
    Path("out/fitted.yaml").write_text("mine")
    assert fit(CHAIN, table, "disorder", output="out").values == first.values
    assert Path("out/fitted.yaml.old").read_text() == "mine"
    assert list(Path("out/runs").iterdir()) == []


@pytest.mark.slow
def test_an_interrupted_fit_keeps_its_finished_runs(table, monkeypatch):
    """No seed is given, so the folder must also keep the one that was drawn."""
    keys, call, calls = SHEET | {"seed": None}, Runner.__call__, []

    def stopping(runner, study):
        calls.append(runner.output.path)
        runner.stop.reason = "SIGTERM" if len(calls) == 4 else None
        return call(runner, study)

    monkeypatch.setattr(Runner, "__call__", stopping)
    with pytest.raises(dkmc_hpc.Stopped) as stopped:
        fit(keys, table, "disorder", output="runs")
    assert stopped.value.path == "runs"
    tiles = [dkmc_hpc.load_sweep(path)[0].provenance["tiles_built"] for path in calls[:3]]
    found = fit(keys, table, "disorder", output="runs")
    assert calls[4:8] == calls[:4]
    assert [dkmc_hpc.load_sweep(path)[0].provenance["tiles_built"] for path in calls[:3]] == tiles
    assert found.values == fit(keys | {"seed": found.results[0].seed}, table, "disorder").values


@pytest.mark.slow
def test_ranks_give_the_same_fit(table):
    words = ["fit", write_input("in.yaml", SHEET), table, "--vary", "disorder", "--json"]
    found = json.loads(succeed(command(3, *words)))
    assert found == json.loads(json.dumps(fit(SHEET, table, "disorder").as_dict()))


@pytest.mark.parametrize(
    ("keys", "data", "vary", "message"),
    [
        (CHAIN, {"T": [300, 0.5]}, "disorder", "row 2: T: 0.5 K is outside"),
        (CHAIN, {"T": [300, 20]}, "disorder", "row 2: T: .* never reach"),
        (SHEET, {"T": [300, 250], "n": [1e17, 0.1]}, "disorder", "row 1: carrier_density"),
        (SHEET | {"method": "green"}, {"field": [0, 1e9]}, "disorder", "row 2: field"),
        (SHEET | {"N": 9, "period": None}, {"T": [300, 250]}, "disorder", "^end_time: between"),
        (CHAIN, {"T": [300, 250]}, "T", "T: is a column"),
        (CHAIN, {"T": [300, 250]}, "accuracy", "no property of the material"),
        (CHAIN, {"T": [300, 250]}, "coupling_disorder", "other than zero"),
        (CHAIN, {"T": [300, 250]}, "dimension", "real number"),
        (CHAIN, {"T": [300, 250]}, "lambda", "marcus_reorganisation_energy"),
        (CHAIN, {"T": [300, 250]}, ["disorder", "site_spacing", "attempt_frequency"], "3 keys"),
        (SEPARATION, {"T": [300, 250]}, "epsilon_r", "has none"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_any_run(keys, data, vary, message, folder):
    with pytest.raises(dkmc_hpc.InputError, match=message):
        fit(keys, data | {"mobility": [1e-4, 1e-5]}, vary, output="runs")
    assert list(folder.iterdir()) == []


def fit_case(dkmc, name, *keys):
    table = CASES / "fits" / name
    status, out, err = dkmc("fit", table.parent / "in.yaml", table, "--vary", *keys, "--json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("name", "right"),
    [("units_row/data.csv", 1), ("units_row/field.csv", 2), ("field_axis/data.csv", 2)],
)
@pytest.mark.slow
def test_a_row_of_units_and_the_fields_direction_are_kept(dkmc, name, right):
    found = fit_case(dkmc, name, "electronic_coupling")
    assert found["values"]["electronic_coupling"] == pytest.approx(right, rel=0.005)


@pytest.mark.slow
def test_the_better_of_two_minima_is_found_and_the_other_is_named(dkmc):
    found = fit_case(dkmc, "two_minima/data.csv", "marcus_reorganisation_energy")
    assert found["values"]["marcus_reorganisation_energy"] == pytest.approx(300, rel=0.005)
    (note,) = found["warnings"]
    assert "several minima" in note
    assert "marcus_reorganisation_energy = 38.8" in note


@pytest.mark.slow
def test_a_temperature_in_a_title_gives_the_disorder(dkmc):
    found = fit_case(dkmc, "tables/title_temperature.csv", "disorder")
    assert found["values"]["disorder"] == pytest.approx(80, abs=0.5)


@pytest.mark.slow
def test_a_step_finds_its_slopes_in_the_same_run_and_scans_nothing(monkeypatch):
    keys = SHEET | {"method": "green", "period": 4, "landscape_iterations": 1, "accuracy": 0.95}
    data = {"T": [270, 330]}
    data["mobility"] = [simulate(keys, disorder=75, T=T).mobility_cm2_Vs for T in data["T"]]
    runs, scans, run, scan = [], [], Runner.__call__, SizeScan._until_settled

    def noted(runner, study):
        before, results = len(scans), run(runner, study)
        runs.append((study().points[0].holds is not None, len(results), len(scans) - before))
        return results

    monkeypatch.setattr(Runner, "__call__", noted)
    monkeypatch.setattr(SizeScan, "_until_settled", lambda *given: scans.append(1) or scan(*given))
    assert fit(keys, data, "disorder").values["disorder"] == pytest.approx(75, rel=0.01)
    assert (True, 4, 0) in runs
    assert all(bool(scanned) != is_a_step for is_a_step, _, scanned in runs)
