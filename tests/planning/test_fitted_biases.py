"""The fitted estimates of a window's bias, against the paired runs in docs/validation.md."""

import pytest
from support import ROOT, plan_of

import dkmc_hpc

INTERFACE = dkmc_hpc.read_input(ROOT / "examples/separation_2d.yaml").material.as_dict()


@pytest.mark.parametrize(
    ("keys", "accuracy", "radii", "measured"),
    [
        ({"dimension": 2, "disorder": 150, "electronic_coupling": 45}, 0.99, (2, 8), -0.030),
        ({"dimension": 3, "disorder": 150, "electronic_coupling": 30}, 0.95, (2.9, 4.9), -0.051),
        (INTERFACE, 0.99, (3, 6), -0.039),
    ],
    ids=["2D", "3D", "pairs"],
)
@pytest.mark.slow
def test_the_estimate_is_good_to_a_factor_of_three(keys, accuracy, radii, measured):
    # Those runs kept the core that the input would have by itself.
    keys = keys | {"accuracy": accuracy, "landscape_iterations": 1}
    keys["core_size"] = plan_of(keys).windows.core
    narrow, wide = (1 + plan_of(keys, hamiltonian_radius=r).window_bias for r in radii)
    assert 1 / 3 < (narrow / wide - 1) / measured < 3
