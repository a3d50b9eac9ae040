"""Localised KMC on morphologies: every bond is kept, and has the right rate."""

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants
from support import assert_agree, reference_rows, simulate, solver_of, warned

from dkmc_hpc import Morphology
from dkmc_hpc.model import site_rates
from dkmc_hpc.model.polaron_frame import thermal_frame
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.model.spectral_density import SuperOhmic

ATTEMPTS = {"method": "kmc", "hopping_rate": "miller_abrahams", "attempt_frequency": 1e12}
ATTEMPTS |= {"disorder": 0, "electronic_coupling": 1, "landscape_iterations": 10}


def ordered_rate_per_s(rate, coupling):
    hbar, kT = constants.hbar / constants.e * 1e3, constants.k * 300 / constants.e * 1e3
    return {
        "polaron": 2 * 0.336434806**2 * coupling**2 * 31.07145e-15 / hbar**2,
        "marcus": coupling**2 / hbar * np.sqrt(np.pi / (200 * kT)) * np.exp(-50 / kT),
        "miller_abrahams": 1e12,
    }[rate]


@given(st.integers(0, 2**32), st.integers(1, 3), st.floats(4, 9), st.floats(0.25, 0.45))
def test_a_small_cell_keeps_every_hop(seed, dimension, side, reach):
    random = np.random.default_rng(seed)
    positions = random.uniform(0, side, (int(side) ** dimension + 8, dimension))
    keys = ATTEMPTS | {"morphology": Morphology(positions, cell_nm=[side] * dimension)}
    keys |= {"coupling_cutoff": reach * side * 1e-9, "trajectory_iterations": 1}
    source = solver_of(keys).sample
    offsets = positions[:, None] - positions
    distances = np.linalg.norm(offsets - side * np.rint(offsets / side), axis=2)
    escapes = np.full(len(positions), np.nan)
    for key in np.unique(source.locate(source.medium.geometry.positions)):
        tile = source.build(Landscape(0, 0), int(key))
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


@pytest.mark.slow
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


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.slow
def test_dkmc_meets_polaron_kmc_as_the_coupling_vanishes(dimension):
    """On the same landscapes, so that their paired difference is sharp."""
    keys = {
        "dimension": dimension,
        "disorder": 150,
        "electronic_coupling": 0.05,
        "end_time": 1e-5,
        "landscape_iterations": (count := 30 if dimension < 3 else 12),
        "trajectory_iterations": 2000,
    }
    full, localised = (
        simulate(keys, method=m).landscapes["msd_nm2"][:, -1] for m in ("dkmc", "kmc")
    )
    error = (full - localised).std(ddof=1) / np.sqrt(count)
    assert error < 0.015 * localised.mean()
    assert_agree((full.mean(), error), (localised.mean(), 0))


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("rate", ["polaron", "marcus", "miller_abrahams"])
@pytest.mark.slow
def test_ordered_kmc_gives_the_analytic_diffusion_constant(rate, dimension):
    result = simulate(
        method="kmc",
        hopping_rate=rate,
        dimension=dimension,
        disorder=0,
        electronic_coupling=5,
        attempt_frequency=1e12,
        end_time=2e-11,
        landscape_iterations=30,
        trajectory_iterations=2000,
    )
    expected = ordered_rate_per_s(rate, 5) * 1e-14
    assert result.diffusion_error_cm2_s < 0.02 * expected
    assert_agree((result.diffusion_cm2_s, result.diffusion_error_cm2_s), (expected, 0))


def test_a_polaron_rate_is_never_negative_where_its_table_is_rounding():
    frame = thermal_frame(SuperOhmic(5000.0, 62.0), 300.0)
    released = np.linspace(-300, 300, 201)
    assert frame.table.at(released)[:, 0].min() < 0
    assert site_rates.polaron(frame, np.ones(201), released).min() == 0
