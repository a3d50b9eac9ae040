"""What `run`, `converge` and `fit` share: ranks, signals, and the ways that a run can end."""

import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from dkmc_hpc.driver.execution import Runner
from dkmc_hpc.driver.preparation import Output, check_output, check_study
from dkmc_hpc.errors import BAD_INPUT, STOPPED, InputError, Stopped
from dkmc_hpc.io.input_file import read_study
from dkmc_hpc.parallel import launcher
from dkmc_hpc.parallel.launcher import launch
from dkmc_hpc.parallel.stop_request import StopRequest
from dkmc_hpc.study import Study
from dkmc_hpc.wording import counted


def on_ranks(
    arguments: Namespace, output: Output, work: Callable[[Callable[[], Study], Runner], None]
) -> int:
    """Call work(study, run) on every rank, starting the ranks first if that is wanted.

    study() reads and checks the input; run(study) runs it into `output`, to which the flags add.
    """
    stop: StopRequest = arguments.stop
    output = replace(
        output,
        resume=arguments.resume,
        force=arguments.force,
        checkpoint_seconds=arguments.checkpoint_interval,
        status_file=arguments.status_file,
    )

    @cache
    def study() -> Study:
        found = read_study(arguments.input, arguments.set)
        # A fit's rows complete its input, and its output is a folder.
        if "vary" not in arguments:
            check_study(found)
            check_output(output, arguments.input)
        return found

    comm, found = None, launch()
    if found is not None and not (found.is_single and arguments.ranks):
        comm = launcher.join_job()
    else:
        ranks = _ranks_to_start(arguments.ranks, study().points[0].settings.number_of_processes)
        if ranks > 1 and not stop():
            if found is not None and (cores := launcher.available_cores()) < ranks:
                _note(f"-n {ranks}: this task has {counted(cores, 'core')} for them all")
            launcher.relaunch(ranks, ["-P", "-m", "dkmc_hpc", *arguments.argv])
    is_root = comm is None or comm.Get_rank() == 0
    if comm is not None and is_root and arguments.ranks not in (None, comm.Get_size()):
        _note(f"-n {arguments.ranks} is ignored, because a launcher has started {comm.Get_size()}")
    try:
        work(study, Runner(comm, output, stop, progress=True))
    except InputError as error:
        status, message = BAD_INPUT, f"error: {error}"
    except Stopped as stopped:
        status, message = STOPPED, _how_to_resume(stopped, arguments, comm)
    else:
        status, message = 0, ""
    if is_root and status:
        print(message, file=sys.stderr, flush=True)
    if is_root:
        output.write_status(status)
    if comm is not None and status:
        # A launcher ends all ranks once one fails, perhaps before the message is out.
        comm.Barrier()
    return status


def _ranks_to_start(flag: int | None, from_input: int | None) -> int:
    ranks = flag or min(from_input or 1, launcher.available_cores())
    if ranks == 1 or (remedy := launcher.launch_obstacle()) is None:
        return ranks
    if flag:
        raise InputError(f"-n: MPI cannot start several ranks; {remedy}")
    _note(f"running on one process; for more, {remedy}")
    return 1


def _note(message: str) -> None:
    print(f"note: {message}", file=sys.stderr)


def _how_to_resume(stopped: Stopped, arguments: Namespace, comm: Any) -> str:
    argv = arguments.argv
    words = ["dkmc", *(word for word in argv if not word.startswith("--status-file="))]
    # Until something new is saved, any file there is still the one that --force was to replace.
    if stopped.path or (arguments.command == "run" and not arguments.force):
        words = [*(word for word in words if word not in ("--resume", "--force")), "--resume"]
    if comm is not None and not any(word.startswith(("-n", "--ranks")) for word in argv):
        words = ["mpiexec", "-n", str(comm.Get_size()), *words]
    saved = f"finished work is in {stopped.path}" if stopped.path else "nothing was saved"
    return f"stopped by {stopped.reason}; {saved}. To continue:\n  {shlex.join(words)}"
