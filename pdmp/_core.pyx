"""The event loop: advances a block of paths together, without the GIL.

Each lane holds one path. A round runs the program's stages, which move every lane over one stretch
of its path and propose the jump that ends it. The loop then attends to the few lanes that passed an
output time, finished or failed. `vm/rows.py` lists the rows through which the two talk.
"""

import numpy as np

from .vm import rows
from .vm.rows import Row

cimport cython
cimport numpy as cnp
from libc.math cimport fmin, fmod, isnan
from libc.stdint cimport int32_t, int64_t, uint64_t

from .vm._vm cimport Frame, PrefetchedRoutine, Routine

cnp.import_array()

cdef enum:
    GO_ON = 0
    FINISHED = 1
    STOPPED = 2

cdef enum:
    # The value of `signal` that tells of extinction; as in vm/rows.py.
    HIT = 1024
    ROUNDS_BETWEEN_CHECKS = 1024
    JUMPS_TO_CALL_A_STALL = 65536

# The loop's own rows. A lane's next output time and its index, and its path's place in the batch:
NEXT_OUTPUT = Row("next output")
OUTPUT_INDEX = Row("output index")
POSITION = Row("position")
# The jumps and the time at the last check for a stall:
CHECKED_COUNT = Row("checked count")
CHECKED_TIME = Row("checked time")
OWN_ROWS = (NEXT_OUTPUT, OUTPUT_INDEX, POSITION, CHECKED_COUNT, CHECKED_TIME)


cdef inline uint64_t scramble(uint64_t z) noexcept nogil:
    """The output function of SplitMix64: a bijection in which each bit depends on all others."""
    z = (z ^ (z >> 30)) * <uint64_t>0xbf58476d1ce4e5b9ULL
    z = (z ^ (z >> 27)) * <uint64_t>0x94d049bb133111ebULL
    return z ^ (z >> 31)


cdef inline void seed_stream(const uint64_t* key, uint64_t path, uint64_t* word) noexcept nogil:
    """Give each path a different SFC64 state. Its counter keeps streams from overlapping."""
    cdef int k
    for k in range(3):
        word[k] = scramble(key[k] + path * <uint64_t>0x9e3779b97f4a7c15ULL)
        word[k] = scramble(word[k] ^ key[(k + 1) % 3])
    word[3] = 1


def stream_state(const uint64_t[::1] key, uint64_t path):
    """Return the state in which a path's stream starts, as `numpy.random.SFC64` holds it."""
    if key.shape[0] != 3:
        raise ValueError(f"key must have 3 words, got {key.shape[0]}")
    cdef uint64_t[::1] word = np.empty(4, np.uint64)
    seed_stream(&key[0], path, &word[0])
    return np.asarray(word)


@cython.final
cdef class Machine:
    """Runs batches of paths of one program. It belongs to one thread, and if `lone`, one path."""

    def __init__(self, program, key, times, double max_jumps, str instructions, guard, bint lone):
        prefetch = program.prefetch if lone else None
        carried = prefetch.carried if prefetch else ()
        self.lanes = Frame([*program.all_rows, *OWN_ROWS, *carried], program.width, instructions)
        self.dimension = program.dimension
        self.bind_tapes(program, prefetch, guard)
        self.bind_rows(program)
        self.bind_observer()

        cdef Py_ssize_t k
        for k in range(3):
            self.key[k] = key[k]
        self.times = times
        self.horizon = program.horizon
        self.max_jumps = max_jumps
        self.out_of_range_path = -1

    cdef bind_tapes(self, program, prefetch, guard):
        if prefetch:
            self.routines = [PrefetchedRoutine(prefetch, self.lanes, guard)]
        else:
            self.routines = [Routine(program.stages[0], self.lanes, guard)]
        self.routines += [Routine(tape, self.lanes, guard) for tape in program.stages[1:]]

        # Borrowed pointers, since the loop cannot touch a list without the GIL.
        self.alive = []
        self.n_stages = len(self.routines)
        self.stages = <void**>self.row_list(self.lanes, [None] * self.n_stages)
        cdef Py_ssize_t k
        for k in range(self.n_stages):
            self.stages[k] = <void*>self.routines[k]

        self.start = Routine(program.start, self.lanes, guard, [])
        self.observer = Routine(program.observe, self.lanes, guard, [rows.OUTPUT_TIME])
        self.routines += [self.start, self.observer]

    cdef bind_rows(self, program):
        cdef Frame lanes = self.lanes
        self.n_rows = len(lanes.index)
        self.rows = self.row_list(lanes, lanes.index)
        self.listed = <int32_t*>self.row_list(lanes, [None] * program.width)

        # What a new path is given, and what a stopped one leaves.
        self.n_initial = len(program.initial)
        self.initial = np.array([*program.initial.values()], float)
        self.initial_rows = self.row_list(lanes, program.initial)
        self.n_given = len(program.loaded)
        self.given = self.row_list(lanes, program.loaded)
        self.streams = self.row_list(lanes, rows.STREAM)
        self.n_kept = len(program.kept)
        self.kept = self.row_list(lanes, program.kept)

        # What a round leaves for the loop.
        self.reach = lanes.row(program.reach_row)
        self.end = lanes.row(rows.END)
        self.signal = lanes.row(rows.SIGNAL)
        self.hit = lanes.row(rows.HIT_TIME)
        self.count = lanes.row(rows.COUNT)
        self.channel = lanes.row(rows.CHANNEL)
        self.before = self.row_list(lanes, rows.BEFORE.first(self.dimension))
        self.after = self.row_list(lanes, rows.AFTER.first(self.dimension))

        self.next_output = lanes.row(NEXT_OUTPUT)
        self.output_index = lanes.row(OUTPUT_INDEX)
        self.position = lanes.row(POSITION)
        self.checked_count = lanes.row(CHECKED_COUNT)
        self.checked_time = lanes.row(CHECKED_TIME)

    cdef bind_observer(self):
        cdef Frame queue = self.observer.frame
        self.queued_time = queue.row(rows.OUTPUT_TIME)
        self.observed_signal = queue.row(rows.SIGNAL)
        self.observed = self.row_list(queue, rows.OBSERVED.first(self.dimension))
        self.targets = self.row_list(self.lanes, [None] * self.lanes.width)

    cdef double** row_list(self, Frame frame, wanted) except NULL:
        """Return an array of pointers to these rows, which lives as long as the machine."""
        cdef cnp.npy_intp size = len(wanted) + 1
        self.alive.append(cnp.PyArray_ZEROS(1, &size, cnp.NPY_INTP, 0))
        cdef double** pointers = <double**>cnp.PyArray_DATA(self.alive[len(self.alive) - 1])
        cdef Py_ssize_t k
        for k, row in enumerate(wanted):
            if row is not None:
                pointers[k] = frame.row(row)
            else:
                pointers[k] = frame.zeros
        return pointers

    def take(self, paths, x0, states, n_jumps, hit_times, record=None, stops=None):
        """Take a batch. Results for `paths[k]` go to position k of each array.

        `x0` has one row, or one for each path.
        """
        cdef Py_ssize_t n = len(paths), lane
        cdef bint record_fits = record is None or (
            len(record.offsets) == n + 1 and record.offsets[n] <= len(record.t)
        )
        if not (
            x0.shape in ((1, self.n_given), (n, self.n_given))
            and (self.n_kept == 0 or stops.shape == (n, self.n_kept))
            and states.shape == (n, self.times.shape[0], self.dimension)
            and len(n_jumps) == len(hit_times) == n
            and record_fits
        ):
            raise ValueError("the arrays do not have the shapes that this batch needs")
        self.paths = paths
        self.x0 = x0
        self.states = states
        self.n_jumps = n_jumps
        self.hit_times = hit_times
        self.stops = stops
        self.recording = record is not None
        if self.recording:
            self.offsets = record.offsets
            self.jump_times = record.t
            self.jump_channels = record.channel
            self.jump_before = record.before
            self.jump_after = record.after
            self.stops_when_full = record.stops_when_full
        self.n_loaded = self.n_queued = 0
        self.n_active = min(n, self.lanes.width)
        for lane in range(self.n_active):
            self.listed[lane] = <int32_t>lane
        self.refill(self.n_active)
        self.raise_from_callback()

    def run(self, Py_ssize_t rounds):
        """Run at most this many rounds. Return True if there is more to do; else see `failure`."""
        cdef int status
        with nogil:
            status = self.advance(rounds)
        self.raise_from_callback()
        return status == GO_ON

    def raise_from_callback(self):
        for routine in self.routines:
            if routine.errors:
                raise routine.errors.pop()

    def progress(self):
        """Return how many paths of the batch are done, counting the running ones in part."""
        cdef double done = self.n_loaded - self.n_active
        cdef Py_ssize_t lane, k
        for lane in range(self.n_active):
            k = <Py_ssize_t>self.position[lane]
            if self.recording and self.stops_when_full:
                done += (self.count[lane] + 1) / (self.offsets[k + 1] - self.offsets[k])
            elif self.horizon > 0:
                done += fmin(self.end[lane] / self.horizon, 1)
        return done

    cdef int advance(self, Py_ssize_t rounds) noexcept nogil:
        """Run rounds. Between them, the first `n_active` lanes hold the paths that still run."""
        cdef Py_ssize_t k, n_listed, n_vacant
        cdef int status
        while self.n_active:
            if rounds == 0:
                return GO_ON
            rounds -= 1
            for k in range(self.n_stages):
                if (<Routine>self.stages[k]).run(self.n_active):
                    return STOPPED

            # List the lanes that need attention: all if jumps are recorded, and else very few.
            if self.recording:
                n_listed = self.n_active
                for k in range(n_listed):
                    self.listed[k] = <int32_t>k
            else:
                n_listed = self.lanes.kernels.find(
                    self.signal, self.reach, self.next_output, self.n_active, self.listed
                )
            n_vacant = 0
            for k in range(n_listed):
                status = self.attend(self.listed[k])
                if status == STOPPED:
                    return STOPPED
                if status == FINISHED:
                    self.listed[n_vacant] = self.listed[k]
                    n_vacant += 1
            if n_vacant and self.refill(n_vacant):
                return STOPPED

            self.n_rounds += 1
            if self.n_rounds % ROUNDS_BETWEEN_CHECKS == 0 and self.check_limits():
                return STOPPED
        return STOPPED if self.flush_outputs() else FINISHED

    cdef int attend(self, Py_ssize_t lane) noexcept nogil:
        """Deal with the stretch that a lane has just made, and tell whether its path goes on."""
        cdef Py_ssize_t position = <Py_ssize_t>self.position[lane], k
        cdef double signal = self.signal[lane], reach = self.reach[lane]
        cdef bint hit = signal >= HIT
        if isnan(reach) and not hit:
            return self.fail("stretch", position, self.lanes, lane)
        if reach > self.next_output[lane] and self.queue_outputs(lane):
            return STOPPED

        # What ends the stretch counts only if it comes within the horizon.
        if (self.hit[lane] if hit else reach) <= self.horizon:
            if isnan(signal):
                return self.fail("jump", position, self.lanes, lane)
            if signal != 0 and fmod(signal, HIT) != 0:
                self.out_of_range_path = self.paths[position]
            if not hit:
                return self.record(lane) if self.recording and self.channel[lane] >= 0 else GO_ON
            self.hit_times[position] = self.hit[lane]
            for k in range(self.n_kept):
                self.stops[position, k] = self.kept[k][lane]
        elif hit and isnan(self.hit[lane]):
            return self.fail("stretch", position, self.lanes, lane)

        if self.count[lane] > self.max_jumps:
            return self.fail("max_jumps", position, self.lanes, lane)
        self.n_jumps[position] = <int64_t>self.count[lane]
        return FINISHED

    cdef int record(self, Py_ssize_t lane) noexcept nogil:
        cdef Py_ssize_t position = <Py_ssize_t>self.position[lane], i
        cdef int64_t slot = self.offsets[position] + <int64_t>self.count[lane]
        if slot >= self.offsets[position + 1]:
            return self.fail("record", position, self.lanes, lane)
        self.jump_times[slot] = self.end[lane]
        self.jump_channels[slot] = <int32_t>self.channel[lane]
        for i in range(self.dimension):
            self.jump_before[slot, i] = self.before[i][lane]
            self.jump_after[slot, i] = self.after[i][lane]
        if self.stops_when_full and slot + 1 == self.offsets[position + 1]:
            self.n_jumps[position] = <int64_t>self.count[lane] + 1
            return FINISHED
        return GO_ON

    cdef int queue_outputs(self, Py_ssize_t lane) noexcept nogil:
        """Queue the output times of this lane's stretch, with copies of what `observe` reads."""
        cdef Py_ssize_t first = <Py_ssize_t>self.output_index[lane], last = first, n, i, k
        cdef Py_ssize_t position = <Py_ssize_t>self.position[lane], n_times = self.times.shape[0]
        cdef double reach = self.reach[lane], value
        cdef double* queue
        while last < n_times and self.times[last] < reach:
            last += 1
        self.output_index[lane] = last
        self.next_output[lane] = self.times[last] if last < n_times else self.horizon
        while first < last:
            n = min(last - first, self.lanes.width - self.n_queued)
            for k in range(self.observer.n_reads):
                value = self.observer.reads[2 * k][lane]
                queue = self.observer.reads[2 * k + 1] + self.n_queued
                for i in range(n):
                    queue[i] = value
            for i in range(n):
                self.queued_time[self.n_queued + i] = self.times[first + i]
                self.targets[self.n_queued + i] = &self.states[position, first + i, 0]
            first += n
            self.n_queued += n
            if self.n_queued == self.lanes.width and self.flush_outputs():
                return STOPPED
        return GO_ON

    cdef int flush_outputs(self) noexcept nogil:
        """Observe the states at all the queued times, and store them."""
        cdef Py_ssize_t n = self.n_queued, n_flagged, i, k, position
        cdef Py_ssize_t values_per_path = self.times.shape[0] * self.dimension
        cdef double* zeros = self.lanes.zeros
        self.n_queued = 0
        if n and self.observer.evaluate(n):
            return STOPPED
        for k in range(self.dimension):
            for i in range(n):
                self.targets[i][k] = self.observed[k][i]
        n_flagged = self.lanes.kernels.find(
            self.observed_signal, zeros, zeros, n, self.observer.chosen
        )
        for k in range(n_flagged):
            i = self.observer.chosen[k]
            position = (self.targets[i] - &self.states[0, 0, 0]) // values_per_path
            if isnan(self.observed_signal[i]):
                return self.fail("output", position, self.observer.frame, i)
            self.out_of_range_path = self.paths[position]
        return GO_ON

    cdef int refill(self, Py_ssize_t n_vacant) noexcept nogil:
        """Give new paths to the lanes in `listed`, and close the gaps that are left."""
        cdef Py_ssize_t n_fresh = min(n_vacant, self.paths.shape[0] - self.n_loaded), k, j
        for k in range(n_fresh):
            self.load(self.listed[k])
        if n_fresh and self.start.size and self.start.run_on(self.listed, n_fresh):
            return STOPPED
        # The last lane moves into each gap. As integers, since the streams are not numbers.
        for k in range(n_vacant - 1, n_fresh - 1, -1):
            self.n_active -= 1
            for j in range(self.n_rows):
                (<uint64_t*>self.rows[j])[self.listed[k]] = (<uint64_t*>self.rows[j])[self.n_active]
        return GO_ON

    cdef void load(self, Py_ssize_t lane) noexcept nogil:
        cdef Py_ssize_t position = self.n_loaded, k
        cdef uint64_t word[4]
        self.n_loaded += 1
        for k in range(self.n_initial):
            self.initial_rows[k][lane] = self.initial[k]
        for k in range(self.n_given):
            self.given[k][lane] = self.x0[position if self.x0.shape[0] > 1 else 0, k]
        seed_stream(self.key, <uint64_t>self.paths[position], word)
        for k in range(4):
            (<uint64_t*>self.streams[k])[lane] = word[k]
        self.position[lane] = position
        self.output_index[lane] = self.checked_count[lane] = self.checked_time[lane] = 0
        self.next_output[lane] = self.times[0] if self.times.shape[0] else self.horizon

    cdef int check_limits(self) noexcept nogil:
        cdef Py_ssize_t lane
        for lane in range(self.n_active):
            if self.count[lane] > self.max_jumps:
                return self.fail("max_jumps", <Py_ssize_t>self.position[lane], self.lanes, lane)
            if self.count[lane] - self.checked_count[lane] >= JUMPS_TO_CALL_A_STALL:
                if self.end[lane] - self.checked_time[lane] <= 1e-13 * self.end[lane]:
                    return self.fail("stall", <Py_ssize_t>self.position[lane], self.lanes, lane)
                self.checked_count[lane] = self.count[lane]
                self.checked_time[lane] = self.end[lane]
        return GO_ON

    cdef int fail(
        self, const char* kind, Py_ssize_t position, Frame frame, Py_ssize_t lane
    ) noexcept nogil:
        """Keep the lane's rows, from which `algorithms/diagnosis.py` works out the cause."""
        with gil:
            values = dict(zip(frame.index, frame.array[:, lane].tolist()))
            self.failure = kind.decode(), self.paths[position], values
        return STOPPED
