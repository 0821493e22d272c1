"""The vector machine: tapes of instructions over rows of lanes, and the kernels that run them.

Start at `program.py`, which is what the event loop in `_core.pyx` is given. `tape.py` assembles a graph into a tape,
`_vm.pyx` binds it to memory, and the C in `kernels/` runs it.
"""
