"""Starts and periods."""

import pytest
from support import PLANE, assert_agree, besides_too_low, mobility, plan_of, simulate, warned


@pytest.mark.slow
def test_starts_from_anywhere_and_from_the_centre_agree():
    keys = PLANE | {"disorder": 50, "electronic_coupling": 8, "hamiltonian_radius": 2}
    keys |= {"end_time": 1e-11}
    centre = simulate(keys, start="centre", trajectory_iterations=400, target_error=0.025)
    anywhere = simulate(keys, target_error=0.01)
    assert (centre.cutoffs["start"], anywhere.cutoffs["start"]) == ("centre", "anywhere")
    assert_agree(mobility(centre), mobility(anywhere))
    assert_agree(*((r.msd_nm2[-1], r.msd_error_nm2[-1]) for r in (centre, anywhere)))


@pytest.mark.slow
def test_a_period_with_too_few_traps_is_biased_and_says_so():
    keys = {"dimension": 3, "disorder": 150, "electronic_coupling": 75, "method": "kmc"}
    small = simulate(keys, N=6, boundary="periodic", landscape_iterations=500, start="anywhere")
    loosest = plan_of(keys, target_error=0.3).shape
    chosen = simulate(keys, N=loosest, boundary="periodic", target_error=0.025)
    bulk = 0.00729, 0.00009  # reference/ensembles.csv
    assert small.mobility_cm2_Vs > bulk[0] + 3 * small.mobility_error_cm2_Vs
    assert warned(small, "traps as deep")
    assert_agree(mobility(chosen), bulk)
    assert besides_too_low(chosen.warnings) == []
