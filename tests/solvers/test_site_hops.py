"""Localised KMC on morphologies: every bond is kept, and has the right rate."""

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from support import assert_agree, plan_of, reference_rows, simulate, warned

from dkmc_hpc import Morphology
from dkmc_hpc.driver import transport
from dkmc_hpc.model.sites import Sample
from dkmc_hpc.spec.study import point_from_keys

ATTEMPTS = {"method": "kmc", "hopping_rate": "miller_abrahams", "attempt_frequency": 1e12}
ATTEMPTS |= {"disorder": 0, "electronic_coupling": 1, "landscape_iterations": 10}


@given(st.integers(0, 2**32), st.integers(1, 3), st.floats(4, 9), st.floats(0.25, 0.45))
def test_a_small_cell_keeps_every_hop(seed, dimension, side, reach):
    random = np.random.default_rng(seed)
    positions = random.uniform(0, side, (int(side) ** dimension + 8, dimension))
    keys = ATTEMPTS | {"morphology": Morphology(positions, cell_nm=[side] * dimension)}
    keys |= {"coupling_cutoff": reach * side * 1e-9, "trajectory_iterations": 1}
    source = transport.solver(point_from_keys(keys), plan_of(keys)).source
    offsets = positions[:, None] - positions
    distances = np.linalg.norm(offsets - side * np.rint(offsets / side), axis=2)
    escapes = np.full(len(positions), np.nan)
    for key in np.unique(source.tiling.locate(source.medium.geometry.positions)[0]):
        tile = source.build(Sample(0, 0), int(key))
        escapes[tile.site_ids[tile.node_links]] = 1 / tile.lifetimes
    np.testing.assert_allclose(escapes, 1e-3 * ((distances <= reach * side).sum(axis=1) - 1))


@pytest.mark.parametrize(("side", "cutoff"), [(3, 1.1), (5, 2.4), (25, 2.1)])
def test_a_crystal_in_a_cell_of_any_size_has_its_diffusion_constant(side, cutoff):
    positions = twins.lattice((side, side), 0)[0]
    squares = (twins.lattice((5, 5), 0)[0] ** 2).sum(axis=1)
    result = simulate(
        ATTEMPTS,
        morphology=Morphology(positions, cell_nm=(side, side)),
        coupling_cutoff=cutoff * 1e-9,
        end_time=2e-11,
    )
    expected = 1e-2 * squares[squares <= cutoff**2].sum() / 4
    assert_agree((result.diffusion_cm2_s, result.diffusion_error_cm2_s), (expected, 0))


def test_the_attempt_frequency_belongs_to_the_largest_listed_coupling():
    """One bond in forty is twice as strong. Resistances add, so D is the rates' harmonic mean."""
    pairs = [[k, (k + 1) % 40, -20 if k == 0 else 10] for k in range(40)]
    keys = {"morphology": np.arange(40), "cell": [4e-8], "electronic_coupling": None}
    result = simulate(ATTEMPTS | keys, pair_couplings=pairs, end_time=2e-9)
    expected = 1e-2 * 40 / (1 + 39 * 4)
    assert_agree((result.diffusion_cm2_s, result.diffusion_error_cm2_s), (expected, 0))


def test_the_attempt_frequency_belongs_to_the_mean_of_disordered_couplings():
    keys = {"dimension": 1, "electronic_coupling": 10, "coupling_disorder": 5, "end_time": 1e-11}
    result = simulate(ATTEMPTS | keys, target_error=None, landscape_iterations=100, N=1000,
                      boundary="periodic", start="anywhere", trajectory_iterations=500)  # fmt: skip
    assert_agree((result.hops, result.hops_error), (2 * 10 * 1.25, 0))


def test_bonds_faster_than_the_attempt_frequency_are_pointed_out():
    keys = {"morphology": [0, 0.5, 1.5], "coupling_cutoff": 1.1e-9, "coupling_decay_length": 5e-10}
    assert warned(simulate(ATTEMPTS | keys), "closer sites hop up to 7.39 times as fast")


def test_the_published_run_of_excimontec():
    row = reference_rows("excimontec.csv")[0]
    result = simulate(
        ATTEMPTS,
        morphology=Morphology(np.indices((24,) * 3).reshape(3, -1).T, cell_nm=[24] * 3),
        disorder=65,
        attempt_frequency=1e12 * np.exp(-4),
        coupling_decay_length="0.5 nm",
        coupling_cutoff="3 nm",
        field=f"{row['field_V_cm']} V/cm",
        end_time="100 ns",
        landscape_iterations=24,
        trajectory_iterations=300,
    )
    found = result.drift_mobility_cm2_Vs, result.drift_mobility_error_cm2_Vs
    expected = float(row["steady_mobility_cm2_Vs"])
    assert_agree(found, (expected, 0.03 * expected))
