/* The tape evaluator, compiled once for each instruction set.
 *
 * Every operation treats each lane alone and alike, so a path's numbers do not depend on its lane or
 * its neighbours. Arithmetic rounds as NumPy's does: multiply_add rounds twice, because a fused
 * 1 - 0.1 * 10 would be a negative rate.
 */
#include "elementary.h"

#include "draws.h"
#include "lookups.h"

INLINE vd indicator(vmask m) { return choose(m, splat(1), splat(0)); }

/* NaN for a NaN state; 1 where the state has just left the range in which doubles are faithful.
 * An exact zero counts as an underflow only if the state was already tiny. */
INLINE vd audit(vd state, vd previous)
{
    vd size = absolute(state);
    vmask usual = LESS_EQUAL(splat(1e-300), size) & LESS_EQUAL(size, splat(DBL_MAX));
    if (mask_bits(usual) == (1u << LANES) - 1)
        return splat(0);
    vmask emptied = EQUAL(state, splat(0)) & LESS(splat(1e-30), absolute(previous));
    vd flag = choose(usual | emptied | EQUAL(state, previous), splat(0), splat(1));
    return choose(NOT_EQUAL(state, state), state, flag);
}

#define A (*(const vd *)(a + (i & moves_a)))
#define B (*(const vd *)(b + (i & moves_b)))
#define C (*(const vd *)(c + (i & moves_c)))

#define EACH(expression)                                                                           \
    {                                                                                              \
        double *out = now->out;                                                                    \
        const double *a = now->in[0], *b = now->in[1], *c = now->in[2];                            \
        const ptrdiff_t moves_a = now->moves[0], moves_b = now->moves[1], moves_c = now->moves[2]; \
        (void)a, (void)b, (void)c, (void)moves_a, (void)moves_b, (void)moves_c;                    \
        ptrdiff_t i = 0;                                                                           \
        do {                                                                                       \
            *(vd *)(out + i) = (expression);                                                       \
            i += LANES;                                                                            \
        } while (i < n);                                                                           \
        break;                                                                                     \
    }

/* Two vectors at a time: halves the loop's upkeep, and overlaps two chains of dependent operations. */
#define EACH_PAIR(expression)                                                                      \
    if (n <= LANES)                                                                                \
        EACH(expression)                                                                           \
    else {                                                                                         \
        double *out = now->out, *stop = out + n;                                                   \
        const double *a = now->in[0], *b = now->in[1], *c = now->in[2];                            \
        const ptrdiff_t moves_a = -1, moves_b = -1, moves_c = -1;                                  \
        const ptrdiff_t step_a = now->moves[0] & (2 * LANES), step_b = now->moves[1] & (2 * LANES); \
        const ptrdiff_t step_c = now->moves[2] & (2 * LANES);                                      \
        (void)moves_a, (void)moves_b, (void)moves_c;                                               \
        do {                                                                                       \
            ptrdiff_t i = 0;                                                                       \
            vd first = (expression);                                                               \
            i = LANES;                                                                             \
            vd second = (expression);                                                              \
            *(vd *)out = first, *(vd *)(out + LANES) = second;                                     \
            out += 2 * LANES, a += step_a, b += step_b, c += step_c;                               \
        } while (out < stop);                                                                      \
        break;                                                                                     \
    }

/* A division and the next instruction in one loop, so that the divider works while the other units do. */
#define WITH_DIVISION(expression)                                                                  \
    {                                                                                              \
        double *quotients = now->out, *out = now[1].out;                                           \
        const double *above = now->in[0], *below = now->in[1];                                     \
        const double *a = now[1].in[0], *b = now[1].in[1];                                         \
        const ptrdiff_t moves_above = now->moves[0], moves_below = now->moves[1];                  \
        const ptrdiff_t moves_a = now[1].moves[0], moves_b = now[1].moves[1];                      \
        (void)a, (void)b, (void)moves_a, (void)moves_b;                                            \
        for (ptrdiff_t i = 0; i < n; i += LANES) {                                                 \
            vd divisor = *(const vd *)(below + (i & moves_below));                                 \
            *(vd *)(quotients + i) = *(const vd *)(above + (i & moves_above)) / divisor;           \
            *(vd *)(out + i) = (expression);                                                       \
        }                                                                                          \
        break;                                                                                     \
    }

INLINE vd weighted_sum(const double *const *rows, const vd *weights, int size, ptrdiff_t i)
{
    vd sum = *(const vd *)(rows[0] + i) * weights[0];
#pragma GCC unroll 8
    for (int j = 1; j < size; j++)
        sum = fused(*(const vd *)(rows[j] + i), weights[j], sum);
    return sum;
}

/* One case for each size, so that the weights stay in registers. */
#define COMBINE(size)                                                                              \
    case size: {                                                                                   \
        const double *rows[size];                                                                  \
        vd weights[size];                                                                          \
        _Pragma("GCC unroll 8") for (int j = 0; j < size; j++)                                     \
            rows[j] = terms->rows[j], weights[j] = splat(terms->weights[j]);                       \
        EACH(fused(A, weighted_sum(rows, weights, size, i), B))                                    \
    }

/* `n` bounds the vector loops and `count` is the true number of lanes. */
INLINE int run(const pdmp_instruction *now, const pdmp_instruction *last, ptrdiff_t n, ptrdiff_t count)
{
    for (; now < last; now++) {
        switch (now->op) {
        case PDMP_OP_copy: EACH_PAIR(A)
        case PDMP_OP_add: EACH_PAIR(A + B)
        case PDMP_OP_subtract: EACH_PAIR(A - B)
        case PDMP_OP_multiply: EACH_PAIR(A * B)
        case PDMP_OP_divide: EACH(A / B)
        case PDMP_OP_divide_with_next:
            switch (now[1].op) {
            case PDMP_OP_exp: WITH_DIVISION(vector_exp(A))
            case PDMP_OP_exp_product: WITH_DIVISION(vector_exp(A * B))
            case PDMP_OP_exponential: WITH_DIVISION(-B * log_of_normal(A))
            default: {
                const pdmp_streams streams = *(pdmp_streams *)now[1].data;
                WITH_DIVISION(draw_uniform(streams, i))
            }
            }
            now++;
            break;
        case PDMP_OP_minimum: EACH_PAIR(choose(NOT_EQUAL(A, A), A, lesser(A, B)))
        case PDMP_OP_maximum: EACH_PAIR(choose(NOT_EQUAL(A, A), A, greater(A, B)))
        case PDMP_OP_absolute: EACH_PAIR(absolute(A))
        case PDMP_OP_sqrt: EACH(root(A))
        case PDMP_OP_floor: EACH(round_down(A))
        case PDMP_OP_less: EACH_PAIR(indicator(LESS(A, B)))
        case PDMP_OP_less_equal: EACH_PAIR(indicator(LESS_EQUAL(A, B)))
        case PDMP_OP_equal: EACH_PAIR(indicator(EQUAL(A, B)))
        case PDMP_OP_not_equal: EACH_PAIR(indicator(NOT_EQUAL(A, B)))
        case PDMP_OP_select: EACH_PAIR(choose(NOT_EQUAL(A, splat(0)), B, C))
        case PDMP_OP_multiply_add: EACH_PAIR(C + A * B)
        case PDMP_OP_multiply_subtract: EACH_PAIR(C - A * B)
        case PDMP_OP_exp: EACH_PAIR(vector_exp(A))
        case PDMP_OP_expm1: EACH_PAIR(vector_expm1(A))
        case PDMP_OP_log: EACH_PAIR(vector_log(A))
        case PDMP_OP_exp_product: EACH_PAIR(vector_exp(A * B))
        case PDMP_OP_audit: EACH(audit(A, B))
        case PDMP_OP_uniform: {
            const pdmp_streams streams = *(pdmp_streams *)now->data;
            EACH(draw_uniform(streams, i))
        }
        case PDMP_OP_exponential: EACH_PAIR(-B * log_of_normal(A))
        case PDMP_OP_quantile:
            table_quantiles(*(pdmp_quantiles *)now->data, now->in[0], now->out, n);
            break;
        case PDMP_OP_discrete:
            for (ptrdiff_t i = 0; i < count; i++)
                now->out[i] = atom_quantile(now->data, now->in[0][i & now->moves[0]]);
            break;
        case PDMP_OP_lookup:
            look_up(now, count);
            break;
        case PDMP_OP_range_maximum:
            range_maximum(now, count);
            break;
        case PDMP_OP_combination: {
            const pdmp_combination *terms = now->data;
            switch (terms->size) {
                COMBINE(1) COMBINE(2) COMBINE(3) COMBINE(4) COMBINE(5) COMBINE(6) COMBINE(7) COMBINE(8)
            }
            break;
        }
        case PDMP_OP_external:
            if (((pdmp_external *)now->data)->call(now->data, count))
                return 1;
            break;
        default:
            __builtin_unreachable();
        }
    }
    return 0;
}
