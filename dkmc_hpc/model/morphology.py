"""A user's morphology: its sites, its cell and its listed couplings."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints, fingerprint, finite_array, plain
from dkmc_hpc.errors import InputError

MOST_SITES = 10**7

FURTHEST_IMAGE = 50
# A pair and its reverse may differ in size by this share, or by this many meV.
ROUNDING, ROUNDING_MEV = 0.01, 0.011
_CRYSTAL = (
    ". In a crystal's cell, add the columns na, nb and nc: the cell that the second site is in, "
    "counted from the first site's"
)


@dataclass(frozen=True, eq=False)
class Morphology:
    """Sites as a simulation gives them, for a material's `morphology`. A list of them is snapshots.

    Parameters
    ----------
    positions_nm : array
        One row for each site, with one to three columns.
    energies_meV : array, optional
        One for each site. If they are absent, they come from the material's other keys.
    cell_nm : array, optional
        The periodic cell, as side lengths or as rows of vectors. A side of zero is open.
    types : array, optional
        Each site's name or number in `site_types`.
    dipoles_debye : array, optional
        Each site's transition dipole, as a row of three.

    Examples
    --------
    >>> ring = Morphology([[0.0], [1.0], [2.1]], energies_meV=[0, 40, -25], cell_nm=[3])
    >>> Material(morphology=ring, electronic_coupling=10, coupling_cutoff="1.2 nm").dimension
    1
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


@dataclass(frozen=True, eq=False)
class PairList:
    """Pairs i <= j counted from 0, in order. `images` are the cells that each j is in, if given.

    `opposed` counts the pairs that were listed both ways, with opposite signs. `rows` are those of
    the table that the pairs come from, if any.
    """

    pairs: Ints
    couplings: Floats
    images: Ints | None = None
    opposed: int = 0
    rows: Ints | None = None

    def picked(self, chosen: Ints, pairs: Ints) -> "PairList":
        """These of its entries, between other `pairs` of sites."""
        rows = None if self.rows is None else self.rows[chosen]
        return PairList(pairs, self.couplings[chosen], None, self.opposed, rows)


def checked_pairs(
    table: Floats, sites: int, first_index: int | None, typed: Floats | None = None
) -> PairList:
    """From rows of site, site, any offsets, and meV. Errors count rows from 1, and show them as
    they were `typed`."""

    def refuse(row: int, problem: str) -> InputError:
        *numbers, value = (table if typed is None else typed)[row]
        shown = ", ".join([*(f"{part:.10g}" for part in numbers), f"{value:g}"])
        return InputError(f"pair_couplings: row {row + 1} ({shown}) {problem}")

    if table.ndim != 2 or not 3 <= table.shape[1] <= 6:
        raise InputError(
            f"pair_couplings: expected rows of site, site, meV; got shape {table.shape}"
        )
    if first_index is None:
        first_index = _first_index(table[:, :2], sites)
    ends, images, values = table[:, :2] - first_index, table[:, 2:-1], table[:, -1]
    hint = "" if images.size else _CRYSTAL
    for wrong, problem in (
        (ends != np.rint(ends), "has a site number that is not whole"),
        ((ends < 0) | (ends >= sites), f"names a missing site: they run from {first_index} to "
                                       f"{first_index + sites - 1}"),
        ((images != np.rint(images)) | (np.abs(images) > FURTHEST_IMAGE),
         f"has an offset that is not a whole number of up to {FURTHEST_IMAGE} cells"),
        ((ends[:, 0] == ends[:, 1]) & ~images.any(axis=1), "couples a site to itself" + hint),
        (np.abs(values) > 1e4, "has a coupling beyond 1e4 meV"),
    ):  # fmt: skip
        if wrong.any():
            raise refuse(int(np.argwhere(wrong)[0, 0]), problem)
    backward = _runs_backward(ends, images)
    pairs = np.sort(ends, axis=1).astype(np.int64)
    offsets = np.where(backward[:, None], -images, images).astype(np.int64)
    names = np.hstack((pairs, offsets))
    order = np.lexsort((backward, *names.T[::-1]))
    earlier, later = order[:-1], order[1:]
    same_pair, sizes = (names[earlier] == names[later]).all(axis=1), np.abs(values)
    for wrong, problem in (
        (same_pair & (backward[earlier] == backward[later]), "repeats the pair of row {}" + hint),
        (same_pair & ~np.isclose(sizes[earlier], sizes[later], rtol=ROUNDING, atol=ROUNDING_MEV),
         "is asymmetric: row {} gives the reverse pair another coupling; list it once"),
    ):  # fmt: skip
        if wrong.any():
            rows = sorted((int(earlier[wrong][0]), int(later[wrong][0])))
            raise refuse(rows[1], problem.format(rows[0] + 1))
    distinct = order[np.concatenate(([True], ~same_pair))]
    opposed = int((same_pair & (values[earlier] * values[later] < 0)).sum())
    kept_offsets = offsets[distinct] if images.size else None
    return PairList(pairs[distinct], values[distinct], kept_offsets, opposed, distinct)


def _runs_backward(ends: Floats, images: Floats) -> Flags:
    """Between a site and its own image, the first offset that is not zero decides."""
    steps = np.column_stack((ends[:, 1] - ends[:, 0], images))
    return np.asarray(steps[np.arange(len(steps)), (steps != 0).argmax(axis=1)] < 0)


def _first_index(ends: Floats, sites: int) -> int:
    if ends.min() <= 0:
        return 0
    if ends.max() >= sites:
        return 1
    raise InputError(
        f"first_site_index: pair_couplings names neither site 0 nor site {sites}, so it could "
        "count from 0 or from 1; say which"
    )


def hamiltonian_rule(value: Any) -> Floats:
    """A real symmetric matrix in meV, or one triangle of it."""
    matrix = finite_array(value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"expected a square matrix, but got shape {matrix.shape}")
    upper, lower = np.triu(matrix, 1), np.tril(matrix, -1).T
    largest = max(np.abs(upper).max(), np.abs(lower).max())
    if not 0 < largest <= 1e4:
        raise ValueError("needs couplings off its diagonal, and none beyond 1e4 meV")
    if not (upper.any() and lower.any()):
        return finite_array(np.diag(matrix.diagonal()) + (upper + lower) + (upper + lower).T)
    if (gaps := np.abs(upper - lower)).max() > 1e-4 * largest:
        row, column = np.unravel_index(gaps.argmax(), gaps.shape)
        raise ValueError(
            f"is not symmetric: row {row + 1}, column {column + 1} has {upper[row, column]:g} meV, "
            f"and its mirror {lower[row, column]:g}"
        )
    return matrix


def pairs_of_matrix(matrix: Floats) -> PairList:
    starts, ends = np.nonzero(np.triu(matrix, 1))
    return PairList(np.column_stack((starts, ends)), matrix[starts, ends])
