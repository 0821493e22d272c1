/* Kernels for AVX-512 (F and DQ). */
#if defined(__x86_64__)
#include <immintrin.h>

#define LANES 8
#define TARGET __attribute__((target("avx512f,avx512dq")))
#include "vector.h"

typedef __mmask8 vmask;

#define LESS(a, b) _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ)
#define LESS_EQUAL(a, b) _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ)
#define EQUAL(a, b) _mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ)
#define NOT_EQUAL(a, b) _mm512_cmp_pd_mask(a, b, _CMP_NEQ_UQ)

INLINE unsigned mask_bits(vmask m) { return m; }
INLINE vd choose(vmask m, vd a, vd b) { return _mm512_mask_blend_pd(m, b, a); }
INLINE vd fused(vd a, vd b, vd c) { return _mm512_fmadd_pd(a, b, c); }
INLINE vd lesser(vd a, vd b) { return _mm512_min_pd(a, b); }
INLINE vd greater(vd a, vd b) { return _mm512_max_pd(a, b); }
INLINE vd root(vd x) { return _mm512_sqrt_pd(x); }
INLINE vd round_down(vd x) { return _mm512_roundscale_pd(x, _MM_FROUND_FLOOR | _MM_FROUND_NO_EXC); }
INLINE vd scale(vd x, vd k) { return _mm512_scalef_pd(x, k); }

/* a / b for b near 2. Refining a 14-bit reciprocal takes a quarter of the divider's time. */
INLINE vd quotient(vd a, vd b)
{
    vd y = _mm512_rcp14_pd(b), miss = fused(-b, y, splat(1)), q = a * y;
    q = fused(q, miss, q);
    return fused(q, miss * miss, q);
}

/* m in [0.75, 1.5) and e with x = m * 2^e; e is -inf at 0 and inf at inf, and m is NaN below 0. */
INLINE vd split(vd x, vd *e)
{
    vd m = _mm512_getmant_pd(x, _MM_MANT_NORM_p75_1p5, _MM_MANT_SIGN_zero | _MM_MANT_SIGN_nan);
    vd exponent = _mm512_getexp_pd(x);
    *e = _mm512_mask_add_pd(exponent, LESS(m, splat(1)), exponent, splat(1));
    return m;
}
#define split_normal split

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

#include "evaluate.h"

const pdmp_kernels *pdmp_avx512(void)
{
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? &kernels : NULL;
}
#else
#include "tape.h"
const pdmp_kernels *pdmp_avx512(void) { return NULL; }
#endif
