"""The tiled walk against independent answers."""

import numpy as np
import pytest
import twins
from support import (
    CHAIN,
    TOLERANCE_CAP,
    assert_agree,
    besides_too_low,
    mobility,
    reference_rows,
    simulate,
    warned,
)


@pytest.mark.parametrize(
    ("shape", "coupling"),
    [((300,), 75), ((40, 40), 45), pytest.param((13, 13, 13), 20, marks=pytest.mark.slow)],
    ids=["1D", "2D", "3D"],
)
@pytest.mark.slow
def test_tiles_meet_the_master_equation_of_the_whole_lattice(shape, coupling):
    energies = np.random.default_rng(5).normal(0, 150, shape)
    positions, J = twins.lattice(shape, coupling)
    exact, _ = twins.master_equation(energies, J, positions, 1e4, 10)
    result = simulate(
        site_energies=energies,
        electronic_coupling=coupling,
        number_of_sampling_times=10,
        landscape_iterations=16,
        # By itself, the package could take samples this small in one tile.
        hamiltonian_radius={2: 12, 3: 3.9}.get(len(shape)),
    )
    assert result.provenance["tiles_built"] >= 3 ** len(shape) // 2
    found = result.msd_nm2[[1, 10]], result.msd_error_nm2[[1, 10]]
    assert_agree(found, (exact[[1, 10]], 0), sigmas=2, bias=0.03)


@pytest.mark.parametrize(
    ("side", "seed", "window", "exact"),
    [
        (36, 3, {}, None),
        (48, 7, {"hamiltonian_radius": 24}, (8.17, 16.17)),  # by sPTRE, which is slow here
    ],
    ids=["made by a window's edge", "made by rounding"],
)
@pytest.mark.slow
def test_one_start_meets_no_false_resonance(side, seed, window, exact):
    keys = {"site_energies": np.random.default_rng(seed).normal(0, 150, (side, side))}
    keys |= {"electronic_coupling": 45, "number_of_sampling_times": 10}
    exact = exact or simulate(keys, method="sptre").msd_nm2[[1, 10]]
    found = simulate(keys | window, landscape_iterations=16).msd_nm2[[1, 10]]
    np.testing.assert_allclose(found, exact, rtol=0.03)


def test_stitching_in_1d_over_many_small_tiles():
    energies = np.random.default_rng(6).normal(0, 150, 200)
    positions, J = twins.lattice((200,), 75)
    exact, _ = twins.master_equation(energies, J, positions, 1e4, 10)
    result = simulate(
        site_energies=energies,
        electronic_coupling=75,
        hamiltonian_radius=25,
        core_size=3,
        number_of_sampling_times=10,
        landscape_iterations=16,
    )
    assert result.provenance["tiles_built"] >= 8
    assert_agree((result.msd_nm2[[1, 10]], result.msd_error_nm2[[1, 10]]), (exact[[1, 10]], 0))


@pytest.mark.slow
def test_weak_disorder_reaches_the_boltzmann_energy_across_many_tiles():
    """Periodic, so that the equilibrium of the very landscape walked is known. The window is wide:
    the default's edges leave the energy 0.25 meV high, which this test resolves."""
    energies = np.random.default_rng(2).normal(0, 35, (32, 32))
    positions, _ = twins.lattice((32, 32), 0)
    steps = sum(np.minimum(gap := np.abs(x[:, None] - x), 32 - gap) for x in positions.T)
    levels, _ = twins.eigenstates(energies, 8.0 * (steps == 1))
    weights = np.exp(-levels / twins.BATH.kT)
    result = simulate(
        site_energies=energies,
        electronic_coupling=8,
        boundary="periodic",
        start="anywhere",
        end_time=1e-9,
        hamiltonian_radius=6,
        landscape_iterations=16,
        trajectory_iterations=500,
    )
    late = result.landscapes["energy_meV"][:, 50:].mean(axis=1)
    assert result.provenance["tiles_built"] >= 9
    assert result.msd_nm2[-1] > 20**2
    assert_agree((late.mean(), late.std(ddof=1) / 4), (levels @ weights / weights.sum(), 0))


def test_diffusion_scales_with_the_square_of_the_spacing():
    usual, wide = (simulate(CHAIN, landscape_iterations=20, site_spacing=a) for a in (1e-9, 3e-9))
    assert wide.diffusion_cm2_s == pytest.approx(9 * usual.diffusion_cm2_s, rel=1e-12)
    assert usual.mobility_cm2_Vs == pytest.approx(usual.diffusion_cm2_s / 0.025852, rel=1e-5)


ENSEMBLES = [
    row
    for row in reference_rows("ensembles.csv")
    if row["method"] == "kmc"
    or (row["dimension"], row["J_meV"], row["T_K"])
    in {("1", "15", "300"), ("1", "75", "300"), ("2", "45", "300"), ("3", "15", "300")}
]


@pytest.mark.parametrize("row", ENSEMBLES, ids=lambda row: "-".join(list(row.values())[:4]))
@pytest.mark.slow
def test_disorder_averages_meet_the_reference(row):
    result = simulate(
        method=row["method"],
        dimension=row["dimension"],
        disorder=150,
        T=row["T_K"],
        electronic_coupling=row["J_meV"],
        target_error=0.027,
        accuracy=0.98,
    )
    cap = TOLERANCE_CAP
    if (row["method"], row["dimension"]) == ("dkmc", "3"):
        # This reference is only good to 3%, so a run to 1% at another seed holds the mobility.
        cap = 0.09
        assert_agree(np.divide(mobility(result), 1 + result.window_bias), (0.00305, 0.00003))
    expected = float(row["mobility_cm2_Vs"]), float(row["mobility_error"])
    assert_agree(mobility(result), expected, cap=cap)
    expected = float(row["msd_100ps_nm2"]), float(row["msd_error"])
    assert_agree((result.msd_nm2[-1], result.msd_error_nm2[-1]), expected, cap=cap)
    assert result.ipr[0] == pytest.approx(float(row["initial_ipr"]), rel=0.03)


@pytest.mark.parametrize("disorder", [0, 150])
@pytest.mark.slow
def test_zero_coupling_gives_zero_mobility(disorder):
    result = simulate(dimension=2, disorder=disorder, electronic_coupling=0)
    assert mobility(result) == (0, 0)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"N": 6}, "reached a wall"),
        ({"disorder": 5, "hamiltonian_radius": 4}, "outgrow"),
        ({"dimension": 3, "disorder": 30, "end_time": 1e-15}, "depends on the window"),
        ({"bath_reorganisation_energy": 5, "bath_cutoff_energy": 10}, "outside the theory's range"),
        ({"bath_reorganisation_energy": 5000}, "hardly moved"),
        ({"landscape_iterations": 3}, "too few landscapes"),
        ({"boundary": "periodic", "N": 12, "hamiltonian_radius": 4, "end_time": 1e-9}, "supercell"),
        ({"target_error": 0.001}, "was not reached"),
    ],
)
@pytest.mark.slow
def test_trouble_is_warned_of(keys, words):
    usual = CHAIN | {"landscape_iterations": 10, "trajectory_iterations": 20}
    assert warned(simulate(usual | keys), words)
    assert besides_too_low(simulate(usual).warnings) == []
