"""Warnings that a transport input is not the material that its user meant."""

import numpy as np

from dkmc_hpc.model.morphology.site_cloud import UNIT_BALL
from dkmc_hpc.model.morphology.snapshot import ComputedFilm, UnitCell
from dkmc_hpc.planning.facts import Facts, percolation
from dkmc_hpc.planning.warnings.plausibility import (
    BONDED_SHARE,
    COUPLING,
    CUT_OFF_SHARE,
    DISORDER,
    FAR_BOND,
    LONG_BOND,
    ORBITAL_DEPTH,
    REORGANISATION,
    SPACING,
    SPANNING_SHARE,
    TYPE_GAP,
)
from dkmc_hpc.planning.warnings.stated_bath import implausible_bath
from dkmc_hpc.processes.transport.material.composition import composition_of
from dkmc_hpc.processes.transport.material.solid import Solid
from dkmc_hpc.spec.settings import Settings, hops_by_attempts


def material_warnings(material: Solid, settings: Settings, facts: Facts) -> list[str]:
    found = DISORDER.warnings(material.disorder_key, facts.disorder_meV[0])
    # Miller-Abrahams hops use only ratios of couplings, and no bath.
    if not hops_by_attempts(settings):
        found += _coupling_warnings(material, facts.typical_coupling_meV[0])
        found += implausible_bath(material.bath, facts.reorganisation_meV[0])
    if facts.nearest_nm is not None:
        atoms = "for atoms (a site should be a whole molecule or segment)"
        guesses = [atoms] if facts.nearest_nm < 1 else []
        found += SPACING.warnings("morphology", facts.nearest_nm, *guesses)
    return found + _level_warnings(material, facts.mean_energy_meV or 0) + _type_warnings(material)


def _type_warnings(material: Solid) -> list[str]:
    types, film = material.site_types, material.snapshots[0] if material.snapshots else None
    found = []
    for name, kind in types.present.items() if types else ():
        found += DISORDER.warnings(f"site_types: {name}", kind.disorder or 0)
        found += REORGANISATION.warnings(f"site_types: {name}", kind.reorganisation or 0)
    if types and (levels := [kind.energy or 0 for kind in types.present.values()]):
        found += TYPE_GAP.warnings("site_types", max(levels) - min(levels))
        found += _level_warnings(material, material.own_sign * float(np.mean(levels)))
        found += _trap_sign_warnings(material)
    if film is None or film.types is None or isinstance(film, ComputedFilm):
        return found
    names, counts = np.unique(film.types, return_counts=True)
    # A table may give every site a name of its own.
    are_kinds = len(names) < len(film.types) or isinstance(film, UnitCell)
    if len(names) > 1 and are_kinds and (types is None or types.are_drawn):
        shown = ", ".join(f"{n} ({c:,})" for n, c in zip(names[:6], counts, strict=False))
        found.append(
            f"morphology: its {len(names)} kinds of site are treated alike: {shown}. Give each its "
            "own energy in site_types, or `absent` for a solvent or a phase that carries nothing"
        )
    return found


def _trap_sign_warnings(material: Solid) -> list[str]:
    parts = composition_of(material)
    if parts is None or material.own_sign > 0:
        return []
    host = parts.kinds[parts.shares.argmax()].energy or 0
    return [
        f"site_types: with `carrier: hole`, energies are HOMO levels, so {name} lies "
        f"{host - kind.energy:g} meV below the host's and is a barrier; a trap lies above it"
        for name, kind in zip(parts.names, parts.kinds, strict=True)
        if "trap" in name.lower() and kind.energy is not None and kind.energy < host
    ]


def _coupling_warnings(material: Solid, typical: float) -> list[str]:
    if material.list_key is not None:
        squares = [f"J^2 in eV^2 ({1e3 * typical**0.5:.3g} meV)"] if 1e-6 <= typical <= 0.25 else []
        return COUPLING.warnings(material.list_key, typical, *squares)
    if material.electronic_coupling is None:
        return []
    stated = max(map(abs, material.per_axis("electronic_coupling")))
    found = COUPLING.warnings("electronic_coupling", stated)
    if material.coupling_decay_length and not found and not 0.01 < typical / (stated or 1) < 10:
        found.append(
            f"site_spacing: electronic_coupling holds at {material.site_spacing:g} m, which gives "
            f"neighbouring sites a typical coupling of {typical:.3g} meV"
        )
    return found


def _level_warnings(material: Solid, mean_own_energy: float) -> list[str]:
    """The sign of site energies cannot be told from their spread, but often from their mean."""
    if abs(mean_own_energy) < ORBITAL_DEPTH or material.charge is None:
        return []
    if material.disorder_key == "morphology" and isinstance(material.snapshots[0], ComputedFilm):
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


def network_warnings(material: Solid, facts: Facts) -> list[str]:
    if material.morphology is None:
        return []
    layout, key = material.layout(), material.bond_key
    sites = len(layout.positions)
    hint = " The cutoff is between the sites' centres." if key == "coupling_cutoff" else ""
    if not any(facts.percolates):
        return [
            f"{key}: the bonds do not percolate, so carriers stay in their clusters and the result "
            f"is no transport coefficient: {facts.isolated_sites:,} of {sites:,} sites have no "
            f"bond, and the largest cluster has {facts.largest_cluster:,}.{hint}"
        ]
    found = _long_bond_warnings(material, facts) if key in ("pair_couplings", "hamiltonian") else []
    if not all(facts.percolates):
        found.append(f"{key}: the bonds {percolation(facts)}; read the principal values")
    if facts.cut_off_sites > CUT_OFF_SHARE * sites:
        found.append(
            f"{key}: {facts.cut_off_sites:,} of {sites:,} sites are cut off from the network; "
            f"carriers that start there go nowhere, and count in the average.{hint}"
        )
    return found


def _long_bond_warnings(material: Solid, facts: Facts) -> list[str]:
    layout, key, d = material.layout(), material.bond_key, material.dimension
    typical, longest, spacing = (
        facts.median_bond_nm or 0,
        facts.longest_nm or 0,
        facts.spacing_nm[0],
    )
    within = min(UNIT_BALL[d] * (typical / spacing) ** d, len(layout.positions))
    remedy = (
        "If the sites are not in the order in which it counts them, give the morphology a column "
        "`id`; and check first_site_index"
    )
    if typical > LONG_BOND * spacing and facts.neighbours < BONDED_SHARE * within:
        return [
            f"{key}: its bonds span the sample, with a median length of {typical:.3g} nm between "
            f"sites that are about {spacing:g} nm apart. {remedy}"
        ]
    if key != "pair_couplings":
        return []
    start = f"{key}: bonds are up to {longest:.3g} nm long"
    width = np.ptp(layout.positions, axis=0).min()
    spans = longest > max(SPANNING_SHARE * width, FAR_BOND * (facts.nearest_nm or 0))
    if spans and layout.cell is None:
        return [
            f"{start}, and each hop along one counts at that length; if they cross the faces of a "
            "periodic box, give its cell"
        ]
    if longest > FAR_BOND * max(typical, spacing):
        return [f"{start}, though their median is {typical:.3g} nm. {remedy}"]
    return []
