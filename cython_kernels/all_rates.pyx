"""The rates between all eigenstates at once. The sums are those of rates.pyx.

Each sum is symmetric in the two states, so one triangle of each product is enough.
"""

import numpy as np

from cython cimport floating
from libc.math cimport exp, fabs
from libc.stdint cimport int32_t
from libcpp.vector cimport vector
from scipy.linalg.cython_blas cimport dsyr2k, dsyrk, ssyr2k, ssyrk

from golden_rule cimport Spectra, golden_rule, spectra_of
from subnormals cimport flush_subnormals, restore_subnormals

cdef enum:
    CHUNK = 384  # sites or bonds in one matrix product


cdef void add_square(floating* total, floating* factor, int rows, int states) noexcept nogil:
    """total[a, b] += sum_k factor[k, a] factor[k, b], for b <= a"""
    cdef floating one = 1
    if floating is float:
        ssyrk("U", "N", &states, &rows, &one, factor, &states, &one, total, &states)
    else:
        dsyrk("U", "N", &states, &rows, &one, factor, &states, &one, total, &states)


cdef void add_both_ways(
    floating* total, floating* left, floating* right, int rows, int states
) noexcept nogil:
    """total[a, b] += sum_k left[k, a] right[k, b] + right[k, a] left[k, b], for b <= a"""
    cdef floating one = 1
    if floating is float:
        ssyr2k("U", "N", &states, &rows, &one, left, &states, right, &states, &one, total, &states)
    else:
        dsyr2k("U", "N", &states, &rows, &one, left, &states, right, &states, &one, total, &states)


cdef void add_sums(
    const floating[:, ::1] psi,
    const int32_t[:, ::1] bonds,
    const double[::1] J,
    floating[:, :, ::1] sums,
) noexcept nogil:
    """sums holds 2P, Q/2, U and W/2."""
    cdef Py_ssize_t sites = psi.shape[0], states = psi.shape[1], k, m, n, b, rows, chunk, first
    cdef vector[floating] J_psi, J2_psi2, density, other
    J_psi.resize(sites * states)
    J2_psi2.resize(sites * states)
    density.resize(CHUNK * states)
    other.resize(CHUNK * states)
    cdef floating coupling, term
    cdef const floating* start
    cdef const floating* end
    cdef floating* coupled
    cdef floating* squared
    for k in range(2 * bonds.shape[0]):
        m, n, coupling = bonds[k // 2, k % 2], bonds[k // 2, 1 - k % 2], J[k // 2]
        end, coupled, squared = &psi[n, 0], &J_psi[m * states], &J2_psi2[m * states]
        for b in range(states):
            term = coupling * end[b]
            coupled[b] += term
            squared[b] += term * term
    for chunk in range((sites + CHUNK - 1) // CHUNK):
        first = chunk * CHUNK
        rows = min(<Py_ssize_t>CHUNK, sites - first)
        start, coupled = &psi[first, 0], &J_psi[first * states]
        for k in range(rows * states):
            density[k] = start[k] * start[k]
            other[k] = coupled[k] * coupled[k]
            coupled[k] *= start[k]
        add_both_ways(&sums[0, 0, 0], density.data(), &J2_psi2[first * states], rows, states)
        add_both_ways(&sums[2, 0, 0], density.data(), other.data(), rows, states)
        add_square(&sums[3, 0, 0], coupled, rows, states)
    for chunk in range((bonds.shape[0] + CHUNK - 1) // CHUNK):
        first = chunk * CHUNK
        rows = min(<Py_ssize_t>CHUNK, bonds.shape[0] - first)
        for k in range(rows):
            start, end = &psi[bonds[first + k, 0], 0], &psi[bonds[first + k, 1], 0]
            coupling, coupled = J[first + k], &other[k * states]
            for b in range(states):
                coupled[b] = coupling * start[b] * end[b]
        add_square(&sums[1, 0, 0], other.data(), rows, states)


def overlap_sums(
    const floating[:, ::1] vectors, const int32_t[:, ::1] bonds, const double[::1] couplings
):
    """The costly part of the rates, which a field in the rates alone leaves as it is."""
    cdef Py_ssize_t states = vectors.shape[1]
    result = np.zeros((4, states, states), np.float32 if floating is float else np.float64)
    cdef floating[:, :, ::1] sums = result
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        add_sums(vectors, bonds, couplings, sums)
        restore_subnormals(mode)
    return result


def all_hop_rates(
    const floating[:, :, ::1] sums,
    const double[::1] energies,
    table,
    const double[:, ::1] work=None,
):
    """Return rates[from, to] in 1/fs. A hop also releases any work[from, to] done on it."""
    cdef Py_ssize_t states = sums.shape[1], a, b
    cdef Spectra bath = spectra_of(table)
    result = np.zeros((states, states))
    cdef double[:, ::1] rates = result
    cdef double released, downhill, uphill
    cdef bint is_driven = work is not None
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        for a in range(states):
            for b in range(a):
                released = energies[a] - energies[b] + (work[a, b] if is_driven else 0)
                downhill = max(0.0, golden_rule(
                    &bath, fabs(released),
                    0.5 * sums[0, a, b], 2 * sums[1, a, b], sums[2, a, b], 2 * sums[3, a, b],
                ))
                uphill = downhill * exp(-fabs(released) * bath.inverse_kT)
                rates[a, b] = downhill if released >= 0 else uphill
                rates[b, a] = uphill if released >= 0 else downhill
        restore_subnormals(mode)
    return result
