"""What the solvers need to know about where the sites are. Lengths are in spacings."""

from typing import Protocol

from dkmc_hpc.arrays import Flags, Floats, Ints
from dkmc_hpc.model.enclosure import Enclosure
from dkmc_hpc.model.sites import Region


class Geometry(Protocol):
    """A lattice or a morphology. The middle site is at the origin."""

    @property
    def dimension(self) -> int: ...

    @property
    def shape(self) -> tuple[int | None, ...]:
        """The extent on each axis, None where there is no bound."""

    @property
    def sizes(self) -> Ints:
        """As shape, with a huge number for None."""

    @property
    def site_count(self) -> int: ...

    @property
    def periods(self) -> Floats:
        """Rows are the periodic cell's vectors, or zero."""

    @property
    def enclosure(self) -> Enclosure: ...

    @property
    def longest_bond(self) -> float: ...

    def site_indices(self, ids: Ints) -> Ints:
        """Places in the user's own order of sites."""

    def site_positions(self, indices: Ints) -> Floats: ...

    def near_wall(self, centres: Floats) -> Flags: ...

    def whole(self) -> Region: ...

    def period(self) -> Region:
        """Every site of a periodic sample once, with the bonds that cross the cell's faces."""

    def cube(self, side: int, place: Floats | None, room: int) -> Region:
        """A cube of sites. `place`, from 0 to 1 on each axis, moves it through the sample.

        Cubes at one place share their middle, as long as they are no wider than `room`.
        """
