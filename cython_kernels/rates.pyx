"""Secular polaron-transformed Redfield rates between eigenstates, in factorised form.

For a hop a -> b, with A_mn = J_mn a_m b_n, rho_m = a_m (Jb)_m and gamma_n = b_n (Ja)_n:

    P = sum A_mn^2        Q = sum A_mn A_nm
    U = sum rho^2 + sum gamma^2        W = 2 sum rho gamma

Couplings are bare: the rate table carries kappa^2.
"""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t, int64_t
from libcpp.vector cimport vector
from scipy.linalg.cython_blas cimport dgemm, sgemm

from golden_rule cimport Spectra, golden_rule, spectra_of
from subnormals cimport flush_subnormals, restore_subnormals

cdef enum:
    CHUNK = 96  # sites or bonds in one matrix product, so that its factors stay in cache


cdef void add_products(
    floating* total, floating* left, floating* right, int rows, int sources, int states
) noexcept nogil:
    """total[a, b] += sum_k left[k, a] right[k, b]"""
    cdef floating one = 1
    if floating is float:
        sgemm("N", "T", &states, &sources, &rows, &one, right, &states, left, &sources,
              &one, total, &states)
    else:
        dgemm("N", "T", &states, &sources, &rows, &one, right, &states, left, &sources,
              &one, total, &states)


cdef void pick_sources(
    floating* picked, const floating* full, int rows, int states, const int64_t[::1] sources
) noexcept nogil:
    cdef Py_ssize_t k, a, count = sources.shape[0]
    for k in range(rows):
        for a in range(count):
            picked[k * count + a] = full[k * states + sources[a]]


cdef void add_site_sums(
    const floating[:, ::1] psi,
    const int32_t[:, ::1] bonds,
    const double[::1] J,
    const int64_t[::1] sources,
    floating* P,
    floating* U,
    floating* half_W,
) noexcept nogil:
    cdef Py_ssize_t sites = psi.shape[0], states = psi.shape[1], count = sources.shape[0]
    cdef vector[floating] J_psi, J2_psi2, left, density, J_psi_squared, psi_J_psi
    J_psi.resize(sites * states)
    J2_psi2.resize(sites * count)
    left.resize(CHUNK * count)
    density.resize(CHUNK * states)
    J_psi_squared.resize(CHUNK * states)
    psi_J_psi.resize(CHUNK * states)
    cdef Py_ssize_t k, side, m, n, a, b, rows, first = 0
    cdef floating coupling, term
    cdef const floating* amplitude
    cdef floating* coupled
    for k in range(bonds.shape[0]):
        coupling = J[k]
        for side in range(2):
            m, n = bonds[k, side], bonds[k, 1 - side]
            amplitude, coupled = &psi[n, 0], &J_psi[m * states]
            for b in range(states):
                coupled[b] += coupling * amplitude[b]
            for a in range(count):
                term = coupling * amplitude[sources[a]]
                J2_psi2[m * count + a] += term * term
    while first < sites:
        rows = min(<Py_ssize_t>CHUNK, sites - first)
        amplitude, coupled = &psi[first, 0], &J_psi[first * states]
        for k in range(rows * states):
            density[k] = amplitude[k] * amplitude[k]
            J_psi_squared[k] = coupled[k] * coupled[k]
            psi_J_psi[k] = amplitude[k] * coupled[k]
        add_products(P, &J2_psi2[first * count], density.data(), rows, count, states)
        pick_sources(left.data(), density.data(), rows, states, sources)
        add_products(U, left.data(), J_psi_squared.data(), rows, count, states)
        pick_sources(left.data(), J_psi_squared.data(), rows, states, sources)
        add_products(U, left.data(), density.data(), rows, count, states)
        pick_sources(left.data(), psi_J_psi.data(), rows, states, sources)
        add_products(half_W, left.data(), psi_J_psi.data(), rows, count, states)
        first += rows


cdef void add_bond_sums(
    const floating[:, ::1] psi,
    const int32_t[:, ::1] bonds,
    const double[::1] J,
    const int64_t[::1] sources,
    floating* half_Q,
) noexcept nogil:
    cdef Py_ssize_t states = psi.shape[1], count = sources.shape[0], k, b, rows, first = 0
    cdef vector[floating] left, bond_order
    left.resize(CHUNK * count)
    bond_order.resize(CHUNK * states)
    cdef const floating* start
    cdef const floating* end
    cdef floating coupling
    while first < bonds.shape[0]:
        rows = min(<Py_ssize_t>CHUNK, bonds.shape[0] - first)
        for k in range(rows):
            start, end = &psi[bonds[first + k, 0], 0], &psi[bonds[first + k, 1], 0]
            coupling = J[first + k]
            for b in range(states):
                bond_order[k * states + b] = coupling * start[b] * end[b]
        pick_sources(left.data(), bond_order.data(), rows, states, sources)
        add_products(half_Q, left.data(), bond_order.data(), rows, count, states)
        first += rows


def hop_rates(
    const floating[:, ::1] vectors,
    const double[::1] energies,
    const int32_t[:, ::1] bonds,
    const double[::1] couplings,
    const int64_t[::1] sources,
    table,
):
    """Return rates[source, state] in 1/fs from the states `sources` to all states."""
    cdef Py_ssize_t states = vectors.shape[1], count = sources.shape[0], a, b
    cdef Spectra bath = spectra_of(table)
    result = np.empty((count, states))
    if count == 0:
        return result
    cdef double[:, ::1] rates = result
    cdef floating[:, :, ::1] sums = np.zeros(
        (4, count, states), np.float32 if floating is float else np.float64
    )
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        add_site_sums(vectors, bonds, couplings, sources,
                      &sums[0, 0, 0], &sums[2, 0, 0], &sums[3, 0, 0])
        add_bond_sums(vectors, bonds, couplings, sources, &sums[1, 0, 0])
        for a in range(count):
            for b in range(states):
                rates[a, b] = max(0.0, golden_rule(
                    &bath, energies[sources[a]] - energies[b],
                    sums[0, a, b], 2 * sums[1, a, b], sums[2, a, b], 2 * sums[3, a, b],
                ))
            rates[a, sources[a]] = 0
        restore_subnormals(mode)
    return result


cdef inline bint is_within(
    const double* first, const double* second, Py_ssize_t dimension, double radius
) noexcept nogil:
    cdef double squared = 0
    cdef Py_ssize_t axis
    for axis in range(dimension):
        squared += (first[axis] - second[axis]) * (first[axis] - second[axis])
    return squared < radius * radius


def masked_hop_rates(
    const floating[:, ::1] vectors,
    const double[::1] energies,
    const int32_t[:, ::1] bonds,
    const double[::1] couplings,
    const int64_t[::1] sources,
    table,
    const double[:, ::1] positions,
    const double[:, ::1] centres,
    double hopping_radius,
    double overlap_radius,
):
    """As hop_rates, summing only over sites within overlap_radius of both centres.

    Hops between centres that are hopping_radius or more apart have zero rate.
    """
    cdef Py_ssize_t sites = vectors.shape[0], states = vectors.shape[1], d = positions.shape[1]
    cdef Spectra bath = spectra_of(table)
    result = np.zeros((sources.shape[0], states))
    cdef double[:, ::1] rates = result
    cdef vector[double] rho = vector[double](sites), gamma = vector[double](sites)
    cdef vector[char] inside = vector[char](sites)
    cdef Py_ssize_t row, a, b, k, m, n
    cdef double forward, backward, P, Q, U, W
    with nogil:
        for row in range(sources.shape[0]):
            a = sources[row]
            for b in range(states):
                if b == a or not is_within(&centres[a, 0], &centres[b, 0], d, hopping_radius):
                    continue
                for m in range(sites):
                    rho[m] = gamma[m] = 0
                    inside[m] = (
                        is_within(&positions[m, 0], &centres[a, 0], d, overlap_radius)
                        and is_within(&positions[m, 0], &centres[b, 0], d, overlap_radius)
                    )
                P = Q = U = W = 0
                for k in range(bonds.shape[0]):
                    m, n = bonds[k, 0], bonds[k, 1]
                    if inside[m] and inside[n]:
                        forward = couplings[k] * vectors[m, a] * vectors[n, b]
                        backward = couplings[k] * vectors[n, a] * vectors[m, b]
                        P += forward * forward + backward * backward
                        Q += 2 * forward * backward
                        rho[m] += forward
                        gamma[n] += forward
                        rho[n] += backward
                        gamma[m] += backward
                for m in range(sites):
                    U += rho[m] * rho[m] + gamma[m] * gamma[m]
                    W += 2 * rho[m] * gamma[m]
                rates[row, b] = max(0.0, golden_rule(&bath, energies[a] - energies[b], P, Q, U, W))
    return result
