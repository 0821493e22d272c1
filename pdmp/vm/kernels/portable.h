/* Masks and exponent handling by plain bit operations, for the sets that lack instructions for them. */
typedef vu vmask;

#define LESS(a, b) ((vmask)((a) < (b)))
#define LESS_EQUAL(a, b) ((vmask)((a) <= (b)))
#define EQUAL(a, b) ((vmask)((a) == (b)))
#define NOT_EQUAL(a, b) ((vmask)((a) != (b)))

INLINE vd choose(vmask m, vd a, vd b) { return (vd)(((vu)a & m) | ((vu)b & ~m)); }
INLINE vd quotient(vd a, vd b) { return a / b; }

/* x * 2^k for a whole k up to 2000 in size. Two factors, so that subnormal results round once. */
INLINE vd scale(vd x, vd k)
{
    vu biased = (vu)(k + (0x1.8p52 + 2046)) & 0xfff, half = biased >> 1;
    return x * (vd)(half << 52) * (vd)((biased - half) << 52);
}

/* m in [0.75, 1.5) and e with x = m * 2^e, for a positive normal x. */
INLINE vd split_normal(vd x, vd *e)
{
    vu biased = ((vu)x + (1ULL << 51)) >> 52;
    *e = (vd)(biased | 0x4330000000000000ULL) - (0x1p52 + 1023);
    return (vd)((vu)x - (biased << 52) + ONE_BITS);
}

/* The same for any x: e is -inf at 0, inf at inf, and NaN where the logarithm is. */
INLINE vd split(vd x, vd *e)
{
    vmask tiny = LESS(x, splat(DBL_MIN));
    vd m = split_normal(x * choose(tiny, splat(0x1p54), splat(1)), e);
    vd special = choose(EQUAL(x, splat(0)), splat(-INFINITY), choose(LESS(x, splat(0)), splat(NAN), x));
    vmask regular = LESS(splat(0), x) & LESS(x, splat(INFINITY));
    *e = choose(regular, *e - choose(tiny, splat(54), splat(0)), special);
    return m;
}
