/* Random numbers: one SFC64 stream per lane, and inversion of tabulated laws. */

/* The next uniform of each lane: an odd multiple of 2^-53, so never 0 or 1. */
INLINE vd draw_uniform(pdmp_streams streams, ptrdiff_t i)
{
    vu *a = (vu *)(streams.word[0] + i), *b = (vu *)(streams.word[1] + i);
    vu *c = (vu *)(streams.word[2] + i), *counter = (vu *)(streams.word[3] + i);
    vu old_b = *b, old_c = *c, count = *counter, bits = *a + old_b + count;
    *a = old_b ^ (old_b >> 11);
    *b = old_c + (old_c << 3);
    *c = ((old_c << 24) | (old_c >> 40)) + bits;
    *counter = count + 1;
    return (vd)((bits >> 12) | ONE_BITS) - (1 - 0x1p-53);
}

INLINE vd draw_log_uniform(pdmp_streams streams, ptrdiff_t i)
{
    vd e, m = split_normal(draw_uniform(streams, i), &e);
    return split_log(m, e);
}

/* The quantile inside a cell that one polynomial could not fit. key is u, or u - 1 above the median. */
static TARGET __attribute__((noinline)) double refined_quantile(const pdmp_quantiles *table, double key)
{
    ptrdiff_t low = 0, high = table->n_pieces;
    while (high - low > 1) {
        ptrdiff_t middle = (low + high) / 2;
        if (table->piece_edges[2 * middle] <= key)
            low = middle;
        else
            high = middle;
    }
    const double *edge = table->piece_edges + 2 * low, *c = table->pieces + PDMP_TERMS * low;
    double z = (key - edge[0]) / (edge[1] - edge[0]) - 0.5, value = 0;
    for (int j = PDMP_TERMS - 1; j >= 0; j--)
        value = value * (key < 0 ? -z : z) + c[j];
    return value;
}

INLINE vd table_quantile(const pdmp_quantiles *table, vd u)
{
    /* The clamps also keep the garbage in padding lanes, NaN included, inside the table. */
    vmask upper = LESS(splat(0.5), u);
    vd v = lesser(greater(lesser(u, 1 - u), splat(0x1p-53)), splat(0.5 - 0x1p-54));
    vu cell = ((vu)v - (vu)splat(0x1p-53)) >> (52 - table->bits);
    vu at = cell * (2 * PDMP_TERMS) + (vu)choose(upper, (vd)((vu){0} + PDMP_TERMS), splat(0));
    vd z = (vd)((((vu)v << table->bits) & MANTISSA) | ONE_BITS) - 1.5, w = z * z, c[PDMP_TERMS];
    transpose(table->cells, at, c);
    vd even = fused(w, fused(w, fused(w, c[6], c[4]), c[2]), c[0]);
    vd odd = fused(w, fused(w, fused(w, c[7], c[5]), c[3]), c[1]);
    vd value = fused(z, odd, even);
    if (__builtin_expect(mask_bits(NOT_EQUAL(value, value)), 0)) {
        double fixed[LANES], key[LANES];
        vd keys = choose(upper, -v, v);
        memcpy(fixed, &value, sizeof value);
        memcpy(key, &keys, sizeof keys);
        for (int i = 0; i < LANES; i++)
            if (isnan(fixed[i]))
                fixed[i] = refined_quantile(table, key[i]);
        memcpy(&value, fixed, sizeof value);
    }
    return lesser(splat(table->high), greater(splat(table->low), value));
}

INLINE double atom_quantile(const pdmp_atoms *atoms, double u)
{
    u = u > 0 && u < 1 ? u : 0;
    ptrdiff_t k = atoms->guide[(ptrdiff_t)(u * (double)atoms->n_guide)];
    while (atoms->cdf[k] <= u)
        k++;
    return atoms->values[k];
}
