"""A value that has not converged is marked in every form of output; and how sweeps are drawn."""

import csv
import io
import json

import h5py
import numpy as np
import pytest
from support import CHAIN, REFERENCE, simulate, write_input

import dkmc_hpc
from dkmc_hpc.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# dKMC's states cross this plane at the stronger coupling.
PLANE = {"dimension": 2, "disorder": 40, "end_time": "steady", "period": 12}
PLANE |= {"landscape_iterations": 2}


def swept(keys, sweep, folder):
    path = write_input(folder / "in.yaml", keys, sweep=sweep)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dkmc_hpc.parallel.stop_request.StopRequest.listen", lambda self: None)
        assert main(["run", path, "-o", str(folder / "out.h5")]) == 0
    return folder / "out.h5"


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return swept(PLANE, {"electronic_coupling": [3, 90]}, tmp_path_factory.mktemp("mixed"))


def rings(axes):
    return [line.get_xydata().tolist() for line in axes.lines if line.get_color() == "red"]


@pytest.mark.slow
def test_every_form_has_it(mixed):
    results = dkmc_hpc.load_sweep(mixed)
    rows = csv.DictReader(io.StringIO(dkmc_hpc.show(mixed, "csv")))
    assert [row["converged"] for row in rows] == ["True", "False"]
    for found in (
        [result.converged for result in results],
        [point["converged"] for point in json.loads(dkmc_hpc.show(mixed, "json"))],
        dkmc_hpc.to_pandas(mixed).converged.tolist(),
        dkmc_hpc.to_xarray(mixed).converged.values.tolist(),
    ):
        assert found == [True, False]
    assert [" no " in line for line in dkmc_hpc.show(mixed).split("\n")[1:3]] == [False, True]
    assert "<td>no</td>" in results._repr_html_()
    assert "<td>converged</td><td>no</td>" in results[1]._repr_html_()


def test_plots_mark_it(mixed):
    results = dkmc_hpc.load_sweep(mixed)
    assert rings(dkmc_hpc.plot(mixed).axes[0]) == [[[90, results[1].mobility_cm2_Vs]]]
    assert ["Not converged" in dkmc_hpc.plot(r).get_supxlabel() for r in results] == [False, True]


def test_a_table_for_devices_has_it(folder):
    path = swept(PLANE | {"electronic_coupling": 90}, {"carrier_density": [1e-3, 1e-2]}, folder)
    with h5py.File(path) as file:
        assert file["mobility_tables/0/converged"][()].ravel().tolist() == [False, False]
    assert dkmc_hpc.show(path, "simsalabim").count("** Not converged") == 2
    assert len(rings(dkmc_hpc.plot(path).axes[0])[0]) == 2


@pytest.mark.parametrize("name", ["format_1.h5", "format_2.h5"])
def test_files_of_earlier_releases_gain_it(name):
    assert isinstance(dkmc_hpc.load_sweep(REFERENCE / name)[0].converged, bool)


def test_curves_have_it_and_their_running_mobility_has_no_sawtooth():
    result = simulate(CHAIN, method="sptre", N=41, landscape_iterations=20)
    assert {
        row["converged"] for row in csv.DictReader(io.StringIO(dkmc_hpc.show(result, "csv")))
    } == {"True"}
    drawn = dkmc_hpc.plot(result).axes[1].lines[0].get_ydata()
    bends = np.diff(np.log(drawn[:12]), 2)
    assert (bends > 0).all()


@pytest.mark.slow
def test_a_sweep_of_temperature_is_drawn_against_its_inverse_square(folder):
    keys = PLANE | {"electronic_coupling": 3, "method": "kmc"}
    (axes,) = dkmc_hpc.plot(swept(keys, {"disorder": [40, 60], "T": [200, 250, 400]}, folder)).axes
    assert (axes.lines[0].get_xdata().tolist(), axes.get_yscale()) == ([25, 16, 6.25], "log")
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert legend == ["disorder = 40 meV", "disorder = 60 meV"]


def test_a_single_enhancement_gets_no_panel(folder):
    path = swept(PLANE | {"electronic_coupling": 3}, {"method": ["kmc", "dkmc"]}, folder)
    assert len(dkmc_hpc.plot(path).axes) == 1
