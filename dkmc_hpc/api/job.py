"""Write a batch script that runs an input."""

import re
import secrets
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from warnings import warn

from dkmc_hpc.api.calls import PathLike, whole_number
from dkmc_hpc.driver.preparation import check_study, default_output
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.io.jobs.batch_job import Job
from dkmc_hpc.io.jobs.job_scripts import dialect_named, script
from dkmc_hpc.io.jobs.pbs import Gadi, gadi_storage
from dkmc_hpc.io.results.atomic import check_writable
from dkmc_hpc.parallel.launcher import find_mpiexec
from dkmc_hpc.spec.rules import Real
from dkmc_hpc.study import Study

# In GiB. The interpreter and its libraries take room whatever the budget.
LEAST_MEMORY = 0.25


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
) -> str:
    """The text of a script for "slurm", "pbs", "gadi" or "torque".

    The arguments are the flags of `dkmc job`. `overrides` are KEY=VALUE, as for --set, `seconds`
    is the wall time, and `memory` is in GiB a rank.
    """
    dialect = dialect_named(scheduler)
    source, changes = Path(input_file), _words(overrides)
    study = read_study(source, changes)
    check_study(study)
    result = default_output(source) if output is None else Path(output)
    check_writable(result, may_exist=True)
    if (array or scaling) and study.points[0].settings.seed is None:
        changes += (f"seed={secrets.randbits(48)}",)
    places = [each for text in _words(storage) for each in text.split("+")]
    if dialect is Gadi:
        data = (source.parent / Path(name).expanduser() for name in study.files)
        used = (Path.cwd(), source, result, Path(sys.prefix), Path(sys.executable), *data)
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
    )
    for warning in dialect(asked).warnings():
        warn(warning, stacklevel=2)
    return script(asked)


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
