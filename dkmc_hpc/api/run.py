"""Run simulations, load their results, and merge those of several jobs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack
from warnings import warn

from dkmc_hpc.api.calls import (
    PathLike,
    Results,
    RunOptions,
    Sweep,
    name_of,
    results_of,
    running,
    study_of,
    warn_of,
)
from dkmc_hpc.driver.resuming import merged
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.settings import Matter, Settings
from dkmc_hpc.io.atomic import check_writable
from dkmc_hpc.io.claim import Claim
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.io.result_file import read_results
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.results.result import Result, SweepResults
from dkmc_hpc.study import Study


@dataclass(frozen=True)
class Input:
    """An input file's first point, and the values that it sweeps."""

    material: Any
    settings: Settings
    sweep: Mapping[str, list[Any]]


def run(
    material: Matter, settings: Settings | None = None, **options: Unpack[RunOptions]
) -> Result:
    """Simulate a material.

    - `comm`: an mpi4py communicator; all its ranks must call, and all get the result
    - `output`: an HDF5 file for checkpoints and the result
    - `resume`: continue `output` if it exists
    - `force`: replace `output` if it exists
    - `max_walltime`: seconds after which to save and raise Stopped
    - `progress`: report progress on stderr
    """
    return _run(study_of(material, settings), options)[0]


def run_sweep(
    material: Matter,
    settings: Settings | None,
    sweep: Sweep,
    **options: Unpack[RunOptions],
) -> list[Result]:
    """As run, for every combination of the swept keys' values; the last key varies fastest."""
    return SweepResults(_run(study_of(material, settings, sweep), options))


def _run(study: Study, options: RunOptions) -> list[Result]:
    with running(**options) as runner:
        results = runner(lambda: study)
    warn_of(results, stacklevel=4)
    return Group(options.get("comm")).broadcast(results)


def read_input(path: PathLike) -> Input:
    """Read an input file, and any data files that it names. It warns of anything odd in those."""
    study = read_study(Path(path))
    for note in study.notes:
        warn(note, stacklevel=2)
    first = study.points[0]
    return Input(first.material, first.asked, study.sweep)


def load(path: PathLike) -> Result:
    """Read a result or a checkpoint."""
    results = load_sweep(path)
    if len(results) > 1:
        raise InputError(f"{path} holds a sweep of {len(results)} points; use load_sweep")
    return results[0]


def load_sweep(path: PathLike) -> list[Result]:
    """Read every point of a result or a checkpoint."""
    return SweepResults(read_results(Path(path)))


def merge(
    results: Sequence[Results], output: PathLike | None = None, *, force: bool = False
) -> Result | list[Result]:
    """Pool results, or result files, of one input. Sweeps give a list.

    The pooled result is also saved if `output` names an HDF5 file, which `force` may replace.
    """
    pooled = merge_into(results, None if output is None else Path(output), force)
    warn_of(pooled)
    return pooled if pooled[0].swept else pooled[0]


def merge_into(sources: Sequence[Results], path: Path | None, force: bool) -> list[Result]:
    if isinstance(sources, str) or not isinstance(sources, Sequence) or not sources:
        raise InputError("results: expected a list of results, or of their files")
    if path is None:
        names = [name_of(source, f"results[{k}]") for k, source in enumerate(sources)]
        return merged([results_of(source) for source in sources], names)
    with Claim(path) as claim:
        check_writable(path, force)
        pooled = merge_into(sources, None, force)
        claim.write(pooled)
    return pooled
