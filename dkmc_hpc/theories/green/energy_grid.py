"""The energies at which G is found: close together on the lines, and wider apart elsewhere.

The step changes smoothly, so a plain sum converges as fast as it does on an even grid.
"""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Complexes, Flags, Floats

# Away from a line, the step grows by this share of the distance.
GROWTH = 0.25
# In kT: the grid ends this far above the highest level, and its step widens freely from this far
# above the ceiling.
HEADROOM, UNIMPORTANT = 9, 6
# The step is divided by this on a line that it does not resolve.
REFINEMENT = 3
# The eighth difference, which passes only what changes from one energy to the next.
ROUGHNESS = np.array([1, -8, 28, -56, 70, -56, 28, -8, 1]) / 256


@dataclass(frozen=True, eq=False)
class EnergyGrid:
    """In meV. A sum over `energies`, times their `steps`, is an integral.

    Where Boltzmann factors judge the grid or the iteration, they grow no further below `floor`.
    """

    energies: Floats
    steps: Floats
    floor: float = -np.inf

    @classmethod
    def with_steps(cls, mesh: Floats, steps: Floats) -> "EnergyGrid":
        counts = np.append(0, np.cumsum(2 * np.diff(mesh) / (steps[1:] + steps[:-1])))
        energies = np.interp(np.arange(int(counts[-1]) + 1), counts, mesh)
        return cls(energies, np.interp(energies, mesh, steps))

    def missed_states(self, traces: Complexes) -> Floats:
        """About how many states a sum over Tr G miscounts near each energy.

        A pole of width w leaves ripples of exp(-pi w / step), and the sum errs by their square.
        """
        ripples = np.abs(np.convolve(traces, ROUGHNESS, "valid"))
        return np.minimum(np.pad(ripples, len(ROUGHNESS) // 2) * self.steps, 1) ** 2

    def refined(self, where: Flags) -> "EnergyGrid":
        old = np.arange(len(self.energies))
        places = np.arange(0, old[-1], 0.5 / REFINEMENT)
        mesh, steps = (np.interp(places, old, each) for each in (self.energies, self.steps))
        for energy, step in zip(self.energies[where], self.steps[where], strict=True):
            beyond = (np.abs(mesh - energy) - step / 2).clip(0)
            steps = np.minimum(steps, np.hypot(step / REFINEMENT, GROWTH * beyond))
        return self.with_steps(mesh, steps)


def graded_grid(
    lines: Floats, ceiling: float, depth: float, fine: float, coarse: float, kT: float
) -> EnergyGrid:
    """Lines up to the `ceiling` get the `fine` step, and sidebands the `coarse` one.

    Each line lies between a site energy in lines[0] and a bare level in lines[1]. The grid begins
    `depth` below the lowest.
    """
    lows, highs = np.sort(lines, axis=0)
    ceiling = max(ceiling, highs[0])
    lows, highs = lows[lows <= ceiling], np.minimum(highs[lows <= ceiling], ceiling)
    mesh = np.arange(lows[0] - depth, max(lines[0, -1], ceiling) + HEADROOM * kT, fine)
    passed = np.searchsorted(lows, mesh)
    behind, ahead = np.append(-np.inf, highs)[passed], np.append(lows, np.inf)[passed]
    growth = GROWTH * np.minimum(mesh - behind, ahead - mesh).clip(0)
    widest = np.hypot(coarse, GROWTH * (mesh - ceiling - UNIMPORTANT * kT).clip(0))
    room = np.sqrt(np.maximum(widest**2 - fine**2, 1e-9))
    return EnergyGrid.with_steps(mesh, np.hypot(fine, growth / np.hypot(1, growth / room)))
