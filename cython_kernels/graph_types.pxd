from libc.stdint cimport int32_t, int64_t, uint32_t
from libcpp.pair cimport pair

from alias_slot cimport Slot


cdef struct Link:
    void* target  # a Node, or NULL while the link is unresolved or ends the trajectory
    int64_t image  # periodic images crossed, packed as three signed 21-bit counts


cdef struct Node:
    const Slot* slots
    Link* links
    double lifetime
    uint32_t count
    uint32_t at_wall
    const double* values
    void* tile


cdef struct TileData:
    int64_t key
    int64_t last_used
    Py_ssize_t sites, nodes, links, values, signature
    Node* node
    Link* link
    const double* link_values
    const int64_t* link_keys
    const int64_t* link_nodes
    const int64_t* site_ids
    pair[int64_t, int32_t]* sorted_sites
    const int32_t* signature_sites
    const float* signature_amplitudes
    const float* node_vectors  # NULL where states are single sites
