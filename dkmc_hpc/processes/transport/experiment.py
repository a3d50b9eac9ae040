"""Release carriers, and follow their moments on a time grid."""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.bulk.steady_state import SteadyExperiment
from dkmc_hpc.kernels.walk import Walkers
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.solvers.explorer import Explorer
from dkmc_hpc.solvers.moments import STATE_PROPERTIES
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.solvers.walk import path_columns

NEAREST_STATE = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Release(SteadyExperiment):
    """What every solver is asked, with the walk's starts and counts."""

    medium: Medium
    saved_trajectories: int

    def launch(self, explorer: Explorer, landscape: Landscape, numbers: range) -> Walkers:
        geometry = self.medium.geometry
        if self.start_anywhere:
            draws = landscape.uniforms(Stream.START, np.arange(numbers.start, numbers.stop))
            origins = geometry.site_positions((draws * geometry.site_count).astype(np.int64))
        else:
            origins = np.zeros((len(numbers), geometry.dimension))
        return Walkers(
            landscape.seed,
            landscape.number,
            numbers.start,
            keys=explorer.source.locate(origins),
            links=np.full(len(numbers), NEAREST_STATE),
            origins=np.ascontiguousarray(origins),
            times=self.times,
            periods=geometry.periods,
            values=geometry.dimension + STATE_PROPERTIES,
            recorded=self.saved_trajectories - numbers.start,
        )

    def count(self, walkers: Walkers, landscape: Landscape, numbers: range) -> Tally:
        _, hops, met_wall, _, _ = walkers.endings()
        sums = {
            "moments": walkers.moments(),
            "hops": np.asarray(hops.sum(), float),
            "met_wall": np.asarray(met_wall.sum(), float),
        }
        paths = {}
        if self.saved_trajectories:
            paths = path_columns(walkers.paths(), landscape, self.medium.spacing_nm)
        return Tally(len(numbers), sums, paths)
