"""Write a batch script that runs an input."""

import secrets
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from dkmc_hpc.api.calls import PathLike, whole_number
from dkmc_hpc.driver.preparation import check_study, default_output
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.atomic import check_writable
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.io.job_scripts import Job, script
from dkmc_hpc.parallel.launcher import find_mpiexec


def job(
    input_file: PathLike,
    scheduler: str,
    *,
    output: PathLike | None = None,
    overrides: Sequence[str] = (),
    ranks: int = 64,
    nodes: int | None = None,
    seconds: float = 3600.0,
    name: str | None = None,
    account: str | None = None,
    queue: str | None = None,
    modules: Sequence[str] = (),
    launcher: str = "mpiexec",
    array: int | None = None,
    scaling: bool = False,
) -> str:
    """The text of a script for "slurm" or "pbs". The arguments are the flags of `dkmc job`.

    `overrides` are KEY=VALUE, as for --set, and `seconds` is the wall time.
    """
    source, changes = Path(input_file), _words(overrides)
    study = read_study(source, changes)
    check_study(study)
    result = default_output(source) if output is None else Path(output)
    check_writable(result, may_exist=True)
    if (array or scaling) and study.points[0].settings.seed is None:
        changes += (f"seed={secrets.randbits(48)}",)
    return script(
        Job(
            scheduler=scheduler,
            input=str(source.absolute()),
            output=str(result.absolute()),
            folder=str(Path.cwd()),
            overrides=changes,
            name=name or source.stem,
            ranks=whole_number("ranks", ranks),
            nodes=None if nodes is None else whole_number("nodes", nodes),
            seconds=seconds,
            account=account,
            queue=queue,
            modules=_words(modules),
            launcher=_launcher(launcher),
            python=sys.executable,
            array=None if array is None else whole_number("array", array),
            scaling=scaling,
        )
    )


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
