"""Hand out units on demand. A rank that serves computes too, in a second thread."""

import queue
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any

from dkmc_hpc.errors import InputError
from dkmc_hpc.parallel.group import LONGEST_PAUSE, Group
from dkmc_hpc.parallel.launcher import threads_may_call_mpi
from dkmc_hpc.parallel.messages import ORDER, REPORT, STOP, Deal, Dismissal, Post, Report
from dkmc_hpc.parallel.policy import Handout, Policy, Unit
from dkmc_hpc.parallel.worker_groups import dealt, worker_groups_of
from dkmc_hpc.team import Interrupted

# Does a unit with a team. Returns what it finished, and whether that is all of the unit.
Work = Callable[[Unit, Group], tuple[Any, bool]]


class WorkFailed(RuntimeError):
    """A work unit raised on some rank; `status` is the exit code that the job deserves."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


def perform(handout: Handout, work: Work, group: Group) -> Report:
    report = Report(group.rank)
    try:
        with group.crew(handout.team) as team:
            began = time.perf_counter()
            for unit in (each for first in handout.units for each in (first, *first.followers)):
                result, complete = work(unit, team)
                if team.is_root and result is not None:
                    report.results.append((unit.point, unit.landscape, result))
                if not complete:
                    report.interrupted = True
                    return report
            elapsed = (time.perf_counter() - began) * team.size
            report.seconds[handout.units[0].point] = elapsed / len(handout.units) + 1e-9
    except Interrupted:
        report.interrupted = True
    except InputError as error:
        report.failure = str(error), 2
    except Exception:
        report.failure = f"rank {group.rank} failed:\n{traceback.format_exc().rstrip()}", 1
    return report


class Server:
    """Serves `members`, which begin with this rank. `tick` runs often, and returns True to stop.

    Where MPI allows no second thread, this rank only serves.
    """

    def __init__(
        self,
        group: Group,
        members: Sequence[int],
        work: Work,
        accept: Callable[[Report], None],
        tick: Callable[[], bool],
    ) -> None:
        self._group, self._work, self._accept, self._tick = group, work, accept, tick
        self.computes = group.size == 1 or threads_may_call_mpi()
        self.workers = members if self.computes else members[1:]
        self.stopping = False
        self.seconds: dict[int, float] = {}
        # Not SimpleQueue: in Python 3.11 and 3.12, a signal or a busy core can make its timed wait
        # endless, and the master would neither stop nor serve.
        self._own_handouts: queue.Queue[Handout | None] = queue.Queue()
        self._own_reports: queue.Queue[Report] = queue.Queue()
        self._idle_pause = 0.05 if group.size == 1 else LONGEST_PAUSE
        if group.size > 1:
            self._post = Post(group)
        if self.computes:
            threading.Thread(target=self._compute, daemon=True).start()

    def _compute(self) -> None:
        listening = Group(self._group.comm, lambda: self.stopping)
        while (handout := self._own_handouts.get()) is not None:
            self._own_reports.put(perform(handout, self._work, listening))

    def run(self, units: Sequence[Unit]) -> None:
        """Return when all units are done, or when all ranks have come to rest after a stop."""
        policy = Policy(units, len(self.workers), self.seconds)
        busy = sum(self._offer(policy, rank) for rank in reversed(self.workers))
        while busy:
            busy += self._offer(policy, self._next_idle()) - 1

    def _next_idle(self) -> int:
        """Take reports until a rank has no more to do."""
        while True:
            if self._tick():
                self.stop()
            if (report := self._next_report()) is None:
                continue
            self._accept(report)
            if report.failure is not None:
                raise WorkFailed(*report.failure)
            if report.interrupted:
                self.stop()
            for point, seconds in report.seconds.items():
                self.seconds[point] = (self.seconds.get(point, seconds) + seconds) / 2
            if report.is_idle:
                return report.rank

    def _offer(self, policy: Policy, rank: int) -> int:
        """Find work for an idle rank, and return how many ranks that sets going."""
        handout = None if self.stopping else policy.request(rank)
        if handout is None:
            return 0
        for member in handout.team:
            if member == self._group.rank:
                self._own_handouts.put(handout)
            else:
                self._post.send(handout, member, ORDER)
        return len(handout.team)

    def _next_report(self) -> Report | None:
        if self._own_reports.empty() and self._group.size > 1 and self._post.has(REPORT):
            report: Report = self._post.receive(REPORT)[0]
            return report
        try:
            return self._own_reports.get(timeout=self._idle_pause)
        except queue.Empty:
            return None

    def stop(self) -> None:
        self.stopping = True

    def close(self) -> None:
        """Let the computing thread end, without waiting for it."""
        self.stopping = True
        self._own_handouts.put(None)


class Master(Server):
    """Serves all ranks, or deals a large round to the worker groups' leaders and only collects."""

    def __init__(
        self, group: Group, work: Work, accept: Callable[[Report], None], tick: Callable[[], bool]
    ) -> None:
        super().__init__(group, range(group.size), work, accept, tick)
        self._stop_requests: list[Any] = []

    def run(self, units: Sequence[Unit]) -> None:
        if (hands := dealt(units, self._group.size)) is None:
            super().run(units)
            return
        for hand, members in zip(hands, worker_groups_of(self._group.size), strict=True):
            self._post.send(Deal(hand, members, self.seconds), members[0], ORDER)
        for _ in hands:
            self._next_idle()

    def stop(self) -> None:
        if not self.stopping:
            others = range(1, self._group.size)
            self._stop_requests = [self._post.begin_sending(None, rank, STOP) for rank in others]
        super().stop()

    def dismiss(self) -> None:
        """Release the workers and the master's own computing thread."""
        alone = ((rank,) for rank in range(1, self._group.size))
        for members in worker_groups_of(self._group.size) or alone:
            self._post.send(Dismissal(self.stopping, members[1:]), members[0], ORDER)
        for request in self._stop_requests:
            request.wait()
        self.close()
