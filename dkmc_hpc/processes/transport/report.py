"""What a transport result holds, and what its summary shows."""

from typing import TYPE_CHECKING

import numpy as np

from dkmc_hpc.planning.steady import density_in_words
from dkmc_hpc.processes.process import Report, Row
from dkmc_hpc.processes.transport.estimator import CarrierEstimator
from dkmc_hpc.results.limits import einstein_remark
from dkmc_hpc.results.result import AXIS, ENERGY, TIME, Quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRANSPORT_QUANTITIES = {
    "mobility_cm2_Vs": Quantity("Einstein mobility qD/kT at the end time, or the steady one"),
    "diffusion_cm2_s": Quantity("slope of the MSD over the second half of the times, over 2d"),
    "running_mobility_cm2_Vs": Quantity("mobility of a run ending at each time", (TIME,)),
    "running_diffusion_cm2_s": Quantity("diffusion constant of a run ending then", (TIME,)),
    "diffusion_tensor_cm2_s": Quantity("half the late slope of the covariances", (AXIS, AXIS)),
    "mobility_tensor_cm2_Vs": Quantity("the diffusion tensor times q/kT", (AXIS, AXIS)),
    "principal_diffusion_cm2_s": Quantity(
        "eigenvalues of the diffusion tensor, largest first", (AXIS,)
    ),
    "principal_mobility_cm2_Vs": Quantity("the mobility along each principal direction", (AXIS,)),
    "principal_directions": Quantity("unit vectors of the principal values, as rows", (AXIS, AXIS)),
    "carriers_a_site": Quantity("the carrier density that was asked for"),
    "dilute_density": Quantity("carriers a site below which the dilute mobility holds to a tenth"),
    "long_wave_factor": Quantity(
        "correction for dipolar disorder beyond the supercell, as applied"
    ),
    "drift_velocity_cm_s": Quantity("late slope of the mean displacement", (AXIS,)),
    "drift_mobility_cm2_Vs": Quantity("drift velocity along the force, over the field"),
    "running_drift_mobility_cm2_Vs": Quantity("drift mobility of a run ending then", (TIME,)),
    "transport_energy_meV": Quantity(
        "energy of a hop's upper state, or by Green's functions of the current, weighted by heat"
    ),
    "energy_axis_meV": Quantity("energies of the distributions, with the polaron shift", (ENERGY,)),
    "dos_per_meV": Quantity("density of states for one site", (ENERGY,)),
    "occupied_dos_per_meV": Quantity("carriers for one site, or one dilute carrier", (ENERGY,)),
    "current_per_meV": Quantity("share of the current, by the heat that it gives off", (ENERGY,)),
    "states_by_energy": Quantity(
        "densities of states and of carriers on the axis, and then their totals", ("kind", "column")
    ),
    "heat_by_energy": Quantity("density of the heat on the axis, and then its total", ("column",)),
    "fermi_level_meV": Quantity("Fermi level in equilibrium, with the polaron shift"),
    "solved_density": Quantity(
        "carriers a site that the supercells held; results are moved from it"
    ),
    "conductivity_S_cm": Quantity("charge density times the mobility"),
    "decay_msd_nm2": Quantity("mean squared displacement of excitons as they decay"),
    "mean_diffusion_length_nm": Quantity("root of decay_msd_nm2 over 2d"),
    "period_bias": Quantity("estimated relative bias of the result from the finite supercell"),
    "far_hop_share": Quantity("share of the transport by hops over a third of the supercell"),
    "drift_nm": Quantity("mean displacement along the field", (TIME,)),
    "diffusion_length_nm": Quantity("sqrt(D lifetime), with no factor of 2 or of the dimension"),
    "dipole_range": Quantity("range of the dipole coupling in spacings, on which D depends"),
    "msd_nm2": Quantity("mean squared displacement", (TIME,)),
    "axis_variance_nm2": Quantity("variance of the displacement at the end time", (AXIS,)),
    "energy_meV": Quantity("energy of the occupied state, with the polaron shift", (TIME,)),
    "ipr": Quantity("inverse participation ratio of the occupied state", (TIME,)),
    "bond_dressing": Quantity("share of J that bonds keep in the variational frame, mean over J^2"),
    "undecided_share": Quantity("share of the sites that differ in the frame's second solution"),
    "dressing": Quantity("bond_dressing and undecided_share", ("column",)),
    "populations": Quantity("probability of being on each site", (TIME, "site")),
    "unsettled_count": Quantity(
        "landscapes whose solve did not converge; a steady state omits them"
    ),
    "negative_count": Quantity("landscapes left out because their D was negative"),
    "doubt": Quantity("estimated relative error of the landscape's solve"),
    "delay": Quantity("mean time in fs that carriers take to reach a first state", ("member",)),
    "first_state_time_s": Quantity("mean time that carriers take to reach their first state"),
    "interference": Quantity("half the relative gap in D to the sample's antiperiodic copy"),
    "wall_fraction": Quantity("share of carriers that reached a wall"),
    "rim_weight": Quantity("late-time weight of occupied states in their buffer's outer half"),
    "moments": Quantity("sums over trajectories, in meV and spacings", (TIME, "column")),
    "met_wall": Quantity("trajectories that reached a wall"),
    "transforms": Quantity(
        "Laplace transforms of the moments, in meV, fs and spacings",
        ("member", "start", "node", "column", "complex_part"),
    ),
    "at_start": Quantity("energy in meV and IPR at time zero", ("member", "column")),
    "far_hops": Quantity("spreading by far hops and by all", ("member", "column")),
    "weight": Quantity("statistical weight of each version of the landscape", ("member",)),
    "trap_surplus": Quantity("a measure of the traps, whose weighted mean is zero", ("member",)),
    "small_conductance": Quantity("the conductance of the small supercell", (AXIS, AXIS)),
    "rough_excess": Quantity("a rough measure of the landscape's result, whose mean is zero"),
    "conductance": Quantity("S for one site, in the unit of partition", (AXIS, AXIS)),
    "current_path": Quantity("transport energy in meV, and share of far hops", ("column",)),
    "site_surplus": Quantity("carriers on the uncoupled sites in equilibrium, less their mean"),
    "current_slope": Quantity("d ln(current) / d(level / kT)"),
    "flux": Quantity("velocity times carriers a site, over the tilt in kT a spacing", (AXIS,)),
    "fermi_level": Quantity("the Fermi level of filling, in meV"),
    "filling": Quantity(
        "carriers a site and their sums of energy and IPR, and the slopes of these in level / kT",
        ("order", "column"),
    ),
    "driven_filling": Quantity("as filling, in the field", ("order", "column")),
    "partition": Quantity("Z for one site, and Z times the energy and the IPR", ("column",)),
}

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
