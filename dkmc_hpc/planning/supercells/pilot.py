"""A few small supercells in equilibrium, from which planning foresees a run of any length."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.planting import Feature
from dkmc_hpc.bulk.quantiles import Quantiles, quantiles_of
from dkmc_hpc.model.energies import DrawnEnergies
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.probes import CALIBRATION_SEED
from dkmc_hpc.planning.supercells.bias import NOT_CONVERGING
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.solvers.steady.conduction import conduction_of
from dkmc_hpc.team import Alone, Team, share_out
from dkmc_hpc.theories.theory import Theory

# By dimension: the side and the number of the pilot's supercells. Each size takes under a second.
SIZES = {1: ((64, 8), (256, 4), (1024, 2)), 2: ((16, 8), (32, 2)), 3: ((8, 6),)}
# With more than this share of far hops, the next size is tried.
TOO_MANY_FAR_HOPS = 0.3
# The share of far hops falls exponentially with the supercell, from this value. Fitted to 3D
# lattices of 6 to 14 sites a side; see "Supercells" in docs/validation.md.
FAR_SHARE_AT_ZERO = 1.3
# A trap empties through about this many times one site's conductance. It was fitted to make the
# count of traps a good control variate, and being wrong about it costs time, not accuracy.
TRAP_CONDUCTANCE = 9.0
# The depth and the distance in a chain then agree to a few per cent.
CHAIN_ITERATIONS = 6


@dataclass(frozen=True, eq=False)
class Pilot:
    """`log_conductances` are of one site, on each axis. `levels` and their rates are of states."""

    medium: Medium
    energies: DrawnEnergies
    side: int
    far_share: float
    transport_energy: float
    log_conductances: Floats
    levels: Floats
    escape_rates: Floats

    @property
    def _table(self) -> Quantiles:
        return quantiles_of(self.energies, self.medium.frame.kT)

    def far_share_at(self, side: float) -> float:
        return FAR_SHARE_AT_ZERO * (self.far_share / FAR_SHARE_AT_ZERO) ** max(side / self.side, 1)

    def does_not_converge(self, longest: int) -> bool:
        """Within supercells of up to that side."""
        return self.far_share > NOT_CONVERGING[1] or self.far_share_at(longest) > NOT_CONVERGING[0]

    def trap_energy(self, duration: float) -> float:
        """The site energy from which a carrier takes the whole duration, in fs, to escape."""
        frame, reach = self.medium.frame, self.log_conductances.mean() + math.log(duration)
        energy = float(frame.unshifted(-frame.kT * (reach + math.log(TRAP_CONDUCTANCE))))
        # In a chain, a carrier has escaped only once it is as far away as the others have gone.
        for _ in range(CHAIN_ITERATIONS * (self.medium.dimension == 1)):
            way = max(self._distance(duration, energy), 1)
            energy = float(frame.unshifted(-frame.kT * (reach + math.log(2 / way))))
        return round(energy, 0)

    def trap_share(self, duration: float) -> float:
        """Of the sites, those as deep as that, or as most carriers sink in equilibrium."""
        table, kT = self._table, self.medium.frame.kT
        levels = self.energies.of_scores(table.edges[:-1])
        score = float(table.edges[np.searchsorted(levels, self.trap_energy(duration))])
        if math.isfinite(self.energies.log_mean_weight(kT)):
            score = max(score, Feature.of(table, -table.energies / kT).score(0.1587))
        return math.erfc(-score / math.sqrt(2)) / 2

    def distance(self, duration: float) -> float:
        """Roughly how far carriers spread along an axis."""
        return self._distance(duration, self.trap_energy(duration))

    def reach(self, duration: float, force: Floats | None) -> list[float]:
        """On each axis, with the drift that Einstein's relation gives."""
        spread = self.distance(duration) * np.exp(
            (self.log_conductances - self.log_conductances.max()) / 2
        )
        tilt = 0 if force is None else np.abs(force) / self.medium.frame.kT
        return [float(f"{each:.2g}") for each in spread + tilt * spread**2 / 2]

    def hops(self, duration: float) -> float:
        """Roughly those of one trajectory."""
        deepest = self.trap_energy(duration)
        logs = self._log_weights(self.levels, deepest) - self.log_capacity(deepest)
        return duration * float(np.mean(np.exp(logs.clip(None, 100)) * self.escape_rates))

    def _distance(self, duration: float, deepest: float) -> float:
        log_diffusion = self.log_conductances.max() - self.log_capacity(deepest)
        return math.sqrt(2 * duration * math.exp(min(log_diffusion, 100)))

    def _log_weights(self, levels: Floats, deepest: float) -> Floats:
        """Boltzmann's, but a trap that cannot be left in time fills no further."""
        frame = self.medium.frame
        return -np.logaddexp(levels / frame.kT, frame.shifted(deepest) / frame.kT)

    def log_capacity(self, deepest: float) -> float:
        """ln Z for one site, if traps below `deepest` hold no more than one at that depth."""
        levels = self.medium.frame.shifted(self._table.energies)
        return self._table.log_mean(self._log_weights(levels, deepest))


def run_pilot(medium: Medium, theory: Theory, least: int, most: int, team: Team) -> Pilot | None:
    """Collective, for a drawn lattice, on sides from `least` to about `most`.

    None if an axis has no current.
    """
    for side, count in SIZES[medium.dimension]:
        count = max(1, count * side // max(side, least))
        pilot = _measure(replace(medium, force=None), theory, max(side, least), count, team)
        if pilot is None or pilot.far_share <= TOO_MANY_FAR_HOPS or 2 * side > most:
            break
    return pilot


def _measure(medium: Medium, theory: Theory, side: int, count: int, team: Team) -> Pilot | None:
    small = medium.on_supercell([side] * medium.dimension)
    sample = Supercell.of(theory, small)

    def measure(number: int) -> tuple[Floats, tuple[float, float], Floats, Floats]:
        network = sample.network(Landscape(CALIBRATION_SEED, number))
        found = conduction_of(network, Alone())
        with np.errstate(divide="ignore"):
            logs = np.log(found.tensor.diagonal()) + found.log_scale
        path = found.far_share, found.transport_energy
        return logs, path, network.states.energies, network.leaving(network.rates)

    logs, paths, levels, escape = map(np.array, zip(*share_out(team, measure, count), strict=True))
    if not np.isfinite(logs).all():
        return None
    assert isinstance(medium.energies, DrawnEnergies)
    # Rounded, so that another processor's last digits seldom change a plan.
    share, energy = round(float(paths[:, 0].mean()), 2), round(float(paths[:, 1].mean()), 0)
    return Pilot(medium, medium.energies, side, share, energy, logs.mean(axis=0), levels, escape)
