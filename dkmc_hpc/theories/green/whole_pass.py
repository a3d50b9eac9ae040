"""Sums over the energies of something made from all of G, shared among a team."""

from collections.abc import Callable, Iterator

from dkmc_hpc.arrays import Complexes, Floats
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.ordered_cell import OrderedCell
from dkmc_hpc.theories.green.self_consistency import Spectrum

# From this many sites, the energies are dealt into so many hands, which ranks can share. The hands
# are always the same, and are added in order, so the bits do not depend on the ranks.
SHARED_SITES, HANDS = 600, 32

# Some of the energies: the number of each, and its G.
Hand = Iterator[tuple[int, Complexes]]


def hands_for(sites: int) -> int:
    return HANDS if sites >= SHARED_SITES else 1


def summed_over_energies(
    spectrum: Spectrum[OrderedCell], add_up: Callable[[Hand], list[Floats]], team: Team
) -> list[Floats]:
    """Collective."""
    resolvent, diagonal = spectrum.cell.resolvent(), spectrum.diagonal
    hands, total = hands_for(diagonal.shape[1]), None
    for first in range(0, hands, team.size):
        numbers = range(first + team.rank, len(diagonal), hands)
        own = None
        if first + team.rank < hands:
            own = add_up((k, resolvent.whole(diagonal[k])) for k in numbers)
        # One at a time, so that no rank holds them all.
        for rank in range(min(team.size, hands - first)):
            sums = team.share(own if rank == team.rank else None)[rank]
            assert sums is not None
            if total is None:
                total = sums
            else:
                for running, part in zip(total, sums, strict=True):
                    running += part
    assert total is not None
    return total
