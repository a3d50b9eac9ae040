"""Bare electronic couplings in meV, one for each bond of a region."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.sites import Region, Sample


class Couplings(Protocol):
    @property
    def strength(self) -> float:
        """The typical size of the strongest kind of bond."""

    def on(self, sample: Sample, region: Region) -> Floats: ...


@dataclass(frozen=True, eq=False)
class FixedCouplings:
    """One value for each kind of bond."""

    values: Floats

    @property
    def strength(self) -> float:
        return float(np.abs(self.values).max(initial=0))

    def on(self, sample: Sample, region: Region) -> Floats:
        return self.values[region.bond_kinds]
