"""Time of flight: charges start on a film's front, and drift until they arrive at its back.

    mobility = <L / (F t)>,  over the arrival times t

The usual transit time of an experiment is found too. It is the kink where straight lines through
the early and the late photocurrent cross, on logarithmic axes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.averages import Reducer, mean_of
from dkmc_hpc.errors import noting
from dkmc_hpc.inputs.carriers import Material
from dkmc_hpc.inputs.medium import fluctuations_taken, medium_of
from dkmc_hpc.inputs.rules import DURATION, STEADY
from dkmc_hpc.inputs.settings import Point, Settings, method_of, refuse_unsupported
from dkmc_hpc.kernels.walk import Walkers
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.planning.flight import check_film, plan_film, too_thick_for_auto, trial_film
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.problem import Problem, check_snapshots, problem_of
from dkmc_hpc.planning.refusals import check_cell, check_period_key
from dkmc_hpc.planning.steady import narrow_film_notes
from dkmc_hpc.planning.theory_choice import Candidate, carrier_candidates, too_low_notes
from dkmc_hpc.planning.trial import Shortcut
from dkmc_hpc.processes.process import Report, Row
from dkmc_hpc.processes.transport.process import NEAREST_STATE, CarrierProcess, ChargeTransport
from dkmc_hpc.results.assumptions import check_fluctuations
from dkmc_hpc.results.estimator import Averages, Estimator
from dkmc_hpc.results.result import TIME, Arrays, Quantity, Result
from dkmc_hpc.samples.film import Film
from dkmc_hpc.solvers.solver import STATE_PROPERTIES, Tally
from dkmc_hpc.solvers.walk import Explorer, path_columns
from dkmc_hpc.team import Team
from dkmc_hpc.units import FS_PER_S, M_PER_CM, NM_PER_M
from dkmc_hpc.wording import counted, picoseconds, with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TIMES_A_DECADE = 40
# Sums of multiples of this are exact, so that ranks may add them in any order.
GRAIN = 2.0**-20

# The early line is fitted over this factor in time, up to when this share of carriers has arrived.
EARLY_SPAN, EARLY_SHARE = 10, 0.02
# The late one is fitted between these shares.
LATE_SHARES = 0.6, 0.95
# Each goes through this many points at most, which are means over neighbouring times.
POINTS = 6

# The step toward a landscape's current by which its effect on the kink is found.
NUDGE = 1e-4
FLIGHT_QUANTITIES = {
    "transit_mobility_cm2_Vs": Quantity("mean over the carriers of L / (F t), for arrival at t"),
    "transit_time_s": Quantity("L / F over transit_mobility_cm2_Vs: the harmonic mean arrival"),
    "kink_time_s": Quantity("where the early and late current's lines cross, on log-log axes"),
    "kink_mobility_cm2_Vs": Quantity("L / F over kink_time_s"),
    "mean_arrival_s": Quantity("mean arrival; a carrier still in flight counts with the end time"),
    "current": Quantity("photocurrent over the whole charge, so its integral is 1", (TIME,)),
    "arrived_fraction": Quantity("share of carriers that have crossed the film", (TIME,)),
    "unsettled_fraction": Quantity("share of carriers that met a slab which did not converge"),
    "unsettled": Quantity("carriers that met a slab which did not converge"),
    "advance": Quantity("displacement of the carriers still in flight, in spacings", ("edge",)),
    "arrivals": Quantity(
        "arrivals up to each edge since the last, and their sums of t / edge and edge / t",
        ("edge", "column"),
    ),
}

# The curve is drawn from the first share of the transit time, until the second share has arrived.
FIRST_SHARE, LAST_SHARE = 3e-3, 0.995
# The linear panel ends at this many transit times.
LINEAR_SPAN = 3.5

# A time of flight warns with more than this share of its carriers still in the film, and is called
# dispersive once their mean arrival is this many times their harmonic mean.
STILL_IN_FLIGHT, DISPERSIVE_RATIO = 0.01, 2.0


def longest_flight(settings: Settings, plan: Plan) -> float:
    """In seconds. The default end_time suits no flight, and stands for the longest."""
    is_default = settings.end_time == Settings.end_time and plan.flight_seconds is None
    return DURATION.high if is_default else settings.seconds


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


@dataclass(frozen=True, eq=False)
class Kink:
    """The indices of the `times` that make each point of the two lines."""

    times: Floats
    early: list[Ints]
    late: list[Ints]

    @classmethod
    def of(cls, times: Floats, current: Floats, arrived: Floats) -> "Kink | None":
        """None if the current does not show both branches."""
        first, start, stop = np.searchsorted(arrived, (EARLY_SHARE, *LATE_SHARES)).tolist()
        if (
            stop >= len(times)
            or (begin := int(np.searchsorted(times, times[first] / EARLY_SPAN))) < 1
        ):
            return None
        windows = np.arange(begin, first), np.arange(min(start, stop - 1), stop + 1)
        kink = cls(times, *(np.array_split(each, min(POINTS, len(each))) for each in windows))
        with np.errstate(invalid="ignore", divide="ignore"):
            (early, _), (late, _) = kink.lines(current)
            is_seen = late < early and times[begin] < kink.time(current) < times[stop]
        return kink if is_seen else None

    def lines(self, current: Floats) -> list[tuple[Floats, Floats]]:
        """The slope and the intercept of each, in ln(current) against ln(time).

        The last axis of `current` is time.
        """
        found = []
        for groups in (self.early, self.late):
            x = np.array([np.log(self.times[group]).mean() for group in groups])
            charges = [sum(current[..., k] * self.times[k] for k in g) / len(g) for g in groups]
            y = [np.log(charge) - at for charge, at in zip(charges, x, strict=True)]
            weights = (x - x.mean()) / math.fsum((x - x.mean()) ** 2)
            slope = np.asarray(sum(weight * each for weight, each in zip(weights, y, strict=True)))
            found.append((slope, np.asarray(sum(y) / len(y) - slope * x.mean())))
        return found

    def time(self, current: Floats) -> Floats:
        (early, early_height), (late, late_height) = self.lines(current)
        return np.asarray(np.exp((late_height - early_height) / (early - late)))


class FlightEstimator(Estimator):
    headline = "transit_mobility_cm2_Vs"

    @cached_property
    def _edges(self) -> Floats:
        return flight_edges(self.settings, self.plan) / FS_PER_S

    @property
    def times_s(self) -> Floats:
        return np.asarray(np.sqrt(self._edges[1:] * self._edges[:-1]))

    @property
    def _mobility_times_time(self) -> float:
        """L / F, in cm^2/V."""
        field = float(np.abs(self.stored_input["field"]).max())
        return float(self.stored_input["film_thickness"]) / field / M_PER_CM**2

    def rows(self, sums: Arrays, counts: Ints, ranks: Reducer) -> dict[str, Floats]:
        edges = self._edges
        numbers, times, inverses = np.moveaxis(sums["arrivals"], 2, 0)
        arrived = np.cumsum(numbers, axis=1) / counts[:, None]
        # By Ramo's theorem, a carrier has induced the share of its charge that it has travelled.
        induced = arrived + sums["advance"] / (counts[:, None] * (self.plan.film_sites or 1))
        current = np.diff(induced) / np.diff(edges)
        arrived_by = (arrived[:, 1:] + arrived[:, :-1]) / 2
        speed, waited = (np.cumsum(x, axis=1)[:, -1] for x in (inverses / edges, times * edges))
        return {
            self.headline: self._mobility_times_time * speed / counts,
            **self._kink_rows(current, mean_of(arrived_by, ranks), ranks),
            "mean_arrival_s": waited / counts + (1 - arrived[:, -1]) * edges[-1],
            "current": current,
            "arrived_fraction": arrived_by,
            "hops": sums["hops"] / counts,
        } | ({"unsettled_fraction": sums["unsettled"] / counts} if "unsettled" in sums else {})

    def _kink_rows(self, current: Floats, arrived: Floats, ranks: Reducer) -> dict[str, Floats]:
        mean = mean_of(current, ranks)
        if (kink := Kink.of(self.times_s, mean, arrived)) is None:
            return {}
        time = float(kink.time(mean))
        effect = (kink.time(mean + NUDGE * (current - mean)) / time - 1) / NUDGE
        return {
            "kink_time_s": time * (1 + effect),
            "kink_mobility_cm2_Vs": self._mobility_times_time / time * (1 - effect),
        }

    def constants(self) -> dict[str, Any]:
        return {TIME: self.times_s}

    def derived(self, averages: Averages, landscapes: int) -> dict[str, Any]:
        if not (mobility := averages[self.headline]) > 0:
            return {}
        time = self._mobility_times_time / mobility
        error = time * averages["transit_mobility_error_cm2_Vs"] / mobility
        return {"transit_time_s": time, "transit_time_error_s": error}

    def warnings(self, averages: Averages) -> list[str]:
        found, left = [], 1 - averages["arrived_fraction"][-1]
        if left > STILL_IN_FLIGHT:
            found.append(
                f"{100 * left:.3g}% of carriers are still in the film after "
                f"{picoseconds(longest_flight(self.settings, self.plan))}. They count as zero in "
                "the mobility, and the mean arrival is a lower bound"
            )
        if share := averages.get("unsettled_fraction"):
            found.append(
                f"{100 * share:.3g}% of carriers crossed a slab whose equations did not converge, "
                f"as when {self.method.response.fails_when}, so the result can be off by "
                "more than its error bar"
            )
        if "kink_time_s" not in averages:
            found.append("the current shows no kink: it is too noisy, or ends before its tail")
        if averages["mean_arrival_s"] > DISPERSIVE_RATIO * averages.get("transit_time_s", np.inf):
            found.append(
                "the flight is dispersive: carriers are still sinking into traps as they cross, so "
                "these mobilities fall with the film's thickness, and exceed the steady one"
            )
        return found


def flight_figure(result: Result, method: str) -> "Figure":
    from dkmc_hpc.results.figure_style import band, panels

    figure, (linear, logarithmic) = panels(1, 2)
    times, current, errors = result.times_s, result.current, np.nan_to_num(result.current_error)
    transit = result.averages.get("kink_time_s", result.averages.get("transit_time_s", times[-1]))
    shown = (times >= FIRST_SHARE * transit) & (result.arrived_fraction <= LAST_SHARE)
    shown |= np.roll(shown, 1)
    number, unit = picoseconds(transit).split()
    size = 10 ** round(np.log10(transit / float(number)))
    for panel in (linear, logarithmic):
        band(panel, times[shown] / size, current[shown] * size, errors[shown] * size)
        unit = unit.replace("us", "µs")
        panel.set(xlabel=f"Time ({unit})", ylabel=f"Current / charge (1/{unit})")
    plateau = np.abs(current[times >= transit / 10][:10]).mean() * size
    linear.set(xlim=(0, LINEAR_SPAN * transit / size), ylim=(0, 1.6 * plateau or None))
    if len(positive := current[shown][current[shown] > 0] * size):
        logarithmic.set(xscale="log", yscale="log", ylim=(positive.min() / 2, positive.max() * 2))
    if (kink := Kink.of(times, current, result.arrived_fraction)) is not None:
        _lines(logarithmic, kink, current, size)
        linear.axvline(transit / size, color="0.4", linestyle=":", label="kink")
    mobility = with_error(result.transit_mobility_cm2_Vs, result.transit_mobility_error_cm2_Vs, "±")
    figure.suptitle(
        f"{method}, {result.input['film_thickness'] * NM_PER_M:g} nm at "
        f"{np.abs(result.input['field']).max():.3g} V/m. Mean of $L/Ft$: {mobility} "
        f"cm$^2$ V$^{{-1}}$ s$^{{-1}}${'' if result.complete else ' (unfinished)'}\n"
        f"Bands are one standard error over {counted(result.landscape_count, 'landscape')}"
    )
    return figure


def _lines(panel: "Axes", kink: Kink, current: np.ndarray, size: float) -> None:
    from dkmc_hpc.results.figure_style import ink

    time = float(kink.time(current))
    spans = (kink.times[kink.early[0][0]], 1.6 * time), (time / 1.15, kink.times[kink.late[-1][-1]])
    for (slope, height), span in zip(kink.lines(current), np.array(spans), strict=True):
        line = np.exp(height + slope * np.log(span)) * size
        panel.plot(span / size, line, "--", linewidth=1, label=f"slope {slope:.2f}")
    panel.plot(
        [time / size],
        [np.exp(height + slope * np.log(time)) * size],
        "o",
        color=ink(),
        label="kink",
    )


class FlightReport(Report[FlightEstimator]):
    def sweep_columns(self) -> list[str]:
        return ["transit_time_s", "kink_mobility_cm2_Vs"]

    def labels(self) -> dict[str, str]:
        return {
            "transit_mobility_cm2_Vs": "mobility, mean of L/(F t)",
            "transit_time_s": "transit time",
            "kink_mobility_cm2_Vs": "mobility by the kink",
            "kink_time_s": "time of the kink",
            "mean_arrival_s": "mean arrival",
        }

    def remarks(self) -> list[Row]:
        if "arrived_fraction" not in self.result.averages:
            return []
        end = picoseconds(longest_flight(self.estimator.settings, self.estimator.plan))
        return [("arrived", f"{100 * self.result.arrived_fraction[-1]:.4g}% within {end}")]

    @property
    def process_in_words(self) -> str:
        return "time of flight"

    @property
    def end_time(self) -> None:
        return None

    def figure(self) -> "Figure":
        return flight_figure(self.result, self.estimator.method.label)


class TimeOfFlight(CarrierProcess[Material]):
    material = Material
    estimator = FlightEstimator
    report = FlightReport
    quantities = FLIGHT_QUANTITIES
    needs = (Film,)
    unsupported_keys = (*ChargeTransport.unsupported_keys, "start")

    def refuse_unsupported(self, settings: Settings) -> None:
        refuse_unsupported(settings, settings.method, type(self), "with film_thickness")

    def check(self, point: Point[Material]) -> None:
        problem = _problem(point)
        with noting(lambda: self.input_warnings(point)):
            self.refuse_unsupported(point.settings)
            check_fluctuations(point)
            check_period_key(problem)
            check_cell(problem, point.settings.boundary)
            check_film(problem, _thickness_nm(point))
            check_snapshots(point)

    def plan(self, point: Point[Material], team: Team) -> Plan:
        with noting(lambda: self.input_warnings(point)):
            plan = plan_film(self.draft(point), _problem(point), _thickness_nm(point), team)
        notes = too_low_notes(_problem(point), plan) + narrow_film_notes(plan, _problem(point))
        return plan.with_notes(*notes)

    def set_up(self, point: Point[Material], plan: Plan, medium: Medium) -> tuple[Film, Flight]:
        theory, edges = plan.theory(point.settings), flight_edges(point.settings, plan)
        kind = method_of(point.settings).film
        assert kind is not None
        film = kind(theory, medium, plan.window, edges[-1], plan.film_sites or 0)
        return film, Flight(film, edges, point.settings.saved_trajectories)

    def shortcuts(self, point: Point[Material], plan: Plan) -> list[Shortcut]:
        steady = {"film_thickness": None, "end_time": STEADY}
        thinner = {"film_thickness": (point.material.film_thickness or 0) / 2}
        return [
            Shortcut(steady, "a thick film's mobility is found with no walk"),
            Shortcut(thinner, "the states halve, and the hops at least do"),
            Shortcut({}, "an end_time of some ten transit times stops carriers in deep traps"),
        ]

    def theories(self, points: Sequence[Point[Material]]) -> list[Candidate]:
        problems = [_problem(self.as_auto_sees(point)) for point in points]
        localises = all(point.material.localises for point in points)
        slow = map(too_thick_for_auto, problems, map(_thickness_nm, points))
        return carrier_candidates(problems, localises, next(filter(None, slow), None))

    def trial_version(self, point: Point[Material], plan: Plan) -> Plan:
        return trial_film(plan, _problem(point))


def _thickness_nm(point: Point[Material]) -> float:
    return (point.material.film_thickness or 0) * NM_PER_M


def _problem(point: Point[Material]) -> Problem:
    """A lattice of a given size is periodic only if the input says so."""
    problem = problem_of(point)
    if point.settings.boundary != "periodic" or problem.is_morphology or problem.is_endless:
        return problem
    return replace(
        problem, medium=medium_of(point.material, None, True, 0, fluctuations_taken(point))
    )
