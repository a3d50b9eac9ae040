# Inline random generators: Philox4x32-10 to hash a counter, xoshiro256++ for a stream.

from libc.stdint cimport uint32_t, uint64_t


cdef inline void philox(
    uint64_t key, uint64_t low, uint64_t high, uint64_t* out
) noexcept nogil:
    """Hash the 128-bit counter (low, high) under `key` into out[0] and out[1]."""
    cdef uint32_t c0 = <uint32_t>low, c1 = <uint32_t>(low >> 32)
    cdef uint32_t c2 = <uint32_t>high, c3 = <uint32_t>(high >> 32)
    cdef uint32_t k0 = <uint32_t>key, k1 = <uint32_t>(key >> 32)
    cdef uint64_t first, second
    cdef int _
    for _ in range(10):
        first = 0xD2511F53ULL * c0
        second = 0xCD9E8D57ULL * c2
        c0 = <uint32_t>(second >> 32) ^ c1 ^ k0
        c2 = <uint32_t>(first >> 32) ^ c3 ^ k1
        c1 = <uint32_t>second
        c3 = <uint32_t>first
        k0 += 0x9E3779B9U
        k1 += 0xBB67AE85U
    out[0] = c0 | (<uint64_t>c1 << 32)
    out[1] = c2 | (<uint64_t>c3 << 32)


cdef inline uint64_t stream_word(uint64_t landscape, uint64_t stream) noexcept nogil:
    return (landscape << 16) | stream


cdef inline double open_unit(uint64_t bits) noexcept nogil:
    """Uniform on (0, 1), never an end point."""
    return (<long long>(bits >> 12) + 0.5) * (1.0 / 4503599627370496.0)


cdef struct Stream:
    uint64_t a, b, c, d


cdef inline Stream trajectory_stream(
    uint64_t seed, uint64_t landscape, uint64_t trajectory
) noexcept nogil:
    """Streams 0 and 1 of a landscape are reserved for its trajectories."""
    cdef uint64_t words[4]
    philox(seed, trajectory, stream_word(landscape, 0), words)
    philox(seed, trajectory, stream_word(landscape, 1), words + 2)
    return Stream(words[0], words[1], words[2], words[3])


cdef inline uint64_t next_bits(Stream* s) noexcept nogil:
    cdef uint64_t total = s.a + s.d
    cdef uint64_t result = ((total << 23) | (total >> 41)) + s.a
    cdef uint64_t shifted = s.b << 17
    s.c ^= s.a
    s.d ^= s.b
    s.b ^= s.c
    s.a ^= s.d
    s.c ^= shifted
    s.d = (s.d << 45) | (s.d >> 19)
    return result
