"""A supercell in a field, from its Hamiltonian to its steady walk, with numerics to a tolerance.

The tolerance sets a first grid of energies and a first width of the bins. Each is then measured on
the supercell itself, and made finer until its error is within the tolerance.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.lone_site import LoneSite
from dkmc_hpc.team import Team
from dkmc_hpc.theories.green.bins import SCATTERING_STEP, first_bins
from dkmc_hpc.theories.green.energy_grid import HEADROOM
from dkmc_hpc.theories.green.energy_walk import SteadyWalk, steady_walk, walk_of
from dkmc_hpc.theories.green.ordered_cell import OrderedCell
from dkmc_hpc.theories.green.self_consistency import Spectrum, of_lone_sites, resolution, settled
from dkmc_hpc.theories.green.tilted_cell import Ladder, Tilt, TiltedCell, TiltedGrid

# The grid's step is at most the drop across the supercell. So a weaker field is solved as one whose
# drop is this many kT times the tolerance, where the response is still linear.
LEAST_DROP = 10
# Bins are halved at most so often, and only while the walk then takes under so many bytes and the
# last halving has left under this share of the error.
MOST_HALVINGS, MOST_HALVED_BYTES, LEAST_GAIN = 3, 1.5 * 2**30, 0.9
# Bins err by under this share of the change from doubling them, since the error grows at least as
# their width to the power 1.6.
BIN_ERROR = 0.5
# The factor by which their first guess favours the highest energies over the lowest.
TOO_HOT = 30
# A field spreads each line over the layers around it, and heats carriers. In drops across a layer:
# how far the fine energies reach beyond the lines, and the whole grid beyond its usual top.
LINE_SPREAD, HEATING = 2, 3
# The rows of the fine energies go on for this many layers beyond those that count.
MARGIN = 3
# In kT: Boltzmann factors judge the grid only down to this far below the lowest line. Further down
# they would magnify the tails of states that lie downhill, which few carriers are in.
FLOOR = 2


def least_drop(kT: float, tolerance: float) -> float:
    return LEAST_DROP * tolerance * kT


def tilted_spectrum(
    flat: OrderedCell,
    vectors: Floats,
    force: Floats,
    baths: Sequence[LoneSite],
    ceiling: float,
    tolerance: float,
    team: Team,
) -> Spectrum[TiltedCell]:
    """Collective. Without the field, lines would be resolved up to the `ceiling`."""
    kT, tilt = baths[0].frame.kT, Tilt.of(flat, vectors, force)
    across, tilt = force - tilt.pull, tilt.at_least(least_drop(kT, tolerance))
    # Where the layers' potentials are whole bins apart, a flight's ends have one pair of bins.
    cell = TiltedCell.of(flat, tilt, across, max(round(tilt.drop / first_bins(kT, tolerance)), 1))
    depth, fine, coarse = resolution(baths, tolerance)
    coarse = cell.unit / math.ceil(cell.unit / min(coarse, SCATTERING_STEP * kT))
    fall, shifts = tilt.drop / cell.layer_count, cell.levels - flat.levels[cell.order]
    low, high = flat.lines.min() + shifts.min(), flat.lines.max() + shifts.max()
    ladder = Ladder(
        bottom=low - depth,
        top=high + min(HEADROOM * kT + HEATING * fall, max(depth, HEADROOM * kT)),
        lines=(low - LINE_SPREAD * fall, min(ceiling + shifts.max(), high) + LINE_SPREAD * fall),
        margin=MARGIN * fall,
        coarse=coarse,
        ratio=math.ceil(coarse / fine),
    )
    grid = TiltedGrid.of(ladder, low - FLOOR * kT)
    return settled(of_lone_sites(cell, baths, grid), tolerance, team)


def settled_walk(spectrum: Spectrum[TiltedCell], tolerance: float, team: Team) -> SteadyWalk:
    """Collective. Its residual is the largest of all the errors that were measured."""
    unit, width = spectrum.cell.unit, first_bins(spectrum.kT, tolerance)
    width = unit if unit > 2 / 3 * width else width
    narrowest, error = width / 2**MOST_HALVINGS, math.inf
    while True:
        walk = walk_of(spectrum, width, tolerance, team)
        steady = steady_walk(walk, tolerance, team)
        # Wider bins start too hot, so that a search which stalls shows in the error too.
        guess = steady.excess[::2] * np.geomspace(1, TOO_HOT, len(walk.centres))[::2, None]
        rough = steady_walk(walk.with_wider_bins(), tolerance, team, guess).drift
        before, error = error, BIN_ERROR * abs(rough - steady.drift) / (abs(steady.drift) + 1e-300)
        halved_bytes = 2 * walk.blocks.nbytes + 16 * walk.scatterings.nbytes
        can_halve = width > narrowest and halved_bytes <= MOST_HALVED_BYTES
        if not (can_halve and tolerance < error < LEAST_GAIN * before):
            errors = error, steady.residual, spectrum.residual, float(walk.was_cut)
            return replace(steady, residual=float(np.max(errors)))
        width /= 2
        del walk, steady  # The next walk needs their memory.
