"""From arrivals and displacements to the photocurrent, the transit times and their mobilities."""

from functools import cached_property
from typing import Any

import numpy as np

from dkmc_hpc.analysis.averages import Reducer, mean_of
from dkmc_hpc.analysis.quantities import TIME, Quantity
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.analysis.wording import picoseconds
from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.estimation.estimator import Averages, Estimator
from dkmc_hpc.planning.warnings.validity import DISPERSIVE_RATIO, STILL_IN_FLIGHT
from dkmc_hpc.processes.flight.experiment import flight_edges, longest_flight
from dkmc_hpc.processes.flight.kink import Kink
from dkmc_hpc.units import FS_PER_S, M_PER_CM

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
