/* Kernels for AVX2 with FMA. */
#if defined(__x86_64__)
#include <immintrin.h>

#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#include "vector.h"

#include "portable.h"

INLINE unsigned mask_bits(vmask m) { return (unsigned)_mm256_movemask_pd((vd)m); }
INLINE vd fused(vd a, vd b, vd c) { return _mm256_fmadd_pd(a, b, c); }
INLINE vd lesser(vd a, vd b) { return _mm256_min_pd(a, b); }
INLINE vd greater(vd a, vd b) { return _mm256_max_pd(a, b); }
INLINE vd root(vd x) { return _mm256_sqrt_pd(x); }
INLINE vd round_down(vd x) { return _mm256_floor_pd(x); }

INLINE void transpose(const double *table, const uint64_t *at, vd *column)
{
    for (int j = 0; j < PDMP_TERMS; j += 2) {
        vd even = _mm256_loadu2_m128d(table + at[2] + j, table + at[0] + j);
        vd odd = _mm256_loadu2_m128d(table + at[3] + j, table + at[1] + j);
        column[j] = _mm256_unpacklo_pd(even, odd);
        column[j + 1] = _mm256_unpackhi_pd(even, odd);
    }
}

#include "dispatch.h"

const pdmp_kernels *pdmp_avx2(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? &kernels : NULL;
}
#else
#include "tape.h"
const pdmp_kernels *pdmp_avx2(void) { return NULL; }
#endif
