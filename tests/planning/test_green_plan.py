"""The plan of Green's functions, their refusals, and the advice that leads to them."""

from unittest.mock import patch

import numpy as np
import pytest
from support import SEPARATION, given_sample, plan_of, simulate, warned, write_input
from twins import BATH

import dkmc_hpc
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.medium import medium_of
from dkmc_hpc.planning import size_scan
from dkmc_hpc.planning.size_scan import SizeScan
from dkmc_hpc.planning.supercell import LONGEST_DENSE, run_pilot
from dkmc_hpc.planning.theory_choice import EXTENDED_BELOW
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.team import Alone
from dkmc_hpc.theories.secular import Secular

GREEN = {"method": "green", "end_time": "steady"}
FILM = {"dimension": 3, "disorder": 60, "electronic_coupling": 50}
PLANE = GREEN | {"dimension": 2, "disorder": 100, "electronic_coupling": 20}
REMEDY = "method: green with end_time: steady"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"field": 7e8}, "field: .* up to 600 meV a spacing, but this one is 700"),
        ({"field": [1e6, 1e6, 0]}, "field: .* along an axis of the cell"),
        ({"field": 1e7, "period": 16, "memory_budget": 1000}, "up to 4,000 sites in a field"),
        ({"field": 1e7, "period": 14}, "period: Green's functions on 2,744 sites needs"),
        ({"period": 21, "memory_budget": 1000}, "period: .* up to 8,000 sites, but has 9,261"),
        ({"period": 18}, "period: Green's functions on 5,832 sites needs"),
        ({"disorder": None, **given_sample((21, 21, 21), 60)}, "up to 8,000 sites"),
        ({"N": 6, "boundary": "open"}, "between walls"),
        ({"disorder": None, "site_energies": np.ones((4, 4, 4)), "field": [1, 1e6, 1e6]}, "walls"),
        ({"T": 30, "disorder": 50}, "T: .* overflow"),
        ({"hamiltonian_radius": 3}, "hamiltonian_radius: .* method: green"),
    ],
)
def test_refusals_come_before_any_work(keys, words):
    with pytest.raises(InputError, match=words):
        point = point_from_keys(FILM | GREEN | keys)
        process_of(point).check(point)


def test_pairs_are_refused_with_the_reason():
    with pytest.raises(InputError, match="method: green is not available .*one kind of carrier"):
        simulate(SEPARATION, method="green")


def test_an_ohmic_bath_is_taken_as_it_is():
    keys = PLANE | {"bath_shape": "ohmic", "landscape_iterations": 2, "period": 6}
    assert simulate(keys).input["method"] == "green"
    assert warned(simulate(keys, method="dkmc"), f"To keep the delocalisation, use {REMEDY}")


@pytest.mark.parametrize(("reorganisation", "is_weak"), [(30, True), (100, False)])
def test_a_weak_fast_bath_gets_a_warning(reorganisation, is_weak):
    plan = plan_of(
        PLANE, electronic_coupling=45, bath_reorganisation_energy=reorganisation, period=4
    )
    assert any("2.6 times too high" in note for note in plan.notes) == is_weak


@pytest.mark.parametrize(
    ("field", "ending"), [(1e7, REMEDY), ([1e7, 1e7], "in a field along an axis of the cell")]
)
def test_advice_in_a_field_names_what_runs(field, ending):
    keys = PLANE | {"electronic_coupling": 45, "field": field, "period": 8}
    (advice,) = (note for note in plan_of(keys, method="kmc").notes if REMEDY in note)
    assert advice.endswith(ending)


@pytest.mark.parametrize(("side", "field"), [(16, None), (13, 1e8)])
def test_advice_names_the_memory_that_a_given_sample_needs(side, field):
    keys = GREEN | given_sample((side,) * 3, 100) | {"electronic_coupling": 45, "field": field}
    (advice,) = (note for note in plan_of(keys, method="kmc").notes if REMEDY in note)
    budget = int(advice.split("and memory_budget: ")[1])
    enough, less = (point_from_keys(keys | {"memory_budget": n}) for n in (budget, budget - 1))
    process_of(enough).check(enough)
    with pytest.raises(InputError, match="raise memory_budget"):
        process_of(less).check(less)


def test_the_second_opinion_is_for_zero_field():
    keys = {"electronic_coupling": 45, "bath_reorganisation_energy": 30, "field": 1e7, "period": 4}
    assert plan_of(PLANE | keys).notes[0].endswith("end_time: steady, with no field")


@pytest.mark.slow
def test_a_supercell_grows_along_the_field_until_its_images_no_longer_matter():
    keys = FILM | GREEN | {"disorder": 65, "electronic_coupling": 30}
    at_rest, driven = plan_of(keys), plan_of(keys, field=[0, 1e7, 0])
    assert (at_rest.shape, driven.shape) == ([6, 6, 6], [6, 9, 6])
    assert driven.size_scan[-1].shape == driven.shape
    assert driven.size_scan[-1].bias >= at_rest.size_scan[-1].bias - 0.01


@pytest.mark.slow
def test_the_numerics_follow_from_accuracy():
    usual, strict = (plan_of(PLANE, accuracy=a, period=6).spectra for a in (0.99, 0.999))
    assert strict.line_width < usual.line_width / 3
    assert strict.tolerance == pytest.approx(usual.tolerance / 10)


@pytest.mark.slow
def test_the_supercell_grows_until_its_ends_no_longer_matter():
    localised, extended = plan_of(PLANE), plan_of(PLANE, disorder=20, electronic_coupling=75)
    assert localised.shape == [12, 12] and extended.shape[0] > 12
    assert extended.size_scan[0].bias < -0.1 < extended.size_scan[-1].bias <= 0


@pytest.mark.slow
def test_converge_measures_the_bias_that_a_short_supercell_states():
    material = dkmc_hpc.Material(dimension=2, disorder=20, electronic_coupling=50)
    with pytest.warns(UserWarning, match="has not settled"):
        short, _ = dkmc_hpc.converge(
            material, dkmc_hpc.Settings(**GREEN, seed=1), periods=[6, 14], landscapes=16
        ).rows
    assert 0.5 < short["estimated_bias"] / short["bias_to_largest"] < 2
    assert short["bias_to_largest"] < -3 * short["bias_to_largest_error"]


@pytest.mark.slow
def test_check_foresees_a_run():
    material = dkmc_hpc.Material(dimension=1, disorder=0, electronic_coupling=30)
    found = dkmc_hpc.check(material, dkmc_hpc.Settings(**GREEN))
    assert "by Green's functions" in str(found) and found.estimate.landscapes == 1


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("factor", [0.8, 1.25])
@pytest.mark.slow
def test_the_rule_for_extended_states_agrees_with_a_lattices_pilot(dimension, factor):
    """At a disorder that the rule was not fitted to."""
    coupling = 70 / (factor * EXTENDED_BELOW[dimension] * BATH.kappa)
    material = dkmc_hpc.Material(dimension=dimension, disorder=70, electronic_coupling=coupling)
    pilot = run_pilot(medium_of(material), Secular(), 5, 2048, Alone())
    assert pilot.does_not_converge(LONGEST_DENSE[dimension]) == (factor < 1)


@pytest.mark.slow
def test_a_sweep_says_once_that_a_theory_is_too_low(folder, dkmc):
    keys = PLANE | {"method": None, "period": 4, "landscape_iterations": 2}
    write_input("in.yaml", keys, sweep={"method": ["kmc", "green"], "T": [290, 310]})
    assert dkmc("run", "in.yaml", "-n", 1)[0] == 0
    (line,) = (
        line for line in "".join(dkmc("show", "in.h5")[1:]).splitlines() if "too low" in line
    )
    assert line.startswith("warning (method = kmc): ")


@pytest.mark.slow
def test_where_dkmc_has_no_limit_it_names_green():
    assert warned(simulate(FILM, end_time="steady", period=5, landscape_iterations=2), REMEDY)
    for keys in ({"disorder": 0}, {"disorder": 2, "dimension": 2, "N": 200}):
        with pytest.raises(InputError, match="use method: green"):
            simulate(FILM | keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, REMEDY),
        ({"disorder": 0}, REMEDY),
        ({"bath_shape": "drude"}, REMEDY),
        ({"disorder": None, "site_energies": np.arange(64.0).reshape(4, 4, 4)}, REMEDY),
        ({"field": 1e5, "period": 4}, REMEDY),
        ({"end_time": 1e-13, "period": 4}, "sounder, but would refuse it (end_time"),
        ({"end_time": 1e-10, "period": 4}, "nearest to exact dynamics: use method: green"),
        ({"disorder": 100, "electronic_coupling": 2}, "method: kmc is the cheapest"),
        ({"T": 5, "end_time": 1e-12}, "has no steady state"),
        ({"disorder": None, **given_sample((21, 21, 21), 60)}, "on a sample of up to 8,000 sites"),
    ],
)
def test_the_theory_that_suits_follows_from_the_material(keys, words):
    keys = FILM | {"method": "kmc", "end_time": "steady", "boundary": "periodic"} | keys
    point = point_from_keys(keys)
    assert words in process_of(point).suited_theory(point, plan_of(keys))


@pytest.mark.parametrize(
    ("method", "coupling", "is_far_too_low"),
    [
        ("kmc", 5, False),
        ("kmc", 15, True),
        ("ptre", 10, False),
        ("ptre", 30, True),
        ("dkmc", 15, False),
        ("dkmc", 45, True),
    ],
)
@pytest.mark.slow
def test_a_theory_says_where_it_is_far_too_low(method, coupling, is_far_too_low):
    keys = PLANE | {"electronic_coupling": coupling, "period": 10, "landscape_iterations": 6}
    result, truer = simulate(keys, method=method), simulate(keys)
    assert warned(result, "known to be too low") == is_far_too_low
    assert (truer.mobility_cm2_Vs > 2 * result.mobility_cm2_Vs) == is_far_too_low
    assert not warned(truer, "too low")


SMALL_PLANE = GREEN | {"dimension": 2, "disorder": 80, "electronic_coupling": 15, "period": 8}


@pytest.mark.slow
def test_a_quick_grid_leaves_the_mean_of_a_fine_one(monkeypatch):
    quick = simulate(SMALL_PLANE, landscape_iterations=16, target_error=0.05)
    monkeypatch.setattr("dkmc_hpc.planning.green.QUICK_VARIANCE", -1)
    fine = simulate(SMALL_PLANE, landscape_iterations=16, target_error=0.05)
    assert [bool(r.cutoffs["spectra"]["quick_passes"]) for r in (quick, fine)] == [True, False]
    assert quick.mobility_cm2_Vs != fine.mobility_cm2_Vs
    assert quick.mobility_cm2_Vs == pytest.approx(fine.mobility_cm2_Vs, rel=0.015)
    assert quick.energy_meV == fine.energy_meV


@pytest.mark.parametrize(
    "more",
    [
        {"disorder": 30, "electronic_coupling": 60, "bath_reorganisation_energy": 30},
        {"dimension": 1},
        {"disorder": 0},
        {"carrier_density": 1e-3},
        {"end_time": 1e-11},
        {"field": 1e7},
    ],
    ids=["sharp lines", "a chain", "a crystal", "a density", "in time", "a field"],
)
@pytest.mark.slow
def test_and_is_kept_from_where_its_noise_would_not_average_out(more):
    assert plan_of(SMALL_PLANE | more).spectra.quick_passes is None


@pytest.mark.slow
def test_sizes_that_are_scanned_together_give_the_same_supercell():
    class Wide(Alone):
        size = 100

    def in_turn(_, work, widths):
        counts.append(len(widths))
        return [work(number, Alone()) for number in range(len(widths))]

    point, counts = point_from_keys(PLANE), []
    scan = SizeScan._until_settled
    with (
        patch.object(size_scan, "share_among_subteams", in_turn),
        patch.object(SizeScan, "_until_settled", lambda *given: scan(*given[:-1], Wide())),
    ):
        together = process_of(point).plan(point, Alone())
    assert (together, counts[0]) == (plan_of(PLANE), 8 + 8 + 6)
