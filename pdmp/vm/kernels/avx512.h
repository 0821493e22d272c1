/* The AVX-512 operations, at whichever width the including file has chosen through LANES and MM. */
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,fma")))
#include "vector.h"

typedef __mmask8 vmask;

#define LESS(a, b) MM(cmp_pd_mask)(a, b, _CMP_LT_OQ)
#define LESS_EQUAL(a, b) MM(cmp_pd_mask)(a, b, _CMP_LE_OQ)
#define EQUAL(a, b) MM(cmp_pd_mask)(a, b, _CMP_EQ_OQ)
#define NOT_EQUAL(a, b) MM(cmp_pd_mask)(a, b, _CMP_NEQ_UQ)

INLINE unsigned mask_bits(vmask m) { return m; }
INLINE vd choose(vmask m, vd a, vd b) { return MM(mask_blend_pd)(m, b, a); }
INLINE vd fused(vd a, vd b, vd c) { return MM(fmadd_pd)(a, b, c); }
INLINE vd lesser(vd a, vd b) { return MM(min_pd)(a, b); }
INLINE vd greater(vd a, vd b) { return MM(max_pd)(a, b); }
INLINE vd root(vd x) { return MM(sqrt_pd)(x); }
INLINE vd round_down(vd x) { return MM(roundscale_pd)(x, _MM_FROUND_FLOOR | _MM_FROUND_NO_EXC); }
INLINE vd scale(vd x, vd k) { return MM(scalef_pd)(x, k); }

/* a / b for b near 2. Refining a 14-bit reciprocal takes a quarter of the divider's time. */
INLINE vd quotient(vd a, vd b)
{
    vd y = MM(rcp14_pd)(b), miss = fused(-b, y, splat(1)), q = a * y;
    q = fused(q, miss, q);
    return fused(q, miss * miss, q);
}

/* m in [0.75, 1.5) and e with x = m * 2^e; e is -inf at 0 and inf at inf, and m is NaN below 0. */
INLINE vd split(vd x, vd *e)
{
    vd m = MM(getmant_pd)(x, _MM_MANT_NORM_p75_1p5, _MM_MANT_SIGN_zero | _MM_MANT_SIGN_nan);
    vd exponent = MM(getexp_pd)(x);
    *e = MM(mask_add_pd)(exponent, LESS(m, splat(1)), exponent, splat(1));
    return m;
}
#define split_normal split
