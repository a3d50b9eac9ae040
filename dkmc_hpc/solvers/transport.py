"""The transport experiment: release carriers, and follow their moments on a time grid.

Moments are [time, column]. The columns are the displacement on each axis; the energy, IPR and
rim weight; and the products of displacements x_i x_j for i <= j.
"""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.kernels.walk import Walkers
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Sample, Stream
from dkmc_hpc.solvers.explorer import Explorer
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.solvers.tiling import Tiling
from dkmc_hpc.units import FS_PER_S

STATE_PROPERTIES = 3
NEAREST_STATE = -1


@dataclass(frozen=True, eq=False)
class Transport:
    medium: Medium
    tiling: Tiling
    times: Floats
    start_anywhere: bool
    saved_trajectories: int = 0

    def launch(self, explorer: Explorer, sample: Sample, numbers: range) -> Walkers:
        geometry = self.medium.geometry
        if self.start_anywhere:
            draws = sample.uniforms(Stream.START, np.arange(numbers.start, numbers.stop))
            origins = geometry.site_positions((draws * geometry.site_count).astype(np.int64))
        else:
            origins = np.zeros((len(numbers), geometry.dimension))
        return Walkers(
            sample.seed,
            sample.landscape,
            numbers.start,
            keys=self.tiling.locate(origins)[0],
            links=np.full(len(numbers), NEAREST_STATE),
            origins=np.ascontiguousarray(origins),
            times=self.times,
            periods=geometry.periods,
            values=geometry.dimension + STATE_PROPERTIES,
            recorded=self.saved_trajectories - numbers.start,
        )

    def count(self, walkers: Walkers, sample: Sample, numbers: range) -> Tally:
        _, hops, met_wall, _, _ = walkers.endings()
        sums = {
            "moments": walkers.moments(),
            "hops": np.asarray(hops.sum(), float),
            "met_wall": np.asarray(met_wall.sum(), float),
        }
        paths = {}
        if self.saved_trajectories:
            paths = path_columns(walkers.paths(), sample, self.medium.spacing_nm)
        return Tally(len(numbers), sums, paths)


def path_columns(rows: Floats, sample: Sample, spacing_nm: Floats) -> dict[str, np.ndarray]:
    """Name the walk's hop-by-hop records, in the units of a result."""
    axes = len(spacing_nm)
    return {
        "seed": np.full(len(rows), sample.seed),
        "landscape": np.full(len(rows), sample.landscape),
        "trajectory": rows[:, 0].astype(np.int64),
        "arrival_s": rows[:, 1] / FS_PER_S,
        "position_nm": rows[:, 2 : 2 + axes] * spacing_nm,
        "state_energy_meV": rows[:, 2 + axes].copy(),
        "state_ipr": rows[:, 3 + axes].copy(),
    }
