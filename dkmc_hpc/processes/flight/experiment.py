"""Start carriers on a film's front, and count how far they have gone and when they arrive."""

import math
from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.kernels.walk import Walkers
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.transport.experiment import NEAREST_STATE
from dkmc_hpc.samples.film import Film
from dkmc_hpc.solvers.explorer import Explorer
from dkmc_hpc.solvers.moments import STATE_PROPERTIES
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.solvers.walk import path_columns
from dkmc_hpc.spec.rules import TIME
from dkmc_hpc.spec.settings import Settings
from dkmc_hpc.units import FS_PER_S

TIMES_A_DECADE = 40
# Sums of multiples of this are exact, so that ranks may add them in any order.
GRAIN = 2.0**-20


def longest_flight(settings: Settings, plan: Plan) -> float:
    """In seconds. The default end_time suits no flight, and stands for the longest."""
    is_default = settings.end_time == Settings.end_time and plan.flight_seconds is None
    return TIME.high if is_default else settings.seconds


def flight_edges(settings: Settings, plan: Plan) -> Floats:
    """The times, in fs, between which the current is averaged."""
    end = longest_flight(settings, plan) * FS_PER_S
    first = min(1.0, end / 1000)
    count = max(round(TIMES_A_DECADE * math.log10(end / first)), settings.number_of_sampling_times)
    return np.geomspace(first, end, count + 1)


@dataclass(frozen=True, eq=False)
class Flight:
    film: Film
    edges: Floats
    saved_trajectories: int

    def launch(self, explorer: Explorer, landscape: Landscape, numbers: range) -> Walkers:
        geometry = self.film.medium.geometry
        draws = landscape.uniforms(Stream.START, np.arange(numbers.start, numbers.stop))
        origins = np.ascontiguousarray(self.film.faces.starts(draws))
        return Walkers(
            landscape.seed,
            landscape.number,
            numbers.start,
            self.film.locate(origins),
            np.full(len(numbers), NEAREST_STATE),
            origins,
            self.edges,
            geometry.periods,
            geometry.dimension + STATE_PROPERTIES,
            recorded=self.saved_trajectories - numbers.start,
        )

    def count(self, walkers: Walkers, landscape: Landscape, numbers: range) -> Tally:
        outcomes, hops, met_wall, times, _ = walkers.endings()
        faces, times = self.film.faces, np.maximum(times[outcomes == 0], GRAIN * self.edges[0])
        bins = np.searchsorted(self.edges, times)
        shares = times / self.edges[bins]
        weights = np.rint(np.array([np.ones(len(times)), shares, 1 / shares]) / GRAIN) * GRAIN
        sums = {
            "advance": faces.sign * walkers.moments()[:, faces.axis],
            "arrivals": np.stack([np.bincount(bins, w, len(self.edges)) for w in weights], 1) * 1.0,
            "hops": np.asarray(hops.sum(), float),
        }
        if self.film.theory.tolerance:
            sums["unsettled"] = np.asarray(met_wall.sum(), float)
        paths = {}
        if self.saved_trajectories:
            paths = path_columns(walkers.paths(), landscape, self.film.medium.spacing_nm)
        return Tally(len(numbers), sums, paths)
