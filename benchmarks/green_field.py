"""Green's functions in a field, for the manual. Usage: green_field.py [SECTION...]"""

import cProfile
import pstats
import sys
from dataclasses import replace
from unittest.mock import patch

from harness import HERE, describe, run_sections

sys.path.append(str(HERE.parent / "tests"))

# isort: split
import green_twin
import numpy as np
from green import DRUDE, GREEN, report, solver_of
from periods import headline, in_percent, lattice, row, simulate
from ptre import timed
from support import plan_of

from dkmc_hpc import Morphology
from dkmc_hpc.averages import paired_ratio
from dkmc_hpc.bulk.in_a_field import with_rare_traps
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.processes.transport.process import Transport
from dkmc_hpc.reports.readout import period_bias_in_words
from dkmc_hpc.solvers.drift import dilute_speed
from dkmc_hpc.team import Alone
from dkmc_hpc.theories.localised import StandardHopping

ACCEPTOR = lattice(3, 65, 30) | GREEN
MATERIALS = ACCEPTOR, lattice(3, 150, 45) | GREEN, lattice(3, 80, 30) | GREEN | DRUDE


def over(keys, first, second):
    """The mobility with some keys over that with others, on the same landscapes."""
    runs = [simulate(keys | each).landscapes for each in (first, second)]
    at_rest = runs[1].get("mobility_tensor_cm2_Vs")
    below = runs[1]["mobility_cm2_Vs"] if at_rest is None else at_rest[:, 0, 0]
    return in_percent(*paired_ratio(runs[0]["mobility_cm2_Vs"], below))


def speeds(keys, count):
    """Of landscapes as nature drew them, without rare traps."""
    sample = solver_of(keys).sample
    return np.array([dilute_speed(sample.network(Landscape(1, n)), Alone()) for n in range(count)])


def points():
    for keys in MATERIALS:
        report(keys | {"field": 1e7})
    for field in (10, 1e8):
        report(ACCEPTOR | {"field": field})


def film():
    folder = HERE.parent / "dkmc_hpc/tutorial"
    keys = GREEN | {"morphology": str(folder / "thiophene_sites.csv"), "cell": [5.156439e-9] * 3}
    keys |= {"carrier": "electron", "marcus_reorganisation_energy": 381.9}
    for field in (1e7, 10):
        report(keys | {"pair_couplings": str(folder / "thiophene_electrons.csv"), "field": field})


def solve():
    """The twin has our step on the lines, as many passes, and bins of 50 meV in place of 33."""
    sample = solver_of(ACCEPTOR | {"period": 6, "field": 1e7}).sample
    landscape, (bath,) = Landscape(1, 0), sample.theory.baths(sample.medium)
    sample.network(Landscape(1, 1))
    speed, seconds = timed(lambda: dilute_speed(sample.network(landscape), Alone()))
    layers = green_twin.layered(sample, landscape)
    twin, twin_seconds = timed(lambda: green_twin.drift(*layers, 10, bath, 4.5, 50, 3, 6))
    gap = speed * 10 / bath.frame.kT / twin - 1
    ratio = twin_seconds / seconds
    print(f"{seconds:.2f} s; the twin {twin_seconds:.1f} s; ratio {ratio:.0f}; gap {gap:.1%}")
    profile = cProfile.Profile()
    profile.runcall(sample.network, landscape)
    pstats.Stats(profile).sort_stats("cumtime").print_stats(16)


def weak():
    """Over polaron KMC, with the same traps planted. So few landscapes have no control variate."""

    def as_for_hops(sample, *more):
        return with_rare_traps(replace(sample, theory=StandardHopping()), *more)

    keys = lattice(3, 100, 1) | GREEN | {"period": 5, "landscape_iterations": 8}
    with patch("dkmc_hpc.bulk.in_a_field.with_rare_traps", as_for_hops):
        for coupling, field, density in (
            (1, 1e8, 1e-3), (0.2, 1e8, None), (1, 1e7, None), (1, 1e7, 1e-3), (1, 1e8, None),
        ):  # fmt: skip
            own = keys | {
                "electronic_coupling": coupling,
                "field": field,
                "carrier_density": density,
            }
            row(own, over(own, {}, {"method": "kmc"}))


def dead_ends():
    """Over polaron KMC at 1e8 V/m, on each of the landscapes with the traps that KMC planted."""
    keys = lattice(3, 100, 1) | GREEN | {"period": 5, "field": 1e8, "landscape_iterations": 8}
    planted = {}

    def keeping(sample, landscape, *more):
        planted[landscape] = with_rare_traps(sample, landscape, *more)
        return planted[landscape]

    def speeds_by(more):
        sample = solver_of(keys | more).sample
        networks = (sample.network(each, traps.energies) for each, traps in planted.items())
        return np.array([dilute_speed(network, Alone()) for network in networks])

    with patch("dkmc_hpc.bulk.in_a_field.with_rare_traps", keeping):
        simulate(keys | {"method": "kmc"})
    for coupling in ({"electronic_coupling": 1}, {"electronic_coupling": 0.25}):
        by_kmc = speeds_by(coupling | {"method": "kmc"})
        for theory in ({"method": "green"}, {"method": "dkmc", "accuracy": 0.99999}):
            print(coupling, theory, (speeds_by(coupling | theory) / by_kmc).round(2), flush=True)


def joins():
    """10 V/m over zero field, along the field."""
    for keys in MATERIALS:
        for density in (None, 1e-2):
            own = keys | {
                "carrier_density": density,
                "period": [9, 6, 6],
                "landscape_iterations": 48,
            }
            row(own, over(own, {"field": 10}, {}))


def curve():
    """Two landscapes as nature drew them, over their values at 10 V/m.

    Pairs of close fields lie across the weakest that is resolved, and across changes of the bins.
    """
    fields = 10, 5.6e5, 6e5, 1e6, 2.65e6, 2.75e6, 6e6, 6.2e6, 1e7, 1.02e7, 3e7, 1e8, 2e8, 3e8
    keys, found = ACCEPTOR | {"period": [9, 6, 6]}, []
    for field in fields:
        found.append(speeds(keys | {"field": field}, 2))
        print(field, (found[-1] / found[0]).round(3), flush=True)


def plain_means():
    """The mean of the landscapes' own mobilities, over that at 10 V/m."""
    weakest = speeds(ACCEPTOR | {"period": 6, "field": 10}, 24)
    for field in (1e7, 3e7, 1e8):
        found = speeds(ACCEPTOR | {"period": 6, "field": field}, 24)
        print(field, np.round(paired_ratio(found, weakest), 3), flush=True)


def sizes():
    for period, count, fields in (([12, 8, 8], 12, (1e7, 1e8)), (6, 32, (0, 1e7, 3e7, 1e8))):
        for field in fields:
            result = simulate(
                ACCEPTOR | {"period": period, "field": field, "landscape_iterations": count}
            )
            print(period, field, describe(result), period_bias_in_words(result), flush=True)


def oblique():
    """A sheared cell, over two of them that make a rectangle. Each has the same bonds."""
    places = np.indices((12, 8)).reshape(2, -1).T * 1.0
    keys = GREEN | {"electronic_coupling": 30, "coupling_cutoff": 1.1e-9}
    keys |= {"coupling_decay_length": 1e-9}
    for field in (2e6, 8e6, 3e7, 6e7, 1e8, 2e8):
        ratios = []
        for seed in range(6):
            energies = np.random.default_rng(seed).normal(0, 65, 96)
            sheared = Morphology(places, energies, [[12, 0], [6, 8]])
            both = np.vstack((places, places + (6, 8))), np.tile(energies, 2), np.diag([12, 16])
            runs = (keys | {"morphology": m, "field": field} for m in (sheared, Morphology(*both)))
            ratios.append(np.divide(*(simulate(each).mobility_cm2_Vs for each in runs)))
        print(f"{0.75e-6 * field:.3g} meV a spacing sideways", np.round(ratios, 2))


def coverage():
    """The plan is the same for every seed, and is made once."""
    for more in ({"field": 3e7}, {"field": 3e7, "carrier_density": 1e-2}):
        keys = lattice(2, 50, 30) | GREEN | DRUDE | more | {"period": 6, "target_error": 0.08}
        with patch.object(Transport, "plan", return_value=plan_of(keys)):
            runs = [headline(simulate(keys | {"seed": k})) for k in range(100)]
        values, errors = np.transpose(runs)
        gaps = np.abs(values - values.mean()) / errors
        row(keys, f"within one error {np.mean(gaps < 1):.0%}, within two {np.mean(gaps < 2):.0%}")


if __name__ == "__main__":
    sections = (
        points, film, solve, weak, dead_ends, joins, curve, plain_means, sizes, oblique, coverage,
    )  # fmt: skip
    run_sections({section.__name__: section for section in sections}, __doc__)
