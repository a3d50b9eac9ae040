"""Sums over the energies of something made from all of G, shared among a team."""

from collections.abc import Callable, Iterator

from dkmc_hpc.arrays import Complexes, Floats
from dkmc_hpc.team import Team, summed
from dkmc_hpc.theories.green.ordered_cell import OrderedCell
from dkmc_hpc.theories.green.self_consistency import Spectrum

# The energies are dealt into a hand for each so many sites, up to so many, which ranks can share.
# The hands are always the same, and are added in order, so the bits do not depend on the ranks.
SITES_A_HAND, MOST_HANDS = 27, 32

# Some of the energies: the number of each, and its G.
Hand = Iterator[tuple[int, Complexes]]


def hands_for(sites: int) -> int:
    return min(max(sites // SITES_A_HAND, 1), MOST_HANDS)


def summed_over_energies(
    spectrum: Spectrum[OrderedCell], add_up: Callable[[Hand], list[Floats]], team: Team
) -> list[Floats]:
    """Collective."""
    resolvent, diagonal = spectrum.cell.resolvent(), spectrum.diagonal
    hands = hands_for(diagonal.shape[1])

    def of_hand(first: int) -> list[Floats]:
        return add_up((k, resolvent.whole(diagonal[k])) for k in range(first, len(diagonal), hands))

    return summed(team, of_hand, hands)
