"""Green's functions in time, for the manual. Usage: green_time.py [SECTION...]"""

import cProfile
import pstats
import sys
from dataclasses import replace
from unittest.mock import patch

from harness import HERE, describe, run_sections, timed_run

sys.path.append(str(HERE.parent / "tests"))

# isort: split
import green_twin
import numpy as np
from periods import lattice, row, simulate
from small_samples import IN_A_LIFETIME, keys_of, spread_by_green, width_of
from support import given_sample, solver_of

from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning import flight
from dkmc_hpc.reports.readout import period_bias_in_words
from dkmc_hpc.solvers.moment_equations import Relaxer, Transforms
from dkmc_hpc.team import Alone
from dkmc_hpc.theories.green import theory
from dkmc_hpc.units import HBAR

GREEN, LOGARITHMIC = {"method": "green"}, {"sampling_times": "logarithmic"}
ACCEPTOR = lattice(3, 65, 30) | GREEN
JOBS = {
    "paper": lattice(3, 150, 45) | GREEN | {"end_time": 1e-10},
    "curve": ACCEPTOR | LOGARITHMIC | {"end_time": 1e-9},
    "flight": ACCEPTOR | {"field": 1e7, "film_thickness": 1e-7, "target_error": 0.1},
}
FIRST = Landscape(1, 0)


def report(keys):
    run = timed_run(keys)
    result = run.result
    name = "transit_mobility_cm2_Vs" if "film_thickness" in keys else "mobility_cm2_Vs"
    cost = f"{run.core_seconds:.0f} core-s, {run.peak_gib:.2f} GiB, {len(result.landscapes[name])}"
    shape, bias = result.cutoffs["shape"], period_bias_in_words(result)
    row(keys, f"{describe(result, name)} {cost} of {shape}, {bias}, converged {result.converged}")
    print(*result.warnings, sep="\n", flush=True)
    return result


def jobs():
    for keys in JOBS.values():
        report(keys)


def film():
    folder = HERE.parent / "dkmc_hpc/tutorial"
    keys = GREEN | {"morphology": str(folder / "thiophene_sites.csv"), "cell": [5.156439e-9] * 3}
    keys |= {"carrier": "electron", "marcus_reorganisation_energy": 381.9, "end_time": 1e-6}
    report(keys | {"pair_couplings": str(folder / "thiophene_electrons.csv"), "memory_budget": 4})


def profiles():
    for keys in JOBS.values():
        solver, profile = solver_of(keys), cProfile.Profile()
        if "film_thickness" in keys:
            profile.runcall(solver.sample.build, FIRST, solver.sample.locate(np.zeros((1, 3)))[0])
        else:
            profile.runcall(solver.solve, FIRST, Alone())
        pstats.Stats(profile).strip_dirs().sort_stats("cumtime").print_stats(20)


def references():
    """The spread over the reference's `green`, and with default keys over `exact`."""
    for sample in IN_A_LIFETIME:
        found = [spread_by_green(sample) / sample["green"]]
        if "exact" in sample:
            found.append(spread_by_green(sample, False) / sample["exact"])
        print(*(sample[key] for key in ("shape", "J", "bath", "lifetime_fs")), np.round(found, 3))


def one_state():
    """The network's spread over the whole walk's, within lifetimes of 0.3 ps to 1 ns."""
    lifetimes, slow = np.array([3e2, 1e3, 1e4, 1e5, 1e6]), {"bath_cutoff_energy": 20}
    for disorder, coupling, more in (
        (65, 30, {}), (150, 45, {}), (150, 75, {}), (100, 15, {}), (100, 3, {}), (30, 75, {}),
        (80, 30, slow | {"bath_shape": "drude"}), (100, 45, {"bath_reorganisation_energy": 30}),
        (100, 45, slow | {"bath_reorganisation_energy": 50}), (65, 30, {"T": 200}),
    ):  # fmt: skip
        ours, whole = np.zeros((2, len(lifetimes)))
        for seed in range(3):
            keys = GREEN | given_sample((6, 4, 3), disorder, seed) | more | {"accuracy": 0.9}
            solver = solver_of(keys | {"electronic_coupling": coupling, "start": "anywhere"})
            with patch.object(theory, "Cores", wraps=theory.Cores) as cores:
                network = solver.sample.network(FIRST)
            whole += green_twin.at_decay(cores.call_args.args[0], lifetimes)[1]
            for k, lifetime in enumerate(lifetimes):
                asked = replace(solver.experiment, times=np.empty(0), lifetime=lifetime)
                stored = Relaxer(solver.sample, asked).solve(network, Alone()).transforms
                ours[k] += Transforms.from_stored(stored, 3).growth[0, 0, 0].real
        print(disorder, coupling, more, (ours / whole).round(2), flush=True)


def over_kmc(keys, name, shape, samples):
    """The sum over so many given samples, by Green's functions over that by polaron KMC."""
    found = [
        [
            simulate(keys | given_sample(shape, 100, seed) | {"method": method}).averages[name]
            for seed in range(samples)
        ]
        for method in ("green", "kmc")
    ]
    return np.divide(*np.sum(found, axis=1))


def weak():
    keys = {"electronic_coupling": 1, "seed": 1}
    # Every fourth of these times is a power of ten, and the thirteenth is 1 ps.
    curve = keys | LOGARITHMIC | {"end_time": 1e-6, "number_of_sampling_times": 37}
    for more, name in (
        ({}, "running_mobility_cm2_Vs"),
        ({}, "msd_nm2"),
        ({"field": 1e7}, "running_drift_mobility_cm2_Vs"),
    ):
        ratios = over_kmc(curve | more | {"start": "anywhere"}, name, (6, 5, 5), 2)
        print(name, ratios[13::4].round(3), flush=True)
    exciton = keys | {"exciton_lifetime": 1e-9, "end_time": "steady"}
    print("length", over_kmc(exciton, "mean_diffusion_length_nm", (6, 5, 5), 2), flush=True)
    flight = keys | {"field": 1e7, "film_thickness": 23e-9, "target_error": 0.01, "accuracy": 0.98}
    print("transit", over_kmc(flight, "transit_mobility_cm2_Vs", (24, 5, 5), 1), flush=True)


def plateaus():
    for keys, end in ((ACCEPTOR, 1e-8), (lattice(3, 100, 15) | GREEN, 1e-4)):
        for end_time in (end, "steady"):
            report(keys | {"end_time": end_time, "target_error": 0.04})


def thick():
    """Over the steady drift of the same given sample, which the film repeats a hundred times."""
    keys = GREEN | given_sample((24, 6, 6), 65) | {"electronic_coupling": 30, "accuracy": 0.98}
    for field in (1e7, 1e8):
        steady = simulate(keys | {"field": field, "end_time": "steady"}).mobility_cm2_Vs
        for share in (flight.BUFFER_OF_SIDE, 1):
            with patch.object(flight, "BUFFER_OF_SIDE", share):
                result = simulate(
                    keys | {"field": field, "film_thickness": 2.4e-6, "target_error": 0.005}
                )
            print(
                field, result.cutoffs["hamiltonian_radius"], result.transit_mobility_cm2_Vs / steady
            )


def cut_flights():
    """The probes' steady spread over the reference's, with flights of up to so many layers."""
    for sample in (each for each in IN_A_LIFETIME if each["lifetime_fs"] == 1e5):
        (length, *sides), energies = sample["shape"], 10 * sample["site_energies"]
        keys = keys_of(sample | {"shape": [10 * length, *sides], "site_energies": energies}, False)
        own = solver_of(keys | GREEN).sample
        green = replace(
            own.theory, spectra=replace(own.theory.spectra, line_width=width_of(sample))
        )
        cell = green.supercell(own.medium, FIRST, own.region)
        spectrum, whole = green.spectrum(own.medium, cell, Alone(), True), cell.resolvent().whole
        fluxes = sum(
            4 * weight * np.outer(a.imag, a.imag) * np.abs(whole(a)) ** 2
            for weight, a in zip(spectrum.thermal, spectrum.diagonal, strict=True)
        )
        np.fill_diagonal(fluxes, 0)
        places = own.region.positions[cell.elimination.order]
        steps = own.medium.geometry.enclosure.steps_between(places)[0] * own.medium.spacing_nm[0]
        for layers in (8, 10, 12, 19):
            g = fluxes * (np.abs(steps) < layers + 0.5) / HBAR
            b = (g * steps).sum(axis=1)
            taken_back = b @ np.linalg.lstsq(np.diag(g.sum(axis=1)) - g, b)[0]
            diffusion = ((g * steps**2).sum() / 2 - taken_back) / spectrum.weights.sum()
            print(sample["shape"], layers, f"{2e5 * diffusion / sample['green']:.3f}")


def widths():
    """KMC's flights through 100 nm, in films of these widths."""
    for d, sides in ((3, (6, 8, 12, 24)), (2, (32, 128))):
        for disorder, field in ((65, 1e7), (100, 1e7), (100, 1e8)):
            keys = lattice(d, disorder, 1) | {"method": "kmc", "field": field, "end_time": 1e-4}
            keys |= {"film_thickness": 1e-7, "trajectory_iterations": 60}
            counts = (
                {"period": n, "landscape_iterations": 20 + 4000 // n ** (d - 1)} for n in sides
            )
            runs = (simulate(keys | each) for each in counts)
            print(d, disorder, field, *(describe(r, "transit_mobility_cm2_Vs") for r in runs))


if __name__ == "__main__":
    sections = (
        jobs,
        film,
        profiles,
        references,
        one_state,
        weak,
        plateaus,
        thick,
        cut_flights,
        widths,
    )
    run_sections({section.__name__: section for section in sections}, __doc__)
