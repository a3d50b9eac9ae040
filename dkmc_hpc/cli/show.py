"""dkmc show"""

from argparse import Namespace

from dkmc_hpc.cli.report import print_csv, print_results
from dkmc_hpc.io.result_file import read_results


def main(arguments: Namespace) -> int:
    results = read_results(arguments.result)
    if arguments.csv:
        print_csv(results)
    else:
        print_results(results, arguments.json, None)
    return 0
