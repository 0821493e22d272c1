"""Binds a tape to rows of lanes, and runs it through the vector kernels."""

import os

import numpy as np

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

    It is the fastest that the processor has, unless the environment variable ``PDMP_SIMD`` names one.
    """
    available = available_instruction_sets()
    name = os.environ.get("PDMP_SIMD", "").lower() or available[0]
    if name not in available:
        raise ValueError(f"PDMP_SIMD must be one of {', '.join(available)} on this processor, got {name!r}")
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
    """Rows of `width` lanes, one for each of `names`. `width` must be a multiple of 16."""

    def __init__(self, names, Py_ssize_t width, str instructions):
        if width <= 0 or width % PDMP_GRANULE:
            raise ValueError(f"width must be a positive multiple of {PDMP_GRANULE}, got {width}")
        self.kernels = kernels_for(instructions)
        if self.kernels == NULL:
            raise ValueError(f"this processor cannot run {instructions!r}")
        self.instruction_set = instructions
        self.index = {name: k for k, name in enumerate(dict.fromkeys([*names, None]))}
        self.width = width
        # The extra cache line keeps different rows out of the same cache sets.
        self.array = aligned_rows(len(self.index), width + 8)
        self.zeros = self.row(None)

    cdef double* row(self, name) except NULL:
        return <double*>address(self.array) + <Py_ssize_t>self.index[name] * (self.width + 8)

    def __getitem__(self, name):
        return self.array[self.index[name], :self.width]


cdef class CallSite:
    """One place in a tape where Python is called."""

    cdef object function, guard
    cdef list operands, results, errors

    cdef int run(self, Py_ssize_t n) noexcept:
        try:
            inputs = np.empty((len(self.operands), n))
            for k, operand in enumerate(self.operands):
                inputs[k] = operand if isinstance(operand, float) else operand[:n]
            outputs = np.full((len(self.results), n), np.nan)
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

    If the tape has a mask, or `own_rows` is given, it works in a frame of its own, into which the lanes
    are copied. That frame has `own_rows` besides those that the tape names.
    """

    def __init__(self, tape, Frame lanes, guard, own_rows=None):
        self.lanes, self.alive, self.errors = lanes, [tape], []
        private = own_rows is not None or tape.mask is not None
        own = [*range(tape.n_temporaries), *((*tape.reads, *tape.writes) if private else ()), *(own_rows or ())]
        cdef Frame scratch = Frame(own, lanes.width, lanes.instruction_set)
        self.frame = scratch if private else lanes
        self.alive.append(scratch)

        cdef Py_ssize_t k, j, i
        # Pairs of pointers: the row in `lanes`, then the same row in `frame`.
        self.n_reads, self.n_writes = len(tape.reads), len(tape.writes)
        self.reads = <double**>self.reserve(2 * (self.n_reads + self.n_writes) * sizeof(double*))
        self.writes = self.reads + 2 * self.n_reads
        for k, name in enumerate(tape.reads + tape.writes):
            self.reads[2 * k], self.reads[2 * k + 1] = lanes.row(name), self.frame.row(name)
        self.chosen = <int32_t*>self.reserve(lanes.width * sizeof(int32_t))
        if tape.mask is not None:
            self.mask = lanes.row(tape.mask)
        if tape.loop_start is not None:
            self.loop_start, self.repeat = tape.loop_start, self.frame.row(tape.mask)
        if "stream0" in tape.reads:
            for k in range(4):
                self.streams.word[k] = <uint64_t*>self.frame.row(f"stream{k}")

        # Each constant operand gets one vector's worth of copies.
        pool = aligned_rows(sum([type(slot) is float for step in tape.instructions for slot in step[2]]), PDMP_GRANULE)
        self.alive.append(pool)
        cdef double* constant = <double*>address(pool)
        cdef double value

        self.size = len(tape.instructions)
        self.code = <pdmp_instruction*>self.reserve(self.size * sizeof(pdmp_instruction))
        cdef pdmp_instruction* now
        for k, (name, results, operands, data) in enumerate(tape.instructions):
            now = self.code + k
            now.op = OPCODES[name]
            now.out = (scratch if type(results[0]) is int else self.frame).row(results[0])
            for j, slot in enumerate(operands[:3]):
                if type(slot) is float:
                    now.operand[j], value = constant, slot
                    for i in range(PDMP_GRANULE):
                        constant[i] = value
                    constant += PDMP_GRANULE
                else:
                    now.operand[j] = (scratch if type(slot) is int else self.frame).row(slot)
                    now.moves[j] = -1
            if name == "uniform":
                now.data = &self.streams
            elif data is not None:
                views = [
                    slot if type(slot) is float else (scratch if type(slot) is int else self.frame)[slot]
                    for slot in results + operands
                ]
                now.data = self.bind_data(name, data, views[:len(results)], views[len(results):], guard)

    cdef void* reserve(self, size_t size) except NULL:
        self.alive.append(zeros(size // 8 + 1))
        return address(self.alive[len(self.alive) - 1])

    cdef void* bind_data(self, str name, data, list results, list operands, guard) except? NULL:
        cdef pdmp_quantiles* table
        cdef pdmp_atoms* atoms
        cdef pdmp_lookup* lookup
        cdef pdmp_combination* terms
        cdef UfuncCall* loop
        cdef PythonCall* call
        cdef CallSite site
        cdef Py_ssize_t k
        if name == "quantile":
            table = <pdmp_quantiles*>self.reserve(sizeof(pdmp_quantiles))
            table.cells, table.pieces = <double*>address(data.cells), <double*>address(data.pieces)
            table.piece_edges, table.n_pieces = <double*>address(data.piece_edges), len(data.pieces)
            table.low, table.high, table.bits = data.low, data.high, data.bits
            return table
        if name == "discrete":
            atoms = <pdmp_atoms*>self.reserve(sizeof(pdmp_atoms))
            atoms.values, atoms.cdf = <double*>address(data.values), <double*>address(data.cdf)
            atoms.guide, atoms.n_guide = <int32_t*>address(data.guide), len(data.guide)
            return atoms
        if name == "lookup" or name == "range_maximum":
            lookup = <pdmp_lookup*>self.reserve(sizeof(pdmp_lookup))
            lookup.knots = <double*>address(data.knots)
            lookup.entries = <double*>address(data.pieces if name == "lookup" else data.tree)
            lookup.n_knots = len(data.knots)
            return lookup
        if name == "combination":
            terms = <pdmp_combination*>self.reserve(sizeof(pdmp_combination))
            terms.size = len(data)
            for k in range(terms.size):
                terms.rows[k], terms.weights[k] = <double*>address(operands[2 + k]), data[k]
            return terms

        arrays = [np.array([x]) if type(x) is float else x for x in operands + results]
        self.alive.append(arrays)
        if name == "ufunc":
            if len(arrays) > MOST_UFUNC_OPERANDS:
                raise TypeError(f"{data.__name__} has more operands than the engine can pass")
            loop = <UfuncCall*>self.reserve(sizeof(UfuncCall))
            k = data.types.index("d" * data.nin + "->d")
            loop.call, loop.loop = call_ufunc, <ufunc_loop><void*>(<cnp.ufunc>data).functions[k]
            loop.loop_data = (<cnp.ufunc>data).data[k] if (<cnp.ufunc>data).data != NULL else NULL
            for k, array in enumerate(arrays):
                loop.operands[k], loop.steps[k] = <char*>address(array), 8 * (len(array) > 1)
            return loop

        site = CallSite()
        site.function, site.guard, site.errors = data, guard, self.errors
        site.operands, site.results = operands, results
        self.alive.append(site)
        call = <PythonCall*>self.reserve(sizeof(PythonCall))
        call.call, call.site = call_python, <PyObject*>site
        call.active, call.active_moves = <double*>address(arrays[0]), -1 if len(arrays[0]) > 1 else 0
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
            spread, packed = <uint64_t*>self.reads[2 * k], <uint64_t*>self.reads[2 * k + 1]
            for i in range(n):
                packed[i] = spread[lanes[i]]
        if self.evaluate(n):
            return 1
        for k in range(self.n_writes):
            spread, packed = <uint64_t*>self.writes[2 * k], <uint64_t*>self.writes[2 * k + 1]
            for i in range(n):
                spread[lanes[i]] = packed[i]
        return 0

    def __call__(self, Py_ssize_t n):
        """Run on the first n lanes."""
        if not 0 < n <= self.lanes.width:
            raise ValueError(f"n must be from 1 to {self.lanes.width}, got {n}")
        if self.run(n) and self.errors:
            raise self.errors.pop()


cdef class Soloist(Routine):
    """Good for one path, since it takes numbers from the stream before they are needed."""

    def __init__(self, ahead, Frame lanes, guard):
        cdef Frame early = Frame([*ahead.draws, *ahead.carried], lanes.width, lanes.instruction_set)
        self.prelude = Routine(ahead.prelude, early, guard)
        super().__init__(ahead.rest, lanes, guard)
        self.n_draws, self.n_carried, self.used = len(ahead.draws), len(ahead.carried), lanes.width
        self.draws = <double**>self.reserve((self.n_draws + 2 * self.n_carried) * sizeof(double*))
        self.carried = self.draws + self.n_draws
        cdef Py_ssize_t k
        for k, name in enumerate(ahead.draws):
            self.draws[k] = early.row(name)
        for k, name in enumerate(ahead.carried):
            self.carried[2 * k], self.carried[2 * k + 1] = lanes.row(name), early.row(name)
        for k in range(4):
            self.streams.word[k] = <uint64_t*>lanes.row(f"stream{k}")

    cdef int run(self, Py_ssize_t n) noexcept nogil:
        if self.used == self.lanes.width:
            self.lanes.kernels.deal(self.streams, self.draws, self.n_draws, self.used)
            self.prelude.evaluate(self.used)
            self.used = 0
        self.lanes.kernels.spread(self.carried, self.n_carried, self.used)
        self.used += 1
        return self.evaluate(1)
