"""The fitted estimates of a window's bias, against the paired runs in docs/validation.md."""

import pytest
from scipy.special import logit
from support import GENERATION, ROOT, plan_of

import dkmc_hpc
from dkmc_hpc.planning.pairs import NOT_CONVERGED, ODDS_PER_RATE, yield_bias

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


def junction(electron_disorder, hole_disorder, coupling):
    keys = {"acceptor_electron_disorder": electron_disorder, "donor_hole_disorder": hole_disorder}
    return INTERFACE | keys | {name: coupling for name in INTERFACE if name.endswith("coupling")}


@pytest.mark.parametrize(
    ("keys", "with_32", "with_128", "levels_off"),
    [
        (junction(100, 100, 10), 0.242, 0.254, True),
        (junction(150, 140, 30), 0.607, 0.668, False),
        (junction(80, 80, 20), 0.311, 0.370, False),
        (GENERATION, 0.350, 0.436, False),
    ],
    ids=["weak", "usual", "moderate", "generation"],
)
@pytest.mark.slow
def test_escape_rates_tell_how_a_yield_grows_to_a_factor_of_two(
    keys, with_32, with_128, levels_off
):
    growth = plan_of(keys, dimension=3).foreseen.window_growth
    assert 1 / 2 < ODDS_PER_RATE * growth / (logit(with_128) - logit(with_32)) < 2
    assert (-yield_bias(growth, with_128) <= NOT_CONVERGED) == levels_off
