"""The life of every rank but the master: it does what it is handed, or leads a worker group."""

import time
from collections.abc import Callable
from typing import Any

from dkmc_hpc.parallel.group import Group, wait_until
from dkmc_hpc.parallel.messages import ORDER, REPORT, STOP, Deal, Dismissal, Outcome, Post, Report
from dkmc_hpc.parallel.policy import Policy
from dkmc_hpc.parallel.scheduler import Server, Work, WorkFailed, computing, perform

# A leader passes on its worker group's results this often, if the master has taken the last.
RELAY_SECONDS = 0.2

# Reduces many results to one message, which is cheap for the master to take.
Pack = Callable[[list[Outcome]], Any]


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
