"""Pairs in 3D, for docs/validation.md and docs/performance.md. Usage: pairs.py [SECTION...]"""

import tempfile
from pathlib import Path

from harness import describe, example, released, run_sections, timed_run

# isort: split
import numpy as np

from dkmc_hpc.averages import paired_ratio
from dkmc_hpc.model.blend import Phases
from dkmc_hpc.processes.registry import process_of
from dkmc_hpc.study import point_from_keys
from dkmc_hpc.team import Alone
from dkmc_hpc.wording import with_error

SECOND_RELEASE = "e0c19ca"
TWO_CORES = {"number_of_processes": 2}


def separation(disorder, coupling, **more):
    """In keys that the second release has too."""
    keys = {"dimension": 3, "epsilon_r": 3.5, "CT_lifetime": 1e-10, "seed": 1}
    for carrier in ("acceptor_electron", "donor_hole"):
        keys |= {f"{carrier}_disorder": disorder, f"{carrier}_coupling": coupling}
    return keys | {"donor_HOMO_acceptor_LUMO_gap": 1600} | more


USUAL = separation(150, 30, donor_hole_disorder=140)
MODERATE, WEAK = separation(80, 20), separation(100, 10)
PLANE = separation(150, 45, dimension=2, window_states=128)
GENERATION = example("generation_1d") | {"dimension": 3, "target_error": None}


def report(label, run):
    for result in run.results:
        print(
            f"{label} {result.swept or ''}: yield {describe(result, 'iqe')}, estimated bias "
            f"{result.window_bias:+.1%}, converged {result.averages.get('converged')}"
        )
    print(f"{label}: {run.core_seconds:.0f} core-s, {run.wall_seconds:.0f} s", flush=True)


def release():
    """One core each, to 3%."""
    keys = USUAL | {"target_error": 0.03, "number_of_processes": 1}
    report("now", now := timed_run(keys))
    report(SECOND_RELEASE, then := timed_run(keys, released(SECOND_RELEASE)))
    print(f"ratio {then.core_seconds / now.core_seconds:.1f}")


def defaults():
    report("moderate disorder", timed_run(MODERATE | TWO_CORES))
    report("generation", timed_run(GENERATION | TWO_CORES))


def blend():
    """A drawn blend of 50 sites a side, in a file of Ising_OPV. Each error is under 0.02."""
    phases = 1 + Phases.drawn(3, 0.5, 8).grid[:50, :50, :50].ravel()
    runs = np.split(phases, np.flatnonzero(np.diff(phases)) + 1)
    header = ["Ising_OPV v4.0 - compressed format", 50, 50, 50, 0, 0, 0, 2, 8, 8, 0.5, 0.5]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "morphology_0.txt")
        path.write_text("\n".join(map(str, header + [f"{run[0]}{len(run)}" for run in runs])))
        curve = {"morphology": str(path), "sweep": {"field": [0, 1e7, 2e7, 5e7, 1e8]}}
        curve |= {"landscape_iterations": 500, "trajectory_iterations": 2} | TWO_CORES
        report("separation", timed_run(separation(150, 30) | curve))
        couplings = {name: 30 for name in GENERATION if name.endswith("coupling")}
        anywhere = {"maximum_excitation_distance": None}
        report("generation", timed_run(GENERATION | couplings | anywhere | curve))


def windows(keys, landscapes, others):
    """Each window against the usual one, on the same landscapes."""
    keys = keys | {"landscape_iterations": landscapes, "trajectory_iterations": 50} | TWO_CORES
    usual = timed_run(keys).result
    for window in others:
        found = timed_run(keys | window).result
        ratio, error = paired_ratio(found.landscapes["iqe"], usual.landscapes["iqe"])
        change = with_error(100 * (ratio - 1), 100 * error, "±")
        print(f"{window}: {found.iqe:.3f} beside {usual.iqe:.3f}, {change}%", flush=True)
    print(f"estimated bias of the usual window: {usual.averages.get('window_bias')}")


def rates():
    """Escape rates resolve windows in which yields would take hours."""
    materials = {"usual": USUAL, "moderate": MODERATE, "weak": WEAK, "plane": PLANE}
    for label, keys in (materials | {"generation": GENERATION}).items():
        for states in (128, 512, 2048):
            point = point_from_keys(keys | {"window_states": states})
            growth = process_of(point).plan(point, Alone()).foreseen.window_growth
            print(f"{label}, {states // 4} to {states}: {np.expm1(growth):+.1%}", flush=True)


if __name__ == "__main__":
    fewer, more = {"window_states": 32}, {"window_states": 512}
    further = {"exciton_hamiltonian_radius": 7}
    run_sections(
        {
            "release": release,
            "defaults": defaults,
            "blend": blend,
            "usual": lambda: windows(USUAL, 60, (fewer, more, {"hamiltonian_radius": 3})),
            "moderate": lambda: windows(MODERATE, 40, (fewer, more)),
            "weak": lambda: windows(WEAK, 100, (fewer, more)),
            "generation": lambda: windows(GENERATION, 50, (fewer,)),
            "plane": lambda: windows(PLANE, 100, (fewer, more)),
            "exciton": lambda: windows(GENERATION | {"method": "kmc"}, 200, (further,)),
            "rates": rates,
        },
        __doc__,
    )
