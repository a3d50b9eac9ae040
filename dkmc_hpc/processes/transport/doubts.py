"""Warnings about a transport input that follow from the input alone."""

import numpy as np

from dkmc_hpc.planning.facts import Facts, percolation
from dkmc_hpc.planning.plausibility import (
    COUPLING,
    CUT_OFF_SHARE,
    DISORDER,
    FAR_BOND,
    ORBITAL_DEPTH,
    REORGANISATION,
    SPACING,
    SPANNING_SHARE,
)
from dkmc_hpc.processes.transport.cloud import cell_of
from dkmc_hpc.processes.transport.material import Solid
from dkmc_hpc.spec.settings import Settings, hops_by_attempts


def material_doubts(material: Solid, settings: Settings, facts: Facts) -> list[str]:
    found = DISORDER.doubt(material.disorder_key, facts.disorder_meV[0])
    # Miller-Abrahams hops use only ratios of couplings, and no bath.
    if not hops_by_attempts(settings):
        found += _coupling_doubts(material, facts.typical_coupling_meV[0])
        found += _bath_doubts(material, facts.reorganisation_meV[0])
    if facts.nearest_nm is not None:
        atoms = ["for atoms (a site should be a whole molecule or segment)"]
        found += SPACING.doubt("morphology", facts.nearest_nm, *atoms * (facts.nearest_nm < 1))
    return found + _level_doubts(material, facts.mean_energy_meV or 0)


def _coupling_doubts(material: Solid, typical: float) -> list[str]:
    if material.pair_couplings is not None:
        squares = [f"J^2 in eV^2 ({1e3 * typical**0.5:.3g} meV)"] * (1e-6 <= typical <= 0.25)
        return COUPLING.doubt("pair_couplings", typical, *squares)
    if material.electronic_coupling is None:
        return []
    stated = max(map(abs, material.per_axis("electronic_coupling")))
    found = COUPLING.doubt("electronic_coupling", stated)
    if material.coupling_decay_length and not found and not 0.01 < typical / (stated or 1) < 10:
        found.append(
            f"site_spacing: electronic_coupling holds at {material.site_spacing:g} m, which gives "
            f"neighbouring sites a typical coupling of {typical:.3g} meV"
        )
    return found


def _bath_doubts(material: Solid, reorganisation: float) -> list[str]:
    if material.spectral_density is not None:
        return REORGANISATION.doubt("spectral_density", reorganisation)
    if material.bath_modes is None:
        return REORGANISATION.doubt(material.prefix + "bath_reorganisation_energy", reorganisation)
    in_modes = sum(mode[1] for mode in material.bath_modes)
    as_factors = sum(mode[0] * mode[1] for mode in material.bath_modes)
    factors = [f"Huang-Rhys factors ({as_factors:.3g} meV)"] * (in_modes < REORGANISATION.low)
    return REORGANISATION.doubt("bath_modes", in_modes, *factors)


def _level_doubts(material: Solid, mean_own_energy: float) -> list[str]:
    """The sign of site energies cannot be told from their spread, but often from their mean."""
    if abs(mean_own_energy) < ORBITAL_DEPTH or material.charge is None:
        return []
    carrier = material.charge.carrier
    given = -mean_own_energy if carrier == "hole" else mean_own_energy
    start = f"{material.disorder_key}: energies near {given / 1e3:+.1f} eV look like"
    if carrier is None and given < 0:
        return [
            f"{start} orbital levels. They are used as they stand, which is right for LUMO levels "
            "but turns the traps of HOMO levels into barriers; add `carrier: hole` or "
            "`carrier: electron`"
        ]
    if carrier is not None and given > 0:
        quantity = "ionisation energy" if carrier == "hole" else "electron affinity"
        return [
            f"{start} each site's {quantity}, but with `carrier` they are read as orbital levels, "
            f"which have the opposite sign; negate them, or name their column `{quantity}`"
        ]
    return []


def network_doubts(material: Solid, facts: Facts) -> list[str]:
    if material.morphology is None:
        return []
    sites = len(material.morphology.positions_nm)
    key = material.bond_key
    hint = " The cutoff is between the sites' centres." * (key == "coupling_cutoff")
    if not any(facts.percolates):
        return [
            f"{key}: the bonds do not percolate, so carriers stay in their clusters and the result "
            f"is no transport coefficient: {facts.isolated_sites:,} of {sites:,} sites have no "
            f"bond, and the largest cluster has {facts.largest_cluster:,}.{hint}"
        ]
    found = []
    width = np.ptp(material.morphology.positions_nm, axis=0)[material.morphology.axes].min()
    spanning = (facts.longest_nm or 0) > max(
        SPANNING_SHARE * width, FAR_BOND * (facts.nearest_nm or 0)
    )
    if spanning and key == "pair_couplings" and cell_of(material) is None:
        found.append(
            f"pair_couplings: bonds are up to {facts.longest_nm:.3g} nm long, and each hop along "
            "one counts at that length; if they cross the faces of a periodic box, give its cell"
        )
    if not all(facts.percolates):
        found.append(f"{key}: the bonds {percolation(facts)}; read each axis from the tensor")
    if facts.cut_off_sites > CUT_OFF_SHARE * sites:
        found.append(
            f"{key}: {facts.cut_off_sites:,} of {sites:,} sites are cut off from the network; "
            f"carriers that start there go nowhere, and count in the average.{hint}"
        )
    return found


def material_notes(material: Solid) -> list[str]:
    notes = []
    if material.given_energies is not None and material.own("disorder") is not None:
        notes.append(f"{material.prefix}disorder is not used, because site energies are given")
    if (table := material.spectral_density) is not None and table[-1, 1] > table[:, 1].max() / 100:
        notes.append(f"spectral_density has not died away at {table[-1, 0]:g} meV, where it is cut")
    return notes


def attempt_notes(material: Solid, reference: float | None, largest: float) -> list[str]:
    if not reference or not material.coupling_decay_length or largest < 1.05 * reference:
        return []
    return [
        f"attempt_frequency is the rate at site_spacing; closer sites hop up to "
        f"{(largest / reference) ** 2:.3g} times as fast"
    ]
