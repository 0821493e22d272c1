"""Choose the kind of program that a model needs, and remember the last few that were built."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

from ..tracing.system import System
from ..vm.program import Program, Request
from . import direct, templates
from .stepped import algorithm as stepped

_BUILDS_BEFORE_A_TEMPLATE = 2


@dataclass
class _Family:
    """The programs of models that differ only in their numbers."""

    programs: dict[tuple[float, ...], Program] = field(default_factory=dict)
    template: templates.Template | None = None


@lru_cache(maxsize=32)
def _family(shape: Hashable) -> _Family:
    return _Family()


def compile_program(system: System, request: Request, lone: bool = False) -> Program:
    """Return the program. Hooks are traced afresh at each call, so a changed parameter is always seen.

    A `lone` path needs the graphs behind the tapes, which a template does not have.
    """
    if any(node.op == "call" for hook in system.hooks for node in hook.nodes):
        return build(system, request)
    values = tuple(templates.numbers(system))
    # Which numbers are equal decides which terms are shared.
    position = {value: k for k, value in enumerate(values)}
    places = tuple(position[node.data] for hook in system.hooks for node in hook.parameters)
    clocks = tuple(
        (
            c.rate and position[c.rate] + 1 if isinstance(c.rate, float) else None,
            c.spec.every,
            c.spec.waiting,
            c.spec.marks,
        )
        for c in system.channels
    )
    level = request.level and replace(request.level, hook=None)
    hooks = tuple((hook.name, hook.shape) for hook in system.hooks)
    family = _family((hooks, places, clocks, system.dimension, system.is_semigroup, replace(request, level=level)))
    if (known := family.programs.get(values)) is not None:
        return known
    simple = direct.applies(system, request.level) and not (lone or (request.level and request.level.hook))
    if simple and len(family.programs) >= _BUILDS_BEFORE_A_TEMPLATE:
        family.template = family.template or templates.Template(system, partial(build, request=request))
        if family.template.fits:
            return family.template.fill(values)
    if len(family.programs) > 16:
        family.programs.clear()
    family.programs[values] = program = build(system, request)
    return program


def build(system: System, request: Request) -> Program:
    return (direct.build if direct.applies(system, request.level) else stepped.build)(system, request)
