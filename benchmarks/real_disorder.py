"""For the manual's validation: couplings that fluctuate, and dipolar disorder."""

import sys
import time
import warnings

import numpy as np
from harness import HERE, describe, run_sections

import dkmc_hpc
from dkmc_hpc.planning import fluctuations

sys.path.insert(0, str(HERE.parent / "tests"))
from support import reference_rows, simulate  # noqa: E402

warnings.simplefilter("ignore", UserWarning)
RUBRENE = dkmc_hpc.read_input(HERE.parent / "dkmc_hpc/tutorial/rubrene.yaml").material.as_dict()
STEADY = {"method": "green", "end_time": "steady"}
CHAIN = STEADY | {name: RUBRENE[name] for name in ("bath_modes", "intermolecular_mode_energy")}
CHAIN |= {"dimension": 1, "site_spacing": 7.2e-10}
GLASS = {"dimension": 3, "disorder": 80, "disorder_correlation": "dipolar"}
GLASS |= {"electronic_coupling": 3, "method": "kmc", "end_time": "steady"}


def show(keys, **varied):
    began = time.process_time()
    result = simulate(keys, **varied)
    size = result.cutoffs["repeat"] or result.cutoffs["shape"]
    factor = result.averages.get("long_wave_factor", 1)
    print(
        f"{varied}: {describe(result)} on {size}; bias {result.period_bias:+.1%}, "
        f"factor {factor:.2f}, {time.process_time() - began:.0f} core-s",
        flush=True,
    )
    return result


def chains():
    ratios = []
    for row in reference_rows("fluctuating_chains.csv"):
        coupling, spread, exact = map(float, row.values())
        if spread:
            keys = {"electronic_coupling": coupling, "dynamic_disorder": spread}
            ratios.append(show(CHAIN | {"target_error": 0.03}, **keys).mobility_cm2_Vs / exact)
    factors = np.exp(np.abs(np.log(ratios)))
    print(np.reshape(ratios, (-1, 6)).round(3), f"median {np.median(ratios):.2f}")
    print(f"{(factors < 1.4).sum()} within 1.4, {(factors < 2).sum()} within 2, of {len(ratios)}")


def rubrene():
    larger = [{"repeat": each, "target_error": 0.025} for each in ([14, 5], [28, 5], [14, 10])]
    for keys in {}, *larger, {"T": 200, "target_error": 0.025}:
        result = show(RUBRENE | STEADY, **keys)
        print(result.principal_mobility_cm2_Vs, result.principal_mobility_error_cm2_Vs)


def snapshots():
    """Weak couplings of zero mean, on a given sample, for which KMC is exact."""
    keys = STEADY | {"site_energies": np.random.default_rng(1).normal(0, 60, (4, 4))}
    keys |= {"boundary": "periodic", "bath_shape": "ohmic"}
    keys |= {"electronic_coupling": 0, "dynamic_disorder": 0.3}
    exact = simulate(keys, method="kmc").mobility_cm2_Vs
    for count in 4, 8, 16, 32:
        fluctuations.FEWEST_WITHOUT_A_PERIOD = fluctuations.MOST_SNAPSHOTS = count
        found = simulate(keys, landscape_iterations=1600 // count)
        print(count, found.mobility_cm2_Vs / exact, found.mobility_error_cm2_Vs / exact)


def polar():
    for field in 1, 10, 40, 90:
        show(GLASS, field=1e6 * field)


def polar_supercells():
    for keys in {}, {"disorder": 150}, {"disorder": 150, "carrier_density": 1e-3}:
        for period, count in (6, 600), (12, 100), (32, 12):
            show(GLASS, period=period, landscape_iterations=count, **keys)


def polar_green():
    for field in 0, 4e7:
        for method in "kmc", "green":
            goal = 0.02 if method == "kmc" else 0.1 if field else 0.05
            show(GLASS | {"electronic_coupling": 1}, method=method, field=field, target_error=goal)


if __name__ == "__main__":
    parts = chains, rubrene, snapshots, polar, polar_supercells, polar_green
    run_sections({part.__name__: part for part in parts}, __doc__)
