# The tails of localised states underflow, and subnormal arithmetic is very slow on some CPUs.

cdef extern from *:
    """
    #if defined(__SSE2__)
    #include <xmmintrin.h>
    static inline unsigned flush_subnormals(void) {
        unsigned before = _mm_getcsr();
        _mm_setcsr(before | 0x8040);
        return before;
    }
    static inline void restore_subnormals(unsigned before) { _mm_setcsr(before); }
    #else
    static inline unsigned flush_subnormals(void) { return 0; }
    static inline void restore_subnormals(unsigned before) { (void)before; }
    #endif
    """
    unsigned flush_subnormals() noexcept nogil
    void restore_subnormals(unsigned before) noexcept nogil
