"""The element-wise work of the Redfield generator, fused with its matrix products."""

from cython cimport floating
from libc.stdint cimport int32_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, sgemm

from subnormals cimport flush_subnormals, restore_subnormals


cdef void filter_rows(
    floating* result, const floating* table, bint transposed, floating* rows, int count, int states
) noexcept nogil:
    """result[k, a] = sum_b table[a, b] rows[k, b]"""
    cdef floating one = 1, zero = 0
    cdef floating* matrix = <floating*>table
    cdef int* n = &states
    cdef char order = b"N" if transposed else b"T"
    if floating is float:
        sgemm(&order, "N", n, &count, n, &one, matrix, n, rows, n, &zero, result, n)
    else:
        dgemm(&order, "N", n, &count, n, &one, matrix, n, rows, n, &zero, result, n)


def add_filtered(
    floating[:, ::1] total,
    const floating[:, :, ::1] tables,
    bint transposed,
    const double[::1] at_rest,
    const floating[:, ::1] left,
    const floating[:, ::1] first,
    const floating[:, ::1] second,
    const floating[:, ::1] resting,
    const int32_t[:, ::1] terms,
    const double[::1] weights,
    floating[:, :, ::1] scratch,
):
    """For each term (t, i, m, n), and its weight w:

    total[i, a] += w left[m, a] (
        sum_b tables[t, a, b] first[n, b] second[m, b] + at_rest[t] first[n, a] resting[m, a]
    )

    Terms that follow one another with the same table share a matrix product. Tables of None are
    zero. `scratch` is [2, the most terms in one product, states].
    """
    cdef Py_ssize_t states = total.shape[1], at_once = scratch.shape[1], start = 0, count, t, k, b
    cdef const floating* x
    cdef const floating* y
    cdef floating* out
    cdef floating weight
    cdef bint has_tables = tables is not None
    with nogil:
        while start < terms.shape[0]:
            t, count = terms[start, 0], 1
            while count < min(at_once, terms.shape[0] - start) and terms[start + count, 0] == t:
                count += 1
            if has_tables:
                for k in range(count):
                    x, y = &first[terms[start + k, 3], 0], &second[terms[start + k, 2], 0]
                    out = &scratch[0, k, 0]
                    for b in range(states):
                        out[b] = x[b] * y[b]
                out = &scratch[1, 0, 0]
                filter_rows(out, &tables[t, 0, 0], transposed, &scratch[0, 0, 0], count, states)
            else:
                memset(&scratch[1, 0, 0], 0, count * states * sizeof(floating))
            for k in range(count):
                x, y = &first[terms[start + k, 3], 0], &resting[terms[start + k, 2], 0]
                out, weight = &scratch[1, k, 0], at_rest[t]
                for b in range(states):
                    out[b] += weight * x[b] * y[b]
                x, y = &left[terms[start + k, 2], 0], out
                out, weight = &total[terms[start + k, 1], 0], weights[start + k]
                for b in range(states):
                    out[b] += weight * x[b] * y[b]
            start += count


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
