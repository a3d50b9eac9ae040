"""Plan dipolar disorder, whose correlation outreaches any supercell."""

import math
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.bulk.long_waves import LongWaves
from dkmc_hpc.model.dipolar import DipolarEnergies
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.plan import Plan
from dkmc_hpc.planning.probes import CALIBRATION_SEED
from dkmc_hpc.planning.problem import Problem
from dkmc_hpc.planning.supercells.size import least_sides
from dkmc_hpc.planning.warnings.validity import NARROW_FILM_BIAS


def with_long_waves(plan: Plan, problem: Problem) -> Plan:
    """A sample with walls has all the waves that its carriers can feel."""
    is_unbounded = plan.boundary == "periodic" or problem.is_endless or problem.stands_for_the_bulk
    if not (problem.medium.is_polar and is_unbounded):
        return plan
    return replace(plan, long_waves=_long_waves(plan, problem))


def narrow_film_notes(plan: Plan, problem: Problem) -> list[str]:
    """A flight is not corrected, since its film has all the waves along the field."""
    if not (problem.medium.is_polar and plan.boundary == "periodic" and plan.dimension > 1):
        return []
    bias = math.expm1(_long_waves(plan, problem).slowing[0])
    remedy = "a larger sample" if problem.is_morphology else "a longer period"
    if abs(bias) > NARROW_FILM_BIAS:
        return [
            "the film repeats sideways, so it lacks the longest waves of its dipolar disorder. That "
            f"biases its mobility by an estimated {bias:+.0%}; {remedy} widens it"
        ]
    return []


def _long_waves(plan: Plan, problem: Problem) -> LongWaves:
    medium = small = problem.medium
    if isinstance(medium.geometry, Lattice):
        assert isinstance(medium.energies, DipolarEnergies)
        small = medium.on_supercell(least_sides(problem, may_fold=False))
        drawn = Lattice(tuple(plan.shape), plan.boundary == "periodic", medium.geometry.offsets)
        medium = replace(medium, energies=medium.energies.on(drawn))
    return LongWaves.of(medium, _spreading(small), problem.density)


def _spreading(medium: Medium) -> Floats:
    """The shape of the diffusion tensor, if each bond had a rate in proportion to its J^2."""
    region = medium.geometry.period()
    steps = region.bond_vectors.T * medium.couplings.on(Landscape(CALIBRATION_SEED, 0), region)
    return np.asarray(steps @ steps.T)
