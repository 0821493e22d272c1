/* Kernels for AVX-512 (F, DQ and VL). */
#if defined(__x86_64__)
#include <immintrin.h>

#define LANES 8
#define MM(name) _mm512_##name
#include "avx512.h"

INLINE void transpose(const double *table, const uint64_t *at, vd *column)
{
    const __m512i front = {0, 1, 8, 9, 4, 5, 12, 13}, back = {2, 3, 10, 11, 6, 7, 14, 15};
#pragma GCC unroll 2
    for (int j = 0; j < PDMP_TERMS; j += 4) {
        vd r[4];
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++)
            r[i] = _mm512_insertf64x4(_mm512_castpd256_pd512(_mm256_loadu_pd(table + at[i] + j)),
                                      _mm256_loadu_pd(table + at[i + 4] + j), 1);
        vd even01 = _mm512_unpacklo_pd(r[0], r[1]), odd01 = _mm512_unpackhi_pd(r[0], r[1]);
        vd even23 = _mm512_unpacklo_pd(r[2], r[3]), odd23 = _mm512_unpackhi_pd(r[2], r[3]);
        column[j] = _mm512_permutex2var_pd(even01, front, even23);
        column[j + 1] = _mm512_permutex2var_pd(odd01, front, odd23);
        column[j + 2] = _mm512_permutex2var_pd(even01, back, even23);
        column[j + 3] = _mm512_permutex2var_pd(odd01, back, odd23);
    }
}

int pdmp_avx512_narrow(const pdmp_instruction *, const pdmp_instruction *, ptrdiff_t);
#define NARROW pdmp_avx512_narrow
#include "dispatch.h"

const pdmp_kernels *pdmp_avx512(void)
{
    int has_all = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
                  && __builtin_cpu_supports("avx512vl");
    return has_all ? &kernels : NULL;
}
#else
#include "tape.h"
const pdmp_kernels *pdmp_avx512(void) { return NULL; }
#endif
