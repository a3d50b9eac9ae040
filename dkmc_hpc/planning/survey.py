"""Measure the material that an input describes, so that its user can see what was read."""

import dataclasses
from functools import lru_cache

import numpy as np

from dkmc_hpc.model.blend import Blend
from dkmc_hpc.model.couplings import FixedCouplings
from dkmc_hpc.model.energies import GivenEnergies
from dkmc_hpc.model.lattice import Lattice
from dkmc_hpc.model.medium import Medium
from dkmc_hpc.model.morphology.percolation import percolation_of
from dkmc_hpc.model.morphology.site_cloud import SiteCloud
from dkmc_hpc.model.sites import Landscape
from dkmc_hpc.planning.facts import Facts
from dkmc_hpc.planning.probes import CALIBRATION_SEED, COUPLING_SIDES


@lru_cache(maxsize=4)
def survey_medium(medium: Medium) -> Facts:
    geometry, couplings = medium.geometry, medium.couplings
    if not isinstance(couplings, FixedCouplings):
        side = COUPLING_SIDES[medium.dimension]
        region = geometry.cube(side, None, side)
        couplings = FixedCouplings(
            couplings.on(Landscape(CALIBRATION_SEED, 0), region), region.bonds
        )
    facts = Facts(
        sites=list(geometry.shape),
        disorder_meV=[medium.energies.width],
        typical_coupling_meV=[couplings.strength],
        largest_coupling_meV=float(np.abs(couplings.values).max(initial=0)),
        reorganisation_meV=[medium.frame.reorganisation],
        spacing_nm=medium.spacing_nm.tolist(),
    )
    if isinstance(medium.energies, GivenEnergies):
        facts = dataclasses.replace(facts, mean_energy_meV=float(medium.energies.values.mean()))
    if isinstance(geometry, SiteCloud):
        return _with_cloud(facts, geometry, medium.coupled(len(geometry.pairs)))
    assert isinstance(geometry, Lattice)
    bonds = geometry.offsets[medium.coupled(len(geometry.offsets))]
    bonds = bonds[(np.abs(bonds) < geometry.sizes).all(axis=1)]
    return dataclasses.replace(
        facts, neighbours=2 * len(bonds), percolates=np.asarray(bonds.any(axis=0)).tolist()
    )


def _with_cloud(facts: Facts, cloud: SiteCloud, coupled: np.ndarray) -> Facts:
    network = percolation_of(cloud, coupled)
    shortest = np.full(cloud.site_count, np.inf)
    lengths = np.linalg.norm(cloud.bond_vectors, axis=1)
    for sites in cloud.pairs.T:
        np.minimum.at(shortest, sites, lengths)
    bonded = shortest[np.isfinite(shortest)]
    return dataclasses.replace(
        facts,
        sites=[cloud.site_count],
        nearest_nm=float(np.median(bonded)) * facts.spacing_nm[0] if len(bonded) else None,
        median_bond_nm=float(np.median(lengths)) * facts.spacing_nm[0] if len(bonded) else None,
        longest_nm=float(lengths.max(initial=0)) * facts.spacing_nm[0],
        neighbours=2 * int(coupled.sum()) / cloud.site_count,
        percolates=list(network.axes),
        cut_off_sites=cloud.site_count - network.crossing_sites,
        isolated_sites=network.isolated_sites,
        largest_cluster=network.largest_cluster,
    )


def survey_blend(blend: Blend) -> Facts:
    """Of the electron and the hole; the baths also include the exciton's."""
    couplings, phases = np.abs(blend.couplings), blend.phases
    shares = {"donor": phases.donor_fraction, "acceptor": 1 - phases.donor_fraction}
    is_blend = not blend.has_walls and all(shares.values())
    box = [blend.size if blend.has_walls else None] * blend.dimension
    return Facts(
        sites=list(phases.grid.shape) if is_blend else box,
        types=shares if is_blend or not all(shares.values()) else None,
        domain_size_nm=phases.domain_size * blend.spacing_nm if is_blend else None,
        disorder_meV=[*blend.lumo_width.tolist(), *blend.homo_width.tolist()],
        typical_coupling_meV=np.median(couplings, axis=1).tolist(),
        largest_coupling_meV=float(couplings.max()),
        reorganisation_meV=(-blend.shifts).tolist(),
        spacing_nm=[blend.spacing_nm],
        neighbours=2 * blend.dimension,
        percolates=[bool(couplings.any())] * blend.dimension,
    )
