/* Kernels for any processor: pairs of doubles, which SSE2 and NEON both have. */
#define LANES 2
#define TARGET
#include "vector.h"

#include "portable.h"

INLINE unsigned mask_bits(vmask m) { return (unsigned)((m[0] & 1) | (m[1] & 2)); }
INLINE vd fused(vd a, vd b, vd c) { return a * b + c; }
INLINE vd lesser(vd a, vd b) { return choose(LESS(a, b), a, b); }
INLINE vd greater(vd a, vd b) { return choose(LESS(b, a), a, b); }
INLINE vd root(vd x) { return (vd){sqrt(x[0]), sqrt(x[1])}; }
INLINE vd round_down(vd x) { return (vd){floor(x[0]), floor(x[1])}; }

INLINE void transpose(const double *table, const uint64_t *at, vd *column)
{
    for (int j = 0; j < PDMP_TERMS; j++)
        column[j] = (vd){table[at[0] + j], table[at[1] + j]};
}

#include "dispatch.h"

const pdmp_kernels *pdmp_baseline(void) { return &kernels; }
