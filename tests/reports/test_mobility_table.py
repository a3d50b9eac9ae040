"""Sweeps over temperature, density and field: their keys, their reuse, their table and its fits."""

import csv
import io
import json
import re

import h5py
import numpy as np
import pytest
from support import plan_of, simulate, write_input

import dkmc_hpc
from dkmc_hpc.kernels import all_rates, eigen
from dkmc_hpc.reports.mobility_table import Egdm, SimulatorsEgdm, fit_egdm

pytestmark = pytest.mark.usefixtures("unmeasured_lengths")
CUBE = {"dimension": 3, "disorder": 90, "electronic_coupling": 15, "end_time": "steady"}
SWEEP = {"field": [3e7, 0, 1e7], "T": [300, 260], "carrier_density": [0, "1e18 cm^-3", 1e-2]}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"carrier_density": "1e17 cm^-3"}, 1e-4),
        ({"carrier_density": "1e17 cm⁻³", "site_spacing": "2 nm"}, 8e-4),
        ({"carrier_density": "1e17 cm-3"}, 1e-4),
        ({"carrier_density": "1e17/cm3"}, 1e-4),
        ({"carrier_density": "1e23 1/m^3", "site_spacing": [1e-9, 1e-9, 4e-10]}, 4e-5),
        ({"carrier_density": "1%"}, 1e-2),
        ({"carrier_density": "1e12 cm^-2", "dimension": 2}, 1e-2),
    ],
)
def test_a_density_is_held_in_carriers_a_site(keys, expected):
    material = dkmc_hpc.Material(**{"dimension": 3, "disorder": 9, "electronic_coupling": 1} | keys)
    assert material.carrier_density == pytest.approx(expected)


def test_a_count_in_a_volume_follows_the_cell_and_a_swept_spacing():
    sites = dkmc_hpc.Morphology(np.indices((3, 3, 3)).reshape(3, -1).T, cell_nm=[3, 3, 6])
    keys = {"disorder": 50, "electronic_coupling": 15, "carrier_density": "1e18 cm^-3"}
    film = dkmc_hpc.Material(morphology=sites, coupling_cutoff=1.1e-9, **keys)
    assert film.carrier_density == pytest.approx(2e-3)
    settings = dkmc_hpc.Settings(method="kmc", end_time="steady", period=6, landscape_iterations=10)
    sweep = {"site_spacing": [1e-9, 2e-9]}
    results = dkmc_hpc.run_sweep(dkmc_hpc.Material(dimension=3, **keys), settings, sweep)
    assert [result.input["carrier_density"] for result in results] == [1e-3, 8e-3]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"carrier_density": 1}, "carrier_density: .* one at most"),
        ({"carrier_density": 1e17}, "add one as in `1e17 cm"),
        ({"carrier_density": "2e21 cm^-3"}, "is 2 carriers a site"),
        ({"carrier_density": -0.1}, "carrier_density: is -0.1"),
        ({"carrier_density": "1e17 meV"}, "is no density"),
        ({"carrier_density": "1e12 cm^-2"}, r"give it in cm\^-3"),
        ({"carrier_density": 1e-3, "end_time": 1e-9}, "give end_time: steady"),
        ({"carrier_density": 1e-3, "method": "ptre"}, "no exclusion"),
        ({"carrier_density": 1e-3, "field": 1e7, "dimension": 1}, "worst bottleneck"),
        ({"carrier_density": 1e-3, "process": "exciton_transport"}, "is not supported"),
        ({"field": 1e7, "T": 60}, "field: at a disorder of 17.4 kT"),
        ({"field": 1e7, "disorder_distribution": "exponential"}, "no dilute steady state"),
        ({"coupling_cutoff": 2e-9}, "unless both"),
        ({"coupling_cutoff": 5e-10, "coupling_decay_length": 5e-10}, "must be from 1 to 8"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(dkmc_hpc.InputError, match=words):
        simulate(CUBE | keys)


def test_long_bonds_on_a_lattice_are_those_of_a_morphology():
    energies = np.random.default_rng(0).normal(0, 60, (6, 6))
    keys = {"end_time": "steady", "electronic_coupling": 15, "coupling_cutoff": 2.3e-9}
    keys |= {"coupling_decay_length": 5e-10, "site_energies": energies, "boundary": "periodic"}
    sites = dkmc_hpc.Morphology(np.indices((6, 6)).reshape(2, -1).T, cell_nm=[6, 6])
    assert plan_of(keys).material.neighbours == 20
    assert simulate(keys).mobility_cm2_Vs == pytest.approx(
        simulate(keys, morphology=sites).mobility_cm2_Vs
    )


@pytest.mark.slow
def test_a_sweep_finds_states_and_overlaps_once_and_changes_no_bit(monkeypatch):
    calls = []
    for module, name in ((eigen, "diagonalise"), (all_rates, "overlap_sums")):
        function = getattr(module, name)

        def counted(*arguments, original=function, name=name):
            calls.append((name, len(arguments[0])))
            return original(*arguments)

        monkeypatch.setattr(module, name, counted)
    keys = {"dimension": 2, "disorder": 90, "electronic_coupling": 15}
    run = {"end_time": "steady", "period": 15, "landscape_iterations": 2, "seed": 1}
    sweep = {"carrier_density": [1e-4, 1e-3, 0.08], "field": [0, 1e5, 2e6]}
    with pytest.warns(UserWarning, match="too few"):
        results = dkmc_hpc.run_sweep(dkmc_hpc.Material(**keys), dkmc_hpc.Settings(**run), sweep)
    # Each landscape once, and a twin for the two low densities in the two fields.
    assert [calls.count((name, 225)) for name in ("diagonalise", "overlap_sums")] == [
        2 * (1 + 4)
    ] * 2
    for result in results:
        assert simulate(keys | run | result.swept).mobility_cm2_Vs == result.mobility_cm2_Vs


def as_simulated(parameters, T, per_nm3, field):
    """In m^2/Vs, from the paper's formulas and the limits that simulators put on them."""
    mu0, sigma, sites = (parameters[name] for name in ("mu0_m2_Vs", "sigma_eV", "N0_m3"))
    s = np.clip(sigma / (8.617333262e-5 * T), 2, 7)
    c, x = np.minimum(1e27 * per_nm3 / sites, 0.1), np.minimum(field / np.cbrt(sites) / sigma, 2)
    by_density = (s * s - s) / 2 * (2 * c) ** (2 * np.log((s * s - s) / np.log(4)) / s**2)
    by_field = 0.44 * (s**1.5 - 2.2) * (np.sqrt(1 + 0.8 * x * x) - 1)
    return 1.8e-9 * mu0 * np.exp(by_density + by_field - 0.42 * s * s)


@pytest.mark.parametrize("fields", [[0], [0, 5e7, 3e8]])
def test_a_simulators_own_table_gives_its_parameters_back(fields):
    truth = {"mu0_m2_Vs": 2e3, "sigma_eV": 0.12, "N0_m3": 4e26}
    grids = [each.ravel() for each in np.meshgrid([240, 300], [0, 1e-4, 1e-2, 0.08], fields)]
    fit = fit_egdm(SimulatorsEgdm(1, 90, 1), *grids, 1e4 * as_simulated(truth, *grids))
    assert (fit.model.parameters(), fit.model.c2) == (pytest.approx(truth, rel=1e-4), 0.42)


@pytest.mark.slow
def test_the_table_in_each_of_its_forms(dkmc):
    keys = {"method": "kmc", "period": 5, "landscape_iterations": 2, "carrier": "electron"}
    write_input("in.yaml", CUBE | keys, sweep=SWEEP)
    status, out, _ = dkmc("run", "in.yaml", "-n", 1)
    assert (status, "Extended Gaussian disorder model, fitted" in out) == (0, True)
    with h5py.File("in.h5") as file:
        group = file["mobility_tables/0"]
        table, errors = (group[f"mobility{each}_cm2_Vs"][()] for each in ("", "_error"))
        axes = [axis[0][()].tolist() for axis in group["mobility_cm2_Vs"].dims]
        stored_fit = json.loads(group.attrs["egdm"])
    assert axes == [[260, 300], [0, 1e-3, 1e-2], [0, 1e7, 3e7]]
    rows = list(csv.DictReader(io.StringIO(dkmc("show", "in.h5", "--csv")[1])))
    assert len(rows) == 18
    for row in rows:
        values = (float(row[name]) for name in ("T", "carrier_density", "field"))
        place = tuple(map(list.index, axes, values))
        assert float(row["mobility_cm2_Vs"]) == table[place]
        assert float(row["mobility_error_cm2_Vs"]) == errors[place]

    fit = json.loads(dkmc("show", "in.h5", "--egdm")[1])
    model = Egdm(*(fit[name] for name in ("prefactor_cm2_Vs", "sigma_meV", "lattice_nm", "c2")))
    residuals = model.log_mobility(*np.meshgrid(*axes, indexing="ij")) - np.log(table)
    assert (fit, fit["worst_residual"]) == (stored_fit, pytest.approx(np.abs(residuals).max()))

    theirs = fit["simulators"]
    residuals = np.log(1e4 * as_simulated(theirs, *np.meshgrid(*axes, indexing="ij")) / table)
    assert theirs["worst_residual"] == pytest.approx(np.abs(residuals).max(), rel=1e-6)

    block = dkmc("show", "in.h5", "--simsalabim")[1].split("\n\n")[-1]
    lines = dict(re.findall(r"(?m)^(\w+) = (\S+) \*", block))
    assert (list(lines), "300 K, 1e+25 m^-3" in block) == (["mu_n", "mobnDep", "gamma_n"], True)
    theirs = 1e4 * float(lines["mu_n"]) * np.exp(float(lines["gamma_n"]) * np.sqrt(axes[2]))
    factor = float(re.search(r"factor of ([\d.]+)", block)[1])
    assert np.exp(np.abs(np.log(theirs / table[-1, -1])).max()) == pytest.approx(factor, abs=0.01)
    with pytest.warns(UserWarning, match="too few|period of"):
        figure = dkmc_hpc.plot("in.h5")
    assert [axis.get_title() for axis in figure.axes[:2]] == ["260 K", "300 K"]


def test_a_result_that_is_no_table_is_refused_its_forms():
    result = simulate(CUBE, method="kmc", period=4, landscape_iterations=10)
    for form in ("egdm", "simsalabim"):
        with pytest.raises(dkmc_hpc.InputError, match=f"{form}: needs a sweep"):
            dkmc_hpc.show(result, form)


def test_the_fit_recovers_a_model_and_frees_only_what_was_varied():
    truth = Egdm(3.0, 130.0, 1.6, 0.45)
    grids = [each.ravel() for each in np.meshgrid([240, 300], [0, 1e-5, 1e-3], [0, 2e7, 1e8])]
    mobility = np.exp(truth.log_mobility(*grids))
    fit = fit_egdm(Egdm(1, 90, 1), *grids, mobility)
    assert vars(fit.model) == pytest.approx(vars(truth), rel=1e-5)
    chosen = (grids[0] == 300) & (grids[2] == 0)
    fit = fit_egdm(Egdm(1, 90, 1.6), *(each[chosen] for each in (*grids, mobility)))
    assert fit.fitted == ("prefactor_cm2_Vs", "sigma_meV")
    assert fit.model.sigma_meV == pytest.approx(130, rel=1e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("sweep", "panels"),
    [
        ({"field": [0]}, 1),
        ({"field": [3e7]}, 1),
        ({"field": [0, 3e7]}, 1),
        ({"field": [-3e7, 3e7]}, 1),
        ({"carrier_density": [0, 1e-3]}, 1),
        ({"carrier_density": [1e-2, 1e-3], "disorder": [60, 80]}, 1),
    ],
)
def test_any_part_of_a_table_is_drawn_and_shown(sweep, panels):
    material = dkmc_hpc.Material(
        dimension=2, disorder=60, electronic_coupling=15, carrier_density=0.02
    )
    settings = dkmc_hpc.Settings(method="kmc", end_time="steady", period=6, landscape_iterations=3)
    results = dkmc_hpc.run_sweep(material, settings, sweep)
    assert len(dkmc_hpc.plot(results).axes) == panels
    assert "mobility" in dkmc_hpc.show(results)
