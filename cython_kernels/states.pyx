"""What is kept of a set of eigenvectors: expectation values, IPRs and largest amplitudes."""

import numpy as np

from cython cimport floating
from libc.math cimport fabs
from libc.stdint cimport int32_t
from libcpp.algorithm cimport nth_element
from libcpp.pair cimport pair
from libcpp.vector cimport vector

# Smaller amplitudes change no overlap that matters, and skipping them shortens the selection.
cdef double SMALLEST_AMPLITUDE = 3e-3


def expectations(const floating[:, ::1] vectors, const double[:, ::1] site_values):
    """Return sum_n psi_n^2 f_n as [function, state] for f = site_values[:, function], and IPRs."""
    cdef Py_ssize_t sites = vectors.shape[0], states = vectors.shape[1]
    cdef Py_ssize_t functions = site_values.shape[1], m, f, b
    result = np.zeros((functions + 1, states))
    cdef double[:, ::1] out = result
    cdef vector[double] density = vector[double](states)
    cdef double value
    with nogil:
        for m in range(sites):
            for b in range(states):
                density[b] = <double>vectors[m, b] * vectors[m, b]
                out[functions, b] += density[b] * density[b]
            for f in range(functions):
                value = site_values[m, f]
                if value != 0:
                    for b in range(states):
                        out[f, b] += value * density[b]
        for b in range(states):
            out[functions, b] = 1 / out[functions, b]
    return result[:functions], result[functions]


def largest_amplitudes(const floating[:, ::1] vectors, Py_ssize_t count):
    """Return the sites and values of each state's `count` largest amplitudes, padded with 0."""
    cdef Py_ssize_t sites = vectors.shape[0], states = vectors.shape[1], m, b, k
    count = min(count, sites)
    site_array = np.zeros((states, count), np.int32)
    amplitude_array = np.zeros((states, count), np.float32)
    cdef int32_t[:, ::1] kept_sites = site_array
    cdef float[:, ::1] kept = amplitude_array
    cdef vector[pair[float, int32_t]] ranked = vector[pair[float, int32_t]](sites + 1)
    cdef Py_ssize_t found
    with nogil:
        for b in range(states):
            found = 0
            for m in range(sites):
                ranked[found].first = -fabs(vectors[m, b])
                ranked[found].second = m
                found += fabs(vectors[m, b]) > SMALLEST_AMPLITUDE
            if found > count:
                nth_element(ranked.begin(), ranked.begin() + count, ranked.begin() + found)
            for k in range(min(found, count)):
                kept_sites[b, k] = ranked[k].second
                kept[b, k] = vectors[ranked[k].second, b]
    return site_array, amplitude_array
