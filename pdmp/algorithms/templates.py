"""Reuse a program for a model that differs only in its numbers, as the points of a sweep do.

The program is built twice with made-up numbers. If every operand that differs between the two is one of those
numbers or its reciprocal, then writing the real numbers in gives exactly the program that building would.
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
    """Return the numbers that a template leaves open."""
    rates = [c.rate for c in system.channels if isinstance(c.rate, float) and c.rate]
    return list(dict.fromkeys([*(node.data for hook in system.hooks for node in hook.parameters), *rates]))


def _with_numbers(system: System, new: dict[float, float]) -> System:
    """Copy a system, down to the nodes of its hooks. Nothing is folded again, so the graphs keep their shape."""
    made, hooks = copy.copy(system), {}
    for hook in system.hooks:
        hooks[hook] = twin = copy.copy(hook)
        nodes = {node: copy.copy(node) for node in (*hook.inputs, *hook.nodes)}
        for node in nodes.values():
            node.args = tuple(nodes[arg] for arg in node.args)
        for node in hook.parameters:
            nodes[node].data = new[node.data]
        Expression.__init__(twin, [nodes[n] for n in hook.inputs], [nodes[n] for n in hook.results])

    def swap(part: Any) -> Any:
        return hooks.get(part) if isinstance(part, Hook) else new.get(part, part)

    made.flow = swap(system.flow)
    made.channels = [replace(channel, jump=swap(channel.jump), rate=swap(channel.rate)) for channel in system.channels]
    made.by_rate = [channel for channel in made.channels if channel.rate is not None]
    return made


def _forms(values: Sequence[float]) -> list[float]:
    return [*values, *(1 / value for value in values)]


def _tapes(program: Program) -> tuple[Tape, ...]:
    return program.start, program.observe, *program.stages


class Template:
    """`fits` is False if some operand depends on the numbers in another way."""

    def __init__(self, system: System, build: Callable[[System], Program]) -> None:
        old = numbers(system)
        self._made_up, other = np.random.default_rng(0).uniform(3, 5, (2, len(old))).tolist()
        self._program, second = (
            build(_with_numbers(system, dict(zip(old, new, strict=True)))) for new in (self._made_up, other)
        )
        self.fits = _tapes(self.fill(other)) == _tapes(second)

    def fill(self, values: Sequence[float]) -> Program:
        new: dict[Any, Any] = dict(zip(_forms(self._made_up), _forms(values), strict=True))

        def filled(tape: Tape) -> Tape:
            code = [
                (op, out, tuple([new.get(slot, slot) for slot in slots]), data)
                for op, out, slots, data in tape.instructions
            ]
            return Tape(tuple(code), tape.reads, tape.writes, tape.n_temporaries, tape.mask, tape.loop_start)

        # An empty block has no draws to make ahead, so even a lone path would run these tapes.
        start, observe, *stages = map(filled, _tapes(self._program))
        return replace(self._program, start=start, observe=observe, stages=tuple(stages), drawing=Block())
