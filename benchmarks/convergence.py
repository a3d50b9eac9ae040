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

MATERIALS, SIGMAS = 40, 2
# Each theory's keys, its range of couplings in meV, and whether it takes a field.
THEORIES = {
    "KMC": ({"method": "kmc"}, (0.5, 10), True),
    "Green": ({"method": "green"}, (3, 40), True),
    "dKMC": ({"method": "dkmc"}, (2, 20), True),
    "PTRE": ({"method": "ptre"}, (2, 30), False),
    "variational": ({"method": "ptre", "polaron_frame": "variational"}, (5, 30), False),
}


def is_dear(number):
    """A delocalised theory in 3D, or in a plane with a field or the variational frame. Its material
    is milder, and its supercell doubles only its sites, or one check could take an hour."""
    name, d, has_field = case(number)
    return name != "KMC" and (d == 3 or (d == 2 and (has_field or name == "variational")))


def case(number):
    turn, place = divmod(number, len(THEORIES))
    name = list(THEORIES)[place]
    return name, (2, 3, 2, 1)[number // 10], THEORIES[name][2] and bool(turn % 2)


def drawn(number):
    rng, (name, d, has_field) = np.random.default_rng(number), case(number)
    keys, couplings, _ = THEORIES[name]

    def between(low, high):
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.2g}")

    coupling = between(*couplings)
    if d > 1 and rng.random() < 0.5:
        ratios = (1.5, 4) if is_dear(number) else (3, 1000 if name == "KMC" else 30)
        coupling = [coupling, *[float(f"{coupling / between(*ratios):.2g}")] * (d - 1)]
    keys = keys | {"dimension": d, "electronic_coupling": coupling, "T": between(220, 380)}
    keys |= {"disorder": between(40, 70 if d == 1 else 80 if is_dear(number) else 110)}
    keys |= {"end_time": "steady", "marcus_reorganisation_energy": between(150, 600)}
    return keys | ({"field": between(5e6, 5e7)} if has_field else {})


def run(keys):
    point = point_from_keys(keys)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return dkmc_hpc.run(point.material, point.asked, progress=False)


def compare(number):
    keys, name, began = drawn(number), case(number)[0], time.process_time()
    usual = run(keys | {"seed": 1})
    told, shape = (
        (keys[key] for key in keys if key not in THEORIES[name][0]),
        usual.cutoffs["shape"],
    )
    print(number, name, *told, shape, end=" ")
    if not usual.converged:
        print("not converged", flush=True)
        return None
    factor, accuracy, fewest = (
        (2 ** (1 / len(shape)), 0.995, 5) if is_dear(number) else (2, 0.997, 8)
    )
    stricter = {"period": [math.ceil(factor * side) for side in shape], "accuracy": accuracy}
    stricter |= {"memory_budget": 8, "seed": 2}
    # The landscapes of both runs hold about as many sites.
    growth = math.prod(stricter["period"]) / math.prod(shape)
    count = max(math.ceil(usual.landscape_count / growth), fewest)
    runs = {"landscape_iterations": count}, {"landscape_iterations": usual.landscape_count}
    if agrees(usual, run(keys | stricter | runs[0]), began):
        return True
    # One run in twenty misses by chance, so a miss is sought again with a third of the error.
    print("  with nine times the landscapes:", end=" ")
    strict, usual = ({name: 9 * count for name, count in each.items()} for each in runs)
    usual = run(keys | usual | {"seed": 3, "period": shape, "target_error": None})
    return agrees(usual, run(keys | stricter | strict | {"seed": 4}), began)


def agrees(usual, strict, began):
    gap = usual.mobility_cm2_Vs / strict.mobility_cm2_Vs - 1
    errors = (each.mobility_error_cm2_Vs / each.mobility_cm2_Vs for each in (usual, strict))
    error = (1 + gap) * math.hypot(*errors)
    bias = abs(usual.period_bias) + abs(usual.cutoffs["line_width_bias"] or 0)
    verdict = "agrees" if abs(gap) <= SIGMAS * error + 2 * bias else "MISSES"
    told = f"gap {gap:+.1%}, error {error:.1%}, stated bias {bias:.1%}"
    print(f"{told}: {verdict} ({time.process_time() - began:.0f} s)", flush=True)
    return verdict == "agrees"


if __name__ == "__main__":
    limits = [int(word) for word in sys.argv[1:]]
    verdicts = [compare(n) for n in range(*limits, *[0, MATERIALS][len(limits) :])]
    print(*(f"{verdicts.count(v)} {words}" for v, words in
            ((True, "agree"), (False, "miss"), (None, "not converged"))), sep=", ")  # fmt: skip
