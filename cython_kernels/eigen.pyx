"""Eigenstates of a sparse symmetric Hamiltonian through LAPACK, without the GIL."""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dstevd, dsyevd, slarfb, slarft, sstedc, ssytrd

from subnormals cimport flush_subnormals, restore_subnormals

cdef enum:
    REFLECTORS = 96  # applied at once; ssyevd takes 32, too few for a fast matrix product

# LAPACK counts its workspace, of a little over 2 n^2 numbers, in 32 bits.
MOST_SITES = 32_000


def diagonalise(
    const double[::1] diagonal,
    const int32_t[:, ::1] bonds,
    const double[::1] couplings,
    bint single=False,
):
    """Return the energies (rising) and the amplitudes as vectors[site, state].

    Each bond (m, n) is listed once, with H_mn = H_nm = its coupling.
    """
    cdef Py_ssize_t n = diagonal.shape[0]
    if n > MOST_SITES:
        raise OverflowError(f"{n:,} sites are to be diagonalised, and the limit is {MOST_SITES:,}")
    energies = np.array(diagonal)
    if _is_chain(bonds):
        matrix = np.empty((n, n))
        status = _solve_chain(energies, bonds, couplings, matrix)
    elif single:
        matrix = np.zeros((n, n), np.float32)
        status = _solve_dense[float](energies, bonds, couplings, matrix)
    else:
        matrix = np.zeros((n, n))
        status = _solve_dense[double](energies, bonds, couplings, matrix)
    if status != 0:
        raise np.linalg.LinAlgError(f"LAPACK failed on a window of {n} sites (info {status})")
    return energies, np.ascontiguousarray(matrix.T)


cdef bint _is_chain(const int32_t[:, ::1] bonds) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(bonds.shape[0]):
        if bonds[k, 1] != bonds[k, 0] + 1:
            return False
    return True


cdef int _solve_chain(
    double[::1] energies,
    const int32_t[:, ::1] bonds,
    const double[::1] couplings,
    double[:, ::1] matrix,
) except? -999:
    cdef int n = energies.shape[0], info = 0, k
    cdef int work_size = 1 + 4 * n + n * n, index_size = 3 + 5 * n
    cdef double[::1] work = np.empty(work_size + n)
    cdef int[::1] indices = np.empty(index_size, np.intc)
    cdef double* neighbours = &work[work_size]
    with nogil:
        for k in range(n):
            neighbours[k] = 0
        for k in range(bonds.shape[0]):
            neighbours[bonds[k, 0]] = couplings[k]
        dstevd("V", &n, &energies[0], neighbours, &matrix[0, 0], &n,
               &work[0], &work_size, &indices[0], &index_size, &info)
    return info


cdef int _ssyevd(
    int n, float* matrix, float* levels, float* work, int work_size, int* indices, int index_size
) noexcept nogil:
    """The steps of LAPACK's ssyevd, with a faster transformation back from the tridiagonal."""
    cdef float* neighbours = work
    cdef float* scales = work + n
    cdef float* vectors = work + 2 * n
    cdef float* spare = vectors + n * n
    cdef float* block
    cdef int spare_size = work_size - 2 * n - n * n, info = 0, rows, count
    cdef int first = (n - 2) // REFLECTORS * REFLECTORS
    ssytrd("L", &n, matrix, &n, levels, neighbours, scales, spare, &spare_size, &info)
    sstedc("I", &n, levels, neighbours, vectors, &n, spare, &spare_size,
           indices, &index_size, &info)
    while first >= 0:
        rows = n - 1 - first
        count = min(rows, <int>REFLECTORS)
        block = matrix + first * n + first + 1
        slarft("F", "C", &rows, &count, block, &n, scales + first, spare, &count)
        slarfb("L", "N", "F", "C", &rows, &n, &count, block, &n, spare, &count,
               vectors + first + 1, &n, spare + count * count, &n)
        first -= REFLECTORS
    memcpy(matrix, vectors, sizeof(float) * n * n)
    return info


cdef int _solve_dense(
    double[::1] energies,
    const int32_t[:, ::1] bonds,
    const double[::1] couplings,
    floating[:, ::1] matrix,
) except? -999:
    cdef int n = energies.shape[0], info = 0, k
    cdef int work_size = 1 + (4 + REFLECTORS) * (n + REFLECTORS) + 2 * n * n
    cdef int index_size = 3 + 5 * n
    cdef floating[::1] work = np.empty(work_size + n, np.asarray(matrix).dtype)
    cdef int[::1] indices = np.empty(index_size, np.intc)
    cdef floating* levels = &work[work_size]
    cdef double mean = 0
    cdef unsigned mode
    with nogil:
        # Rounding errors scale with the matrix norm, so a common offset is taken out.
        for k in range(n):
            mean += energies[k] / n
        for k in range(n):
            matrix[k, k] = energies[k] - mean
        for k in range(bonds.shape[0]):
            matrix[bonds[k, 0], bonds[k, 1]] = couplings[k]
            matrix[bonds[k, 1], bonds[k, 0]] = couplings[k]
        mode = flush_subnormals()
        if floating is float:
            info = _ssyevd(n, &matrix[0, 0], levels, &work[0], work_size, &indices[0], index_size)
        else:
            dsyevd("V", "L", &n, &matrix[0, 0], &n, levels,
                   &work[0], &work_size, &indices[0], &index_size, &info)
        restore_subnormals(mode)
        for k in range(n):
            energies[k] = levels[k] + mean
    return info
