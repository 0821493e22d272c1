"""Read off a drift's graph the surfaces across which it jumps, and on which it may hold a path."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ....tracing.graphs.derivatives import branches
from ....tracing.graphs.graph import Graph, Node, ancestors, dependents
from ....tracing.graphs.interval_bounds import enclose
from ....tracing.graphs.lookups import Lookup
from ....tracing.hooks import Hook
from ....tracing.system import System
from .. import step_guard as lookout
from ..step import Step
from ..surfaces import Derived, Surface, Tangent, from_nearest_multiple, trial_arguments

# Each side's drift is taken this far from a switch, as a share of the size of its function's terms.
_BESIDE = 2.0**-48
_LEAST_MARGIN = 1e-290
# With more switches than this, as in a table, it pays to sort out those that are only kinks.
_MANY_SWITCHES = 8


def margin(tangent: Tangent) -> Node:
    """Return a value of a switch's function that is just clear of its rounding error."""
    return tangent.size * _BESIDE + _LEAST_MARGIN


def jumps_with_state(system: System, hook: Hook) -> bool:
    """Tell whether a hook of (t, x) may jump as the state moves."""
    return bool(_switches(system, hook))


def band_edges(system: System) -> list[Hook]:
    """Return the functions of one component at whose zeros the drift may switch, if it may then switch back.

    A long step could miss such a band.
    """
    if system.drift is None:
        return []
    switches = [switch for switch, _ in _switches(system, system.drift).values()]
    switches = [switch for switch in switches if len(switch.components) == 1 and not switch.function.reads(0)]
    counts = Counter(switch.components[0] for switch in switches)
    return [
        switch.function
        for switch in switches
        if counts[switch.components[0]] > 1 or not switch.is_flat or branches(switch.function) is not None
    ]


def _switches(system: System, hook: Hook) -> dict[frozenset[Node], tuple[Surface, list[Node]]]:
    """Return each surface in the state at which a hook jumps, with the nodes that do, by what is compared there."""
    moving = [node for node, moves in zip(hook.inputs[1:], system.moving, strict=True) if moves]
    changing = dependents(hook.nodes, moving)
    found: dict[frozenset[Node], tuple[Surface, list[Node]]] = {}
    for node in hook.nodes:
        function = _switching_function(node) if node in changing else None
        if function is not None and (switch := Surface.of_node(system, hook, function)).components:
            # x < c and c < x are one switch.
            compared = frozenset(node.args if _is_inequality(node) else [function])
            found.setdefault(compared, (switch, []))[1].append(node)
    return found


def find_switches(system: System) -> list[list[Surface]]:
    """Return the switches in families, such as the thresholds of one component. One of each may hold a path."""
    drift = system.drift
    if drift is None:
        return []
    # To hold a path, a switch must change the drift of a component that its own function reads.
    found = {
        compared: switch
        for compared, (switch, nodes) in _switches(system, drift).items()
        if not set(nodes).isdisjoint(ancestors(drift.results[i] for i in switch.components))
    }
    families: dict[int | Surface, list[Surface]] = {}
    for compared, switch in found.items():
        if _may_attract(system, drift, compared, many=len(found) > _MANY_SWITCHES):
            families.setdefault(switch.components[0] if len(switch.components) == 1 else switch, []).append(switch)
    return list(families.values())


def affected_components(system: System, drift: Hook, families: list[list[Surface]]) -> list[list[int]]:
    """Return, for each family, the components whose drift may jump there."""
    found = _switches(system, drift).values()
    affected = []
    for family in families:
        # The hook may test one surface in several forms, but they all read the same components.
        jumping = [node for switch, nodes in found if switch.components == family[0].components for node in nodes]
        changed = dependents(drift.nodes, jumping)
        affected.append([i for i, result in enumerate(drift.results) if result in changed])
    return affected


def _is_inequality(node: Node) -> bool:
    return node.op in (np.less, np.less_equal)


def _switching_function(node: Node) -> Node | None:
    """Return a smooth function that is zero where this node jumps, if it does."""
    if _is_inequality(node):
        return None if any(arg.equals(np.inf) for arg in node.args) else node.args[0] - node.args[1]
    if node.op is np.floor:
        return from_nearest_multiple(node.args[0], 1.0)
    if node.op is np.rint:
        return from_nearest_multiple(node.args[0] + 0.5, 1.0)
    if node.op in (np.floor_divide, np.remainder, np.fmod):
        return from_nearest_multiple(*node.args)
    if isinstance(node.op, Lookup) and node.op.is_step.any():
        steps = node.op.knots[node.op.is_step]
        nearest_step = Lookup((steps[:-1] + steps[1:]) / 2, steps)
        return node.args[0] - node.args[0].apply(nearest_step)
    if node.op is np.copysign:
        return node.args[1]
    if node.op is np.divide:
        # x / abs(x) and abs(x) / x.
        for size, signed in (node.args, node.args[::-1]):
            if size.op is np.absolute and size.args[0] in ancestors([signed]):
                return size.args[0]
    return None


def _may_attract(system: System, drift: Hook, compared: frozenset[Node], many: bool) -> bool:
    """Rule out a comparison of a component with a constant, if the drift's values beside it allow that."""
    thresholds = [node.data for node in compared if node.is_constant]
    components = [node.data - 1 for node in compared if node.op == "input"]
    is_scalar = system.dimension == 1 and not drift.reads(0)
    if not (thresholds and components and (is_scalar or many)):
        return True
    arguments = trial_arguments(drift)
    sides = []
    for direction in (-1, 1):
        arguments[1 + components[0]][:] = thresholds[0] + direction * (abs(thresholds[0]) * _BESIDE + _LEAST_MARGIN)
        sides.append(drift.evaluate(*arguments)[components[0]].copy())
    below, above = sides
    if is_scalar:
        return bool(below[0] > 0 > above[0])
    return not np.allclose(below, above, rtol=1e-9, atol=0.0)


def forcing(
    drift: Hook, switches: list[Surface], step: Step, times: list[Node], x: list[Node]
) -> tuple[Hook, list[Node], Node]:
    """Return the drift with its smoothly moving switches set as they are at x, to be searched for seasons.

    Such a switch would sweep over a state that is held still, and pass for a season in every step. Also
    return the new hook's arguments after the time, and whether the switches themselves may hide a season.
    """
    doubt = step.t.graph.constant(0.0)
    tests = []
    for switch in switches:
        function = switch.function
        if function.reads(0) and branches(function) is None:
            inequalities = filter(_is_inequality, drift.nodes)
            tests += [node for node in inequalities if function.results[0] in _differences(node)]
            values = [switch.value(time, x) for time in times]
            allowed = step.h * margin(switch.tangent(step.t, x))
            held = [(y, y) for y in x]
            doubt |= lookout.hides_a_season(step, function, held, {0: values}, {0: allowed})
            if found := enclose(function, [(step.t, step.stop), *held]):
                ((low, high),) = found.bounds
                doubt |= found.spans_a_wave & (low < 0) & (high > 0)
    if not tests:
        return drift, x, doubt
    tests = list(dict.fromkeys(tests))
    outcomes = Derived(drift.inputs, tests)(step.t, *x)
    return _with_inputs(drift, tests), [*x, *outcomes], doubt


def _differences(inequality: Node) -> tuple[Node, Node]:
    first, second = inequality.args
    return first - second, second - first


def _with_inputs(hook: Hook, nodes: list[Node]) -> Hook:
    """Return a copy of a hook in which these nodes are further arguments."""
    graph = Graph()
    copies = {node: graph.input(k) for k, node in enumerate([*hook.inputs, *nodes])}
    inputs = list(copies.values())
    for node in ancestors(hook.results, stop_at=copies):
        args = tuple(copies[arg] for arg in node.args)
        copies[node] = graph.constant(node.data) if node.is_constant else graph.make(node.op, args, node.data)
    return Derived(inputs, [copies[node] for node in hook.results])
