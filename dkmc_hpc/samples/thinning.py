"""Leave high-lying sites out of the outer buffer.

Under strong disorder a trapped carrier reaches far only through states made of low-lying sites.
Halving a window this way makes it some six times cheaper, and hardly changes the mobility.
"""

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.model.sites import Region
from dkmc_hpc.samples.tiling import Window


def thinned(window: Window, energies: Floats) -> Window:
    """Keep a site if its energy ranks below its `kept_share` of the window's energies."""
    if window.kept_share is None:
        return window
    ranks = np.empty(len(energies))
    ranks[np.argsort(energies, kind="stable")] = np.arange(len(energies)) / len(energies)
    kept = ranks < window.kept_share
    region = window.region
    bonded = kept[region.bonds].all(axis=1)
    renumbered = (np.cumsum(kept) - 1).astype(np.int32)
    return Window(
        Region(
            region.ids[kept],
            region.positions[kept],
            renumbered[region.bonds[bonded]],
            region.bond_kinds[bonded],
        ),
        window.in_core[kept],
        window.on_rim[kept],
    )
