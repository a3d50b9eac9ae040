"""The walk on site and energy: its flights, applied to a state, and a solver for its balance.

theories/green/energy_walk.py has the equations.
"""

import numpy as np

from libc.stdint cimport int32_t
from scipy.linalg.cython_blas cimport daxpy


cdef class FlightBlocks:
    """blocks[k] is [far site, near site], and ends[k] has the near layer and bin, the far layer and
    bin, and the cells between them. Flights onward have the flux of a block times onward[far site,
    near site], and those back that of the block times backward[far site, near site].
    """

    cdef const double[:, :, ::1] blocks
    cdef const int32_t[:, ::1] ends
    cdef const int32_t[::1] starts
    cdef const double[:, ::1] onward, backward

    def __init__(self, blocks, ends, starts, onward, backward):
        self.blocks, self.ends, self.starts = blocks, ends, starts
        self.onward, self.backward = onward, backward

    def arrivals(self, const double[:, ::1] u, const double[:, ::1] scales):
        """The flux into each [bin, site], if each sends u times that of the blocks, and each block
        scales[k] times more onward and back. Then each block's own two totals."""
        found = np.zeros((u.shape[0], u.shape[1])), np.zeros((self.blocks.shape[0], 2))
        cdef double[:, ::1] out = found[0], totals = found[1]
        cdef Py_ssize_t k, n, i, first, near
        cdef const double* row
        cdef const double* onward
        cdef const double* backward
        cdef const double* sent
        cdef double* received
        cdef double gone, come, returned, term
        with nogil:
            for k in range(self.blocks.shape[0]):
                first = self.starts[self.ends[k, 0]]
                near = self.starts[self.ends[k, 0] + 1] - first
                sent, received = &u[self.ends[k, 1], first], &out[self.ends[k, 1], first]
                for n in range(self.starts[self.ends[k, 2]], self.starts[self.ends[k, 2] + 1]):
                    row = &self.blocks[k, n - self.starts[self.ends[k, 2]], 0]
                    onward, backward = &self.onward[n, first], &self.backward[n, first]
                    gone, come, returned = 0, 0, scales[k, 1] * u[self.ends[k, 3], n]
                    for i in range(near):
                        gone += row[i] * onward[i] * sent[i]
                        term = row[i] * backward[i] * returned
                        received[i] += term
                        come += term
                    out[self.ends[k, 3], n] += scales[k, 0] * gone
                    totals[k, 0] += scales[k, 0] * gone
                    totals[k, 1] += come
        return found

    def between_sites(self, const double[:, ::1] u, const double[:, ::1] scales):
        """The flux as [from, to]."""
        found = np.zeros((2, u.shape[1], u.shape[1]))
        cdef double[:, :, ::1] out = found
        cdef Py_ssize_t k, n, i, first, near
        cdef const double* row
        cdef const double* sent
        cdef double* gone
        cdef double* come
        cdef double returned, scale
        with nogil:
            for k in range(self.blocks.shape[0]):
                first, scale = self.starts[self.ends[k, 0]], scales[k, 0]
                near, sent = self.starts[self.ends[k, 0] + 1] - first, &u[self.ends[k, 1], first]
                for n in range(self.starts[self.ends[k, 2]], self.starts[self.ends[k, 2] + 1]):
                    row = &self.blocks[k, n - self.starts[self.ends[k, 2]], 0]
                    gone, come = &out[0, n, first], &out[1, n, first]
                    returned = scales[k, 1] * u[self.ends[k, 3], n]
                    for i in range(near):
                        gone[i] += row[i] * scale * sent[i]
                        come[i] += row[i] * returned
        return (found[0] * self.onward).T + found[1] * self.backward

    def between_groups(
        self,
        const double[:, ::1] u,
        const double[:, ::1] scales,
        const int32_t[:, ::1] groups,
        const int32_t[:, ::1] nearest,
        Py_ssize_t size,
    ):
        """The flux as [from, to] between the groups of [bin, site]; and that times the cells that
        it crosses beyond nearest[far site, near site]."""
        cdef Py_ssize_t k, n, i, first, near, far
        found = np.zeros((4, size, size))
        cdef double[:, :, ::1] out = found
        cdef const double* row
        cdef const double* sent
        cdef const int32_t* own
        cdef double returned, gone, come, cells
        with nogil:
            for k in range(self.blocks.shape[0]):
                first = self.starts[self.ends[k, 0]]
                near = self.starts[self.ends[k, 0] + 1] - first
                sent, own = &u[self.ends[k, 1], first], &groups[self.ends[k, 1], first]
                for n in range(self.starts[self.ends[k, 2]], self.starts[self.ends[k, 2] + 1]):
                    row = &self.blocks[k, n - self.starts[self.ends[k, 2]], 0]
                    returned, far = scales[k, 1] * u[self.ends[k, 3], n], groups[self.ends[k, 3], n]
                    for i in range(near):
                        gone = row[i] * self.onward[n, first + i] * scales[k, 0] * sent[i]
                        come = row[i] * self.backward[n, first + i] * returned
                        out[0, far, own[i]] += gone
                        out[1, far, own[i]] += come
                        if (cells := self.ends[k, 4] - nearest[n, first + i]) != 0:
                            out[2, far, own[i]] += cells * gone
                            out[3, far, own[i]] -= cells * come
        return found[0].T + found[1], found[2].T + found[3]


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
