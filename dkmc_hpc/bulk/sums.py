"""What one landscape adds to a steady state. The fields' names are those in the result file.

Among them are the distributions over energy of the states, the carriers and the current:

    g(E) = sum_a w_a K(E - E_a)        n(E) = sum_a w_a f_a K(E - E_a)

The weights w are those that count the carriers, so the rare traps are in both. The current's
distribution is the same sum over the heat that it gives off. K is a Gaussian, which keeps each
curve's area and mean. Uncoupled sites are integrated over and not sampled, and so need none.

A `Census` has the rows E, w and w f. A curve's sums are its values, and then its whole weight, of
which some may lie beyond the grid.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.planting import log_gaussian, normalised, quantiles_of
from dkmc_hpc.model.energies import DrawnEnergies, log_filled
from dkmc_hpc.model.polaron_frame import PolaronFrame

Census = Floats
# The table's cells are divided, or they would beat against the axis.
PARTS_OF_A_CELL = 8


@dataclass(frozen=True)
class EnergyAxis:
    """So many energies from the `lowest` on, and the rms width of K, all in meV."""

    lowest: float
    step: float
    count: int
    broadening: float

    @cached_property
    def energies(self) -> Floats:
        return self.lowest + self.step * np.arange(self.count)

    def kernel(self, width: float, shift: float = 0.0) -> Floats:
        """[from, to]: it broadens a curve to this rms `width`, and moves it up by `shift`."""
        width = max(width, 0.6 * self.step)  # A narrower one would fall between the energies.
        gaps = (self.energies - self.energies[:, None] - shift) / width
        return np.asarray(np.exp(-(gaps**2) / 2) * self.step / (width * np.sqrt(2 * np.pi)))

    @cached_property
    def _broadener(self) -> Floats:
        return self.kernel(self.broadening)

    def sums(self, census: Census) -> Floats:
        """For each row of weights. Each is shared between the two nearest energies."""
        # These also put the NaN of a solve that failed beyond the axis.
        places = np.fmin(np.fmax((census[0] - self.lowest) / self.step + 1, 0), self.count + 1)
        below = places.astype(int)
        above, found = places - below, np.empty((len(census) - 1, self.count + 1))
        for row, weights in zip(found, census[1:], strict=True):
            counts = np.bincount(below, weights * (1 - above), self.count + 2)
            counts[1:] += np.bincount(below, weights * above, self.count + 2)[:-1]
            row[:-1], row[-1] = counts[1:-1] / self.step, weights.sum()
        return found

    def broadened(self, sums: Floats) -> Floats:
        return np.column_stack((sums[:, :-1] @ self._broadener, sums[:, -1]))


def in_equilibrium_by_energy(
    axis: EnergyAxis,
    energies: DrawnEnergies,
    frame: PolaronFrame,
    level: float | None,
    of_coupling: Census | None,
) -> Floats:
    """The sums of g and n for drawn energies, with what the coupling adds, if anything."""
    uncoupled = _uncoupled(axis, energies, frame, level)
    return uncoupled if of_coupling is None else axis.broadened(uncoupled + axis.sums(of_coupling))


@lru_cache(maxsize=16)
def _uncoupled(
    axis: EnergyAxis, energies: DrawnEnergies, frame: PolaronFrame, level: float | None
) -> Floats:
    """Without a Fermi `level`, n has the area 1."""
    table = quantiles_of(energies, frame.kT)
    ends = frame.shifted(energies.of_scores(table.edges))
    near = (ends[1:] > axis.energies[0] - axis.step) & (ends[:-1] < axis.energies[-1] + axis.step)
    counts = np.where(near, PARTS_OF_A_CELL, 1)
    widths = np.repeat(np.diff(table.edges) / counts, counts)
    scores = table.edges[0] + widths.cumsum() - widths / 2
    levels = frame.shifted(energies.of_scores(scores))
    log_shares = normalised(log_gaussian(scores) + np.log(widths))
    if level is None:
        logs = normalised(log_shares - levels / frame.kT)
    else:
        logs = log_shares + log_filled((level - levels) / frame.kT)
    return axis.sums(np.array([levels, np.exp(log_shares), np.exp(logs)]))


@dataclass(frozen=True, eq=False, kw_only=True)
class SteadySums:
    """Each is for one site, and any axes of landscapes or clusters come first.

    conductance     S at zero field, in the unit of `partition` if that is given;
                    `small_conductance` is that of the small supercell
    flux            in a field: the velocity times the carriers, over the tilt in kT a spacing
    partition       Z of dilute carriers at zero field, and Z times their energy and IPR
    filling         `bulk.carriers.contents` in equilibrium at the `fermi_level`
    driven_filling  the same in the field
    current_path    the transport energy in meV, and the share of far hops
    current_slope   d ln(current) / d(level / kT)
    rough_excess    a control variate for the current, and `site_surplus` one for the carriers
    doubt           the residual of a solve that can fail
    interference    half the relative gap in D to the antiperiodic copy
    dressing        in the variational frame: the bonds' mean, and the share of undecided sites
    states_by_energy, heat_by_energy   the sums of the distributions over energy
    """

    conductance: Floats | None = None
    small_conductance: Floats | None = None
    flux: Floats | None = None
    partition: Floats | None = None
    filling: Floats | None = None
    driven_filling: Floats | None = None
    fermi_level: Floats | None = None
    current_path: Floats | None = None
    current_slope: Floats | None = None
    rough_excess: Floats | None = None
    site_surplus: Floats | None = None
    doubt: Floats | None = None
    interference: Floats | None = None
    dressing: Floats | None = None
    states_by_energy: Floats | None = None
    heat_by_energy: Floats | None = None

    @classmethod
    def of(cls, stored: Mapping[str, Floats]) -> "SteadySums":
        return cls(**{field.name: stored.get(field.name) for field in fields(cls)})

    def stored(self) -> dict[str, Floats]:
        return {name: np.asarray(value) for name, value in vars(self).items() if value is not None}

    def each(self, change: Callable[[Floats], Floats]) -> "SteadySums":
        return self.of({name: change(value) for name, value in self.stored().items()})

    @classmethod
    def stacked(cls, parts: Sequence["SteadySums"]) -> "SteadySums":
        stored = [part.stored() for part in parts]
        return cls.of({name: np.array([each[name] for each in stored]) for name in stored[0]})

    @classmethod
    def mean(
        cls, parts: Sequence["SteadySums"], weights: Sequence[float] | None = None
    ) -> "SteadySums":
        """With the largest of their residuals."""
        together = cls.stacked(parts)
        mean = together.each(lambda values: np.average(values, 0, weights))
        return mean if together.doubt is None else replace(mean, doubt=together.doubt.max(axis=0))

    @property
    def carriers(self) -> Floats:
        """The `contents` that the current is shared among. Dilute carriers grow as their count."""
        if self.partition is not None:
            return np.stack((self.partition, self.partition), axis=-2)
        found = self.filling if self.driven_filling is None else self.driven_filling
        assert found is not None
        return found

    def at_level(self, level: float | None, filling: Floats | None) -> "SteadySums":
        return (
            self if level is None else replace(self, filling=filling, fermi_level=np.array(level))
        )

    def with_states(self, axis: EnergyAxis | None, census: Census) -> "SteadySums":
        """These are added to any that it has."""
        if axis is None:
            return self
        earlier = 0 if self.states_by_energy is None else self.states_by_energy
        return replace(self, states_by_energy=earlier + axis.broadened(axis.sums(census)))

    def with_heat(self, axis: EnergyAxis | None, heat: Floats | None) -> "SteadySums":
        """`heat` is None where nothing flows."""
        if axis is None or self.current_path is None:
            return self
        sums = axis.sums(np.empty((2, 0)) if heat is None else heat)
        return replace(self, heat_by_energy=axis.broadened(sums)[0])

    def scaled(self, factor: Floats | float, *names: str) -> "SteadySums":
        chosen = {name: value for name, value in self.stored().items() if name in names}
        return replace(self, **{name: (value.T * factor).T for name, value in chosen.items()})

    def with_standing_carriers(self, moving_share: float) -> "SteadySums":
        return self.scaled(moving_share, "conductance", "flux")

    def per_carrier(self) -> "SteadySums":
        """Dilute samples with their own carriers can then be added, as those at a density can."""
        if self.filling is not None:
            return self
        over = 1 / self.carriers[..., 0, 0]
        return self.scaled(over, "conductance", "flux", "partition", "driven_filling")
