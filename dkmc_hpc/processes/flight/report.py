"""How a time of flight is shown."""

from typing import TYPE_CHECKING

from dkmc_hpc.analysis.wording import picoseconds
from dkmc_hpc.processes.flight.estimator import FlightEstimator
from dkmc_hpc.processes.flight.experiment import longest_flight
from dkmc_hpc.processes.process import Report, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        from dkmc_hpc.processes.flight.plot import flight_figure

        return flight_figure(self.result, self.estimator.method.label)
