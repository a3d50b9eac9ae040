"""Warnings that an input is not the material that its user meant, with the likely slip.

They are not refusals: a limit or a test may well use such a value on purpose.
"""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.inputs.bath import StatedBath, as_density
from dkmc_hpc.inputs.carriers import ORBITAL_DEPTH
from dkmc_hpc.inputs.medium import composition_of
from dkmc_hpc.inputs.numbers import convert
from dkmc_hpc.inputs.settings import Settings, hops_by_attempts
from dkmc_hpc.inputs.solid import Solid
from dkmc_hpc.model.morphology import ComputedFilm, UnitCell
from dkmc_hpc.model.site_cloud import UNIT_BALL
from dkmc_hpc.planning.plan import Facts, percolation

# The units that a number is most often really in.
MISTAKEN_FOR = {"meV": ("eV", "hartree", "cm^-1"), "nm": ("Å", "bohr", "pm")}


@dataclass(frozen=True)
class Range:
    """Outside `low` to `high` a value is questioned. Slips are tried against `usual`."""

    what: str
    low: float
    high: float
    usual: tuple[float, float]
    unit: str = "meV"

    def warnings(self, key: str, value: float, *guesses: str) -> list[str]:
        if value == 0 or self.low <= value <= self.high:
            return []
        meant = {unit: convert(value, unit, self.unit) for unit in MISTAKEN_FOR[self.unit]}
        if self.unit == "nm":
            meant["nm, read as Å"] = convert(value, "nm", "angstrom")
        slips = [
            f"in {unit} ({size:.3g} {self.unit})"
            for unit, size in meant.items()
            if self.usual[0] <= size <= self.usual[1]
        ]
        causes = " or ".join([*guesses, *slips]) or "in another unit"
        return [
            f"{key}: {self.what} of {value:.3g} {self.unit} is implausibly "
            f"{'small' if value < self.low else 'large'}; are the values {causes}?"
        ]


# Each is wide enough for any organic semiconductor, and narrow enough to catch a factor of 1,000.
DISORDER = Range("a spread of site energies", 1, 500, (10, 400))
COUPLING = Range("a typical coupling", 0.5, 600, (1, 500))
REORGANISATION = Range("a reorganisation energy", 2, 1000, (10, 1000))
LEVEL_DIFFERENCE = Range("an energy", 5, 1e4, (50, 5000))
TYPE_GAP = Range("a difference between types", 3, 1e4, (30, 3000))
# Molecules are further apart than bonded atoms, and a factor of 10 is a slip of Å for nm.
SPACING = Range("a distance between neighbours", 0.2, 3, (0.3, 2), "nm")
# Sites that are cut off from the network lower the result by about their share.
CUT_OFF_SHARE = 0.01
# A bond this many times a typical site's shortest, and across this share of the sample, has
# probably been wrapped by a periodic box.
FAR_BOND, SPANNING_SHARE = 5, 0.8
# Listed bonds have probably been joined to the wrong sites if the typical one is this many spacings
# long, and fewer than this share of the sites within that distance are bonded.
LONG_BOND, BONDED_SHARE = 2, 1 / 8
# In meV. No molecule vibrates faster, so less than this share of lambda should lie above it.
FASTEST_VIBRATION, FAST_SHARE = 500, 0.01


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


def implausible_bath(bath: StatedBath, reorganisation: float) -> list[str]:
    return _strength_warnings(bath, reorganisation) + _speed_warnings(bath)


def _strength_warnings(bath: StatedBath, reorganisation: float) -> list[str]:
    if bath["table"] is not None:
        return REORGANISATION.warnings(bath.keys.table, reorganisation)
    if bath["marcus"] is not None:
        return REORGANISATION.warnings(bath.keys.marcus, reorganisation)
    if bath["modes"] is None:
        return REORGANISATION.warnings(bath.keys.strength, reorganisation)
    in_modes = sum(mode[1] for mode in bath["modes"])
    as_factors = sum(mode[0] * mode[1] for mode in bath["modes"])
    factors = (
        [f"Huang-Rhys factors ({as_factors:.3g} meV)"] if in_modes < REORGANISATION.low else []
    )
    return REORGANISATION.warnings(bath.keys.modes, in_modes, *factors)


def _speed_warnings(bath: StatedBath) -> list[str]:
    """Wavenumbers that are read as meV are 8 times too large, and can still give a usual lambda."""
    remedy = "name the unit in a header, as in `frequency (cm-1)`"
    if bath["table"] is not None:
        key, above = bath.keys.table, as_density(bath["table"]).reorganisation_above
        share = above(FASTEST_VIBRATION) / above()
    elif bath["modes"] is not None:
        key, modes = bath.keys.modes, np.array([mode[:2] for mode in bath["modes"]])
        share = modes[modes[:, 0] > FASTEST_VIBRATION, 1].sum() / modes[:, 1].sum()
    else:
        key, cutoff = bath.keys.cutoff, bath["cutoff"]
        if cutoff <= FASTEST_VIBRATION:
            return []
        return [f"{key}: no molecule vibrates at {cutoff:g} meV; if that is in cm^-1, add the unit"]
    if share > FAST_SHARE:
        return [
            f"{key}: {share:.0%} of its lambda lies above {FASTEST_VIBRATION} meV, where no "
            f"molecule vibrates. If the values are in cm^-1, {remedy}"
        ]
    return []
