# distutils: define_macros=CYTHON_CCOMPLEX=0
"""A lone site's self-energy at any z with Im z >= 0, from its table."""

import numpy as np

from libc.math cimport fabs, pow, sqrt

# Neighbouring widths that differ by more than this factor lie on a line's flank.
cdef double STEEP = 1.25


cdef inline double complex mixed(
    double complex left, double complex right, double u, bint is_real
) noexcept nogil:
    """On the real axis, an imaginary part falls exponentially down a line's flank."""
    cdef double complex found = (1 - u) * left + u * right
    cdef double a = fabs(left.imag), b = fabs(right.imag)
    if is_real and 0 < STEEP * min(a, b) < max(a, b):
        return found.real + 1j * left.imag * pow(b / a, u)
    return found


cdef inline double complex across_a_pole(
    double complex left, double complex right, double x0, double x1, double y, double u
) noexcept nogil:
    """There G_0 passes smoothly through zero."""
    cdef double complex z0 = x0 + 1j * y, z1 = x1 + 1j * y
    return z0 + u * (z1 - z0) - 1 / mixed(1 / (z0 - left), 1 / (z1 - right), u, y == 0)


def interpolate(table, const double complex[:, ::1] z):
    """Bilinear in z between the nodes of a model.lone_site.SelfEnergyTable."""
    found = np.empty((z.shape[0], z.shape[1]), complex)
    cdef double complex[:, ::1] out = found
    cdef const double complex[:, ::1] values = table.values
    cdef const double[::1] xs = table.real_nodes, ys = table.imaginary_nodes
    cdef const unsigned char[::1] near_a_pole = table.near_a_pole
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
                if near_a_pole[i]:
                    below = across_a_pole(
                        values[i, j], values[i + 1, j], xs[i], xs[i + 1], ys[j], u
                    )
                    above = across_a_pole(
                        values[i, j + 1], values[i + 1, j + 1], xs[i], xs[i + 1], ys[j + 1], u
                    )
                else:
                    # Within the core, the nodes are close enough for the zero-phonon line.
                    below = mixed(values[i, j], values[i + 1, j], u, j == 0 and fabs(x) > core)
                    above = mixed(values[i, j + 1], values[i + 1, j + 1], u, False)
                out[energy, site] = (1 - v) * below + v * above
    return found
