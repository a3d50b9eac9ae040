"""The weights of planted sites undo the planting, for any distribution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr
from support import assert_agree, mobility, simulate, solver_of

from dkmc_hpc import InputError
from dkmc_hpc.bulk.in_time import TrapPlan
from dkmc_hpc.bulk.planting import Feature, quantiles_of, table_of, versions
from dkmc_hpc.model.energies import ExponentialEnergies, GaussianEnergies
from dkmc_hpc.model.site_types import MixedEnergies, Mixture
from dkmc_hpc.model.sites import Landscape


@given(st.floats(-12, -1), st.floats(-600, 600), st.sampled_from([0, 3, 40]), st.floats(0, 80))
def test_the_table_integrates_any_mixture(log_share, energy, width, host):
    share = 10**log_share
    mixed = MixedEnergies(Mixture(*np.array([[1 - share, share], [0, energy], [host, width]])))
    table = quantiles_of(mixed, 26)
    assert table.log_mean(-table.energies / 26) == pytest.approx(
        mixed.log_mean_weight(26), abs=5e-3
    )


@pytest.mark.parametrize(
    "energies", [GaussianEnergies(100), ExponentialEnergies(22, GaussianEnergies(1))]
)
def test_the_odds_of_a_planted_trap_undo_its_planting(energies):
    table = quantiles_of(energies, 26)
    trap = Feature.of(table, -table.energies / 26)
    scores = np.array([trap.score(u) for u in (np.arange(4000) + 0.5) / 4000])
    for depth in (3, 4.5):
        found = np.mean(np.exp(-trap.log_odds(scores)) * (scores < -depth))
        assert found == pytest.approx(ndtr(-depth), rel=0.02)


@pytest.mark.parametrize("more", [{}, {"correlation_length": 1.5e-9}])
def test_the_versions_of_a_landscape_give_rare_rows_their_natural_share(more):
    keys = {"dimension": 1, "disorder": 50, "electronic_coupling": 1, "period": 24} | more
    sample = solver_of(keys | {"end_time": "steady", "method": "kmc"}).sample
    features = [Feature.shifted(table_of(sample), 4, width) for width in (1, 2)]
    pair = np.sqrt(2 * sample.medium.energies.covariances(sample.region, [0])[:2].sum())
    found = np.zeros(2)
    for number in range(600):
        for each in versions(sample, Landscape(1, number), features):
            is_rare = (each.scores + np.roll(each.scores, 1)) / pair > 4
            found += np.exp(each.log_weight) * np.array([1, is_rare.mean() / ndtr(-4)]) / 600
    assert found == pytest.approx([1, 1], rel=0.15)


@pytest.mark.parametrize("plants", [False, True])
@pytest.mark.parametrize(
    "more", [{"disorder": 100}, {"disorder": 50, "disorder_distribution": "exponential"}]
)
def test_the_counts_of_traps_that_serve_as_controls_have_no_mean(more, plants):
    keys = {"dimension": 2, "electronic_coupling": 5, "method": "kmc", "period": 30} | more
    solver = solver_of(keys | {"end_time": 1e-6})
    traps = TrapPlan(trap_energy=-250, planted=plants)
    solver.experiment = replace(solver.experiment, traps=traps)
    found = [
        sum(weight * surplus for _, weight, surplus in solver._versions(Landscape(1, number)))
        for number in range(400)
    ]
    assert abs(np.mean(found)) < 3 * np.std(found) / 20


def test_an_exponential_tail_counts_in_a_field_until_its_traps_would_overflow():
    keys = {"dimension": 3, "disorder_distribution": "exponential", "electronic_coupling": 10}
    keys |= {"method": "kmc", "end_time": "steady", "period": 6, "landscape_iterations": 20}
    at_rest, drift = (simulate(keys, disorder=25.3, field=field) for field in (0, 1000))
    assert_agree(mobility(drift), mobility(at_rest))
    with pytest.raises(InputError, match="field: carriers rest in traps over 650 kT deep"):
        simulate(keys, disorder=25.6, field=1000)
