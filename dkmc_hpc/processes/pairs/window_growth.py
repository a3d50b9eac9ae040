"""Measure how much faster a pair hops in a chosen window than in one a quarter of its size."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.probes import CALIBRATION_SEED
from dkmc_hpc.processes.pairs.tiles import PairTiles
from dkmc_hpc.samples.tile import Tile
from dkmc_hpc.solvers.explorer import Explorer
from dkmc_hpc.solvers.walk import Experiment
from dkmc_hpc.team import Alone, Team, share_out

# Short walks, and how many of the configurations that each one meets are probed.
WALKS, PROBING_HOPS, PROBES_A_WALK = 32, 100, 3
# In kT. A bound pair escapes by hops that rise, so those that rise by less count little.
RISE = 4.0
WALK_BYTES = 2**27


@dataclass
class _Visits:
    tiles: PairTiles
    keys: list[int] = field(default_factory=list)

    def locate(self, configurations: Ints) -> Ints:
        return self.tiles.locate(configurations)

    def build(self, landscape: Landscape, key: int) -> Tile:
        self.keys.append(key)
        return self.tiles.build(landscape, key)


def window_growth(small: PairTiles, large: PairTiles, experiment: Experiment, team: Team) -> float:
    """Collective. The mean logarithm of the ratio of escape rates in a large window and a small
    one, at the places that pairs reach in a short `experiment`."""

    def ratios(number: int) -> Floats:
        landscape, visits = Landscape(CALIBRATION_SEED, number), _Visits(small)
        explorer = Explorer(visits, landscape, WALK_BYTES)
        explorer.run(experiment.launch(explorer, landscape, range(1)), Alone())
        places = (np.arange(PROBES_A_WALK) + 0.5) / PROBES_A_WALK * len(visits.keys)
        keys = [visits.keys[int(place)] for place in places]
        rates = np.array([[_escape(each, landscape, k) for each in (small, large)] for k in keys])
        return np.asarray(np.diff(np.log(rates[rates.all(axis=1)])).ravel())

    found = np.concatenate(share_out(team, ratios, WALKS))
    return round(max(float(found.mean()), 0), 3) if len(found) else 0.0


def _escape(tiles: PairTiles, landscape: Landscape, key: int) -> float:
    """The rate at which rising hops spread the core's state, as far as the pair need go."""
    solved = tiles.solved(landscape, key)
    values, nodes, kT = solved.values, solved.nodes, tiles.blend.frames[0].kT
    squares = ((values.centres - values.centres[nodes, None]) ** 2).sum(axis=2)
    rising = expit((values.energy - values.energy[nodes, None]) / kT - RISE)
    spread = solved.hops.matrix() * np.minimum(squares, tiles.rules.separation**2) * rising
    return float(np.average(spread.sum(axis=1), weights=solved.core_weights[nodes]))
