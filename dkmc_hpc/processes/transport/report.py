"""How a transport result is shown."""

from typing import TYPE_CHECKING

from dkmc_hpc.processes.process import Report, Row
from dkmc_hpc.processes.transport import einstein
from dkmc_hpc.processes.transport.carrier_estimator import CarrierEstimator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {
    "drift_mobility_cm2_Vs": "drift mobility",
    "mobility_cm2_Vs": "mobility",
    "conductivity_S_cm": "conductivity",
    "diffusion_cm2_s": "diffusion constant",
    "diffusion_tensor_cm2_s": "D along each axis",
    "mean_diffusion_length_nm": "diffusion length",
    "diffusion_length_nm": "length sqrt(D tau)",
    "msd_nm2": "MSD",
    "energy_meV": "energy",
    "fermi_level_meV": "Fermi level",
    "transport_energy_meV": "transport energy",
    "ipr": "IPR",
}


class TransportReport(Report[CarrierEstimator]):
    sweep_columns = ("mean_diffusion_length_nm", "diffusion_length_nm")
    timeless = {"mean_diffusion_length_nm": "over the lifetime"}

    def labels(self) -> dict[str, str]:
        by_axis = self.estimator.conditions.has_special_axes
        shown = {name: label for name, label in _LABELS.items() if by_axis or "tensor" not in name}
        if self.estimator.settings.is_steady and self.estimator.conditions.field.any():
            del shown["mobility_cm2_Vs"]  # It is the drift mobility.
        return shown

    def remarks(self) -> list[Row]:
        estimator = self.estimator
        if estimator.settings.is_steady:
            return []
        remark = einstein.remark(estimator.conditions, estimator.plan, self.result.averages)
        return [("mobility is qD/kT", remark)] if remark else []

    def model_notes(self) -> list[Row]:
        reach = self.estimator.conditions.dipole_range
        if reach is None:
            return []
        grows = "" if self.estimator.method.theory.coherent else "; D grows with it"
        return [("dipole_range", f"{reach:g} spacings{grows}")]

    def figure(self) -> "Figure":
        from dkmc_hpc.processes.transport.plot import steady_figure, transport_figure

        return (steady_figure if self.estimator.settings.is_steady else transport_figure)(self)
