"""Green's functions against exact dynamics, their limits, and a plain NumPy twin."""

from dataclasses import replace

import green_twin
import numpy as np
import pytest
from small_samples import DISORDERED, SAMPLES, diffusion_by_green, keys_of, matrices_of
from support import (
    assert_agree,
    given_sample,
    mobility,
    reference_rows,
    simulate,
    solver_of,
    warned,
)

import dkmc_hpc
from dkmc_hpc.model import site_rates
from dkmc_hpc.model.polaron_frame import thermal_frame
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.model.spectral_density import SuperOhmic
from dkmc_hpc.team import Alone
from dkmc_hpc.theories.green import self_consistency
from dkmc_hpc.theories.green.lone_site import lone_site
from dkmc_hpc.units import CM2_S_PER_NM2_FS

GREEN = {"method": "green", "end_time": "steady"}
DRUDE = {"bath_shape": "drude", "bath_cutoff_energy": 20}
PLANE = GREEN | given_sample((5, 4), 80) | {"electronic_coupling": [40, -25]}
FIRST = Landscape(1, 0)
RUBRENE_MODES = [[10.4, 9.65], [26.5, 3.66], [78.3, 4.92], [124.2, 4.92], [149.5, 3.40]]
RUBRENE_MODES += [[167.5, 16.33], [169.1, 2.90], [190.4, 7.88], [197.6, 19.29]]


@pytest.mark.slow
def test_the_reference_values_are_met_at_their_line_width():
    found = [np.mean([diffusion_by_green(each, end, 2.0) for end in (0, 1)]) for each in SAMPLES]
    wanted = [np.mean(each["green"]) for each in SAMPLES]
    # The reference's step of 1 meV misses a sharp line of this ordered ring, and leaves it 3% low.
    site = lone_site(thermal_frame(SuperOhmic(*SAMPLES[12]["bath"][1:]), 300), 2.0)
    both = [matrices_of(SAMPLES[12], end) for end in (0, 1)]
    coarse, fine = (
        CM2_S_PER_NM2_FS
        * np.mean([green_twin.diffusion(h, v[None], [site] * 6, step, 7) for h, v in both])
        for step in (1, 0.4)
    )
    assert coarse == pytest.approx(wanted[12], rel=0.005)
    wanted[12] = fine
    np.testing.assert_allclose(found, wanted, rtol=0.03)


@pytest.mark.slow
def test_with_default_keys_it_stays_near_exact_dynamics():
    def over_exact(sample):
        runs = (simulate(keys_of(sample, end), method="green") for end in (0, 1))
        return sum(run.diffusion_tensor_cm2_s[0, 0] for run in runs) / sum(sample["exact"])

    logs = np.abs(np.log([over_exact(sample) for sample in DISORDERED]))
    assert (len(logs), np.count_nonzero(logs < np.log(1.4)) >= 52) == (58, True)


def cloud(seed=3):
    """Sites of two types in a tilted cell, bonded to their twelve nearest or so."""
    chance = np.random.default_rng(seed)
    cell = np.array([[4, 0], [1, 4.0]])
    places = (np.indices((4, 4)).reshape(2, -1).T + chance.uniform(0, 0.3, (16, 2))) / 4 @ cell
    return GREEN | {
        "morphology": dkmc_hpc.Morphology(
            places, chance.normal(0, 60, 16), cell, types=np.array(list("ab") * 8)
        ),
        "electronic_coupling": 35,
        "coupling_cutoff": 1.8e-9,
        "coupling_decay_length": 0.5e-9,
        "site_types": {"a": {"bath_reorganisation_energy": 60}, "b": {}},
    }


def by_the_twin(solver, landscape=FIRST, **options):
    medium, region = solver.sample.medium, solver.sample.region
    baths, numbers = solver.sample.theory.baths(medium), medium.hamiltonian(landscape, region)
    numbers = np.zeros(len(region.ids), int) if medium.baths is None else numbers.site_baths
    matrices = green_twin.matrices(solver.sample, landscape)
    tensor = green_twin.diffusion(*matrices, [baths[k] for k in numbers], 1.0, 7, **options)
    return tensor * np.outer(medium.spacing_nm, medium.spacing_nm) * CM2_S_PER_NM2_FS


@pytest.mark.parametrize("keys", [PLANE, PLANE | DRUDE, cloud()], ids=["plane", "drude", "types"])
@pytest.mark.slow
def test_the_tensor_is_the_plain_twins(keys):
    found, twin = simulate(keys).diffusion_tensor_cm2_s, by_the_twin(solver_of(keys))
    np.testing.assert_allclose(found, twin, atol=0.01 * twin.max())


@pytest.mark.slow
def test_so_is_that_of_dipoles_which_reach_both_ways_round_the_supercell():
    keys = GREEN | {"process": "exciton_transport", "dimension": 2, "exciton_disorder": 45}
    solver = solver_of(keys | {"transition_dipole_moment": 12, "epsilon_r": 3.5, "period": 6})
    response = solver.response(solver.sample, FIRST, Alone())
    found = response.conduction().tensor / response.solved.weights.mean()
    twin = by_the_twin(solver) / CM2_S_PER_NM2_FS
    np.testing.assert_allclose(found, twin, atol=0.02 * twin.max())


def test_among_other_carriers_each_pair_is_scaled_by_its_empty_ends():
    solver = solver_of(PLANE)
    response, medium = solver.response(solver.sample, FIRST, Alone()), solver.sample.medium
    spectrum, levels = response.solved, response.levels().energies
    level = float(np.quantile(levels, 0.3))
    found = response.conduction(level)
    twin = by_the_twin(solver, empty=1 / (1 + np.exp((level - levels) / medium.frame.kT)))
    ours = found.tensor / spectrum.weights.mean() * CM2_S_PER_NM2_FS
    np.testing.assert_allclose(ours, twin, atol=0.01 * twin.max())


@pytest.mark.parametrize("density", [None, 0.01, 0.3])
@pytest.mark.parametrize("bath", [{}, DRUDE], ids=["super_ohmic", "drude"])
def test_weak_couplings_give_polaron_kmc(bath, density):
    keys = PLANE | bath | {"electronic_coupling": 0.2, "carrier_density": density}
    ours, kmc = simulate(keys), simulate(keys, method="kmc")
    for name in ("mobility_cm2_Vs", "diffusion_cm2_s", "energy_meV", "ipr"):
        assert ours.averages[name] == pytest.approx(kmc.averages[name], rel=0.01), name
    if density:
        assert ours.fermi_level_meV == pytest.approx(kmc.fermi_level_meV, abs=0.3)
        assert ours._sums["current_slope"] == pytest.approx(kmc._sums["current_slope"], abs=0.01)


def test_a_barrier_forty_kT_above_a_trap_costs_no_digits():
    """Resistances add in a ring, and a weak hop's current flows midway between its two levels."""
    levels = np.array([-520, -400, -250, -100, 0, 150, 300, 420, 520, 390, 200, 0, -200, -380.0])
    keys = GREEN | DRUDE | {"site_energies": levels, "boundary": "periodic"}
    result = simulate(keys, electronic_coupling=0.01)
    frame = solver_of(keys | {"electronic_coupling": 0.01}).sample.medium.frame
    lower, upper = np.sort([levels, np.roll(levels, 1)], axis=0)
    resistances = np.exp(upper / frame.kT) / site_rates.polaron(frame, 0.01, upper - lower)
    wanted = len(levels) ** 2 / resistances.sum() / np.exp(-levels / frame.kT).sum()
    assert result.diffusion_cm2_s == pytest.approx(wanted * CM2_S_PER_NM2_FS, rel=0.01)
    midway = np.average(frame.shifted((lower + upper) / 2), weights=resistances)
    assert result.transport_energy_meV == pytest.approx(midway, abs=1)


def test_a_deep_trap_gains_the_weight_that_second_order_theory_gives():
    """Exactly, Z / Z_0 = 1 + z J^2 int_0^beta (beta - s) exp(-s gap) C(-is)^2 ds, for one trap."""
    gap, coupling, levels = 600, 15, np.zeros((3, 3, 3))
    levels[1, 1, 1] = -gap
    keys = GREEN | {"site_energies": levels, "boundary": "periodic"}
    solver = solver_of(keys | {"electronic_coupling": coupling})
    (site,) = solver.sample.theory.baths(solver.sample.medium)
    x, beta = np.arange(-2000, 2000, 0.25), 1 / site.frame.kT
    s = (np.arange(400) + 0.5) * beta / 400
    correlation = np.exp(-s[:, None] * x) @ site.line_shape(x) * 0.25
    gain = 6 * coupling**2 * beta * np.mean((beta - s) * np.exp(-s * gap) * correlation**2)
    found = solver.sample.states(FIRST)
    assert (-gap - site.frame.shift - found.energies.min()) * beta == pytest.approx(gain, rel=0.05)
    # Its neighbours owe their weight to its tail, and are no traps themselves.
    assert np.sort(found.energies)[1] > found.energies.min() + gap / 2


def test_at_a_low_density_the_dilute_value_returns():
    assert simulate(PLANE, carrier_density=1e-7).mobility_cm2_Vs == pytest.approx(
        simulate(PLANE).mobility_cm2_Vs, rel=0.01
    )


@pytest.mark.parametrize(("T", "by_td_dmrg"), [(200, 66), (300, 46), (400, 34)])
@pytest.mark.slow
def test_the_rubrene_chain(T, by_td_dmrg):
    """Li, Ren and Shuai, J. Phys. Chem. Lett. 11, 4930 (2020)."""
    keys = GREEN | {"dimension": 1, "disorder": 0, "electronic_coupling": 83, "T": T}
    result = simulate(keys, site_spacing=0.72e-9, bath_modes=RUBRENE_MODES)
    assert result.mobility_cm2_Vs == pytest.approx(by_td_dmrg, rel=0.25)
    assert result.landscape_count == 1 and abs(result.period_bias) < 0.01


def test_lines_far_sharper_than_the_first_grid_are_found():
    keys = GREEN | given_sample((4, 4), 40) | {"electronic_coupling": 75}
    solver = solver_of(keys | {"bath_reorganisation_energy": 10})
    spectrum = solver.response(solver.sample, FIRST, Alone()).solved
    fine = np.arange(*spectrum.grid.energies[[0, -1]], spectrum.grid.steps.min())
    assert len(fine) > 20 * len(spectrum.grid.energies)
    even = replace(spectrum, grid=replace(spectrum.grid, energies=fine, steps=np.diff(fine[:2])))
    traces = spectrum.cell.resolvent().diagonals(even.diagonal).imag.sum(axis=1)
    assert spectrum.weights.sum() == pytest.approx(-2 * even.thermal @ traces, rel=0.01)


@pytest.mark.parametrize("density", [None, 0.01])
def test_what_has_not_settled_is_left_out_with_a_warning(monkeypatch, density):
    monkeypatch.setattr(self_consistency, "MOST_PASSES", 2)
    result = simulate(PLANE, carrier_density=density)
    assert np.isnan(result.mobility_cm2_Vs) and warned(result, "did not converge")
    assert result.unsettled_count == 1


def test_a_given_samples_interference_is_stated():
    sample = SAMPLES[10]
    result, (periodic, antiperiodic) = simulate(keys_of(sample, 0), method="green"), sample["green"]
    half_gap = (periodic - antiperiodic) / (periodic + antiperiodic)
    assert result.period_bias == pytest.approx(half_gap, abs=0.03)
    assert warned(result, "has not settled on a supercell")


@pytest.mark.slow
def test_an_endless_chain_with_weak_couplings_is_kmcs():
    keys = GREEN | DRUDE | {"dimension": 1, "disorder": 50, "electronic_coupling": 1}
    ours = simulate(keys, landscape_iterations=100)
    assert_agree(mobility(ours), mobility(simulate(keys, method="kmc")))


@pytest.mark.slow
def test_a_sweep_gives_an_excitons_length_and_its_enhancement():
    material = dkmc_hpc.ExcitonMaterial(
        dimension=2, exciton_disorder=45, transition_dipole_moment=12, epsilon_r=3.5,
        exciton_lifetime=1e-9,
    )  # fmt: skip
    settings = dkmc_hpc.Settings(end_time="steady", period=11, landscape_iterations=4, seed=1)
    with pytest.warns(UserWarning):
        ours, kmc = dkmc_hpc.run_sweep(material, settings, {"method": ["green", "kmc"]})
    assert ours.diffusion_length_nm == pytest.approx(np.sqrt(ours.diffusion_cm2_s * 1e-9) * 1e7)
    assert ours.enhancement == pytest.approx(ours.diffusion_cm2_s / kmc.diffusion_cm2_s)
    assert ours.enhancement > 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", [row for row in reference_rows("steady.csv") if row["method"] == "green"][:3], ids=str
)
def test_the_steady_references(row):
    keys = {"disorder": float(row["disorder_meV"]), "electronic_coupling": float(row["J_meV"])}
    value, error = mobility(simulate(GREEN | keys, dimension=3))
    wanted, its_error = float(row["mobility_cm2_Vs"]), float(row["mobility_error"])
    assert abs(value - wanted) < np.hypot(error, its_error) + 0.1 * wanted


@pytest.mark.slow
@pytest.mark.parametrize("density", [None, 0.01])
def test_a_drawn_lattice_with_weak_couplings_is_kmcs(density):
    """On the same landscapes, so that their scatter cancels."""
    keys = GREEN | {"dimension": 3, "disorder": 100, "electronic_coupling": 1, "period": 4}
    keys |= {"carrier_density": density, "landscape_iterations": 8}
    ours, kmc = simulate(keys), simulate(keys, method="kmc")
    assert ours.mobility_cm2_Vs == pytest.approx(kmc.mobility_cm2_Vs, rel=0.03)
