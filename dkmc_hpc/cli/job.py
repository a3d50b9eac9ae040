"""dkmc job"""

import secrets
import shlex
import sys
from argparse import Namespace
from pathlib import Path

from dkmc_hpc.cli.running import default_output
from dkmc_hpc.driver.preparation import check_study
from dkmc_hpc.errors import InputError
from dkmc_hpc.io.atomic import check_writable
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.io.job_scripts import Job, script
from dkmc_hpc.parallel.launcher import find_mpiexec


def main(arguments: Namespace) -> int:
    study = read_study(arguments.input, arguments.set)
    check_study(study)
    output = arguments.output or default_output(arguments.input)
    check_writable(output, may_exist=True)
    overrides = list(arguments.set)
    if (arguments.array or arguments.scaling) and study.points[0].settings.seed is None:
        overrides.append(f"seed={secrets.randbits(48)}")
    job = Job(
        scheduler=arguments.scheduler,
        input=str(arguments.input.absolute()),
        output=str(output.absolute()),
        folder=str(Path.cwd()),
        overrides=tuple(overrides),
        name=arguments.name or arguments.input.stem,
        ranks=arguments.ranks,
        nodes=arguments.nodes,
        seconds=arguments.time,
        account=arguments.account,
        queue=arguments.queue,
        modules=tuple(arguments.module),
        launcher=_launcher(arguments.launcher),
        python=sys.executable,
        array=arguments.array,
        scaling=arguments.scaling,
    )
    print(script(job), end="")
    return 0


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
