# The last step of every rate: the four overlap sums meet the bath's four spectra.

from libc.math cimport exp, fabs


cdef struct Spectra:
    const double* rows  # (2 kappa^2 / hbar^2) K_s at s = 2, 1, -1, -2, for energies 0, step, ...
    Py_ssize_t count
    double inverse_step
    double inverse_kT


cdef inline double golden_rule(
    const Spectra* bath, double released, double P, double Q, double U, double W
) noexcept nogil:
    """k = P K_2 + Q K_-2 + (U - 2P) K_1 + (W - 2Q) K_-1, with detailed balance uphill."""
    cdef double position = fabs(released) * bath.inverse_step
    if position >= bath.count - 1:
        return 0
    cdef Py_ssize_t index = <Py_ssize_t>position
    cdef const double* K = bath.rows + 4 * index
    cdef double below = P * K[0] + (U - 2 * P) * K[1] + (W - 2 * Q) * K[2] + Q * K[3]
    cdef double above = P * K[4] + (U - 2 * P) * K[5] + (W - 2 * Q) * K[6] + Q * K[7]
    cdef double rate = below + (position - index) * (above - below)
    return rate * exp(released * bath.inverse_kT) if released < 0 else rate


cdef inline Spectra spectra_of(table) except *:
    """View a RateTable, which must outlive the view."""
    cdef const double[:, ::1] rows = table.rows
    return Spectra(&rows[0, 0], rows.shape[0], 1 / table.step, 1 / table.kT)
