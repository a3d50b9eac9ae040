# The inverse of a dense, complex symmetric matrix whose pivots cannot vanish.

from scipy.linalg.cython_blas cimport zgemm

ctypedef double complex number

cdef enum:
    SMALL_BLOCK = 6  # inverted element by element
    PANEL = 48  # rows of a symmetric product that are formed at once


cdef inline number reciprocal(number z) noexcept nogil:
    cdef double scale = 1 / (z.real * z.real + z.imag * z.imag)
    z.real, z.imag = z.real * scale, -z.imag * scale
    return z


cdef void invert_small(number* a, int n, int stride) noexcept nogil:
    cdef int i, j, k
    cdef number pivot, factor
    for k in range(n):
        pivot = reciprocal(a[k * stride + k])
        a[k * stride + k] = 1
        for j in range(n):
            a[k * stride + j] = a[k * stride + j] * pivot
        for i in range(n):
            if i != k:
                factor = a[i * stride + k]
                a[i * stride + k] = 0
                for j in range(n):
                    a[i * stride + j] = a[i * stride + j] - factor * a[k * stride + j]


cdef void subtract_symmetric(
    number* out, number* left, number* right, int n, int inner, int stride
) noexcept nogil:
    """out -= left right on the upper triangle, and on a little more."""
    cdef number one = 1, minus = -1
    cdef int first = 0, rows, columns
    while first < n:
        rows, columns = min(<int>PANEL, n - first), n - first
        zgemm("N", "N", &columns, &rows, &inner, &minus, right + first, &stride,
              left + first * stride, &stride, &one, out + first * (stride + 1), &stride)
        first += rows


cdef void invert_block(number* a, int n, int stride) noexcept nogil:
    """In place, by halves [[A, B], [B^T, C]]. It reads the upper triangle and writes both."""
    cdef int p = (n // 2 + 3) // 4 * 4, q = n - p, i, j
    if n <= SMALL_BLOCK:
        for i in range(n):
            for j in range(i):
                a[i * stride + j] = a[j * stride + i]
        invert_small(a, n, stride)
        return
    cdef number one = 1, minus = -1, zero = 0
    cdef number* upper = a + p
    cdef number* lower = a + p * stride
    cdef number* corner = lower + p
    # BLAS sees every block transposed. `lower` holds B^T A^-1 until the end.
    invert_block(a, p, stride)
    zgemm("N", "T", &p, &q, &p, &one, a, &stride, upper, &stride, &zero, lower, &stride)
    subtract_symmetric(corner, lower, upper, q, p, stride)
    invert_block(corner, q, stride)
    zgemm("N", "T", &q, &p, &q, &minus, corner, &stride, lower, &stride, &zero, upper, &stride)
    subtract_symmetric(a, upper, lower, p, q, stride)
    for i in range(n):
        for j in range(min(i, p)):
            a[i * stride + j] = a[j * stride + i]
