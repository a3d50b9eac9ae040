# distutils: define_macros=CYTHON_CCOMPLEX=0
"""A lone site's self-energy at any z with Im z >= 0, from its table."""

import numpy as np

from libc.math cimport fabs, sqrt


def interpolate(table, const double complex[:, ::1] z):
    """Bilinear in z between the nodes of a model.lone_site.SelfEnergyTable."""
    found = np.empty((z.shape[0], z.shape[1]), complex)
    cdef double complex[:, ::1] out = found
    cdef const double complex[:, ::1] values = table.values
    cdef const double[::1] xs = table.real_nodes, ys = table.imaginary_nodes
    cdef double per_step = 1 / table.step, extra = table.extra_nodes, core = table.core
    cdef double least = table.least_height, per_root = table.nodes_per_root
    cdef Py_ssize_t middle = xs.shape[0] // 2, top = ys.shape[0] - 1, energy, site, i, j
    cdef double x, y, u, v
    cdef double complex below, above
    with nogil:
        for energy in range(z.shape[0]):
            for site in range(z.shape[1]):
                x, y = z[energy, site].real, z[energy, site].imag
                # Written so that a NaN also lands inside the table.
                x = x if x > xs[0] else xs[0]
                x = x if x < xs[2 * middle] else xs[2 * middle]
                y = y if y > 0 else 0
                y = y if y < ys[top] else ys[top]
                i = <Py_ssize_t>(middle + x * (per_step + extra / (fabs(x) + core)))
                j = <Py_ssize_t>(per_root * (sqrt(sqrt(1 + y / least)) - 1))
                i, j = min(i, 2 * middle - 1), min(j, top - 1)
                u, v = (x - xs[i]) / (xs[i + 1] - xs[i]), (y - ys[j]) / (ys[j + 1] - ys[j])
                below = (1 - u) * values[i, j] + u * values[i + 1, j]
                above = (1 - u) * values[i, j + 1] + u * values[i + 1, j + 1]
                out[energy, site] = (1 - v) * below + v * above
    return found
