"""Write a batch script that runs or fits an input."""

import re
import secrets
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from warnings import warn

import numpy as np

from dkmc_hpc.api.calls import PathLike, whole_number
from dkmc_hpc.api.check import checks_of, workload_of
from dkmc_hpc.driver.fitting import FitProblem
from dkmc_hpc.driver.preparation import check_study, default_output, fit_folder
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.rules import Real
from dkmc_hpc.io.atomic import check_writable
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.io.tables.measurements import read_measurements
from dkmc_hpc.parallel.dialects import Gadi, Job, gadi_storage
from dkmc_hpc.parallel.job_scripts import dialect_named, script
from dkmc_hpc.parallel.launcher import find_mpiexec
from dkmc_hpc.study import Study
from dkmc_hpc.team import Interrupted
from dkmc_hpc.wording import duration

# In GiB. The interpreter and its libraries take room whatever the budget.
LEAST_MEMORY = 0.25
# A request for over this many times the useful ranks gets a warning. There is none if planning
# takes over so many seconds, since the script should not keep its user waiting.
FAR_BEYOND, PATIENCE_SECONDS = 4, 30.0
# What the names of their modules and launchers contain.
MPI_MARKS = {
    "Open MPI": r"open-?mpi|\bompi\b|hpcx|orterun|prterun|--mpi[= ]pmix",
    "MPICH and its relatives": r"mpich|mvapich|\bimpi\b|intel.*mpi|hydra|--mpi[= ]pmi2",
}


def job(
    input_file: PathLike,
    scheduler: str,
    *,
    output: PathLike | None = None,
    overrides: Sequence[str] = (),
    ranks: int | None = None,
    nodes: int | None = None,
    seconds: float = 3600.0,
    name: str | None = None,
    account: str | None = None,
    queue: str | None = None,
    modules: Sequence[str] = (),
    launcher: str = "mpiexec",
    array: int | None = None,
    scaling: bool = False,
    memory: float | str | None = None,
    directives: Sequence[str] = (),
    storage: Sequence[str] = (),
    fit: PathLike | None = None,
    vary: Sequence[str] = (),
) -> str:
    """Write a batch script that runs or fits an input, and continues after its wall time.

    Parameters
    ----------
    input_file : path
        The YAML input.
    scheduler : str
        "slurm", "pbs", "gadi" or "torque".
    output : path, optional
        The result's file.
    overrides : list of str, optional
        KEY=VALUE, as for `--set`.
    ranks, nodes : int, optional
        How many to ask for.
    seconds : float, optional
        The wall time of one part.
    name, account, queue : str, optional
        As the scheduler knows them.
    modules : list of str, optional
        The environment modules to load.
    launcher : str, optional
        The command that starts the ranks.
    array : int, optional
        Share the landscapes among so many tasks, whose results are then merged.
    scaling : bool, optional
        Time the input on more and more ranks.
    memory : float or str, optional
        The memory of a rank, in GiB.
    directives : list of str, optional
        Further lines for the scheduler.
    storage : list of str, optional
        The file systems that a job on Gadi needs.
    fit : path, optional
        A table of measurements. The job is then `dkmc fit`.
    vary : list of str, optional
        The keys that the fit adjusts.

    Returns
    -------
    str
        The text of the script.

    Examples
    --------
    >>> text = init("film.yaml")
    >>> "--ntasks=4" in job("film.yaml", "slurm", ranks=4, overrides=["method=kmc"])
    True
    """
    dialect = dialect_named(scheduler)
    source, changes = Path(input_file), _words(overrides)
    study = read_study(source, changes)
    if bool(fit) != bool(vary):
        raise InputError("--fit: needs --vary" if fit else "--vary: is for --fit alone")
    if fit:
        problem = FitProblem.of(study, read_measurements(Path(fit)), _words(vary))
        # The keys' slopes are found side by side.
        runs, copies = problem.study_at(np.log(np.abs(problem.start))), 1 + len(problem.keys)
        result = Path(output or fit_folder(Path(fit)))
        check_writable(result / "seed" if result.exists() else result, may_exist=True)
    else:
        runs, copies = study, 1
        result = default_output(source) if output is None else Path(output)
        check_writable(result, may_exist=True)
    runs = check_study(runs)
    if (array or scaling) and study.points[0].settings.seed is None:
        changes += (f"seed={secrets.randbits(48)}",)
    places = [each for text in _words(storage) for each in text.split("+")]
    if dialect is Gadi:
        data = (source.parent / Path(name).expanduser() for name in study.files)
        own = (Path.cwd(), source, Path(fit or source), result)
        used = (*own, Path(sys.prefix), Path(sys.executable), *data)
        places += gadi_storage([Path(__file__), *(path.resolve() for path in used)])
    elif places:
        raise InputError("--storage: is for --gadi alone; elsewhere use --directive")
    asked = Job(
        scheduler=scheduler,
        input=str(source.absolute()),
        output=str(result.absolute()),
        folder=str(Path.cwd()),
        overrides=changes,
        name=name or source.stem,
        ranks=whole_number("ranks", dialect.usual_ranks if ranks is None else ranks),
        nodes=None if nodes is None else whole_number("nodes", nodes),
        seconds=seconds,
        memory=_memory(memory, study),
        storage=tuple(dict.fromkeys(places)),
        directives=tuple(
            text.strip().removeprefix(dialect.prefix).lstrip() for text in _words(directives)
        ),
        account=account,
        queue=queue,
        modules=_words(modules),
        launcher=_launcher(launcher),
        python=sys.executable,
        array=None if array is None else whole_number("array", array),
        scaling=scaling,
        data=str(Path(fit).absolute()) if fit else None,
        vary=_words(vary),
    )
    text, found = script(asked), dialect(asked).warnings() + _launcher_warnings(asked)
    for warning in found if scaling else found + _idle_rank_warnings(asked, runs, copies):
        warn(warning, stacklevel=2)
    return text


def _idle_rank_warnings(asked: Job, study: Study, copies: int) -> list[str]:
    """A sweep is judged by its first point and its last."""
    if asked.ranks <= FAR_BEYOND * (count := copies * len(study.points)):
        return []
    ends = tuple(dict.fromkeys((study.points[0], study.points[-1])))
    try:
        checks = list(checks_of(replace(study, points=ends), patience=PATIENCE_SECONDS))
    except Interrupted:
        return []
    load = workload_of(checks)
    load = replace(load, work=load.work * count / len(ends))
    if asked.ranks <= FAR_BEYOND * load.useful_ranks:
        return []
    is_unknown = any(each.estimate.time_is_lower_bound for each in checks)
    lasts = "" if asked.data or is_unknown else (
        f" and would take about {duration(load.wall_seconds(load.useful_ranks))},"
    )  # fmt: skip
    return [
        f"-n {asked.ranks}: only about {load.useful_ranks} ranks are useful here,{lasts} but this "
        f"job reserves {asked.ranks * asked.seconds / 3600:,.0f} core-hours; see `dkmc check`"
    ]


def _launcher_warnings(asked: Job) -> list[str]:
    """By their names alone, since the modules may not be loaded here."""
    modules = {family: name for name in asked.modules if (family := _family(name))}
    program, launcher = Path(asked.launcher[0]), shlex.join(asked.launcher)
    if not modules:
        return []
    module = next(iter(modules.values()))
    if program.is_relative_to(sys.prefix) and program.name == "mpiexec" and _has_its_own_mpi():
        return [
            f"--module {module}: this Python has an MPI of its own, whose launcher and library the "
            "job will use instead, and which may not reach other nodes; run `pip uninstall mpich`"
        ]
    own = _family(launcher)
    if own is None or own in modules:
        return []
    suited = "--mpi=pmix" if "Open MPI" in modules else "--mpi=pmi2"
    return [
        f"--launcher: {launcher} suits {own}, but the module {module} is of another MPI; use that "
        f"module's mpiexec, or srun {suited}"
    ]


def _family(name: str) -> str | None:
    return next((mpi for mpi, marks in MPI_MARKS.items() if re.search(marks, name, re.I)), None)


def _has_its_own_mpi() -> bool:
    return any(Path(sys.prefix).glob("lib/libmpi.*"))


def _memory(given: float | str | None, study: Study) -> float:
    """In GiB. Schedulers write 4G and 500mb, and mean powers of two."""
    if given is None:
        budget = max(point.settings.memory_budget for point in study.points)
        return max(budget, LEAST_MEMORY)
    if match := re.fullmatch(r"(.*\d) ?([MGT])i?B?", str(given), re.IGNORECASE):
        given = f"{match[1]} {match[2].upper()}iB"
    try:
        return Real("GiB", 0, 1000)(given)
    except ValueError as error:
        raise InputError(f"--memory: {error}") from None


def _words(texts: Sequence[str]) -> tuple[str, ...]:
    return (texts,) if isinstance(texts, str) else tuple(texts)


def _launcher(text: str) -> tuple[str, ...]:
    try:
        words = shlex.split(text) or ["mpiexec"]
    except ValueError as error:
        raise InputError(f"--launcher: {error}") from None
    mpiexec = find_mpiexec()
    if words[0] == "mpiexec" and mpiexec is not None and mpiexec.startswith(sys.prefix):
        words[0] = mpiexec
    if Path(words[0]).name == "srun":
        words.append("--kill-on-bad-exit=1")
    return tuple(words)
