/* Vector types of LANES doubles, and the operations that need no particular instruction. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "tape.h"

#define INLINE static inline __attribute__((always_inline)) TARGET

typedef double vd __attribute__((vector_size(8 * LANES), may_alias));
typedef uint64_t vu __attribute__((vector_size(8 * LANES), may_alias));

#define ONE_BITS 0x3ff0000000000000ULL
#define MANTISSA 0x000fffffffffffffULL

INLINE vd splat(double x) { return x - (vd){0}; }
INLINE vd absolute(vd x) { return (vd)((vu)x & 0x7fffffffffffffffULL); }
