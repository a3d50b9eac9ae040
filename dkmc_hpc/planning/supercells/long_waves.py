"""Plan dipolar disorder, whose correlation outreaches any supercell."""

from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.long_waves import LongWaves
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.probes import CALIBRATION_SEED
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.size import least_sides


def long_waves_of(plan: Plan, problem: Problem) -> LongWaves:
    medium = problem.medium
    small = (
        medium.on_supercell(np.maximum(least_sides(problem, False), 6))
        if medium.is_uniform
        else medium
    )
    if isinstance(medium.geometry, Lattice):
        lattice = replace(
            medium.geometry, shape=tuple(plan.shape), periodic=plan.boundary == "periodic"
        )
        medium = replace(medium, energies=medium.energies.on(lattice))
    return LongWaves.of(medium, _spreading(small), problem.density)


def _spreading(medium: Medium) -> Floats:
    """The shape of the diffusion tensor, if each bond had a rate in proportion to its J^2."""
    region = medium.geometry.period()
    steps = region.bond_vectors.T * medium.couplings.on(Landscape(CALIBRATION_SEED, 0), region)
    return np.asarray(steps @ steps.T)


def with_long_waves(plan: Plan, problem: Problem) -> Plan:
    return (
        replace(plan, long_waves=long_waves_of(plan, problem)) if problem.medium.is_polar else plan
    )
