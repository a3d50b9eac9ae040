"""The states of a material, with and without the polaron transformation."""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.kernels import eigen, states
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.probes import STATE_SIDES
from dkmc_hpc.team import Team, share_out

FRAMES = ("polaron", "bare")


@dataclass(frozen=True, eq=False)
class Survey:
    """One frame's states: [landscape, state] arrays, and the first landscape's [state, site].

    Energies are counted from the mean site energy, without the polaron shift.
    """

    energies: Floats
    iprs: Floats
    positions_nm: Floats
    amplitudes: Floats


def survey_states(medium: Medium, seed: int, landscapes: int, team: Team) -> dict[str, Survey]:
    """Diagonalise a cube of each landscape, or all of it if it is small."""
    side = STATE_SIDES[medium.dimension]
    region = medium.geometry.cube(side, None, side)

    def one(task: int) -> tuple[Floats, Floats, Floats | None]:
        number, frame = divmod(task, len(FRAMES))
        found = medium.hamiltonian(Landscape(seed, number), region)
        diagonal = medium.frame.unshifted(found.diagonal - medium.potential(region.positions))
        couplings = found.dressed if FRAMES[frame] == "polaron" else found.couplings
        energies, vectors = eigen.diagonalise(diagonal, found.bonds, couplings, True)
        iprs = states.expectations(vectors, np.empty((len(energies), 0)))[1]
        return energies, iprs, None if number else vectors.T

    done = share_out(team, one, landscapes * len(FRAMES))
    return {
        name: Survey(
            np.array([energies for energies, _, _ in done[frame :: len(FRAMES)]]),
            np.array([iprs for _, iprs, _ in done[frame :: len(FRAMES)]]),
            region.positions * medium.spacing_nm,
            np.asarray(done[frame][2]),
        )
        for frame, name in enumerate(FRAMES)
    }
