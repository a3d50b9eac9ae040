"""Hops cut at a radius, as the paper and dKMC.jl cut them."""

import numpy as np
import pytest
from support import CHAIN, assert_agree, mobility, simulate

from dkmc_hpc.planning.windows import grow_radii


@pytest.mark.slow
def test_a_hopping_radius_gives_the_result_of_dkmc_jl():
    result = simulate(CHAIN, electronic_coupling=75, hopping_radius=3.1, target_error=0.018)
    assert_agree(mobility(result), (0.0191, 0.0016), sigmas=2)
    assert_agree((result.msd_nm2[-1], result.msd_error_nm2[-1]), (26.6, 1.0), sigmas=2)


@pytest.mark.slow
def test_the_papers_cutoffs_rise_toward_the_master_equation():
    keys = CHAIN | {"electronic_coupling": 75, "landscape_iterations": 100}
    cut = [simulate(keys, cutoffs="paper", accuracy=a).msd_nm2[-1] for a in (0.8, 0.99, 0.9999)]
    exact = simulate(keys, method="sptre", N=101).msd_nm2[-1]
    assert cut[0] < cut[1] < cut[2] < exact * 1.02
    assert cut[2] > 0.85 * exact


def test_the_papers_calibration_does_not_settle_on_a_zero_rate():
    def total(hop, overlap):
        return min(max(overlap - 1, 0), 1) if hop >= 3 else np.nan

    assert grow_radii(total, 0.99, 1) == (3, 2)
