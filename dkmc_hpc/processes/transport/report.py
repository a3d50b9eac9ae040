"""How a transport result is shown."""

from typing import TYPE_CHECKING

import numpy as np

from dkmc_hpc.planning.supercells.density_and_field import density_in_words
from dkmc_hpc.processes.process import Report, Row
from dkmc_hpc.processes.transport.estimators.carrier import CarrierEstimator
from dkmc_hpc.processes.transport.warnings.einstein import einstein_remark

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {
    "drift_mobility_cm2_Vs": "drift mobility",
    "mobility_cm2_Vs": "mobility",
    "conductivity_S_cm": "conductivity",
    "diffusion_cm2_s": "diffusion constant",
    "diffusion_tensor_cm2_s": "D along each axis",
    "principal_mobility_cm2_Vs": "principal mobilities",
    "principal_diffusion_cm2_s": "principal D",
    "mean_diffusion_length_nm": "diffusion length",
    "diffusion_length_nm": "length sqrt(D tau)",
    "msd_nm2": "MSD",
    "energy_meV": "energy",
    "fermi_level_meV": "Fermi level",
    "transport_energy_meV": "transport energy",
    "ipr": "IPR",
    "bond_dressing": "mean dressing of the bonds",
}


class TransportReport(Report[CarrierEstimator]):
    timeless = {"mean_diffusion_length_nm": "over the lifetime", "bond_dressing": ""}

    def sweep_columns(self) -> list[str]:
        return ["mean_diffusion_length_nm", "diffusion_length_nm", "bond_dressing"]

    def labels(self) -> dict[str, str]:
        by_axis = self.estimator.conditions.has_special_axes
        shown = {name: label for name, label in _LABELS.items() if by_axis or "tensor" not in name}
        if self.estimator.settings.is_steady and self.estimator.conditions.field.any():
            del shown["mobility_cm2_Vs"]  # It is the drift mobility.
        if "mean_diffusion_length_nm" not in self.result.averages:
            shown["diffusion_length_nm"] = "diffusion length sqrt(D tau)"
        if not self.is_anisotropic:
            return {name: label for name, label in shown.items() if "principal" not in name}
        if self.estimator.conditions.is_charge:
            del shown["principal_diffusion_cm2_s"]
        return shown

    @property
    def is_anisotropic(self) -> bool:
        """Whether the principal values differ by more than their errors, and than rounding."""
        if (values := self.result.averages.get("principal_diffusion_cm2_s")) is None:
            return False
        errors = np.nan_to_num(self.result.principal_diffusion_error_cm2_s)
        return bool(values[0] - values[-1] > 2 * (errors[0] + errors[-1]) + 1e-3 * values[0])

    def remarks(self) -> list[Row]:
        estimator, averages, found = self.estimator, self.result.averages, []
        if self.is_anisotropic:
            rows = (
                ", ".join(f"{x:.3g}" for x in row.round(3) + 0)
                for row in averages["principal_directions"]
            )
            found.append(("principal directions", ", ".join(f"({row})" for row in rows)))
        if density := estimator.conditions.density:
            volume = estimator.plan.site_volume_nm3
            found.append(("carriers a site", f"{density:.3g}, at {volume:.3g} nm^3 for each site"))
        if limit := averages.get("dilute_density"):
            found.append(("dilute value holds below", density_in_words(limit, estimator.plan)))
        if factor := averages.get("long_wave_factor"):
            found.append(("corrected for long waves", f"by a factor of {factor:.3g}"))
        if not estimator.settings.is_steady and (
            text := einstein_remark(estimator.conditions, estimator.plan, averages)
        ):
            found.append(("mobility is qD/kT", text))
        return found

    def model_notes(self) -> list[Row]:
        reach = self.estimator.conditions.dipole_range
        if reach is None:
            return []
        grows = "; D grows with it" if self.estimator.method.has_hops else ""
        return [("dipole_range", f"{reach:g} spacings{grows}")]

    def figure(self) -> "Figure":
        from dkmc_hpc.processes.transport.plot import steady_figure, transport_figure

        if self.estimator.settings.is_steady:
            return steady_figure(self, self.is_anisotropic)
        return transport_figure(self)
