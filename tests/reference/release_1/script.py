"""A user's program for the first release, commit cef5f16. It must run unchanged for ever.

Each job continues its file if there is one. Windows are small enough for double precision, so that
other processors walk the same trajectories.
"""

import dataclasses

import numpy as np

import dkmc_hpc as dkmc

chain = dkmc.Material(dimension=1, N=40, disorder=150, electronic_coupling="0.045 eV", field=1e7)
sites = np.indices((7, 7)).reshape(2, -1).T + 0.2 * np.sin(np.arange(98.0)).reshape(49, 2)
film = dkmc.ExcitonMaterial(
    morphology=dkmc.Morphology(sites),
    exciton_disorder=60,
    transition_dipole_moment=5,
    epsilon_r=3.5,
    dipole_range=2,
    exciton_lifetime="1 ps",
)
interface = {
    "dimension": 1,
    "N": 40,
    "epsilon_r": 3.5,
    **dict.fromkeys(("acceptor_electron_disorder", "donor_hole_disorder"), 150),
    **dict.fromkeys(("acceptor_electron_coupling", "donor_hole_coupling"), 45),
}
separation = dkmc.ChargeSeparation(
    **interface, donor_HOMO_acceptor_LUMO_gap=1600, CT_lifetime=1e-10
)
by_side = {
    "exciton_disorder": 30,
    "exciton_binding_energy": 700,
    "transition_dipole_moment": 10,
    "exciton_lifetime": 1e-10,
    "CT_lifetime": 1e-10,
}
generation = dkmc.ChargeGeneration(
    **interface,
    **{f"{side}_{name}": v for side in ("donor", "acceptor") for name, v in by_side.items()},
    **dict.fromkeys(("donor_electron_disorder", "acceptor_hole_disorder"), 150),
    **dict.fromkeys(("donor_electron_coupling", "interface_electron_coupling"), 45),
    **dict.fromkeys(("acceptor_hole_coupling", "interface_hole_coupling"), 45),
    **dict.fromkeys(("LUMO_offset", "HOMO_offset"), 500),
    donor_HOMO_LUMO_gap=1600,
    interfacial_CT_lifetime=1e-10,
)

counts = dkmc.Settings(seed=7, landscape_iterations=10, trajectory_iterations=10)
timed = dataclasses.replace(counts, number_of_sampling_times=4, end_time="1 ps")
narrow = dataclasses.replace(counts, hamiltonian_radius=3, core_size=2)


def transport(**options):
    settings = dataclasses.replace(timed, saved_trajectories=1)
    result = dkmc.run(chain, settings, output="transport.h5", resume=True, **options)
    print(result.drift_mobility_cm2_Vs, result.landscapes["mobility_cm2_Vs"].std(), result.seed)


def sweep(**options):
    methods = {"method": ["dkmc", "sptre", "kmc"]}
    for point in dkmc.run_sweep(film, timed, methods, output="sweep.h5", resume=True, **options):
        print(point.swept, point.diffusion_length_nm, point.as_dict().get("enhancement"))


def separate(**options):
    result = dkmc.run(separation, narrow, output="separate.h5", resume=True, **options)
    print(result.iqe, dkmc.load("separate.h5").iqe_error, result.cutoffs["hamiltonian_radius"])


def generate(**options):
    result = dkmc.run(generation, narrow, output="generate.h5", resume=True, **options)
    print(result.iqe, result.exciton_recombination, result.complete, result.warnings)


if __name__ == "__main__":
    for job in (transport, sweep, separate, generate):
        job()
    print(len(dkmc.load_sweep("sweep.h5")), "points")
    try:
        dkmc.Settings(method="sptre", boundary="periodic")
    except dkmc.InputError as error:
        print(error)
