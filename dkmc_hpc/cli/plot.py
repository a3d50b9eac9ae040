"""dkmc plot"""

from argparse import Namespace
from pathlib import Path

from dkmc_hpc.analysis.figure_style import FORMATS, rendered, styled
from dkmc_hpc.analysis.plots import figure_of
from dkmc_hpc.cli.report import print_warnings
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.atomic import check_writable, write_atomically
from dkmc_hpc.io.result_file import read_results


def figure_format(path: Path) -> str:
    """A figure can be drawn again, so it may be replaced; the suffix keeps other files safe."""
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"output: {path} should end in .{', .'.join(FORMATS)}")
    check_writable(path, may_exist=True)
    return path.suffix[1:].lower()


def main(arguments: Namespace) -> int:
    results = read_results(arguments.result)
    path = arguments.output or arguments.result.with_suffix(".png")
    file_format = figure_format(path)
    if not any(result.landscape_count for result in results):
        raise InputError(f"{arguments.result} has no finished landscape to draw yet")
    print_warnings(results)
    with styled():
        write_atomically(path, rendered(figure_of(results), file_format))
    print(f"wrote {path}")
    return 0
