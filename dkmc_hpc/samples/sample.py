"""What every sample is made from, and the simplest one: a whole landscape between walls."""

from dataclasses import dataclass
from typing import ClassVar

from dkmc_hpc.kinds import Kind
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.samples.tiling import WindowShape
from dkmc_hpc.theories.theory import Theory

# Rows of a matrix that are computed between two chances for the run to stop.
ROWS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class Sample(Kind):
    """Turns a landscape of one carrier's medium into a network of the theory's states and rates.

    A `whole` sample holds all of it at once, and has no use for the window. `duration` is in fs.
    """

    whole: ClassVar[bool]

    theory: Theory
    medium: Medium
    window: WindowShape
    duration: float


class WholeSample(Sample):
    whole = True
