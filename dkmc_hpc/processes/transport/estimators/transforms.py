"""From the moment equations' Laplace transforms to curves in time, one row for each landscape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dkmc_hpc.analysis.averages import Reducer, mean_of
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.arrays import Complexes, Floats
from dkmc_hpc.bulk.control_variates import calibrated, controlled
from dkmc_hpc.bulk.linking import linked
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.solvers.laplace import NODES
from dkmc_hpc.solvers.moment_equations import Transforms, nodes_of


@dataclass(frozen=True, eq=False)
class Solution:
    """Collective. `times` and `lifetime` are in fs, and the results in spacings."""

    sums: Arrays
    plan: Plan
    times: Floats
    lifetime: float | None
    ranks: Reducer

    @cached_property
    def _stored(self) -> Transforms:
        return Transforms.from_stored(self.sums["transforms"], self.plan.dimension)

    @cached_property
    def _weights(self) -> Floats:
        if not self.plan.traps.planted:
            return self.sums["weight"]
        return calibrated(self.sums["weight"], self.sums["trap_surplus"], self.ranks)

    def without_trap_noise(self, rows: Floats) -> Floats:
        surplus = (self._weights * self.sums["trap_surplus"]).sum(axis=1)
        return controlled(rows, surplus, self.ranks)

    @cached_property
    def _transforms(self) -> Transforms:
        if not self.plan.traps.linked:
            return Transforms(self._stored.table[:, 0, 0], self.plan.dimension)
        sides = [size or 1 for size in self.plan.shape]
        return linked(self._stored, self._weights, sides, self._mean)

    def moments(self) -> Floats:
        """[landscape, time, column], in the columns of Moments."""
        found, d = self._transforms, self.plan.dimension
        no_rim = 0 * found.hops[..., None]
        integrals = (self._integral(found.velocity), self._integral(found.growth))
        table = np.concatenate((integrals[0], found.energy_and_ipr, no_rim, integrals[1]), axis=-1)
        at_start = np.zeros((len(table), 1, table.shape[-1]))
        at_start[:, 0, d : d + 2] = self._weighted(self.sums["at_start"])
        return np.concatenate((at_start, self._in_time(table)), axis=1)

    def hops(self) -> Floats:
        """The number that a trajectory makes, on average."""
        return self._in_time(self._integral(self._transforms.hops[..., None]))[:, -1, 0]

    def squares_at_decay(self) -> Floats:
        """[landscape, axis]: x_i^2 at the moment of decay, averaged over that moment."""
        return self._transforms.growth_on_axes[:, -1].real

    def far_share(self) -> float:
        far, total = self._mean(self._weighted(self.sums["far_hops"]))
        return float(far / total) if total > 0 else 0.0

    def conductances(self, field: Floats) -> Floats:
        """[landscape, axis], in proportion to each one's own at the end time, in the field."""
        last = NODES * (len(nodes_of(self.times, None)[0]) - 1)
        pulsed = Transforms(self._stored.table[:, 0, 1, last], self.plan.dimension)
        flows = pulsed.growth_on_axes
        if field.any():
            flows = (pulsed.velocity * field).sum(axis=1, keepdims=True)
        return (flows / pulsed.potential[:, None]).real

    def _mean(self, rows: Floats) -> Floats:
        return mean_of(rows, self.ranks)

    def _weighted(self, values: Floats) -> Floats:
        """From [landscape, member, column] to rows with the weighted mean, and its scatter."""
        weights = self._weights[..., None]
        if not self.plan.traps.linked:
            return values[:, 0]
        count = self._mean(weights.sum(axis=1))
        mean = self._mean((weights * values).sum(axis=1)) / count
        return np.asarray(mean + (weights * (values - mean)).sum(axis=1) / count)

    def _integral(self, rates: Complexes) -> Complexes:
        return rates / np.concatenate(nodes_of(self.times, self.lifetime)[1])[:, None]

    def _in_time(self, table: Complexes) -> Floats:
        return np.concatenate(
            [
                contour.inverted(table[:, NODES * number :])
                for number, contour in enumerate(nodes_of(self.times, None)[0])
            ],
            axis=1,
        )
