"""The pair experiments: start at the interface or from an exciton, and count the outcomes."""

from dataclasses import dataclass, field

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.kernels.walk import Walkers
from dkmc_hpc.model.blend import DECAYS, Blend, Outcome
from dkmc_hpc.model.sites import Sample, Stream
from dkmc_hpc.solvers.explorer import Explorer
from dkmc_hpc.solvers.pair_tiles import BRIGHTNESS, EXCITON_WEIGHT, PROPERTIES, PairRules
from dkmc_hpc.solvers.pair_tiling import PairTiling
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.solvers.transport import path_columns

# Separation times are counted up to each of these, in fs: ten to a decade, from 0.1 fs to 1 s.
TIME_BINS = 10.0 ** (np.arange(-10, 151) / 10)
SEPARATIONS = (Outcome.INTERFACIAL_SEPARATION, Outcome.BULK_SEPARATION)


@dataclass(eq=False)
class PairExperiment:
    """`depth` is how far into the donor excitons are made, in spacings."""

    blend: Blend
    tiling: PairTiling
    rules: PairRules
    depth: float = 0
    saved_trajectories: int = 0
    _initial: Floats = field(init=False)

    def launch(self, explorer: Explorer, sample: Sample, numbers: range) -> Walkers:
        d = self.blend.dimension
        ids = np.arange(numbers.start, numbers.stop)
        depths = np.ceil(sample.uniforms(Stream.START, ids) * self.depth).astype(np.int64)
        keys, links = np.empty((2, len(ids)), np.int64)
        self._initial = np.empty((len(ids), 3 * d + PROPERTIES))
        for depth in np.unique(depths):
            mine = depths == depth
            target = np.zeros(2 * d, np.int64)
            target[[0, d]] = (-depth, -depth) if self.blend.has_excitons else (1, 0)
            keys[mine] = key = int(self.tiling.locate(target))
            values = explorer.tile(key).link_values[: -len(DECAYS)]
            if self.blend.has_excitons:
                draws = sample.uniforms(Stream.ABSORPTION, ids[mine])
                links[mine] = self._absorbing_states(values, target[:d], draws)
            else:
                offsets = (values[:, : 2 * d] - target).reshape(-1, 2, d)
                links[mine] = np.linalg.norm(offsets, axis=2).sum(axis=1).argmin()
            self._initial[mine] = values[links[mine]]
        return Walkers(
            sample.seed,
            sample.landscape,
            numbers.start,
            keys=keys,
            links=links,
            origins=np.zeros((len(ids), 2 * d)),
            times=np.empty(0),
            periods=np.zeros((1, 2 * d)),
            values=self._initial.shape[1],
            hop_limit=self.rules.most_hops,
            recorded=self.saved_trajectories - numbers.start,
        )

    def _absorbing_states(self, values: Floats, target: Ints, draws: Floats) -> Ints:
        """Excitonic states near the target, in proportion to their brightness."""
        properties = values[:, 2 * len(target) :]
        excitonic = np.flatnonzero(properties[:, EXCITON_WEIGHT] > self.rules.exciton_weight)
        if not len(excitonic):
            raise InputError(
                f"exciton_population_cutoff: a sample has no excitonic state to start from: the "
                f"largest exciton weight there is {properties[:, EXCITON_WEIGHT].max():.3g}, and "
                f"the cutoff is {self.rules.exciton_weight:g}"
            )
        distances = np.linalg.norm(properties[excitonic, PROPERTIES:] - target, axis=1) - 1e-9
        candidates = excitonic[distances <= max(1, np.ceil(distances.min()))]
        cumulative = np.cumsum(properties[candidates, BRIGHTNESS])
        return candidates[np.searchsorted(cumulative, draws * cumulative[-1])]

    def count(self, walkers: Walkers, sample: Sample, numbers: range) -> Tally:
        outcomes, hops, _, times, final = walkers.endings()
        # A pair with no way out at all would also hop for ever without an outcome.
        outcomes = np.where(outcomes < 0, Outcome.HOP_LIMIT, outcomes)
        axes = 2 * self.blend.dimension
        # Energy, IPR and separation, on a grid so that their sums are exact.
        initial, final = (
            np.rint(v[:, axes : axes + 3] * 2**20) / 2**20 for v in (self._initial, final)
        )
        details = np.column_stack((initial, final, np.rint(np.minimum(times, TIME_BINS[-1]))))
        separation_times = np.sort(times[np.isin(outcomes, SEPARATIONS)])
        sums = {
            "outcomes": np.bincount(outcomes, minlength=len(Outcome)).astype(float),
            "initial": initial.sum(axis=0),
            "separated": np.stack([details[outcomes == kind].sum(axis=0) for kind in SEPARATIONS]),
            "separated_by": np.searchsorted(separation_times, TIME_BINS).astype(float),
            "hops": np.asarray(hops.sum(), float),
        }
        paths = {}
        if self.saved_trajectories:
            paths = path_columns(walkers.paths(), sample, np.full(axes, self.blend.spacing_nm))
        return Tally(len(numbers), sums, paths)
