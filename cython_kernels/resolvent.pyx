# distutils: define_macros=CYTHON_CCOMPLEX=0
"""G = (diag(a) - T)^-1, for sparse real couplings T and complex a with Im a >= 0.

Sites are eliminated in their order, one at a time while they have few neighbours left, and the
rest as one dense block. Going back, row j of G follows from the rows of its neighbours k > j:

    G_ji = delta_ji / pivot_j - sum_k L_jk G_ki

Every pivot has Im >= Im a, so none vanishes and no rows are exchanged.
"""

import numpy as np

from libc.stdint cimport int32_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport zaxpy

from subnormals cimport flush_subnormals, restore_subnormals

include "symmetric_inverse.pxi"


cdef class Resolvent:
    """Site j < len(starts) - 1 is eliminated into the sites later[starts[j]:starts[j + 1]], which
    rise. Each bond (m, n) has m < n, and bonds that join the same two sites add."""

    cdef const int32_t[::1] starts, later
    cdef const int32_t[:, ::1] bonds
    cdef const double[::1] couplings
    cdef number[::1] factors, sums
    cdef number[:, ::1] matrix
    cdef int sites, sparse, stride

    def __init__(self, int sites, starts, later, bonds, couplings):
        self.starts, self.later, self.bonds, self.couplings = starts, later, bonds, couplings
        # An odd stride keeps a column from falling into one set of the cache.
        self.sites, self.sparse, self.stride = sites, len(starts) - 1, sites | 1
        self.factors, self.sums = np.empty(len(later) + 1, complex), np.empty(sites, complex)
        self.matrix = np.empty((sites, self.stride), complex)

    def diagonals(self, const number[:, ::1] a):
        """G_nn for each row of a[energy, site]."""
        found = np.empty((a.shape[0], self.sites), complex)
        cdef number[:, ::1] out = found
        cdef Py_ssize_t energy, j
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            for energy in range(a.shape[0]):
                self.eliminate(&a[energy, 0])
                for j in range(self.sparse - 1, -1, -1):
                    self.row_on_neighbours(j)
                for j in range(self.sites):
                    out[energy, j] = self.matrix[j, j]
            restore_subnormals(mode)
        return found

    def whole(self, const number[::1] a):
        """All of G. The next call overwrites it."""
        cdef Py_ssize_t j
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            self.eliminate(&a[0])
            for j in range(self.sparse - 1, -1, -1):
                self.whole_row(j)
            restore_subnormals(mode)
        return np.asarray(self.matrix)[:, :self.sites]

    cdef void eliminate(self, const number* a) noexcept nogil:
        """Leaves 1 / pivot on the diagonal of the sparse rows, and G in the dense block."""
        cdef Py_ssize_t j, e, f, stop, first = self.sparse, n = self.sites
        cdef const int32_t* later = &self.later[0]
        cdef number* kept = &self.sums[0]
        cdef number* row
        cdef number pivot, factor
        for j in range(first):
            for e in range(self.starts[j], self.starts[j + 1]):
                self.matrix[j, later[e]] = 0
        for j in range(first, n):
            memset(&self.matrix[j, j], 0, (n - j) * sizeof(number))
        for j in range(n):
            self.matrix[j, j] = a[j]
        for e in range(self.bonds.shape[0]):
            row = &self.matrix[self.bonds[e, 0], self.bonds[e, 1]]
            row.real = row.real - self.couplings[e]
        for j in range(first):
            pivot = self.matrix[j, j] = reciprocal(self.matrix[j, j])
            later, stop = &self.later[self.starts[j]], self.starts[j + 1] - self.starts[j]
            for e in range(stop):
                kept[e] = self.matrix[j, later[e]]
            for e in range(stop):
                factor = self.factors[self.starts[j] + e] = -kept[e] * pivot
                row = &self.matrix[later[e], 0]
                for f in range(e, stop):
                    row[later[f]] = row[later[f]] + factor * kept[f]
        invert_block(&self.matrix[first, first], n - first, self.stride)

    cdef void row_on_neighbours(self, Py_ssize_t j) noexcept nogil:
        """Those of row j need only those of later rows, so the diagonal costs no more than this."""
        cdef Py_ssize_t e, f, count = self.starts[j + 1] - self.starts[j]
        cdef const int32_t* later = &self.later[self.starts[j]]
        cdef const number* factors = &self.factors[self.starts[j]]
        cdef number* sums = &self.sums[0]
        cdef const number* row
        cdef number total, factor, element, own = self.matrix[j, j]
        memset(sums, 0, count * sizeof(number))
        for e in range(count):
            row, factor = &self.matrix[later[e], 0], factors[e]
            total = sums[e] + factor * row[later[e]]
            for f in range(e + 1, count):
                element = row[later[f]]
                total = total + factors[f] * element
                sums[f] = sums[f] + factor * element
            self.matrix[j, later[e]] = total
            own = own + factor * total
        self.matrix[j, j] = own

    cdef void whole_row(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t e, i
        cdef int count = self.sites - j - 1, step = 1
        cdef number* row = &self.matrix[j, 0]
        memset(row + j + 1, 0, count * sizeof(number))
        for e in range(self.starts[j], self.starts[j + 1]):
            zaxpy(&count, &self.factors[e], &self.matrix[self.later[e], j + 1], &step,
                  row + j + 1, &step)
        for e in range(self.starts[j], self.starts[j + 1]):
            row[j] = row[j] + self.factors[e] * row[self.later[e]]
        for i in range(j + 1, self.sites):
            self.matrix[i, j] = row[i]
