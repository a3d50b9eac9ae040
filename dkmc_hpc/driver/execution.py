"""Run a study on a group of ranks, from its checks to its result file."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from dkmc_hpc.analysis.result import Result
from dkmc_hpc.driver.finishing import finish, keepers_of
from dkmc_hpc.driver.preparation import Output, Outset, prepare
from dkmc_hpc.driver.progress import Progress
from dkmc_hpc.driver.stop_request import StopRequest
from dkmc_hpc.driver.supervisor import Supervisor
from dkmc_hpc.driver.worker import Worker
from dkmc_hpc.errors import FAILED, STOPPED, InputError, Stopped
from dkmc_hpc.parallel import heartbeat
from dkmc_hpc.parallel.blas_threads import single_threaded
from dkmc_hpc.parallel.group import Group
from dkmc_hpc.parallel.scheduler import WorkFailed
from dkmc_hpc.parallel.worker import work_until_dismissed
from dkmc_hpc.study import Study


@dataclass
class _Rescue:
    """What the root does for a job that has lost some of its ranks."""

    comm: Any
    output: Output
    supervisor: Supervisor | None = None

    def __call__(self, who: str) -> None:
        """It sends nothing, since a message to a lost host can crash its sender."""
        status, saved = STOPPED, "nothing new was saved"
        try:
            if self.supervisor is not None and self.supervisor.save():
                saved = f"finished work is in {self.output.path}, and --resume continues it"
        except OSError as error:
            status, saved = FAILED, error.strerror or str(error)
        self.output.write_status(status)
        silence = f"nothing was heard for {heartbeat.LONGEST_SILENCE_SECONDS:g} s from {who}"
        Group(self.comm).abort(f"error: {silence}; {saved}", status)


@dataclass(frozen=True)
class Runner:
    """Runs studies on the ranks of `comm`, or in this process if that is None."""

    comm: Any
    output: Output
    stop: StopRequest
    progress: bool
    _rescue: _Rescue | None = None

    @contextmanager
    def entered(self) -> Iterator["Runner"]:
        """Collective. With a communicator of its own, one thread of BLAS, and a watch for silent
        ranks, for any number of runs."""
        if self._rescue is not None:
            yield self
            return
        group = Group(self.comm.Dup() if self.comm is not None else None)
        rescue = _Rescue(self.comm, self.output)
        try:
            with aborting(group), single_threaded(), heartbeat.watching(self.comm, rescue):
                yield replace(self, comm=group.comm, _rescue=rescue)
        except (InputError, Stopped):
            group.free()
            raise
        group.free()

    def __call__(self, study: Callable[[], Study]) -> list[Result]:
        """Collective; `study` is called on the root alone, and only the root gets the results.

        InputError and Stopped are raised on all ranks. Any other failure aborts an MPI job.
        """
        with self.entered() as runner:
            group = Group(runner.comm, self.stop)
            progress = Progress(self.progress and group.is_root)
            with closing(progress), aborting(group), ExitStack() as held:
                return runner._execute(study, group, progress, held)

    def _execute(
        self, source: Callable[[], Study], group: Group, progress: Progress, held: ExitStack
    ) -> list[Result]:
        output, outset = self.output, Outset()

        def begin() -> Study:
            nonlocal outset
            prepared, outset = prepare(source(), output, held)
            return prepared

        study, supervisor = group.on_root(begin), None
        if group.is_root:
            assert self._rescue is not None
            supervisor = Supervisor(study, outset, group, output, self.stop, progress)
            self._rescue.supervisor, worker = supervisor, supervisor.worker
            held.callback(setattr, self._rescue, "supervisor", None)
            supervisor.run()
        else:
            worker = Worker(study)
            work_until_dismissed(group, worker, worker.keep, worker.pack)

        def ending() -> tuple[tuple[int, ...], bool]:
            """No keepers, if the run was stopped; and whether it has a checkpoint."""
            assert supervisor is not None
            if (rounds := supervisor.rounds).refusal is not None:
                raise rounds.refusal
            members = keepers_of(supervisor, group.size) if rounds.is_finished else ()
            return members, rounds.is_planned

        members, is_saved = group.on_root(ending)
        if not members:
            # Any rank's clock or signal can be the first to stop the job.
            reason = next(filter(None, group.gather_all(self.stop.reason)), "a signal")
            raise Stopped(reason, str(output.path) if output.path and is_saved else None)
        results = []
        if group.rank in members:
            with group.subteam(members) as keepers:
                results = finish(study, worker, supervisor, keepers, output)
        group.barrier()
        return results


@contextmanager
def aborting(group: Group) -> Iterator[None]:
    """A failure that only this rank has met ends the job, or the others would wait for ever."""
    try:
        yield
    except (InputError, Stopped):
        raise
    except WorkFailed as failure:
        if group.size > 1:
            group.abort(f"error: {failure}", failure.status)
        raise (InputError(str(failure)) if failure.status == 2 else failure) from None
    except BaseException as error:
        if group.size > 1:
            cause = error.strerror if isinstance(error, OSError) else traceback.format_exc()
            group.abort(f"error: rank {group.rank} failed: {cause or error}", 1)
        raise
