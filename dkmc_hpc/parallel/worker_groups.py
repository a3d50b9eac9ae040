"""Groups of ranks, whose leaders stand between them and the master of a large job. No MPI here."""

import math
from collections.abc import Sequence
from functools import cache

from dkmc_hpc.parallel.policy import Unit

# One rank serves this many without delay, and smaller worker groups would finish too unevenly.
SMALLEST_GROUP = 31
# With fewer units a worker group, the luck of the deal costs more than the master's queue does.
FEWEST_UNITS = 200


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


def keepers_of(ranks: int) -> tuple[int, ...]:
    """The ranks that keep their results until the end, and then reduce and write them."""
    leaders = [members[0] for members in worker_groups_of(ranks)]
    return (0, *leaders) if leaders else tuple(range(ranks))


def dealt(units: Sequence[Unit], ranks: int) -> list[list[Unit]] | None:
    """Each worker group's share of a round; None if the master should hand it out itself."""
    count = len(worker_groups_of(ranks))
    is_large = count and len(units) >= max(ranks, FEWEST_UNITS * count)
    if not is_large or any(unit.share_graph for unit in units):
        return None
    # One to each worker in turn, so that shares follow the groups' sizes and all get every point.
    hands: list[list[Unit]] = [[] for _ in range(count)]
    for first in range(0, len(units), ranks - 1):
        for number, hand in enumerate(hands):
            hand += units[first + number : first + ranks - 1 : count]
    return hands
