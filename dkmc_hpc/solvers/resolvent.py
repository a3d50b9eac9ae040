"""Solutions of (s - G) x = b for many complex s, from one real factorisation of the generator G.

With R = 1 / (shift - G), x = R b / (1 + (s - shift) R), and a short Krylov sequence of R holds it.
Every vector of that sequence is smooth across the fastest hops, so stiffness costs no accuracy.
"""

import numpy as np

from dkmc_hpc.arrays import Complexes, Floats
from dkmc_hpc.solvers.factors import Solve, both_ways
from dkmc_hpc.theories.network import Network

# With these, curves over a hundredfold span of time are right to about 1e-4 of their last value.
KRYLOV_STEPS = 28


class Resolvent:
    """Of one network, and best for |s| within some tens of times the `shift`, in 1/fs."""

    def __init__(self, network: Network, shift: float, steps: int = KRYLOV_STEPS) -> None:
        self.shift, self.steps = shift, steps
        rates, diagonal = network.matrix(network.rates), shift + network.leaving(network.rates)
        self._forward, self._backward = both_ways(rates, diagonal)

    def populations(self, starts: Floats, nodes: Complexes) -> Complexes:
        """[start, node, state]: p / (s - G) for each row p."""
        return _at_nodes(self._forward, starts, nodes - self.shift, self.steps)

    def expectations(self, values: Floats, nodes: Complexes) -> Complexes:
        """[value, node, state]: 1 / (s - G) times each row of values, taken as a column."""
        return _at_nodes(self._backward, values, nodes - self.shift, self.steps)


def _at_nodes(product: Solve, rows: Floats, offsets: Complexes, most_steps: int) -> Complexes:
    """Arnoldi's method on each row."""
    count, size = rows.shape
    steps = min(most_steps, size) if offsets.any() else 1
    basis, projected = np.zeros((count, steps + 1, size)), np.zeros((count, steps + 1, steps + 1))
    latest = rows
    for step in range(steps + 1):
        latest, earlier = product(latest), basis[:, :step]
        before = np.linalg.norm(latest, axis=1)
        for _ in range(2):
            overlaps = earlier @ latest[..., None]
            latest = latest - (overlaps.mT @ earlier)[:, 0]
            projected[:, :step, step] += overlaps[..., 0]
        norms = np.linalg.norm(latest, axis=1)
        # Only rounding is left once a sequence spans all that it can reach.
        norms[norms <= 1e-14 * before] = 0
        latest = basis[:, step] = latest / np.where(norms, norms, np.inf)[:, None]
        projected[:, step, step] = norms
    small = np.eye(steps) + offsets[:, None, None] * projected[:, None, :steps, 1:]
    parts = np.linalg.solve(small, projected[:, None, :steps, :1] + 0j)[..., 0]
    return np.asarray(parts.real @ basis[:, :steps] + 1j * (parts.imag @ basis[:, :steps]))
