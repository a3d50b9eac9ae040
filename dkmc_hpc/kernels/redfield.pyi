from dkmc_hpc.arrays import Floats, Ints

def add_filtered(
    total: Floats,
    table: Floats | None,
    at_rest: float,
    left: Floats,
    first: Floats,
    second: Floats,
    resting: Floats,
    pairs: Ints,
    weights: Floats,
    scratch: Floats,
) -> None: ...
def add_transposed(total: Floats, matrix: Floats) -> None: ...

class WithoutSubnormals:
    def __enter__(self) -> None: ...
    def __exit__(self, *_: object) -> None: ...
