"""Read off a drift's graph the surfaces across which it jumps, and which may hold a path."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ....checks import Array
from ....tracing.graphs.derivatives import branches
from ....tracing.graphs.graph import Graph, Node, ancestors, dependents
from ....tracing.graphs.interval_bounds import enclose
from ....tracing.graphs.lookups import Lookup
from ....tracing.hooks import Hook
from ....tracing.system import System
from ..step import Step
from ..step_guard import hides_a_season, varying_inputs
from ..surfaces import Derived, Surface, Tangent, from_nearest_multiple, trial_arguments

# Each side's drift is taken this far from a switch, as a share of the size of its terms.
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
    """Return the functions of one component at whose zeros the drift may switch, and switch back.

    A long step could miss such a band.
    """
    if system.drift is None:
        return []
    surfaces = [switch.surface for switch in _switches(system, system.drift)]
    surfaces = [s for s in surfaces if len(s.components) == 1 and not s.function.reads(0)]
    counts = Counter(surface.components[0] for surface in surfaces)

    def has_one_zero(surface: Surface) -> bool:
        return surface.is_flat and branches(surface.function) is None

    return [s.function for s in surfaces if counts[s.components[0]] > 1 or not has_one_zero(s)]


@dataclass(frozen=True)
class _Switch:
    """A surface in the state, what is compared there, and the nodes of a hook that jump on it."""

    surface: Surface
    compared: frozenset[Node]
    nodes: list[Node] = field(default_factory=list)


def _switches(system: System, hook: Hook) -> list[_Switch]:
    changing = dependents(hook.nodes, varying_inputs(system, hook)[1:])
    found: dict[frozenset[Node], _Switch] = {}
    for node in hook.nodes:
        function = _switching_function(node) if node in changing else None
        if function is None:
            continue
        surface = Surface.of_node(system, hook, function)
        if surface.components:
            # x < c and c < x are one switch.
            compared = frozenset(node.args if _is_inequality(node) else [function])
            found.setdefault(compared, _Switch(surface, compared)).nodes.append(node)
    return list(found.values())


def find_switches(system: System) -> list[list[Surface]]:
    """Return the switches that may hold a path, in families.

    A family is the thresholds of one component, or else one switch. At most one of each family can
    hold a path at a time.
    """
    drift = system.drift
    if drift is None:
        return []
    candidates = [switch for switch in _switches(system, drift) if _feeds_back(drift, switch)]
    are_many = len(candidates) > _MANY_SWITCHES
    families: dict[int | Surface, list[Surface]] = {}
    for switch in candidates:
        if _may_attract(system, drift, switch.compared, are_many):
            components = switch.surface.components
            family = components[0] if len(components) == 1 else switch.surface
            families.setdefault(family, []).append(switch.surface)
    return list(families.values())


def _feeds_back(drift: Hook, switch: _Switch) -> bool:
    """Tell whether a switch changes the drift of a component that it reads, as holding needs."""
    sources = ancestors(drift.results[i] for i in switch.surface.components)
    return not set(switch.nodes).isdisjoint(sources)


def affected_components(
    system: System, drift: Hook, families: list[list[Surface]]
) -> list[list[int]]:
    """Return, for each family, the components whose drift may jump there."""
    switches = _switches(system, drift)
    affected = []
    for family in families:
        # The hook may test one surface in several forms, but they all read the same components.
        forms = [each for each in switches if each.surface.components == family[0].components]
        changed = dependents(drift.nodes, [node for form in forms for node in form.nodes])
        affected.append([i for i, result in enumerate(drift.results) if result in changed])
    return affected


def _is_inequality(node: Node) -> bool:
    return node.op in (np.less, np.less_equal)


def _switching_function(node: Node) -> Node | None:
    """Return a smooth function that is zero where this node jumps, if it does."""
    if _is_inequality(node):
        is_trivial = any(arg.equals(np.inf) for arg in node.args)
        return None if is_trivial else node.args[0] - node.args[1]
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


def _may_attract(system: System, drift: Hook, compared: frozenset[Node], are_many: bool) -> bool:
    """Rule out a threshold of one component, if the drift's values beside it allow that."""
    thresholds = [node.data for node in compared if node.is_constant]
    components = [node.data - 1 for node in compared if node.op == "input"]
    is_scalar = system.dimension == 1 and not drift.reads(0)
    if not (thresholds and components and (is_scalar or are_many)):
        return True
    gap = abs(thresholds[0]) * _BESIDE + _LEAST_MARGIN
    below = _drift_at(drift, components[0], thresholds[0] - gap)
    above = _drift_at(drift, components[0], thresholds[0] + gap)
    if is_scalar:
        return bool(below[0] > 0 > above[0])
    # With other arguments the sign may be any, so only a kink can be ruled out.
    return not np.allclose(below, above, rtol=1e-9, atol=0.0)


def _drift_at(drift: Hook, i: int, value: float) -> Array:
    """Return component i's drift where it has this value, for a few values of all else."""
    arguments = trial_arguments(drift)
    arguments[1 + i][:] = value
    return drift.evaluate(*arguments)[i]


def forcing(
    drift: Hook, switches: list[Surface], step: Step, x: list[Node]
) -> tuple[Hook, list[Node], Node]:
    """Return the drift with its smoothly moving switches set as they are at x.

    That is what to search for seasons. Such a switch would sweep over a state that is held still,
    and pass for a season in every step. Also return the new hook's arguments after the time, and
    whether the switches themselves may hide a season.
    """
    doubt = step.constant(0.0)
    tests = []
    for switch in switches:
        function = switch.function
        if function.reads(0) and branches(function) is None:
            inequalities = filter(_is_inequality, drift.nodes)
            tests += [node for node in inequalities if function.results[0] in _differences(node)]
            doubt |= _may_move_unseen(switch, step, x)
    if not tests:
        return drift, x, doubt
    tests = list(dict.fromkeys(tests))
    outcomes = Derived(drift.inputs, tests)(step.t, *x)
    return _with_inputs(drift, tests), [*x, *outcomes], doubt


def _may_move_unseen(switch: Surface, step: Step, x: list[Node]) -> Node:
    """Tell whether a moving switch may pass over x and back between the stages of a step."""
    held = [(value, value) for value in x]
    samples = [switch.value(time, x) for time in step.times]
    allowed = step.h * margin(switch.tangent(step.t, x))
    doubt = hides_a_season(step, switch.function, held, {0: samples}, {0: allowed})
    found = enclose(switch.function, [(step.t, step.stop), *held])
    if found is not None:
        ((low, high),) = found.bounds
        doubt |= found.spans_a_wave & (low < 0) & (high > 0)
    return doubt


def _differences(inequality: Node) -> tuple[Node, Node]:
    first, second = inequality.args
    return first - second, second - first


def _with_inputs(hook: Hook, nodes: list[Node]) -> Hook:
    """Return a copy of a hook in which these nodes are further arguments."""
    graph = Graph()
    copies = {node: graph.input(k) for k, node in enumerate([*hook.inputs, *nodes])}
    inputs = list(copies.values())
    for node in ancestors(hook.results, stop_at=copies):
        if node.is_constant:
            copies[node] = graph.constant(node.data)
        else:
            copies[node] = graph.make(node.op, tuple(copies[arg] for arg in node.args), node.data)
    return Derived(inputs, [copies[node] for node in hook.results])
