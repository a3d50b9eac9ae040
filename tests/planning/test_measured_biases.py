"""Widths, lengths and theories that are measured on the material: tests/cases/numbers, and more."""

import json
import warnings

import numpy as np
import pytest
from support import CASES, given_sample, plan_of, simulate, warned

import dkmc_hpc
from dkmc_hpc import InputError
from dkmc_hpc.study import point_from_keys

NUMBERS = CASES / "numbers"
STEADY = {"end_time": "steady"}
NEAR_CHAINS = STEADY | {"dimension": 2, "disorder": 100, "electronic_coupling": [2, 0.002]}
# That of KMC on supercells of 2048 x 20.
NEAR_CHAINS_MOBILITY = 2.97e-8


@pytest.fixture
def run(dkmc):
    def call(name, *changes, command="run"):
        flags = [f"--set={each}" for each in changes] + ["--force"] * (command == "run")
        status, out, err = dkmc(command, NUMBERS / name, "--json", *flags)
        assert status == 0, err
        return json.loads(out)

    return call


def checked(keys):
    point = point_from_keys({"seed": 1} | keys)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return dkmc_hpc.check(point.material, point.asked)


def cube_of_sites(sides):
    cell = np.array(sides, float)
    sites = dkmc_hpc.Morphology(np.indices(sides).reshape(len(sides), -1).T, cell_nm=cell)
    return STEADY | {"morphology": sites, "coupling_cutoff": 1.1e-9}


@pytest.mark.slow
def test_a_line_width_that_does_the_scattering_is_narrowed(run):
    usual, *stricter = run("green_line_width/in.yaml")
    assert usual["converged"]
    assert usual["mobility_cm2_Vs"] > 41
    for each in stricter:
        assert (
            abs(each["mobility_cm2_Vs"] - usual["mobility_cm2_Vs"]) < usual["mobility_error_cm2_Vs"]
        )


@pytest.mark.slow
def test_a_false_resonance_that_no_grid_can_remove_does_not_converge():
    energies = np.array([0, 60, 60.1, 20])
    keys = STEADY | {"site_energies": energies, "boundary": "periodic", "electronic_coupling": 1e-3}
    green, hops = (simulate(keys, method=method) for method in ("green", "kmc"))
    excess = green.mobility_cm2_Vs / hops.mobility_cm2_Vs - 1
    assert green.cutoffs["line_width_bias"] == pytest.approx(excess, abs=0.01)
    assert (excess > 0.05, green.converged, warned(green, "use method: kmc")) == (True, False, True)


@pytest.mark.slow
def test_a_large_sample_has_its_line_width_measured_on_a_bar():
    keys = STEADY | given_sample((20, 20), 0.01) | {"electronic_coupling": 10, "method": "green"}
    plan = plan_of(keys, marcus_reorganisation_energy=80)
    assert plan.spectra.line_width < 10 / 7 / 1.9
    assert plan.foreseen.line_width_bias < 0


@pytest.mark.slow
def test_a_supercell_of_near_chains_grows_until_it_holds_their_barriers():
    found = simulate(NEAR_CHAINS, method="kmc", target_error=0.02)
    assert found.mobility_cm2_Vs == pytest.approx(NEAR_CHAINS_MOBILITY, rel=0.1)
    assert plan_of(NEAR_CHAINS, method="ptre").shape[0] > 100


@pytest.mark.slow
@pytest.mark.parametrize(("name", "right"), [("in", NEAR_CHAINS_MOBILITY), ("kmc", 4.7e-7)])
def test_stretched_supercells_give_the_mobility_of_long_ones(run, name, right):
    found = run(f"anisotropic_supercell/{name}.yaml")
    # Green's functions lie about a quarter above KMC at this coupling.
    assert 0.8 < found["mobility_cm2_Vs"] / right < (1.6 if name == "in" else 1.2)


@pytest.mark.slow
def test_a_period_that_is_too_short_says_by_how_much_and_what_would_do():
    keys = NEAR_CHAINS | {"method": "kmc", "period": [29, 5], "target_error": 0.04}
    found, foreseen = simulate(keys), checked(keys)
    excess = found.mobility_cm2_Vs / NEAR_CHAINS_MOBILITY
    assert 1 + found.period_bias == pytest.approx(excess, rel=0.25)
    (note,) = found.warnings
    assert (found.converged, note in foreseen.warnings) == (False, True)
    mended = simulate(keys, period=json.loads(note.split("give period: ")[1]))
    assert mended.converged
    assert mended.mobility_cm2_Vs == pytest.approx(NEAR_CHAINS_MOBILITY, rel=0.15)


@pytest.mark.slow
def test_a_morphology_that_is_too_short_is_told_its_copies():
    keys = cube_of_sites((16, 4)) | {"disorder": 100, "method": "kmc"}
    sites = np.arange(64).reshape(16, 4)
    pairs = [
        (*sorted(ends), coupling)
        for axis, coupling in enumerate((2, 0.002))
        for ends in zip(sites.ravel(), np.roll(sites, 1, axis).ravel(), strict=True)
    ]
    found = simulate(keys, coupling_cutoff=None, pair_couplings=np.array(pairs))
    assert (found.converged, warned(found, "give repeat: [")) == (False, True)
    assert found.period_bias > 1


@pytest.mark.slow
def test_in_time_a_supercell_grows_as_far_as_carriers_go():
    keys = {"dimension": 3, "disorder": 80, "electronic_coupling": [2, 1e-4, 1e-4], "method": "kmc"}
    early, late = (plan_of(keys, end_time=end, period=None).shape for end in (1e-8, 1e-4))
    assert (early[0] or 0) < 500 < late[0]


def test_an_isotropic_lattice_is_never_stretched_by_the_pilots_noise():
    keys = {"dimension": 2, "disorder": 100, "electronic_coupling": 0.6, "method": "kmc"}
    assert len(set(plan_of(STEADY | keys, bath_modes=[[180, 100, 10]]).shape)) == 1


@pytest.mark.parametrize("period", [8, 12])
@pytest.mark.slow
def test_far_hops_diverge_on_an_opened_supercell_as_check_says(period):
    from dkmc_hpc.processes.registry import estimator_for

    keys = STEADY | {"dimension": 3, "disorder": 65, "electronic_coupling": 30, "field": 1e7}
    point = point_from_keys(keys | {"period": period})
    estimator = estimator_for(point.stored_input(), plan_of(keys, period=period))
    measured = {"mobility_cm2_Vs": 1.0, "far_hop_share": 0.33}
    assert estimator.does_not_converge({})
    assert not estimator.is_converged(measured)


@pytest.mark.slow
def test_no_supercell_of_a_diverging_material_passes_for_converged(run):
    found = run("diverging_in_a_field/in.yaml", "landscape_iterations=2")
    assert [each["converged"] for each in found] == [False] * 3


@pytest.mark.slow
def test_auto_measures_whether_the_theories_agree():
    from dkmc_hpc.driver.preparation import check_study
    from dkmc_hpc.io.input_file import read_study

    def chosen(*changes):
        study = check_study(read_study(NUMBERS / "auto_one_mode/in.yaml", list(changes)))
        return study.points[0].settings.method

    assert chosen() == "green"
    assert chosen("bath_modes=[[60, 100, 60]]") == "kmc"


def test_a_variational_frame_that_falls_below_hopping_says_so():
    energies = np.loadtxt(NUMBERS / "variational_weak/energies.txt")
    keys = STEADY | {"boundary": "periodic", "electronic_coupling": 1, "method": "ptre"}
    keys["polaron_frame"] = "variational"
    rough, smooth = (simulate(keys, site_energies=energies / each) for each in (1, 4))
    assert warned(rough, "of KMC's conductance")
    assert warned(rough, "use method: green")
    assert not warned(smooth, "KMC's conductance")


@pytest.mark.parametrize("cell", ["[[4 nm, 0], [4 nm, 4 nm]]", "[[4 nm, 8 nm], [4 nm, 12 nm]]"])
def test_the_interference_round_a_cell_is_the_same_however_it_is_written(run, cell):
    found = run("skewed_cell/in.yaml", f"cell={cell}")
    assert found["period_bias"] == pytest.approx(-0.18, abs=0.01)
    assert "supercell of 16 sites" in found["warnings"][0]


@pytest.mark.slow
def test_a_dimer_in_the_variational_frame_raises_no_warning_of_scipys(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run("dimer_scipy_warning/in.yaml", command="check")
    assert [each for each in caught if "Cluster" in each.category.__name__] == []


@pytest.mark.parametrize("method", ["kmc", "dkmc"])
@pytest.mark.slow
def test_three_sites_a_side_are_too_fast_and_are_called_27_sites(method):
    keys = {"disorder": 80, "electronic_coupling": 1, "method": method, "target_error": 0.03}
    small = simulate(cube_of_sites((3, 3, 3)) | keys)
    bulk = simulate(STEADY | keys, dimension=3, method="kmc")
    assert small.mobility_cm2_Vs > 1.1 * bulk.mobility_cm2_Vs
    assert small.period_bias > 0.1
    assert warned(small, "supercell of 27 sites")


@pytest.mark.parametrize("coupling", [6000, 1e4])
@pytest.mark.parametrize("shape", [(8,), (3, 3)])
def test_a_band_that_no_grid_can_hold_is_refused(coupling, shape):
    keys = STEADY | given_sample(shape, 50) | {"method": "green"}
    with pytest.raises(InputError, match="electronic_coupling: .* the coupling's unit"):
        checked(keys | {"electronic_coupling": coupling, "memory_budget": 1})
