"""From a Laplace transform to its curve, by the trapezium rule on hyperbolas.

The hyperbolas' shapes are those of Weideman and Trefethen, Math. Comp. 76, 1341 (2007).
"""

import math
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Complexes, Floats

# One hyperbola serves times up to this ratio apart, to about 2e-7 with these nodes and this angle.
WIDEST_SPAN, NODES, ANGLE = 100.0, 40, 0.92


@dataclass(frozen=True, eq=False)
class Contour:
    """f(t) = Re sum_k weights[t, k] F(nodes[k]). The first node is real."""

    times: Floats
    nodes: Complexes
    weights: Complexes

    def inverted(self, transform: Complexes) -> Floats:
        """From [..., node, column] to [..., time, column].

        No matrix or complex product here: its rounding would depend on the rows that a rank holds.
        """
        pairs = ((self.weights[:, k, None], transform[..., k, None, :]) for k in range(NODES))
        return np.asarray(sum(a.real * b.real - a.imag * b.imag for a, b in pairs))


def contours_for(times: Floats) -> list[Contour]:
    """As few as cover these rising, positive times, the earliest first."""
    spans = np.log(times[-1] / times) / math.log(WIDEST_SPAN)
    blocks = np.maximum(np.ceil(spans - 1e-9), 1)
    return [_hyperbola(times[blocks == block]) for block in np.unique(blocks)[::-1]]


def _hyperbola(times: Floats) -> Contour:
    spare = 4 * ANGLE - math.pi
    reach = math.acosh(((math.pi - 2 * ANGLE) * WIDEST_SPAN + spare) / (spare * math.sin(ANGLE)))
    step, scale = reach / (NODES - 1), math.pi * spare / reach * (NODES - 1) / times[-1]
    phases = 1j * step * np.arange(NODES) - ANGLE
    nodes = scale * (1 + np.sin(phases))
    # The lower half of the hyperbola is the complex conjugate of the upper.
    measure = scale * np.cos(phases) * step / math.pi * np.where(np.arange(NODES), 1, 0.5)
    weights = np.exp(np.outer(times, nodes)) * measure
    # A drift's t^2 can be a million times the spread about it, so 1, t and t^2 are made exact.
    powers = (nodes * times[-1]) ** -np.arange(1, 4)[:, None]
    shares = times[:, None] / times[-1]
    missing = shares ** np.arange(3) / (1, 1, 2) / times[-1] - (weights @ powers.T).real
    weights += np.linalg.solve((powers @ powers.conj().T).real, missing.T).T @ powers.conj()
    return Contour(times, nodes, weights)
