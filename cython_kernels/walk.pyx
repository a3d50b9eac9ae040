"""Kinetic Monte Carlo trajectories over a Graph. Times are in fs.

A walker that needs an absent tile waits on its link, so the caller builds tiles between calls.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libcpp.vector cimport vector

from alias_slot cimport Slot
from generators cimport Stream, next_bits, open_unit, trajectory_stream
from graph_types cimport Link, Node, TileData

include "graph.pxi"

cdef enum:
    NEAREST = -1  # in place of a link: start in the state centred nearest the origin
    FIRST_EVENT = -2  # link_nodes = FIRST_EVENT - k ends a trajectory with outcome k
    RUNNING = -1
    TIME_UP = -2
    HOP_LIMIT = -3
    MOST_AXES = 6
    MOST_COLUMNS = 40
    MOST_PERIODS = 3
    # The hot loop adds packed 21-bit counts of images. They are emptied into wide ones after this
    # many hops, which leaves room for 255 images a hop.
    HOPS_ON_PACKED_COUNTS = 4096


cdef struct Walker:
    Stream random
    double time
    double origin[MOST_AXES]
    int64_t images[MOST_PERIODS]
    int64_t key, link, hops, sample, wanted
    int outcome
    uint32_t at_wall


cdef inline double on_grid(double value) noexcept nogil:
    """Round to a multiple of 2^-20. Sums of these are exact, so their order cannot matter."""
    return (value + 6442450944.0) - 6442450944.0


cdef inline void add_images(int64_t* images, int64_t packed) noexcept nogil:
    cdef int64_t crossings
    cdef Py_ssize_t k = 0
    while packed != 0:
        crossings = ((packed + (1 << 20)) & ((1 << 21) - 1)) - (1 << 20)
        images[k] += crossings
        packed = (packed - crossings) >> 21
        k += 1


@cython.final
cdef class Walkers:
    """A batch of trajectories, numbered from `first`, each with its own random stream.

    Values of a state are its centre (one for each column of `origins`), then other properties.
    The first `recorded` trajectories are also kept hop by hop.
    """

    cdef vector[Walker] walkers
    cdef vector[double] times, records
    cdef double[:, ::1] changes, final
    cdef const double[:, ::1] periods
    cdef Py_ssize_t axes, values, first, recorded
    cdef int64_t hop_limit, allowance

    def __cinit__(
        self, uint64_t seed, uint64_t landscape, Py_ssize_t first,
        const int64_t[::1] keys, const int64_t[::1] links, const double[:, ::1] origins,
        const double[::1] times, const double[:, ::1] periods, Py_ssize_t values,
        int64_t hop_limit=2**62, Py_ssize_t recorded=0,
    ):
        cdef Py_ssize_t i, axis
        self.axes, self.values, self.first = origins.shape[1], values, first
        self.periods, self.hop_limit, self.recorded = periods, hop_limit, recorded
        columns = values + self.axes * (self.axes + 1) // 2
        if self.axes > MOST_AXES or columns > MOST_COLUMNS:
            raise ValueError("too many axes or values for the walk")
        self.changes = np.zeros((times.shape[0] + 1, columns))
        self.final = np.zeros((keys.shape[0], values))
        for i in range(times.shape[0]):
            self.times.push_back(times[i])
        self.times.push_back(INFINITY)
        self.walkers.resize(keys.shape[0])
        for i in range(keys.shape[0]):
            self.walkers[i].random = trajectory_stream(seed, landscape, first + i)
            self.walkers[i].key, self.walkers[i].link = keys[i], links[i]
            self.walkers[i].outcome = RUNNING
            for axis in range(self.axes):
                self.walkers[i].origin[axis] = origins[i, axis]

    def advance(self, Graph graph, int64_t allowance):
        """Make up to about `allowance` hops. Return (finished, needs).

        `needs` counts the waiting walkers by (the absent tile, the tile that they are in).
        """
        cdef Py_ssize_t i
        cdef bint finished = True
        cdef vector[Py_ssize_t] waiting
        with nogil:
            self.allowance = allowance
            for i in range(<Py_ssize_t>self.walkers.size()):
                if self.walkers[i].outcome == RUNNING:
                    if self.allowance > 0 and not self.run(graph, i):
                        waiting.push_back(i)
                    finished = finished and self.walkers[i].outcome != RUNNING
        needs = {}
        for i in waiting:
            pair = self.walkers[i].wanted, self.walkers[i].key
            needs[pair] = needs.get(pair, 0) + 1
        return finished, needs

    cdef bint run(self, Graph graph, Py_ssize_t i) noexcept nogil:
        """Advance one walker as far as possible. False means that it waits for a tile."""
        cdef Walker* walker = &self.walkers[i]
        cdef TileData* tile = graph.find(walker.key)
        cdef Node* node
        cdef int64_t before, stretch
        cdef Py_ssize_t k
        if tile == NULL:
            walker.wanted = walker.key
            return False
        if walker.link == NEAREST:
            walker.link = self.nearest_link(tile, walker.origin)
        while self.allowance > 0:
            if tile.link_nodes[walker.link] <= FIRST_EVENT:
                walker.outcome = FIRST_EVENT - tile.link_nodes[walker.link]
                for k in range(self.values):
                    self.final[i, k] = tile.link_values[walker.link * self.values + k]
                return True
            if walker.hops >= self.hop_limit:
                walker.outcome = HOP_LIMIT
                return True
            node = graph.resolve(tile, walker.link)
            if node == NULL:
                walker.wanted = tile.link_keys[walker.link]
                return False
            add_images(walker.images, tile.link[walker.link].image)
            before = walker.hops
            if before == 0:
                self.place(walker, node, walker.origin)
            stretch = min(self.allowance, <int64_t>HOPS_ON_PACKED_COUNTS)
            if i < self.recorded:
                self.record(i, node)
                stretch = 1
            tile = self.hop(walker, node, min(self.hop_limit, before + stretch))
            self.allowance -= walker.hops - before
            if tile == NULL:
                walker.outcome = TIME_UP
                return True
            walker.key = tile.key
        return True

    cdef TileData* hop(self, Walker* walker, Node* node, int64_t last_hop) noexcept nogil:
        """The hot loop. Return the tile of the link that it stopped on, or NULL at the end time."""
        cdef Stream random = walker.random
        cdef double time = walker.time, due = self.times[walker.sample]
        cdef int64_t hops = walker.hops, image = 0
        cdef uint32_t at_wall = walker.at_wall
        cdef uint64_t bits
        cdef const Slot* slot
        cdef Link* link
        cdef TileData* stopped_in = NULL
        while True:
            at_wall |= node.at_wall
            time -= log(open_unit(next_bits(&random))) * node.lifetime
            if time >= due:
                add_images(walker.images, image)
                image = 0
                due = self.sample(walker, node, time)
                if due == INFINITY:
                    break
            bits = next_bits(&random)
            slot = node.slots + (((bits >> 32) * node.count) >> 32)
            link = node.links + slot.link[<uint32_t>bits >= slot.threshold]
            hops += 1
            if link.target == NULL or hops >= last_hop:
                walker.link = link - node.links
                stopped_in = <TileData*>node.tile
                break
            image += link.image
            node = <Node*>link.target
        walker.random, walker.time, walker.hops = random, time, hops
        walker.at_wall = at_wall
        add_images(walker.images, image)
        return stopped_in

    cdef double sample(self, Walker* walker, Node* node, double until) noexcept nogil:
        """Count the node at every sampling time up to `until`, and return the next such time."""
        cdef double row[MOST_COLUMNS]
        cdef Py_ssize_t k, other, column = self.values
        cdef Py_ssize_t end = walker.sample, samples = self.times.size() - 1
        while end < samples and self.times[end] <= until:
            end += 1
        self.place(walker, node, row)
        for k in range(self.axes):
            row[k] -= walker.origin[k]
        for k in range(self.axes, self.values):
            row[k] = node.values[k]
        for k in range(self.axes):
            for other in range(k, self.axes):
                row[column] = row[k] * row[other]
                column += 1
        for k in range(column):
            self.changes[walker.sample, k] += on_grid(row[k])
            self.changes[end, k] -= on_grid(row[k])
        walker.sample = end
        return self.times[end]

    cdef inline void place(self, Walker* walker, Node* node, double* position) noexcept nogil:
        """The node's centre, unwrapped by the periodic images crossed."""
        cdef Py_ssize_t axis, k
        for axis in range(self.axes):
            position[axis] = node.values[axis]
        for k in range(MOST_PERIODS):
            if walker.images[k] != 0:
                for axis in range(self.axes):
                    position[axis] += walker.images[k] * self.periods[k, axis]

    cdef Py_ssize_t nearest_link(self, TileData* tile, const double* point) noexcept nogil:
        cdef Py_ssize_t link, axis, best = 0
        cdef double offset, squared, least = INFINITY
        for link in range(tile.links):
            squared = 0
            for axis in range(self.axes):
                offset = tile.link_values[link * self.values + axis] - point[axis]
                squared += offset * offset
            if squared < least:
                best, least = link, squared
        return best

    cdef void record(self, Py_ssize_t i, Node* node) noexcept nogil:
        cdef double position[MOST_AXES]
        cdef Py_ssize_t k
        self.place(&self.walkers[i], node, position)
        self.records.push_back(self.first + i)
        self.records.push_back(self.walkers[i].time)
        for k in range(self.values):
            self.records.push_back(position[k] if k < self.axes else node.values[k])

    def moments(self):
        """Sums over walkers as [time, column]: displacement, other values, then x_i x_j, i <= j."""
        return np.cumsum(np.asarray(self.changes)[:self.times.size() - 1], axis=0)

    def endings(self):
        """For each walker: outcome, hops, whether it met a wall, time, and its last link's values.

        The outcome is an event's number, -2 at the end time or -3 at the hop limit.
        """
        counts = np.empty((3, self.walkers.size()), np.int64)
        times = np.empty(self.walkers.size())
        cdef int64_t[:, ::1] count_view = counts
        cdef double[::1] time_view = times
        cdef size_t i
        for i in range(self.walkers.size()):
            count_view[0, i] = self.walkers[i].outcome
            count_view[1, i] = self.walkers[i].hops
            count_view[2, i] = self.walkers[i].at_wall
            time_view[i] = self.walkers[i].time
        return counts[0], counts[1], counts[2], times, np.asarray(self.final)

    def paths(self):
        """Rows of (trajectory, arrival time, values), in order of trajectory and time."""
        if self.records.empty():
            return np.empty((0, 2 + self.values))
        rows = np.asarray(<double[:self.records.size()]>self.records.data())
        rows = rows.reshape(-1, 2 + self.values)
        return rows[np.argsort(rows[:, 0], kind="stable")]
