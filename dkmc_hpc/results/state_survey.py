"""The states of a material, with and without the polaron transformation, and their sizes.

A state spreads over 1 / sum_n |psi_n|^4 sites, which is its inverse participation ratio or IPR.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.averages import paired_ratio
from dkmc_hpc.kernels import eigen, states
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.team import Team, share_out

# The side of the cube whose states `dkmc states` describes: under a second to diagonalise.
STATE_SIDES = {1: 600, 2: 36, 3: 12}
FRAMES = ("polaron", "bare")

ENERGY_BINS = 24
FEWEST_IN_A_BIN = 10

# A state that fills more of its box than this is squeezed by it.
SQUEEZED = 0.03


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


def delocalisation(survey: Survey) -> dict[str, Any]:
    """l_deloc = (mean IPR)^(1/d) in spacings, overall and against energy."""
    d = survey.positions_nm.shape[1]
    # A small sample gets wider bins, so that the fullest always holds enough states.
    fewest = min(FEWEST_IN_A_BIN, survey.energies.size)
    bins = min(ENERGY_BINS, survey.energies.size // fewest)
    edges = np.histogram_bin_edges(survey.energies, bins)
    counts = np.array([np.histogram(row, edges)[0] for row in survey.energies], float)
    totals = np.array([
        np.histogram(row, edges, weights=iprs)[0]
        for row, iprs in zip(survey.energies, survey.iprs, strict=True)
    ])  # fmt: skip
    filled = counts.sum(axis=0) >= fewest
    found: dict[str, Any] = {"energy_meV": ((edges[1:] + edges[:-1]) / 2)[filled]}
    for suffix, top, bottom in (
        ("", totals.sum(axis=1), counts.sum(axis=1)),
        ("_by_energy", totals[:, filled], counts[:, filled]),
    ):
        ipr, error = paired_ratio(top, bottom)
        length = ipr ** (1 / d)
        found[f"ipr{suffix}"], found[f"ipr{suffix}_error"] = ipr, error
        found[f"l_deloc{suffix}"] = length
        found[f"l_deloc{suffix}_error"] = length * error / (d * ipr)
    found["limited_by_box"] = bool(found["ipr"] > SQUEEZED * survey.iprs.shape[1])
    return found
