"""Supercells, for the manual's validation and speed. Usage: periods.py [SECTION...]"""

import cProfile
import csv
import pstats
import tempfile
import warnings
from dataclasses import replace

from harness import HERE, describe, example, run_sections, timed_run

# isort: split
import numpy as np

import dkmc_hpc
from dkmc_hpc.averages import paired_ratio
from dkmc_hpc.methods import MOMENTS, OPENED
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.processes.registry import estimator_for, estimator_of, process_of
from dkmc_hpc.reports.readout import period_bias_in_words
from dkmc_hpc.results.estimator import all_rows
from dkmc_hpc.results.result import error_name
from dkmc_hpc.solvers.solver import Tally
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.team import Alone
from dkmc_hpc.wording import with_error

STEADY, KMC = {"end_time": "steady"}, {"method": "kmc"}
WIDE = {"boundary": "periodic", "start": "anywhere"}
DRIFT = "drift_mobility_cm2_Vs"
MICROSECOND_IN_A_FIELD = {"end_time": 1e-6, "field": 3e7}


def lattice(dimension, disorder, coupling, reorganisation=100):
    keys = {"dimension": dimension, "disorder": disorder, "electronic_coupling": coupling}
    return keys | {"bath_reorganisation_energy": reorganisation, "seed": 1}


def simulate(keys):
    point = point_from_keys(keys)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return dkmc_hpc.run(point.material, point.settings)


def row(keys, *cells):
    print(*keys.values(), "|", " | ".join(map(str, cells)), flush=True)


def headline(result):
    name = estimator_of(result).headline
    return result.averages[name], result.averages[error_name(name)]


def in_percent(ratio, error):
    return with_error(100 * (ratio - 1), 100 * error, "±")


def gap(first, second):
    (value, error), (truth, truth_error) = headline(first), headline(second)
    return in_percent(value / truth, np.hypot(error / truth, value * truth_error / truth**2))


def timed_row(keys, *cells):
    run = timed_run(keys)
    result = run.result
    value = describe(result, estimator_of(result).headline)
    sample = result.cutoffs["shape"], result.landscape_count, period_bias_in_words(result)
    row(keys, value, *sample, f"{run.core_seconds:.1f} core-s", f"{run.peak_gib:.2f} GiB", *cells)
    return run


def against_tiles():
    """The paper's 3D case. `buffer_sites` keeps a run on the tiles that it would choose."""
    keys = lattice(3, 150, 45)
    tiles = timed_row(keys | {"accuracy": 0.95, "buffer_sites": "low_lying"})
    seconds = [timed_row(keys | {"seed": seed}).core_seconds for seed in range(1, 8)]
    print(f"tiles over the median period: {tiles.core_seconds / np.median(seconds):.1f}")


def ordinary():
    for keys in (
        lattice(3, 100, 15) | {"end_time": 1e-6},
        lattice(3, 100, 15) | {"end_time": 1e-3},
        lattice(3, 80, 30),
        lattice(2, 30, 15),
        lattice(3, 90, 3, 140) | MICROSECOND_IN_A_FIELD,
        lattice(3, 75, 10, 70) | MICROSECOND_IN_A_FIELD,
        {"dimension": 3, "exciton_disorder": 50, "transition_dipole_moment": 12, "epsilon_r": 3.5}
        | {"site_spacing": 1.2e-9, "exciton_bath_reorganisation_energy": 110, "seed": 1}
        | {"exciton_lifetime": 1e-9, "end_time": 1e-9},
    ):
        timed_row(keys)


def steady():
    with (HERE.parent / "tests/reference/steady.csv").open() as file:
        for known in csv.DictReader(file):
            if known["method"] != "ptre" and known["carrier_density"] == "0":
                sizes = (int(known[name]) for name in ("dimension", "disorder_meV", "J_meV"))
                keys = lattice(*sizes) | STEADY | {"method": known["method"]}
                timed_row(keys, known["mobility_cm2_Vs"], known["mobility_error"], known["period"])


def large():
    """Given samples, whose networks are sparse."""
    for method, sides in (("kmc", (46, 68, 100)), ("dkmc", (24, 38))):
        for side in sides:
            with tempfile.NamedTemporaryFile(suffix=".npy") as file:
                np.save(file.name, np.random.default_rng(0).normal(0, 100, (side,) * 3))
                keys = {"method": method, "site_energies": file.name, "electronic_coupling": 15}
                timed_row(keys | STEADY | {"boundary": "periodic"})


def stitched():
    for shape, disorder, coupling, radii in (
        ((3000,), 100, 45, (8,)),
        ((56, 56), 150, 45, (4, 8)),
        ((15, 15, 15), 100, 15, (3, 4)),
        ((15, 15, 15), 150, 30, (4, 5)),
    ):
        energies = np.random.default_rng(0).normal(0, disorder, shape)
        keys = STEADY | {"site_energies": energies, "electronic_coupling": coupling}
        whole = simulate(keys := keys | {"boundary": "periodic"})
        for radius in radii:
            tiled = simulate(keys | {"hamiltonian_radius": radius})
            off = tiled.mobility_cm2_Vs / whole.mobility_cm2_Vs - 1
            print(shape, disorder, coupling, radius, f"{off:+.1%} {tiled.window_bias:+.1%}")


def bias():
    for material, periods in (
        (lattice(3, 150, 45), (6, 8, 10, 14)),
        (lattice(3, 100, 15), (6, 8, 12)),
        (lattice(3, 80, 30), (6, 8, 10, 12)),
        (lattice(2, 150, 75), (12, 24, 40)),
        (lattice(3, 150, 45) | KMC, (6, 10, 20)),
    ):
        keys = material | STEADY | {"target_error": 0.025}
        results = [simulate(keys | {"period": side}) for side in periods]
        for side, result in zip(periods, results, strict=True):
            cells = describe(result), f"{result.far_hop_share:.2f}", gap(result, results[-1])
            row(material, side, *cells, period_bias_in_words(result))


def linked():
    """KMC, whose walk can afford a lattice that holds the traps."""
    for keys, side, trajectories in (
        (lattice(3, 100, 15) | {"end_time": 1e-8}, 80, 1500),
        (lattice(3, 100, 15) | {"end_time": 1e-8, "field": 3e7}, 80, 1500),
        (lattice(3, 150, 45) | {"end_time": 1e-7}, 100, 2400),
        (lattice(2, 100, 15) | {"end_time": 1e-7}, 400, 1000),
    ):
        counts = {"N": side, "landscape_iterations": 32, "trajectory_iterations": trajectories}
        walked = simulate(keys | KMC | WIDE | counts)
        solved = simulate(keys | KMC | {"target_error": 0.025})
        row(keys, solved.cutoffs["shape"], gap(solved, walked), period_bias_in_words(solved))


def opened_alone(keys):
    """Each opened period's own drift mobility, unlinked so that it pairs with the walk's."""
    point = point_from_keys(keys | {"method": "sptre"})
    plan = process_of(point).plan(point, Alone())
    plan = replace(plan, route=MOMENTS, supercell=OPENED).with_traps(
        linked=False, planted=False, trap_energy=None
    )
    solver, count = process_of(point).solver(point, plan), keys["landscape_iterations"]
    tallies = [solver.extend(Landscape(1, k), Tally(), Alone())[0] for k in range(count)]
    return all_rows(estimator_for(point.stored_input(), plan), tallies, Group())[DRIFT]


def field():
    """The field in the rates alone, and on an opened period, against the walk on tiles."""
    for material, strengths, side, radius, count in (
        (lattice(2, 150, 45), (1e7, 3e7), [36, 24], 8, 40),
        (lattice(2, 100, 15), (5e7,), [32, 24], 6, 40),
        (lattice(3, 75, 10, 70), (3e7,), [16, 12, 12], 4, 8),
        (lattice(3, 90, 3, 140), (3e7,), [16, 10, 10], 3, 8),
    ):
        for strength in strengths:
            keys = material | {"field": strength, "end_time": 1e-9}
            keys |= {"landscape_iterations": count}
            in_rates = simulate(keys | WIDE | {"method": "sptre", "N": side})
            opened = opened_alone(keys | {"period": side})
            tiles = {"hamiltonian_radius": radius, "trajectory_iterations": 3000}
            walked = simulate(keys | WIDE | tiles | {"N": side})
            rows = in_rates.landscapes[DRIFT], opened
            row(keys, *(in_percent(*paired_ratio(each, walked.landscapes[DRIFT])) for each in rows))


def coverage():
    """How often runs to a target hold the mean of all, and that mean against one plain run."""
    for keys, seeds, plain in (
        (lattice(3, 150, 45) | {"period": 8, "target_error": 0.08}, 150, 1200),
        (lattice(3, 150, 45) | {"period": 8} | STEADY, 100, 600),
        (
            lattice(2, 100, 15) | KMC | {"period": 16, "end_time": 1e-6, "target_error": 0.1},
            200,
            4000,
        ),
        (lattice(1, 100, 45) | STEADY | {"target_error": 0.1}, 150, 2000),
    ):
        found = np.array([headline(simulate(keys | {"seed": seed})) for seed in range(seeds)])
        mean, error = found[:, 0].mean(), found[:, 0].std() / seeds**0.5
        misses = np.abs(found[:, 0] - mean) / found[:, 1]
        long = keys | {"seed": seeds, "target_error": None, "landscape_iterations": plain}
        truth, truth_error = headline(simulate(long))
        off = in_percent(mean / truth, np.hypot(error, truth_error) / truth)
        row(keys, seeds, *(f"{np.mean(misses < width):.0%}" for width in (1, 2)), off)


def profile():
    point = point_from_keys(example("charge_3d"))
    solver = process_of(point).solver(point, process_of(point).plan(point, Alone()))
    with cProfile.Profile() as profiler:
        for number in range(8):
            solver.extend(Landscape(1, number), Tally(), Alone())
    pstats.Stats(profiler).strip_dirs().sort_stats("cumtime").print_stats(22)


if __name__ == "__main__":
    sections = (against_tiles, ordinary, steady, large, stitched, bias, linked, field, coverage)
    run_sections({each.__name__: each for each in (*sections, profile)}, __doc__)
