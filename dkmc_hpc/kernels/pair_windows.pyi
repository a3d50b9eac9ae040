from dkmc_hpc.arrays import Floats, Ints

_Bonds = tuple[Ints, Ints, Floats]

class Selection:
    def __init__(
        self,
        offsets: Ints,
        neighbours: Ints,
        apart: Ints,
        levels: Floats,
        materials: Ints,
        twins: Ints,
        together: Floats,
        dipoles: Floats,
        couplings: Floats,
        kappas: Floats,
        coulomb: float,
    ) -> None: ...
    def choose(self, count: int, uphill: float) -> int: ...
    def window(self) -> tuple[Ints, Floats, _Bonds, _Bonds]: ...
