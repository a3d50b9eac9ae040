"""Build the Blend that a junction describes, converting its units once.

Pairs of values are for the donor and the acceptor.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from dkmc_hpc.model.blend import DECAYS, Blend
from dkmc_hpc.model.spectral_density import SuperOhmic
from dkmc_hpc.processes.pairs.material import ChargeGeneration, ChargeSeparation, Junction
from dkmc_hpc.units import COULOMB_MEV_NM, DEBYE_Q_NM, FS_PER_S, NM_PER_M


def blend_of(junction: Junction) -> Blend:
    if isinstance(junction, ChargeGeneration):
        return _with_excitons(junction)
    assert isinstance(junction, ChargeSeparation)
    return _charges_only(junction)


def _blend(junction: Junction, *exciton: SuperOhmic, **arrays: Any) -> Blend:
    electron = SuperOhmic(
        junction.electron_bath_reorganisation_energy, junction.electron_bath_cutoff_energy
    )
    hole = SuperOhmic(junction.hole_bath_reorganisation_energy, junction.hole_bath_cutoff_energy)
    return Blend(
        dimension=junction.dimension,
        size=junction.N,
        spacing_nm=junction.site_spacing * NM_PER_M,
        temperature=junction.T,
        coulomb=COULOMB_MEV_NM / (junction.epsilon_r * junction.site_spacing * NM_PER_M),
        densities=(electron, hole, *exciton),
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
    electron, hole, exciton = np.transpose([given.disorders("donor"), given.disorders("acceptor")])
    covariance = (electron**2 + hole**2 - exciton**2) / 2
    electron_couplings = (
        given.donor_electron_coupling,
        given.interface_electron_coupling,
        given.acceptor_electron_coupling,
    )
    hole_couplings = (
        given.donor_hole_coupling,
        given.interface_hole_coupling,
        given.acceptor_hole_coupling,
    )
    lifetimes = (
        given.interfacial_CT_lifetime,
        given.donor_CT_lifetime,
        given.acceptor_CT_lifetime,
        given.donor_exciton_lifetime,
        given.acceptor_exciton_lifetime,
    )
    moments = given.donor_transition_dipole_moment, given.acceptor_transition_dipole_moment
    return _blend(
        given,
        SuperOhmic(given.exciton_bath_reorganisation_energy, given.exciton_bath_cutoff_energy),
        lumo=given.donor_HOMO_LUMO_gap - np.array([0, given.LUMO_offset]),
        homo=(0, -given.HOMO_offset),
        lumo_width=electron,
        homo_width=hole,
        level_correlation=np.clip(covariance / np.maximum(electron * hole, 1e-300), -1, 1),
        binding=(given.donor_exciton_binding_energy, given.acceptor_exciton_binding_energy),
        couplings=(electron_couplings, hole_couplings),
        dipoles=np.array(moments) * (DEBYE_Q_NM * np.sqrt(COULOMB_MEV_NM / given.epsilon_r)),
        lifetimes=np.array(lifetimes) * FS_PER_S,
    )
