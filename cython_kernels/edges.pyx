"""Turn rows of rates into alias tables, from which a hop is drawn in constant time."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint16_t, uint32_t, uint64_t
from libcpp.vector cimport vector

from alias_slot cimport Slot

MOST_LINKS = 65536


cdef void fill_table(Slot* slots, double* share, int count, int* queue) noexcept nogil:
    """Vose's method. Shares have mean 1, and slots[k].link[0] already names edge k."""
    cdef int k, giver, taker, small = 0, large = count
    for k in range(count):
        slots[k].threshold = 0xFFFFFFFFU
        slots[k].link[1] = slots[k].link[0]
        if share[k] < 1:
            queue[small] = k
            small += 1
        else:
            large -= 1
            queue[large] = k
    while small > 0 and large < count:
        taker, giver = queue[small - 1], queue[large]
        slots[taker].threshold = <uint32_t>(share[taker] * 4294967295.0 + 0.5)
        slots[taker].link[1] = slots[giver].link[0]
        share[giver] = (share[giver] + share[taker]) - 1
        if share[giver] < 1:
            queue[small - 1] = giver
            large += 1
        else:
            small -= 1


def alias_tables(
    const double[:, ::1] rates,
    double drop_share,
    double duration,
    const int64_t[:, ::1] links=None,
):
    """Return (offsets, slots, lifetimes); node a owns slots[offsets[a]:offsets[a + 1]].

    Column k of a row leads to link k, or to links[a, k]. The edges dropped from a node add up to
    less than drop_share of its total rate and less than drop_share / duration.
    """
    cdef Py_ssize_t nodes = rates.shape[0], width = rates.shape[1], a, k, used = 0
    if width > MOST_LINKS or (links is not None and np.max(links, initial=0) >= MOST_LINKS):
        raise OverflowError(f"hops from one tile lead to more than {MOST_LINKS:,} states")
    offset_array = np.zeros(nodes + 1, np.int64)
    slot_array = np.empty(nodes * width + 1, np.uint64)
    lifetime_array = np.empty(nodes)
    cdef int64_t[::1] offsets = offset_array
    cdef uint64_t[::1] words = slot_array
    cdef double[::1] lifetimes = lifetime_array
    cdef Slot* slots = <Slot*>&words[0]
    cdef vector[double] share = vector[double](width + 1)
    cdef vector[int] queue = vector[int](width + 1)
    cdef double total, floor
    cdef int count
    with nogil:
        for a in range(nodes):
            total = 0
            for k in range(width):
                total += rates[a, k]
            floor = max(1e-290, drop_share * min(total, 1 / duration) / max(width, 1))
            total, count = 0, 0
            for k in range(width):
                if rates[a, k] > floor:
                    share[count] = rates[a, k]
                    slots[used + count].link[0] = <uint16_t>(k if links is None else links[a, k])
                    total += rates[a, k]
                    count += 1
            for k in range(count):
                share[k] *= count / total
            fill_table(slots + used, share.data(), count, queue.data())
            lifetimes[a] = 1 / total if count else INFINITY
            used += count
            offsets[a + 1] = used
    return offset_array, slot_array[:used + 1].copy(), lifetime_array
