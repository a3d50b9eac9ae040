"""dkmc run"""

from argparse import Namespace
from functools import cache
from typing import Any

from dkmc_hpc.cli.report import print_results
from dkmc_hpc.cli.running import default_output, on_ranks, output_of
from dkmc_hpc.driver.execution import execute
from dkmc_hpc.driver.preparation import check_output, check_study
from dkmc_hpc.driver.stop_request import StopRequest
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.spec.study import Study


def main(arguments: Namespace) -> int:
    output = output_of(arguments, arguments.output or default_output(arguments.input))

    @cache
    def study() -> Study:
        found = read_study(arguments.input, arguments.set)
        check_study(found)
        check_output(output, arguments.input)
        return found

    def work(comm: Any, stop: StopRequest) -> None:
        if results := execute(study, comm, output, stop, show_progress=True):
            print_results(results, arguments.json, output.path, notes_shown=True)

    return on_ranks(arguments, lambda: study().points[0].settings.number_of_processes, work)
