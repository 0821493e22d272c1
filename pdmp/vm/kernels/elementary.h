/* exp, expm1 and log on vectors, within two units in the last place over all doubles.
 *
 * The polynomials are Chebyshev fits, evaluated as even and odd halves to shorten the chain of
 * dependent operations. `lesser` and `greater` return their second argument when either is NaN.
 */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33

/* p and k with exp(x) = (1 + p) * 2^k. */
INLINE vd reduced_expm1(vd x, vd *k)
{
    *k = fused(x, splat(1.4426950408889634), splat(0x1.8p52)) - 0x1.8p52;
    vd r = fused(*k, splat(-LN2_LOW), fused(*k, splat(-LN2_HIGH), x)), z = r * r;
    vd even = fused(z, splat(2.7620088445409746e-07), splat(2.4801521295954376e-05));
    vd odd = fused(z, splat(2.510038549551032e-08), splat(2.7557268459997064e-06));
    even = fused(z, even, splat(0.0013888888917213717));
    odd = fused(z, odd, splat(0.00019841269863053618));
    even = fused(z, even, splat(0.04166666666662413));
    odd = fused(z, odd, splat(0.008333333333330062));
    even = fused(z, even, splat(0.5000000000000001));
    odd = fused(z, odd, splat(0.16666666666666669));
    return fused(z, fused(r, odd, even), r);
}

INLINE vd vector_exp(vd x)
{
    vd k, p = reduced_expm1(lesser(splat(750), greater(splat(-750), x)), &k);
    return scale(1 + p, k);
}

INLINE vd vector_expm1(vd x)
{
    vd k, p = reduced_expm1(lesser(splat(750), greater(splat(-60), x)), &k);
    return scale(p + (1 - scale(splat(1), -k)), k);
}

/* log(m * 2^e), from log(m) = 2 atanh(s) with s = (m - 1) / (m + 1). */
INLINE vd split_log(vd m, vd e)
{
    vd f = m - 1, s = quotient(f, m + 1), z = s * s, w = z * z;
    vd even = fused(w, splat(0.15113680893531198), splat(0.18184588603804439));
    vd odd = fused(w, splat(0.15284232657100633), splat(0.22222183180681265));
    even = fused(w, even, splat(0.2857142883267973));
    odd = fused(w, odd, splat(0.3999999999934565));
    even = fused(w, even, splat(0.6666666666666693));
    vd log_m = fused(s, fused(z, fused(z, odd, even), -f), f);
    return fused(e, splat(0x1.62e42fefa39efp-1), log_m);
}

INLINE vd vector_log(vd x)
{
    vd e, m = split(x, &e);
    return split_log(m, e);
}

INLINE vd log_of_normal(vd x)
{
    vd e, m = split_normal(x, &e);
    return split_log(m, e);
}
