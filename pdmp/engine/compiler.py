"""Choose the kind of program that a model needs, and remember the last few that were built."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache

from . import direct, stepped
from .program import Program, Request
from .system import System


@dataclass(frozen=True)
class _Order:
    key: Hashable
    system: System = field(compare=False)
    request: Request = field(compare=False)


def compile_program(system: System, request: Request) -> Program:
    """Return the program. Hooks are traced afresh at each call, so a changed parameter changes the key."""
    if any(node.op == "call" for hook in system.hooks for node in hook.nodes):
        return _build(system, request)
    clocks = tuple(
        (c.rate if isinstance(c.rate, float) else None, c.spec.every, c.spec.waiting, c.spec.marks)
        for c in system.channels
    )
    level = request.level and replace(request.level, hook=None)
    hooks = tuple((hook.name, hook.signature) for hook in system.hooks)
    key = hooks, clocks, system.dimension, system.is_semigroup, replace(request, level=level)
    return _remembered(_Order(key, system, request))


@lru_cache(maxsize=32)
def _remembered(order: _Order) -> Program:
    return _build(order.system, order.request)


def _build(system: System, request: Request) -> Program:
    build = direct.build if direct.applies(system, request.level) else stepped.build
    return build(system, request)
