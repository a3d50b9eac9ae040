"""Run simulations and load their results from Python."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict, Unpack
from warnings import warn

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.driver.execution import execute
from dkmc_hpc.driver.preparation import Output
from dkmc_hpc.driver.stop_request import StopRequest
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.io.result_file import read_results
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.spec.study import AnyMaterial, Point, Study, expand_sweep

PathLike = str | os.PathLike[str]


class RunOptions(TypedDict, total=False):
    comm: Any
    output: PathLike | None
    resume: bool
    force: bool
    max_walltime: float | None
    progress: bool


@dataclass(frozen=True)
class Input:
    """An input file's first point, and the values that it sweeps."""

    material: AnyMaterial
    settings: Settings
    sweep: Mapping[str, list[Any]]


def run(
    material: AnyMaterial, settings: Settings | None = None, **options: Unpack[RunOptions]
) -> Result:
    """Simulate a material.

    comm          an mpi4py communicator; all its ranks must call, and all get the result
    output        an HDF5 file for checkpoints and the result
    resume        continue `output` if it exists
    force         replace `output` if it exists
    max_walltime  seconds after which to save and raise Stopped
    progress      report progress on stderr
    """
    return _run(Study((Point(material, settings or Settings()),)), **options)[0]


def run_sweep(
    material: AnyMaterial,
    settings: Settings | None,
    sweep: Mapping[str, Sequence[Any]],
    **options: Unpack[RunOptions],
) -> list[Result]:
    """As run, for every combination of the swept keys' values; the last key varies fastest."""
    return _run(expand_sweep(Point(material, settings or Settings()).keys(), sweep), **options)


def _run(
    study: Study,
    *,
    comm: Any = None,
    output: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    max_walltime: float | None = None,
    progress: bool = False,
) -> list[Result]:
    stop = StopRequest(max_walltime)
    destination = Output(None if output is None else Path(output), resume, force)
    # With nowhere to save, Ctrl-C keeps its usual meaning.
    with nullcontext() if output is None else stop.listening():
        results = execute(lambda: study, comm, destination, stop, progress)
    for message in dict.fromkeys(text for result in results for text in result.warnings):
        warn(message, stacklevel=3)
    return Group(comm).broadcast(results)


def read_input(path: PathLike) -> Input:
    """Read an input file, and any data files that it names. Doubts about those are warned of."""
    study = read_study(Path(path))
    for note in study.notes:
        warn(note, stacklevel=2)
    first = study.points[0]
    return Input(first.material, first.settings, study.sweep)


def load(path: PathLike) -> Result:
    """Read a result or a checkpoint."""
    results = load_sweep(path)
    if len(results) > 1:
        raise InputError(f"{path} holds a sweep of {len(results)} points; use load_sweep")
    return results[0]


def load_sweep(path: PathLike) -> list[Result]:
    """Read every point of a result or a checkpoint."""
    return read_results(Path(path))
