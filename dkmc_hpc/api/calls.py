"""What the public functions share: their arguments, and how they run and warn."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypedDict
from warnings import warn

from dkmc_hpc.driver.execution import Runner
from dkmc_hpc.driver.preparation import Output
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.rules import Whole
from dkmc_hpc.inputs.settings import Matter, Point, Settings
from dkmc_hpc.io.result_file import read_results
from dkmc_hpc.parallel.stop_request import StopRequest
from dkmc_hpc.results.result import Result
from dkmc_hpc.study import Study, expand_sweep

PathLike = str | os.PathLike[str]
Sweep = Mapping[str, Sequence[Any]]
# What run or run_sweep returned, or the file that it wrote.
Results = Result | Sequence[Result] | PathLike


class RunOptions(TypedDict, total=False):
    comm: Any
    output: PathLike | None
    resume: bool
    force: bool
    max_walltime: float | None
    progress: bool


def study_of(material: Matter, settings: Settings | None, sweep: Sweep | None = None) -> Study:
    if not isinstance(material, Matter):
        raise InputError(
            f"material: expected a Material or the like, got {type(material).__name__}; "
            "read_input makes one from a file"
        )
    if not isinstance(settings, Settings | None):
        raise InputError(f"settings: expected Settings, got {type(settings).__name__}")
    point = Point(material, settings or Settings())
    return Study((point,)) if sweep is None else expand_sweep(point.keys(), sweep)


def results_of(source: Results) -> list[Result]:
    if isinstance(source, str | os.PathLike):
        return read_results(Path(source))
    results: list[Any] = list(source) if isinstance(source, Sequence) else [source]
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError("result: expected a Result, the list of a sweep, or the path of either")
    if len(results) > 1 and not all(
        r.swept and r.swept.keys() == results[0].swept.keys() for r in results
    ):
        raise InputError("result: a list must hold the points of one sweep")
    return results


def name_of(source: object, otherwise: str) -> str:
    """For messages."""
    return str(source) if isinstance(source, str | os.PathLike) else otherwise


def whole_number(name: str, value: Any) -> int:
    try:
        return Whole(1, 10**6)(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


@contextmanager
def running(
    *,
    comm: Any = None,
    output: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    max_walltime: float | None = None,
    progress: bool = False,
) -> Iterator[Runner]:
    stop = StopRequest(max_walltime)
    destination = Output(None if output is None else Path(output), resume, force)
    # With nowhere to save, Ctrl-C keeps its usual meaning.
    with nullcontext() if output is None else stop.listening():
        yield Runner(comm, destination, stop, progress)


def warn_of(outcomes: Iterable[Any], stacklevel: int = 3) -> None:
    """Issue their `warnings`, each once, as from the line that called the public function."""
    for message in dict.fromkeys(text for outcome in outcomes for text in outcome.warnings):
        warn(message, stacklevel=stacklevel)
