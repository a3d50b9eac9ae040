"""Groups of ranks, whose leaders stand between them and the master of a large job. No MPI here."""

import math
from collections.abc import Sequence
from functools import cache
from typing import TypeVar

T = TypeVar("T")

# One rank serves this many without delay, and smaller worker groups would finish too unevenly.
SMALLEST_GROUP = 31
# With fewer units a group or a rank, the luck of the deal costs more than the master's queue.
FEWEST_UNITS, FEWEST_A_RANK = 200, 8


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
    hands: list[list[T]] = [[] for _ in range(count)]
    for first in range(0, len(units), ranks - 1):
        for number, hand in enumerate(hands):
            hand += units[first + number : first + ranks - 1 : count]
    return hands
