"""A whole landscape between open walls, with every state and every rate."""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Flags, Floats
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.sample import Sample
from dkmc_hpc.team import Team
from dkmc_hpc.theories.theory import CarrierStates, Hopping

# Rows of a matrix that are computed between two chances for the run to stop.
ROWS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class RateNetwork:
    """rates[from, to] in 1/fs. products[k] is each state's own mean of x_i x_j, for i <= j."""

    states: CarrierStates
    rates: Floats
    products: Floats
    at_wall: Flags


class WholeSample(Sample):
    whole = True

    def network(self, landscape: Landscape, team: Team) -> RateNetwork:
        assert isinstance(self.theory, Hopping)
        geometry = self.medium.geometry
        region = geometry.whole()
        first, second = np.triu_indices(geometry.dimension)
        products = region.positions[:, first] * region.positions[:, second]
        found = self.theory.carrier_states(self.medium, landscape, region, *products.T)
        count = len(found.energies)
        rates = np.empty((count, count))
        for row in range(0, count, ROWS_AT_ONCE):
            team.share(None)
            sources = np.arange(row, min(row + ROWS_AT_ONCE, count))
            rates[sources] = found.hops(sources).matrix()
        return RateNetwork(found, rates, found.weights, geometry.near_wall(found.centres))
