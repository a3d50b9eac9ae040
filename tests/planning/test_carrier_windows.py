"""Windows that leave out high-lying sites, and windows for carriers that move in stacks."""

import numpy as np
import pytest
from support import CHAIN, assert_agree, mobility, plan_of, simulate

SOLID = {"dimension": 3, "disorder": 150, "landscape_iterations": 1}


@pytest.mark.slow
def test_windows_are_thinned_only_where_carriers_can_go_round():
    assert plan_of(SOLID, electronic_coupling=[45, -45, 45]).windows.thinned_window
    assert not plan_of(SOLID, electronic_coupling=[45, 45, 0]).windows.thinned_window


@pytest.mark.slow
def test_the_window_chosen_for_stacks_gives_the_chains_mobility():
    """Uncoupled stacks are chains, each of which sees the window's cut along its own axis."""
    plan = plan_of(SOLID, electronic_coupling=[75, 0, 0])
    assert not plan.windows.thinned_window
    window = {
        "hamiltonian_radius": int(plan.windows.hamiltonian_radius),
        "core_size": plan.windows.core,
    }
    result = simulate(CHAIN | window, electronic_coupling=75, target_error=0.028)
    assert_agree(mobility(result), (0.02690, 0.00027))


@pytest.mark.slow
def test_the_bias_of_a_window_on_stacks_is_not_understated():
    """Paired runs on chains find (-1.8 +/- 0.6)%."""
    keys = SOLID | {"electronic_coupling": [45, 0, 0], "hamiltonian_radius": 3.5, "core_size": 4}
    assert plan_of(keys).window_bias == pytest.approx(-0.018, abs=0.008)


@pytest.mark.slow
def test_thinning_asked_for_outside_its_range_is_warned_of():
    plan = plan_of(SOLID, electronic_coupling=[20, 0, 0], buffer_sites="low_lying")
    assert any("cut a stack" in note for note in plan.notes)


@pytest.mark.slow
def test_thinned_windows_give_what_full_ones_give_on_the_same_landscape():
    keys = SOLID | {"electronic_coupling": 20, "N": 12, "boundary": "periodic", "start": "anywhere"}
    keys |= {"core_size": 4, "hamiltonian_radius": 3.9, "trajectory_iterations": 100_000}
    thinned, full = (simulate(keys, buffer_sites=sites) for sites in ("low_lying", "all"))
    assert thinned.cutoffs["window_sites"] < 0.6 * full.cutoffs["window_sites"]
    assert thinned.ipr[0] != full.ipr[0]
    np.testing.assert_allclose(thinned.msd_nm2[[10, -1]], full.msd_nm2[[10, -1]], rtol=0.03)
    assert thinned.mobility_cm2_Vs == pytest.approx(full.mobility_cm2_Vs, rel=0.05)
