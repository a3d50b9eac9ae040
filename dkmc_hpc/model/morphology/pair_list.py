"""Couplings that are listed pair by pair, or given as a matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Flags, Floats, Ints, finite_array
from dkmc_hpc.errors import InputError

FURTHEST_IMAGE = 50
# A pair and its reverse may differ in size by this share, or by this many meV.
ROUNDING, ROUNDING_MEV = 0.01, 0.011
_CRYSTAL = (
    ". In a crystal's cell, add the columns na, nb and nc: the cell that the second site is in, "
    "counted from the first site's"
)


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
