"""The bath's spectra, sorted as the Redfield equation's double sum over bonds needs them.

Two bonds are correlated through each site that they share, so a spectrum belongs to one site or to
the two ends of a bond. Sites whose baths are displaced alike form a class, and share their spectra.
The full polaron frame has one class.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.model.polaron_frame import PolaronFrame


class Term(IntEnum):
    """What is correlated with a bond: itself and its reverse, through both ends at once; and bonds
    that pass one end in the same sense or in the other. A site's projector meets only itself.
    """

    ITSELF, REVERSE, ALONG, AGAINST, PROJECTOR = range(5)


@dataclass(frozen=True, eq=False)
class SiteClasses:
    """`far_ends` dress a bond at the end whose bath is not in the spectrum."""

    of_site: Ints
    far_ends: Floats
    has_projectors: bool

    @property
    def count(self) -> int:
        return int(self.of_site.max()) + 1

    def spectrum_of(self, term: Term, site: Ints, other: Ints) -> Ints:
        """Spectra are in the order of their terms, and pairs of classes in that of a triangle."""
        pairs = self.count * (self.count + 1) // 2
        if term > Term.REVERSE:
            return np.asarray(2 * pairs + (term - Term.ALONG) * self.count + self.of_site[site])
        low, high = np.sort((self.of_site[site], self.of_site[other]), axis=0)
        return np.asarray(term * pairs + high * (high + 1) // 2 + low)


@dataclass(frozen=True, eq=False)
class BondSpectra:
    """rows[spectrum, i] is K at i steps of released energy, in the units of a `RateTable`."""

    rows: Floats
    step: float
    kT: float
    classes: SiteClasses

    @classmethod
    def of_full_frame(cls, frame: PolaronFrame, sites: int) -> "BondSpectra":
        own, along, against, reverse = frame.table.rows.T
        rows = np.array([own - 2 * along, reverse - 2 * against, along, against])
        classes = SiteClasses(np.zeros(sites, int), np.ones(sites), has_projectors=False)
        return cls(rows, frame.table.step, frame.kT, classes)

    def tables(self, *points: tuple[Floats, Floats | float]) -> Floats:
        """[spectrum, a, b]: the sum of K(released[a, b]) times a factor, for each such pair."""
        tables, last = np.zeros((len(self.rows), *points[0][0].shape)), self.rows.shape[1] - 1
        for released, factor in points:
            position = np.minimum(np.abs(released) / self.step, last)
            index = np.minimum(position.astype(np.intp), last - 1)
            scale, fraction = factor * np.exp(np.minimum(released, 0) / self.kT), position - index
            below, above = scale * (1 - fraction), scale * fraction
            for table, row in zip(tables, self.rows, strict=True):
                table += below * row[index] + above * row[1:][index]
        return tables
