"""Rates between the states of an electron and a hole, in factorised form.

A bath sees only the particle that moves, so for a hop a -> b each channel c (electron, hole,
exciton) has a site-by-site matrix A^c_mn, summed over the spectator. For each pair of channels

    P = sum A^c_mn A^c'_mn        Q = sum A^c_mn A^c'_nm
    U = rho^c.rho^c' + gamma^c.gamma^c'        W = rho^c.gamma^c' + gamma^c.rho^c'

where rho and gamma are the row and column sums. Couplings are bare: the tables carry kappa.
"""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t, int64_t
from libcpp.vector cimport vector

from golden_rule cimport Spectra, golden_rule, spectra_of
from subnormals cimport flush_subnormals, restore_subnormals

cdef enum:
    CHANNELS = 3
    FORWARD = 0
    BACKWARD = 1


cdef inline void add_dots(
    floating* same, floating* crossed, floating* x, floating* y, floating* u, floating* v,
    Py_ssize_t count,
) noexcept nogil:
    """same += x u + y v, and crossed += x v + y u"""
    cdef Py_ssize_t b
    for b in range(count):
        same[b] += x[b] * u[b] + y[b] * v[b]
    for b in range(count):
        crossed[b] += x[b] * v[b] + y[b] * u[b]


cdef inline void add_scaled(
    floating* total, floating scale, const floating* values, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t b
    for b in range(count):
        total[b] += scale * values[b]


cdef void overlap_sums(
    const floating[:, ::1] psi,
    Py_ssize_t a,
    const int32_t[:, ::1] bonds,
    const double[::1] J,
    const int64_t[:, ::1] moves,
    const int64_t[:, ::1] channel_pairs,
    floating[:, :, ::1] A,
    floating[:, :, :, ::1] margins,
    floating[:, :, ::1] sums,
) noexcept nogil:
    """Fill sums[channel pair, (P, Q, U, W), b]. margins[c, site] holds rho and gamma."""
    cdef Py_ssize_t states = psi.shape[1], k = 0, c, other, pair, side, m, n, i, j
    cdef bint active[CHANNELS]
    margins[:, :, :, :] = 0
    sums[:, :, :] = 0
    while k < bonds.shape[0]:
        m, n = moves[k, 1], moves[k, 2]
        for c in range(CHANNELS):
            active[c] = False
        while k < bonds.shape[0] and moves[k, 1] == m and moves[k, 2] == n:
            c, i, j = moves[k, 0], bonds[k, 0], bonds[k, 1]
            if not active[c]:
                A[c, :, :] = 0
                active[c] = True
            add_scaled(&A[c, FORWARD, 0], <floating>J[k] * psi[i, a], &psi[j, 0], states)
            add_scaled(&A[c, BACKWARD, 0], <floating>J[k] * psi[j, a], &psi[i, 0], states)
            k += 1
        for c in range(CHANNELS):
            if active[c]:
                for side in range(2):
                    add_scaled(&margins[c, m, side, 0], <floating>1, &A[c, side, 0], states)
                    add_scaled(&margins[c, n, side, 0], <floating>1, &A[c, 1 - side, 0], states)
        for pair in range(channel_pairs.shape[0]):
            c, other = channel_pairs[pair, 0], channel_pairs[pair, 1]
            if active[c] and active[other]:
                add_dots(&sums[pair, 0, 0], &sums[pair, 1, 0], &A[c, 0, 0], &A[c, 1, 0],
                         &A[other, 0, 0], &A[other, 1, 0], states)
    for pair in range(channel_pairs.shape[0]):
        c, other = channel_pairs[pair, 0], channel_pairs[pair, 1]
        for m in range(margins.shape[1]):
            add_dots(&sums[pair, 2, 0], &sums[pair, 3, 0], &margins[c, m, 0, 0],
                     &margins[c, m, 1, 0], &margins[other, m, 0, 0], &margins[other, m, 1, 0],
                     states)


def pair_hop_rates(
    const floating[:, ::1] vectors,
    const double[::1] energies,
    const int32_t[:, ::1] bonds,
    const double[::1] couplings,
    const int64_t[:, ::1] moves,
    const int64_t[::1] sources,
    dict tables,
):
    """Return rates[source, state] in 1/fs.

    Bond k joins two configurations, and moves[k] = (channel, m, n) says that a particle goes from
    site m to site n along it. Bonds with the same sites must be adjacent and point the same way.
    `tables` has a RateTable for each pair of channels (c, c') with c <= c' that can contribute.
    """
    cdef Py_ssize_t states = vectors.shape[1], row, b, pair
    cdef const int64_t[:, ::1] channel_pairs = np.array(list(tables), np.int64)
    cdef vector[Spectra] baths
    for table in tables.values():
        baths.push_back(spectra_of(table))
    real = np.float32 if floating is float else np.float64
    sites = np.max(moves[:, 1:], initial=0) + 1
    cdef floating[:, :, ::1] A = np.empty((CHANNELS, 2, states), real)
    cdef floating[:, :, :, ::1] margins = np.empty((CHANNELS, sites, 2, states), real)
    cdef floating[:, :, ::1] sums = np.empty((len(tables), 4, states), real)
    result = np.zeros((sources.shape[0], states))
    cdef double[:, ::1] rates = result
    cdef double total, orders
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        for row in range(sources.shape[0]):
            overlap_sums(vectors, sources[row], bonds, couplings, moves, channel_pairs,
                         A, margins, sums)
            for b in range(states):
                total = 0
                for pair in range(channel_pairs.shape[0]):
                    orders = 1 if channel_pairs[pair, 0] == channel_pairs[pair, 1] else 2
                    total += orders * golden_rule(
                        &baths[pair], energies[sources[row]] - energies[b],
                        sums[pair, 0, b], sums[pair, 1, b], sums[pair, 2, b], sums[pair, 3, b],
                    )
                rates[row, b] = max(total, 0.0)
            rates[row, sources[row]] = 0
        restore_subnormals(mode)
    return result
