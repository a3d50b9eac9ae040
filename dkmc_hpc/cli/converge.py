"""dkmc converge"""

import math
from argparse import Namespace
from typing import Any

import numpy as np

from dkmc_hpc.analysis.wording import percent, with_error
from dkmc_hpc.cli.report import aligned, print_json
from dkmc_hpc.cli.running import on_ranks, output_of
from dkmc_hpc.driver.convergence import growing_windows, measured_biases
from dkmc_hpc.driver.execution import execute
from dkmc_hpc.driver.preparation import check_output, check_study
from dkmc_hpc.driver.stop_request import StopRequest
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.spec.study import Study


def main(arguments: Namespace) -> int:
    output = output_of(arguments, arguments.output)
    usual_radius = math.nan

    def checked() -> Study:
        found = read_study(arguments.input, arguments.set)
        check_study(found)
        check_output(output, arguments.input)
        return found

    def study() -> Study:
        nonlocal usual_radius
        found, usual_radius = growing_windows(checked(), arguments.radii, arguments.landscapes)
        return found

    def work(comm: Any, stop: StopRequest) -> None:
        if not (results := execute(study, comm, output, stop, show_progress=True)):
            return
        with np.errstate(invalid="ignore", divide="ignore"):
            rows = measured_biases(results)
        if arguments.json:
            print_json([{k: v if math.isfinite(v) else None for k, v in r.items()} for r in rows])
        else:
            print(_table(rows, usual_radius))
            print(f"{results[0].landscape_count} shared landscapes; * is the input's own window")

    return on_ranks(arguments, lambda: checked().points[0].settings.number_of_processes, work)


def _table(rows: list[dict[str, Any]], usual_radius: float) -> str:
    name = list(rows[0])[2]
    lines = [["radius", "states", name, "measured bias to the largest, %", "estimated bias"]]
    for radius, sites, value, error, bias, bias_error, estimated in map(dict.values, rows):
        lines.append([
            f"{radius:g}" + " *" * (radius == usual_radius),
            str(sites),
            with_error(value, error),
            with_error(100 * bias, 100 * bias_error),
            percent(estimated),
        ])  # fmt: skip
    return aligned(lines)
