/* The interface between the vector kernels and Cython. */
#ifndef PDMP_TAPE_H
#define PDMP_TAPE_H

#include <stddef.h>
#include <stdint.h>

/* Rows are aligned to, and padded to a multiple of, this many doubles: two of the widest vectors. */
#define PDMP_GRANULE 16

/* Coefficients in one polynomial piece of a quantile table: one cache line. */
#define PDMP_TERMS 8

#define PDMP_OPCODES(X)                                                                      \
    X(copy) X(add) X(subtract) X(multiply) X(divide) X(minimum) X(maximum) X(absolute)       \
    X(sqrt) X(floor) X(less) X(less_equal) X(equal) X(not_equal) X(select) X(multiply_add)   \
    X(multiply_subtract) X(exp) X(expm1) X(log) X(exp_product) X(uniform) X(exponential)     \
    X(quantile) X(discrete) X(audit) X(combination) X(external) X(divide_with_next)       \
    X(lookup) X(range_maximum)

#define PDMP_ENUMERATE(name) PDMP_OP_##name,
enum { PDMP_OPCODES(PDMP_ENUMERATE) PDMP_N_OPCODES };

/* out[i] = op(in[0][i], in[1][i], in[2][i]) for every lane i. */
typedef struct {
    double *out;
    const double *in[3];
    /* All ones for a row; zero for a constant, which fills one granule. Masks the lane index. */
    ptrdiff_t moves[3];
    void *data;
    int op;
} pdmp_instruction;

/* The `data` of a draw: the four words of SFC64, each a row. */
typedef struct {
    uint64_t *word[4];
} pdmp_streams;

/* The `data` of `quantile`; quantile_tables.py describes the layout. */
typedef struct {
    const double *cells;
    const double *piece_edges;
    const double *pieces;
    ptrdiff_t n_pieces;
    double low, high;
    int bits;
} pdmp_quantiles;

/* The `data` of `discrete`. guide[j] is the first atom whose cdf exceeds j / n_guide. */
typedef struct {
    const double *values;
    const double *cdf;
    const int32_t *guide;
    ptrdiff_t n_guide;
} pdmp_atoms;

/* The `data` of `lookup`, whose entries are the pieces, and of `range_maximum`, whose entries are the tree. */
typedef struct {
    const double *knots;
    const double *entries;
    ptrdiff_t n_knots;
} pdmp_lookup;

/* The `data` of `combination`, which is in[1] + in[0] * (the weighted sum of these rows). */
typedef struct {
    const double *rows[PDMP_TERMS];
    double weights[PDMP_TERMS];
    int size;
} pdmp_combination;

/* The `data` of `external` starts with this. A nonzero result stops the tape. */
typedef struct {
    int (*call)(void *self, ptrdiff_t n);
} pdmp_external;

typedef struct {
    /* Run [first, last) on n lanes. Lanes past n, up to the granule, may be overwritten. */
    int (*evaluate)(const pdmp_instruction *first, const pdmp_instruction *last, ptrdiff_t n);
    /* List, in rising order, the lanes where flag is nonzero or NaN, or a <= b is false. */
    ptrdiff_t (*find)(const double *flag, const double *a, const double *b, ptrdiff_t n,
                      int32_t *lanes);
    /* For each of n pairs of rows, fill the first vector of pairs[2k] with pairs[2k + 1][lane]. */
    void (*spread)(double *const *pairs, ptrdiff_t n, ptrdiff_t lane);
    /* Deal the next numbers of the first lane's stream to n rows in turn, until each has `width`. */
    void (*deal)(pdmp_streams streams, double *const *rows, ptrdiff_t n, ptrdiff_t width);
} pdmp_kernels;

/* Each is NULL where the processor lacks the instructions. */
const pdmp_kernels *pdmp_baseline(void);
const pdmp_kernels *pdmp_avx2(void);
const pdmp_kernels *pdmp_avx512(void);

#define PDMP_NAME(name) #name " "
#define PDMP_OPCODE_NAMES PDMP_OPCODES(PDMP_NAME)

#endif
