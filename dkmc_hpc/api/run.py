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

    The result's warnings are also issued as Python warnings.

    Parameters
    ----------
    material : Material, ExcitonMaterial, ChargeSeparation or ChargeGeneration
        What is simulated.
    settings : Settings, optional
        How it is simulated.
    output : path, optional
        An HDF5 file for the checkpoints and the result.
    resume, force : bool, optional
        Continue, or replace, an `output` that exists.
    max_walltime : float, optional
        The seconds after which to save and raise `Stopped`. With an `output`, the signals USR1 and
        TERM, and Ctrl-C, do the same.
    comm : mpi4py communicator, optional
        All its ranks must call, and all get the result. `number_of_processes` has no effect here.
    progress : bool, optional
        Report the progress on stderr.

    Returns
    -------
    Result
        The averages, with their errors and warnings.

    Raises
    ------
    InputError
        For bad input, on every rank. Any other failure under `comm` aborts the MPI job, so that no
        rank hangs.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> print(f"{run(material, settings).mobility_cm2_Vs:.1g} cm^2/Vs")
    0.02 cm^2/Vs
    """
    return _run(study_of(material, settings), options)[0]


def run_sweep(
    material: Matter,
    settings: Settings | None,
    sweep: Sweep,
    **options: Unpack[RunOptions],
) -> list[Result]:
    """Simulate every combination of the swept keys' values.

    Parameters
    ----------
    material : Material, ExcitonMaterial, ChargeSeparation or ChargeGeneration
        What is simulated.
    settings : Settings or None
        How it is simulated.
    sweep : dict
        For each swept key, the list of its values.
    **options
        Those of `run`.

    Returns
    -------
    list of Result
        One for each point. The last key varies fastest.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> [point.swept for point in run_sweep(material, settings, {"T": [250, 300]})]
    [{'T': 250.0}, {'T': 300.0}]
    """
    return SweepResults(_run(study_of(material, settings, sweep), options))


def _run(study: Study, options: RunOptions) -> list[Result]:
    with running(**options) as runner:
        results = runner(lambda: study)
    warn_of(results, stacklevel=4)
    return Group(options.get("comm")).broadcast(results)


def read_input(path: PathLike) -> Input:
    """Read an input file, and any data files that it names. It warns of anything odd in those.

    Parameters
    ----------
    path : path
        The YAML file.

    Returns
    -------
    Input
        The `material` and the `settings` of its first point, and its `sweep`.

    Examples
    --------
    >>> text = init("film.yaml")
    >>> read_input("film.yaml").material.disorder
    100.0
    """
    study = read_study(Path(path))
    for note in study.notes:
        warn(note, stacklevel=2)
    first = study.points[0]
    return Input(first.material, first.asked, study.sweep)


def load(path: PathLike) -> Result:
    """Read a result or a checkpoint, of this release or of any earlier one.

    Parameters
    ----------
    path : path
        The HDF5 file of a run with one point.

    Returns
    -------
    Result
        As the run returned it.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> result = run(material, settings, output="sheet.h5")
    >>> load("sheet.h5").mobility_cm2_Vs == result.mobility_cm2_Vs
    True
    """
    results = load_sweep(path)
    if len(results) > 1:
        raise InputError(f"{path} holds a sweep of {len(results)} points; use load_sweep")
    return results[0]


def load_sweep(path: PathLike) -> list[Result]:
    """Read every point of a result or a checkpoint.

    Parameters
    ----------
    path : path
        The HDF5 file of a run or a sweep.

    Returns
    -------
    list of Result
        One for each point.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> settings = Settings(method="kmc", end_time="steady", period=8, seed=1)
    >>> results = run_sweep(material, settings, {"T": [250, 300]}, output="sweep.h5")
    >>> len(load_sweep("sweep.h5"))
    2
    """
    return SweepResults(read_results(Path(path)))


def merge(
    results: Sequence[Results], output: PathLike | None = None, *, force: bool = False
) -> Result | list[Result]:
    """Pool the landscapes of several runs of one input.

    Parameters
    ----------
    results : list
        Results, lists of them, or their files. Each needs its own `seed` or `first_landscape`.
    output : path, optional
        An HDF5 file in which to save the pooled result.
    force : bool, optional
        Replace an `output` that exists.

    Returns
    -------
    Result or list of Result
        Sweeps give a list.

    Examples
    --------
    >>> material = Material(dimension=2, disorder=60, electronic_coupling=10)
    >>> keys = {"method": "kmc", "end_time": "steady", "period": 8, "landscape_iterations": 10}
    >>> merge([run(material, Settings(seed=seed, **keys)) for seed in (1, 2)]).landscape_count
    20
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
