/* The AVX-512 kernels on two lanes. They give the same bits, and a lone path waits less for each result. */
#if defined(__x86_64__)
#include <immintrin.h>

#define LANES 2
#define MM(name) _mm_##name
#include "avx512.h"

INLINE void transpose(const double *table, const uint64_t *at, vd *column)
{
    for (int j = 0; j < PDMP_TERMS; j++)
        column[j] = (vd){table[at[0] + j], table[at[1] + j]};
}

#include "evaluate.h"

TARGET int pdmp_avx512_narrow(const pdmp_instruction *first, const pdmp_instruction *last, ptrdiff_t n)
{
    return run(first, last, LANES, n);
}
#endif
