"""The master hands out work units on demand, and each other rank works or leads a worker group.

A rank that serves others computes too, in a second thread. A message may exceed 2 GiB.
"""

import queue
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from dkmc_hpc.errors import InputError
from dkmc_hpc.parallel.group import USUAL_PAUSE, Group, wait_until
from dkmc_hpc.parallel.launcher import threads_may_call_mpi
from dkmc_hpc.parallel.policy import (
    Handout,
    Policy,
    Unit,
    dealt,
    in_a_team,
    is_worth_dealing,
    worker_groups_of,
)
from dkmc_hpc.team import Interrupted

ORDER, REPORT, STOP = 1, 2, 3
# A unit's point, its task, and what it gave.
Outcome = tuple[int, Any, Any]

# Does a unit with a team. Returns what it finished, and whether that is all of the unit.
Work = Callable[[Unit, Group], tuple[Any, bool]]

# A leader passes on its worker group's results this often, if the master has taken the last.
RELAY_SECONDS = 0.2
# Reduces many results to one message, which is cheap for the master to take.
Pack = Callable[[list[Outcome]], Any]


@dataclass(frozen=True)
class Deal:
    """A worker group's share of a round, and the measured seconds of a unit of each point."""

    units: list[Unit]
    members: tuple[int, ...]
    seconds: dict[int, float]

    def __reduce__(self) -> tuple[Any, ...]:
        """By columns, which pickle several times faster. Every worker waits for this."""
        return _deal_from, (list(zip(*self.units, strict=True)), self.members, self.seconds)


def _deal_from(columns: list[Any], members: tuple[int, ...], seconds: dict[int, float]) -> Deal:
    return Deal(list(map(Unit, *columns)), members, seconds)


@dataclass(frozen=True)
class Dismissal:
    """A leader passes it on to its `members`."""

    was_stopped: bool
    members: tuple[int, ...] = ()


@dataclass
class Report:
    """A leader sends its worker group's results `packed`, and several times before it `is_idle`."""

    rank: int
    results: list[Outcome] = field(default_factory=list)
    packed: Any = None
    seconds: dict[int, float] = field(default_factory=dict)
    is_idle: bool = True
    interrupted: bool = False
    failure: tuple[str, int] | None = None


class Post:
    def __init__(self, group: Group) -> None:
        from mpi4py import MPI

        self._comm, self._status = group.large, MPI.Status()

    def send(self, message: Any, rank: int, tag: int) -> None:
        self._comm.send(message, rank, tag)

    def begin_sending(self, message: Any, rank: int, tag: int) -> Any:
        """Returns a request, to be tested or waited for."""
        return self._comm.isend(message, rank, tag)

    def has(self, tag: int) -> bool:
        return bool(self._comm.Iprobe(tag=tag))

    def receive(self, tag: int) -> tuple[Any, int]:
        """From anyone, with the sender's rank."""
        message = self._comm.recv(tag=tag, status=self._status)
        return message, self._status.Get_source()


class WorkFailed(RuntimeError):
    """A work unit raised on some rank; `status` is the exit code that the job deserves."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


def perform(handout: Handout, work: Work, group: Group) -> Report | None:
    """The first of a team reports for it. The others speak only of their own failure."""
    report = Report(group.rank)
    try:
        with group.subteam(handout.team) as team:
            for unit in handout.units:
                began = time.perf_counter()
                result, complete = work(unit, team)
                if team.is_root and result is not None:
                    report.results.append((unit.point, unit.task, result))
                if not complete:
                    report.interrupted = True
                    break
                if team.is_root and not unit.leads_to_more:
                    elapsed = time.perf_counter() - began + 1e-9
                    report.seconds[unit.point] = elapsed / in_a_team(1, team.size)
            team.barrier()
    except Interrupted:
        report.interrupted = True
    except InputError as error:
        report.failure = str(error), 2
    except Exception:
        report.failure = f"rank {group.rank} failed:\n{traceback.format_exc().rstrip()}", 1
    return report if report.failure or group.rank == handout.team[0] else None


def computing(group: Group, members: Sequence[int]) -> Sequence[int]:
    """The first of them serves. Where MPI allows no second thread, it does nothing else."""
    return members if group.size == 1 or threads_may_call_mpi() else members[1:]


class Server:
    """Serves the ranks of its `policy`. `tick` runs often, and returns True to stop."""

    def __init__(
        self,
        group: Group,
        policy: Policy,
        work: Work,
        accept: Callable[[Report], None],
        tick: Callable[[], bool],
    ) -> None:
        self._group, self._work, self._accept, self._tick = group, work, accept, tick
        self.policy, self.stopping = policy, False
        # Not SimpleQueue: in Python 3.11 and 3.12, a signal or a busy core can make its timed wait
        # endless, and the master would neither stop nor serve.
        self._own_handouts: queue.Queue[Handout | None] = queue.Queue()
        self._own_reports: queue.Queue[Report] = queue.Queue()
        self._idle_pause = 0.05 if group.size == 1 else USUAL_PAUSE
        if group.size > 1:
            self._post = Post(group)
        threading.Thread(target=self._compute, daemon=True).start()

    def _compute(self) -> None:
        listening = Group(self._group.comm, lambda: self.stopping)
        while (handout := self._own_handouts.get()) is not None:
            if report := perform(handout, self._work, listening):
                self._own_reports.put(report)

    def run(self) -> None:
        """Return when all units are done, or when all ranks have come to rest after a stop."""
        self._hand_out()
        while self.policy.is_busy:
            self.policy.release(self._next_idle())
            self._hand_out()

    def _hand_out(self) -> None:
        if self._tick() or self.stopping:
            self.stop()
            return
        for handout in self.policy.handouts(time.monotonic()):
            for member in handout.team:
                if member == self._group.rank:
                    self._own_handouts.put(handout)
                else:
                    self._post.send(handout, member, ORDER)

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
            self.policy.measured(report.seconds)
            if report.is_idle:
                return report.rank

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

    _stop_requests: Sequence[Any] = ()

    def _hand_out(self) -> None:
        policy, size = self.policy, self._group.size
        while not self.stopping and policy.is_plain and is_worth_dealing(policy.queued, size):
            if policy.is_busy:
                return
            shares = dealt(policy.take_all(), size)
            for share, members in zip(shares, worker_groups_of(size), strict=True):
                deal = Deal(list(chain.from_iterable(share)), members, policy.seconds)
                self._post.send(deal, members[0], ORDER)
            for _ in shares:
                self._next_idle()
        super()._hand_out()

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


def work_until_dismissed(
    group: Group, work: Work, keep: Callable[[list[Outcome]], None], pack: Pack
) -> None:
    """It will `keep` what it reports to the master. In a worker group, the leader does."""
    post = Post(group)
    listening = Group(group.comm, lambda: group.should_stop() or post.has(STOP))
    while True:
        wait_until(lambda: post.has(ORDER))
        order, sender = post.receive(ORDER)
        if isinstance(order, Dismissal):
            for member in order.members:
                post.send(Dismissal(order.was_stopped), member, ORDER)
            if order.was_stopped:
                post.receive(STOP)
            return
        if isinstance(order, Deal):
            _Leader(listening, post, pack).lead(order, work)
        elif report := perform(order, work, listening):
            post.send(report, sender, REPORT)
            if sender == 0:
                keep(report.results)


class _Leader:
    """It never waits for the master, so no checkpoint holds up its worker group."""

    def __init__(self, group: Group, post: Post, pack: Pack) -> None:
        self._group, self._post, self._pack = group, post, pack
        self._results: list[Outcome] = []
        self._sending: Any = None
        self._next_relay = time.monotonic() + RELAY_SECONDS

    def lead(self, deal: Deal, work: Work) -> None:
        policy = Policy(computing(self._group, deal.members))
        policy.measured(deal.seconds)
        policy.add(deal.units)
        self._server = Server(self._group, policy, work, self._accept, self._tick)
        failure = None
        try:
            self._server.run()
        except WorkFailed as error:
            failure = str(error), error.status
        last = self._report(is_idle=True)
        last.seconds, last.failure = policy.seconds, failure
        self._server.close()
        wait_until(self._has_sent)
        self._sending = self._post.begin_sending(last, 0, REPORT)
        wait_until(self._has_sent)

    def _accept(self, report: Report) -> None:
        self._results += report.results

    def _tick(self) -> bool:
        has_news = self._results or self._server.stopping
        if self._has_sent() and has_news and time.monotonic() > self._next_relay:
            self._next_relay = time.monotonic() + RELAY_SECONDS
            self._sending = self._post.begin_sending(self._report(is_idle=False), 0, REPORT)
        return self._group.should_stop()

    def _has_sent(self) -> bool:
        if self._sending is not None and self._sending.test()[0]:
            self._sending = None
        return self._sending is None

    def _report(self, is_idle: bool) -> Report:
        results, self._results = self._results, []
        return Report(
            self._group.rank,
            packed=self._pack(results),
            is_idle=is_idle,
            interrupted=self._server.stopping,
        )
