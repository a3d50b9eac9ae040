"""How a pair's result is shown."""

from typing import TYPE_CHECKING

from dkmc_hpc.analysis.wording import picoseconds
from dkmc_hpc.processes.pairs.estimator import QUANTILES, PairEstimator
from dkmc_hpc.processes.process import Report, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PairReport(Report[PairEstimator]):
    def labels(self) -> dict[str, str]:
        fates = (outcome.name.lower() for outcome in self.estimator.outcomes)
        return {
            "iqe": "yield (IQE)",
            **{fate: fate.replace("_", " ").replace(" ct", " CT") for fate in fates},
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
        from dkmc_hpc.processes.pairs.plot import pair_figure

        return pair_figure(self)
