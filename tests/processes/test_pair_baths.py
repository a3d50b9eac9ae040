"""A pair takes the baths that transport does."""

import numpy as np
import pytest
from support import GENERATION, SEPARATION, plan_of, simulate, warned, write_input

from dkmc_hpc import InputError, read_input
from dkmc_hpc.inputs.blend import blend_of
from dkmc_hpc.model.polaron_frame import cross_table
from dkmc_hpc.model.spectral_density import SummedDensity, SuperOhmic
from dkmc_hpc.study import expand_sweep, point_from_keys

ENERGIES = np.linspace(0.5, 1500, 3000)
TABLE = np.column_stack((ENERGIES, SuperOhmic(120, 50)(ENERGIES)))
BATHS = [
    {"marcus_reorganisation_energy": 260},
    {"bath_modes": [[20, 30, 5], [180, 60, 15]], "bath_reorganisation_energy": 40},
    {"spectral_density": TABLE},
    {"spectral_density": TABLE, "marcus_reorganisation_energy": 100},
]


def without_baths(keys):
    return {name: value for name, value in keys.items() if "bath" not in name}


def blend_for(keys):
    return blend_of(point_from_keys(keys).material)


@pytest.mark.parametrize("bath", BATHS, ids=lambda bath: "+".join(bath))
def test_each_particle_gets_the_bath_that_one_carrier_would(bath):
    chain = {"dimension": 1, "disorder": 100, "electronic_coupling": 10}
    expected = point_from_keys(chain | bath).material.bath.density()(ENERGIES)
    keys = without_baths(GENERATION)
    for density in blend_for(keys | bath).densities:
        assert density(ENERGIES) == pytest.approx(expected)
    electron, hole, _ = blend_for(keys | {f"hole_{n}": v for n, v in bath.items()}).densities
    assert hole(ENERGIES) == pytest.approx(expected)
    assert electron == SuperOhmic(100, 62)


@pytest.mark.slow
def test_a_table_gives_the_levels_and_the_rates_of_its_formula(folder):
    np.savetxt("bath.csv", TABLE, delimiter=",", header="energy (meV), density (meV)", comments="")
    keys = without_baths(GENERATION)
    read = blend_of(
        read_input(write_input("in.yaml", keys, hole_spectral_density="bath.csv")).material
    )
    exact = blend_for(
        keys | {"hole_bath_reorganisation_energy": 120, "hole_bath_cutoff_energy": 50}
    )
    assert read.shifts == pytest.approx(exact.shifts, rel=1e-3)
    released = np.array([-100.0, 50, 300])
    for channels, table in exact.tables.items():
        assert read.tables[channels].at(released)[:, 0] == pytest.approx(
            table.at(released)[:, 0], rel=5e-3
        )


def test_the_cross_spectrum_of_any_two_baths_meets_the_closed_form():
    first, second, released = SuperOhmic(100, 62), SuperOhmic(60, 30), np.array([-80.0, 10, 200])
    general = cross_table(SummedDensity((first,)), second, 300).at(released)
    assert general == pytest.approx(
        cross_table(first, second, 300).at(released), rel=1e-3, abs=1e-12
    )


def test_an_ohmic_bath_leaves_hops_between_sites():
    keys = SEPARATION | {"bath_shape": "ohmic", "landscape_iterations": 5}
    asked = simulate(keys)
    assert warned(asked, "kappa is zero")
    assert asked.iqe == simulate(keys, method="kmc").iqe > 0


def test_one_ohmic_particle_leaves_the_others_delocalised():
    ohmic = np.column_stack((ENERGIES, 100 * ENERGIES / 62 * np.exp(-ENERGIES / 62)))
    keys = without_baths(GENERATION) | {"hole_spectral_density": ohmic, "hamiltonian_radius": 3}
    found = simulate(keys, landscape_iterations=10)
    assert found.separated_final_ipr > 1.1
    assert warned(found, "hole_spectral_density: the bath is not super-Ohmic")


def test_a_sweep_over_the_marcus_energy_replaces_each_particles_default():
    points = expand_sweep(GENERATION, {"marcus_reorganisation_energy": [100, 300]}).points
    assert [blend_of(p.material).shifts.tolist() for p in points] == [[-50] * 3, [-150] * 3]


def test_an_implausible_bath_is_questioned():
    notes = plan_of(without_baths(SEPARATION), marcus_reorganisation_energy=0.2, method="kmc").notes
    assert sum("marcus_reorganisation_energy: a reorganisation" in note for note in notes) == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"marcus_reorganisation_energy": 200, "hole_bath_reorganisation_energy": 50}, "hole_bath"),
        (
            {"hole_spectral_density": TABLE, "bath_modes": [[20, 30]]},
            "beside hole_spectral_density",
        ),
        ({"spectral_density_convention": "with_pi"}, "without a spectral_density"),
        ({f"{p}bath_cutoff_energy": 40 for p in ("", "hole_", "electron_")}, "has its own"),
    ],
)
def test_baths_that_contradict_themselves_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        point_from_keys(without_baths(SEPARATION) | keys)
