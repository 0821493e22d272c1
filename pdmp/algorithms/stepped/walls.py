"""Read off a jump's graph whether its boundary is meant as a wall.

A jump may leave the state on its boundary, still heading out. If it was meant to hold the state
there or take it back, the channel must fire again. Otherwise it is meant to let the path through,
as a counter of crossings is, or a harvest that may fail.
"""

from __future__ import annotations

import numpy as np

from ...laws import Law
from ...tracing.graphs.graph import COMPARISONS, Node, ancestors, dependents, maximum
from ...tracing.hooks import Hook
from ...tracing.system import TracedChannel
from .surfaces import Partial, Surface

_MARK_QUANTILES = (1e-6, 0.5, 1 - 1e-6)


def means_to_hold(
    channel: TracedChannel, boundary: Surface, before: list[Node], is_rapid: Node
) -> Node:
    """Tell whether a jump from `before` that stayed on its boundary was meant to hold the path."""
    jump = channel.jump
    never = is_rapid.graph.constant(0.0)
    changed = [i for i in boundary.components if jump.results[i] is not jump.inputs[i]]
    if not changed or jump.slow:
        return never
    if _only_clamps(jump, boundary):
        return ~never

    # The laws of the marks, by their position among the jump's arguments.
    laws = dict(enumerate(channel.spec.mark_laws, start=len(before)))
    nodes = ancestors(jump.results[i] for i in changed)
    used = [position for position in laws if jump.inputs[position] in nodes]
    if not used:
        # Resets that shrink towards nothing are lost to rounding in the end.
        return is_rapid

    # A mark with a discrete effect may leave the state in place on purpose.
    random = dependents(nodes, [jump.inputs[position] for position in used])
    has_atoms = any(laws[position].atoms()[0].size for position in used)
    if has_atoms or any(_may_jump(node) for node in random):
        return never
    return _always_has_an_effect(jump, before, changed, laws, used)


def _always_has_an_effect(
    jump: Hook, before: list[Node], changed: list[int], laws: dict[int, Law], used: list[int]
) -> Node:
    """Tell whether continuous marks leave the state in place only by rounding.

    They do unless their effect is switched off or clipped, which low or high marks would show.
    """
    graph = before[0].graph
    always = graph.constant(1.0)
    slopes = [Partial(jump, position) for position in used]
    for quantiles in zip(*(law._typical(_MARK_QUANTILES) for law in laws.values()), strict=True):
        marks = [graph.constant(mark) for mark in quantiles]
        landed = jump(*before, *marks)
        effects = [landed[i] - before[i] for i in changed]
        effects += [slope(*before, *marks)[i] for slope in slopes for i in changed]
        always &= maximum(*map(abs, effects)) > 0
    return always


def _may_jump(node: Node) -> bool:
    """Tell whether a node rounds, or compares for anything but the greater or lesser of two."""
    if node.op == "select":
        condition, *outcomes = node.args
        return set(condition.args) != set(outcomes)
    is_rounding = node.op in (np.floor, np.rint, np.floor_divide)
    return is_rounding or any(arg.op in COMPARISONS for arg in node.args)


def _only_clamps(jump: Hook, boundary: Surface) -> bool:
    """Tell whether a jump does nothing but put the state in its place, as min(x, 1) does."""
    return all(
        i in boundary.components and _is_clamp(result, jump.inputs[i])
        for i, result in enumerate(jump.results)
        if result is not jump.inputs[i]
    )


def _is_clamp(node: Node, component: Node) -> bool:
    if node.op == "select":
        return all(_is_clamp(arg, component) for arg in node.args[1:])
    if node.op in (np.minimum, np.maximum):
        return all(_is_clamp(arg, component) for arg in node.args)
    return node.is_constant or node is component
