"""Green's functions, for the manual's validation and speed. Usage: green.py [SECTION...]"""

import cProfile
import pstats
import sys

from harness import HERE, describe, run_sections, timed_command, timed_run

sys.path.append(str(HERE.parent / "tests"))

# isort: split
import green_twin
import numpy as np
from periods import STEADY, headline, in_percent, lattice, row, simulate
from ptre import reference_rows, timed

from dkmc_hpc.averages import paired_ratio
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.reports.readout import period_bias_in_words
from dkmc_hpc.solvers.solver import Tally
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.team import Alone

GREEN = STEADY | {"method": "green"}
DRUDE = {"bath_shape": "drude", "bath_cutoff_energy": 20}
EXCITON = GREEN | {
    "process": "exciton_transport",
    "dimension": 3,
    "exciton_disorder": 45,
    "seed": 1,
}
EXCITON |= {"transition_dipole_moment": 12, "epsilon_r": 3.5, "exciton_lifetime": 1e-9}


def solver_of(keys):
    point = point_from_keys(keys)
    return process_of(point).solver(point, process_of(point).plan(point, Alone()))


def report(keys, name="mobility_cm2_Vs"):
    run = timed_run(keys)
    result = run.result
    sample = result.cutoffs["shape"], result.landscape_count, period_bias_in_words(result)
    spent = f"{run.wall_seconds:.0f} s wall, {run.core_seconds:.0f} s core, {run.peak_gib:.2f} GiB"
    row(keys, describe(result, name), *sample, spent, *result.warnings)


def steady():
    for each in reference_rows("steady.csv"):
        if each["method"] == "green":
            report(lattice(3, float(each["disorder_meV"]), float(each["J_meV"])) | GREEN)
    report(lattice(3, 80, 30) | GREEN | DRUDE)
    report(lattice(3, 100, 15) | GREEN | {"carrier_density": 1e-2})
    report(lattice(2, 150, 45) | GREEN)
    report(lattice(1, 100, 45) | GREEN)
    report(EXCITON, "diffusion_length_nm")


def film():
    folder = HERE.parent / "dkmc_hpc/tutorial"
    keys = GREEN | {"morphology": str(folder / "thiophene_sites.csv"), "cell": [5.156439e-9] * 3}
    for carrier, reorganisation, ranks in (("electron", 381.9, (1, 2)), ("hole", 761.9, (1,))):
        keys |= {"carrier": carrier, "marcus_reorganisation_energy": reorganisation}
        keys["pair_couplings"] = str(folder / f"thiophene_{carrier}s.csv")
        for count in ranks:
            report(keys | {"number_of_processes": count})
    print(timed_command("check", keys).output)


def solve():
    """The twin has a step of half the line width, and the three passes that settle it."""
    solver = solver_of(lattice(3, 80, 30) | GREEN | {"period": 8})
    landscape, theory = Landscape(1, 0), solver.sample.theory
    solver.extend(Landscape(1, 1), Tally(), Alone())
    _, seconds = timed(lambda: solver.extend(landscape, Tally(), Alone()))
    response = solver.response(solver.sample, landscape, Alone())
    ours = response.conduction().tensor / response.solved.weights.mean()
    baths = theory.baths(solver.sample.medium) * 512
    matrices, step = green_twin.matrices(solver.sample, landscape), theory.spectra.line_width / 2
    twin, twin_seconds = timed(lambda: green_twin.diffusion(*matrices, baths, step, 3, depth=800))
    print(
        f"{seconds:.2f} s at {len(response.solved.grid.energies)} energies;",
        f"the twin {twin_seconds:.0f} s;"
        f" ratio {twin_seconds / seconds:.0f}; gap {np.trace(ours) / np.trace(twin) - 1:.1%}",
    )
    profile = cProfile.Profile()
    profile.runcall(solver.extend, landscape, Tally(), Alone())
    pstats.Stats(profile).sort_stats("cumtime").print_stats(14)


def numerics():
    """The default's D on the same landscapes, over that with a tenth of the allowed error."""
    for disorder, coupling in ((150, 45), (100, 15), (60, 50)):
        keys = lattice(3, disorder, coupling) | GREEN | {"period": 5, "landscape_iterations": 16}
        rows = (
            simulate(keys | {"accuracy": a}).landscapes["diffusion_cm2_s"] for a in (0.99, 0.999)
        )
        row(keys, in_percent(*paired_ratio(*rows)))


def weak():
    """Over polaron KMC on the same landscapes, and a low density over none."""
    keys = lattice(3, 100, 1) | GREEN | {"period": 6, "landscape_iterations": 16}
    for more in ({}, {"carrier_density": 1e-2}):
        runs = (simulate(keys | more | {"method": method}) for method in ("green", "kmc"))
        ours, kmc = (np.trace(run._sums["conductance"], axis1=1, axis2=2) for run in runs)
        row(keys | more, "conductance", in_percent(*paired_ratio(ours, kmc)))
        # Under twelve landscapes, neither has a control variate.
        runs = (keys | more | {"method": m, "landscape_iterations": 11} for m in ("green", "kmc"))
        rows = (simulate(each).landscapes["mobility_cm2_Vs"] for each in runs)
        row(keys | more, "mobility", in_percent(*paired_ratio(*rows)))
    keys = lattice(3, 80, 30) | GREEN | {"target_error": 0.03}
    row(keys, *(describe(simulate(keys | more)) for more in ({}, {"carrier_density": 1e-8})))


def bias():
    for keys, sides in (
        (lattice(3, 150, 45) | GREEN, {4: 256, 6: 96, 8: 48}),
        (lattice(3, 80, 30) | GREEN, {4: 256, 6: 96, 8: 48}),
        (lattice(3, 60, 50) | GREEN, {4: 256, 6: 192, 8: 96, 10: 40}),
        (EXCITON, {6: 48, 8: 16}),
        (lattice(3, 0, 50) | GREEN, dict.fromkeys((6, 8, 10), 1)),
    ):
        for side, count in sides.items():
            result = simulate(keys | {"period": side, "landscape_iterations": count})
            row(keys, side, describe(result, "diffusion_cm2_s"), period_bias_in_words(result))


def coverage():
    for material, side in (((3, 100, 30), 4), ((2, 60, 50), 8), ((2, 100, 75), 8)):
        keys = lattice(*material) | GREEN | {"period": side, "target_error": 0.08}
        values, errors = np.array([headline(simulate(keys | {"seed": k})) for k in range(300)]).T
        gaps = np.abs(values - values.mean()) / errors
        row(keys, f"within one error {np.mean(gaps < 1):.0%}, within two {np.mean(gaps < 2):.0%}")


def shortfalls():
    """Green's functions over KMC and over dKMC, on the same few supercells."""
    for dimension, disorder, reorganisation in (
        (3, 50, 100), (3, 100, 100), (3, 150, 100), (3, 100, 300), (2, 100, 100), (1, 100, 100),
    ):  # fmt: skip
        size = {"period": {1: 32, 2: 12, 3: 6}[dimension], "landscape_iterations": 8}
        size["landscape_iterations"] *= 1 + (dimension == 1)
        for coupling in (5, 10, 15, 20, 30, 45):
            keys = lattice(dimension, disorder, coupling, reorganisation) | STEADY | size
            ours, *others = (
                simulate(keys | {"method": m}).mobility_cm2_Vs for m in ("green", "kmc", "dkmc")
            )
            row(keys, *(f"{ours / other:.3g}" for other in others))


if __name__ == "__main__":
    sections = steady, film, solve, numerics, weak, bias, coverage, shortfalls
    run_sections({section.__name__: section for section in sections}, __doc__)
