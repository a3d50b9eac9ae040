"""As the couplings vanish, Green's functions become polaron KMC, for every bath."""

import numpy as np
import pytest
from support import CASES, given_sample, simulate

SAMPLE = {"site_energies": np.loadtxt(CASES / "numbers/green_zero_phonon/energies.txt")}
SAMPLE |= {"boundary": "periodic", "electronic_coupling": 1, "end_time": "steady"}


def over_kmc(keys, method="green"):
    """On each axis, and the result."""
    hops, found = (simulate(keys, method=each) for each in ("kmc", method))
    return np.diag(found.diffusion_tensor_cm2_s) / np.diag(hops.diffusion_tensor_cm2_s), found


def drawn(number):
    rng = np.random.default_rng(number)
    strength, keys = 20 * 75 ** rng.random(), {"T": rng.uniform(150, 450), "end_time": "steady"}
    if number % 3 == 1:
        keys["bath_modes"] = [[rng.uniform(40, 200), strength / 2, rng.uniform(5, 20)]]
    else:
        keys |= {"marcus_reorganisation_energy": strength}
        keys |= {"bath_cutoff_energy": rng.uniform(20, 100)}
    if number % 3 == 2:
        keys["bath_shape"] = str(rng.choice(["ohmic", "drude"]))
    couplings = 1e-3 * np.array([1, 10 ** -rng.uniform(0, 4)])
    keys |= given_sample((4, 5), rng.uniform(20, 70), number)
    # Between a narrow mode's lines, even so weak a coupling can tunnel faster than it hops.
    while (
        abs(over_kmc(keys | {"electronic_coupling": list(couplings)}, "dkmc")[0] - 1).max() > 1e-3
    ):
        couplings /= 10
    return keys | {"electronic_coupling": list(couplings)}


def meets_kmc(number):
    ratios, found = over_kmc(drawn(number))
    assert abs(ratios - 1).max() < 0.05 or (not found.converged and found.warnings), number
    return found.converged


@pytest.mark.slow
def test_a_few_drawn_baths_give_kmc():
    assert all(map(meets_kmc, (0, 1, 2, 5)))


@pytest.mark.slow
def test_drawn_baths_give_kmc_or_say_that_they_have_not_converged():
    # The last two have a false line where Sigma_0 has a pole, unless G_0 is interpolated there.
    assert np.mean([meets_kmc(number) for number in (*range(3, 30), 31, 67)]) > 0.7


@pytest.mark.slow
def test_a_zero_phonon_line_counts_however_small_kappa_is():
    ratios, found = over_kmc(SAMPLE | {"marcus_reorganisation_energy": 1200})
    assert found.kappa < 0.002
    assert ratios == pytest.approx(1, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "name", "values"),
    [
        ({"marcus_reorganisation_energy": 1000}, "T", [150, 250, 370, 400, 450]),
        ({}, "marcus_reorganisation_energy", [200, 600, 1120, 1200, 1500]),
        ({"bath_cutoff_energy": 40}, "marcus_reorganisation_energy", [400, 600, 900, 1500]),
        ({"bath_cutoff_energy": 20}, "marcus_reorganisation_energy", [150, 250, 350, 450, 700]),
    ],
)
def test_scans_have_no_steps(keys, name, values):
    """KMC's are smooth. The last passes the strength from which the line needs no resolving."""
    keys = SAMPLE | keys | {"electronic_coupling": 0.3}
    ratios = [over_kmc(keys | {name: value})[0] for value in values]
    assert np.array(ratios) == pytest.approx(1, abs=0.01)
