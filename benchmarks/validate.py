"""The tables of docs/validation.md, on all cores. Usage: validate.py [SECTION...]"""

import csv
import json
import tempfile
import time
import warnings

from harness import (
    CHAIN,
    HERE,
    MATERIAL,
    compiled,
    describe,
    example,
    run_sections,
    timed_command,
    timed_run,
)

# isort: split
import numpy as np
import pair_chain

import dkmc_hpc
from dkmc_hpc.averages import late_slope, paired_ratio
from dkmc_hpc.inputs.medium import medium_of
from dkmc_hpc.parallel.launcher import available_cores
from dkmc_hpc.planning.bias import finite_size_bias, trap_share
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.results.limits import einstein_mobility
from dkmc_hpc.results.result import error_name
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.team import Alone
from dkmc_hpc.units import BOLTZMANN, CM2_S_PER_NM2_FS
from dkmc_hpc.wording import with_error

EVERY_CORE = {"number_of_processes": available_cores()}
MOBILITY = "mobility_cm2_Vs"


def simulate(keys):
    return timed_run(keys | EVERY_CORE).result


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def measured(result, name):
    """(value, error); of a curve, at the end time."""
    return tuple(np.ravel(result.averages[n])[-1] for n in (name, error_name(name)))


def compared(ours, theirs):
    """Both values, and their gap in combined standard errors."""
    gap = (ours[0] - theirs[0]) / np.hypot(ours[1], theirs[1])
    return with_error(*ours, "±"), f"{theirs[0]:g} ± {theirs[1]:g}", f"{gap:+.1f}"


def ensembles():
    with (HERE.parent / "tests/reference/ensembles.csv").open() as file:
        lines = [line for line in csv.DictReader(file) if "not converged" not in line["source"]]
    for line in lines:
        method, d, J, T = (line[name] for name in ("method", "dimension", "J_meV", "T_K"))
        keys = {"method": method, "dimension": d, "electronic_coupling": J, "T": T}
        keys["target_error"] = 0.01 if method == "kmc" or d == "1" else 0.02
        if method == "dkmc" and d != "1" and float(line[MOBILITY]) > 0.025:
            keys |= {"target_error": 0.05, "accuracy": 0.95 if d == "3" else 0.98}
        if method == "dkmc":
            # The reference values are from tiles, on which this key keeps a run.
            keys["buffer_sites"] = "low_lying" if (d, J) == ("3", "45") else "all"
        result = simulate(MATERIAL | keys)
        mobility = float(line[MOBILITY]), float(line["mobility_error"])
        msd = float(line["msd_100ps_nm2"]), float(line["msd_error"])
        cells = (
            *compared(measured(result, MOBILITY), mobility),
            *compared(measured(result, "msd_nm2"), msd),
        )
        row(method, d, J, T, *cells)


def fixed():
    """Default windows against the whole-lattice master equation, on one landscape."""
    for shape, coupling in (((1000,), 75), ((56, 56), 45), ((17, 17, 17), 20)):
        with tempfile.NamedTemporaryFile(suffix=".npy") as file:
            np.save(file.name, np.random.default_rng(1).normal(0, 150, shape))
            keys = {"site_energies": file.name, "electronic_coupling": coupling, "seed": 1}
            keys |= {"number_of_sampling_times": 10}
            exact = timed_run(keys | {"method": "sptre"}).result.msd_nm2
            tiled = simulate(keys | {"landscape_iterations": 40})
        gaps = 100 * (tiled.msd_nm2[1:] / exact[1:] - 1)
        errors = 100 * tiled.msd_error_nm2[1:] / exact[1:]
        cells = (with_error(gaps[k], errors[k], "±") for k in (0, -1))
        row(shape, coupling, tiled.provenance["tiles_built"], *cells)


def coverage(seeds=400):
    """How often the error bar holds the truth, which is a run with a tenth of the error."""
    chain = MATERIAL | {"dimension": 1, "electronic_coupling": 15}
    plane = MATERIAL | {"dimension": 2, "electronic_coupling": 15, "method": "kmc"}
    warnings.simplefilter("ignore", UserWarning)
    for material, sampling in (
        (chain, {"landscape_iterations": 100, "trajectory_iterations": 20}),
        (chain, {"target_error": 0.08}),
        (plane, {"target_error": 0.05}),
    ):
        truth = simulate(material | {"target_error": 0.004, "seed": seeds}).mobility_cm2_Vs
        points = (point_from_keys(material | sampling | {"seed": k}) for k in range(seeds))
        found = [measured(dkmc_hpc.run(p.material, p.settings), MOBILITY) for p in points]
        misses = np.array([abs(value - truth) / error for value, error in found])
        row(material, sampling, *(f"{np.mean(misses < width):.0%}" for width in (1, 2)))


def converge(label, keys, radii, landscapes):
    flags = ["--json", "--landscapes", landscapes, "--radii", *radii]
    rows = json.loads(timed_command("converge", keys | EVERY_CORE, *flags).output)
    for found in rows:
        radius, sites, value, error, bias, bias_error, estimated = found.values()
        cells = with_error(value, error, "±"), with_error(100 * bias, 100 * bias_error, "±")
        row(label, f"{radius:g}", sites, *cells, f"{100 * estimated:.1f}")


def window(dimension, coupling, radii, landscapes, **more):
    keys = MATERIAL | {"dimension": dimension, "electronic_coupling": coupling} | more
    converge(f"{dimension}D, J = {coupling}", keys, radii, landscapes)


def small_windows():
    window(1, 75, (3, 8, 16), 200)
    window(2, 45, (2, 4, 8), 32)
    window(3, 30, (2.9, 4.9), 8, accuracy=0.95)


def pair_windows():
    converge("separation, 1D", example("separation_1d"), (3, 5, 10), 4000)
    converge("generation, 1D", example("generation_1d"), (3, 5, 7), 500)


def exciton_windows():
    """Only the exciton's radius grows, around narrow windows for the charges."""
    keys = example("generation_1d") | {"hamiltonian_radius": 2, "target_error": None}
    keys |= {"landscape_iterations": 400, "trajectory_iterations": 300}
    for depth in (5e-9, 20e-9):
        *narrow, wide = (
            simulate(keys | {"maximum_excitation_distance": depth, "exciton_hamiltonian_radius": r})
            for r in (1, 2, 5, 10)
        )
        for result in narrow:
            row(depth, result.cutoffs["exciton_hamiltonian_radius"], *biases(result, wide, "iqe"))


def biases(result, widest, name):
    """Measured and estimated, in per cent of the widest window's result."""
    ratio, error = paired_ratio(result.landscapes[name], widest.landscapes[name])
    estimated = (1 + result.window_bias) / (1 + widest.window_bias) - 1
    return with_error(100 * (ratio - 1), 100 * error, "±"), f"{100 * estimated:.1f}"


def stacks():
    """Uncoupled stacks in 3D are chains, so chains measure the bias that is estimated in 3D."""
    chain = MATERIAL | {"dimension": 1, "N": 256, "boundary": "periodic", "start": "anywhere"}
    chain |= {"landscape_iterations": 1000, "trajectory_iterations": 3000}
    for coupling, radius, core in ((45, 3.5, 4), (75, 4.9, 4), (75, 6.5, 3)):
        narrow, wide = (
            simulate(chain | {"electronic_coupling": coupling} | window)
            for window in ({"hamiltonian_radius": int(radius), "core_size": core},
                           {"hamiltonian_radius": 30})
        )  # fmt: skip
        solid = MATERIAL | {"dimension": 3, "electronic_coupling": [coupling, 0, 0]}
        solid |= {"hamiltonian_radius": radius, "core_size": core, "landscape_iterations": 1}
        point = point_from_keys(solid)
        estimated = process_of(point).plan(point, Alone()).window_bias
        row(coupling, radius, biases(narrow, wide, MOBILITY)[0], f"{100 * estimated:.1f}")


def einstein():
    """qD/kT over the drift mobility. Opposite fields cancel each landscape's own drift."""
    exponential = {"disorder": 100, "disorder_distribution": "exponential"}
    for d, method, more in ((1, "dkmc", {}), (3, "kmc", {}), (3, "kmc", exponential)):
        keys = MATERIAL | {"dimension": d, "method": method, "electronic_coupling": 45} | more
        keys |= {"N": {1: 512, 3: 16}[d], "boundary": "periodic", "start": "anywhere"}
        keys |= {"landscape_iterations": {1: 150, 3: 32}[d], "number_of_sampling_times": 20}
        keys["trajectory_iterations"] = {1: 6000, 3: 40_000}[d]
        cells = []
        for T in (300, 200, 150, 77):
            field = max(0.15 * BOLTZMANN * T, 2) * 1e6
            both = [simulate(keys | {"T": T, "field": sign * field}) for sign in (1, -1)]
            ratio = paired_ratio(
                *(sum(r.landscapes[n] for r in both) for n in (MOBILITY, f"drift_{MOBILITY}"))
            )
            still = simulate(keys | {"T": T, "trajectory_iterations": 500})
            warns = any("Einstein" in text for text in still.warnings)
            cells.append(with_error(*ratio, "±") + " warns" * warns)
        row(d, method, more, *cells)


def whole_pair_chain(landscapes=30_000):
    exact = pair_chain.outcomes(landscapes)
    counts = {"target_error": None, "landscape_iterations": landscapes}
    result = simulate(example("separation_1d") | counts)
    for name, rows in zip(
        ("iqe", "interfacial_ct_recombination", "hop_limit"), exact.T, strict=True
    ):
        theirs = round(rows.mean(), 4), round(rows.std(ddof=1) / landscapes**0.5, 4)
        row(name, *compared(measured(result, name), theirs))


def wide_pair_windows():
    keys = example("separation_2d") | {"trajectory_iterations": 10}
    converge("separation, 2D", keys, (3, 5, 6), 100)


def period():
    """KMC, which has no window to confuse the matter, against a long period."""
    for d, periods in ((1, (32, 256, 4096)), (2, (8, 12, 48, 192)), (3, (6, 8, 15, 40))):
        keys = MATERIAL | {"dimension": d, "electronic_coupling": 75, "method": "kmc"}
        keys |= {"boundary": "periodic", "start": "anywhere", "number_of_sampling_times": 10}
        keys |= {"target_error": 0.01, "landscape_iterations": 5000}
        *short, bulk = (simulate(keys | {"N": N}) for N in periods)
        truth, truth_error = measured(bulk, MOBILITY)
        for N, result in zip(periods, short, strict=False):
            value, error = measured(result, MOBILITY)
            bound = finite_size_bias(np.sqrt(result.axis_variance_nm2), np.full(d, N))
            descent = result.energy_meV[0] - result.energy_meV[-1]
            traps = N**d * trap_share(descent, result.cutoffs["gaussian_width"])
            gap = 100 * (value / truth - 1), 100 * np.hypot(error, truth_error) / truth
            row(d, N, f"{traps:.1f}", with_error(*gap, "±"), f"{100 * bound:.1f}")


def dkmc_jl():
    """Its four examples with cutoffs like its own, against what it prints."""
    excitons = example("exciton_1d") | {"target_error": 0.01}
    radii = {"hamiltonian_radius": 3.7, "hopping_radius": 2.85, "N": 100}
    radii |= {"target_error": None, "landscape_iterations": 2000}
    exciton_radii = {"exciton_hamiltonian_radius": 3.05, "exciton_hopping_radius": 2.7}
    for keys, printed in (
        (
            CHAIN | {"hopping_radius": 3.1, "landscape_iterations": 10_000},
            {MOBILITY: (0.0191, 0.0016), "msd_nm2": (26.6, 1.0)},
        ),
        (
            excitons | {"hopping_radius": 2.9},
            {"diffusion_cm2_s": (2.08e-3, 3e-5), "msd_nm2": (51.3, 0.9)},
        ),
        (
            example("separation_1d") | radii | {"landscape_iterations": 20_000},
            {
                "iqe": (0.556, 0.014),
                "interfacial_ct_recombination": (0.428, 0.014),
                "hop_limit": (0.016, 0.003),
            },
        ),
        (
            example("generation_1d") | radii | exciton_radii,
            {
                "iqe": (0.281, 0.010),
                "bulk_separation": (0.0033, 0.0007),
                "exciton_recombination": (0.299, 0.007),
                "interfacial_ct_recombination": (0.207, 0.008),
                "bulk_ct_recombination": (0.206, 0.007),
                "hop_limit": (0.007, 0.002),
            },
        ),
    ):
        result = simulate(keys)
        for name, theirs in printed.items():
            row(result.input["process"], name, *compared(measured(result, name), theirs))


def baseline():
    """The baseline of speed.py must itself give the right mobility."""
    keys = {"dimension": 1, "disorder": 150, "electronic_coupling": 45}
    literal = compiled("literal_dkmc").Literal(
        1, 6, 150, 45, medium_of(dkmc_hpc.Material(**keys)).frame, 1
    )
    times, began, curves = np.linspace(0, 1e5, 101), time.process_time(), []
    while time.process_time() - began < 20:
        curves.append(literal.trajectory(len(curves), 0, times)[0])
    rows = einstein_mobility(late_slope(times, np.array(curves)) / 2 * CM2_S_PER_NM2_FS, 300)
    print("baseline", with_error(rows.mean(), rows.std(ddof=1) / len(rows) ** 0.5))
    print("dkmc_hpc", describe(simulate(MATERIAL | keys | {"target_error": 0.02})))


if __name__ == "__main__":
    run_sections(
        {
            "ensembles": ensembles,
            "fixed": fixed,
            "coverage": coverage,
            "period": period,
            "dkmc_jl": dkmc_jl,
            "baseline": baseline,
            "windows": small_windows,
            "windows_45": lambda: window(3, 45, (5.9, 7.9), 4, accuracy=0.95),
            "windows_75": lambda: window(3, 75, (4, 5.9, 7.9), 3, target_error=0.1),
            "pairs": pair_windows,
            "exciton_windows": exciton_windows,
            "stacks": stacks,
            "einstein": einstein,
            "pair_chain": whole_pair_chain,
            "pairs_2d": wide_pair_windows,
        },
        __doc__,
    )
