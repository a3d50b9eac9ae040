"""dkmc check"""

import dataclasses
import sys
from argparse import Namespace
from typing import Any

from dkmc_hpc.analysis.facts import what_was_read
from dkmc_hpc.analysis.wording import METHODS, duration, percent
from dkmc_hpc.cli.report import print_json
from dkmc_hpc.driver.estimate import estimate, falls_short
from dkmc_hpc.driver.preparation import check_study, with_readings
from dkmc_hpc.driver.processes import process_of
from dkmc_hpc.driver.resuming import resolved_keys
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.solvers.team import Alone


def main(arguments: Namespace) -> int:
    study = read_study(arguments.input, arguments.set)
    check_study(study)
    if not arguments.json:
        print(f"{arguments.input} is valid", flush=True)
    reports = []
    for point in study.points:
        plan = with_readings(process_of(point).plan(point, Alone()), study)
        cost = dataclasses.asdict(estimate(point, plan))
        report: dict[str, Any] = {
            "input": resolved_keys(point),
            "cutoffs": dataclasses.asdict(plan),
            "estimate": cost,
            "warnings": [*plan.notes, *cost.pop("warnings")],
        }
        reports.append(report)
        for note in report["warnings"]:
            print(f"warning: {note}", file=sys.stderr)
        if not arguments.json:
            print(_describe(report, list(study.sweep)), flush=True)
    if arguments.json:
        print_json(reports if study.sweep else reports[0])
    elif study.sweep:
        print(f"all {len(reports)} points: {_core_time(*(r['estimate'] for r in reports))}")
    return 0


def _core_time(*costs: dict[str, Any]) -> str:
    bounded = any(cost["time_is_lower_bound"] for cost in costs)
    total = duration(sum(cost["core_seconds"] for cost in costs))
    if bounded:
        return f"over {total} on one core, perhaps far over: a small trial did not finish"
    return f"about {total} on one core"


def _describe(report: dict[str, Any], swept: list[str]) -> str:
    keys, plan, cost = report["input"], report["cutoffs"], report["estimate"]
    sizes = " x ".join(str(size or "unbounded") for size in plan["shape"])
    lines = [
        f"{keys['process'].replace('_', ' ')} by {METHODS[keys['method']]}"
        + "".join(f", {name} = {keys[name]}" for name in swept),
        *(f"  {label:<9} {text}" for label, text in what_was_read([plan])),
        f"  sample    {sizes}; boundary {plan['boundary']}, start {plan['start']}",
        f"  kappa     {plan['kappa']:.4g}",
    ]
    if plan["window_bias"] is not None:
        lines.append(
            f"  window    radius {plan['hamiltonian_radius']:g}, {plan['window_sites']} states; "
            f"estimated bias {percent(plan['window_bias'])}"
        )
    counts = f"{cost['landscapes']:,} landscapes"
    if keys["method"] != "sptre":
        counts += f" x {plan['trajectories']:,} trajectories"
    if keys["target_error"] is not None:
        goal = f"an error of {100 * keys['target_error']:.3g}%"
        missed = falls_short(keys["target_error"], cost["relative_error"] or 0)
        counts = f"about {counts}, {'without reaching' if missed else 'for'} {goal}"
    lines += [
        f"  sampling  {counts}",
        f"  time      {_core_time(cost)}",
        f"  memory    about {cost['bytes_per_rank'] / 2**30:.2f} GiB a rank",
    ]
    return "\n".join(lines)
