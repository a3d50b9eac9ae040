# distutils: define_macros=CYTHON_CCOMPLEX=0
# cython: boundscheck=False, wraparound=False, initializedcheck=False, language_level=3
"""The couplings between two tiers of the hierarchy in exact_diffusion.py."""


def add_links(
    double complex[:, ::1] out,
    const double complex[:, ::1] members,
    const int[::1] targets,
    const int[::1] sources,
    const int[::1] modes,
    const double[::1] roots,
    const double complex[:, ::1] factors,
):
    """out[target] += root factors[mode] members[source], element by element, for each link."""
    cdef Py_ssize_t link, e
    cdef double complex* row
    cdef const double complex* source
    cdef const double complex* factor
    cdef double complex term
    cdef double root
    with nogil:
        for link in range(targets.shape[0]):
            row, source = &out[targets[link], 0], &members[sources[link], 0]
            factor, root = &factors[modes[link], 0], roots[link]
            for e in range(out.shape[1]):
                term = factor[e] * source[e]
                row[e].real, row[e].imag = (
                    row[e].real + root * term.real, row[e].imag + root * term.imag
                )
