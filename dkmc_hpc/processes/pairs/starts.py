"""Where pairs are made."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.phases import ACCEPTOR, DONOR, Phases
from dkmc_hpc.model.sites import Landscape, Stream
from dkmc_hpc.processes.pairs.material import SIDES, ChargeGeneration, Junction


@dataclass(frozen=True, eq=False)
class Starts:
    """Configurations, and the chance of each together with those before it.

    depth        how far from an interface excitons are made, in spacings
    keeps_phase  whether the state that absorbs must be in the same material as its site
    """

    configurations: Ints
    cumulative: Floats
    depth: float = 0
    keeps_phase: bool = False

    def drawn(self, landscape: Landscape, ids: Ints) -> Ints:
        draws = landscape.uniforms(Stream.START, ids) * self.cumulative[-1]
        return self.configurations[np.searchsorted(self.cumulative, draws)].astype(np.int64)


def starts_of(junction: Junction) -> Starts:
    phases = junction.phases
    if not isinstance(junction, ChargeGeneration):
        return Starts(phases.contacts, np.arange(1.0, len(phases.contacts) + 1))
    share, distance = junction.donor_excitation_share, junction.maximum_excitation_distance
    if share is None:
        share = 1.0 if junction.is_bilayer else phases.donor_fraction
    return _excitons(phases, share, distance and round(distance / junction.site_spacing, 9))


@lru_cache(maxsize=2)
def _excitons(phases: Phases, share: float, depth: float | None) -> Starts:
    """With the donor's `share`, and anywhere unless there is a greatest `depth`."""
    weights, depths = np.ones(phases.grid.shape), None
    if depth is None:
        depth = phases.domain_size / 2 if len(phases.contacts) else 0
    else:
        # The layer at the interface itself has depth zero, and dKMC.jl makes no exciton there.
        depths = phases.depths(depth + 2) - 1
        weights = np.clip(depth + 1 - depths, 0, 1) * (depths > 0)
    sites, chances = [], []
    for phase, wanted in ((DONOR, share), (ACCEPTOR, 1 - share)):
        if not wanted:
            continue
        if not (chosen := (phases.grid == phase) & (weights > 0)).any():
            key = "donor_excitation_share" if depths is None else "maximum_excitation_distance"
            raise InputError(f"{key}: leaves no site of the {SIDES[phase]} to excite")
        order = slice(None) if depths is None else np.argsort(depths[chosen], kind="stable")
        sites.append(phases.sites_where(chosen)[order])
        chances.append(wanted * weights[chosen][order] / weights[chosen].sum())
    excitons = np.tile(np.concatenate(sites), 2)
    return Starts(excitons, np.cumsum(np.concatenate(chances)), depth, keeps_phase=depths is None)
