"""One sparse network in equilibrium, from the tiles of a supercell too large to diagonalise.

In each window the states are matched one to one with the sites, by their weights, so that every
tile calls a state by the same name. A steady current does not depend on where a state is put, so
each is put on its site.
"""

from dataclasses import dataclass, field

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.cache import Cache
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.samples.supercell import Supercell
from dkmc_hpc.samples.tiled import TiledSample
from dkmc_hpc.team import ALONE, Team
from dkmc_hpc.theories.network import Levels, SparseNetwork
from dkmc_hpc.theories.theory import Hopping

# A tile keeps its strongest hops, this many for each state of its core, and each state's best few.
HOPS_A_STATE, OWN_HOPS = 40, 6


@dataclass(frozen=True, eq=False)
class StitchedSupercell(Supercell):
    """The samples of a morphology's clusters share one `stitched` network."""

    whole = False

    theory: Hopping
    stitched: Cache = field(default_factory=lambda: Cache(1))

    def network(
        self, landscape: Landscape, energies: Floats | None = None, team: Team = ALONE
    ) -> SparseNetwork:
        tiles = _Tiles(self.theory, self.medium, self.window, self.duration)
        found = self.stitched.get(landscape, lambda: tiles.network(landscape, team))
        return found if self.cluster is None else found.among(self.cluster.sites)


class _Tiles(TiledSample):
    def network(self, landscape: Landscape, team: Team) -> SparseNetwork:
        geometry, kT = self.medium.geometry, self.medium.frame.kT
        whole = geometry.period()
        energies, iprs = np.empty((2, geometry.site_count))
        pieces = []
        for key in np.unique(self.locate(whole.positions)).tolist():
            team.share(None)
            pieces.append(self._hops_of(landscape, key, energies, iprs))
        sources, targets, logs, steps = map(np.concatenate, zip(*pieces, strict=True))
        del pieces
        # Each end's tile gives half of a pair's conductance, which keeps detailed balance exact.
        backward = sources > targets
        sources[backward], targets[backward] = targets[backward], sources[backward]
        steps[backward] *= -1
        _, first, pair = np.unique(sources.astype(np.int64) * len(energies) + targets, True, True)
        rates = [
            np.bincount(pair, np.exp(logs + energies[ends] / kT) / 2) for ends in (sources, targets)
        ]
        sources, targets, steps = sources[first], targets[first], steps[first]
        return SparseNetwork(
            Levels(
                self.medium,
                energies,
                iprs,
                self.medium.hamiltonian(landscape, whole).diagonal,
                whole.positions,
            ),
            np.concatenate(rates),
            np.concatenate((steps, -steps)).T.astype(float, order="C"),
            np.concatenate((sources, targets)),
            np.concatenate((targets, sources)),
        )

    def _hops_of(
        self, landscape: Landscape, key: int, energies: Floats, iprs: Floats
    ) -> tuple[Ints, Ints, Floats, Floats]:
        """Fill in the levels of the core. Return its hops' ends, log conductances and steps."""
        from scipy.optimize import linear_sum_assignment

        window = self.tiling.window(key)
        found = self.theory.carrier_states(self.medium, landscape, window.region)
        assert found.vectors is not None
        sites = linear_sum_assignment(found.vectors.T**2, maximize=True)[1]
        names = self.medium.geometry.site_indices(window.region.ids)[sites].astype(np.int32)
        core, places = np.flatnonzero(window.in_core[sites]), window.region.positions[sites]
        energies[names[core]], iprs[names[core]] = found.energies[core], found.iprs[core]
        with np.errstate(divide="ignore"):
            logs = np.log(found.hops(core).matrix())
        logs -= found.energies[core, None] / self.medium.frame.kT
        steps = places - places[core, None]
        worth = logs + np.log1p((steps**2).sum(axis=2))
        of_tile = np.sort(worth, axis=None)[-HOPS_A_STATE * len(core) :][0]
        of_state = np.sort(worth, axis=1)[:, -OWN_HOPS:][:, :1]
        rows, ends = np.nonzero((worth >= np.minimum(of_tile, of_state)) & np.isfinite(logs))
        return names[core[rows]], names[ends], logs[rows, ends], steps[rows, ends]
