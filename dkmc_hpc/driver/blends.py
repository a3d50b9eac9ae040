"""Build the Blend that a junction describes, converting its units once."""

from functools import lru_cache
from typing import Any

import numpy as np

from dkmc_hpc.model.blend import DECAYS, Blend
from dkmc_hpc.model.spectral_density import SuperOhmic
from dkmc_hpc.spec.blends import ChargeGeneration, ChargeSeparation
from dkmc_hpc.units import COULOMB_MEV_NM, DEBYE_Q_NM, FS_PER_S, NM_PER_M

SIDES = ("donor", "acceptor")


@lru_cache(maxsize=4)
def blend_of(junction: ChargeSeparation | ChargeGeneration) -> Blend:
    keys = junction.as_dict()
    generation = isinstance(junction, ChargeGeneration)
    parts = (
        _generation(junction) if isinstance(junction, ChargeGeneration) else _separation(junction)
    )
    return Blend(
        dimension=junction.dimension,
        size=junction.N,
        spacing_nm=junction.site_spacing * NM_PER_M,
        temperature=junction.T,
        coulomb=COULOMB_MEV_NM / (junction.epsilon_r * junction.site_spacing * NM_PER_M),
        densities=tuple(
            SuperOhmic(keys[f"{who}_bath_reorganisation_energy"], keys[f"{who}_bath_cutoff_energy"])
            for who in ("electron", "hole", "exciton")[: 2 + generation]
        ),
        **{name: np.array(values, float) for name, values in parts.items()},
    )


def _separation(junction: ChargeSeparation) -> dict[str, Any]:
    return {
        "lumo": [junction.donor_HOMO_acceptor_LUMO_gap] * 2,
        "lumo_width": [junction.acceptor_electron_disorder] * 2,
        "homo_width": [junction.donor_hole_disorder] * 2,
        "couplings": [
            [junction.acceptor_electron_coupling] * 3,
            [junction.donor_hole_coupling] * 3,
        ],
        "lifetimes": [junction.CT_lifetime * FS_PER_S] * len(DECAYS),
        **dict.fromkeys(("homo", "level_correlation", "binding", "dipoles"), (0, 0)),
    }


def _generation(junction: ChargeGeneration) -> dict[str, Any]:
    keys = junction.as_dict()

    def by_side(name: str) -> np.ndarray:
        return np.array([keys[f"{side}_{name}"] for side in SIDES])

    electron, hole, exciton = np.transpose([junction.disorders(side) for side in SIDES])
    covariance = (electron**2 + hole**2 - exciton**2) / 2
    lifetimes = [
        junction.interfacial_CT_lifetime,
        *by_side("CT_lifetime"),
        *by_side("exciton_lifetime"),
    ]
    dipole_scale = DEBYE_Q_NM * np.sqrt(COULOMB_MEV_NM / junction.epsilon_r)
    return {
        "lumo": junction.donor_HOMO_LUMO_gap - np.array([0, junction.LUMO_offset]),
        "homo": [0, -junction.HOMO_offset],
        "lumo_width": electron,
        "homo_width": hole,
        "level_correlation": np.clip(covariance / np.maximum(electron * hole, 1e-300), -1, 1),
        "binding": by_side("exciton_binding_energy"),
        "couplings": [
            [keys[f"{place}_{who}_coupling"] for place in ("donor", "interface", "acceptor")]
            for who in ("electron", "hole")
        ],
        "dipoles": by_side("transition_dipole_moment") * dipole_scale,
        "lifetimes": np.array(lifetimes) * FS_PER_S,
    }
