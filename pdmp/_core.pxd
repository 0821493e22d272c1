cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

from .vm._vm cimport Frame, Routine


@cython.final
cdef class Machine:
    # The program, bound to this machine's lanes.
    cdef readonly Frame lanes
    cdef list routines
    cdef Routine start, observer
    cdef void** stages
    cdef Py_ssize_t n_stages, dimension, n_rows, n_initial, n_given, n_kept
    cdef list alive
    cdef double** rows
    cdef double** initial_rows
    cdef const double[::1] initial
    cdef double* reach
    cdef double* end
    cdef double* signal
    cdef double* count
    cdef double* channel
    cdef double* hit
    cdef double* next_output
    cdef double* output_index
    cdef double* position
    cdef double* checked_count
    cdef double* checked_time
    cdef double** before
    cdef double** after
    cdef double** given
    cdef double** kept
    cdef double** streams
    cdef int32_t* listed

    # What is asked.
    cdef uint64_t key[3]
    cdef const double[::1] times
    cdef double horizon, max_jumps
    cdef bint recording, stops_when_full

    # The batch of paths in hand, and where its results go.
    cdef const int64_t[::1] paths
    cdef const double[:, ::1] x0
    cdef double[:, :, ::1] states
    cdef int64_t[::1] n_jumps
    cdef double[::1] hit_times
    cdef double[:, ::1] stops
    cdef const int64_t[::1] offsets
    cdef double[::1] jump_times
    cdef double[:, ::1] jump_before
    cdef double[:, ::1] jump_after
    cdef int32_t[::1] jump_channels
    cdef Py_ssize_t n_active, n_loaded, n_rounds

    # Output times that wait for a full block.
    cdef Py_ssize_t n_queued
    cdef double* queued_time
    cdef double* observed_signal
    cdef double** observed
    cdef double** targets

    cdef readonly object failure
    cdef readonly Py_ssize_t out_of_range_path

    cdef bind_tapes(self, program, prefetch, guard)
    cdef bind_rows(self, program)
    cdef bind_observer(self)
    cdef double** row_list(self, Frame frame, wanted) except NULL
    cdef int advance(self, Py_ssize_t rounds) noexcept nogil
    cdef int attend(self, Py_ssize_t lane) noexcept nogil
    cdef int record(self, Py_ssize_t lane) noexcept nogil
    cdef int queue_outputs(self, Py_ssize_t lane) noexcept nogil
    cdef int flush_outputs(self) noexcept nogil
    cdef int refill(self, Py_ssize_t n_vacant) noexcept nogil
    cdef void load(self, Py_ssize_t lane) noexcept nogil
    cdef int check_limits(self) noexcept nogil
    cdef int fail(
        self, const char* kind, Py_ssize_t position, Frame frame, Py_ssize_t lane
    ) noexcept nogil
