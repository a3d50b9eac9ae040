"""The network of voltage probes: one energy's share of g, b and B, and the probes' potentials.

solvers/green_conduction.py has the equations.
"""

import numpy as np

from libc.stdint cimport int32_t
from scipy.linalg.cython_blas cimport daxpy

cdef enum:
    TILE = 16  # of a transposed product


def add_conductances(
    const double complex[:, :] green,
    const double[::1] widths,
    double weight,
    double energy,
    double[:, :, ::1] total,
):
    """Add weight Gamma_m |G_mn|^2 Gamma_n to total[m, 0, n] for n > m, and `energy` times that to
    total[m, 1, n]."""
    cdef Py_ssize_t m, n, sites = widths.shape[0]
    cdef const double* row
    cdef double* plain
    cdef double* moment
    cdef double own, term
    with nogil:
        for m in range(sites):
            row, own = <const double*>&green[m, 0], weight * widths[m]
            plain, moment = &total[m, 0, 0], &total[m, 1, 0]
            for n in range(m + 1, sites):
                term = own * widths[n] * (row[2 * n] * row[2 * n] + row[2 * n + 1] * row[2 * n + 1])
                plain[n] += term
                moment[n] += energy * term


def sparse_product(
    const int32_t[::1] starts,
    const int32_t[::1] columns,
    const double[::1] values,
    const double[:, :] part,
    double[:, ::1] out,
):
    """out = V part, for V in compressed rows, none empty, and one part of a complex matrix."""
    cdef Py_ssize_t k, e, n, sites = part.shape[1]
    cdef const double* source
    cdef double* row
    cdef double value
    with nogil:
        for k in range(out.shape[0]):
            row, source, value = &out[k, 0], &part[columns[starts[k]], 0], values[starts[k]]
            for n in range(sites):
                row[n] = value * source[2 * n]
            for e in range(starts[k] + 1, starts[k + 1]):
                source, value = &part[columns[e], 0], values[e]
                for n in range(sites):
                    row[n] += value * source[2 * n]


def contract(
    const double[:, ::1] products,
    const int32_t[::1] rows,
    const int32_t[::1] firsts,
    const double[:, :] part,
):
    """sum_k part_km M_km as [axis, m], and Tr M M' as [axis, axis'].

    Axis a's M has the rows products[firsts[a]:firsts[a + 1]], which belong to the sites `rows`.
    """
    cdef Py_ssize_t axes = firsts.shape[0] - 1, sites = part.shape[1], a, b, k, m, n, tile
    found = np.zeros((axes, sites)), np.zeros((axes, axes))
    cdef double[:, ::1] columns = found[0], traces = found[1]
    cdef const double* source
    cdef const double* row
    cdef double* out
    cdef double total, piece
    with nogil:
        for a in range(axes):
            out = &columns[a, 0]
            for k in range(firsts[a], firsts[a + 1]):
                source, row = &part[rows[k], 0], &products[k, 0]
                for n in range(sites):
                    out[n] += source[2 * n] * row[n]
            for b in range(a + 1):
                total, tile = 0, firsts[b]
                while tile < firsts[b + 1]:
                    for k in range(firsts[a], firsts[a + 1]):
                        piece, row, n = 0, &products[k, 0], rows[k]
                        for m in range(tile, min(tile + TILE, firsts[b + 1])):
                            piece += row[rows[m]] * products[m, n]
                        total += piece
                    tile += TILE
                traces[a, b] = traces[b, a] = total
    return found


def potentials(double[:, ::1] conductances, double[:, ::1] currents):
    """Solve L u = currents[site, axis] in place, for the Laplacian of conductances[m, n > m].

    Each site in turn is replaced by the links that it makes between the later ones. Nothing is
    subtracted from a conductance, so no contrast between them costs any digits. Both are spent.
    """
    cdef Py_ssize_t m, k, a, sites = currents.shape[0], axes = currents.shape[1]
    cdef int count, step = 1
    cdef double total, share
    with nogil:
        for m in range(sites):
            total = 0
            for k in range(m + 1, sites):
                total += conductances[m, k]
            for k in range(m + 1, sites):
                if conductances[m, k] > 0:
                    share, count = conductances[m, k] / total, sites - k - 1
                    daxpy(&count, &share, &conductances[m, k] + 1, &step,
                          &conductances[k, k] + 1, &step)
                    conductances[m, k] = share
                    for a in range(axes):
                        currents[k, a] += share * currents[m, a]
            # The last site of each connected piece is earthed.
            for a in range(axes):
                currents[m, a] = currents[m, a] / total if total > 0 else 0
        for m in range(sites - 1, -1, -1):
            for k in range(m + 1, sites):
                for a in range(axes):
                    currents[m, a] += conductances[m, k] * currents[k, a]
