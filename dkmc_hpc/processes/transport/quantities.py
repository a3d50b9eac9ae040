"""What a transport result holds."""

from dkmc_hpc.analysis.quantities import AXIS, TIME, Quantity

TRANSPORT_QUANTITIES = {
    "mobility_cm2_Vs": Quantity("Einstein mobility qD/kT at the end time"),
    "diffusion_cm2_s": Quantity("slope of the MSD over the second half of the times, over 2d"),
    "running_mobility_cm2_Vs": Quantity("mobility of a run ending at each time", (TIME,)),
    "running_diffusion_cm2_s": Quantity("diffusion constant of a run ending then", (TIME,)),
    "diffusion_tensor_cm2_s": Quantity("half the late slope of the covariances", (AXIS, AXIS)),
    "mobility_tensor_cm2_Vs": Quantity("the diffusion tensor times q/kT", (AXIS, AXIS)),
    "drift_velocity_cm_s": Quantity("late slope of the mean displacement", (AXIS,)),
    "drift_mobility_cm2_Vs": Quantity("drift velocity along the force, over the field"),
    "drift_nm": Quantity("mean displacement along the field", (TIME,)),
    "diffusion_length_nm": Quantity("sqrt(D lifetime), with no factor of 2 or of the dimension"),
    "dipole_range": Quantity("range of the dipole coupling in spacings, on which D depends"),
    "msd_nm2": Quantity("mean squared displacement", (TIME,)),
    "axis_variance_nm2": Quantity("variance of the displacement at the end time", (AXIS,)),
    "energy_meV": Quantity("energy of the occupied state, with the polaron shift", (TIME,)),
    "ipr": Quantity("inverse participation ratio of the occupied state", (TIME,)),
    "wall_fraction": Quantity("share of carriers that reached a wall"),
    "rim_weight": Quantity("late-time weight of occupied states in their buffer's outer half"),
    "moments": Quantity("sums over trajectories, in meV and spacings", (TIME, "column")),
    "met_wall": Quantity("trajectories that reached a wall"),
}
