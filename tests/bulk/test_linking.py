"""Small periods stand for an endless material, even where they are too small for its traps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_agree, mobility, simulate

from dkmc_hpc.bulk.average import calibrated, controlled
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.processes.registry import estimator_of

HOPPING = {"method": "kmc", "electronic_coupling": 15}
WIDE = {"boundary": "periodic", "start": "anywhere", "landscape_iterations": 16}


@pytest.mark.slow
def test_at_long_times_they_give_the_steady_state_where_periods_alone_are_far_too_fast():
    keys = HOPPING | {"dimension": 2, "disorder": 90, "end_time": 1e-2}
    steady = simulate(keys, end_time="steady", target_error=0.01)
    linked = simulate(keys, period=14, landscape_iterations=500)
    assert (linked.cutoffs["linked"], linked.cutoffs["planted"]) == (True, True)
    assert linked.energy_meV[-1] == pytest.approx(
        steady.energy_meV, abs=3 * linked.energy_error_meV[-1]
    )
    assert linked.mobility_cm2_Vs / (1 + linked.period_bias) == pytest.approx(
        steady.mobility_cm2_Vs, rel=0.1
    )
    alone = simulate(keys | WIDE, N=14)
    assert alone.mobility_cm2_Vs > 2 * steady.mobility_cm2_Vs


@pytest.mark.slow
@pytest.mark.parametrize("field", [0, 3e7])
def test_while_carriers_still_sink_they_follow_the_walk_on_a_wide_lattice(field):
    keys = HOPPING | {"dimension": 3, "disorder": 100, "end_time": 5e-9, "field": field}
    walked = simulate(keys | WIDE, N=50, trajectory_iterations=1500)
    linked = simulate(keys, period=10, landscape_iterations=400)
    assert linked.cutoffs["planted"]
    name = "drift_mobility" if field else "mobility"
    found, expected = (
        (r.averages[f"{name}_cm2_Vs"], r.averages[f"{name}_error_cm2_Vs"]) for r in (linked, walked)
    )
    assert_agree(found, expected, bias=linked.period_bias, cap=0.1)
    assert linked.diffusion_cm2_s == pytest.approx(walked.diffusion_cm2_s, rel=0.12)
    np.testing.assert_allclose(linked.msd_nm2[[10, 100]], walked.msd_nm2[[10, 100]], rtol=0.08)
    np.testing.assert_allclose(linked.energy_meV[[10, 100]], walked.energy_meV[[10, 100]], atol=7)


@given(st.integers(12, 30), st.integers(0, 99))
def test_a_control_variates_slope_comes_from_the_other_rows_alone(count, seed):
    random = np.random.default_rng(seed)
    control = random.normal(size=count)
    rows = 3 * control + random.normal(size=count)
    slopes = [np.polyfit(np.delete(control, k), np.delete(rows, k), 1)[0] for k in range(count)]
    np.testing.assert_allclose(
        controlled(rows, control, Group()), rows - slopes * control, atol=1e-9
    )


@pytest.mark.slow
def test_rough_landscapes_lower_the_error_and_keep_the_mean():
    keys = {"dimension": 3, "disorder": 150, "electronic_coupling": 45, "period": 8}
    keys |= {"method": "sptre", "landscape_iterations": 50}
    helped = simulate(keys, target_error=0.01)
    plain = simulate(keys, landscape_iterations=200, seed=2)
    assert (helped.cutoffs["companions"] > 3, plain.cutoffs["companions"]) == (True, 0)
    variances = [r.mobility_error_cm2_Vs**2 * r.landscape_count for r in (helped, plain)]
    assert variances[0] < variances[1] / 2
    (first, first_error), (second, second_error) = mobility(helped), mobility(plain)
    assert abs(first - second) < 3 * np.hypot(first_error, second_error) < 0.2 * second


@pytest.mark.slow
def test_the_count_of_low_sites_lowers_a_steady_states_error_and_keeps_its_mean():
    keys = HOPPING | {"dimension": 3, "disorder": 80, "period": 7, "end_time": "steady"}
    helped = simulate(keys, landscape_iterations=150)
    sums = helped._sums | {"rough_excess": np.zeros(150)}
    plain = estimator_of(helped).rows(sums, np.ones(150), Group())["mobility_cm2_Vs"]
    assert helped.landscapes["mobility_cm2_Vs"].var() < plain.var() / 2
    assert abs(helped.mobility_cm2_Vs - plain.mean()) < 3 * plain.std() / 150**0.5


@given(st.integers(12, 40), st.integers(0, 99))
def test_calibrated_weights_give_the_control_its_known_mean(count, seed):
    random = np.random.default_rng(seed)
    weights, control = random.uniform(0.1, 1, (count, 2)), random.normal(0.2, 1, (count, 2))
    tilted = calibrated(weights, control, Group())
    assert (tilted > 0).all()
    assert (tilted * control).sum() == pytest.approx(0, abs=1e-9)
