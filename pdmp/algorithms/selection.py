"""Choose the algorithm for a model, and remember the last few programs that were built."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

from ..tracing.system import System, TracedChannel
from ..vm.program import Program, Request
from . import templates
from .base import Algorithm
from .direct import Direct
from .stepped.algorithm import Stepped
from .steppers.dop853 import DOP853
from .steppers.dormand_prince import DormandPrince

# The first that applies is used, and the last applies to every model.
ALGORITHMS: list[Algorithm] = [
    Direct(),
    Stepped(DOP853()),
    Stepped(DormandPrince()),
]

# A template costs two builds, so it pays only for a model that keeps coming back.
_BUILDS_BEFORE_A_TEMPLATE = 2
_MOST_PROGRAMS_IN_A_FAMILY = 16


def choose(system: System, request: Request) -> Algorithm:
    """Return the algorithm for a traced model."""
    return next(algorithm for algorithm in ALGORITHMS if algorithm.applies(system, request))


def compile_program(system: System, request: Request, lone: bool = False) -> Program:
    """Return the program for a traced model, from the cache if it can.

    Hooks are traced afresh at each call, so a changed parameter is always seen. A `lone` path needs
    the graphs behind the tapes, which a template does not have.
    """
    algorithm = choose(system, request)
    if any(node.op == "call" for hook in system.hooks for node in hook.nodes):
        # Such a program holds the user's own functions, which their graphs do not identify.
        return algorithm.build(system, request)

    numbers = tuple(templates.numbers(system))
    family = _family((algorithm, _structure(system, request, numbers)))
    known = family.programs.get(numbers)
    if known is not None:
        return known

    is_familiar = len(family.programs) >= _BUILDS_BEFORE_A_TEMPLATE
    if is_familiar and not lone and algorithm.suits_templates(request):
        if family.template is None:
            family.template = templates.Template(system, partial(algorithm.build, request=request))
        if family.template.fits:
            return family.template.fill(numbers)

    if len(family.programs) > _MOST_PROGRAMS_IN_A_FAMILY:
        family.programs.clear()
    program = algorithm.build(system, request)
    family.programs[numbers] = program
    return program


@dataclass
class _Family:
    """The programs of models that differ only in their numbers."""

    programs: dict[tuple[float, ...], Program] = field(default_factory=dict)
    template: templates.Template | None = None


@lru_cache(maxsize=32)
def _family(key: Hashable) -> _Family:
    return _Family()


def _structure(system: System, request: Request, numbers: tuple[float, ...]) -> Hashable:
    """Return all that a program depends on, apart from the values of the model's numbers."""
    # Which numbers are equal decides which terms are shared.
    position = {value: k for k, value in enumerate(numbers)}
    parameters = tuple([position[node.data] for hook in system.hooks for node in hook.parameters])
    hooks = tuple([(hook.name, hook.shape) for hook in system.hooks])
    clocks = tuple([_clock(channel, position) for channel in system.channels])
    if request.level is not None:
        # The level's hook is among the system's, and is a new object at each call.
        request = replace(request, level=replace(request.level, hook=None))
    return hooks, parameters, clocks, system.dimension, system.is_semigroup, request


def _clock(channel: TracedChannel, position: dict[float, int]) -> Hashable:
    rate: int | str | None = None
    if isinstance(channel.rate, float):
        # A rate of zero is not among the numbers, since it changes the program.
        rate = position[channel.rate] if channel.rate else "zero"
    return rate, channel.spec.every, channel.spec.waiting, channel.spec.marks
