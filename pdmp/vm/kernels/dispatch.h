/* The entry points of an instruction set. NARROW, if defined, evaluates up to two lanes. */
#include "evaluate.h"

static TARGET int evaluate(const pdmp_instruction *first, const pdmp_instruction *last, ptrdiff_t n)
{
#ifdef NARROW
    if (n <= 2)
        return NARROW(first, last, n);
#endif
    /* The first copy has no loops at all, which is what makes a few long paths quick. */
    if (n <= LANES)
        return run(first, last, LANES, n);
    return run(first, last, n, n);
}

static TARGET ptrdiff_t find(const double *flag, const double *a, const double *b, ptrdiff_t n,
                             int32_t *lanes)
{
    ptrdiff_t count = 0;
    for (ptrdiff_t base = 0; base < n; base += 64) {
        ptrdiff_t size = n - base < 64 ? n - base : 64;
        uint64_t found = 0;
        for (ptrdiff_t i = base; i < base + size; i += LANES) {
            vmask quiet = EQUAL(*(const vd *)(flag + i), splat(0))
                          & LESS_EQUAL(*(const vd *)(a + i), *(const vd *)(b + i));
            found |= (uint64_t)mask_bits(quiet) << (i - base);
        }
        for (found = ~found & (~0ULL >> (64 - size)); found; found &= found - 1)
            lanes[count++] = (int32_t)(base + __builtin_ctzll(found));
    }
    return count;
}

static TARGET void spread(double *const *pairs, ptrdiff_t n, ptrdiff_t lane)
{
    /* The narrowest kernels read two lanes. A load that is wider than the last store would stall. */
#ifdef NARROW
    typedef double part __attribute__((vector_size(16), may_alias));
#else
    typedef vd part;
#endif
    for (ptrdiff_t k = 0; k < n; k++)
        *(part *)pairs[2 * k] = pairs[2 * k + 1][lane] - (part){0};
}

static TARGET void deal(pdmp_streams streams, double *const *rows, ptrdiff_t n, ptrdiff_t width)
{
    vu word[4];
    pdmp_streams local;
    for (int j = 0; j < 4; j++)
        word[j] = *(vu *)streams.word[j], local.word[j] = (uint64_t *)&word[j];
    for (ptrdiff_t i = 0; i < width; i++)
        for (ptrdiff_t k = 0; k < n; k++)
            rows[k][i] = draw_uniform(local, 0)[0];
    for (int j = 0; j < 4; j++)
        *(vu *)streams.word[j] = word[j];
}

static const pdmp_kernels kernels = {evaluate, find, spread, deal};
