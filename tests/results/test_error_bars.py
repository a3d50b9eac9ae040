import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import CHAIN, assert_agree, mobility, plan_of, simulate, warned

import dkmc_hpc
from dkmc_hpc.averages import (
    late_slope,
    mean_and_error,
    paired_ratio,
    reproducible_sum,
    running_slope,
)
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.planning import stopping
from dkmc_hpc.processes.transport.process import Transport
from dkmc_hpc.wording import with_error

# The whole-lattice master equation at J = 15 meV, from reference/ensembles.csv.
TRUE_MOBILITY = 0.00411


def assert_covers_68_percent(hits):
    assert abs(np.mean(hits) - 0.683) < 3 * math.sqrt(0.683 * 0.317 / len(hits))


@pytest.mark.parametrize(
    "sampling", [{"landscape_iterations": 100, "trajectory_iterations": 20}, {"target_error": 0.08}]
)
@pytest.mark.slow
def test_the_error_bar_covers_the_true_mobility_as_often_as_it_claims(sampling, monkeypatch):
    keys = CHAIN | sampling | {"electronic_coupling": 15}
    # The plan is the same for every seed.
    plan = plan_of(keys)
    monkeypatch.setattr(Transport, "plan", lambda self, point, team: plan)
    results = [simulate(keys, seed=seed) for seed in range(100)]
    values, errors = np.transpose([mobility(result) for result in results])
    assert_covers_68_percent(abs(values - TRUE_MOBILITY) < errors)
    assert_agree((values.mean(), stats.sem(values)), (TRUE_MOBILITY, 0.00004))


def landscapes_for(rows, target, fewest):
    return stopping.landscapes_wanted(
        lambda n: stopping.relative_error(rows[:n]), target, fewest, None
    )


@pytest.mark.parametrize("spread", [0.1, 0.2, 0.3, 1.0])
def test_stopping_at_a_target_keeps_the_coverage(spread):
    random, hits = np.random.default_rng(0), []
    for _ in range(2000):
        rows = random.gamma(1 / spread**2, spread**2, 3000)
        count = landscapes_for(rows, 0.05, 16)
        mean, error = rows[:count].mean(), stopping.relative_error(rows[:count])
        assert error <= 0.05
        hits.append(abs(mean - 1) < error * mean)
    assert_covers_68_percent(hits)


def test_a_run_to_a_target_states_the_error_that_it_stopped_on():
    result = simulate(CHAIN, target_error=0.2)
    rows = result.landscapes["mobility_cm2_Vs"]
    posterior = stats.t(len(rows) - 1, scale=stats.sem(rows))
    assert result.mobility_error_cm2_Vs == pytest.approx(posterior.std(), rel=1e-9)


def test_the_enhancement_of_runs_to_a_target_is_widened_as_they_are():
    settings = dkmc_hpc.Settings(target_error=0.3, seed=1)
    runs = dkmc_hpc.run_sweep(dkmc_hpc.Material(**CHAIN), settings, {"method": ["dkmc", "kmc"]})
    assert [run.landscape_count for run in runs] == [16, 16]
    top, bottom = (run.landscapes["mobility_cm2_Vs"] for run in runs)
    residuals = (top - runs[0].enhancement * bottom) / bottom.mean()
    assert runs[0].enhancement_error == pytest.approx(stats.t(15, scale=stats.sem(residuals)).std())


def test_rows_that_all_agree_do_not_meet_a_target():
    rows = np.zeros(10**5)
    rows[100::100] = 1
    assert landscapes_for(rows, 0.1, 64) > 9000
    assert landscapes_for(1 - rows, 0.005, 64) > 200
    assert landscapes_for(0 * rows, 0.05, 64) == 1024


def test_carriers_that_never_moved_do_not_meet_a_target():
    keys = CHAIN | {"method": "kmc", "electronic_coupling": 1e-6, "landscape_iterations": 40}
    result = simulate(keys, target_error=0.1)
    assert (result.landscape_count, warned(result, "was not reached")) == (40, True)


@pytest.mark.parametrize("found", [(1.1, 0.029), (0.9, 0.029), (1.0, 0.04), (1.02, 0.001)])
def test_the_tests_own_comparison_catches_errors_and_noise(found):
    assert_agree((1.02, 0.01), (1, 0))
    with pytest.raises(AssertionError):
        assert_agree(found, (1, 0.1 * found[1]))


def test_a_target_on_a_mean_of_zero_is_given_up():
    rows = np.random.default_rng(1).normal(size=10**6)
    assert landscapes_for(rows, 0.05, 16) < 20_000


@given(st.integers(0, 2**32), st.integers(1, 300))
def test_sums_do_not_depend_on_the_order_of_rows(seed, count):
    random = np.random.default_rng(seed)
    rows = random.normal(size=count) * 10.0 ** random.integers(-8, 8, count)
    total = reproducible_sum(rows, count, Group())
    assert total == reproducible_sum(random.permutation(rows), count, Group())
    assert total == pytest.approx(math.fsum(rows), rel=1e-14)


def test_missing_rows_are_left_out():
    mean, error = mean_and_error(np.array([1.0, np.nan, 3.0]), 3, Group())
    assert (mean, error) == (2, 1)


def test_a_paired_ratio_loses_the_shared_noise():
    shared = np.random.default_rng(0).gamma(1, size=50)
    assert paired_ratio(3 * shared, shared) == pytest.approx((3, 0), abs=1e-12)
    alone = paired_ratio(shared, np.ones(50))[1]
    assert alone == pytest.approx(shared.std(ddof=1) / math.sqrt(50))


@given(st.integers(0, 2**32), st.integers(2, 30))
def test_slopes_are_least_squares_fits_over_the_second_half(seed, intervals):
    times = np.linspace(0, 7, intervals + 1)
    curve = np.random.default_rng(seed).normal(size=intervals + 1)
    fits = [
        np.polyfit(times[k // 2 : k + 1], curve[k // 2 : k + 1], 1)[0] for k in range(1, len(times))
    ]
    np.testing.assert_allclose(running_slope(times, curve)[1:], fits, atol=1e-10)
    assert late_slope(times, curve) == pytest.approx(fits[-1], abs=1e-10)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.026934, 0.00127, "0.0269 +/- 0.0013"),
        (3.14e-7, 2e-8, "(3.14 +/- 0.20)e-7"),
        (1234.5, 150, "1234 +/- 150"),
        (2.0, math.nan, "2 (no error bar)"),
        (0.0, 0.0, "0"),
        (1.606018032e-11, 1.8e-19, "1.606e-11"),
    ],
)
def test_values_are_shown_to_their_errors(value, error, text):
    assert with_error(value, error) == text
