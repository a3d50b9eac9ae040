"""Random numbers as pure functions of (seed, landscape, stream, id)."""

import numpy as np

from libc.math cimport M_PI, cos, log, sqrt
from libc.stdint cimport int64_t, uint64_t

from generators cimport open_unit, philox, stream_word


def philox_block(uint64_t key, uint64_t low, uint64_t high):
    """One raw Philox4x32-10 block, for checks against its published test vectors."""
    cdef uint64_t words[2]
    philox(key, low, high, words)
    return words[0], words[1]


def uniforms(uint64_t seed, uint64_t landscape, uint64_t stream, const int64_t[::1] ids):
    """One uniform number on (0, 1) for each id."""
    result = np.empty(ids.shape[0])
    cdef double[::1] out = result
    cdef uint64_t words[2]
    cdef Py_ssize_t i
    with nogil:
        for i in range(ids.shape[0]):
            philox(seed, ids[i], stream_word(landscape, stream), words)
            out[i] = open_unit(words[0])
    return result


def normals(uint64_t seed, uint64_t landscape, uint64_t stream, const int64_t[::1] ids):
    """One standard normal number for each id (Box-Muller)."""
    result = np.empty(ids.shape[0])
    cdef double[::1] out = result
    cdef uint64_t words[2]
    cdef Py_ssize_t i
    with nogil:
        for i in range(ids.shape[0]):
            philox(seed, ids[i], stream_word(landscape, stream), words)
            out[i] = sqrt(-2 * log(open_unit(words[0]))) * cos(2 * M_PI * open_unit(words[1]))
    return result
