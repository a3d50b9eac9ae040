"""What figures show, and the choices that `plot` takes."""

import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.transforms import Bbox
from support import CHAIN, GENERATION, SEPARATION, simulate, write_input

import dkmc_hpc
from dkmc_hpc import InputError
from dkmc_hpc.results.figure_style import finish, panels, styled
from dkmc_hpc.study import point_from_keys

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("unmeasured_lengths"),
]
SHEET = {"dimension": 2, "disorder": 60, "electronic_coupling": 2, "method": "kmc"}
SHEET |= {"end_time": "steady", "period": 6, "landscape_iterations": 3}


def swept(keys, sweep, **options):
    point = point_from_keys({"seed": 1} | keys)
    return dkmc_hpc.run_sweep(point.material, point.asked, sweep, **options)


@pytest.fixture(scope="module")
def grid():
    return swept(SHEET, {"disorder": ["0.04 eV", "0.06 eV"], "T": [250, 300, 350]})


def drawn(axes):
    return {line.get_label(): line for line in axes.lines}


def test_a_steady_state_shows_its_three_curves_and_its_two_levels():
    result = simulate(SHEET, carrier_density=1e-3)
    (axes,) = (figure := dkmc_hpc.plot(result)).axes
    lines = drawn(axes)
    for label, name in (("states", "dos"), ("carriers", "occupied_dos"), ("current", "current")):
        curve = result.averages[f"{name}_per_meV"]
        assert lines[label].get_ydata() == pytest.approx(curve / curve.max())
    assert lines["Fermi level"].get_xdata()[0] == result.fermi_level_meV
    assert lines["transport energy"].get_xdata()[0] == result.transport_energy_meV
    assert figure.get_figwidth() <= 3.5


def test_an_anisotropic_one_adds_the_mobility_against_direction():
    result = simulate(SHEET, electronic_coupling=(4, 1))
    angles, values = dkmc_hpc.plot(result).axes[1].lines[0].get_data()
    along_axes = np.interp([0, np.pi / 2], angles, values)
    assert along_axes == pytest.approx(np.diag(result.mobility_tensor_cm2_Vs))


@pytest.mark.slow
def test_the_key_and_the_quantity_can_be_chosen(grid):
    (axes,) = dkmc_hpc.plot(grid, x="disorder", y="transport_energy_meV").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        r"Disorder $\sigma$ (eV)",
        "Transport energy (meV)",
    )
    x, y = axes.lines[0].get_data()
    assert list(x) == pytest.approx([0.04, 0.06])
    assert list(y) == [grid[0].transport_energy_meV, grid[3].transport_energy_meV]
    curves = dkmc_hpc.plot(grid, y="occupied_dos_per_meV").axes[0].lines
    assert curves[4].get_ydata().tolist() == grid[4].occupied_dos_per_meV.tolist()


def test_a_field_is_drawn_by_its_root_in_the_typed_unit_and_a_crystals_temperature_plainly():
    results = swept(SHEET, {"field": ["0 V/um", "16 V/um", "64 V/um"], "disorder": [40, 60]})
    (axes,) = dkmc_hpc.plot(results).axes
    assert list(axes.lines[0].get_xdata()) == pytest.approx([0, 4, 8])
    assert "V/µm" in axes.get_xlabel()
    (axes,) = dkmc_hpc.plot(swept(SHEET | {"disorder": 0}, {"T": [200, 300]})).axes
    assert list(axes.lines[0].get_xdata()) == [200, 300]


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"x": "field"}, "x: field is not swept; this result sweeps disorder, T"),
        ({"y": "mobility_cm2_V"}, "did you mean mobility_cm2_Vs"),
        ({"y": "dos_per_meV", "x": "T"}, "is a curve"),
        ({"y": "trajectories"}, "one point"),
        ({"style": "no_such_style"}, "nor one of .*ggplot"),
        ({"style": {"no.such.key": 1}}, "style: "),
    ],
)
def test_a_bad_choice_is_named(choice, words, grid):
    with pytest.raises(InputError, match=words):
        dkmc_hpc.plot(grid, **choice)


def test_a_style_is_kept_for_that_figure_alone(grid, folder):
    Path("mine.mplstyle").write_text(
        "figure.figsize: 5, 2\naxes.prop_cycle: cycler(color=['112233'])\nsavefig.dpi: 40\n"
    )
    before = dict(matplotlib.rcParams)
    figure = dkmc_hpc.plot(grid[0], style=Path("mine.mplstyle"), title=False)
    assert (figure.get_suptitle(), figure.get_figwidth()) == ("", 5)
    assert to_hex(drawn(figure.axes[0])["carriers"].get_color()) == "#112233"
    figure.savefig("later.png")
    assert matplotlib.image.imread("later.png").shape[1] == 200
    assert dict(matplotlib.rcParams) == before


def test_the_command_takes_the_same_choices(dkmc):
    dkmc("run", write_input("in.yaml", SHEET, sweep={"T": [250, 300]}))
    Path("text.mplstyle").write_text("svg.fonttype: none\n")
    flags = ["--x", "t", "--y", "energy_meV", "--style", "text.mplstyle", "-o", "a.svg"]
    for more, has_title in (([], True), (["--no-title"], False)):
        assert dkmc("plot", "in.h5", *flags, *more)[0] == 0
        text = Path("a.svg").read_text()
        assert (">Energy (meV)<" in text, "In the steady state" in text) == (True, has_title)


@pytest.mark.parametrize("low", [3e-7, 0.004, 0.9, 2.6, 700])
@pytest.mark.parametrize("span", [1.2, 3, 9, 60, 500, 1e5])
def test_a_logarithmic_axis_has_two_ticks_that_read_well(low, span):
    with styled():
        figure, (axes,) = panels(1, 1)
        axes.set(yscale="log", ylim=(low, low * span))
        finish(figure)
        figure.draw_without_rendering()
    ticks = axes.get_yticklabels(which="both")
    texts = [t.get_text() for t in ticks if low <= t.get_position()[1] <= low * span]
    assert 2 <= len(texts := list(filter(None, texts))) <= 8
    assert not any(re.search(r"times10\^\{-?[01]\}", text) for text in texts)


@pytest.mark.parametrize("lines", [1, 3, 12])
def test_a_legend_covers_no_data(lines):
    x = np.linspace(0, 1, 400)
    with styled():
        figure, (axes,) = panels(1, 1)
        for number in range(lines):
            axes.plot(x, np.sin(2 * x * (number + 1) + number), label=f"line {number}")
        finish(figure)
        figure.draw_without_rendering()
    box = axes.get_legend().get_window_extent()
    assert not any(box.count_contains(axes.transData.transform(n.get_xydata())) for n in axes.lines)
    assert Bbox.union([box, figure.bbox]).size == pytest.approx(figure.bbox.size, abs=1)


@pytest.mark.parametrize("keys", [SEPARATION, GENERATION], ids=["separation", "generation"])
def test_a_pairs_sweep_shows_where_the_lost_pairs_went(keys):
    results = swept(keys | {"method": "kmc", "landscape_iterations": 12}, {"T": [250, 300]})
    bars = {each.get_label(): each for each in dkmc_hpc.plot(results).axes[1].containers}
    lost = [bar.get_width() for bar in bars["interfacial CT recombination"]]
    assert lost == pytest.approx([result.interfacial_ct_recombination for result in results])
    assert sum(each[0].get_width() for each in bars.values()) == pytest.approx(1)
    header = dkmc_hpc.show(results).splitlines()[0]
    assert "interfacial_ct_recombination" in header and "edge" not in header
    assert ("exciton_recombination" in header) == (keys is GENERATION)


@pytest.mark.parametrize(
    "keys",
    [
        CHAIN,
        CHAIN | {"dimension": 3},
        CHAIN | {"field": 1e8, "film_thickness": 1e-8, "disorder": 40},
        SEPARATION,
    ],
    ids=["chain", "solid", "flight", "pair"],
)
def test_saved_trajectories_are_drawn(keys):
    counts = {"landscape_iterations": 2, "trajectory_iterations": 20, "saved_trajectories": 1}
    result = simulate(keys | counts, method="kmc")
    hops = result.trajectories["landscape"] == 0
    for figure in (dkmc_hpc.plot(result), dkmc_hpc.plot(result, y="trajectories")):
        space, energy = figure.axes[-2:]
        across = space.lines[0].get_data()[keys["dimension"] == 1]
        assert list(across) == result.trajectories["position_nm"][hops, 0].tolist()
        energies = result.trajectories["state_energy_meV"][hops]
        assert list(energy.lines[0].get_ydata()) == energies.tolist()


def test_the_wavefunctions_are_the_hamiltonians(dkmc):
    energies = np.random.default_rng(0).normal(0, 50, 12)
    keys = {"dimension": 1, "site_energies": energies, "electronic_coupling": 30}
    found = dkmc_hpc.states(dkmc_hpc.Material(**keys))
    for frame, coupling in (("bare", 30), ("polaron", 30 * found.kappa)):
        own = found.wavefunctions[frame]
        matrix = np.diag(energies) + coupling * (np.eye(12, k=1) + np.eye(12, k=-1))
        between = own["amplitudes"] @ matrix @ own["amplitudes"].T
        assert between == pytest.approx(np.diag(own["energies_meV"]), abs=1e-3)
    dkmc("states", write_input("in.yaml", CHAIN), "--landscapes", 1, "-o", "a.npz")
    assert (np.load("a.npz")["polaron_amplitudes"] ** 2).sum(axis=1) == pytest.approx(1, abs=1e-5)
