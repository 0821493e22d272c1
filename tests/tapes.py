"""Run one expression on the vector machine, without a model or an event loop."""

import pdmp
from pdmp.tracing.hooks import Guard
from pdmp.vm._vm import Frame, Routine
from pdmp.vm.tape import Block


def run(build, *columns):
    block = Block()
    block["out"] = build(*block.vector("in", len(columns)))
    tape, n = block.assemble(), len(columns[0])
    frame = Frame([*tape.reads, "out"], -(-n // 16) * 16, pdmp.instruction_set())
    for k, column in enumerate(columns):
        frame[f"in{k}"][:n] = column
    Routine(tape, frame, Guard())(n)
    return frame["out"][:n].copy()
