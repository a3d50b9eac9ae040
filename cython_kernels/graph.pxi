# The cached graph of one landscape: resident tiles, and the stitches between them.
# Part of walk.pyx, which calls it without the GIL.

from cython.operator cimport dereference
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp.algorithm cimport lower_bound, sort
from libcpp.pair cimport pair
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from alias_slot cimport Slot
from graph_types cimport Link, Node, TileData


cdef class Resident:
    """Owns the memory behind one TileData."""

    cdef TileData data
    cdef object tile
    cdef int64_t nbytes
    cdef vector[Node] nodes
    cdef vector[Link] links
    cdef vector[pair[int64_t, int32_t]] sorted_sites

    def __cinit__(self, tile):
        cdef const int64_t[::1] site_ids = tile.site_ids, node_links = tile.node_links
        cdef const int64_t[::1] keys = tile.link_keys, images = tile.link_images
        cdef const int64_t[::1] link_nodes = tile.link_nodes, offsets = tile.offsets
        cdef const double[:, ::1] values = tile.link_values
        cdef const uint64_t[::1] slots = tile.slots
        cdef const double[::1] lifetimes = tile.lifetimes
        cdef const uint8_t[::1] at_wall = tile.node_at_wall
        cdef const int32_t[:, ::1] signature_sites = tile.signature_sites
        cdef const float[:, ::1] amplitudes = tile.signature_amplitudes
        cdef const float[:, ::1] vectors = tile.node_vectors
        cdef Py_ssize_t k
        self.tile = tile
        self.nodes.resize(node_links.shape[0])
        self.links.resize(keys.shape[0])
        self.sorted_sites.resize(site_ids.shape[0])
        for k in range(site_ids.shape[0]):
            self.sorted_sites[k].first = site_ids[k]
            self.sorted_sites[k].second = k
        sort(self.sorted_sites.begin(), self.sorted_sites.end())
        for k in range(keys.shape[0]):
            self.links[k].image = images[k]
            self.links[k].target = &self.nodes[link_nodes[k]] if link_nodes[k] >= 0 else NULL
        for k in range(node_links.shape[0]):
            self.nodes[k] = Node(
                <const Slot*>&slots[offsets[k]], self.links.data(), lifetimes[k],
                offsets[k + 1] - offsets[k], at_wall[k], &values[node_links[k], 0], &self.data,
            )
        self.data.key = tile.key
        self.data.sites, self.data.nodes = site_ids.shape[0], node_links.shape[0]
        self.data.links, self.data.values = keys.shape[0], values.shape[1]
        self.data.node, self.data.link = self.nodes.data(), self.links.data()
        self.data.link_values = &values[0, 0]
        self.data.link_keys = &keys[0]
        self.data.link_nodes = &link_nodes[0]
        self.data.site_ids = &site_ids[0]
        self.data.sorted_sites = self.sorted_sites.data()
        self.data.signature = signature_sites.shape[1]
        self.data.signature_sites = &signature_sites[0, 0]
        self.data.signature_amplitudes = &amplitudes[0, 0]
        if vectors.shape[0]:
            self.data.node_vectors = &vectors[0, 0]
        self.nbytes = (
            tile.nbytes + self.nodes.size() * sizeof(Node) + self.links.size() * sizeof(Link)
            + self.sorted_sites.size() * 16
        )


cdef Py_ssize_t site_index(TileData* tile, int64_t site_id) noexcept nogil:
    """The site's place in the tile's window, or -1."""
    cdef pair[int64_t, int32_t] wanted
    wanted.first = site_id
    wanted.second = 0
    cdef pair[int64_t, int32_t]* end = tile.sorted_sites + tile.sites
    cdef pair[int64_t, int32_t]* found = lower_bound(tile.sorted_sites, end, wanted)
    return found.second if found != end and found.first == site_id else -1


cdef Py_ssize_t best_overlap(TileData* source, Py_ssize_t link, TileData* other) noexcept nogil:
    """The node of `other` that overlaps most with a state of `source`."""
    cdef const int32_t* sites = source.signature_sites + link * source.signature
    cdef const float* amplitudes = source.signature_amplitudes + link * source.signature
    if other.node_vectors == NULL:
        return other.link_nodes[site_index(other, source.site_ids[sites[0]])]
    cdef vector[float] overlap
    overlap.resize(other.nodes)
    cdef Py_ssize_t k, row, node, best = 0
    for k in range(source.signature):
        if amplitudes[k] == 0:
            break
        row = site_index(other, source.site_ids[sites[k]])
        if row >= 0:
            for node in range(other.nodes):
                overlap[node] += amplitudes[k] * other.node_vectors[row * other.nodes + node]
    for node in range(other.nodes):
        if fabs(overlap[node]) > fabs(overlap[best]):
            best = node
    return best


cdef class Graph:
    """Tiles by key. A stitch depends on its two tiles alone, so eviction changes no walk."""

    cdef unordered_map[int64_t, TileData*] index
    cdef dict residents
    cdef int64_t clock
    cdef readonly int64_t nbytes

    def __cinit__(self):
        self.residents = {}

    def __len__(self):
        return len(self.residents)

    def __contains__(self, key):
        return key in self.residents

    def __getitem__(self, key):
        return (<Resident>self.residents[key]).tile

    def insert(self, tile):
        if tile.key in self.residents:
            return
        cdef Resident resident = Resident(tile)
        self.clock += 1
        resident.data.last_used = self.clock
        self.residents[tile.key] = resident
        self.index[resident.data.key] = &resident.data
        self.nbytes += resident.nbytes

    def shrink(self, int64_t nbytes, keep):
        """Evict the least recently used tiles, other than `keep`, until at most nbytes are held."""
        cdef Resident resident
        cdef Py_ssize_t k
        by_age = sorted([
            ((<Resident>held).data.last_used, key) for key, held in self.residents.items()
        ])
        for _, key in by_age:
            if self.nbytes > nbytes and key not in keep:
                resident = self.residents.pop(key)
                self.index.erase(resident.data.key)
                self.nbytes -= resident.nbytes
        for resident in self.residents.values():
            for k in range(resident.data.links):
                if self.index.count(resident.data.link_keys[k]) == 0:
                    resident.links[k].target = NULL

    cdef TileData* find(self, int64_t key) noexcept nogil:
        cdef unordered_map[int64_t, TileData*].iterator found = self.index.find(key)
        if found == self.index.end():
            return NULL
        self.clock += 1
        dereference(found).second.last_used = self.clock
        return dereference(found).second

    cdef Node* resolve(self, TileData* tile, Py_ssize_t link) noexcept nogil:
        """The node that a link leads to, stitched on first use; NULL if its tile is absent."""
        cdef TileData* other
        if tile.link[link].target == NULL:
            other = self.find(tile.link_keys[link])
            if other != NULL:
                tile.link[link].target = other.node + best_overlap(tile, link, other)
        return <Node*>tile.link[link].target
