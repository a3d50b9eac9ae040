from collections.abc import Mapping

from dkmc_hpc.arrays import Floats, Ints

def pair_hop_rates(
    vectors: Floats,
    energies: Floats,
    bonds: Ints,
    couplings: Floats,
    moves: Ints,
    sources: Ints,
    tables: Mapping[tuple[int, int], object],
) -> Floats: ...
