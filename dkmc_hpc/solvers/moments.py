"""The moments of one carrier's state, by name. Kernels and files hold them as columns."""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats

# Beside its centre, a state has an energy, an IPR and a weight on its window's rim.
STATE_PROPERTIES = 3


@dataclass(frozen=True, eq=False)
class Moments:
    """displacement[i] is along axis i, and products[k] the k-th x_i x_j with i <= j.

    All share their further axes, such as landscape and time. Units are meV and spacings.
    """

    displacement: Floats
    energy: Floats
    ipr: Floats
    rim_weight: Floats
    products: Floats

    @classmethod
    def from_columns(cls, table: Floats, dimension: int) -> "Moments":
        columns = np.ascontiguousarray(np.moveaxis(table, -1, 0))
        displacement, state, products = np.split(columns, (dimension, dimension + STATE_PROPERTIES))
        energy, ipr, rim_weight = state
        return cls(displacement, energy, ipr, rim_weight, products)

    def columns(self) -> Floats:
        """[row, column], for moments with one further axis."""
        return np.column_stack(
            (self.displacement.T, self.energy, self.ipr, self.rim_weight, self.products.T)
        )

    @property
    def squares(self) -> Floats:
        """The products x_i x_i."""
        first, second = np.triu_indices(len(self.displacement))
        return self.products[first == second]

    @property
    def trace(self) -> Floats:
        """The sum of the squares, added axis by axis so that the rounding is the same anywhere."""
        return np.asarray(sum(self.squares))
