"""Warnings about values that no material is likely to have, with the slip that would explain them.

They are not refusals: a limit or a test may well use such a value on purpose.
"""

from dataclasses import dataclass

import numpy as np

from dkmc_hpc.analysis.facts import Facts, percolation
from dkmc_hpc.driver.clouds import cell_of
from dkmc_hpc.spec.blends import Junction
from dkmc_hpc.spec.materials import Solid
from dkmc_hpc.spec.numbers import convert
from dkmc_hpc.spec.settings import Settings, hops_by_attempts

MISTAKEN_FOR = {"meV": ("eV", "hartree", "cm^-1"), "nm": ("Å", "bohr", "pm")}


@dataclass(frozen=True)
class Range:
    """Outside `low` to `high` a value is questioned. Slips are tried against `usual`."""

    what: str
    low: float
    high: float
    usual: tuple[float, float]
    unit: str = "meV"

    def doubt(self, key: str, value: float, *guesses: str) -> list[str]:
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


DISORDER = Range("a spread of site energies", 1, 500, (10, 400))
COUPLING = Range("a typical coupling", 0.5, 600, (1, 500))
REORGANISATION = Range("a reorganisation energy", 2, 1000, (10, 1000))
SPACING = Range("a distance between neighbours", 0.2, 3, (0.3, 2), "nm")
# Orbital levels lie this far below the vacuum at least, and site energies are usually relative.
ORBITAL_DEPTH = 1500
CUT_OFF_SHARE = 0.01
# In units of a typical site's shortest bond.
FAR_BOND = 5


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
    if abs(mean_own_energy) < ORBITAL_DEPTH or not hasattr(material, "carrier"):
        return []
    given = -mean_own_energy if material.carrier == "hole" else mean_own_energy
    start = f"{material.disorder_key}: energies near {given / 1e3:+.1f} eV look like"
    if material.carrier is None and given < 0:
        return [
            f"{start} orbital levels. They are used as they stand, which is right for LUMO levels "
            "but turns the traps of HOMO levels into barriers; add `carrier: hole` or "
            "`carrier: electron`"
        ]
    if material.carrier is not None and given > 0:
        quantity = "ionisation energy" if material.carrier == "hole" else "electron affinity"
        return [
            f"{start} each site's {quantity}, but with `carrier` they are read as orbital levels, "
            f"which have the opposite sign; negate them, or name their column `{quantity}`"
        ]
    return []


def network_doubts(material: Solid, facts: Facts) -> list[str]:
    if material.morphology is None:
        return []
    sites = len(material.morphology.positions_nm)
    keys = ("pair_couplings", "dipole_range", "coupling_cutoff")
    key = next(name for name in keys if getattr(material, name, None) is not None)
    hint = " The cutoff is between the sites' centres." * (key == "coupling_cutoff")
    if not any(facts.percolates):
        return [
            f"{key}: the bonds do not percolate, so carriers stay in their clusters and the result "
            f"is no transport coefficient: {facts.isolated_sites:,} of {sites:,} sites have no "
            f"bond, and the largest cluster has {facts.largest_cluster:,}.{hint}"
        ]
    found = []
    width = np.ptp(material.morphology.positions_nm, axis=0)[material.morphology.axes].min()
    spanning = (facts.longest_nm or 0) > max(0.8 * width, FAR_BOND * (facts.nearest_nm or 0))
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


def junction_doubts(junction: Junction) -> list[str]:
    ranges = {
        "_disorder": DISORDER,
        "_coupling": COUPLING,
        "_reorganisation_energy": REORGANISATION,
    }
    gap = Range("an energy", 5, 1e4, (50, 5000))
    ranges |= dict.fromkeys(("_gap", "_offset", "_binding_energy"), gap)
    return [
        doubt
        for key, value in junction.as_dict().items()
        for ending, plausible in ranges.items()
        if key.endswith(ending)
        for doubt in plausible.doubt(key, abs(value))
    ]
