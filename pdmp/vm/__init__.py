"""The vector machine: tapes of instructions over rows of lanes, and the kernels that run them.

Start at `rows.py` and `program.py`, which are what the event loop in `_core.pyx` is given. A stage
is written as a `tape.Block`, `assembler.py` turns it into instructions, `_vm.pyx` binds those to
memory, and the C in `kernels/` runs them.
"""
