"""How a transport result is shown."""

from typing import TYPE_CHECKING

from dkmc_hpc.processes.process import Report, Row
from dkmc_hpc.processes.transport import einstein
from dkmc_hpc.processes.transport.estimator import TransportEstimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {
    "drift_mobility_cm2_Vs": "drift mobility",
    "mobility_cm2_Vs": "mobility",
    "diffusion_cm2_s": "diffusion constant",
    "diffusion_tensor_cm2_s": "D along each axis",
    "diffusion_length_nm": "length sqrt(D tau)",
    "msd_nm2": "MSD",
    "energy_meV": "energy",
    "ipr": "IPR",
}


class TransportReport(Report[TransportEstimator]):
    sweep_columns = ("diffusion_length_nm",)

    def labels(self) -> dict[str, str]:
        by_axis = self.estimator.conditions.has_special_axes
        return {name: label for name, label in _LABELS.items() if by_axis or "tensor" not in name}

    def remarks(self) -> list[Row]:
        estimator = self.estimator
        remark = einstein.remark(estimator.conditions, estimator.plan, self.result.averages)
        return [("mobility is qD/kT", remark)] if remark else []

    def model_notes(self) -> list[Row]:
        reach = self.estimator.conditions.dipole_range
        return [] if reach is None else [("dipole_range", f"{reach:g} spacings; D grows with it")]

    def figure(self) -> "Figure":
        from dkmc_hpc.processes.transport.plot import transport_figure

        return transport_figure(self)
