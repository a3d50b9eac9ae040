"""Rates in 1/fs for a hop between two sites with coupling J that releases the energy D."""

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.polaron_frame import PolaronFrame
from dkmc_hpc.units import HBAR


def polaron(frame: PolaronFrame, coupling: Floats, released: Floats) -> Floats:
    """k = 2 kappa^2 J^2 K_2(D) / hbar^2, the limit of dKMC as J goes to zero."""
    # Far below its peak the table is rounding, of either sign.
    return coupling**2 * np.maximum(frame.table.at(released)[..., 0], 0)


def marcus(frame: PolaronFrame, coupling: Floats, released: Floats) -> Floats:
    """k = (2 pi / hbar) J^2 exp(-(L - D)^2 / 4 L kT) / sqrt(4 pi L kT), with L = 2 lambda."""
    both_sites = 2 * frame.reorganisation
    spread = 4 * both_sites * frame.kT
    franck_condon = np.exp(-((both_sites - released) ** 2) / spread) / np.sqrt(np.pi * spread)
    return 2 * np.pi / HBAR * coupling**2 * franck_condon


def miller_abrahams(
    frame: PolaronFrame,
    attempts_per_fs: float,
    reference: float,
    coupling: Floats,
    released: Floats,
) -> Floats:
    """k = nu (J / reference)^2 min(1, exp(D / kT))."""
    tunnelling = (coupling / reference) ** 2 if reference else 0.0
    return attempts_per_fs * tunnelling * np.exp(np.minimum(released, 0) / frame.kT)
