"""Whether `converged: yes` holds: default runs of drawn materials, against stricter ones.

python benchmarks/convergence.py [FIRST [LAST [STEP]]] runs those of the 40 materials.
"""

import math
import sys
import time
import warnings

import harness  # noqa: F401  It limits BLAS to one thread.
import numpy as np

import dkmc_hpc
from dkmc_hpc.study import point_from_keys

MATERIALS, STRICTER, SIGMAS = 40, 0.997, 2
# Each theory's keys, its range of couplings in meV, and whether it takes a field.
THEORIES = {
    "KMC": ({"method": "kmc"}, (0.5, 10), True),
    "Green": ({"method": "green"}, (3, 40), True),
    "dKMC": ({"method": "dkmc"}, (2, 20), True),
    "PTRE": ({"method": "ptre"}, (2, 30), False),
    "variational": ({"method": "ptre", "polaron_frame": "variational"}, (5, 30), False),
}


def drawn(number):
    rng, name = np.random.default_rng(number), list(THEORIES)[number % len(THEORIES)]
    keys, couplings, takes_a_field = THEORIES[name]

    def between(low, high):
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.2g}")

    d, coupling = (2, 3, 2, 1)[number // 10], between(*couplings)
    if d > 1 and rng.random() < 0.5:
        weaker = coupling / between(3, 1000 if name == "KMC" else 30)
        coupling = [coupling, *[float(f"{weaker:.2g}")] * (d - 1)]
    keys = keys | {"dimension": d, "electronic_coupling": coupling, "T": between(220, 380)}
    keys |= {"disorder": between(40, 70 if d == 1 else 110), "end_time": "steady"}
    keys["marcus_reorganisation_energy"] = between(150, 600)
    if takes_a_field and number // len(THEORIES) % 2:
        keys["field"] = between(5e6, 5e7)
    return name, keys


def run(keys):
    point = point_from_keys(keys)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return dkmc_hpc.run(point.material, point.asked, progress=False)


def doubled(result):
    """Every side; but only the sites for a delocalised theory in 3D, or in a plane with a field."""
    shape = result.cutoffs["shape"]
    is_dear = len(shape) == 3 or np.any(result.input["field"])
    factor = 2 ** (1 / len(shape)) if is_dear and result.input["method"] != "kmc" else 2
    return [math.ceil(factor * side) for side in shape]


def compare(number):
    (name, keys), began = drawn(number), time.process_time()
    usual = run(keys | {"seed": 1})
    told = {key: value for key, value in keys.items() if key not in THEORIES[name][0]}
    print(number, name, *told.values(), usual.cutoffs["shape"], end=" ")
    if not usual.converged:
        print("not converged", flush=True)
        return None
    stricter = {"period": doubled(usual), "accuracy": STRICTER, "memory_budget": 8, "seed": 2}
    # A supercell of twice the sites needs no more than half of the landscapes.
    growth = math.prod(stricter["period"]) / math.prod(usual.cutoffs["shape"])
    count = max(math.ceil(usual.landscape_count / growth), 8)
    strict = run(keys | stricter | {"landscape_iterations": count})
    gap = usual.mobility_cm2_Vs / strict.mobility_cm2_Vs - 1
    error = (1 + gap) * math.hypot(
        *(each.mobility_error_cm2_Vs / each.mobility_cm2_Vs for each in (usual, strict))
    )
    bias = abs(usual.period_bias) + abs(usual.cutoffs["line_width_bias"] or 0)
    agrees = abs(gap) <= SIGMAS * error + 2 * bias
    print(
        f"gap {gap:+.1%}, error {error:.1%}, stated bias {bias:.1%}:",
        "agrees" if agrees else "MISSES",
        f"({time.process_time() - began:.0f} s)",
        flush=True,
    )
    return agrees


if __name__ == "__main__":
    limits = [int(word) for word in sys.argv[1:]]
    verdicts = [compare(n) for n in range(*limits, *[0, MATERIALS][len(limits) :])]
    print(*(f"{verdicts.count(v)} {words}" for v, words in
            ((True, "agree"), (False, "miss"), (None, "not converged"))), sep=", ")  # fmt: skip
