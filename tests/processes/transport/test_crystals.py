"""Cells that are repeated, frames, Hamiltonians, and dipoles that are given site by site."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_agree, mobility, simulate, warned

from dkmc_hpc import ExcitonMaterial, InputError, Material, Morphology
from dkmc_hpc.inputs.medium import medium_of

ONE_SITE = Morphology([[0, 0, 0]], cell_nm=[1, 1, 1])
CUBIC = {"morphology": ONE_SITE, "pair_couplings": [[0, 0, *step, 20] for step in np.eye(3)]}
LATTICE = {"dimension": 3, "electronic_coupling": 20}
STEADY = {"end_time": "steady", "disorder": 0}
HERRINGBONE = {
    "morphology": Morphology([[0, 0], [0.35, 0.39]], cell_nm=[[0.63, 0], [0.07, 0.78]]),
    "pair_couplings": [
        [0, 1, 0, 0, 85], [0, 1, -1, -1, 85], [0, 1, -1, 0, -51], [0, 1, 0, -1, -51],
        [0, 0, 1, 0, 35], [1, 1, 1, 0, 35],
    ],
}  # fmt: skip


@pytest.mark.parametrize("method", ["kmc", "dkmc", "ptre"])
def test_a_cubic_cell_equals_the_lattice_with_the_same_energies(method):
    energies = np.random.default_rng(1).normal(0, 80, (5, 5, 5))
    keys = {"end_time": "steady", "method": method}
    lattice = simulate(keys | LATTICE, site_energies=energies, boundary="periodic")
    medium = medium_of(Material(**CUBIC, repeat=5, disorder=80), None, True)
    cloud, nm = medium.geometry, medium.spacing_nm[0]
    cell = simulate(
        keys,
        morphology=Morphology(nm * cloud.positions, energies, nm * cloud.periods),
        pair_couplings=np.column_stack((cloud.pairs, medium.couplings.values)),
    )
    np.testing.assert_allclose(
        cell.diffusion_tensor_cm2_s.diagonal(), lattice.diffusion_tensor_cm2_s.diagonal(), rtol=2e-3
    )


@pytest.mark.parametrize("method", ["kmc", "ptre"])
def test_a_perfect_cubic_cell_equals_the_lattice(method):
    cell = simulate(STEADY | CUBIC, repeat=4, method=method)
    lattice = simulate(STEADY | LATTICE, period=4, method=method, landscape_iterations=2)
    assert cell.mobility_cm2_Vs == pytest.approx(lattice.mobility_cm2_Vs, rel=1e-3)
    assert cell.landscape_count == 1
    if method == "ptre":
        assert cell.period_bias == pytest.approx(lattice.period_bias, abs=2e-3)
        assert abs(cell.period_bias) > 0.005


@pytest.mark.slow
def test_disorder_drawn_on_a_cubic_cell_gives_the_lattices_mobility():
    keys = {"end_time": "steady", "disorder": 100, "landscape_iterations": 150}
    assert_agree(mobility(simulate(keys | CUBIC)), mobility(simulate(keys | LATTICE, period=8)))


@given(st.integers(3, 7), st.integers(3, 7))
def test_a_repeated_cell_has_the_bands_of_its_bloch_hamiltonian(a, b):
    medium = medium_of(Material(**HERRINGBONE, repeat=(a, b), disorder=0), None, True)
    matrix = np.zeros((2 * a * b,) * 2)
    matrix[tuple(medium.geometry.pairs.T)] = medium.couplings.values
    bands = []
    for k in 2 * np.pi * np.indices((a, b)).reshape(2, -1).T / (a, b):
        bloch = np.zeros((2, 2), complex)
        for i, j, *image, coupling in HERRINGBONE["pair_couplings"]:
            bloch[i, j] += coupling * np.exp(1j * k @ image)
        bands += np.linalg.eigvalsh(bloch + bloch.conj().T).tolist()
    np.testing.assert_allclose(np.linalg.eigvalsh(matrix + matrix.T), sorted(bands), atol=1e-9)


def test_a_perfect_crystals_hops_give_the_sum_over_its_bonds():
    keys = STEADY | {"method": "kmc", "hopping_rate": "miller_abrahams", "attempt_frequency": 1e12}
    film, rows = HERRINGBONE["morphology"], np.array(HERRINGBONE["pair_couplings"])
    steps = np.diff(film.positions_nm[rows[:, :2]], axis=1)[:, 0] + rows[:, 2:4] @ film.cell_nm
    expected = (steps.T * (rows[:, 4] / 85) ** 2) @ steps / 2 * 1e-2
    found = simulate(keys | HERRINGBONE).diffusion_tensor_cm2_s
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_layers_that_no_bond_joins_are_run_as_one_sheet():
    cell = [[0.63, 0, 0], [0.07, 0.78, 0], [0.3, 0.2, 1.4]]
    thick = Morphology([[0, 0, 0], [0.35, 0.39, 0.02]], cell_nm=cell)
    keys = STEADY | HERRINGBONE | {"method": "kmc"}
    found = simulate(keys, morphology=thick)
    assert found.mobility_cm2_Vs == pytest.approx(simulate(keys).mobility_cm2_Vs)


def test_copies_of_a_box_change_no_kmc_result_and_take_disorder_on_top():
    random = np.random.default_rng(2)
    grid = np.indices((4, 4)).reshape(2, -1).T + random.uniform(-0.1, 0.1, (16, 2))
    keys = {"morphology": Morphology(grid, energies := random.normal(0, 40, 16), [4, 4])}
    keys |= {"end_time": "steady", "method": "kmc"}
    bonds = {"electronic_coupling": 10, "coupling_cutoff": 1.5e-9}
    once = simulate(keys | bonds)
    pairs = medium_of(Material(morphology=keys["morphology"], **bonds), None, True).geometry.pairs
    listed = {"pair_couplings": np.column_stack((pairs, np.full(len(pairs), 10)))}
    for couplings in (bonds, listed):
        copies = simulate(keys | couplings, repeat=[2, 3])
        np.testing.assert_allclose(copies.diffusion_tensor_cm2_s, once.diffusion_tensor_cm2_s, 1e-6)
    rough = simulate(keys | bonds, repeat=3, disorder=30, landscape_iterations=2)
    assert rough.cutoffs["material"]["disorder_meV"] == [
        pytest.approx(np.hypot(energies.std(), 30))
    ]
    kT = 25.852
    sunk = once.energy_meV - energies.mean() - 30**2 / kT
    assert rough.energy_meV == pytest.approx(sunk, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (CUBIC | {"repeat": 2}, r"too small to hold each bond once; use at least \[3, 3, 3\]"),
        (CUBIC | {"repeat": 10**6}, "repeat: gives .* sites"),
        (CUBIC | {"disorder": 0}, "copies are exactly alike"),
        (CUBIC | {"pair_couplings": [[0, 0, 0.5, 0, 0, 1]]}, "offset that is not a whole number"),
        (CUBIC | {"pair_couplings": [[0, 0, 1, 0, 0, 1], [0, 0, -1, 0, 0, 2]]}, "asymmetric"),
        (CUBIC | {"morphology": [[0, 0, 0]]}, "cell: .* the cell is required"),
        (HERRINGBONE | {"pair_couplings": [[0, 1, 0, 0, 1, 5]]}, "offsets nc, but the cell"),
        (LATTICE | {"repeat": 2}, "repeat: is not supported without a morphology"),
        ({"morphology": [0, 1], "hamiltonian": [[0, 1], [2, 0]]}, "is not symmetric"),
        ({"morphology": [0, 1, 2], "hamiltonian": [[0, 1], [1, 0]]}, "2 rows for 3 sites"),
    ],
)
def test_a_cell_that_cannot_be_built_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        simulate({"disorder": 50} | keys)


def test_a_hamiltonian_is_its_diagonal_and_its_pairs_and_a_holes_is_minus_the_orbitals():
    random = np.random.default_rng(4)
    upper, levels = np.triu(random.normal(0, 30, (7, 7)), 1), random.normal(0, 90, 7)
    keys = {"morphology": random.random((7, 2)) * 3, "method": "sptre"}
    rows = np.column_stack((np.argwhere(upper), upper[upper != 0]))
    expected = simulate(keys, site_energies=levels, pair_couplings=rows).msd_nm2
    matrix = upper + upper.T + np.diag(levels)
    for same in (
        {"hamiltonian": matrix},
        {"hamiltonian": np.tril(matrix)},
        {"hamiltonian": -matrix, "carrier": "hole"},
        {"site_energies": -levels, "pair_couplings": rows * (1, 1, -1), "carrier": "hole"},
    ):
        np.testing.assert_allclose(simulate(keys | same).msd_nm2, expected, rtol=1e-9)
    flipped = simulate(keys, site_energies=levels, pair_couplings=rows * (1, 1, -1))
    assert not np.allclose(flipped.msd_nm2, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("dipole", "moment", "expected"),
    [([0, 5, 0], None, -2), ([5, 0, 0], None, 1), ([0, 0, 1], 5, 1), ([3, 4, 0], None, -0.92)],
)
def test_given_dipoles_couple_as_h_and_j_aggregates(dipole, moment, expected):
    """The chain runs along y. Two dipoles of 1 debye, 1 nm apart, couple by 0.6242 meV."""
    chain = Morphology(np.outer(range(4), [0, 1, 0]), dipoles_debye=[dipole] * 4)
    material = ExcitonMaterial(
        morphology=chain, exciton_disorder=9, epsilon_r=2, transition_dipole_moment=moment
    )
    medium = medium_of(material)
    distances = np.diff(medium.geometry.pairs)[:, 0]
    couplings = expected * 0.6242 * 25 / 2 / distances**3
    np.testing.assert_allclose(medium.couplings.values, couplings, rtol=1e-3)


def snapshots(count, energies=True):
    """Films whose mobilities differ far more than their landscapes do."""
    random, grid = np.random.default_rng(6), np.indices((6, 6)).reshape(2, -1).T
    return [
        Morphology(grid * side, random.normal(0, 30, 36) if energies else None, [6 * side] * 2)
        for side in random.uniform(0.9, 1.1, count)
    ]


FILM = {"electronic_coupling": 10, "coupling_cutoff": 1.2e-9, "coupling_decay_length": 2e-10}
FILM |= {"method": "kmc", "end_time": "steady"}


def test_frames_with_their_own_energies_are_one_landscape_each():
    frames = snapshots(12)
    each = [simulate(FILM, morphology=frame).mobility_cm2_Vs for frame in frames]
    found = simulate(FILM, morphology=frames, landscape_iterations=50)
    np.testing.assert_allclose(sorted(found.landscapes["mobility_cm2_Vs"]), sorted(each), rtol=1e-7)
    assert mobility(found) == pytest.approx((np.mean(each), np.std(each, ddof=1) / 12**0.5))


def test_more_landscapes_cannot_hide_the_scatter_between_frames():
    frames, keys = snapshots(5, energies=False), FILM | {"disorder": 2}
    each = [simulate(keys, morphology=f, landscape_iterations=20).mobility_cm2_Vs for f in frames]
    found = simulate(keys, morphology=frames, landscape_iterations=100)
    # Pieces of one sheet combine by their geometric mean.
    value, scatter = np.exp(np.log(each).mean()), np.log(each).std(ddof=1)
    assert mobility(found) == pytest.approx((value, value * scatter / 5**0.5), rel=0.02)
    assert warned(found, "too few snapshots (5)")
    assert warned(simulate(keys, morphology=frames, target_error=0.1), "give more snapshots")


def test_frames_serve_the_walk_and_the_time_of_flight():
    keys = FILM | {"morphology": snapshots(3), "landscape_iterations": 3, "field": 5e7}
    steady = simulate(keys).landscapes["drift_mobility_cm2_Vs"]
    keys |= {"trajectory_iterations": 400}
    walked = simulate(keys, end_time=1e-9).landscapes["drift_mobility_cm2_Vs"]
    flown = simulate(keys, end_time=None, film_thickness=3e-7).landscapes["transit_mobility_cm2_Vs"]
    np.testing.assert_allclose([walked, flown], [steady] * 2, rtol=0.05)
    assert np.ptp(steady) > 0.3 * steady.mean()
