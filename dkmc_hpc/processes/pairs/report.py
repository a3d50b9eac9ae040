"""How a pair's result is shown."""

from typing import TYPE_CHECKING

from dkmc_hpc.analysis.wording import picoseconds
from dkmc_hpc.processes.pairs.estimator import QUANTILES, PairEstimator
from dkmc_hpc.processes.process import Report, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        from dkmc_hpc.processes.pairs.plot import pair_figure

        return pair_figure(self)
