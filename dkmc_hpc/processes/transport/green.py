"""Results by Green's functions, less any landscape whose self-energies have not settled."""

from dkmc_hpc.analysis.averages import Reducer, mean_of
from dkmc_hpc.analysis.result import Arrays
from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.planning.period import bias_of_both_ends
from dkmc_hpc.planning.validity import UNSETTLED_TOLERANCES
from dkmc_hpc.processes.transport.coherent import CoherentEstimator
from dkmc_hpc.processes.transport.crowded import CrowdedEstimator
from dkmc_hpc.theories.theory import Spectra


class GreenEstimator(CoherentEstimator):
    unsettled_when = "the bath is too weak or too cold to give the levels a width"

    @property
    def least_error(self) -> float:
        """Over many landscapes, the errors of their grids average out."""
        return self._spectra.tolerance if self.is_exact else super().least_error

    @property
    def _spectra(self) -> Spectra:
        assert self.plan.spectra is not None
        return self.plan.spectra

    @property
    def _largest_doubt(self) -> float:
        return UNSETTLED_TOLERANCES * self._spectra.tolerance

    def _interference(self, sums: Arrays, ranks: Reducer) -> float | None:
        if "interference" not in sums:
            return super()._interference(sums, ranks)
        gap = float(mean_of(sums["interference"], ranks))
        return bias_of_both_ends(gap) if self._spectra.ends == "both" else gap


class CrowdedGreenEstimator(CrowdedEstimator, GreenEstimator):
    def rows(self, sums: Arrays, counts: Ints, ranks: Reducer) -> dict[str, Floats]:
        return self._of_the_sound(super().rows, sums, counts, ranks)
