"""Which rank does which work unit, and which worker groups a large job has.

There is no MPI here, so the policy can be replayed for any size.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any, NamedTuple, TypeVar

# A larger team would lose more by waiting for its last member than it gains.
LARGEST_LATE_TEAM = 16
# About this share of a unit is work that every member of its team does. Fitted to the replays of
# docs/performance.md; it shapes teams and estimates, but no result.
UNSHARED = 0.1
# A hand-out lasts at least this long, plus an allowance per rank, so the master is seldom asked.
HANDOUT_SECONDS = 0.25
HANDOUT_SECONDS_PER_RANK = 0.002

T = TypeVar("T")
# One rank serves this many without delay, and smaller worker groups would finish too unevenly.
SMALLEST_GROUP = 31
# With fewer units a group or a rank, the luck of the deal costs more than the master's queue.
FEWEST_UNITS, FEWEST_A_RANK = 200, 8


class Unit(NamedTuple):
    """A task of one point, which up to `largest_team` ranks can share, and which may `need_all`.

    It is one of the point's many landscapes, unless it `leads_to_more`. Those of one `family` can
    use one another's states, and those with the same `field` also one another's rates.
    """

    point: int
    task: Any
    largest_team: int = 1
    needs_all: bool = False
    leads_to_more: bool = False
    family: Hashable = None
    field: str = ""
    plan: bytes = b""
    earlier_work: Any = None

    @property
    def is_long(self) -> bool:
        """Those go first, so that short ones fill the end."""
        return self.leads_to_more or self.family is not None


@dataclass(frozen=True, slots=True)
class Handout:
    units: tuple[Unit, ...]
    team: tuple[int, ...]


def in_a_team(seconds: float, members: int) -> float:
    return seconds * (UNSHARED + (1 - UNSHARED) / members)


class Policy:
    """Units go out whole. Those that would leave ranks idle are shared by teams.

    `ahead(count)` gives up to so many units that are not needed yet, but probably will be.
    `seconds` holds the measured core time of each point's landscapes.
    """

    def __init__(
        self, ranks: Sequence[int], ahead: Callable[[int], list[Unit]] = lambda count: []
    ) -> None:
        self._ranks, self._ahead, self._idle = len(ranks), ahead, list(ranks)
        self.seconds: dict[int, float] = {}
        # The first of each family stands in the queue for all of it. So many long units lead.
        self._queue: deque[Unit] = deque()
        self._long = 0
        self._families: dict[Hashable, list[Unit]] = {}
        self.queued = 0
        # In the order of their starts, whose sum is kept too.
        self._busy: dict[int, tuple[float, Handout]] = {}
        self._starts = 0.0
        # Of the units that are queued or under way.
        self._landscapes: Counter[int] = Counter()
        self._leading = self._needing_all = 0

    @property
    def is_busy(self) -> bool:
        return bool(self._busy)

    @property
    def is_plain(self) -> bool:
        """Whether there is nothing but landscapes that one rank can do."""
        return not (self._leading or self._needing_all)

    def add(self, units: Iterable[Unit]) -> None:
        for unit in units:
            self.queued += 1
            self._count(unit, 1)
            if not unit.is_long:
                self._queue.append(unit)
            elif unit.family not in self._families:
                self._queue.insert(self._long, unit)
                self._long += 1
            if unit.family is not None:
                self._families.setdefault(unit.family, []).append(unit)

    def take_all(self) -> list[list[Unit]]:
        """By families, for others to hand out."""
        found = [self._families.pop(unit.family, [unit]) for unit in self._queue]
        self._queue.clear()
        self._landscapes.clear()
        self.queued = self._long = 0
        return found

    def measured(self, seconds: dict[int, float]) -> None:
        for point, latest in seconds.items():
            self.seconds[point] = (self.seconds.get(point, latest) + latest) / 2

    def release(self, rank: int) -> None:
        """With all of the team that it heads."""
        began, handout = self._busy[rank]
        for member in handout.team:
            del self._busy[member]
        self._starts -= began * len(handout.team)
        self._idle += reversed(handout.team)
        for unit in handout.units:
            self._count(unit, -1)

    def handouts(self, now: float) -> Iterator[Handout]:
        """All that can start. Each goes to every member of its team."""
        if self._idle and self.is_plain and 1 < self._ranks > self.queued:
            self.add(self._ahead(self._ranks - self.queued))
        while self._queue and self._idle:
            if (size := self._team_size(self._queue[0], now)) > len(self._idle):
                return
            units = self._next_of_a_family() if size > 1 else self._batch()
            handout = Handout(tuple(units), tuple(sorted(self._idle[-size:])))
            del self._idle[-size:]
            self._busy |= dict.fromkeys(handout.team, (now, handout))
            self._starts += size * now
            yield handout

    def _count(self, unit: Unit, change: int) -> None:
        self._needing_all += change * unit.needs_all
        if unit.leads_to_more:
            self._leading += change
        else:
            self._landscapes[unit.point] += change

    def _team_size(self, unit: Unit, now: float) -> int:
        """The idle ranks' share, or more if the round would then end sooner."""
        if unit.needs_all:
            return self._ranks
        idle = len(self._idle)
        at_once = min(math.ceil(idle / len(self._queue)), unit.largest_team)
        is_late = len(self._queue) < self._ranks and unit.point in self.seconds
        if self._leading or not is_late or at_once == unit.largest_team:
            return at_once
        own = self.seconds[unit.point]
        left = sum(count * self.seconds.get(p, own) for p, count in self._landscapes.items())
        left -= len(self._busy) * now - self._starts
        fair = round(self._ranks * own / max(left, own * len(self._queue)))
        waits = dict.fromkeys(range(at_once, idle + 1), 0.0)
        for began, handout in islice(self._busy.values(), LARGEST_LATE_TEAM):
            lasts = sum(self.seconds.get(each.point, own) for each in handout.units)
            size = at_once + len(waits)
            waits[size] = max(began + in_a_team(lasts, len(handout.team)) - now, waits[size - 1])
        sizes = range(at_once, max(at_once, min(fair, unit.largest_team, max(waits))) + 1)
        return min(sizes, key=lambda size: waits[size] + in_a_team(own, size))

    def _batch(self) -> list[Unit]:
        """Enough to spare the master, and fewer toward the end."""
        wanted = HANDOUT_SECONDS + HANDOUT_SECONDS_PER_RANK * self._ranks
        fair, units = self.queued // (2 * self._ranks), list[Unit]()
        while not units or (self.is_plain and wanted > 0 and len(units) < fair and self._queue):
            units += (more := self._next_of_a_family())
            wanted -= sum(self.seconds.get(unit.point, math.inf) for unit in more)
        return units

    def _next_of_a_family(self) -> list[Unit]:
        """It is cut between fields as the queue runs short, and within one only if it would exceed
        a rank's share."""
        first = self._queue.popleft()
        family = sorted(self._families.pop(first.family, [first]), key=lambda unit: unit.field)
        count = 1
        if len(family) > 1:
            share = math.ceil(self._landscapes.total() / self._ranks)
            last = family[min(max(self.queued // self._ranks, 1), len(family)) - 1]
            count = min(sum(unit.field <= last.field for unit in family), share)
        if rest := family[count:]:
            self._families[first.family] = rest
            self._queue.appendleft(rest[0])
        else:
            self._long -= first.is_long
        self.queued -= count
        return family[:count]


@cache
def worker_groups_of(ranks: int) -> tuple[tuple[int, ...], ...]:
    """Each has its leader first, and the master is in none. A small job has no worker groups.

    They interleave, so that each gets its share of slow nodes; and leaders are spread over nodes.
    """
    count = min(math.isqrt(ranks - 1), (ranks - 1) // SMALLEST_GROUP)
    worker_groups = []
    for number in range(count if count > 1 else 0):
        members = tuple(range(1 + number, ranks, count))
        leader = number * len(members) // count
        worker_groups.append((*members[leader:], *members[:leader]))
    return tuple(worker_groups)


def is_worth_dealing(units: int, ranks: int) -> bool:
    count = len(worker_groups_of(ranks))
    return count > 0 and units >= max(FEWEST_A_RANK * ranks, FEWEST_UNITS * count)


def dealt(units: Sequence[T], ranks: int) -> list[list[T]]:
    """Each worker group's share of a round."""
    count = len(worker_groups_of(ranks))
    # One to each worker in turn, so that shares follow the groups' sizes and all get every point.
    shares: list[list[T]] = [[] for _ in range(count)]
    for first in range(0, len(units), ranks - 1):
        for number, share in enumerate(shares):
            share += units[first + number : first + ranks - 1 : count]
    return shares
