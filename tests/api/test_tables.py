"""Results in a notebook, and as the tables of pandas and xarray."""

import dataclasses

import numpy as np
import pytest
from support import CHAIN, SEPARATION, simulate

import dkmc_hpc
from dkmc_hpc.wording import with_error

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FEW = dkmc_hpc.Settings(method="kmc", landscape_iterations=3, trajectory_iterations=5, seed=1)


def swept(**sweep):
    return dkmc_hpc.run_sweep(dkmc_hpc.Material(**CHAIN | {"disorder": 60}), FEW, sweep)


def test_a_notebook_shows_the_value_its_error_and_text_as_text():
    result = swept(T=[300])[0]
    html = dataclasses.replace(result, warnings=("<script>.csv",))._repr_html_()
    assert with_error(result.mobility_cm2_Vs, result.mobility_error_cm2_Vs, "±") in html
    assert "at 100 ps" in html
    assert ("&lt;script&gt;.csv" in html, "<script>" in html) == (True, False)
    html = swept(disorder=[0.05, 60, 70])._repr_html_()
    assert html.count("<tr>") == 4
    assert "(disorder = 0.05) disorder: a spread" in html


def test_a_sweep_is_a_row_for_each_point():
    results = swept(T=[350, 300], electronic_coupling=["0.01 eV", 20])
    table = dkmc_hpc.to_pandas(results)
    assert table[["T", "electronic_coupling"]].values.tolist()[:2] == [[350, 10], [350, 20]]
    assert table["mobility_cm2_Vs"].tolist() == [r.mobility_cm2_Vs for r in results]


@pytest.mark.parametrize(
    "sweep",
    [
        {"T": [350, 300]},
        {"T": [350, 300], "hopping_rate": ["polaron", "marcus"]},
        {"end_time": [1e-12, "steady"], "dimension": [2, 1]},
        {"number_of_sampling_times": [4, 8], "N": [[50], [60]]},
    ],
)
def test_a_sweep_is_an_array_with_an_axis_for_each_key(sweep):
    results = swept(**sweep)
    table = dkmc_hpc.to_xarray(results)
    assert table.mobility_cm2_Vs.dims == tuple(sweep)
    assert table.mobility_cm2_Vs.units == "cm^2/(V s)"
    for result in results:
        point = table.sel({k: str(v) if k == "N" else v for k, v in result.swept.items()})
        assert point.mobility_cm2_Vs == result.mobility_cm2_Vs
        if "msd_nm2" in result.averages:
            np.testing.assert_array_equal(point.msd_nm2.dropna("time"), result.msd_nm2)
            np.testing.assert_array_equal(point.times_s.dropna("time"), result.times_s)


@pytest.mark.parametrize(
    "keys", [SEPARATION, CHAIN | {"field": 1e8, "film_thickness": 2e-8}], ids=["pairs", "flight"]
)
def test_every_process_has_its_tables(keys):
    result = simulate(keys, method="kmc", landscape_iterations=2, trajectory_iterations=5)
    assert set(dkmc_hpc.to_xarray(result).variables) >= set(result.averages)
    assert dkmc_hpc.to_pandas(result)["landscape_count"].tolist() == [2]
    assert "landscape_count" in result._repr_html_()


def test_long_values_of_a_sweep_keep_labels_of_their_own():
    types = [{"host": {}, "trap": {"energy": -50, "fraction": x}} for x in (0.01, 0.02)]
    arrays = [np.random.default_rng(seed).normal(0, 50, 30) for seed in (1, 2)]
    for sweep, labels in (
        ({"site_types": types}, ["fraction: 0.01", "fraction: 0.02"]),
        ({"site_energies": arrays}, ["no. 1", "no. 2"]),
    ):
        axes = dkmc_hpc.plot(swept(**sweep)).axes[0]
        assert [tick.get_text() for tick in axes.get_xticklabels()] == labels
