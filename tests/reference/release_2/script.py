"""Written for commit e0c19ca, which made the files beside it. It takes each of its routes."""

import numpy as np

import dkmc_hpc

PLANE = {"dimension": 2, "disorder": 100, "electronic_coupling": 30}
SMALL = {"period": 10, "number_of_sampling_times": 4}
STEADY = {"period": 10, "end_time": "steady"}
RANDOM = np.random.RandomState(0)
GRID = np.indices((6, 6)).reshape(2, -1).T * 1.0
FILM = [dkmc_hpc.Morphology(GRID, RANDOM.normal(0, 80, 36), cell_nm=[6, 6]) for _ in range(4)]
BONDS = {"electronic_coupling": 5, "coupling_cutoff": 1.1e-9}
STACK = {"morphology": dkmc_hpc.Morphology([[0, 0, 0]], cell_nm=[1, 2, 2]), "disorder": 60}
STACK |= {"pair_couplings": [[0, 0, 1, 0, 0, 10]], "first_site_index": 0}
JOBS = {
    "period_walk": (PLANE, SMALL | {"trajectory_iterations": 50}),
    "moments": (PLANE, SMALL | {"end_time": 1e-6}),
    "opened_moments": (PLANE | {"field": 3e7}, SMALL | {"end_time": 1e-11}),
    "steady": (PLANE | {"electronic_coupling": 15}, STEADY),
    "chain": (PLANE | {"dimension": 1, "disorder": 50}, STEADY | {"period": 24}),
    "density": (PLANE | {"carrier_density": 0.05}, STEADY),
    "field": (PLANE | {"carrier_density": 1e-3, "field": 1e7}, STEADY | {"method": "kmc"}),
    "opened_steady": (PLANE | {"field": 5e7}, STEADY),
    "stitched": (
        {"site_energies": RANDOM.normal(0, 100, (20, 20)), "electronic_coupling": 20},
        {"boundary": "periodic", "end_time": "steady", "hamiltonian_radius": 3},
    ),
    "coherent": (PLANE | {"electronic_coupling": 15}, STEADY | {"method": "ptre", "period": 6}),
    "snapshots": (
        BONDS | {"morphology": FILM, "field": 1e3},
        {"method": "kmc", "end_time": "steady"},
    ),
    "stack": (STACK, {"method": "kmc", "end_time": "steady"}),
    "flight": (
        PLANE | {"disorder": 50, "field": 5e7, "film_thickness": 2e-8},
        {"method": "kmc", "trajectory_iterations": 20},
    ),
}


def run(name, landscapes=2, **options):
    material, settings = JOBS[name]
    settings = dkmc_hpc.Settings(seed=1, landscape_iterations=landscapes, **settings)
    return dkmc_hpc.run(dkmc_hpc.Material(**material), settings, **options)


if __name__ == "__main__":
    for name in JOBS:
        print(name, run(name, output=f"{name}.h5").cutoffs["route"])
