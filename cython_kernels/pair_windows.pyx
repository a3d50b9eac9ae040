"""Choose the configurations of a pair that matter most to the states on one of them, the core.

Each candidate has a `weight`, its estimated share of the core's state, and a `flow`, its estimated
share of the states that the core's hops lead to. The candidate with the largest sum joins the
window, and passes both on to its neighbours. The estimates only rank; no rate depends on them.

What stays outside still shifts the levels inside, in second order. Without that, a state at the
window's edge would lie too high against the core's, and hops to it would be too slow.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int32_t, int64_t
from libcpp.algorithm cimport sort
from libcpp.pair cimport pair
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

cdef enum:
    ELECTRON = 0
    HOLE = 1
    EXCITON = 2
    OUTSIDE = -1

# Hops out of the window are kept from configurations of at least this weight.
cdef double LEAST_WEIGHT = 1e-5


cdef struct Candidate:
    int32_t sites[2]
    int32_t number
    double energy, weight, flow


cdef struct Step:
    int32_t sites[2]
    int32_t channel
    double coupling


cdef struct Bond:
    int32_t start, end, channel
    double coupling


cdef inline double mixing(double dressed, double gap) noexcept nogil:
    return dressed * dressed / (gap * gap + dressed * dressed + 1e-300)


@cython.final
cdef class Selection:
    """Each carrier has a ball of sites round its place in the core: rows 0 and 1 of the arrays.

    offsets, neighbours   of the ball's sites, with the centre first; -1 is no neighbour
    apart                 the electron's place in the core, less the hole's
    levels                each carrier's energy on each site, infinite where it may not go
    twins                 for a site of the hole's ball, the same site in the electron's, or -1
    together, dipoles     an exciton's interaction, and its dipole, on the sites of the hole's ball
    couplings             [carrier, how many of the two sites are acceptor]
    kappas                of each channel; zeros leave every level unshifted
    """

    cdef const int64_t[:, ::1] offsets, neighbours, materials
    cdef const int64_t[::1] apart, twins
    cdef const double[:, ::1] levels, dipoles, couplings
    cdef const double[::1] together, kappas
    cdef double coulomb, uphill, outflow
    cdef vector[Candidate] candidates
    cdef vector[double] priorities
    cdef vector[int32_t] excitons, chosen
    cdef unordered_map[int64_t, int32_t] others
    cdef vector[Step] steps
    cdef vector[Bond] bonds

    def __cinit__(
        self, offsets, neighbours, apart, levels, materials, twins, together, dipoles, couplings,
        kappas, double coulomb,
    ):
        self.offsets, self.neighbours, self.apart = offsets, neighbours, apart
        self.levels, self.materials, self.twins = levels, materials, twins
        self.together, self.dipoles, self.couplings = together, dipoles, couplings
        self.kappas, self.coulomb = kappas, coulomb
        self.excitons.assign(self.twins.shape[0], OUTSIDE)

    cdef inline bint is_exciton(self, const int32_t* sites) noexcept nogil:
        return self.twins[sites[HOLE]] == sites[ELECTRON]

    cdef double energy(self, const int32_t* sites) noexcept nogil:
        cdef double both = self.levels[ELECTRON, sites[ELECTRON]] + self.levels[HOLE, sites[HOLE]]
        cdef int64_t axis, gap, squared = 0
        if self.is_exciton(sites):
            return both + self.together[sites[HOLE]]
        for axis in range(self.apart.shape[0]):
            gap = self.offsets[sites[ELECTRON], axis] - self.offsets[sites[HOLE], axis]
            squared += (gap + self.apart[axis]) * (gap + self.apart[axis])
        return both - self.coulomb / sqrt(<double>squared)

    cdef inline void add_transfer(self, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
        cdef const double* u = &self.dipoles[start, 0]
        cdef const double* v = &self.dipoles[end, 0]
        cdef double gap, squared = 0, u_along = 0, v_along = 0
        cdef Py_ssize_t axis
        cdef Step step
        if self.twins[end] == OUTSIDE or end == start or self.levels[HOLE, end] == INFINITY:
            return
        for axis in range(self.apart.shape[0]):
            gap = self.offsets[end, axis] - self.offsets[start, axis]
            squared += gap * gap
            u_along += u[axis] * gap
            v_along += v[axis] * gap
        step.coupling = u[0] * v[0] + u[1] * v[1] + u[2] * v[2] - 3 * u_along * v_along / squared
        if step.coupling != 0:
            step.coupling /= squared * sqrt(squared)
            step.sites[ELECTRON], step.sites[HOLE], step.channel = self.twins[end], end, EXCITON
            self.steps.push_back(step)

    cdef void list_steps(self, const int32_t* sites, bint far) noexcept nogil:
        """Where one carrier can step, and where an exciton can go: `far`, or only next door."""
        cdef Py_ssize_t carrier, k, start, end
        cdef Step step
        self.steps.clear()
        for carrier in range(2):
            start = sites[carrier]
            for k in range(self.neighbours.shape[1]):
                end = self.neighbours[start, k]
                if end == OUTSIDE or self.levels[carrier, end] == INFINITY:
                    continue
                step.sites[carrier], step.sites[1 - carrier] = end, sites[1 - carrier]
                step.channel = carrier
                step.coupling = self.couplings[
                    carrier, self.materials[carrier, start] + self.materials[carrier, end]
                ]
                if step.coupling != 0:
                    self.steps.push_back(step)
        if self.is_exciton(sites):
            for k in range(self.twins.shape[0] if far else self.neighbours.shape[1]):
                end = k if far else self.neighbours[sites[HOLE], k]
                if end != OUTSIDE:
                    self.add_transfer(sites[HOLE], end)

    cdef int32_t candidate_at(self, const int32_t* sites) noexcept nogil:
        cdef int32_t* known = &self.excitons[sites[HOLE]]
        cdef pair[int64_t, int32_t] entry
        cdef Candidate new
        if not self.is_exciton(sites):
            entry.first, entry.second = (<int64_t>sites[ELECTRON] << 32) + sites[HOLE], OUTSIDE
            self.others.insert(entry)
            known = &self.others[entry.first]
        if known[0] == OUTSIDE:
            known[0] = self.candidates.size()
            new.sites[ELECTRON], new.sites[HOLE], new.number = sites[0], sites[1], OUTSIDE
            new.energy, new.weight, new.flow = self.energy(sites), 0, 0
            self.candidates.push_back(new)
            self.priorities.push_back(0)
        return known[0]

    cdef inline double ease(self, const Candidate* target) noexcept nogil:
        """How much a hop from the core counts, by how far it rises."""
        cdef double rise = max(target.energy - self.candidates[0].energy, 0.0) / self.uphill
        return 1 / (1 + rise * rise)

    cdef void admit(self, int32_t index) noexcept nogil:
        """The core comes first, and its own hops set the scale of all flows."""
        cdef Candidate source = self.candidates[index]
        cdef Candidate* target
        cdef Step step
        cdef double dressed, rise
        cdef int32_t other
        cdef size_t k, known = self.bonds.size()
        self.candidates[index].number = self.chosen.size()
        self.chosen.push_back(index)
        self.priorities[index] = -1
        self.list_steps(source.sites, True)
        for step in self.steps:
            other = self.candidate_at(step.sites)
            target = &self.candidates[other]
            if target.number != OUTSIDE:
                continue
            self.bonds.push_back(Bond(index, other, step.channel, step.coupling))
            dressed = self.kappas[step.channel] * step.coupling
            rise = target.energy - self.candidates[0].energy
            target.weight += source.weight * mixing(dressed, rise)
            target.flow += source.weight * step.coupling * step.coupling
            target.flow += source.flow * mixing(dressed, target.energy - source.energy)
            if index == 0:
                self.outflow += target.flow * self.ease(target)
        for k in range(known, self.bonds.size()):
            other = self.bonds[k].end
            target = &self.candidates[other]
            self.priorities[other] = target.weight + target.flow * self.ease(target) / self.outflow

    def choose(self, Py_ssize_t count, double uphill):
        """Fill the window with up to `count`. Hops that rise by over `uphill` count for less."""
        cdef int32_t core[2]
        cdef int32_t best = 0
        cdef size_t k
        cdef double highest = 1
        core[ELECTRON] = core[HOLE] = 0
        self.uphill, self.outflow = uphill, 1e-300
        with nogil:
            self.candidate_at(core)
            self.candidates[0].weight = 1
            while <Py_ssize_t>self.chosen.size() < count and highest >= 0:
                self.admit(best)
                highest = -1
                for k in range(self.priorities.size()):
                    if self.priorities[k] > highest:
                        best, highest = k, self.priorities[k]
        return self.chosen.size()

    cdef double shifted(self, Candidate* own) noexcept nogil:
        """The level of a configuration on the rim, among all its neighbours."""
        cdef double energy = own.energy, gap
        cdef Step step
        self.list_steps(own.sites, False)
        for step in self.steps:
            gap = own.energy - self.energy(step.sites)
            energy += gap * mixing(self.kappas[step.channel] * step.coupling, gap)
        return energy

    def window(self):
        """Return the sites and energies of the window and then of its rim, and two sets of bonds.

        Those within the window, and those from it to the rim, each come as (ends, moves, J).
        """
        cdef Py_ssize_t inside = self.chosen.size(), k
        cdef vector[int32_t] listed = self.chosen
        cdef vector[double] energies
        cdef vector[Bond] within, outward
        cdef Candidate* start
        cdef Candidate* end
        cdef Bond bond
        cdef double gap
        with nogil:
            for k in range(inside):
                energies.push_back(self.candidates[listed[k]].energy)
            for bond in self.bonds:
                start, end = &self.candidates[bond.start], &self.candidates[bond.end]
                if 0 <= end.number < inside:
                    within.push_back(bond)
                    continue
                gap = start.energy - end.energy
                energies[start.number] += gap * mixing(
                    self.kappas[bond.channel] * bond.coupling, gap
                )
                if start.weight >= LEAST_WEIGHT:
                    if end.number == OUTSIDE:
                        end.number = listed.size()
                        listed.push_back(bond.end)
                        energies.push_back(self.shifted(end))
                    outward.push_back(bond)
        site_array = np.empty((listed.size(), 2), np.int64)
        cdef int64_t[:, ::1] sites = site_array
        for k in range(<Py_ssize_t>listed.size()):
            start = &self.candidates[listed[k]]
            sites[k, ELECTRON], sites[k, HOLE] = start.sites[ELECTRON], start.sites[HOLE]
        levels = np.array(<double[:energies.size()]>energies.data())
        return site_array, levels, self.as_arrays(within, True), self.as_arrays(outward, False)

    cdef tuple as_arrays(self, vector[Bond]& bonds, bint grouped):
        """If `grouped`, bonds between the same two sites are adjacent and point the same way."""
        cdef Py_ssize_t count = bonds.size(), ball = self.twins.shape[0], k, side, site, sites = 0
        arrays = np.empty((count, 2), np.int32), np.zeros((count, 3), np.int64), np.empty(count)
        cdef int32_t[:, ::1] ends = arrays[0]
        cdef int64_t[:, ::1] moves = arrays[1]
        cdef double[::1] couplings = arrays[2]
        cdef vector[int32_t] name, number
        cdef vector[pair[int64_t, int32_t]] order
        cdef int64_t moved[2]
        cdef Candidate* own
        cdef Bond bond
        # A site in both balls goes by its place in the hole's.
        for k in range(ball):
            name.push_back(ball + k)
        for k in range(ball):
            if self.twins[k] != OUTSIDE:
                name[self.twins[k]] = k
        number.assign(2 * ball, OUTSIDE)
        order.resize(count)
        for k in range(count):
            order[k].second = k
            if not grouped:
                continue
            for side in range(2):
                own = &self.candidates[bonds[k].end if side else bonds[k].start]
                site = name[own.sites[0]] if bonds[k].channel == ELECTRON else own.sites[HOLE]
                if number[site] == OUTSIDE:
                    number[site] = sites
                    sites += 1
                moved[side] = number[site]
            if moved[0] > moved[1]:
                bonds[k].start, bonds[k].end = bonds[k].end, bonds[k].start
            order[k].first = (min(moved[0], moved[1]) << 32) + max(moved[0], moved[1])
        if grouped:
            sort(order.begin(), order.end())
        for k in range(count):
            bond = bonds[order[k].second]
            ends[k, 0] = self.candidates[bond.start].number
            ends[k, 1] = self.candidates[bond.end].number
            moves[k, 0], couplings[k] = bond.channel, bond.coupling
            moves[k, 1], moves[k, 2] = order[k].first >> 32, <int32_t>order[k].first
        return arrays
