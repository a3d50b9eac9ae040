from libc.stdint cimport uint16_t, uint32_t


# One column of an alias table: link[0] is taken below the threshold, link[1] otherwise.
cdef struct Slot:
    uint32_t threshold
    uint16_t link[2]
