"""A run in time, by the moment equations on supercells that exchange carriers.

Carriers are held up by the traps that they just escape by the end, which can be far rarer than one
in a supercell. Such a trap is then planted in a second version of the landscape.

Alone, a supercell that lacks a deep trap keeps its carriers fast for ever, and one that has it
keeps them caught. So each exchanges carriers with a common reservoir, through a port that is spread
over the supercell. The port's conductance G stands for diffusion over lengths beyond the supercell:

    <1 / (y + G)> = 1 / (Y + G) = mean over small k of 1 / (Y + S k^2)

Here y is a supercell's admittance at the Laplace variable s, Y that of the whole, and S the
conductance. At short times the supercells are independent, and at long times D is <S> / <Z>.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Complexes, Floats, product
from dkmc_hpc.bulk.average import with_further_landscapes
from dkmc_hpc.bulk.planting import Feature, drawn_energies, table_of, versions
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.moment_equations import Relaxer, Transforms
from dkmc_hpc.solvers.solver import Equations, Relaxation
from dkmc_hpc.team import Team
from dkmc_hpc.theories.secular import Secular
from dkmc_hpc.theories.theory import MixingEnds

# A supercell has enough sites above this score of its own.
SHALLOWEST_TRAP = -2.62

# The square of the largest k, times the supercell. In 2D it gives the cell of the reciprocal
# lattice its area. In 3D it restores a trap's resistance to infinity, by the cubic Madelung
# constant.
LARGEST_K_SQUARED = {2: 4 * np.pi, 3: 12 * np.pi / 2.837297}
# G has then settled to well below its sampling error.
ITERATIONS = 12
Mean = Callable[[Floats], Floats]


@dataclass(frozen=True, kw_only=True)
class TrapPlan:
    """trap_energy       the site energy of the traps that carriers just escape by the end
    linked            supercells exchange carriers
    planted           each is solved again with rare traps planted in it, also in a steady field
    rough_landscapes  further ones that are solved beside each, from the lowest `rough_share` of
                      their states
    """

    trap_energy: float | None = None
    linked: bool = False
    planted: bool = False
    rough_landscapes: int = 0
    rough_share: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicRelaxation(Relaxation):
    traps: TrapPlan


class MomentEquations(Equations[Supercell, PeriodicRelaxation]):
    """Each sum has an axis for the versions of the landscape, which `weight` mixes fairly.

    `trap_surplus` and `rough_excess` are control variates.
    """

    tolerance = 1e-5
    label = "the moment equations"
    needs = (Supercell,)

    def solve(self, landscape: Landscape, team: Team) -> dict[str, Floats]:
        sums = self.sums_for(landscape, team)
        return sums | {"rough_excess": self._rough_excess(landscape, team)}

    @property
    def _relaxer(self) -> Relaxer:
        return Relaxer(self.sample, self.experiment)

    def sums_for(self, landscape: Landscape, team: Team) -> dict[str, Floats]:
        """A crystal's are the mean over both ends."""
        sums, theory = self._sums_for(landscape, team), self.sample.theory
        if not (isinstance(theory, MixingEnds) and theory.ends == "both"):
            return sums
        other = MomentEquations(self.sample.antiperiodic(), self.experiment, self.effort)
        flipped = other._sums_for(landscape, team)
        return {name: (sums[name] + flipped[name]) / 2 for name in sums}

    def _sums_for(self, landscape: Landscape, team: Team) -> dict[str, Floats]:
        energies, weights, surplus = zip(*self._versions(landscape), strict=True)
        found = [
            self._relaxer.solve(self.sample.network(landscape, each, team), team)
            for each in energies
        ]
        names = [name for name, value in vars(found[0]).items() if value is not None]
        sums = {name: np.array([vars(each)[name] for each in found]) for name in names}
        if found[0].met_wall is not None:
            sums["met_wall"] = found[0].met_wall
        return sums | {"weight": np.array(weights), "trap_surplus": np.array(surplus)}

    def _versions(self, landscape: Landscape) -> list[tuple[Floats | None, float, float]]:
        """Each one's energies and weight, and how many more carriers than usual it can hold."""
        if (depth := self.experiment.traps.trap_energy) is None:
            return [(None, 1.0, 0.0)]
        if not self.experiment.traps.planted:
            return [(None, 1.0, self._trap_count(landscape, depth))]
        energies, table = drawn_energies(self.sample), table_of(self.sample)
        kT = self.sample.medium.frame.kT

        def log_capacity(site_energies: Floats) -> Floats:
            """Boltzmann's, but a trap that cannot be left in time fills no further."""
            return -np.logaddexp((site_energies - depth) / kT, 0)

        # Traps are drawn with the root of their share of the carriers, to serve earlier times too.
        logs = log_capacity(table.energies)
        trap = Feature.of(
            table, np.where(table.scores < SHALLOWEST_TRAP, logs / 2 + table.scores**2 / 4, -np.inf)
        )
        members = []
        for each in versions(self.sample, landscape, [trap], from_own_score=False):
            held = log_capacity(energies.of_scores(each.scores)) - table.log_mean(logs)
            members.append(
                (each.energies, np.exp(each.log_weight), np.exp(held.clip(None, 600)).mean() - 1)
            )
        return members

    def _trap_count(self, landscape: Landscape, depth: float) -> float:
        """A smooth count of the traps of this landscape and its rough ones, less its mean."""
        energies, table = drawn_energies(self.sample), table_of(self.sample)
        kT = self.sample.medium.frame.kT
        level = max(depth, energies.thermal_mean(kT) - kT)

        def counted(site_energies: Floats) -> Floats:
            return (1 + np.tanh((level - site_energies) / (2 * kT))) / 2

        group = with_further_landscapes(landscape, self.experiment.traps.rough_landscapes)
        found = np.array([counted(energies.at(each, self.sample.region)) for each in group])
        return float(found.shape[1] * (found.mean() - counted(table.energies) @ table.shares))

    def _rough_excess(self, landscape: Landscape, team: Team) -> Floats:
        """The lowest states alone follow a landscape's late transport closely, and are cheap.

        So its rough result, less the mean of that and of further landscapes' rough results, has a
        mean of zero and most of its noise.
        """
        if not (count := self.experiment.traps.rough_landscapes):
            return np.array(0.0)
        assert isinstance(self.sample.theory, Secular)
        theory = replace(self.sample.theory, rough_share=self.experiment.traps.rough_share)
        rough = replace(self.sample, theory=theory, cache=None)
        group = with_further_landscapes(landscape, count)
        found = [self._relaxer.late_growth(rough.network(each, None, team)) for each in group]
        return np.array(found[0] - np.mean(found))


def linked(transforms: Transforms, weights: Floats, sides: Sequence[int], mean: Mean) -> Transforms:
    """From [landscape, member, start, node] to [landscape, node].

    The result is no mean of landscapes. Each row is the result plus that landscape's first-order
    effect on it, so the rows have the right mean and the right scatter. `mean` is over all ranks.
    """

    def by_landscape(values: Complexes) -> Complexes:
        by_member = (np.moveaxis(values, 1, 0).T * weights).T
        return np.asarray(sum(by_member))

    def over_all(rows: Complexes) -> Complexes:
        real, imaginary = mean(np.stack((rows.real, rows.imag), axis=1))
        return np.asarray(real + 1j * imaginary)

    d, counts = transforms.dimension, by_landscape(np.ones(weights.shape, complex)).real
    count = mean(counts)

    def average(values: Complexes) -> Complexes:
        return over_all(by_landscape(values)) / count

    released, pulsed = (Transforms(transforms.table[:, :, start].copy(), d) for start in (0, 1))
    impedance = pulsed.potential
    along_axes = average(pulsed.growth_on_axes / impedance[..., None]) / 2 / np.square(sides)
    port = _port_conductance(impedance, np.exp(np.log(along_axes).mean(axis=-1)), d, average)

    admittance = (port / (1 + product(port, impedance)))[..., None]
    all_admittance = average(admittance)

    def through_the_port(values: Complexes) -> Complexes:
        return average(product(admittance, values)) / all_admittance

    def exchange(own: Complexes) -> Complexes:
        """What each supercell takes from the reservoir, whose level makes the total zero."""
        return product(admittance, through_the_port(own) - own)

    # Carriers come through the port, and so does the displacement that still lies ahead of them.
    inflow, ahead = exchange(released.potential[..., None]), exchange(pulsed.velocity)
    fed = Transforms(released.table + product(inflow, pulsed.table), d)
    fed.growth[:] += _symmetric_product(fed.to_port, ahead)
    pulsed.growth[:] += _symmetric_product(pulsed.to_port, ahead)
    # What a supercell takes, the others lose. These terms add up to zero, but not in a single row.
    whole = Transforms(fed.table - product(inflow, through_the_port(pulsed.table)), d)
    whole.growth[:] -= _symmetric_product(through_the_port(fed.to_port), ahead)
    result = average(whole.table)
    effects = (by_landscape(whole.table) - result * counts[:, None, None]) / count
    return Transforms(result + effects, d)


def _symmetric_product(first: Complexes, second: Complexes) -> Complexes:
    i, j = np.triu_indices(first.shape[-1])
    return product(first[..., i], second[..., j]) + product(first[..., j], second[..., i])


def _port_conductance(
    impedance: Complexes,
    conductance: Complexes,
    dimension: int,
    average: Callable[[Complexes], Complexes],
) -> Complexes:
    widest = conductance * LARGEST_K_SQUARED[dimension]
    points, shares = np.polynomial.legendre.leggauss(24)
    radii = (points + 1) / 2
    port = widest / 3
    for _ in range(ITERATIONS):
        whole = 1 / average(impedance / (1 + product(port, impedance))) - port
        modes = shares * radii ** (dimension - 1) / (whole[:, None] + widest[:, None] * radii**2)
        port = widest * (modes * radii**2).sum(axis=1) / modes.sum(axis=1)
    return port
