"""Reuse a program for a model that differs only in its numbers, as the points of a sweep do.

The program is built twice with made-up numbers. If every operand that differs between the two is
one of those numbers or its reciprocal, then writing the real numbers in gives exactly the program
that building would.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..tracing.graphs.expressions import Expression
from ..tracing.hooks import Hook
from ..tracing.system import System
from ..vm.program import Program
from ..vm.tape import Block, Tape


def numbers(system: System) -> list[float]:
    """Return the numbers that a template leaves open, once each."""
    parameters = [node.data for hook in system.hooks for node in hook.parameters]
    rates = [c.rate for c in system.channels if isinstance(c.rate, float) and c.rate]
    return list(dict.fromkeys([*parameters, *rates]))


class Template:
    """A program with blanks. `fits` is False if an operand is not just a blank or a constant."""

    def __init__(self, system: System, build: Callable[[System], Program]) -> None:
        # Numbers from 3 to 5 can be told from their reciprocals, and from a program's constants.
        shape = (2, len(numbers(system)))
        self._made_up, others = np.random.default_rng(0).uniform(3, 5, shape).tolist()
        self._program = build(_with_numbers(system, self._made_up))
        second_program = build(_with_numbers(system, others))
        self.fits = _tapes(self.fill(others)) == _tapes(second_program)

    def fill(self, values: Sequence[float]) -> Program:
        """Return the program with these numbers in the blanks."""
        blanks = _with_reciprocals(self._made_up)
        new = dict(zip(blanks, _with_reciprocals(values), strict=True))
        start, observe, *stages = (_with_constants(tape, new) for tape in _tapes(self._program))
        # An empty block has no draws to prefetch, so even a lone path would run these tapes.
        return replace(
            self._program, start=start, observe=observe, stages=tuple(stages), drawing=Block()
        )


def _with_reciprocals(values: Sequence[float]) -> list[float]:
    return [*values, *(1 / value for value in values)]


def _tapes(program: Program) -> tuple[Tape, ...]:
    return program.start, program.observe, *program.stages


def _with_constants(tape: Tape, new: dict[Any, Any]) -> Tape:
    code = [
        (opcode, results, tuple([new.get(slot, slot) for slot in operands]), data)
        for opcode, results, operands, data in tape.instructions
    ]
    return Tape(
        tuple(code), tape.reads, tape.writes, tape.n_temporaries, tape.mask, tape.loop_start
    )


def _with_numbers(system: System, values: Sequence[float]) -> System:
    """Return a copy of a system that has these in place of its `numbers`."""
    new = dict(zip(numbers(system), values, strict=True))
    hooks = {hook: _hook_with_numbers(hook, new) for hook in system.hooks}

    def swap(part: Any) -> Any:
        return hooks.get(part) if isinstance(part, Hook) else new.get(part, part)

    made = copy.copy(system)
    made.flow = swap(system.flow)
    made.channels = [replace(c, jump=swap(c.jump), rate=swap(c.rate)) for c in system.channels]
    made.by_rate = [channel for channel in made.channels if channel.rate is not None]
    return made


def _hook_with_numbers(hook: Hook, new: dict[float, float]) -> Hook:
    """Copy a hook node by node. Nothing is folded again, so its graph keeps its shape."""
    copies = {node: copy.copy(node) for node in (*hook.inputs, *hook.nodes)}
    for node in copies.values():
        node.args = tuple(copies[arg] for arg in node.args)
    for node in hook.parameters:
        copies[node].data = new[node.data]
    inputs = [copies[node] for node in hook.inputs]
    results = [copies[node] for node in hook.results]
    twin = copy.copy(hook)
    Expression.__init__(twin, inputs, results)
    return twin
