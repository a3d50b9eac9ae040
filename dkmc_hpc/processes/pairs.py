"""Charge separation and charge generation: the share of electron-hole pairs that get apart.

A pair starts at the interface or from an exciton, and hops until it separates or decays. The yield,
or IQE, is the share that separates.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.averages import Reducer
from dkmc_hpc.cache import Cache
from dkmc_hpc.errors import InputError, noting
from dkmc_hpc.inputs.blend import Starts, blend_of, starts_of
from dkmc_hpc.inputs.junction import ChargeGeneration, ChargeSeparation, Junction
from dkmc_hpc.inputs.settings import Point, method_of, unused_settings
from dkmc_hpc.kernels.walk import Walkers
from dkmc_hpc.kinds import UNAVAILABLE
from dkmc_hpc.model.blend import DECAYS, Blend, Outcome
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.planning.cost import effort_for
from dkmc_hpc.planning.pairs import (
    PROBING_HOPS,
    bias_notes,
    check_pair,
    least_converging_yield,
    pair_tiling,
    plan_pair,
    window_growth,
    with_growth,
    yield_bias,
    yield_converges,
)
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.processes.process import Process, Report, Row
from dkmc_hpc.results.assumptions import bath_assumptions, localisation_note
from dkmc_hpc.results.estimator import Averages, Estimator
from dkmc_hpc.results.implausible import COUPLING, DISORDER, LEVEL_DIFFERENCE, implausible_bath
from dkmc_hpc.results.result import Arrays, Quantity, error_name, units_of
from dkmc_hpc.samples.pair_tiles import PairRules, PairTiles, PairValues
from dkmc_hpc.solvers.solver import AnySolver, Tally
from dkmc_hpc.solvers.walk import Explorer, Walk, path_columns
from dkmc_hpc.team import Team
from dkmc_hpc.theories.theory import Hopping
from dkmc_hpc.units import FS_PER_S
from dkmc_hpc.wording import counted, picoseconds, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SEPARATION_TIME = "separation_times_s"
_OUTCOMES = {
    "iqe": "separate",
    "interfacial_separation": "separate with the carriers in different materials",
    "bulk_separation": "separate within one material",
    "interfacial_ct_recombination": "recombine across the interface",
    "bulk_ct_recombination": "recombine from neighbouring sites of one material",
    "exciton_recombination": "recombine as excitons",
    "edge": "reach a wall",
    "hop_limit": "reach maximum_hops_cutoff",
}
PAIR_QUANTITIES = {
    name: Quantity(f"share of pairs that {fate}") for name, fate in _OUTCOMES.items()
}
_STATE = {"energy_meV": "energy", "ipr": "IPR", "separation_nm": "electron-hole distance"}
PAIR_QUANTITIES |= {f"initial_{name}": Quantity(f"initial {what}") for name, what in _STATE.items()}
PAIR_QUANTITIES |= {
    "separation_times_s": Quantity("times at which separations are counted", (SEPARATION_TIME,)),
    "yield_by_time": Quantity("share of pairs separated by each time", (SEPARATION_TIME,)),
    "separation_time_q10_s": Quantity("time by which 10% of the separations have happened"),
    "separation_time_median_s": Quantity("median separation time"),
    "separation_time_q90_s": Quantity("time by which 90% of the separations have happened"),
    "outcomes": Quantity("trajectories with each outcome", ("outcome",)),
    "initial": Quantity("sums of initial energy, IPR and separation", ("column",)),
    "separated": Quantity(
        "sums over separating pairs, in meV, spacings and fs", ("kind", "column")
    ),
    "separated_by": Quantity("pairs separated by each time", (SEPARATION_TIME,)),
}

# Separation times are counted up to each of these, in fs: ten to a decade, from 0.1 fs to 1 s.
TIME_BINS = 10.0 ** (np.arange(-10, 151) / 10)
SEPARATIONS = (Outcome.INTERFACIAL_SEPARATION, Outcome.BULK_SEPARATION)
# The columns of the sums `initial` and `separated`, by the names that their means get.
STATE_COLUMNS = ("energy_meV", "ipr", "separation_nm")
SEPARATED_COLUMNS = (
    *(f"{when}_{name}" for when in ("initial", "final") for name in STATE_COLUMNS),
    "time_s",
)

QUANTILES = {
    "separation_time_q10_s": 0.1,
    "separation_time_median_s": 0.5,
    "separation_time_q90_s": 0.9,
}

# The ends of keys' names, and the values that are plausible for such keys.
_PLAUSIBLE = {
    "_disorder": DISORDER,
    "_coupling": COUPLING,
    **dict.fromkeys(("_gap", "_offset", "_binding_energy"), LEVEL_DIFFERENCE),
}

# Pairs that end at a wall or at the hop limit could move the yield by their share.
UNDECIDED_LIMIT = 0.05
# Below this yield, few landscapes separate any pair, and the error bar is itself uncertain.
RARE_YIELD = 0.1


for _group in ("separated", "interfacial", "bulk"):
    _given = f"given {_group} separation".replace("separated ", "")
    PAIR_QUANTITIES[f"{_group}_time_s"] = Quantity(f"mean time {_given}; heavy-tailed")
    PAIR_QUANTITIES |= {
        f"{_group}_{when}_{name}": Quantity(f"{when} {what} {_given}")
        for when in ("initial", "final")
        for name, what in _STATE.items()
    }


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


class PairEstimator(Estimator):
    """`outcomes` are those that can happen; `groups` names sets of separations to average over."""

    outcomes: ClassVar[tuple[Outcome, ...]]
    groups: ClassVar[Mapping[str, tuple[Outcome, ...]]]

    @property
    def headline(self) -> str:
        return "iqe"

    def rows(self, sums: Arrays, counts: Ints, ranks: Reducer) -> dict[str, Floats]:
        ended = sums["outcomes"]
        found = {"iqe": ended[:, SEPARATIONS].sum(axis=1) / counts}
        found |= {outcome.name.lower(): ended[:, outcome] / counts for outcome in self.outcomes}
        found |= self._named("initial", STATE_COLUMNS, sums["initial"] / counts[:, None])
        for group, kinds in self.groups.items():
            totals, pairs = sums["separated"][:, kinds].sum(axis=1), ended[:, kinds].sum(axis=1)
            # A landscape on which none separated has NaN here, and is left out of these averages.
            with np.errstate(invalid="ignore"):
                found |= self._named(group, SEPARATED_COLUMNS, totals / pairs[:, None])
        return found | {
            "yield_by_time": sums["separated_by"] / counts[:, None],
            "hops": sums["hops"] / counts,
        }

    def _named(self, prefix: str, names: Sequence[str], means: Floats) -> dict[str, Floats]:
        """Each column under its name, in the unit that the name ends with."""
        scales = {"nm": self.plan.spacing_nm[0], "s": 1 / FS_PER_S}
        return {
            f"{prefix}_{name}": column * scales.get(units_of(name), 1)
            for name, column in zip(names, means.T, strict=True)
        }

    def constants(self) -> dict[str, Any]:
        return {SEPARATION_TIME: TIME_BINS / FS_PER_S}

    def derived(self, averages: Averages, landscapes: int) -> dict[str, Any]:
        """Quantiles of the separation time over all separating pairs, from its histogram."""
        found: dict[str, Any] = dict.fromkeys(QUANTILES, np.nan)
        if averages["iqe_error"] == 0:
            # No landscape has differed yet. One that did could have moved the yield by this much.
            found["iqe_error"] = 1 / landscapes
        if (growth := self.plan.foreseen.window_growth) is not None:
            found["window_bias"] = yield_bias(growth, averages["iqe"])
        cumulative = averages["yield_by_time"]
        for name, share in QUANTILES.items():
            if 0 < (wanted := share * averages["iqe"]) <= cumulative[-1]:
                found[name] = np.exp(np.interp(wanted, cumulative, np.log(TIME_BINS))) / FS_PER_S
        return found

    def is_converged(self, averages: Averages) -> bool:
        is_cut = self.plan.windows.hopping_radius
        return yield_converges(averages.get("window_bias", 0)) and not is_cut

    def foreseen_warnings(self) -> list[str]:
        plan, growth = self.plan, self.plan.foreseen.window_growth
        if plan.windows.hopping_radius:
            return ["the yield will not converge, since hopping_radius cuts hops"]
        if growth is None and not yield_converges(plan.window_bias or 0):
            return ["the yield will not converge, since states reach beyond the window"]
        if growth is None or (least := round(least_converging_yield(growth), 2)) == 0:
            return []
        return [
            f"the yield will not converge unless it is over {least:.2f}, since states reach beyond "
            f"windows of {plan.window_sites} configurations; window_states sets the window"
        ]

    def warnings(self, averages: Averages) -> list[str]:
        found = []
        if self.plan.foreseen.window_growth is not None:
            found += bias_notes(self.settings, self.plan, averages["window_bias"])
        limit, wall = averages["hop_limit"], averages["edge"]
        if limit + wall > UNDECIDED_LIMIT:
            found.append(
                f"{limit:.1%} of trajectories ended at the hop limit and {wall:.1%} at a wall, and "
                f"count as not separated; raise {'maximum_hops_cutoff' if limit > wall else 'N'}"
            )
        if averages["iqe"] == 0:
            found.append("no pair separated, so the yield's error bar is only an upper bound on it")
        elif averages["iqe"] < RARE_YIELD and averages["iqe_error"] > averages["iqe"] / 2:
            found.append(
                "the yield rests on few separations, so it may be well above its error bar"
            )
        if averages["yield_by_time"][-1] < averages["iqe"] * (1 - 1e-9):
            found.append("some pairs took over 1 s to separate, and count as 1 s in the mean times")
        return found


class SeparationEstimator(PairEstimator):
    outcomes = (Outcome.INTERFACIAL_CT_RECOMBINATION, Outcome.EDGE, Outcome.HOP_LIMIT)
    groups = {"separated": SEPARATIONS}


class GenerationEstimator(PairEstimator):
    outcomes = tuple(Outcome)
    groups = {
        "separated": SEPARATIONS,
        "interfacial": (Outcome.INTERFACIAL_SEPARATION,),
        "bulk": (Outcome.BULK_SEPARATION,),
    }


def pair_figure(report: Report[Any]) -> "Figure":
    from dkmc_hpc.results.figure_style import band, panels

    result, estimator = report.result, report.estimator
    figure, (fates, times) = panels(1, 2)
    labels = {"iqe": "all separation"} | report.fates()
    fates.barh(
        list(labels.values()),
        [result.averages[name] for name in labels],
        xerr=np.nan_to_num([result.averages[error_name(name)] for name in labels]),
    )
    fates.invert_yaxis()
    fates.set_xlabel("Share of pairs")
    curve = result.yield_by_time
    rising = np.flatnonzero(np.diff(curve)) if curve[-1] else np.arange(len(curve))
    shown = slice(rising[0], rising[-1] + 6)
    band(
        times,
        result.separation_times_s[shown] * 1e12,
        curve[shown],
        result.yield_by_time_error[shown],
    )
    times.set(xscale="log", xlabel="Time (ps)", ylabel="Share separated by then")
    figure.suptitle(
        f"{estimator.plan.dimension}D {estimator.method.label} {report.process_in_words}. "
        f"Yield {with_error(result.iqe, result.iqe_error, '±')} "
        f"over {counted(result.landscape_count, 'landscape')}"
        f"{'' if result.complete else ' (unfinished)'}"
    )
    return figure


class PairReport(Report[PairEstimator]):
    def _outcomes(self) -> dict[str, str]:
        names = (outcome.name.lower() for outcome in self.estimator.outcomes)
        return {name: name.replace("_", " ").replace(" ct", " CT") for name in names}

    def fates(self) -> dict[str, str]:
        found = self._outcomes() | {
            "edge": "undecided at a wall",
            "hop_limit": "undecided at the hop limit",
        }
        return found if "bulk_separation" in found else {"iqe": "separation", **found}

    def sweep_columns(self) -> list[str]:
        """Where the lost pairs went."""
        losses = (name for name in self._outcomes() if "separation" not in name)
        return [name for name in losses if self.result.averages.get(name)]

    def labels(self) -> dict[str, str]:
        return {
            "iqe": "yield (IQE)",
            **self._outcomes(),
            "initial_energy_meV": "initial energy",
            "initial_ipr": "initial IPR",
            "separated_final_energy_meV": "final energy",
            "separated_final_ipr": "final IPR",
        }

    def remarks(self) -> list[Row]:
        averages = self.result.averages
        if not averages.get("iqe"):
            return []
        times = (
            f"{share:.0%} by {picoseconds(averages[name])}" for name, share in QUANTILES.items()
        )
        return [("separation times", ", ".join(times))]

    def figure(self) -> "Figure":
        return pair_figure(self)


class PairProcess(Process[Junction]):
    report = PairReport
    quantities = PAIR_QUANTITIES
    needs = (Walk,)
    unsupported_keys: ClassVar[tuple[str, ...]] = (
        "end_time",
        "number_of_sampling_times",
        "sampling_times",
        "period",
        "overlap_radius",
        "buffer_sites",
    )
    refused_values = {
        ("boundary", "periodic"): UNAVAILABLE,
        ("start", "anywhere"): UNAVAILABLE,
        ("hopping_rate", "miller_abrahams"): UNAVAILABLE,
        ("cutoffs", "paper"): f"{UNAVAILABLE}; give hamiltonian_radius and hopping_radius",
    }

    def check(self, point: Point[Junction]) -> None:
        with noting(lambda: self.input_warnings(point)):
            self.refuse_unsupported(point.settings)
            check_pair(blend_of(point.material), point.settings)
            starts_of(point.material)

    def input_warnings(self, point: Point[Junction]) -> list[str]:
        junction = point.material
        found = [
            warning
            for name, value in junction.as_dict().items()
            for ending, plausible in _PLAUSIBLE.items()
            if name.endswith(ending) and value is not None
            for warning in plausible.warnings(name, abs(value))
        ]
        for bath, shift in zip(junction.baths, blend_of(junction).shifts, strict=True):
            found += implausible_bath(bath, -shift)
        return list(dict.fromkeys(found))

    def plan(self, point: Point[Junction], team: Team) -> Plan:
        junction = point.material
        notes = self.input_warnings(point) + unused_settings(point.settings)
        notes += dict.fromkeys(note for bath in junction.baths for note in bath_assumptions(bath))
        if method_of(point.asked).theory.delocalised:
            localising = (bath for bath in junction.baths if bath.localises)
            notes += dict.fromkeys(localisation_note(bath, point) for bath in localising)
        plan = plan_pair(blend_of(junction), point.settings, starts_of(junction).depth, notes, team)
        if (states := plan.windows.window_states or 1) == 1:
            return plan
        small, _ = _parts(point, plan.with_windows(window_states=states // 4))
        large, start = _parts(point, plan)
        rules = replace(start.rules, most_hops=PROBING_HOPS)
        short = replace(start, rules=rules, saved_trajectories=0)
        return with_growth(plan, window_growth(small, large, short, team))

    def solver(self, point: Point[Junction], plan: Plan, cache: Cache | None = None) -> AnySolver:
        effort = effort_for(point.settings, plan)
        return method_of(point.settings).solver(*_parts(point, plan), effort)


def _parts(point: Point[Junction], plan: Plan) -> tuple[PairTiles, PairExperiment]:
    junction, settings, blend = point.material, point.settings, blend_of(point.material)
    rules = PairRules(
        separation=junction.separation_cutoff / junction.site_spacing,
        most_hops=junction.maximum_hops_cutoff,
        exciton_weight=getattr(junction, "exciton_population_cutoff", 1.0),
        hopping_radius=plan.limits.hopping_radius,
        exciton_hopping_radius=plan.windows.exciton_hopping_radius or math.inf,
    )
    assert isinstance(theory := plan.theory(settings), Hopping)
    tiles = PairTiles(theory, blend, pair_tiling(blend, plan), rules)
    return tiles, PairExperiment(blend, rules, starts_of(junction), settings.saved_trajectories)


class Separation(PairProcess):
    material = ChargeSeparation
    estimator = SeparationEstimator
    unsupported_keys = (
        *PairProcess.unsupported_keys,
        "exciton_hamiltonian_radius",
        "exciton_hopping_radius",
    )


class Generation(PairProcess):
    material = ChargeGeneration
    estimator = GenerationEstimator

    def as_it_began(self, point: Point[Junction], plan: Plan) -> Plan:
        if method_of(point.settings).theory.delocalised:
            return plan
        return plan.with_notes(
            "this file was begun by a release whose KMC has another dipole range than its dKMC"
        )
