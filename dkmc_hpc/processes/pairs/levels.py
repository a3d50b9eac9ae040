"""Build the Blend that a junction describes, converting its units once.

Pairs of values are for the donor and the acceptor.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from dkmc_hpc.model.blend import DECAYS, Blend
from dkmc_hpc.model.medium import field_vector
from dkmc_hpc.model.sites import packing_limit
from dkmc_hpc.processes.pairs.material import ChargeGeneration, ChargeSeparation, Junction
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
