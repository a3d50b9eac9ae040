"""What a sample, a solver or planning may ask of the ranks that share its work."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Protocol, TypeVar

from dkmc_hpc.arrays import Floats

T = TypeVar("T")


class Interrupted(Exception):
    """The work was abandoned because the run is stopping."""


class Team(Protocol):
    rank: int
    size: int
    should_stop: Callable[[], bool]

    def share(self, item: T) -> list[T]:
        """Every member's item, in rank order. All members raise Interrupted together."""

    def crew(self, members: tuple[int, ...]) -> AbstractContextManager["Team"]:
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

    def crew(self, members: tuple[int, ...]) -> AbstractContextManager[Team]:
        return nullcontext(self)


ALONE = Alone()


def share_out(team: Team, work: Callable[[int], T], count: int) -> list[T]:
    """[work(0), ..., work(count - 1)] on every member, each computed by one of them."""
    results: list[T] = []
    for first in range(0, count, team.size):
        mine = [work(first + team.rank)] if first + team.rank < count else []
        results += [result for part in team.share(mine) for result in part]
    return results


def summed(team: Team, work: Callable[[int], list[Floats]], count: int) -> list[Floats]:
    """Each array's sum over work(0), ..., work(count - 1), with the same bits for any team.

    Member k % size computes work(k).
    """
    total = None
    for first in range(0, count, team.size):
        own = work(first + team.rank) if first + team.rank < count else None
        # One at a time, so that no rank holds them all.
        for rank in range(min(team.size, count - first)):
            parts = team.share(own if rank == team.rank else None)[rank]
            assert parts is not None
            if total is None:
                total = parts
            else:
                for running, part in zip(total, parts, strict=True):
                    running += part
    assert total is not None
    return total


def share_among_crews(
    team: Team, work: Callable[[int, Team], T], count: int, largest: int
) -> list[T]:
    """As share_out, but spare members help: each job gets a crew of up to `largest`."""
    size = min(team.size // count, largest)
    if size < 2:
        return share_out(team, lambda number: work(number, Alone(team.should_stop)), count)
    mine: list[T] = []
    if (number := team.rank // size) < count:
        members = tuple(range(number * size, (number + 1) * size))
        # An interrupted crew must still reach the others, who then stop with it.
        with team.crew(members) as crew, suppress(Interrupted):
            mine = [work(number, crew)] * (crew.rank == 0)
    return [result for part in team.share(mine) for result in part]
