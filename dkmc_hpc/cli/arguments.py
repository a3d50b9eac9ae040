"""The commands and their flags."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

from dkmc_hpc.version import __version__

_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_SCHEDULERS = {
    "slurm": "for Slurm",
    "pbs": "for PBS Professional or OpenPBS",
    "gadi": "for NCI's Gadi",
    "torque": "for Torque",
}


def seconds(text: str) -> float:
    """90, 90s, 30m or 1.5h; or as in Slurm, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    value = 0.0
    if match := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(|s|m|min|h|d)", text):
        value = float(match[1]) * _SECONDS[match[2]]
    elif match := (
        re.fullmatch(r"(\d+)-(\d+)(?::(\d+)(?::(\d+))?)?", text)
        or re.fullmatch(r"()(?:(\d+):)?(\d+):(\d+)", text)
    ):
        parts = zip(match.groups(), (86400, 3600, 60, 1), strict=True)
        value = sum(int(part or 0) * size for part, size in parts)
    if value <= 0:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a duration such as 90s, 30m, 12:00:00 or 2-00"
        )
    return value


class _WallTime(argparse.Action):
    """A bare number is seconds, which whoever knows Slurm will not expect."""

    def __call__(self, _parser: Any, arguments: Any, text: Any, _flag: Any = None) -> None:
        try:
            arguments.time = seconds(text)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        if re.fullmatch(r"[\d.]+ ?", text):
            print(
                f"warning: --time {text} was read as {text} seconds, where Slurm would read "
                f"minutes; write {text}s or {text}m",
                file=sys.stderr,
            )


def count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= 10**6):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 1000000")
    return int(text)


def _add_input(command: argparse.ArgumentParser) -> None:
    command.add_argument("input", type=Path, metavar="INPUT", help="a YAML input file")
    command.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="override an input key"
    )


def _add_output(command: argparse.ArgumentParser, what: str, required: bool = False) -> None:
    command.add_argument("-o", "--output", type=Path, required=required, help=what)
    command.add_argument("--force", action="store_true", help="replace an existing output")


def _add_running(command: argparse.ArgumentParser) -> None:
    command.add_argument("-n", "--ranks", type=count, help="start this many MPI ranks")
    command.add_argument("--resume", action="store_true", help="continue the output if it exists")
    command.add_argument(
        "--max-walltime", type=seconds, metavar="T", help="save and exit 75 after, say, 11.5h"
    )
    command.add_argument(
        "--checkpoint-interval", type=seconds, default=60.0, metavar="T", help="default 60s"
    )
    command.add_argument(
        "--status-file", type=Path, metavar="FILE", help="write the exit status there, once saved"
    )


def _add_json(command: argparse._ActionsContainer) -> None:
    command.add_argument("--json", action="store_true", help="print JSON instead of a summary")


def _add_look(command: argparse.ArgumentParser) -> None:
    command.add_argument("--no-title", action="store_true", help="leave the title out")
    command.add_argument("--style", help="a matplotlib style, by its name or its file")


def parsed(argv: list[str]) -> argparse.Namespace:
    """A directive begins with a dash, so argparse would take it for a flag unless it is joined."""
    words = iter(argv)
    joined = [f"{word}={next(words, '')}" if word == "--directive" else word for word in words]
    return parser().parse_args(joined)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="dkmc", description="Delocalised kinetic Monte Carlo.", allow_abbrev=False
    )
    top.add_argument("--version", action="version", version=f"dkmc_hpc {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    command = add("init", "write an input file to start from")
    command.add_argument("path", type=Path, nargs="?", help="default: print it")
    _add_output(command, "the same as path")
    command.add_argument(
        "--tutorial", action="store_true", help="copy the tutorial's files into the folder path"
    )

    command = add("check", "validate an input, and estimate its time and memory")
    _add_input(command)
    _add_json(command)

    command = add("run", "run an input")
    _add_input(command)
    _add_output(command, "the HDF5 result; default: the input's name with .h5, in this folder")
    _add_running(command)
    _add_json(command)
    command.add_argument(
        "--plans", type=Path, metavar="FOLDER", help="agree on one plan with other runs, to merge"
    )

    command = add("show", "print a result, finished or not, or a fit's folder")
    command.add_argument("result", type=Path, metavar="RESULT")
    formats = command.add_mutually_exclusive_group()
    _add_json(formats)
    formats.add_argument("--csv", action="store_true", help="the curves, or a sweep's table")
    formats.add_argument("--egdm", action="store_true", help="a mobility table's EGDM fit, as JSON")
    formats.add_argument("--simsalabim", action="store_true", help="its lines for a layer's file")

    command = add("plot", "draw a result, or a fit's folder")
    command.add_argument("result", type=Path, metavar="RESULT")
    command.add_argument("-o", "--output", type=Path, help="a .png, .pdf or .svg file")
    command.add_argument("--x", metavar="KEY", help="the swept key on the horizontal axis")
    command.add_argument("--y", metavar="NAME", help="the value or curve to draw, or trajectories")
    _add_look(command)

    command = add("landscape", "solve one landscape, and draw the paths of its current")
    _add_input(command)
    _add_json(command)
    command.add_argument(
        "-o", "--output", type=Path, action="append", metavar="FILE",
        help="a picture, or an .xyz or .npz file; may be repeated; default: a .png and an .xyz",
    )  # fmt: skip
    command.add_argument("--force", action="store_true", help="replace an .xyz or .npz file")
    command.add_argument("--axis", default="x", help="of the current at zero field; default x")
    _add_look(command)

    command = add("converge", "measure the bias of the window or the supercell, by paired runs")
    _add_input(command)
    _add_output(command, "keep the runs in this HDF5 file")
    _add_running(command)
    _add_json(command)
    command.add_argument("--landscapes", type=count, help="landscapes for each window or supercell")
    command.add_argument("--radii", type=float, nargs="+", help="the windows' hamiltonian_radius")
    command.add_argument("--periods", type=count, nargs="+", help="the periods, in sites a side")

    command = add("fit", "adjust keys of the material to measured mobilities")
    _add_input(command)
    command.add_argument("data", type=Path, metavar="DATA", help="a table of T and mobility")
    command.add_argument(
        "--vary", nargs="+", action="extend", required=True, metavar="KEY", help="the keys to fit"
    )
    _add_output(command, "the folder for its result; default: DATA's name with _fit")
    _add_running(command)
    _add_json(command)

    command = add("states", "measure the states' size, with and without polaron formation")
    _add_input(command)
    _add_json(command)
    _add_output(command, "a .png, .pdf or .svg picture, or an .npz file of the wavefunctions")
    _add_look(command)
    command.add_argument("--landscapes", type=count, default=8, help="default 8")

    command = add("merge", "join results with different samples, as from a job array")
    command.add_argument("results", type=Path, nargs="+", metavar="RESULT")
    _add_output(command, "the joined result", required=True)

    command = add("job", "print a batch script that runs or fits an input")
    _add_input(command)
    _add_job_flags(command)

    _add_json(add("doctor", "report on MPI, HDF5 and BLAS, and say what to fix"))
    return top


def _add_job_flags(command: argparse.ArgumentParser) -> None:
    scheduler = command.add_mutually_exclusive_group(required=True)
    for name, meaning in _SCHEDULERS.items():
        scheduler.add_argument(
            f"--{name}", dest="scheduler", action="store_const", const=name, help=meaning
        )
    kind = command.add_mutually_exclusive_group()
    kind.add_argument("--array", type=count, metavar="TASKS", help="independent tasks, to merge")
    kind.add_argument("--scaling", action="store_true", help="time 1, 2, 4, ... ranks")
    kind.add_argument("--fit", type=Path, metavar="DATA", help="run `dkmc fit` on this table")
    command.add_argument(
        "--vary", nargs="+", action="extend", default=[], metavar="KEY", help="the keys to fit"
    )
    command.add_argument(
        "-o", "--output", type=Path, help="the job's result file, or a fit's folder"
    )
    command.add_argument("-n", "--ranks", type=count, help="default 64, or 48 on Gadi")
    command.add_argument("--nodes", type=count, help="spread the ranks over this many nodes")
    command.add_argument(
        "--time", action=_WallTime, default=3600.0, help="such as 90m, 4:00:00 or 2-00; default 1h"
    )
    command.add_argument(
        "--memory", help="for each rank, such as 4G; default memory_budget; 0 asks for none"
    )
    command.add_argument(
        "--directive", action="append", default=[], help="a further option for the scheduler"
    )
    command.add_argument(
        "--storage", action="append", default=[], help="on Gadi, a further folder, as gdata/ab12"
    )
    command.add_argument("--name", help="the job's name")
    command.add_argument("--account", help="the account or project")
    command.add_argument("--queue", help="the partition or queue")
    command.add_argument("--module", action="append", default=[], help="load this module first")
    command.add_argument("--launcher", default="mpiexec", help="such as 'srun --mpi=pmix'")
