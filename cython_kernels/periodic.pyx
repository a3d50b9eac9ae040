"""Distances in a periodic cell, by nearest images.

Points are fractions of the cell's vectors, as [axis, point]. wraps[axis] is 1, or 0 if it is open.
Rounding those fractions finds the nearest image in a rectangular cell. In any other, the rows of
`shortcuts` are the translations that can make a step shorter still.
"""

import numpy as np

from cython cimport floating
from libc.math cimport copysign, fabs
from libc.stdint cimport int64_t
from libcpp.vector cimport vector

from subnormals cimport flush_subnormals, restore_subnormals


cdef inline double nearest_image(double offset, double wraps) noexcept nogil:
    """Adding and taking away 1.5 * 2^52 rounds to a whole number, in a form that vectorises."""
    return offset - wraps * ((offset + 6755399441055744.0) - 6755399441055744.0)


def centres(const floating[:, ::1] vectors, const double[:, ::1] sites, const double[::1] wraps):
    """Return each state's centre, taken around its largest amplitude."""
    cdef Py_ssize_t states = vectors.shape[1], d = sites.shape[0], m, b, axis
    result = np.zeros((d, states))
    cdef double[:, ::1] out = result, peaks = np.zeros((d, states))
    cdef vector[floating] largest
    largest.resize(states)
    cdef double offset, here, wrap
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        for m in range(vectors.shape[0]):
            for b in range(states):
                if fabs(vectors[m, b]) > largest[b]:
                    largest[b] = fabs(vectors[m, b])
                    for axis in range(d):
                        peaks[axis, b] = sites[axis, m]
        for m in range(vectors.shape[0]):
            for axis in range(d):
                here, wrap = sites[axis, m], wraps[axis]
                for b in range(states):
                    offset = nearest_image(here - peaks[axis, b], wrap)
                    # A site half a period away is as much on one side as on the other.
                    offset = offset if fabs(offset) * wrap < 0.5 - 1e-9 else 0
                    out[axis, b] += offset * vectors[m, b] * vectors[m, b]
        restore_subnormals(mode)
    return result + np.asarray(peaks)


cdef void fill_steps(
    const double[:, ::1] starts,
    Py_ssize_t start,
    const double[:, ::1] ends,
    const double[:, ::1] cell,
    const double[::1] wraps,
    const double[:, ::1] shortcuts,
    double* steps,
    Py_ssize_t stride,
) noexcept nogil:
    """steps[axis * stride + end], in Cartesian axes."""
    cdef Py_ssize_t d = ends.shape[0], count = ends.shape[1], axis, vector_, b
    cdef double here, wrap, length
    cdef double* row
    cdef const double* there
    for axis in range(d):
        row = steps + axis * stride
        for b in range(count):
            row[b] = 0
        for vector_ in range(d):
            here, wrap, length = starts[vector_, start], wraps[vector_], cell[vector_, axis]
            there = &ends[vector_, 0]
            if length != 0:
                for b in range(count):
                    row[b] += length * nearest_image(there[b] - here, wrap)
    if shortcuts.shape[0]:
        for b in range(count):
            shorten(steps + b, stride, shortcuts)


cdef inline void shorten(
    double* step, Py_ssize_t stride, const double[:, ::1] shortcuts
) noexcept nogil:
    cdef Py_ssize_t k = 0, axis
    cdef double along, squared
    while k < shortcuts.shape[0]:
        along = squared = 0
        for axis in range(shortcuts.shape[1]):
            along += step[axis * stride] * shortcuts[k, axis]
            squared += shortcuts[k, axis] * shortcuts[k, axis]
        if fabs(along) > (0.5 + 1e-9) * squared:
            for axis in range(shortcuts.shape[1]):
                step[axis * stride] -= copysign(1, along) * shortcuts[k, axis]
            k = 0
        else:
            k += 1


def steps_between(
    const double[:, ::1] points,
    const double[:, ::1] cell,
    const double[::1] wraps,
    const double[:, ::1] shortcuts,
):
    """Return steps[axis, from, to]."""
    cdef Py_ssize_t count = points.shape[1], a
    result = np.empty((points.shape[0], count, count))
    cdef double[:, :, ::1] steps = result
    with nogil:
        for a in range(count):
            fill_steps(points, a, points, cell, wraps, shortcuts, &steps[0, a, 0], count * count)
    return result


def nearest(
    const double[:, ::1] starts,
    const double[:, ::1] points,
    const double[:, ::1] cell,
    const double[::1] wraps,
    const double[:, ::1] shortcuts,
):
    """Return the number of the point that is nearest each start."""
    cdef Py_ssize_t d = points.shape[0], count = points.shape[1], a, b, axis
    result = np.zeros(starts.shape[1], np.int64)
    cdef int64_t[::1] best = result
    cdef vector[double] steps = vector[double](3 * count)
    cdef double squared, least
    with nogil:
        for a in range(starts.shape[1]):
            fill_steps(starts, a, points, cell, wraps, shortcuts, steps.data(), count)
            least = 1e300
            for b in range(count):
                squared = 0
                for axis in range(d):
                    squared += steps[axis * count + b] * steps[axis * count + b]
                if squared < least:
                    best[a], least = b, squared
    return result
