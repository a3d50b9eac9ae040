"""Imported site positions, and the list of couplings between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats, Ints
from dkmc_hpc.errors import InputError
from dkmc_hpc.model.site_cloud import mean_spacing
from dkmc_hpc.spec.rules import Real, finite_array

MOST_SITES = 10**7
_CELL_LENGTH = Real("m", -1e-3, 1e-3)


@dataclass(frozen=True, eq=False)
class Morphology:
    """Sites as a simulation gives them.

    positions_nm  one row for each site, with one to three columns
    energies_meV  one for each site; if absent they come from other keys
    cell_nm       the periodic cell, as side lengths or as rows of vectors; zero means open
    """

    positions_nm: Floats
    energies_meV: Floats | None = None
    cell_nm: Floats | None = None

    def __post_init__(self) -> None:
        try:
            self._check()
        except ValueError as error:
            raise InputError(f"morphology: {error}") from None

    def _check(self) -> None:
        positions = finite_array(self.positions_nm)
        positions = positions[:, None] if positions.ndim == 1 else positions
        if positions.ndim != 2 or positions.shape[1] > 3 or not 2 <= len(positions) <= MOST_SITES:
            raise ValueError(
                f"expected 2 to {MOST_SITES:,} rows of one to three coordinates, "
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
            object.__setattr__(self, "cell_nm", _cell_matrix(self.cell_nm, positions.shape[1]))

    @property
    def axes(self) -> Ints:
        """The columns along which the sites spread: a flat sheet in an XYZ file has two."""
        return np.flatnonzero(np.ptp(self.positions_nm, axis=0) > 1e-9)

    def site_size_nm(self, cell: Floats | None = None) -> float:
        """The length, area or volume for one site. `cell` replaces the morphology's own."""
        cell = self.cell_nm if cell is None else _cell_matrix(cell, self.positions_nm.shape[1])
        if cell is not None and (size := np.linalg.det(cell[np.ix_(self.axes, self.axes)])):
            return float(abs(size)) / len(self.positions_nm)
        return mean_spacing(self.positions_nm[:, self.axes]) ** len(self.axes)


def _cell_matrix(cell: Any, columns: int) -> Floats:
    matrix = finite_array(cell)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if matrix.shape != (columns, columns):
        raise ValueError(
            f"the cell needs {columns} side lengths, or {columns} vectors of that size"
        )
    if np.linalg.matrix_rank(matrix) != matrix.any(axis=1).sum():
        raise ValueError("the cell's vectors are not independent")
    return matrix


def morphology_rule(value: Any) -> Morphology:
    if isinstance(value, Morphology):
        return value
    try:
        return Morphology(value)
    except InputError as error:
        raise ValueError(str(error).removeprefix("morphology: ")) from None


def cell_rule(value: Any) -> Floats:
    """Lengths, or rows of vectors, in metres."""
    if not isinstance(value, list | tuple | np.ndarray):
        raise ValueError("expected a list of side lengths, or of vectors")
    return finite_array([
        [_CELL_LENGTH(part) for part in row]
        if isinstance(row, list | tuple | np.ndarray)
        else _CELL_LENGTH(row)
        for row in value
    ])  # fmt: skip


def checked_pairs(table: Floats, sites: int, first_index: int | None) -> tuple[Ints, Floats]:
    """Pairs i < j counted from 0, in order, and their couplings. Rows count from 1 in errors."""

    def refuse(row: int, problem: str) -> InputError:
        i, j, coupling = table[row]
        return InputError(
            f"pair_couplings: row {row + 1} ({i:.10g}, {j:.10g}, {coupling:g}) {problem}"
        )

    if table.ndim != 2 or table.shape[1] != 3:
        raise InputError(
            f"pair_couplings: expected rows of site, site, meV; got shape {table.shape}"
        )
    if first_index is None:
        first_index = _first_index(table[:, :2], sites)
    ends = table[:, :2] - first_index
    for wrong, problem in (
        (ends != np.rint(ends), "has a site number that is not whole"),
        ((ends < 0) | (ends >= sites), f"names a missing site: they run from {first_index} to "
                                       f"{first_index + sites - 1}"),
        (ends[:, :1] == ends[:, 1:], "couples a site to itself"),
        (np.abs(table[:, 2:]) > 1e4, "has a coupling beyond 1e4 meV"),
    ):  # fmt: skip
        if wrong.any():
            raise refuse(int(np.argwhere(wrong)[0, 0]), problem)
    pairs = np.sort(ends, axis=1).astype(np.int64)
    order = np.lexsort((ends[:, 0], pairs[:, 1], pairs[:, 0]))
    earlier, later = order[:-1], order[1:]
    same_pair = (pairs[earlier] == pairs[later]).all(axis=1)
    for wrong, problem in (
        (same_pair & (ends[earlier, 0] == ends[later, 0]), "repeats the pair of row {}"),
        (same_pair & ~np.isclose(table[earlier, 2], table[later, 2], rtol=1e-6, atol=0),
         "is asymmetric: row {} gives the reverse pair another coupling"),
    ):  # fmt: skip
        if wrong.any():
            rows = sorted((int(earlier[wrong][0]), int(later[wrong][0])))
            raise refuse(rows[1], problem.format(rows[0] + 1))
    distinct = order[np.concatenate(([True], ~same_pair))]
    return pairs[distinct], table[distinct, 2]


def _first_index(ends: Floats, sites: int) -> int:
    if ends.min() <= 0:
        return 0
    if ends.max() >= sites:
        return 1
    raise InputError(
        f"first_site_index: pair_couplings names neither site 0 nor site {sites}, so it could "
        "count from 0 or from 1; say which"
    )
