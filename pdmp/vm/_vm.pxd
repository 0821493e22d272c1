from libc.stdint cimport int32_t, uint64_t


cdef extern from "kernels/tape.h" nogil:
    enum: PDMP_GRANULE
    const char* PDMP_OPCODE_NAMES

    ctypedef struct pdmp_instruction:
        double* out
        const double* operand "in"[3]
        Py_ssize_t moves[3]
        void* data
        int op

    ctypedef struct pdmp_streams:
        uint64_t* word[4]

    ctypedef struct pdmp_quantiles:
        const double* cells
        const double* piece_edges
        const double* pieces
        Py_ssize_t n_pieces
        double low, high
        int bits

    ctypedef struct pdmp_atoms:
        const double* values
        const double* cdf
        const int32_t* guide
        Py_ssize_t n_guide

    ctypedef struct pdmp_lookup:
        const double* knots
        const double* entries
        Py_ssize_t n_knots

    ctypedef struct pdmp_combination:
        const double* rows[8]
        double weights[8]
        int size

    ctypedef struct pdmp_kernels:
        int (*evaluate)(const pdmp_instruction*, const pdmp_instruction*, Py_ssize_t) noexcept nogil
        Py_ssize_t (*find)(
            const double*, const double*, const double*, Py_ssize_t, int32_t*
        ) noexcept nogil
        void (*spread)(double**, Py_ssize_t, Py_ssize_t) noexcept nogil
        void (*deal)(pdmp_streams, double**, Py_ssize_t, Py_ssize_t) noexcept nogil

    const pdmp_kernels* pdmp_baseline()
    const pdmp_kernels* pdmp_avx2()
    const pdmp_kernels* pdmp_avx512()


# Rows of doubles, one column for each lane.
cdef class Frame:
    cdef readonly dict index
    cdef readonly object array
    cdef readonly Py_ssize_t width
    cdef const pdmp_kernels* kernels
    cdef readonly str instruction_set
    cdef double* zeros

    cdef double* row(self, key) except NULL


# A tape bound to memory. A nonzero result means that a callback raised `errors[0]`.
cdef class Routine:
    cdef Frame lanes, scratch
    cdef readonly Frame frame
    cdef list alive
    cdef readonly list errors
    cdef pdmp_instruction* code
    cdef Py_ssize_t size, loop_start, n_reads, n_writes
    cdef double** reads
    cdef double** writes
    cdef double* mask
    cdef double* repeat
    cdef int32_t* chosen
    cdef pdmp_streams streams

    cdef void* reserve(self, size_t size) except NULL
    cdef bind_rows(self, tape)
    cdef bind_streams(self, Frame frame)
    cdef bind_instructions(self, tape, guard)
    cdef Frame home(self, slot)
    cdef list views(self, slots)
    cdef void* bind_data(self, str opcode, data, list results, list operands, guard) except? NULL
    cdef void* bind_ufunc(self, ufunc, list arrays) except NULL
    cdef void* bind_python_call(self, site, active) except NULL
    cdef int evaluate(self, Py_ssize_t n) noexcept nogil
    cdef int run(self, Py_ssize_t n) noexcept nogil
    cdef int run_on(self, const int32_t* lanes, Py_ssize_t n) noexcept nogil


# The two tapes of a `Prefetch`, in place of the stage that they came from, on the first lane alone.
cdef class PrefetchedRoutine(Routine):
    cdef Routine prelude
    cdef double** draws
    cdef double** carried
    cdef Py_ssize_t n_draws, n_carried, used
