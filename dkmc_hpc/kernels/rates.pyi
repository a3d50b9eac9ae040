from dkmc_hpc.arrays import Floats, Ints

def hop_rates(
    vectors: Floats,
    energies: Floats,
    bonds: Ints,
    couplings: Floats,
    sources: Ints,
    table: object,
) -> Floats: ...
def masked_hop_rates(
    vectors: Floats,
    energies: Floats,
    bonds: Ints,
    couplings: Floats,
    sources: Ints,
    table: object,
    positions: Floats,
    centres: Floats,
    hopping_radius: float,
    overlap_radius: float,
) -> Floats: ...
