from dkmc_hpc.arrays import Floats, Ints

def all_hop_rates(
    vectors: Floats,
    energies: Floats,
    bonds: Ints,
    couplings: Floats,
    table: object,
    work: Floats | None = None,
) -> Floats: ...
