# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# distutils: language = c++
"""The baseline: the paper's algorithm taken literally, and compiled fairly.

Before every hop it diagonalises a window around the carrier, finds the carrier's state there by
overlap, and evaluates each rate as the four-fold sum over bonds. To be fair to it, the window is
a ball, LAPACK's tridiagonal solver is used in 1D, the terms of the sum that vanish (bonds with no
site in common) are skipped, and nothing in the loop touches Python.
"""

import numpy as np

from libc.math cimport M_PI, cos, exp, fabs, floor, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from libcpp.vector cimport vector
from scipy.linalg.cython_lapack cimport dsteqr, dsyevd

from generators cimport Stream, next_bits, open_unit, philox, trajectory_stream


cdef class Literal:
    cdef int sites, d, middle
    cdef double disorder, coupling, kappa, step, kT
    cdef uint64_t seed
    cdef const double[:, ::1] table
    cdef int64_t[:, ::1] offsets, bonds, terms
    cdef double[:, ::1] vectors
    cdef double[::1] energies, work, previous, amplitudes, cumulative
    cdef int[::1] integer_work
    cdef vector[int64_t] place

    def __init__(self, int dimension, double radius, disorder, coupling, bath, seed):
        reach = int(radius)
        cube = np.indices((2 * reach + 1,) * dimension).reshape(dimension, -1).T - reach
        inside = np.linalg.norm(cube, axis=1) <= radius
        offsets = np.ascontiguousarray(cube[inside])
        self.place = np.where(inside, np.cumsum(inside) - 1, -1).tolist()
        bonds = np.argwhere(np.abs(offsets[:, None] - offsets).sum(axis=2) == 1)
        self.offsets, self.bonds = offsets, np.ascontiguousarray(bonds)
        self.terms = nonzero_terms(bonds)
        self.sites, self.d, self.middle, self.seed = len(offsets), dimension, reach, seed
        self.disorder, self.coupling, self.kappa = disorder, coupling, bath.kappa
        self.table, self.step, self.kT = bath.table.rows, bath.table.step, bath.kT
        n = self.sites
        self.vectors, self.amplitudes = np.empty((n, n)), np.empty(len(bonds))
        self.energies, self.previous, self.cumulative = np.empty(n), np.empty(n), np.empty(n)
        self.work = np.empty(1 + 70 * n + 2 * n * n)
        self.integer_work = np.empty(3 + 5 * n, np.intc)

    def trajectory(self, uint64_t landscape, uint64_t number, const double[::1] times,
                   int64_t most_hops=2**62):
        """Return the squared displacement at `times` (fs), and the number of hops made."""
        squared_array = np.zeros(times.shape[0])
        cdef double[::1] squared = squared_array
        cdef Stream random = trajectory_stream(self.seed, landscape, number)
        cdef int64_t site[3]
        cdef int64_t shift[3]
        cdef double start[3]
        cdef double now = 0, total, distance
        cdef int64_t hops = 0
        cdef int state, axis, sample = 0
        site[:] = [0, 0, 0]
        with nogil:
            self.diagonalise(landscape, site)
            state = self.nearest_middle()
            for axis in range(self.d):
                start[axis] = self.centre(state, axis)
            while hops < most_hops:
                total = self.sum_rates(state)
                now -= log(open_unit(next_bits(&random))) / total
                distance = 0
                for axis in range(self.d):
                    distance += (site[axis] + self.centre(state, axis) - start[axis]) ** 2
                while sample < times.shape[0] and times[sample] <= now:
                    squared[sample] = distance
                    sample += 1
                if sample == times.shape[0]:
                    break
                total *= open_unit(next_bits(&random))
                state = 0
                while self.cumulative[state] < total:
                    state += 1
                for axis in range(self.d):
                    shift[axis] = <int64_t>floor(self.centre(state, axis) + 0.5)
                    site[axis] += shift[axis]
                self.remember(state, shift)
                self.diagonalise(landscape, site)
                state = self.best_overlap()
                hops += 1
        return squared_array, hops

    cdef void diagonalise(self, uint64_t landscape, int64_t* site) noexcept nogil:
        cdef int n = self.sites, m, axis, info
        cdef int work_size = self.work.shape[0], integer_size = self.integer_work.shape[0]
        cdef uint64_t name
        cdef uint64_t words[2]
        for m in range(n):
            name = 0
            for axis in range(self.d):
                name = (name << 20) + site[axis] + self.offsets[m, axis] + (1 << 19)
            philox(self.seed, name, (landscape << 16) | 2, words)
            self.energies[m] = (self.disorder * sqrt(-2 * log(open_unit(words[0])))
                                * cos(2 * M_PI * open_unit(words[1])))
        if self.d == 1:
            for m in range(n):
                self.work[m] = self.kappa * self.coupling
            dsteqr("I", &n, &self.energies[0], &self.work[0], &self.vectors[0, 0], &n,
                   &self.work[n], &info)
            return
        self.vectors[:, :] = 0
        for m in range(n):
            self.vectors[m, m] = self.energies[m]
        for m in range(self.bonds.shape[0]):
            self.vectors[self.bonds[m, 0], self.bonds[m, 1]] = self.kappa * self.coupling
        dsyevd("V", "L", &n, &self.vectors[0, 0], &n, &self.energies[0], &self.work[0],
               &work_size, &self.integer_work[0], &integer_size, &info)

    cdef double centre(self, int state, int axis) noexcept nogil:
        cdef double total = 0
        cdef int m
        for m in range(self.sites):
            total += self.vectors[state, m] * self.vectors[state, m] * self.offsets[m, axis]
        return total

    cdef int nearest_middle(self) noexcept nogil:
        cdef int state, axis, best = 0
        cdef double squared, least = 1e300
        for state in range(self.sites):
            squared = 0
            for axis in range(self.d):
                squared += self.centre(state, axis) ** 2
            if squared < least:
                best, least = state, squared
        return best

    cdef void remember(self, int state, int64_t* shift) noexcept nogil:
        """Keep the state's amplitudes on the sites of the window that is shifted by `shift`."""
        cdef int m, axis
        cdef int64_t index, coordinate, side = 2 * self.middle + 1
        for m in range(self.sites):
            index = 0
            for axis in range(self.d):
                coordinate = self.offsets[m, axis] + shift[axis] + self.middle
                if not 0 <= coordinate < side:
                    index = -1
                    break
                index = index * side + coordinate
            index = self.place[index] if index >= 0 else -1
            self.previous[m] = self.vectors[state, index] if index >= 0 else 0

    cdef int best_overlap(self) noexcept nogil:
        cdef int state, m, best = 0
        cdef double overlap, most = -1
        for state in range(self.sites):
            overlap = 0
            for m in range(self.sites):
                overlap += self.vectors[state, m] * self.previous[m]
            if fabs(overlap) > most:
                best, most = state, fabs(overlap)
        return best

    cdef double sum_rates(self, int a) noexcept nogil:
        cdef double total = 0, released, rate
        cdef const double* K
        cdef int b, k
        cdef int64_t row
        for b in range(self.sites):
            released = self.energies[a] - self.energies[b]
            row = <int64_t>(fabs(released) / self.step + 0.5)
            if b != a and row < self.table.shape[0]:
                K = &self.table[row, 0]
                for k in range(self.bonds.shape[0]):
                    self.amplitudes[k] = (self.coupling * self.vectors[a, self.bonds[k, 0]]
                                          * self.vectors[b, self.bonds[k, 1]])
                rate = 0
                for k in range(self.terms.shape[0]):
                    rate += (self.amplitudes[self.terms[k, 0]] * self.amplitudes[self.terms[k, 1]]
                             * K[self.terms[k, 2]])
                total += max(rate, 0.0) * (exp(released / self.kT) if released < 0 else 1)
            self.cumulative[b] = total
        return total


def nonzero_terms(bonds):
    """Rows of (bond mn, bond pq, the table's column for s), wherever s is not zero."""
    rows = []
    for k, (m, n) in enumerate(bonds):
        p, q = bonds.T
        s = (m == p) * 1 + (n == q) - (m == q) - (n == p)
        others = np.flatnonzero(s)
        columns = np.array([3, 2, 0, 1, 0])[s[others] + 2]
        rows.append(np.column_stack((np.full(len(others), k), others, columns)))
    return np.concatenate(rows)
