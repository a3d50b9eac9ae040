"""PTRE, and all theories side by side, for the manual's validation and speed.

Usage: ptre.py [SECTION...]
"""

import cProfile
import csv
import pstats
import time

from harness import HERE, describe, example, run_sections, timed_run
from periods import STEADY, headline, in_percent, lattice, row, simulate

# isort: split
import numpy as np
import ptre_twin

import dkmc_hpc
from dkmc_hpc.averages import paired_ratio
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.reports.readout import period_bias_in_words
from dkmc_hpc.results.figure_style import COLOURS, LABELS, StyledFigure, error_points, styled
from dkmc_hpc.solvers.coherent_conduction import coherent_conduction
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.team import Alone

PTRE = STEADY | {"method": "ptre"}
REFERENCE = HERE.parent / "tests" / "reference"
THEORIES = {"kmc": "KMC", "dkmc": "dKMC", "ptre": "PTRE", "green": "Green's functions"}
VARIATIONAL = {"method": "ptre", "polaron_frame": "variational"}
# What the figures draw, by label.
DRAWN = {label: {"method": method} for method, label in THEORIES.items()}
DRAWN["variational PTRE"] = VARIATIONAL
DISORDERS, COUPLINGS = (60, 100, 150), (5, 15, 30, 45, 75)


def reference_rows(name):
    with (REFERENCE / name).open() as file:
        return list(csv.DictReader(file))


def states_at(keys):
    point = point_from_keys(keys | STEADY)
    solver = process_of(point).solver(point, process_of(point).plan(point, Alone()))
    return solver.sample.states(Landscape(1, 0))


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def solve():
    """The twin stops at the loosest power of ten that gives its D to about 1e-3."""
    for disorder, coupling, residual in ((80, 30, 1e-4), (150, 45, 1e-6)):
        found = states_at(lattice(3, disorder, coupling) | {"N": 8, "boundary": "periodic"} | PTRE)
        ours, seconds = timed(lambda found=found: coherent_conduction(found, Alone()))
        (twin, steps), twin_seconds = timed(
            lambda found=found, residual=residual: ptre_twin.diffusion(found, 0, residual)
        )
        weights = np.exp(-found.energies / found.medium.frame.kT - ours.log_scale)
        print(
            f"{disorder}, {coupling}: {seconds / 3:.1f} s an axis; the twin {twin_seconds:.1f} s "
            f"in {steps} steps; ratio {3 * twin_seconds / seconds:.1f}; "
            f"gap {twin * weights.mean() / ours.tensor[0, 0] - 1:.1e}",
            flush=True,
        )
    profile = cProfile.Profile()
    profile.runcall(coherent_conduction, found, Alone())
    pstats.Stats(profile).sort_stats("cumtime").print_stats(14)


def steady():
    for each in reference_rows("steady.csv"):
        if each["method"] == "ptre":
            keys = lattice(3, float(each["disorder_meV"]), float(each["J_meV"])) | PTRE
            on_two = {"target_error": 0.1, "number_of_processes": 2}
            for more in [{}, on_two] if keys["disorder"] == 150 else [{}]:
                run = timed_run(keys | more)
                result = run.result
                sample = result.cutoffs["shape"], result.landscape_count
                spent = f"{run.wall_seconds:.0f} s wall, {run.core_seconds:.0f} s core"
                found = describe(result), period_bias_in_words(result), *result.warnings
                row(keys | more, *found, *sample, spent, *list(each.values())[5:7])


def bias():
    """Against KMC on the same periods, which shares their lack of rare paths."""
    for keys, sides, count in (
        (lattice(3, 60, 50), (4, 5, 6, 8), 16),
        (lattice(3, 150, 45), (5, 6, 7, 8), 32),
    ):
        bulk = headline(simulate(keys | STEADY | {"method": "kmc", "target_error": 0.01}))[0]
        for side in sides:
            on_it = keys | STEADY | {"period": side, "landscape_iterations": count}
            ours = simulate(on_it | {"method": "ptre"})
            many = simulate(on_it | {"method": "kmc", "landscape_iterations": 2000})
            value, error = headline(many)
            ratio = np.divide(headline(ours), value)
            row(on_it, describe(ours), period_bias_in_words(ours), f"over KMC {ratio.round(2)}",
                f"KMC's bias {in_percent(value / bulk, error / bulk)}")  # fmt: skip


def crystal():
    for side in (4, 5, 6, 7, 8, 10):
        result = simulate(lattice(3, 0, 50) | PTRE | {"period": side})
        print(side, f"{result.mobility_cm2_Vs:.4g}", period_bias_in_words(result), flush=True)


def coverage(frame="full", target=0.05):
    keys = lattice(3, 100, 30) | PTRE | {"period": 4, "target_error": target}
    keys["polaron_frame"] = frame
    values, errors = np.array([headline(simulate(keys | {"seed": k})) for k in range(60)]).T
    gaps = np.abs(values - values.mean()) / errors
    print(f"within one error {np.mean(gaps < 1):.0%}, within two {np.mean(gaps < 2):.0%}")


def dipoles():
    """The same landscapes at each range, so the ratios are far sharper than the values."""
    material = example("exciton_1d") | {"N": None, "exciton_lifetime": None, "boundary": None}
    material |= {"trajectory_iterations": None, "target_error": None, "memory_budget": 4}
    for dimension, period, ranges, count in (
        (1, 64, (2, 3, 5, 10, 20), 64),
        (2, 17, (2, 3, 5, 8), 8),
        (3, 9, (2, 3, 4), 3),
        (3, 17, (2, 3, 4, 5, 8), 2),
    ):
        keys = material | STEADY | {"dimension": dimension, "period": period}
        for method in THEORIES if period**dimension < 1000 else ["kmc"]:
            counted = keys | {"method": method, "landscape_iterations": count}
            runs = [simulate(counted | {"dipole_range": reach}) for reach in ranges]
            rows = [run.landscapes["diffusion_cm2_s"] for run in runs]
            gains = [in_percent(*paired_ratio(each, rows[0])) for each in rows[1:]]
            first = describe(runs[0], "diffusion_cm2_s")
            print(dimension, method, ranges, first, *gains, sep=" | ", flush=True)


def thiophene():
    film = np.load(REFERENCE / "thiophene.npz")
    for carrier, reorganisation in (("electron", 381.9), ("hole", 761.9)):
        # The file has the HOMOs' couplings, and a hole's are their negatives.
        couplings = film[f"{carrier}_J_meV"] * (-1 if carrier == "hole" else 1)
        keys = STEADY | {
            "morphology": dkmc_hpc.Morphology(
                film["positions_nm"], film[f"{carrier}_meV"], film["cell_nm"]
            ),
            "pair_couplings": np.column_stack((film["pairs"], couplings)),
            "bath_reorganisation_energy": reorganisation / 2,
        }
        for label, theory in DRAWN.items():
            result, seconds = timed(lambda keys=keys | theory: simulate(keys))  # noqa: B008
            axes = result.mobility_tensor_cm2_Vs.diagonal()
            print(carrier, label, f"{result.mobility_cm2_Vs:.3g}", axes, f"{seconds:.1f} s",
                  *result.warnings, flush=True)  # fmt: skip


def figure():
    runs = {}
    for disorder in DISORDERS:
        for coupling in COUPLINGS:
            for label, theory in DRAWN.items():
                keys = lattice(3, disorder, coupling) | STEADY | theory
                is_costly = disorder == 150 or theory is VARIATIONAL or coupling == 75
                result = simulate(keys | {"target_error": 0.1 if is_costly else 0.05})
                runs[disorder, label, coupling] = result
                row(keys, describe(result), result.cutoffs["shape"], period_bias_in_words(result))
            both = (
                runs[disorder, name, coupling] for name in ("variational PTRE", THEORIES["green"])
            )
            (ours, error), (green, its_error) = map(headline, both)
            spread = np.hypot(error / ours, its_error / green)
            print(f"variational over Green's functions: {ours / green:.2f} to {spread:.0%}")
    draw(runs)


def draw(runs):
    with styled():
        picture = StyledFigure(figsize=(11.5, 6), layout="constrained")
        upper, lower = picture.subfigures(2, 1, height_ratios=(1.25, 1))
        _draw_mobilities(upper, runs)
        _draw_chains(lower)
        picture.savefig(HERE.parent / "docs/figures/which_method.png", dpi=110)


def _draw_mobilities(part, runs):
    part.suptitle("Steady mobility of a 3D lattice")
    for disorder, panel in zip(DISORDERS, part.subplots(1, len(DISORDERS)), strict=True):
        for label, colour, marker in zip(DRAWN, COLOURS, "sDo^v", strict=False):
            line = [runs[disorder, label, coupling] for coupling in COUPLINGS]
            style = {"label": label, "color": colour, "marker": marker}
            error_points(panel, COUPLINGS, line, "mobility_cm2_Vs", **style)
        endless = [
            (coupling, result.mobility_cm2_Vs)
            for coupling in COUPLINGS
            if period_bias_in_words(result := runs[disorder, "dKMC", coupling])
            == "does not converge"
        ]
        ring = {"markersize": 10, "fillstyle": "none", "color": "black"}
        panel.plot(*np.reshape(endless, (-1, 2)).T, "o", label="dKMC does not converge", **ring)
        panel.set(title=f"σ = {disorder} meV", xlabel=LABELS["electronic_coupling"], yscale="log")
    part.axes[0].set_ylabel(LABELS["mobility_cm2_Vs"])
    _legend_beside(part)


def _legend_beside(part):
    part.legend(*part.axes[0].get_legend_handles_labels(), loc="outside right center")


def _draw_chains(part):
    part.suptitle("Chains of four sites, from the second: the population of the fourth")
    chains = {}
    for each in reference_rows("exact_chains.csv"):
        chain = chains.setdefault((each["site_energies_meV"], each["J_meV"]), {})
        chain.setdefault(each["theory"], []).append((float(each["time_fs"]), float(each["p3"])))
    for ((energies, coupling), chain), panel in zip(
        chains.items(), part.subplots(1, 4), strict=True
    ):
        # Reversed, so that the carrier starts on the middle site.
        keys = {"site_energies": np.array(energies.split(), float)[::-1], "end_time": 2e-13}
        keys["electronic_coupling"] = float(coupling)
        panel.plot(*np.transpose(chain["kmc"]), "s:", color=COLOURS[0], label="KMC")
        panel.plot(*np.transpose(chain["sptre"]), "D:", color=COLOURS[1], label="secular")
        for label, colour in (("PTRE", COLOURS[2]), ("variational PTRE", COLOURS[4])):
            result = simulate(keys | DRAWN[label])
            panel.plot(result.times_s * 1e15, result.populations[:, 0], color=colour, label=label)
            print(energies, coupling, label, f"{result.populations[-1, 0]:.3f}")
        panel.plot(*np.transpose(chain["exact"]), "k*", markersize=8, label="exact")
        title = f"{energies.replace(' ', ', ').replace('-', '−')}; J = {coupling} meV"
        panel.set(title=title, xlabel="Time (fs)", ylim=(0, None))
    part.axes[0].set_ylabel("Population")
    _legend_beside(part)


if __name__ == "__main__":
    sections = solve, steady, bias, crystal, coverage, dipoles, thiophene, figure
    run_sections({section.__name__: section for section in sections}, __doc__)
