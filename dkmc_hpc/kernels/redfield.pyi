from dkmc_hpc.arrays import Floats, Ints

def add_filtered(
    total: Floats,
    tables: Floats | None,
    transposed: bool,
    at_rest: Floats,
    left: Floats,
    first: Floats,
    second: Floats,
    resting: Floats,
    terms: Ints,
    weights: Floats,
    scratch: Floats,
) -> None: ...
def add_transposed(total: Floats, matrix: Floats) -> None: ...

class WithoutSubnormals:
    def __enter__(self) -> None: ...
    def __exit__(self, *_: object) -> None: ...
