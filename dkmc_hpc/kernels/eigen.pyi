from dkmc_hpc.arrays import Floats, Ints

MOST_SITES: int

def diagonalise(
    diagonal: Floats, bonds: Ints, couplings: Floats, single: bool = False
) -> tuple[Floats, Floats]: ...
