"""Imported sites: their positions, and whatever else their file says of them."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints, finite_array, plain
from dkmc_hpc.errors import InputError
from dkmc_hpc.fingerprints import fingerprint

MOST_SITES = 10**7


@dataclass(frozen=True, eq=False)
class Morphology:
    """Sites as a simulation gives them.

    - `positions_nm`: one row for each site, with one to three columns
    - `energies_meV`: one for each site; if absent they come from other keys
    - `cell_nm`: the periodic cell, as side lengths or as rows of vectors; zero means open
    - `types`: each site's name or number in `site_types`
    - `dipoles_debye`: each site's transition dipole, as a row of three
    """

    positions_nm: Floats
    energies_meV: Floats | None = None
    cell_nm: Floats | None = None
    types: Any = None
    dipoles_debye: Floats | None = None

    def __post_init__(self) -> None:
        try:
            self._check()
        except ValueError as error:
            raise InputError(f"morphology: {error}") from None

    def _check(self) -> None:
        positions = finite_array(self.positions_nm)
        positions = positions[:, None] if positions.ndim == 1 else positions
        if positions.ndim != 2 or positions.shape[1] > 3 or len(positions) > MOST_SITES:
            raise ValueError(
                f"expected up to {MOST_SITES:,} rows of one to three coordinates, "
                f"but got shape {positions.shape}"
            )
        _, first, inverse = np.unique(positions, axis=0, return_index=True, return_inverse=True)
        if (again := np.flatnonzero(first[inverse.ravel()] != np.arange(len(positions)))).size:
            earlier = first[inverse.ravel()[again[0]]]
            raise ValueError(f"rows {earlier + 1} and {again[0] + 1} are at the same position")
        object.__setattr__(self, "positions_nm", positions)
        if self.energies_meV is not None:
            object.__setattr__(self, "energies_meV", finite_array(self.energies_meV).ravel())
        if self.cell_nm is not None:
            object.__setattr__(self, "cell_nm", cell_matrix(self.cell_nm, positions.shape[1]))
        if self.types is not None:
            object.__setattr__(self, "types", _names(self.types, len(positions)))
        if self.dipoles_debye is not None:
            if (dipoles := finite_array(self.dipoles_debye)).shape != (len(positions), 3):
                raise ValueError(
                    f"the dipoles need shape ({len(positions)}, 3), not {dipoles.shape}"
                )
            object.__setattr__(self, "dipoles_debye", dipoles)

    @property
    def axes(self) -> Ints:
        """The columns along which the sites spread: a flat sheet in an XYZ file has two."""
        return np.flatnonzero(np.ptp(self.positions_nm, axis=0) > 1e-9)

    def stored(self) -> str:
        return self._in_words() + _fingerprint([self])

    def _in_words(self) -> str:
        """As releases have stored it: the first three fields even if None, and no later field."""
        named = [pair for pair in vars(self).items() if pair[0] not in ("links", "has_signs")]
        told = named[:3] + [(name, part) for name, part in named[3:] if part is not None]
        return "; ".join(f"{name}: {plain(part)}" for name, part in told)


class UnitCell(Morphology):
    """The molecules of a crystal's cell, which is repeated even without being asked."""


class PhaseGrid(Morphology):
    """Sites on a cubic grid. Its lengths are in units of site_spacing."""


@dataclass(frozen=True, eq=False)
class ComputedFilm(Morphology):
    """With rows of site, site and J in meV, and the lambda of each type of site."""

    couplings_meV: Floats | None = None
    reorganisation_meV: Mapping[str, float] = field(default_factory=dict)
    has_signs: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class PolymerFilm(Morphology):
    """Its sites are segments of chains. `links` are the pairs i < j that chemical bonds join."""

    links: Ints


class Snapshots(tuple[Morphology, ...]):
    """Snapshots of one film."""

    def stored(self) -> str:
        digest = hashlib.sha256("".join(frame._in_words() for frame in self).encode()).hexdigest()
        return f"{len(self)} frames, sha256 {digest}{_fingerprint(self)}"


def _fingerprint(snapshots: Sequence[Morphology]) -> str:
    """Lengths that were computed from atoms differ in their last bits between processors."""
    lengths, rest = [], []
    for snapshot in snapshots:
        for name, part in vars(snapshot).items():
            is_length = name.endswith("_nm") and part is not None
            lengths += [part.ravel()] if is_length else []
            rest.append(part.shape if is_length else plain(part))
    return fingerprint(np.concatenate(lengths), str(rest))


def _names(types: Any, sites: int) -> np.ndarray:
    names = np.ravel(types)
    if len(names) != sites:
        raise ValueError(f"has {len(names)} types for {sites} sites")
    if names.dtype.kind == "f" and not (np.isfinite(names) & (names == np.rint(names))).all():
        raise ValueError("a type is a name or a whole number")
    return (names.astype(np.int64) if names.dtype.kind == "f" else names).astype(str)


def cell_matrix(cell: Any, columns: int) -> Floats:
    matrix = finite_array(cell)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if matrix.shape != (columns, columns):
        raise ValueError(
            f"the cell needs {columns} side lengths, or {columns} vectors of that size"
        )
    if np.linalg.matrix_rank(matrix) != matrix.any(axis=1).sum():
        raise ValueError("the cell's vectors are not independent")
    return matrix
