"""Join the supercells of a run into one material, in which carriers pass from each to the others.

Alone, a supercell that lacks a deep trap keeps its carriers fast for ever, and one that has it
keeps them caught. So each exchanges carriers with a common reservoir, through a port that is spread
over the supercell. The port's conductance G stands for diffusion over lengths beyond the supercell:

    <1 / (y + G)> = 1 / (Y + G) = mean over small k of 1 / (Y + S k^2)

Here y is a supercell's admittance at the Laplace variable s, Y that of the whole, and S the
conductance. At short times the supercells are independent, and at long times D is <S> / <Z>.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dkmc_hpc.arrays import Complexes, Floats, product
from dkmc_hpc.solvers.moment_equations import Transforms

# The square of the largest k, times the supercell. In 2D it gives the cell of the reciprocal
# lattice its area. In 3D it restores a trap's resistance to infinity, by the cubic Madelung
# constant.
LARGEST_K_SQUARED = {2: 4 * np.pi, 3: 12 * np.pi / 2.837297}
# G has then settled to well below its sampling error.
ITERATIONS = 12

Mean = Callable[[Floats], Floats]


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
