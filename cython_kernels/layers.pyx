# distutils: define_macros=CYTHON_CCOMPLEX=0
"""G of a row of layers at one total energy, and the flights between them.

With a_l = E - eps - Sigma, the couplings T_l within layer l, and t_l from it to the next:

    g_l = (a_l - T_l - t_l-1^T g_l-1 t_l-1)^-1        X_l = g_l t_l
    G_l,l+d = X_l G_l+1,l+d                           G_ll = g_l + X_l G_l+1,l

Every block is as wide as the widest layer. The sites that fill up the others have no bonds.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset
from libcpp.map cimport map as ordered_map
from libcpp.vector cimport vector

from subnormals cimport flush_subnormals, restore_subnormals

include "symmetric_inverse.pxi"


cdef class FlightSums:
    """Sums of Gamma_m |G_mn|^2 Gamma_n, by the layers and the bins of energy at the two ends.

    dwell[bin, site] is the sum of Gamma_m |G_mn|^2 over all n. Flights are followed while they
    exceed the share `negligible`, and over at most `longest` layers, or else they `were_cut`.
    """

    cdef ordered_map[int64_t, vector[double]] blocks
    cdef const double[::1] steps, boltzmann
    cdef const int32_t[::1] bins
    cdef readonly double[:, ::1] dwell
    cdef readonly bint were_cut
    cdef double negligible
    cdef int longest, layers, width

    def __init__(self, Layers cell, steps, boltzmann, bins, double negligible, int longest):
        self.steps, self.boltzmann, self.bins = steps, boltzmann, bins
        self.negligible, self.longest = negligible, longest
        self.layers, self.width = cell.layers, cell.width
        self.dwell = np.zeros((bins.max() + 1, cell.starts[cell.layers]))

    cdef double* block(self, int layer, int bin_, int apart, int far_bin) noexcept nogil:
        cdef int64_t count = self.dwell.shape[0], key = <int64_t>layer * (self.longest + 1) + apart
        cdef vector[double]* found = &self.blocks[(key * count + bin_) * count + far_bin]
        found.resize(self.width * self.width)
        return found.data()

    def take(self):
        """The blocks as [block, far site, near site], and of each its layer, the layers to its far
        end, its bin and its far bin. Within a layer, each holds half of the flux."""
        cdef Py_ssize_t k, count = self.blocks.size(), bins = self.dwell.shape[0]
        keys, found = np.empty(count, np.int64), np.empty((count, self.width, self.width))
        cdef double[:, :, ::1] out = found
        cdef int64_t[::1] names = keys
        for k in range(count):
            names[k] = first_key(self.blocks)
            memcpy(&out[k, 0, 0], self.blocks[names[k]].data(), self.width**2 * sizeof(double))
            self.blocks.erase(names[k])
        return found, np.unravel_index(keys, (self.layers, self.longest + 1, bins, bins))


cdef extern from *:
    """
    #define first_key(blocks) ((blocks).begin()->first)
    """
    int64_t first_key(ordered_map[int64_t, vector[double]]&)


cdef class Layers:
    """Layer l has the sites from starts[l], with the couplings within[l]. Its bonds to the next are
    links[firsts[l]:firsts[l + 1]], each as its ends' places in the two layers.

    A sweep holds g for `held` layers at a time, and finds the rest again when it comes back.
    """

    cdef const int32_t[::1] starts, firsts
    cdef const int32_t[:, ::1] links
    cdef const double[:, :, ::1] within
    cdef const double[::1] couplings
    cdef number[:, :, ::1] kept
    cdef number[:, ::1] onward
    cdef double[::1] near_widths, near_sums
    cdef vector[number] row, earlier_row
    cdef int layers, width, reach

    def __init__(self, starts, within, firsts, links, couplings, int held):
        self.starts, self.within = starts, within
        self.firsts, self.links, self.couplings = firsts, links, couplings
        self.layers, self.width = within.shape[:2]
        self.kept = np.empty((held + 1, self.width, self.width), complex)
        self.onward = np.empty((self.width, self.width), complex)
        self.near_widths, self.near_sums = np.empty((2, self.width))

    def sweep(
        self,
        const number[:, ::1] a,
        const int32_t[::1] energies,
        int first_layer,
        number[:, ::1] local,
        FlightSums sums,
        pause,
    ):
        """Along a row whose k-th layer has a[energies[k]]. It writes G_nn to the same places of
        `local`, adds to any `sums`, and calls `pause` now and then."""
        cdef int count = energies.shape[0], held = self.kept.shape[0] - 1, first, last, k
        cdef bint with_flights = sums is not None
        cdef unsigned mode
        kept, before = np.asarray(self.kept), []
        kept[0] = 0
        for first in range(0, count - held, held):
            before.append(kept[0].copy())
            self.advance(a, energies, first_layer, first, first + held)
            kept[0] = kept[held]
            pause()
        before.append(kept[0].copy())
        self.reach = -1
        while before:
            first = (len(before) - 1) * held
            last, kept[0] = min(first + held, count), before.pop()
            self.advance(a, energies, first_layer, first, last)
            with nogil:
                mode = flush_subnormals()
                for k in range(last - 1, first - 1, -1):
                    self.step_back(&self.kept[k - first + 1, 0, 0], (first_layer + k) % self.layers)
                    self.write_local(&local[energies[k], 0], (first_layer + k) % self.layers)
                    if with_flights:
                        self.add_flights(a, &energies[k], (first_layer + k) % self.layers, sums)
                    else:
                        self.reach = 0
                restore_subnormals(mode)
            pause()

    cdef void advance(
        self, const number[:, ::1] a, const int32_t[::1] energies, int first_layer, int first,
        int last,
    ) noexcept:
        """From g of the layer before `first` in kept[0], that of each up to `last`."""
        cdef int k, layer, behind, i, e, m = self.width
        cdef number* g
        cdef const double* couplings
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            for k in range(first, last):
                layer = (first_layer + k) % self.layers
                behind, g = (layer + self.layers - 1) % self.layers, &self.kept[k - first + 1, 0, 0]
                couplings = &self.within[layer, 0, 0]
                for i in range(m * m):
                    g[i].real, g[i].imag = -couplings[i], 0
                for i in range(m):
                    e = self.starts[layer] + i
                    g[i * (m + 1)] = a[energies[k], e] if e < self.starts[layer + 1] else 1
                self.couple_onward(g - m * m, behind)
                for e in range(self.firsts[behind], self.firsts[behind + 1]):
                    # Only the upper triangle is read.
                    for i in range(self.links[e, 1] + 1):
                        add_scaled(<double*>&g[i * m + self.links[e, 1]], -self.couplings[e],
                                   <double*>&self.onward[i, self.links[e, 0]], 2)
                invert_block(g, m, m)
            restore_subnormals(mode)

    cdef void couple_onward(self, const number* g, int layer) noexcept nogil:
        """The transpose of X."""
        cdef int e, m = self.width
        memset(&self.onward[0, 0], 0, m * m * sizeof(number))
        for e in range(self.firsts[layer], self.firsts[layer + 1]):
            add_scaled(<double*>&self.onward[self.links[e, 1], 0], self.couplings[e],
                       <const double*>&g[self.links[e, 0] * m], 2 * m)

    cdef void step_back(self, const number* g, int layer) noexcept nogil:
        """`row` becomes G[layers apart, far site, near site] of this layer."""
        cdef int m = self.width, rows = (self.reach + 1) * m
        cdef number one = 1, zero = 0
        self.reach += 1
        self.row.swap(self.earlier_row)
        if self.row.size() < <size_t>((rows + m) * m):
            self.row.resize((rows + m) * m)
        cdef number* row = self.row.data()
        memcpy(row, g, m * m * sizeof(number))
        if rows:
            # BLAS sees every block transposed.
            self.couple_onward(g, layer)
            zgemm("N", "N", &m, &rows, &m, &one, &self.onward[0, 0], &m, self.earlier_row.data(),
                  &m, &zero, row + m * m, &m)
            zgemm("N", "T", &m, &m, &m, &one, row + m * m, &m, &self.onward[0, 0], &m, &one,
                  row, &m)

    cdef void write_local(self, number* local, int layer) noexcept nogil:
        cdef int i
        for i in range(self.starts[layer + 1] - self.starts[layer]):
            local[self.starts[layer] + i] = self.row[i * (self.width + 1)]

    cdef void add_flights(
        self, const number[:, ::1] a, const int32_t* energies, int layer, FlightSums sums
    ) noexcept nogil:
        """Then the row is cut where both its amplitudes and its flights have died away."""
        cdef int m = self.width, start = self.starts[layer], near = self.starts[layer + 1] - start
        cdef int bin_ = sums.bins[energies[0]], apart, far, far_bin, i, n, reach = 0
        cdef double step, share, weight, far_weight, width, total, amplitude, flux
        cdef double greatest = 0, all_flux = 0
        cdef double* widths = &self.near_widths[0]
        cdef double* columns = &self.near_sums[0]
        cdef double* block
        cdef const double* green
        for i in range(near):
            widths[i] = 2 * a[energies[0], start + i].imag
        step = sums.steps[energies[0]]
        for apart in range(self.reach + 1):
            far, far_bin = (layer + apart) % self.layers, sums.bins[energies[apart]]
            share = step if apart else step / 2
            weight = share * sums.boltzmann[energies[0]]
            far_weight = share * sums.boltzmann[energies[apart]]
            block, amplitude, flux = sums.block(layer, bin_, apart, far_bin), 0, 0
            memset(columns, 0, m * sizeof(double))
            for n in range(self.starts[far + 1] - self.starts[far]):
                green = <const double*>&self.row[(apart * m + n) * m]
                width = 2 * a[energies[apart], self.starts[far] + n].imag
                total = add_row(block + n * m, columns, green, widths, weight * width, near)
                sums.dwell[far_bin, self.starts[far] + n] += far_weight * width * total
                amplitude, flux = amplitude + total, flux + width * total
            for i in range(near):
                sums.dwell[bin_, start + i] += weight * widths[i] * columns[i]
            if apart:
                greatest, all_flux = max(greatest, amplitude), all_flux + flux
            if amplitude > sums.negligible * greatest or flux > sums.negligible * all_flux:
                reach = apart
        if reach == sums.longest:
            sums.were_cut, reach = True, reach - 1
        self.reach = reach


cdef inline double add_row(
    double* block, double* columns, const double* green, const double* widths, double weight, int n
) noexcept nogil:
    cdef int i
    cdef double square, total = 0
    for i in range(n):
        square = green[2 * i] * green[2 * i] + green[2 * i + 1] * green[2 * i + 1]
        block[i] += weight * widths[i] * square
        columns[i] += square
        total += square
    return total


cdef inline void add_scaled(double* out, double factor, const double* row, int n) noexcept nogil:
    cdef int i
    for i in range(n):
        out[i] += factor * row[i]
