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

/* The quantile inside a cell that one polynomial could not fit. */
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

/* u, or u - 1 above the median. The clamps keep the garbage in padding lanes, NaN included, in range. */
INLINE vd table_key(vd u)
{
    vd v = lesser(greater(lesser(u, 1 - u), splat(0x1p-53)), splat(0.5 - 0x1p-54));
    return choose(LESS(splat(0.5), u), -v, v);
}

/* In two passes, so that the addresses are ready long before the loads that need them. */
INLINE void table_quantiles(pdmp_quantiles table, const double *u, double *out, ptrdiff_t n)
{
    enum { STRETCH = 64 };
    union { vu vector[STRETCH / LANES]; uint64_t lane[STRETCH]; } at;
    union { vd vector[STRETCH / LANES]; double lane[STRETCH]; } key;
    for (; n > 0; n -= STRETCH, u += STRETCH, out += STRETCH) {
        ptrdiff_t size = n < STRETCH ? n : STRETCH;
        unsigned unfitted = 0;
        for (ptrdiff_t i = 0; i < size; i += LANES) {
            vd k = key.vector[i / LANES] = table_key(*(const vd *)(u + i));
            vu cell = ((vu)absolute(k) - (vu)splat(0x1p-53)) >> (52 - table.bits);
            at.vector[i / LANES] = (2 * cell + ((vu)k >> 63)) * PDMP_TERMS;
        }
        for (ptrdiff_t i = 0; i < size; i += LANES) {
            vd z = (vd)((((vu)key.vector[i / LANES] << table.bits) & MANTISSA) | ONE_BITS) - 1.5;
            vd w = z * z, c[PDMP_TERMS];
            transpose(table.cells, at.lane + i, c);
            vd even = fused(w, fused(w, fused(w, c[6], c[4]), c[2]), c[0]);
            vd odd = fused(w, fused(w, fused(w, c[7], c[5]), c[3]), c[1]);
            vd value = fused(z, odd, even);
            unfitted |= mask_bits(NOT_EQUAL(value, value));
            *(vd *)(out + i) = lesser(splat(table.high), greater(splat(table.low), value));
        }
        for (ptrdiff_t i = 0; unfitted && i < size; i++)
            if (isnan(out[i]))
                out[i] = fmin(table.high, fmax(table.low, refined_quantile(&table, key.lane[i])));
    }
}

INLINE double atom_quantile(const pdmp_atoms *atoms, double u)
{
    u = u > 0 && u < 1 ? u : 0;
    ptrdiff_t k = atoms->guide[(ptrdiff_t)(u * (double)atoms->n_guide)];
    while (atoms->cdf[k] <= u)
        k++;
    return atoms->values[k];
}
