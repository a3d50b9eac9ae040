"""Swept values keep their typed units, and what is said of several points is said once."""

import itertools
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SEPARATION, write_input

import dkmc_hpc
from dkmc_hpc.planning.pairs import NOT_CONVERGED, least_converging_yield, yield_bias
from dkmc_hpc.results.sweep_labels import SweepLabels, short

pytestmark = pytest.mark.usefixtures("unmeasured_lengths")
GRID = [{"T": T, "N": N} for T, N in itertools.product((200.0, 250.0, 300.0), (4, 6, 8))]
LABELS = SweepLabels(GRID, {}, {"T": "K", "N": ""}.get)
SHEET = {"dimension": 2, "disorder": 60, "electronic_coupling": 2, "method": "kmc"}
SHEET |= {"end_time": "steady", "period": 6, "landscape_iterations": 2}
TYPED = {"carrier_density": ["1e17 cm^-3", "2.5e18 cm^-3"], "field": [0, 5e7], "T": ["27 °C"]}


@given(st.floats(allow_nan=False, allow_infinity=False, width=32))
def test_a_short_number_reads_back(value):
    assert float(short(value)) == pytest.approx(value, rel=1e-9, abs=0)


@given(st.sets(st.integers(0, 8), min_size=1))
def test_a_place_names_its_points_and_no_others(own):
    def is_in(point, part):
        named = re.findall(r"(\w+) = ([\d, ]+)", part)
        return all(point[key] in map(float, values.split(",")) for key, values in named)

    parts = LABELS.place(own).split("; ")
    assert {k for k, point in enumerate(GRID) if any(is_in(point, p) for p in parts)} == own


def test_texts_that_differ_in_figures_alone_are_one_with_their_ranges():
    texts = [[f"in 3D it holds below {3 * 10.0**-k:g} or 2e+15 cm^-3", "all"] for k in range(3, 9)]
    assert LABELS.warning_lines([*texts, *[["all"]] * 3]) == [
        "warning (T = 200, 250 K): in 3D it holds below [3e-08 to 0.003] or 2e+15 cm^-3",
        "warning: all",
    ]


def test_two_texts_of_one_point_stay_two():
    said = SweepLabels([{}], {}).said_once([["axis 1 is short", "axis 2 is short"]])
    assert said == [("", "axis 1 is short"), ("", "axis 2 is short")]


@pytest.mark.slow
def test_tables_have_the_typed_units_and_files_for_programs_do_not(dkmc):
    path = write_input("in.yaml", SHEET, dimension=3, period=4, sweep=TYPED)
    outputs = [dkmc("run", path)[1], dkmc("show", "in.h5")[1], dkmc("check", path)[1]]
    for out in outputs:
        assert re.search(r"carrier_density \(cm\^-3\) +field \(V/m\) +T \(°C\)", out)
        assert re.search(r"(?m)^2.5e18 +5e7 +27 ", out)
    assert "mobility (cm^2/Vs)" in outputs[0]
    assert "<td>2.5e18</td>" in dkmc_hpc.load_sweep("in.h5")._repr_html_()
    assert dkmc("show", "in.h5", "--csv")[1].splitlines()[2].startswith("0.0001,50000000.0,300.15")


@pytest.mark.slow
def test_mixed_units_stay_with_their_values(dkmc):
    sweep = {"disorder": ["0.05 eV", "60 meV", 70], "field": [["1 V/um", "2 V/um"]]}
    rows = dkmc("check", write_input("in.yaml", SHEET, sweep=sweep))[1].splitlines()[-6:-2]
    assert [re.split("  +", row)[:2] for row in rows] == [
        ["disorder", "field (V/um)"],
        ["0.05 eV", "[1, 2]"],
        ["60 meV", "[1, 2]"],
        ["70 meV", "[1, 2]"],
    ]


@pytest.mark.slow
def test_the_check_of_twelve_points_fits_on_a_screen(dkmc):
    sweep = {"T": [150, 200, 250, 300], "disorder": [100, 120, 140]}
    keys = SHEET | {"electronic_coupling": 30, "end_time": "steady", "sweep": sweep}
    status, out, err = dkmc("check", write_input("in.yaml", keys))
    lines = (out + err).splitlines()
    assert (status, err.count("No real sample is that pure")) == (0, 1)
    assert sum(-(-len(line) // 100) for line in lines) <= 50
    assert len(re.findall(r"(?m)^\d+ +1\d0 ", out)) == 12


@pytest.mark.slow
def test_the_check_of_a_blend_gives_it_one_size_and_says_if_it_will_not_converge(dkmc):
    keys = SEPARATION | {"N": None, "donor_fraction": 0.5, "domain_size": 4e-9, "hopping_radius": 3}
    keys |= {
        "dimension": 2,
        "hamiltonian_radius": 3,
        "landscape_iterations": 1,
        "trajectory_iterations": 1,
    }
    status, out, err = dkmc("check", write_input("in.yaml", keys))
    assert (status, "that repeats" in out, "unbounded" in out) == (0, True, False), err
    assert "the yield will not converge" in err


@given(st.floats(0, 1), st.floats(0, 1))
def test_the_least_converging_yield_is_where_the_verdict_turns(growth, found):
    margin = found - least_converging_yield(growth)
    assert abs(margin) < 1e-9 or (margin > 0) == (-yield_bias(growth, found) <= NOT_CONVERGED)
