"""What a sample, a solver or planning may ask of the ranks that share its work."""

from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import accumulate, chain
from typing import Protocol, TypeVar

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.errors import InputError

T = TypeVar("T")


class Interrupted(Exception):
    """The work was abandoned because the run is stopping."""


class Team(Protocol):
    rank: int
    size: int
    should_stop: Callable[[], bool]

    def share(self, item: T) -> list[T]:
        """Every member's item, in rank order. All members raise Interrupted together."""

    def exchange(self, items: list[T]) -> list[T]:
        """Send items[k] to member k, and get what each has sent here, in rank order."""

    def subteam(self, members: tuple[int, ...]) -> AbstractContextManager["Team"]:
        """A smaller team. Only its members call this."""


class Alone:
    """A team of one."""

    rank = 0
    size = 1

    def __init__(self, should_stop: Callable[[], bool] = lambda: False) -> None:
        self.should_stop = should_stop

    def share(self, item: T) -> list[T]:
        if self.should_stop():
            raise Interrupted
        return [item]

    def exchange(self, items: list[T]) -> list[T]:
        return items

    def subteam(self, members: tuple[int, ...]) -> AbstractContextManager[Team]:
        return nullcontext(self)


ALONE = Alone()


def share_out(team: Team, work: Callable[[int], T], count: int) -> list[T]:
    """[work(0), ..., work(count - 1)] on every member. Member k % size computes work(k)."""
    return list(as_needed(team, work, count))


def as_needed(team: Team, work: Callable[[int], T], count: int) -> Iterator[T]:
    """As share_out, for a loop that may end early. Each member works ahead by one at most."""
    for first in range(0, count, team.size):
        mine = [_outcome(work, first + team.rank)] if first + team.rank < count else []
        yield from _raised_together(team.share(mine))


def _outcome(work: Callable[..., T], *arguments: object) -> T | InputError:
    try:
        return work(*arguments)
    except InputError as refusal:
        return refusal


def _raised_together(shared: list[list[T | InputError]]) -> Iterator[T]:
    """A refusal that one member alone raised would leave the others waiting."""
    for outcome in chain.from_iterable(shared):
        if isinstance(outcome, InputError):
            raise outcome
        yield outcome


def summed(team: Team, work: Callable[[int], list[Floats]], count: int) -> list[Floats]:
    """Each array's sum over work(0), ..., work(count - 1), with the same bits for any team.

    Member k % size computes work(k). Each adds up one slice of all the terms, in their order.
    """
    total: list[Floats] = []
    for first in range(0, count, team.size):
        own = work(first + team.rank) if first + team.rank < count else []
        shapes = team.share([np.shape(each) for each in own])[0]
        slices = [np.array_split(np.ravel(each), team.size) for each in own]
        for terms in team.exchange([[each[k] for each in slices] for k in range(team.size)]):
            for running, term in zip(total, terms, strict=False):
                running += term
            total = total or terms
    if team.size > 1:
        total = [np.concatenate(each) for each in zip(*team.share(total), strict=True)]
    return [each.reshape(shape) for each, shape in zip(total, shapes, strict=True)]


def subteam_sizes(members: int, widths: Sequence[int]) -> list[int]:
    """At least one each, and otherwise about in proportion to the widths."""
    sizes = [1] * len(widths)
    for _ in range(min(members, sum(widths)) - len(widths)):
        sizes[max(range(len(widths)), key=lambda k: widths[k] / sizes[k])] += 1
    return sizes


def share_among_subteams(
    team: Team, work: Callable[[int, Team], T], widths: Sequence[int]
) -> list[T]:
    """As share_out, but spare members help. Job k gets a subteam of up to widths[k]."""
    count, sizes = len(widths), subteam_sizes(team.size, widths)
    if sum(sizes) == count:
        return share_out(team, lambda number: work(number, Alone(team.should_stop)), count)
    firsts, mine = [0, *accumulate(sizes)], list[T | InputError]()
    if (number := bisect(firsts, team.rank) - 1) < count:
        # An interrupted subteam must still reach the others, who then stop with it.
        with (
            team.subteam(tuple(range(*firsts[number : number + 2]))) as subteam,
            suppress(Interrupted),
        ):
            found = _outcome(work, number, subteam)
            mine = [found] if subteam.rank == 0 else []
    return list(_raised_together(team.share(mine)))
