"""Small regions of a medium, on which planning measures it."""

import numpy as np

from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape, Region
from dkmc_hpc.theories.polaron_states import PolaronStates
from dkmc_hpc.theories.secular import Secular

# Planning has its own seed, so that every run of a material gets the same plan.
CALIBRATION_SEED = 2021
# The side of the cube on which drawn couplings are measured: a thousand sites fix their median.
COUPLING_SIDES = {1: 1000, 2: 32, 3: 10}
# The side of the cube whose states `dkmc states` describes: under a second to diagonalise.
STATE_SIDES = {1: 600, 2: 36, 3: 12}


def probe_region(medium: Medium, number: int, side: int, widest: int = 0) -> Region:
    """A cube of sites in the sample. Those of one number, up to `widest`, share their middle.

    A sample that is not the same everywhere is probed at a different place each time.
    """
    place = Landscape(CALIBRATION_SEED, number).uniforms(2, np.arange(medium.dimension))
    return medium.geometry.cube(side, None if medium.is_uniform else place, max(side, widest))


def probe_states(medium: Medium, number: int, side: int, widest: int = 0) -> PolaronStates:
    """In double precision: single adds long hops, which differ between processors."""
    region = probe_region(medium, number, side, widest)
    return Secular().carrier_states(medium, Landscape(CALIBRATION_SEED, number), region)
