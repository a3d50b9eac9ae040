"""dkmc merge"""

from argparse import Namespace

from dkmc_hpc.cli.report import print_results
from dkmc_hpc.driver.resuming import merged
from dkmc_hpc.io.atomic import check_writable
from dkmc_hpc.io.result_file import write_results


def main(arguments: Namespace) -> int:
    check_writable(arguments.output, arguments.force)
    results = merged(arguments.results)
    write_results(arguments.output, results)
    print_results(results, False, arguments.output)
    return 0
