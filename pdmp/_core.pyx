"""The event loop: advances a block of paths together, without the GIL.

Each lane holds one path. A round runs the program's stages, which move every lane over one stretch
of its path and propose the jump that ends it. The loop then attends to the few lanes that passed an
output time, finished or failed. `vm/program.py` lists the rows through which the two talk.
"""

import numpy as np

cimport cython
cimport numpy as cnp
from libc.math cimport fmin, fmod, isnan
from libc.stdint cimport int32_t, int64_t, uint64_t

from .vm._vm cimport Frame, Routine, Soloist

cnp.import_array()

cdef enum:
    GO_ON = 0
    FINISHED = 1
    STOPPED = 2

cdef enum:
    # The value of `signal` that tells of extinction; as in vm/program.py.
    HIT = 1024
    ROUNDS_BETWEEN_CHECKS = 1024
    JUMPS_TO_CALL_A_STALL = 65536

OWN_ROWS = ("next_output", "output_index", "position", "checked_count", "checked_time")


cdef inline uint64_t scramble(uint64_t z) noexcept nogil:
    """The output function of SplitMix64: a bijection in which each bit depends on all the others."""
    z = (z ^ (z >> 30)) * <uint64_t>0xbf58476d1ce4e5b9ULL
    z = (z ^ (z >> 27)) * <uint64_t>0x94d049bb133111ebULL
    return z ^ (z >> 31)


cdef inline void seed_stream(const uint64_t* key, uint64_t path, uint64_t* word) noexcept nogil:
    """Give each path a different SFC64 state. The generator's counter keeps streams from overlapping."""
    cdef int k
    for k in range(3):
        word[k] = scramble(scramble(key[k] + path * <uint64_t>0x9e3779b97f4a7c15ULL) ^ key[(k + 1) % 3])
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
    """Runs batches of paths of one program. A machine belongs to one thread, and if `lone`, to one path."""

    def __init__(self, program, key, times, double max_jumps, str instructions, guard, bint lone):
        ahead = program.ahead if lone else None
        self.lanes = Frame([*program.rows, *OWN_ROWS, *(ahead.carried if ahead else ())], program.width, instructions)
        first = Soloist(ahead, self.lanes, guard) if ahead else Routine(program.stages[0], self.lanes, guard)
        self.routines = [first] + [Routine(tape, self.lanes, guard) for tape in program.stages[1:]]
        self.alive, self.n_stages = [], len(self.routines)
        self.stages = <void**>self.row_list(self.lanes, [None] * self.n_stages)
        cdef Py_ssize_t k
        for k in range(self.n_stages):
            self.stages[k] = <void*>self.routines[k]
        self.start = Routine(program.start, self.lanes, guard, [])
        self.observer = Routine(program.observe, self.lanes, guard, ["output_time"])
        self.routines += [self.start, self.observer]

        self.dimension, self.n_rows = program.dimension, len(self.lanes.index)
        self.rows = self.row_list(self.lanes, self.lanes.index)
        self.initial, self.n_initial = np.array([*program.initial.values()], float), len(program.initial)
        self.initial_rows = self.row_list(self.lanes, program.initial)
        self.reach, self.end = self.lanes.row(program.reach_row), self.lanes.row("end")
        self.signal, self.hit = self.lanes.row("signal"), self.lanes.row("hit")
        self.count, self.channel = self.lanes.row("count"), self.lanes.row("channel")
        self.next_output, self.output_index = self.lanes.row("next_output"), self.lanes.row("output_index")
        self.checked_count, self.checked_time = self.lanes.row("checked_count"), self.lanes.row("checked_time")
        self.position = self.lanes.row("position")
        components = range(self.dimension)
        self.before = self.row_list(self.lanes, [f"before{i}" for i in components])
        self.after = self.row_list(self.lanes, [f"after{i}" for i in components])
        self.given, self.n_given = self.row_list(self.lanes, program.loaded), len(program.loaded)
        self.kept, self.n_kept = self.row_list(self.lanes, program.kept), len(program.kept)
        self.streams = self.row_list(self.lanes, [f"stream{i}" for i in range(4)])
        self.listed = <int32_t*>self.row_list(self.lanes, [None] * program.width)

        self.queued_time = self.observer.frame.row("output_time")
        self.observed_signal = self.observer.frame.row("signal")
        self.observed = self.row_list(self.observer.frame, [f"observed{i}" for i in components])
        self.targets = self.row_list(self.lanes, [None] * program.width)

        for k in range(3):
            self.key[k] = key[k]
        self.times, self.horizon, self.max_jumps = times, program.horizon, max_jumps
        self.out_of_range_path = -1

    cdef double** row_list(self, Frame frame, names) except NULL:
        """Return an array of pointers to these rows, which lives as long as the machine."""
        cdef cnp.npy_intp size = len(names) + 1
        self.alive.append(cnp.PyArray_ZEROS(1, &size, cnp.NPY_INTP, 0))
        cdef double** pointers = <double**>cnp.PyArray_DATA(self.alive[len(self.alive) - 1])
        cdef Py_ssize_t k
        for k, name in enumerate(names):
            if name is not None:
                pointers[k] = frame.row(name)
            else:
                pointers[k] = frame.zeros
        return pointers

    def take(self, paths, x0, states, n_jumps, hit_times, record=None, stops=None):
        """Take a batch. Results for `paths[k]` go to position k of each array; `x0` has one row, or one for each."""
        cdef Py_ssize_t n = len(paths), lane
        if not (
            x0.shape in ((1, self.n_given), (n, self.n_given))
            and (self.n_kept == 0 or stops.shape == (n, self.n_kept))
            and states.shape == (n, self.times.shape[0], self.dimension)
            and len(n_jumps) == len(hit_times) == n
            and (record is None or (len(record.offsets) == n + 1 and record.offsets[n] <= len(record.t)))
        ):
            raise ValueError("the arrays do not have the shapes that this batch needs")
        self.paths, self.x0, self.states, self.n_jumps, self.hit_times = paths, x0, states, n_jumps, hit_times
        self.stops, self.recording = stops, record is not None
        if self.recording:
            self.offsets, self.jump_times, self.jump_channels = record.offsets, record.t, record.channel
            self.jump_before, self.jump_after = record.before, record.after
            self.stops_when_full = record.stops_when_full
        self.n_loaded = self.n_queued = 0
        self.n_active = min(n, self.lanes.width)
        for lane in range(self.n_active):
            self.listed[lane] = <int32_t>lane
        self.refill(self.n_active)
        self.raise_from_callback()

    def run(self, Py_ssize_t rounds):
        """Run at most this many rounds. Return True if there is more to do; see `failure` if not."""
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
        cdef Py_ssize_t k, n_listed, n_vacant
        cdef int status
        while self.n_active:
            if rounds == 0:
                return GO_ON
            rounds -= 1
            for k in range(self.n_stages):
                if (<Routine>self.stages[k]).run(self.n_active):
                    return STOPPED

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
        cdef Py_ssize_t position = <Py_ssize_t>self.position[lane], k
        cdef double signal = self.signal[lane], reach = self.reach[lane]
        cdef bint hit = signal >= HIT
        if isnan(reach) and not hit:
            return self.fail("stretch", position, self.lanes, lane)
        if reach > self.next_output[lane] and self.queue_outputs(lane):
            return STOPPED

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
        self.jump_times[slot], self.jump_channels[slot] = self.end[lane], <int32_t>self.channel[lane]
        for i in range(self.dimension):
            self.jump_before[slot, i], self.jump_after[slot, i] = self.before[i][lane], self.after[i][lane]
        if self.stops_when_full and slot + 1 == self.offsets[position + 1]:
            self.n_jumps[position] = <int64_t>self.count[lane] + 1
            return FINISHED
        return GO_ON

    cdef int queue_outputs(self, Py_ssize_t lane) noexcept nogil:
        """Queue the output times of this lane's stretch, each with a copy of what `observe` reads."""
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
                value, queue = self.observer.reads[2 * k][lane], self.observer.reads[2 * k + 1] + self.n_queued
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
        cdef Py_ssize_t n = self.n_queued, i, k, position
        self.n_queued = 0
        if n and self.observer.evaluate(n):
            return STOPPED
        for k in range(self.dimension):
            for i in range(n):
                self.targets[i][k] = self.observed[k][i]
        for k in range(
            self.lanes.kernels.find(self.observed_signal, self.lanes.zeros, self.lanes.zeros, n, self.observer.chosen)
        ):
            i = self.observer.chosen[k]
            position = (self.targets[i] - &self.states[0, 0, 0]) // (self.times.shape[0] * self.dimension)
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
                self.checked_count[lane], self.checked_time[lane] = self.count[lane], self.end[lane]
        return GO_ON

    cdef int fail(self, const char* kind, Py_ssize_t position, Frame frame, Py_ssize_t lane) noexcept nogil:
        """Keep the lane's rows, from which `algorithms/diagnosis.py` works out the cause."""
        with gil:
            self.failure = kind.decode(), self.paths[position], dict(zip(frame.index, frame.array[:, lane].tolist()))
        return STOPPED
