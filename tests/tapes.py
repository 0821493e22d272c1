"""Run one expression on the vector machine, without a model or an event loop."""

import pdmp
from pdmp.tracing.hooks import Guard
from pdmp.vm._vm import Frame, Routine
from pdmp.vm.rows import Row, RowVector
from pdmp.vm.tape import Block

IN, OUT = RowVector("in"), Row("out")


def run(build, *columns):
    block = Block()
    block[OUT] = build(*block.vector(IN, len(columns)))
    tape, n = block.assemble(), len(columns[0])
    frame = Frame([*IN.first(len(columns)), OUT], -(-n // 16) * 16, pdmp.instruction_set())
    for k, column in enumerate(columns):
        frame[IN[k]][:n] = column
    Routine(tape, frame, Guard())(n)
    return frame[OUT][:n].copy()
