/* Lookups in a table of data, by binary search. lookups.py describes the layout. */

enum { SEARCHES = 16, FEW_KNOTS = 2 * LANES };

/* For each of n <= SEARCHES points, the number of knots at or below it; 0 for NaN.
 * The searches go level by level and without branches, so that their loads overlap. */
INLINE void count_knots(const pdmp_lookup *table, const double *x, ptrdiff_t n, ptrdiff_t *count)
{
    for (ptrdiff_t i = 0; i < n; i++)
        count[i] = 0;
    for (ptrdiff_t left = table->n_knots; left > 0; left /= 2) {
        ptrdiff_t half = (left + 1) / 2;
        for (ptrdiff_t i = 0; i < n; i++)
            count[i] += half & -(ptrdiff_t)(table->knots[count[i] + half - 1] <= x[i]);
    }
}

/* In a short table, it is quicker to try every knot on a whole vector than to search for each lane. */
INLINE vd scan(const pdmp_lookup *table, vd x)
{
    const double *row = table->entries;
    vd origin = splat(row[0]), value = splat(row[1]), slope = splat(row[2]);
    for (ptrdiff_t k = 0; k < table->n_knots; k++) {
        row += 3;
        vmask reached = LESS_EQUAL(splat(table->knots[k]), x);
        origin = choose(reached, splat(row[0]), origin);
        value = choose(reached, splat(row[1]), value);
        slope = choose(reached, splat(row[2]), slope);
    }
    value = choose(NOT_EQUAL(slope, splat(0)) & NOT_EQUAL(x, origin), slope * (x - origin) + value, value);
    return choose(NOT_EQUAL(x, x), x, value);
}

static TARGET __attribute__((noinline)) void look_up(const pdmp_instruction *now, ptrdiff_t n)
{
    const pdmp_lookup *table = now->data;
    if (table->n_knots <= FEW_KNOTS) {
        for (ptrdiff_t i = 0; i < n; i += LANES)
            *(vd *)(now->out + i) = scan(table, *(const vd *)(now->in[0] + (i & now->moves[0])));
        return;
    }
    ptrdiff_t piece[SEARCHES];
    for (ptrdiff_t start = 0; start < n; start += SEARCHES) {
        const double *x = now->in[0] + (start & now->moves[0]);
        ptrdiff_t size = n - start < SEARCHES ? n - start : SEARCHES;
        count_knots(table, x, size, piece);
        for (ptrdiff_t i = 0; i < size; i++) {
            const double *row = table->entries + 3 * piece[i];
            double origin = row[0], value = row[1], slope = row[2];
            /* As in np.interp, neither an infinite x nor a NaN slope spoils a value that needs no slope. */
            if (slope != 0 && x[i] != origin)
                value = slope * (x[i] - origin) + value;
            now->out[start + i] = isnan(x[i]) ? x[i] : value;
        }
    }
}

static TARGET __attribute__((noinline)) void range_maximum(const pdmp_instruction *now, ptrdiff_t n)
{
    const pdmp_lookup *table = now->data;
    const double *tree = table->entries;
    ptrdiff_t first[SEARCHES], last[SEARCHES];
    for (ptrdiff_t start = 0; start < n; start += SEARCHES) {
        ptrdiff_t size = n - start < SEARCHES ? n - start : SEARCHES;
        count_knots(table, now->in[0] + (start & now->moves[0]), size, first);
        count_knots(table, now->in[1] + (start & now->moves[1]), size, last);
        for (ptrdiff_t i = 0; i < size; i++) {
            double most = -INFINITY;
            /* Climb the tree, taking each end of [low, high) whose parent reaches outside the range. */
            ptrdiff_t low = first[i] + table->n_knots, high = last[i] + table->n_knots;
            for (; low < high; low = (low + 1) / 2, high /= 2) {
                if (low % 2 && tree[low] > most)
                    most = tree[low];
                if (high % 2 && tree[high - 1] > most)
                    most = tree[high - 1];
            }
            now->out[start + i] = most;
        }
    }
}
