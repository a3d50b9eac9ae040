import numpy as np
from numpy.typing import NDArray

from dkmc_hpc.arrays import Floats, Ints

MOST_LINKS: int

def alias_tables(
    rates: Floats, drop_share: float, duration: float, links: Ints | None = None
) -> tuple[Ints, NDArray[np.uint64], Floats]: ...
