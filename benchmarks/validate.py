"""The tables of docs/validation.md. Usage: validate.py [SECTION...]"""

import csv
import tempfile
import time

from harness import HERE, MATERIAL, describe, literal_dkmc, run_sections, timed_run

# isort: split
import numpy as np

import dkmc_hpc
from dkmc_hpc.analysis.transport import einstein_mobility, late_slope
from dkmc_hpc.analysis.wording import with_error
from dkmc_hpc.driver.media import bath_of
from dkmc_hpc.spec.materials import Material
from dkmc_hpc.units import CM2_S_PER_NM2_FS


def ensembles():
    """The results of `make figures` against the reference; gaps are in combined errors."""
    folder = HERE.parent / "results/paper"
    results = [
        result
        for name in ("dimensions", "temperature_2d")
        for result in dkmc_hpc.load_sweep(folder / f"{name}_quick.h5")
    ]
    with (HERE.parent / "tests/reference/ensembles.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "not converged" not in row["source"]]
    for row in rows:
        cells = [row[name] for name in ("method", "dimension", "J_meV", "T_K")]
        names = ("method", "dimension", "electronic_coupling", "T")
        wanted = [cells[0], *map(float, cells[1:])]
        result = next(r for r in results if [r.input[name] for name in names] == wanted)
        for ours, error, columns in (
            (
                result.mobility_cm2_Vs,
                result.mobility_error_cm2_Vs,
                ("mobility_cm2_Vs", "mobility_error"),
            ),
            (result.msd_nm2[-1], result.msd_error_nm2[-1], ("msd_100ps_nm2", "msd_error")),
        ):
            theirs, their_error = (row[column] for column in columns)
            gap = (ours - float(theirs)) / np.hypot(error, float(their_error))
            cells += [with_error(ours, error, "±"), f"{theirs} ± {their_error}", f"{gap:+.1f}"]
        print("|", " | ".join(cells), "|")


def fixed():
    """Default windows against the whole-lattice master equation, on one landscape."""
    for shape, coupling in (((1000,), 75), ((50, 50), 45), ((16, 16, 16), 20)):
        with tempfile.NamedTemporaryFile(suffix=".npy") as file:
            np.save(file.name, np.random.default_rng(1).normal(0, 150, shape))
            keys = {"site_energies": file.name, "electronic_coupling": coupling, "seed": 1}
            keys |= {"number_of_sampling_times": 10}
            exact = timed_run(keys | {"method": "sptre"}).result.msd_nm2
            tiled = timed_run(keys | {"landscape_iterations": 40}).result
        gaps = [
            with_error(
                100 * (tiled.msd_nm2[k] / exact[k] - 1), 100 * tiled.msd_error_nm2[k] / exact[k]
            )
            for k in (1, 10)
        ]
        print(
            f"{shape}, J = {coupling}, {tiled.provenance['tiles_built']} tiles: MSD off by "
            f"{gaps[0]} % at 10 ps and {gaps[1]} % at 100 ps",
            flush=True,
        )


def baseline():
    """The baseline of speed.py must itself give the right mobility."""
    keys = {"dimension": 1, "disorder": 150, "electronic_coupling": 45}
    literal = literal_dkmc()(1, 6, 150, 45, bath_of(Material(**keys)), 1)
    times, began, curves = np.linspace(0, 1e5, 101), time.process_time(), []
    while time.process_time() - began < 20:
        curves.append(literal.trajectory(len(curves), 0, times)[0])
    rows = einstein_mobility(late_slope(times, np.array(curves)) / 2 * CM2_S_PER_NM2_FS, 300)
    print("baseline", with_error(rows.mean(), rows.std(ddof=1) / len(rows) ** 0.5))
    print("dkmc_hpc", describe(timed_run(MATERIAL | keys | {"target_error": 0.02}).result))


if __name__ == "__main__":
    run_sections({"ensembles": ensembles, "fixed": fixed, "baseline": baseline}, __doc__)
