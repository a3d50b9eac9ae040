"""Build the `Blend` that a junction describes, converting its units once, and its starts.

Pairs of values are for the donor and the acceptor.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.inputs.junction import SIDES, ChargeGeneration, ChargeSeparation, Junction
from dkmc_hpc.model.blend import ACCEPTOR, DECAYS, DONOR, Blend, Phases
from dkmc_hpc.model.medium import field_vector
from dkmc_hpc.model.sites import Landscape, Stream, packing_limit
from dkmc_hpc.units import COULOMB_MEV_NM, DEBYE_Q_NM, FS_PER_S, MEV_PER_EV, NM_PER_M

# In spacings: room for a window on each side.
WALL_MARGIN = 24


def blend_of(junction: Junction) -> Blend:
    if isinstance(junction, ChargeGeneration):
        return _with_excitons(junction)
    assert isinstance(junction, ChargeSeparation)
    return _charges_only(junction)


def _blend(junction: Junction, **arrays: Any) -> Blend:
    d = junction.dimension
    return Blend(
        dimension=d,
        size=junction.N if junction.blend_key is None else 2 * packing_limit(2 * d) - WALL_MARGIN,
        has_walls=junction.blend_key is None,
        phases=junction.phases,
        force=field_vector(junction.field, d) * junction.site_spacing * MEV_PER_EV,
        spacing_nm=junction.site_spacing * NM_PER_M,
        temperature=junction.T,
        coulomb=COULOMB_MEV_NM / (junction.epsilon_r * junction.site_spacing * NM_PER_M),
        densities=tuple(bath.density() for bath in junction.baths),
        **{name: np.array(values, float) for name, values in arrays.items()},
    )


@lru_cache(maxsize=4)
def _charges_only(given: ChargeSeparation) -> Blend:
    return _blend(
        given,
        lumo=[given.donor_HOMO_acceptor_LUMO_gap] * 2,
        homo=(0, 0),
        lumo_width=[given.acceptor_electron_disorder] * 2,
        homo_width=[given.donor_hole_disorder] * 2,
        level_correlation=(0, 0),
        binding=(0, 0),
        couplings=[[given.acceptor_electron_coupling] * 3, [given.donor_hole_coupling] * 3],
        dipoles=(0, 0),
        lifetimes=[given.CT_lifetime * FS_PER_S] * len(DECAYS),
    )


@lru_cache(maxsize=4)
def _with_excitons(given: ChargeGeneration) -> Blend:
    electron, hole, exciton = (
        np.array(given.of_each(f"{who}_disorder")) for who in given.particles
    )
    covariance = (electron**2 + hole**2 - exciton**2) / 2
    # A neat film has no interface, and no values for one.
    couplings = [
        np.insert(
            given.of_each(f"{who}_coupling"), 1, getattr(given, f"interface_{who}_coupling") or 0
        )
        for who in ("electron", "hole")
    ]
    across = given.interfacial_CT_lifetime or given.of_each("CT_lifetime")[0]
    lifetimes = across, *given.of_each("CT_lifetime"), *given.of_each("exciton_lifetime")
    moments = given.of_each("transition_dipole_moment")
    return _blend(
        given,
        lumo=given.of_each("HOMO_LUMO_gap")[0] - np.array([0, given.LUMO_offset or 0]),
        homo=(0, -(given.HOMO_offset or 0)),
        lumo_width=electron,
        homo_width=hole,
        level_correlation=np.clip(covariance / np.maximum(electron * hole, 1e-300), -1, 1),
        binding=given.of_each("exciton_binding_energy"),
        couplings=couplings,
        dipoles=np.array(moments) * (DEBYE_Q_NM * np.sqrt(COULOMB_MEV_NM / given.epsilon_r)),
        lifetimes=np.array(lifetimes) * FS_PER_S,
    )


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
