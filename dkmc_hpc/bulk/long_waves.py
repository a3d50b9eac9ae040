"""Correct for the waves of the site energies that are too long for a supercell.

On them a carrier drifts and diffuses as in a continuum. For a wave k of variance U^2, a force f,
both in kT, and the diffusion tensor D, second-order theory gives

    d ln(mobility) = -U^2 (f D k)^2 (k D k) / [(f D f) ((k D k)^2 + (f D k)^2)]

and the local Fermi level varies by U^2 (k D k)^2 / ((k D k)^2 + (f D k)^2). The correction is the
sum over the endless material's waves, less that over the supercell's.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.planting import quantiles_of
from dkmc_hpc.model.dipolar import DipolarEnergies, Waves
from dkmc_hpc.model.energies import GaussianEnergies, level_for, log_empty, log_filled
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.polaron_frame import PolaronFrame
from dkmc_hpc.solvers.solver import Moments


@dataclass(frozen=True, kw_only=True)
class LongWaves:
    """withheld     the share of the variance that is not drawn
    slowing      -d ln(mobility) on each axis; in a field, each has that along it
    spread       the variance of the local Fermi level, in kT^2
    level_shift  how far that lowers the level at which carriers have their density, in kT
    at_rest      the same at zero field
    sinking      how far it lowers their mean energy, in kT
    softening    how far it lowers ln(d ln density / d level), at zero field
    depth        how far dilute carriers sink in what is drawn, in kT
    wave_number  about the largest of those that are missing, in 1/spacing
    """

    withheld: float
    slowing: list[float]
    spread: float
    level_shift: float
    at_rest: float
    sinking: float
    softening: float
    depth: float
    wave_number: float

    @property
    def current_sinking(self) -> float:
        """In kT. The current favours the long waves' valleys by as much as they help it."""
        return self.spread - 2 * float(np.mean(self.slowing))

    @classmethod
    def of(cls, medium: Medium, diffusion: Floats, density: float | None) -> "LongWaves":
        """Only the shape of the `diffusion` tensor matters."""
        energies, kT, d = medium.energies, medium.frame.kT, medium.dimension
        assert isinstance(energies, DipolarEnergies)
        tilt = None if medium.force is None else medium.force / kT
        own, endless = (_effects(each, diffusion, tilt) for each in energies.source.waves())
        variance, withheld = (energies.disorder / kT) ** 2, energies.source.uniform_share
        *slowing, spread = (variance * (endless - own)).round(4).tolist()
        drawn = variance * (1 - withheld)

        def lowering(added: float) -> list[float]:
            narrow, wide = (
                _filled(medium.frame, max(v, 0), density) for v in (drawn, drawn + added)
            )
            return list((narrow - wide).round(4).tolist())

        level_shift, sinking, _ = lowering(spread)
        at_rest, _, softening = lowering(variance * withheld)

        return cls(
            withheld=round(withheld, 6),
            slowing=slowing,
            spread=spread,
            level_shift=level_shift,
            at_rest=at_rest,
            sinking=sinking,
            softening=softening,
            depth=float(f"{drawn:.5g}"),
            wave_number=round(math.pi / energies.source.cell_volume ** (1 / d), 4),
        )

    def log_factors(self, slope: float = 1.0) -> Floats:
        """On each axis, in the steady state. `slope` is d ln(current) / d(level / kT)."""
        return slope**2 * (self.spread / 2 - np.array(self.slowing)) - slope * self.level_shift

    def in_time(self, moments: Moments, mean: Moments, kT: float) -> Moments:
        """Corrected moments by landscape and time, whose products are about any drift.

        `mean` is that of all landscapes, with the drift.
        """
        squares, descents = mean.squares.T, (mean.energy[0] - mean.energy[:, None]) / kT
        midway = ((each[1:] + each[:-1]) / 2 for each in (squares, descents))
        factors = self.factors_after(*midway).T
        first, second = np.triu_indices(len(factors))

        def slowed(curves: Floats, by: Floats) -> Floats:
            lost = np.cumsum(np.diff(curves) * (1 - by[:, None]), axis=-1)
            return curves - np.pad(lost, ((0, 0), (0, 0), (1, 0)))

        sunk = (self._relaxed(descents) * self._felt(squares)).mean(axis=1)
        return replace(
            moments,
            displacement=slowed(moments.displacement, factors),
            products=slowed(moments.products, np.sqrt(factors[first] * factors[second])),
            energy=moments.energy - kT * self.sinking * sunk,
        )

    def factors_after(self, squares: Floats, descent: Floats | float = math.inf) -> Floats:
        """On each axis, for carriers that have gone so many spacings^2, and sunk by so many kT."""
        return np.exp(-np.array(self.slowing) * self._felt(squares) * self._relaxed(descent) ** 2)

    def _relaxed(self, descent: Floats | float) -> Floats:
        """T over the temperature at which carriers in equilibrium would have sunk this far."""
        return np.asarray(np.clip(np.divide(descent, self.depth), 0, 1))

    def _felt(self, squares: Floats) -> Floats:
        """A wave counts as 1 - exp(-k^2 x^2 / 2), and the missing ones lie about evenly in k."""
        from scipy.special import erf

        reach = self.wave_number * np.sqrt(squares.clip(1e-12) / 2)
        return np.asarray(1 - math.sqrt(math.pi) * erf(reach) / (2 * reach))


def _filled(frame: PolaronFrame, variance: float, density: float | None) -> Floats:
    """Of a Gaussian, in kT: the Fermi level up to a constant, the carriers' mean energy, and the
    logarithm of the growth of their number with the level."""
    if density is None:
        return -variance * np.array([0.5, 1, 0])
    table = quantiles_of(GaussianEnergies(frame.kT * math.sqrt(variance)), frame.kT)
    level = level_for(density, table.energies, table.shares, frame.kT)
    depths = (level - table.energies) / frame.kT
    held = table.shares * np.exp(log_filled(depths))
    energy, growth = np.average([table.energies, np.exp(log_empty(depths))], 1, held)
    return np.array([level / frame.kT, energy / frame.kT, math.log(growth)])


def _effects(waves: Waves, diffusion: Floats, tilt: Floats | None) -> Floats:
    """The slowing on each axis, and then the spread, for a variance of 1."""
    pulled, tiny = waves.vectors @ diffusion, 1e-14 * np.trace(diffusion) + 1e-300
    decay = (pulled * waves.vectors).sum(axis=1) + tiny
    if tilt is None:
        slowing = (waves.shares / decay) @ pulled**2 / (diffusion.diagonal() + tiny)
        return np.append(slowing, waves.shares.sum())
    drift = (pulled @ tilt) ** 2
    shares = waves.shares * decay / (decay**2 + drift)
    slowing = shares @ drift / (tilt @ diffusion @ tilt + 1e-300)
    return np.append(np.full(len(tilt), slowing), shares @ decay)
