"""The variational frame, for the manual. Usage: variational.py [SECTION...]"""

import cProfile
import pstats
import sys
from dataclasses import replace

from harness import HERE, describe, run_sections

sys.path.append(str(HERE.parent / "tests"))

# isort: split
import numpy as np
import ptre
from green import report, solver_of
from periods import STEADY, headline, lattice, row, simulate
from ptre import VARIATIONAL, timed
from small_samples import SAMPLES, keys_of

from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.reports.readout import period_bias_in_words
from dkmc_hpc.solvers.coherent_conduction import coherent_conduction
from dkmc_hpc.team import Alone

KEYS = STEADY | VARIATIONAL


def reference():
    """Over the reference's `variational`, by bath. One whose D is negative has no result."""
    gaps = {}
    for sample in SAMPLES:
        runs = (simulate(keys_of(sample, end) | KEYS) for end in (0, 1))
        found = sum(run.diffusion_tensor_cm2_s[0, 0] for run in runs)
        gaps.setdefault(str(sample["bath"]), []).append(abs(found / sum(sample["variational"]) - 1))
    for bath, own in gaps.items():
        print(
            bath,
            f"{len(own)} samples; largest gap {np.nanmax(own):.2%}; {np.isnan(own).sum()} fail",
        )


def classes():
    """The mean and the root mean square of the error in S, in per cent, against 40 classes."""
    for keys in (
        lattice(3, 60, 50) | {"period": 5},
        lattice(3, 150, 45) | {"period": 5},
        lattice(3, 100, 15) | {"period": 5},
        lattice(3, 100, 45, 300) | {"period": 5},
        lattice(1, 100, 45) | {"period": 32},
    ):
        sample, errors = solver_of(keys | KEYS).sample, []
        for number in range(8):
            states = sample.states(Landscape(1, number))
            versions = (replace(states, most_classes=most) for most in (1, 3, 6, 12, 40))
            found = np.array(
                [coherent_conduction(each, Alone()).tensor.trace() for each in versions]
            )
            errors.append(100 * (found[:-1] / found[-1] - 1))
        row(keys, np.mean(errors, 0).round(2), np.sqrt(np.mean(np.square(errors), 0)).round(2))


def steady():
    on_two = {"target_error": 0.1, "number_of_processes": 2}
    for keys in (
        *(lattice(3, *each) for each in ((60, 50), (150, 45), (80, 30), (100, 15), (0, 50))),
        lattice(2, 150, 45),
        lattice(1, 100, 45),
    ):
        report(keys | KEYS | on_two)
        report(keys | STEADY | {"method": "green", "number_of_processes": 2})


def bias():
    for keys, counts in (
        (lattice(3, 60, 50), {4: 256, 6: 64, 8: 32}),
        (lattice(3, 150, 45), {4: 256, 6: 64, 7: 32}),
        (lattice(3, 0, 50), dict.fromkeys((6, 7, 8, 10), 1)),
    ):
        for side, count in counts.items():
            result = simulate(keys | KEYS | {"period": side, "landscape_iterations": count})
            row(keys, side, describe(result), period_bias_in_words(result))


def others():
    """Over Green's functions, for other baths and dimensions."""
    for keys in (
        *(lattice(3, 100, 30, reorganisation) for reorganisation in (30, 200, 300, 400)),
        lattice(2, 100, 30),
        lattice(1, 100, 30),
    ):
        ours = simulate(keys | KEYS | {"target_error": 0.1})
        green = simulate(keys | STEADY | {"method": "green"})
        (value, error), (best, its_error) = headline(ours), headline(green)
        ratio = f"{value / best:.2f} to {np.hypot(error / value, its_error / best):.0%}"
        row(keys, ratio, f"dressing {ours.bond_dressing:.2f}", *ours.warnings, *green.warnings)


def coverage():
    ptre.coverage("variational", 0.1)


def solve():
    """One landscape of 8^3 in each frame."""
    keys = lattice(3, 60, 50) | {"site_energies": np.random.default_rng(1).normal(0, 60, (8, 8, 8))}
    del keys["disorder"]
    for frame in ("full", "variational"):
        sample = solver_of(keys | KEYS | {"boundary": "periodic", "polaron_frame": frame}).sample

        def work(sample=sample):
            return coherent_conduction(sample.states(Landscape(1, 0)), Alone())

        print(frame, f"{timed(work)[1]:.1f} s", flush=True)
    profile = cProfile.Profile()
    profile.runcall(work)
    pstats.Stats(profile).sort_stats("cumtime").print_stats(30)


if __name__ == "__main__":
    sections = reference, classes, bias, others, steady, coverage, solve
    run_sections({section.__name__: section for section in sections}, __doc__)
