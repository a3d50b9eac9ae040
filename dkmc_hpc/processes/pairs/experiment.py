"""The pair experiments: start at the interface or from an exciton, and count the outcomes."""

from dataclasses import dataclass, field

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.kernels.walk import Walkers
from dkmc_hpc.model.blend import DECAYS, Blend, Outcome
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.processes.pairs.starts import Starts
from dkmc_hpc.processes.pairs.tiles import PairRules, PairValues
from dkmc_hpc.solvers.explorer import Explorer
from dkmc_hpc.solvers.tally import Tally
from dkmc_hpc.solvers.walk import path_columns

# Separation times are counted up to each of these, in fs: ten to a decade, from 0.1 fs to 1 s.
TIME_BINS = 10.0 ** (np.arange(-10, 151) / 10)
SEPARATIONS = (Outcome.INTERFACIAL_SEPARATION, Outcome.BULK_SEPARATION)
# The columns of the sums `initial` and `separated`, by the names that their means get.
STATE_COLUMNS = ("energy_meV", "ipr", "separation_nm")
SEPARATED_COLUMNS = (
    *(f"{when}_{name}" for when in ("initial", "final") for name in STATE_COLUMNS),
    "time_s",
)


@dataclass(eq=False)
class PairExperiment:
    blend: Blend
    rules: PairRules
    starts: Starts
    saved_trajectories: int = 0
    _initial: Floats = field(init=False)

    def launch(self, explorer: Explorer, landscape: Landscape, numbers: range) -> Walkers:
        d = self.blend.dimension
        ids = np.arange(numbers.start, numbers.stop)
        targets, target_of = np.unique(
            self.starts.drawn(landscape, ids), axis=0, return_inverse=True
        )
        keys, links = np.empty((2, len(ids)), np.int64)
        self._initial = np.empty((len(ids), PairValues.column_count(d)))
        for number, target in enumerate(targets):
            mine = target_of.ravel() == number
            keys[mine] = key = int(explorer.source.locate(target))
            table = explorer.tile(key).link_values[: -len(DECAYS)]
            values = PairValues.from_columns(table, d)
            if self.blend.has_excitons:
                draws = landscape.uniforms(Stream.ABSORPTION, ids[mine])
                links[mine] = self._absorbing_states(values, target[:d], draws)
            else:
                offsets = (values.centres - target).reshape(-1, 2, d)
                links[mine] = np.linalg.norm(offsets, axis=2).sum(axis=1).argmin()
            self._initial[mine] = table[links[mine]]
        return Walkers(
            landscape.seed,
            landscape.number,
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

    def _absorbing_states(self, values: PairValues, target: Ints, draws: Floats) -> Ints:
        """Excitonic states near the target, in proportion to their brightness."""
        excitonic = np.flatnonzero(values.exciton_weight > self.rules.exciton_weight)
        if not len(excitonic):
            raise InputError(
                f"exciton_population_cutoff: a sample has no excitonic state to start from: the "
                f"largest exciton weight there is {values.exciton_weight.max():.3g}, and "
                f"the cutoff is {self.rules.exciton_weight:g}"
            )
        if self.starts.keeps_phase:
            phases = self.blend.phases
            same = phases.nearest(values.exciton_centre[excitonic]) == phases.at(target[None])
            excitonic = excitonic[same] if same.any() else excitonic
        distances = np.linalg.norm(values.exciton_centre[excitonic] - target, axis=1) - 1e-9
        candidates = excitonic[distances <= max(1, np.ceil(distances.min()))]
        cumulative = np.cumsum(values.brightness[candidates])
        return candidates[np.searchsorted(cumulative, draws * cumulative[-1])]

    def count(self, walkers: Walkers, landscape: Landscape, numbers: range) -> Tally:
        outcomes, hops, _, times, final = walkers.endings()
        # A pair with no way out at all would also hop for ever without an outcome.
        outcomes = np.where(outcomes < 0, Outcome.HOP_LIMIT, outcomes)
        initial, final = self._state_columns(self._initial), self._state_columns(final)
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
            paths = path_columns(
                walkers.paths(), landscape, np.full(2 * self.blend.dimension, self.blend.spacing_nm)
            )
        return Tally(len(numbers), sums, paths)

    def _state_columns(self, table: Floats) -> Floats:
        """In meV and spacings, on a grid so that their sums are exact."""
        values = PairValues.from_columns(table, self.blend.dimension)
        columns = np.column_stack((values.energy, values.ipr, values.separation))
        return np.asarray(np.rint(columns * 2**20) / 2**20)
