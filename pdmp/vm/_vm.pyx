"""Binds a tape to rows of lanes, and runs it through the vector kernels."""

import os

import numpy as np

from .rows import STREAM

cimport numpy as cnp
from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, uint64_t

cnp.import_array()

cdef enum:
    MOST_UFUNC_OPERANDS = 8

ctypedef void (*ufunc_loop)(char**, cnp.npy_intp*, cnp.npy_intp*, void*) noexcept nogil

ctypedef struct UfuncCall:
    int (*call)(void*, Py_ssize_t) noexcept nogil
    ufunc_loop loop
    void* loop_data
    char* operands[MOST_UFUNC_OPERANDS]
    cnp.npy_intp steps[MOST_UFUNC_OPERANDS]

ctypedef struct PythonCall:
    int (*call)(void*, Py_ssize_t) noexcept nogil
    const double* active
    Py_ssize_t active_moves
    PyObject* site

cdef dict OPCODES = {name: code for code, name in enumerate(PDMP_OPCODE_NAMES.decode().split())}
OPCODES["ufunc"] = OPCODES["call"] = OPCODES["external"]


cdef const pdmp_kernels* kernels_for(str name) noexcept:
    if name == "avx512":
        return pdmp_avx512()
    if name == "avx2":
        return pdmp_avx2()
    return pdmp_baseline() if name == "baseline" else NULL


def available_instruction_sets():
    """Return the instruction sets that this processor can run, the fastest first."""
    return [name for name in ("avx512", "avx2", "baseline") if kernels_for(name) != NULL]


def instruction_set():
    """Return the vector instructions in use: 'avx512', 'avx2' or 'baseline'.

    It is the fastest that the processor has, unless the environment variable ``PDMP_SIMD`` names
    one.
    """
    available = available_instruction_sets()
    name = os.environ.get("PDMP_SIMD", "").lower() or available[0]
    if name not in available:
        choices = ", ".join(available)
        raise ValueError(f"PDMP_SIMD must be one of {choices} on this processor, got {name!r}")
    return name


cdef object zeros(cnp.npy_intp size):
    return cnp.PyArray_ZEROS(1, &size, cnp.NPY_DOUBLE, 0)


cdef object aligned_rows(Py_ssize_t n_rows, Py_ssize_t stride):
    memory = zeros(n_rows * stride + 8)
    cdef Py_ssize_t skip = (-<size_t>address(memory) % 64) // 8
    return memory[skip:skip + n_rows * stride].reshape(n_rows, stride)


cdef inline void* address(array) noexcept:
    return cnp.PyArray_DATA(<cnp.ndarray>array)


cdef class Frame:
    """The memory of some rows, in `width` lanes, which must be a multiple of 16.

    Each of the `keys` is a `Row` or the number of a temporary. The key None is a row of zeros.
    """

    def __init__(self, keys, Py_ssize_t width, str instructions):
        if width <= 0 or width % PDMP_GRANULE:
            raise ValueError(f"width must be a positive multiple of {PDMP_GRANULE}, got {width}")
        self.kernels = kernels_for(instructions)
        if self.kernels == NULL:
            raise ValueError(f"this processor cannot run {instructions!r}")
        self.instruction_set = instructions
        self.index = {key: k for k, key in enumerate(dict.fromkeys([*keys, None]))}
        self.width = width
        # The extra cache line keeps different rows out of the same cache sets.
        self.array = aligned_rows(len(self.index), width + 8)
        self.zeros = self.row(None)

    cdef double* row(self, key) except NULL:
        return <double*>address(self.array) + <Py_ssize_t>self.index[key] * (self.width + 8)

    def __getitem__(self, key):
        return self.array[self.index[key], :self.width]


cdef class CallSite:
    """One place in a tape where Python is called."""

    cdef object function, guard
    cdef list operands, results, errors

    def __init__(self, function, guard, list operands, list results, list errors):
        self.function = function
        self.guard = guard
        self.operands = operands
        self.results = results
        self.errors = errors

    cdef int run(self, Py_ssize_t n) noexcept:
        try:
            inputs = np.empty((len(self.operands), n))
            for k, operand in enumerate(self.operands):
                inputs[k] = operand if isinstance(operand, float) else operand[:n]
            outputs = np.full((len(self.results), n), np.nan)
            # The first operand tells in which lanes the call is wanted.
            with np.errstate(all="ignore"):
                self.function(inputs[1:], outputs, np.flatnonzero(inputs[0]), self.guard)
            for result, output in zip(self.results, outputs):
                result[:n] = output
        except BaseException as error:
            self.errors.append(error)
            return 1
        return 1 if self.guard.stopped else 0


cdef int call_python(void* data, Py_ssize_t n) noexcept nogil:
    cdef PythonCall* call = <PythonCall*>data
    cdef Py_ssize_t i
    for i in range(n):
        if call.active[i & call.active_moves] != 0:
            with gil:
                return (<CallSite>call.site).run(n)
    return 0


cdef int call_ufunc(void* data, Py_ssize_t n) noexcept nogil:
    # A copy, because some loops advance the pointers that they are given.
    cdef UfuncCall call = (<UfuncCall*>data)[0]
    cdef cnp.npy_intp count = n
    call.loop(call.operands, &count, call.steps, call.loop_data)
    return 0


cdef class Routine:
    """A tape bound to `lanes`.

    If the tape has a mask, or `own_rows` is given, it works in a frame of its own, into which the
    lanes are copied. That frame has `own_rows` besides those that the tape names.
    """

    def __init__(self, tape, Frame lanes, guard, own_rows=None):
        self.lanes = lanes
        self.alive = [tape]
        self.errors = []

        is_packed = own_rows is not None or tape.mask is not None
        keys = [*range(tape.n_temporaries)]
        if is_packed:
            keys += [*tape.reads, *tape.writes, *(own_rows or ())]
        self.scratch = Frame(keys, lanes.width, lanes.instruction_set)
        self.frame = self.scratch if is_packed else lanes
        self.bind_rows(tape)
        self.bind_instructions(tape, guard)

    cdef bind_rows(self, tape):
        # Pairs of pointers: the row in `lanes`, then the same row in `frame`.
        self.n_reads = len(tape.reads)
        self.n_writes = len(tape.writes)
        self.reads = <double**>self.reserve(2 * (self.n_reads + self.n_writes) * sizeof(double*))
        self.writes = self.reads + 2 * self.n_reads
        cdef Py_ssize_t k
        for k, row in enumerate(tape.reads + tape.writes):
            self.reads[2 * k] = self.lanes.row(row)
            self.reads[2 * k + 1] = self.frame.row(row)

        self.chosen = <int32_t*>self.reserve(self.lanes.width * sizeof(int32_t))
        if tape.mask is not None:
            self.mask = self.lanes.row(tape.mask)
        if tape.loop_start is not None:
            self.loop_start = tape.loop_start
            self.repeat = self.frame.row(tape.mask)
        if STREAM[0] in tape.reads:
            self.bind_streams(self.frame)

    cdef bind_streams(self, Frame frame):
        cdef Py_ssize_t k
        for k in range(4):
            self.streams.word[k] = <uint64_t*>frame.row(STREAM[k])

    cdef bind_instructions(self, tape, guard):
        # Each constant operand gets one vector's worth of copies.
        n_constants = sum([type(slot) is float for step in tape.instructions for slot in step[2]])
        pool = aligned_rows(n_constants, PDMP_GRANULE)
        self.alive.append(pool)
        cdef double* constant = <double*>address(pool)
        cdef double value

        self.size = len(tape.instructions)
        self.code = <pdmp_instruction*>self.reserve(self.size * sizeof(pdmp_instruction))
        cdef pdmp_instruction* now
        cdef Py_ssize_t k, j, i
        for k, (opcode, results, operands, data) in enumerate(tape.instructions):
            now = self.code + k
            now.op = OPCODES[opcode]
            now.out = self.home(results[0]).row(results[0])
            for j, slot in enumerate(operands[:3]):
                if type(slot) is float:
                    value = slot
                    for i in range(PDMP_GRANULE):
                        constant[i] = value
                    now.operand[j] = constant
                    constant += PDMP_GRANULE
                else:
                    now.operand[j] = self.home(slot).row(slot)
                    # A mask for the lane's offset. A constant has 0, so it never moves on.
                    now.moves[j] = -1
            if opcode == "uniform":
                now.data = &self.streams
            elif data is not None:
                now.data = self.bind_data(
                    opcode, data, self.views(results), self.views(operands), guard
                )

    cdef Frame home(self, slot):
        """Return the frame that holds a temporary or a row."""
        return self.scratch if type(slot) is int else self.frame

    cdef list views(self, slots):
        return [slot if type(slot) is float else self.home(slot)[slot] for slot in slots]

    cdef void* reserve(self, size_t size) except NULL:
        self.alive.append(zeros(size // 8 + 1))
        return address(self.alive[len(self.alive) - 1])

    cdef void* bind_data(self, str opcode, data, list results, list operands, guard) except? NULL:
        """Return the C form of an instruction's data, as `kernels/tape.h` declares it."""
        cdef pdmp_quantiles* table
        cdef pdmp_atoms* atoms
        cdef pdmp_lookup* lookup
        cdef pdmp_combination* terms
        cdef Py_ssize_t k
        if opcode == "quantile":
            table = <pdmp_quantiles*>self.reserve(sizeof(pdmp_quantiles))
            table.cells = <double*>address(data.cells)
            table.pieces = <double*>address(data.pieces)
            table.piece_edges = <double*>address(data.piece_edges)
            table.n_pieces = len(data.pieces)
            table.low = data.low
            table.high = data.high
            table.bits = data.bits
            return table
        if opcode == "discrete":
            atoms = <pdmp_atoms*>self.reserve(sizeof(pdmp_atoms))
            atoms.values = <double*>address(data.values)
            atoms.cdf = <double*>address(data.cdf)
            atoms.guide = <int32_t*>address(data.guide)
            atoms.n_guide = len(data.guide)
            return atoms
        if opcode == "lookup" or opcode == "range_maximum":
            lookup = <pdmp_lookup*>self.reserve(sizeof(pdmp_lookup))
            lookup.knots = <double*>address(data.knots)
            lookup.entries = <double*>address(data.pieces if opcode == "lookup" else data.tree)
            lookup.n_knots = len(data.knots)
            return lookup
        if opcode == "combination":
            terms = <pdmp_combination*>self.reserve(sizeof(pdmp_combination))
            terms.size = len(data)
            # The first two operands are the scale and the offset.
            for k in range(terms.size):
                terms.rows[k] = <double*>address(operands[2 + k])
                terms.weights[k] = data[k]
            return terms

        arrays = [np.array([x]) if type(x) is float else x for x in operands + results]
        self.alive.append(arrays)
        if opcode == "ufunc":
            return self.bind_ufunc(data, arrays)
        site = CallSite(data, guard, operands, results, self.errors)
        return self.bind_python_call(site, arrays[0])

    cdef void* bind_ufunc(self, ufunc, list arrays) except NULL:
        """Return a call of the ufunc's own inner loop for doubles, which needs no GIL."""
        if len(arrays) > MOST_UFUNC_OPERANDS:
            raise TypeError(f"{ufunc.__name__} has more operands than the engine can pass")
        cdef UfuncCall* call = <UfuncCall*>self.reserve(sizeof(UfuncCall))
        cdef Py_ssize_t k = ufunc.types.index("d" * ufunc.nin + "->d")
        call.call = call_ufunc
        call.loop = <ufunc_loop><void*>(<cnp.ufunc>ufunc).functions[k]
        if (<cnp.ufunc>ufunc).data != NULL:
            call.loop_data = (<cnp.ufunc>ufunc).data[k]
        for k, array in enumerate(arrays):
            call.operands[k] = <char*>address(array)
            call.steps[k] = sizeof(double) if len(array) > 1 else 0
        return call

    cdef void* bind_python_call(self, site, active) except NULL:
        self.alive.append(site)
        cdef PythonCall* call = <PythonCall*>self.reserve(sizeof(PythonCall))
        call.call = call_python
        call.site = <PyObject*>site
        call.active = <double*>address(active)
        call.active_moves = -1 if len(active) > 1 else 0
        return call

    cdef int evaluate(self, Py_ssize_t n) noexcept nogil:
        """Run on the first n lanes of `frame`."""
        cdef const pdmp_kernels* kernels = self.lanes.kernels
        cdef Py_ssize_t i
        if kernels.evaluate(self.code, self.code + self.size, n):
            return 1
        while self.repeat != NULL:
            for i in range(n):
                if self.repeat[i] != 0:
                    break
            else:
                break
            if kernels.evaluate(self.code + self.loop_start, self.code + self.size, n):
                return 1
        return 0

    cdef int run(self, Py_ssize_t n) noexcept nogil:
        """Run on the first n of `lanes`, or on those of them that the mask picks."""
        if self.mask == NULL:
            return self.evaluate(n)
        n = self.lanes.kernels.find(self.mask, self.lanes.zeros, self.lanes.zeros, n, self.chosen)
        return self.run_on(self.chosen, n) if n else 0

    cdef int run_on(self, const int32_t* lanes, Py_ssize_t n) noexcept nogil:
        """Pack these lanes together, run on them, and put the results back."""
        cdef Py_ssize_t k, i
        # Moved as integers, since the rows of the streams are not numbers.
        cdef uint64_t* spread
        cdef uint64_t* packed
        for k in range(self.n_reads):
            spread = <uint64_t*>self.reads[2 * k]
            packed = <uint64_t*>self.reads[2 * k + 1]
            for i in range(n):
                packed[i] = spread[lanes[i]]
        if self.evaluate(n):
            return 1
        for k in range(self.n_writes):
            spread = <uint64_t*>self.writes[2 * k]
            packed = <uint64_t*>self.writes[2 * k + 1]
            for i in range(n):
                spread[lanes[i]] = packed[i]
        return 0

    def __call__(self, Py_ssize_t n):
        """Run on the first n lanes."""
        if not 0 < n <= self.lanes.width:
            raise ValueError(f"n must be from 1 to {self.lanes.width}, got {n}")
        if self.run(n) and self.errors:
            raise self.errors.pop()


cdef class PrefetchedRoutine(Routine):
    """Good for one path, since it takes numbers from the stream before they are needed."""

    def __init__(self, prefetch, Frame lanes, guard):
        keys = [*prefetch.draws, *prefetch.carried]
        cdef Frame rounds = Frame(keys, lanes.width, lanes.instruction_set)
        self.prelude = Routine(prefetch.prelude, rounds, guard)
        super().__init__(prefetch.rest, lanes, guard)
        self.bind_streams(lanes)
        # As if the last block of rounds were used up, so that the first run prefetches one.
        self.used = lanes.width

        self.n_draws = len(prefetch.draws)
        self.n_carried = len(prefetch.carried)
        self.draws = <double**>self.reserve((self.n_draws + 2 * self.n_carried) * sizeof(double*))
        self.carried = self.draws + self.n_draws
        cdef Py_ssize_t k
        for k, row in enumerate(prefetch.draws):
            self.draws[k] = rounds.row(row)
        for k, row in enumerate(prefetch.carried):
            self.carried[2 * k] = lanes.row(row)
            self.carried[2 * k + 1] = rounds.row(row)

    cdef int run(self, Py_ssize_t n) noexcept nogil:
        if self.used == self.lanes.width:
            self.lanes.kernels.deal(self.streams, self.draws, self.n_draws, self.used)
            self.prelude.evaluate(self.used)
            self.used = 0
        self.lanes.kernels.spread(self.carried, self.n_carried, self.used)
        self.used += 1
        return self.evaluate(1)
