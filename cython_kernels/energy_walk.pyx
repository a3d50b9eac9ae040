"""The walk on site and energy: its flights, applied to a state, and a solver for its balance.

theories/green/energy_walk.py has the equations.
"""

import numpy as np

from libc.stdint cimport int32_t
from scipy.linalg.cython_blas cimport daxpy, dgemm, sgemm

from subnormals cimport flush_subnormals, restore_subnormals

ctypedef fused real:
    float
    double


cdef class FlightBlocks:
    """blocks[k] is [far site, near site]. ends[k] has its near layer and bin, its far layer and
    bin, and the copies of the supercell between them. Its flights onward have its flux times
    scales[k, 0] onward[far site, near site], and those back times scales[k, 1] backward[...].

    Each method takes u[bin, site], the share of those fluxes that the state sends.
    """

    cdef const double[:, :, ::1] blocks
    cdef const int32_t[:, ::1] ends
    cdef const int32_t[::1] starts
    cdef const double[:, ::1] scales, onward, backward

    def __init__(self, blocks, ends, starts, scales, onward, backward):
        self.blocks, self.ends, self.starts = blocks, ends, starts
        self.scales, self.onward, self.backward = scales, onward, backward

    def arrivals(self, const double[:, ::1] u):
        """The flux into each [bin, site]."""
        found = np.zeros((u.shape[0], u.shape[1]))
        cdef double[:, ::1] out = found
        cdef Py_ssize_t k, n, i, first, near, far_first
        cdef const double* row
        cdef const double* onward
        cdef const double* backward
        cdef const double* sent
        cdef double* received
        cdef double gone, returned
        with nogil:
            for k in range(self.blocks.shape[0]):
                first, far_first = self.starts[self.ends[k, 0]], self.starts[self.ends[k, 2]]
                near = self.starts[self.ends[k, 0] + 1] - first
                sent, received = &u[self.ends[k, 1], first], &out[self.ends[k, 1], first]
                for n in range(far_first, self.starts[self.ends[k, 2] + 1]):
                    row = &self.blocks[k, n - far_first, 0]
                    onward, backward = &self.onward[n, first], &self.backward[n, first]
                    gone, returned = 0, self.scales[k, 1] * u[self.ends[k, 3], n]
                    for i in range(near):
                        gone += row[i] * onward[i] * sent[i]
                        received[i] += row[i] * backward[i] * returned
                    out[self.ends[k, 3], n] += self.scales[k, 0] * gone
        return found

    def between_sites(self, const double[:, ::1] u, const double[:, ::1] nearest):
        """The flux as [from, to]; and that times the copies that it crosses, beyond the
        nearest[far site, near site] that lead to the nearest image."""
        found = np.zeros((4, u.shape[1], u.shape[1]))
        cdef double[:, :, ::1] out = found
        cdef Py_ssize_t k, n, first, near, far_first
        with nogil:
            for k in range(self.blocks.shape[0]):
                first, far_first = self.starts[self.ends[k, 0]], self.starts[self.ends[k, 2]]
                near = self.starts[self.ends[k, 0] + 1] - first
                for n in range(far_first, self.starts[self.ends[k, 2] + 1]):
                    add_both_ways(
                        &self.blocks[k, n - far_first, 0], &u[self.ends[k, 1], first],
                        &nearest[n, first], self.scales[k, 0],
                        self.scales[k, 1] * u[self.ends[k, 3], n], self.ends[k, 4],
                        &out[0, n, first], &out[1, n, first], &out[2, n, first], &out[3, n, first],
                        near,
                    )
        found[::2] *= self.onward
        found[1::2] *= self.backward
        return found[0].T + found[1], found[2].T - found[3]

    def busiest(self, Py_ssize_t bins):
        """For each [bin, site]: the largest of the blocks' fluxes from it, and the number of the
        [bin, site] that it leads to."""
        cdef Py_ssize_t sites = self.onward.shape[0]
        found = np.zeros((bins, sites)), np.zeros((bins, sites), np.int32)
        cdef double[:, ::1] most = found[0]
        cdef int32_t[:, ::1] targets = found[1]
        cdef Py_ssize_t k, n, m, first, far_first, bin_, far_bin
        cdef double flux
        with nogil:
            for k in range(self.blocks.shape[0]):
                first, far_first = self.starts[self.ends[k, 0]], self.starts[self.ends[k, 2]]
                bin_, far_bin = self.ends[k, 1], self.ends[k, 3]
                for n in range(far_first, self.starts[self.ends[k, 2] + 1]):
                    for m in range(first, self.starts[self.ends[k, 0] + 1]):
                        flux = self.blocks[k, n - far_first, m - first]
                        if flux * self.scales[k, 0] > most[bin_, m]:
                            most[bin_, m] = flux * self.scales[k, 0]
                            targets[bin_, m] = far_bin * sites + n
                        if flux * self.scales[k, 1] > most[far_bin, n]:
                            most[far_bin, n] = flux * self.scales[k, 1]
                            targets[far_bin, n] = bin_ * sites + m
        return found

    def between_groups(self, const double[:, ::1] u, const int32_t[:, ::1] groups, int size):
        """The flux as [from, to], between so many groups of [bin, site]."""
        found = np.zeros((size, size)), np.zeros((size, size))
        cdef double[:, ::1] gone = found[0], come = found[1]
        cdef Py_ssize_t k, n, i, first, near, far_first, far
        cdef const double* row
        cdef const double* sent
        cdef const int32_t* own
        cdef double returned, scale
        with nogil:
            for k in range(self.blocks.shape[0]):
                first, far_first = self.starts[self.ends[k, 0]], self.starts[self.ends[k, 2]]
                near, scale = self.starts[self.ends[k, 0] + 1] - first, self.scales[k, 0]
                sent, own = &u[self.ends[k, 1], first], &groups[self.ends[k, 1], first]
                for n in range(far_first, self.starts[self.ends[k, 2] + 1]):
                    row, far = &self.blocks[k, n - far_first, 0], groups[self.ends[k, 3], n]
                    returned = self.scales[k, 1] * u[self.ends[k, 3], n]
                    for i in range(near):
                        gone[far, own[i]] += row[i] * self.onward[n, first + i] * scale * sent[i]
                        come[far, own[i]] += row[i] * self.backward[n, first + i] * returned
        return np.add(found[1], found[0].T, out=found[1])


cdef extern from *:
    ctypedef double* own_row "double* __restrict__"


cdef inline void add_both_ways(
    const double* row, const double* sent, const double* nearest, double scale, double returned,
    double copies, own_row gone, own_row come, own_row gone_further, own_row come_further, int n,
) noexcept nogil:
    cdef int i
    for i in range(n):
        gone[i] += row[i] * scale * sent[i]
        come[i] += row[i] * returned
        gone_further[i] += row[i] * scale * sent[i] * (copies - nearest[i])
        come_further[i] += row[i] * returned * (copies - nearest[i])


def add_products(
    const real[:, :, ::1] blocks, const int32_t[:, ::1] places, int apart, const real[:, ::1] rows,
    real[:, ::1] out, bint backward,
):
    """To `out`, a matrix of blocks times `rows`, or if `backward` its transpose times them.

    places[k] has the first row and the first column of blocks[k], and how many of each it has.
    They lie so far `apart` in the matrix.
    """
    cdef int count = rows.shape[1], width = blocks.shape[2], stride = apart * count, made, used
    cdef char* way = "T" if backward else "N"
    cdef real one = 1
    cdef real* source
    cdef real* target
    cdef Py_ssize_t k
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        for k in range(blocks.shape[0]):
            target, made = &out[places[k, backward], 0], places[k, 2 + backward]
            source, used = <real*>&rows[places[k, 1 - backward], 0], places[k, 3 - backward]
            # BLAS sees every array transposed.
            if real is float:
                sgemm("N", way, &count, &made, &used, &one, source, &stride,
                      <real*>&blocks[k, 0, 0], &width, &one, target, &stride)
            else:
                dgemm("N", way, &count, &made, &used, &one, source, &stride,
                      <real*>&blocks[k, 0, 0], &width, &one, target, &stride)
        restore_subnormals(mode)


def add_flights(
    const double complex[:, :] green, const float complex[:, :, ::1] halves,
    const double[::1] widths, double weight, double[:, :, ::1] fluxes, double[:, ::1] sums,
):
    """Of one energy without a field, where G V G along each axis is halves[axis] less its
    transpose.

    Below the diagonal, fluxes[0] gains the flights and fluxes[1 + axis] those times their step.
    For each site, sums[0] gains the dwell and the rest the flights times two axes' steps.
    """
    cdef Py_ssize_t sites = widths.shape[0], axes = halves.shape[0], n, m, i, j, pair
    cdef double[:, ::1] slopes = np.empty((2 * axes + 1, sites))
    cdef double* both = &slopes[2 * axes, 0]
    cdef const double* row
    cdef double square, total
    with nogil:
        for n in range(sites):
            row, total = <const double*>&green[n, 0], 0
            for m in range(sites):
                total += row[2 * m] * row[2 * m] + row[2 * m + 1] * row[2 * m + 1]
            sums[0, n] += weight * widths[n] * total
            for m in range(n):
                both[m] = weight * widths[n] * widths[m]
                square = row[2 * m] * row[2 * m] + row[2 * m + 1] * row[2 * m + 1]
                fluxes[0, n, m] += both[m] * square
            for i in range(axes):
                for m in range(n):
                    slopes[2 * i, m] = halves[i, n, m].real - halves[i, m, n].real
                    slopes[2 * i + 1, m] = halves[i, n, m].imag - halves[i, m, n].imag
                    fluxes[1 + i, n, m] += both[m] * (
                        row[2 * m] * slopes[2 * i, m] + row[2 * m + 1] * slopes[2 * i + 1, m]
                    )
            pair = 0
            for i in range(axes):
                for j in range(i, axes):
                    pair, total = pair + 1, 0
                    for m in range(n):
                        square = both[m] * (slopes[2 * i, m] * slopes[2 * j, m]
                                            + slopes[2 * i + 1, m] * slopes[2 * j + 1, m])
                        sums[pair, m] += square
                        total += square
                    sums[pair, n] += total


def add_scatterings(
    double[:, ::1] between, const int32_t[:, ::1] groups, const double[:, ::1] arriving,
    const double[:, :, ::1] chances,
):
    """To the flux between groups of [bin, site]. They have the chances[site, from bin, to bin]."""
    cdef Py_ssize_t site, before, after
    with nogil:
        for site in range(chances.shape[0]):
            for before in range(chances.shape[1]):
                for after in range(chances.shape[2]):
                    between[groups[before, site], groups[after, site]] += (
                        arriving[before, site] * chances[site, before, after]
                    )


def factorise(double[:, :, ::1] hops, double[:, ::1] leaks):
    """Of each chain's hops[from, to] and leaks[from], in place, for `solve`.

    Each state in turn is replaced by the hops that it makes between the later ones. Its pivot is
    the sum of all that leaves it, so nothing is subtracted and no trap costs any digits.
    """
    cdef Py_ssize_t chain, m, k, size = hops.shape[1]
    cdef int count, step = 1
    cdef double total, share
    with nogil:
        for chain in range(hops.shape[0]):
            for m in range(size):
                total, count = leaks[chain, m], size - m - 1
                for k in range(m + 1, size):
                    total += hops[chain, m, k]
                hops[chain, m, m] = total = total if total > 0 else 1
                for k in range(m + 1, size):
                    if hops[chain, k, m] > 0:
                        share = hops[chain, k, m] = hops[chain, k, m] / total
                        daxpy(&count, &share, &hops[chain, m, m] + 1, &step,
                              &hops[chain, k, m] + 1, &step)
                        leaks[chain, k] += share * leaks[chain, m]


def solve(const double[:, :, ::1] factors, double[:, ::1] sources):
    """In place: the occupations of each chain at which what leaves a state is what enters it."""
    cdef Py_ssize_t chain, m, k, size = factors.shape[1]
    cdef double own
    with nogil:
        for chain in range(factors.shape[0]):
            for m in range(size):
                own = sources[chain, m] = sources[chain, m] / factors[chain, m, m]
                for k in range(m + 1, size):
                    sources[chain, k] += own * factors[chain, m, k]
            for m in range(size - 1, 0, -1):
                own = sources[chain, m]
                for k in range(m):
                    sources[chain, k] += own * factors[chain, m, k]
