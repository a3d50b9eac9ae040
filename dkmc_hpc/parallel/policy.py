"""Which rank does which work unit. No MPI here, so the policy can be replayed for any size."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

# With this many units a rank, a ragged end costs too little to be worth sharing landscapes.
PLENTY_PER_RANK = 16
# At the end of a round, a larger team would lose more by waiting for its last member than it gains.
LARGEST_LATE_TEAM = 16
# A hand-out lasts at least this long, plus an allowance per rank, so the master is seldom asked.
HANDOUT_SECONDS = 0.25
HANDOUT_SECONDS_PER_RANK = 0.002


class Unit(NamedTuple):
    """One landscape of one point. Up to `largest_team` ranks can split it into blocks.

    Units that `share_graph` are all on one landscape, so all ranks should work on each together.
    Its `followers` are other points on the same landscape, which the same rank does next.
    """

    point: int
    landscape: Any
    largest_team: int = 1
    share_graph: bool = False
    earlier_work: Any = None
    followers: tuple["Unit", ...] = ()


@dataclass(frozen=True, slots=True)
class Handout:
    units: tuple[Unit, ...]
    team: tuple[int, ...]


class Policy:
    """Whole landscapes go out first. Those that would leave ranks idle are shared by teams."""

    def __init__(self, units: Sequence[Unit], ranks: int, seconds: dict[int, float]) -> None:
        """`seconds` holds the measured time of a unit of each point, and may be updated."""
        self._ranks = ranks
        self._seconds = seconds
        whole = [unit for unit in units if not (unit.share_graph and ranks > 1)]
        ragged = len(whole) % ranks if len(whole) < PLENTY_PER_RANK * ranks else 0
        self._teams: deque[tuple[Unit, int]] = deque()
        largest = LARGEST_LATE_TEAM if len(whole) > ranks else ranks
        for place, unit in enumerate(whole[len(whole) - ragged :]):
            self._teams.append((unit, min(ranks // ragged + (place < ranks % ragged), largest)))
        self._teams += ((unit, ranks) for unit in units if unit.share_graph and ranks > 1)
        self._whole = deque(whole[: len(whole) - ragged])
        self._left = Counter(unit.point for unit in self._whole)
        self._waiting: list[int] = []

    def request(self, rank: int) -> Handout | None:
        """Note that `rank` is idle. The hand-out, if there is one yet, is for all of its team."""
        if self._whole:
            return Handout(self._batch(), (rank,))
        self._waiting.append(rank)
        if not self._teams:
            return None
        unit, size = self._teams[0]
        if len(self._waiting) < min(size, unit.largest_team):
            return None
        self._teams.popleft()
        team, self._waiting = tuple(sorted(self._waiting)), []
        return Handout((unit,), team)

    def _batch(self) -> tuple[Unit, ...]:
        """Units of one point: enough to spare the master, and fewer toward the end."""
        point = self._whole[0].point
        count = 1
        if point in self._seconds:
            wanted = HANDOUT_SECONDS + HANDOUT_SECONDS_PER_RANK * self._ranks
            fair = len(self._whole) // (2 * self._ranks)
            count = max(1, min(int(wanted / self._seconds[point]), fair, self._left[point]))
        self._left[point] -= count
        return tuple(self._whole.popleft() for _ in range(count))

    @property
    def exhausted(self) -> bool:
        return not (self._whole or self._teams)
