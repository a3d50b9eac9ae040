"""The values that real materials have. Others get a warning, with the slip that would explain them.

They are not refusals: a limit or a test may well use such a value on purpose.
"""

from dataclasses import dataclass

from dkmc_hpc.spec.numbers import convert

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
# Orbital levels lie this far below the vacuum at least, and site energies are usually relative.
ORBITAL_DEPTH = 1500
# Sites that are cut off from the network lower the result by about their share.
CUT_OFF_SHARE = 0.01
# A bond this many times a typical site's shortest, and across this share of the sample, has
# probably been wrapped by a periodic box.
FAR_BOND, SPANNING_SHARE = 5, 0.8
# In spacings. Sites that move less between frames have kept their neighbours.
STILL_SNAPSHOTS = 0.3
# Listed bonds have probably been joined to the wrong sites if the typical one is this many spacings
# long, and fewer than this share of the sites within that distance are bonded.
LONG_BOND, BONDED_SHARE = 2, 1 / 8
# In meV. No molecule vibrates faster, so less than this share of lambda should lie above it.
FASTEST_VIBRATION, FAST_SHARE = 500, 0.01
