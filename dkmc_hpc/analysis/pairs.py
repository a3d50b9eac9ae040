"""From a landscape's outcomes to yields, and the properties of initial and final states."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dkmc_hpc.analysis.averages import Reducer
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.analysis.wording import picoseconds
from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.blend import Outcome
from dkmc_hpc.solvers.pair_experiment import SEPARATIONS, TIME_BINS
from dkmc_hpc.solvers.plan import Plan
from dkmc_hpc.units import FS_PER_S

Keys = Mapping[str, Any]
STATE = ("energy_meV", "ipr", "separation_nm")
QUANTILES = {
    "separation_time_q10_s": 0.1,
    "separation_time_median_s": 0.5,
    "separation_time_q90_s": 0.9,
}
UNDECIDED_LIMIT = 0.05
RARE_YIELD = 0.1
_GENERATION_ONLY = (*SEPARATIONS, Outcome.BULK_CT_RECOMBINATION, Outcome.EXCITON_RECOMBINATION)


def rows(keys: Keys, plan: Plan, sums: Arrays, counts: Floats, ranks: Reducer) -> dict[str, Floats]:
    generation = keys["process"] == "charge_generation"
    outcomes, scale = sums["outcomes"], (1, 1, plan.spacing_nm[0])
    found = {"iqe": outcomes[:, SEPARATIONS].sum(axis=1) / counts}
    for outcome in Outcome:
        if generation or outcome not in _GENERATION_ONLY:
            found[outcome.name.lower()] = outcomes[:, outcome] / counts
    initial = sums["initial"] / counts[:, None] * scale
    found |= {f"initial_{name}": values for name, values in zip(STATE, initial.T, strict=True)}

    groups = {"separated": [0, 1], **({"interfacial": [0], "bulk": [1]} if generation else {})}
    names = [f"{when}_{name}" for when in ("initial", "final") for name in STATE] + ["time_s"]
    for group, kinds in groups.items():
        # A landscape on which no pair separated has NaN here, and is left out of these averages.
        with np.errstate(invalid="ignore"):
            means = (
                sums["separated"][:, kinds].sum(axis=1) / outcomes[:, kinds].sum(axis=1)[:, None]
            )
        means = means * (*scale, *scale, 1 / FS_PER_S)
        found |= {f"{group}_{name}": values for name, values in zip(names, means.T, strict=True)}
    return found | {
        "yield_by_time": sums["separated_by"] / counts[:, None],
        "hops": sums["hops"] / counts,
    }


def headline(keys: Keys) -> str:
    return "iqe"


def is_surely_zero(plan: Plan) -> bool:
    return False


def constants(keys: Keys, plan: Plan) -> dict[str, Any]:
    return {"separation_times_s": TIME_BINS / FS_PER_S}


def derived(keys: Keys, averages: Keys, sums: Arrays, ranks: Reducer) -> dict[str, Any]:
    """Quantiles of the separation time over all separating pairs, from its histogram."""
    found = dict.fromkeys(QUANTILES, np.nan)
    if averages["iqe_error"] == 0:
        # No landscape has differed yet. One that did could have moved the yield by this much.
        found["iqe_error"] = 1 / float(ranks.total(np.array(float(len(sums["hops"])))))
    cumulative = averages["yield_by_time"]
    for name, share in QUANTILES.items():
        if 0 < (wanted := share * averages["iqe"]) <= cumulative[-1]:
            found[name] = np.exp(np.interp(wanted, cumulative, np.log(TIME_BINS))) / FS_PER_S
    return found


def warnings(keys: Keys, plan: Plan, averages: Keys) -> list[str]:
    found = []
    limit, wall = averages["hop_limit"], averages["edge"]
    if limit + wall > UNDECIDED_LIMIT:
        found.append(
            f"{limit:.1%} of trajectories ended at the hop limit and {wall:.1%} at a wall, and "
            f"count as not separated; raise {'maximum_hops_cutoff' if limit > wall else 'N'}"
        )
    if averages["iqe"] == 0:
        found.append("no pair separated, so the yield's error bar is only an upper bound on it")
    elif averages["iqe"] < RARE_YIELD and averages["iqe_error"] > averages["iqe"] / 2:
        found.append("the yield rests on few separations, so it may be well above its error bar")
    if averages["yield_by_time"][-1] < averages["iqe"] * (1 - 1e-9):
        found.append("some pairs took over 1 s to separate, and count as 1 s in the mean times")
    return found


def model_notes(keys: Keys) -> list[tuple[str, str]]:
    return []


def time_quantiles(averages: Keys) -> str:
    return ", ".join(
        f"{share:.0%} by {picoseconds(averages[name])}" for name, share in QUANTILES.items()
    )
