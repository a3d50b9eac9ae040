"""Fields, densities and flights, for docs/validation.md. Usage: devices.py [SECTION...]

Section `votca` needs Debian's packages votca and votca-tutorials.
"""

import csv
import os
import re
import resource
import shutil
import subprocess
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

from harness import HERE, describe, example, run_sections, timed_run
from periods import KMC, STEADY, gap, in_percent, lattice, row, simulate

# isort: split
import numpy as np

import dkmc_hpc
from dkmc_hpc.averages import paired_ratio
from dkmc_hpc.methods import OPENED, WHOLE
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.launcher import find_mpiexec
from dkmc_hpc.processes.registry import estimator_for, process_of
from dkmc_hpc.reports.mobility_table import Egdm
from dkmc_hpc.results.estimator import all_rows
from dkmc_hpc.results.figure_style import COLOURS, LABELS, panels, styled
from dkmc_hpc.solvers.solver import Tally
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.team import Alone
from dkmc_hpc.units import BOLTZMANN

REFERENCE, FIGURES = HERE.parent / "tests/reference", HERE.parent / "docs/figures"
KT, TRANSIT = BOLTZMANN * 300, "transit_mobility_cm2_Vs"
ATTEMPTS = KMC | {"hopping_rate": "miller_abrahams", "attempt_frequency": 1e12}
VOTCA = Path("/usr/share/votca")


def reference(name):
    with (REFERENCE / name).open() as file:
        return list(csv.DictReader(file))


def density():
    """The reference's rows at a finite density, on its own periods."""
    for line in reference("steady.csv"):
        if float(line["carrier_density"]):
            keys = lattice(int(line["dimension"]), int(line["disorder_meV"]), int(line["J_meV"]))
            keys |= {name: line[name] for name in ("method", "carrier_density", "period")}
            result = simulate(keys | STEADY | {"target_error": 0.03})
            theirs = line["mobility_cm2_Vs"], line["mobility_error"]
            row(keys, describe(result), *theirs, describe(result, "fermi_level_meV"))


def pasveers(s, carriers, field):
    """His fit, for hops of 1 nm at 1e12 a second."""
    model = Egdm(0.873 * 1e-14 * 1e12 / (s * KT * 1e-3), s * KT, 1.0)
    return np.exp(model.log_mobility(np.array(300.0), np.array(carriers), np.array(field)))


def pasveer():
    fields = np.array([0, 0.5, 1, 1.5, 2])
    with styled({"figure.figsize": (4, 3.1)}):
        figure, axes = panels(1, 3)
        for panel, s in zip(axes, (3, 4, 5), strict=True):
            keys = lattice(3, s * KT, 1) | ATTEMPTS | STEADY | {"target_error": 0.03}
            for colour, carriers in zip(COLOURS, (1e-4, 1e-3, 1e-2), strict=False):
                keys["carrier_density"], unit = carriers, s * KT * 1e6
                found = [simulate(keys | {"field": field * unit}) for field in fields]
                values, errors = np.transpose([_mobility(result) for result in found])
                print(s, carriers, np.round(values / pasveers(s, carriers, fields * unit), 2))
                panel.errorbar(fields, values, errors, fmt="o", color=colour, label=f"{carriers:g}")
                fine = np.linspace(0, 2)
                panel.plot(fine, pasveers(s, carriers, fine * unit), color=colour)
            panel.set(yscale="log", xlabel=r"$qFa/\sigma$", title=rf"$\sigma/kT$ = {s}")
        axes[0].set_ylabel(LABELS["mobility_cm2_Vs"])
        axes[2].legend(title="Carriers a site")
        figure.savefig(FIGURES / "pasveer.png", dpi=110)


def _mobility(result):
    return result.mobility_cm2_Vs, result.mobility_error_cm2_Vs


def excimontec():
    keys = lattice(3, 65, 1) | ATTEMPTS | {"attempt_frequency": 1e12 * np.exp(-4)}
    keys |= {"coupling_cutoff": 3e-9, "coupling_decay_length": 5e-10, "target_error": 0.01}
    for line in reference("excimontec.csv"):
        field, *theirs = map(float, line.values())
        keys["field"] = 100 * field
        steady = simulate(keys | STEADY | {"carrier_density": 1e-5})
        flight = simulate(keys | {"film_thickness": 148e-9})
        gaps = (
            in_percent(*np.divide(ours, value))
            for ours, value in zip(
                (
                    _mobility(steady),
                    (flight.averages[TRANSIT], flight.transit_mobility_error_cm2_Vs),
                ),
                theirs,
                strict=True,
            )
        )
        print(field, describe(steady), describe(flight, TRANSIT), *gaps, sep=" | ", flush=True)


def _thiophene(folder, carrier, reorganisation):
    film, sites, pairs = np.load(REFERENCE / "thiophene.npz"), *(f"{folder}/{n}.csv" for n in "sp")
    table = np.column_stack((film["positions_nm"], film[f"{carrier}_meV"]))
    np.savetxt(sites, table, delimiter=",", header="x,y,z,energy", comments="")
    np.savetxt(pairs, np.column_stack((film["pairs"], film[f"{carrier}_J_meV"])), delimiter=",")
    keys = {"morphology": sites, "pair_couplings": pairs, "cell": (film["cell_nm"] / 1e9).tolist()}
    keys |= {"bath_reorganisation_energy": reorganisation / 2, "hopping_rate": "marcus"}
    # Electrons go against a field on +x.
    return keys | KMC | STEADY | {"field": -1e7 if carrier == "electron" else 1e7}


def _kmcmultiple(folder, seed, steps):
    """The size of the electrons' mobility in cm^2/Vs, and the core-seconds."""
    options = f"runtime={steps} outputtime=0 field=10000000,0,0 carriertype=electron seed={seed}"
    words = ["xtp_run", "-e", "kmcmultiple", "-c", *options.split(), "-f", "state.hdf5", "-s", "0"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    environment = os.environ | {"VOTCASHARE": str(VOTCA), "OMP_NUM_THREADS": "1"}
    out = subprocess.check_output(words, cwd=folder, env=environment, text=True)
    spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return -1e-14 * float(re.findall(r"<mu>=(\S+)", out)[-1]), spent


def votca(runs=24, steps=10**8):
    with tempfile.TemporaryDirectory() as folder:
        for carrier, reorganisation in (("hole", 761.9), ("electron", 381.9)):
            ours = [timed_run(_thiophene(folder, carrier, reorganisation)) for _ in range(5)]
            seconds = np.median([run.core_seconds for run in ours])
            print(carrier, ours[0].result.drift_mobility_cm2_Vs, f"{seconds:.2f} core-s")
        shutil.copy(VOTCA / "xtp-tutorials/LAMMPS/KMC_Thiophene/state.hdf5", folder)
        start_up = _kmcmultiple(folder, 1, 1000)[1]
        values, spent = np.transpose([_kmcmultiple(folder, k + 1, steps) for k in range(runs)])
    scatter = values.std(ddof=1) / values.mean()
    needed = start_up + (spent.mean() - start_up) * (scatter / 0.01) ** 2
    print(f"kmcmultiple: {values.mean():.4g} +/- {scatter / runs**0.5:.1%} in {spent.sum():.0f} s")
    print(f"1% extrapolates to {needed:.0f} core-s, or {needed / seconds:.0f} times ours")


def _own_drift(keys, supercell):
    """One given period's steady drift on a kind of supercell that planning might not pick."""
    point = point_from_keys(keys | STEADY)
    plan = replace(process_of(point).plan(point, Alone()), supercell=supercell)
    tally = process_of(point).solver(point, plan).extend(Landscape(1, 0), Tally(), Alone())[0]
    return all_rows(estimator_for(point.stored_input(), plan), [tally], Group())["mobility_cm2_Vs"][
        0
    ]


def field():
    """Steady drifts over that of the walk on tiles, which have the field in the Hamiltonian."""
    for shape, radius, coupling, fields, count in (
        ((48, 24), 8, 10, (3e6, 1e7, 3e7, 1e8), 12),
        ((48, 24), 8, 30, (3e6, 1e7, 3e7), 12),
        ((20, 11, 11), 4, 10, (1e7, 3e7, 1e8), 5),
    ):
        for strength in fields:
            found = []
            for seed in range(count):
                keys = {
                    "site_energies": np.random.default_rng(seed).normal(0, 75, shape),
                    "seed": 1,
                }
                keys |= {"electronic_coupling": coupling, "boundary": "periodic", "field": strength}
                walk = {
                    "hamiltonian_radius": radius,
                    "start": "anywhere",
                    "landscape_iterations": 1,
                }
                walk |= {"end_time": 1e-7 * (10 / coupling) ** 2, "trajectory_iterations": 2000}
                routes = (_own_drift(keys, r) for r in (WHOLE, OPENED))
                found.append([*routes, simulate(keys | walk).drift_mobility_cm2_Vs])
            *steady, walked = np.transpose(found)
            gaps = (in_percent(*paired_ratio(each, walked)) for each in steady)
            print(shape, coupling, strength, *gaps, sep=" | ", flush=True)


def traps():
    """The planted traps of small periods, against periods that hold their own."""
    for d, side, disorder, conditions in (
        (3, 36, 60, {"field": 3e7}),
        (3, 36, 60, {"field": 1e8}),
        (3, 21, 100, {"field": 1e8, "carrier_density": 1e-2}),
        (2, 300, 60, {"field": 5e7}),
        (2, 200, 100, {"field": 5e7, "carrier_density": 1e-3}),
    ):
        keys = lattice(d, disorder, 15) | KMC | STEADY | conditions
        small, large = simulate(keys | {"target_error": 0.015}), []
        for seed in range(24):
            energies = np.random.default_rng(seed).normal(0, disorder, (side,) * d)
            given = keys | {"site_energies": energies, "boundary": "periodic", "disorder": None}
            large.append(simulate(given).mobility_cm2_Vs)
        # Carriers add up, so it is the inverse that is averaged.
        inverse = 1 / np.array(large)
        value, error = np.multiply(_mobility(small), inverse.mean())
        error = np.hypot(error, inverse.std(ddof=1) / inverse.mean() / len(large) ** 0.5)
        row(keys, small.cutoffs["shape"], side, in_percent(value, error))


def coverage():
    plane = lattice(2, 80, 15) | KMC | {"target_error": 0.08}
    for keys, name, seeds in (
        (plane | STEADY | {"period": 24, "carrier_density": 1e-3}, "mobility_cm2_Vs", 150),
        (plane | STEADY | {"period": 24, "field": 1e8}, "mobility_cm2_Vs", 100),
        (
            plane | {"field": 5e7, "film_thickness": 6e-8, "trajectory_iterations": 200},
            TRANSIT,
            100,
        ),
    ):
        found = [simulate(keys | {"seed": seed}) for seed in range(seeds)]
        for each in (name, "kink_mobility_cm2_Vs")[: 1 + (name == TRANSIT)]:
            error_of = each.replace("_cm2", "_error_cm2")
            values, errors = np.array([[r.averages[each], r.averages[error_of]] for r in found]).T
            shares = [np.mean(abs(values - values.mean()) < k * errors).round(2) for k in (1, 2)]
            long = simulate(keys | {"seed": seeds, "target_error": 0.01})
            row(keys, each, seeds, *shares, f"{values.mean():.4g}", describe(long, each))


def flight():
    """The film's width, and what `check` foresees against what a run takes."""
    keys = example("time_of_flight_3d") | {"target_error": 0.015}
    for strength in (1e7, 3e7):
        own, wide = (simulate(keys | {"field": strength, "period": side}) for side in (None, 60))
        print(strength, own.cutoffs["shape"], gap(own, wide), flush=True)
    keys = example("time_of_flight_3d")
    for more in (
        {},
        {"film_thickness": 2e-6},
        {"disorder": 130},
        {"method": "dkmc", "dimension": 2, "film_thickness": 1e-7},
        {"method": "dkmc", "film_thickness": 5e-8},
    ):
        point = point_from_keys(keys | more)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            foreseen = dkmc_hpc.check(point.material, point.settings).estimate
        run = timed_run(keys | more)
        times = (f"{seconds:.0f} s" for seconds in (foreseen.core_seconds, run.core_seconds))
        row(more, describe(run.result, TRANSIT), run.result.landscape_count, *times)
        if not more:
            dkmc_hpc.plot(run.result).savefig(FIGURES / "flight.png", dpi=110)


def table():
    """On two ranks, which the machine should have to itself."""
    source = dkmc_hpc.read_input(HERE.parent / "examples/device_table_3d.yaml")
    run = timed_run(
        example("device_table_3d") | {"sweep": source.sweep}, (find_mpiexec(), "-n", "2")
    )
    worst = max(each.mobility_error_cm2_Vs / each.mobility_cm2_Vs for each in run.results)
    print(run.output, f"worst error {worst:.1%}; {run.wall_seconds:.0f} s, {run.peak_gib:.2f} GiB")
    dkmc_hpc.plot(run.results).savefig(FIGURES / "device_table.png", dpi=110)


if __name__ == "__main__":
    sections = density, pasveer, excimontec, votca, field, traps, coverage, flight, table
    run_sections({section.__name__: section for section in sections}, __doc__)
