"""The element-wise work of the Redfield generator, fused with its matrix products."""

from cython cimport floating
from libc.stdint cimport int32_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, sgemm

from subnormals cimport flush_subnormals, restore_subnormals


cdef void filter_rows(
    floating* result, const floating* table, floating* rows, int count, int states
) noexcept nogil:
    """result[k, a] = sum_b table[a, b] rows[k, b]"""
    cdef floating one = 1, zero = 0
    cdef floating* matrix = <floating*>table
    cdef int* n = &states
    if floating is float:
        sgemm("T", "N", n, &count, n, &one, matrix, n, rows, n, &zero, result, n)
    else:
        dgemm("T", "N", n, &count, n, &one, matrix, n, rows, n, &zero, result, n)


def add_filtered(
    floating[:, ::1] total,
    const floating[:, ::1] table,
    floating at_rest,
    const floating[:, ::1] left,
    const floating[:, ::1] first,
    const floating[:, ::1] second,
    const floating[:, ::1] resting,
    const int32_t[:, ::1] pairs,
    const double[::1] weights,
    floating[:, :, ::1] scratch,
):
    """For each pair of sites (m, n), and its weight w:

    total[n, a] += w left[m, a] (
        sum_b table[a, b] first[n, b] second[m, b] + at_rest first[n, a] resting[m, a]
    )

    A table of None is zero. `scratch` is [2, pairs in one matrix product, states].
    """
    cdef Py_ssize_t states = total.shape[1], at_once = scratch.shape[1], start, count, chunk, k, b
    cdef const floating* x
    cdef const floating* y
    cdef floating* out
    cdef floating weight
    cdef bint has_table = table is not None
    with nogil:
        for chunk in range((pairs.shape[0] + at_once - 1) // at_once):
            start = chunk * at_once
            count = min(at_once, pairs.shape[0] - start)
            if has_table:
                for k in range(count):
                    x, y = &first[pairs[start + k, 1], 0], &second[pairs[start + k, 0], 0]
                    out = &scratch[0, k, 0]
                    for b in range(states):
                        out[b] = x[b] * y[b]
                filter_rows(&scratch[1, 0, 0], &table[0, 0], &scratch[0, 0, 0], count, states)
            else:
                memset(&scratch[1, 0, 0], 0, count * states * sizeof(floating))
            for k in range(count):
                x, y = &first[pairs[start + k, 1], 0], &resting[pairs[start + k, 0], 0]
                out = &scratch[1, k, 0]
                for b in range(states):
                    out[b] += at_rest * x[b] * y[b]
                x, y = &left[pairs[start + k, 0], 0], out
                out, weight = &total[pairs[start + k, 1], 0], weights[start + k]
                for b in range(states):
                    out[b] += weight * x[b] * y[b]


def add_transposed(floating[:, ::1] total, const floating[:, ::1] matrix):
    """total += matrix.T, in blocks that stay in the cache."""
    cdef Py_ssize_t states = matrix.shape[0], blocks = (states + 15) // 16, i, j, a, b
    with nogil:
        for i in range(blocks):
            for j in range(blocks):
                for a in range(16 * i, min(16 * i + 16, states)):
                    for b in range(16 * j, min(16 * j + 16, states)):
                        total[a, b] += matrix[b, a]


cdef class WithoutSubnormals:
    """Within this context, the thread's arithmetic takes subnormal numbers as zero."""

    cdef unsigned before

    def __enter__(self):
        self.before = flush_subnormals()

    def __exit__(self, *_):
        restore_subnormals(self.before)
