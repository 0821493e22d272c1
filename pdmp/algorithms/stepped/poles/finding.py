"""Read off the rates' graphs the surfaces on which they may be infinite.

A surface that is listed in vain costs only time. One that is missed ends in an error, since steps
cannot pass it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from ....tracing.graphs.graph import Node, dependents
from ....tracing.hooks import Hook
from ....tracing.system import System
from ..step_guard import is_polynomial, varying_inputs
from ..surfaces import Surface, from_nearest_multiple, trial_arguments
from .power_law import STEEPEST


def find_poles(system: System) -> list[Surface]:
    """Return the surfaces on which some rate may be infinite."""
    poles = []
    for channel in system.by_rate:
        hook = channel.rate
        if isinstance(hook, Hook) and system.varies(hook):
            poles += [Surface.of_node(system, hook, zero) for zero in _suspects(system, hook)]
    return [pole for pole in poles if system.varies(pole.function)]


def _suspects(system: System, rate: Hook) -> list[Node]:
    """Return the nodes at whose zeros a rate may be infinite."""
    varying = varying_inputs(system, rate)
    if is_polynomial(rate, varying):
        return []
    # Of a hook that runs in Python, all that can be guessed is a pole where an argument is zero.
    zeros = [node for node in varying if rate.slow or _is_integrable_at_zero(rate, node.data)]
    changing = dependents(rate.nodes, varying)
    nodes = [node for node in rate.nodes if node in changing]
    has_roots = any(_is_root(node) for node in nodes)
    for node in nodes:
        zeros += _singularities(node, has_roots)
    return list(dict.fromkeys(zeros))


def _is_integrable_at_zero(rate: Hook, position: int) -> bool:
    """Tell whether a rate, however it is written, has an integrable pole where an argument is 0."""
    distances = np.array([[0.0], [1e-100], [1e-50]])
    arguments = trial_arguments(rate)
    arguments[position] = distances
    (values,) = rate.evaluate(*arguments)
    # The integral up to a distance is of the order of the rate there times that distance.
    nearer, farther = values[1:] * distances[1:]
    return bool((~np.isfinite(values[0]) & (nearer < farther * STEEPEST)).any())


def _singularities(node: Node, has_roots: bool) -> Iterator[Node]:
    """Yield the factors of whatever this node divides by, or takes the logarithm of."""
    if node.op is np.divide:
        yield from _zeros_of_divisor(node.args[1], node.args[1], has_roots)
    elif node.op is np.power and not _is_positive_constant(node.args[1]):
        yield from _zeros_of_divisor(node.args[0], node, has_roots)
    elif node.op in (np.log, np.log2, np.log10):
        yield from _factors(node.args[0])
    elif node.op is np.log1p and _is_negated(node.args[0]):
        yield node.args[0] + 1.0
    elif node.op is special.xlogy:
        yield from _factors(node.args[1])
    elif node.op is special.xlog1py:
        yield from _factors(node.args[1] + 1.0)
    elif node.op is np.tan:
        yield node.args[0].apply(np.cos)


def _zeros_of_divisor(divisor: Node, power: Node, has_roots: bool) -> list[Node]:
    zeros = _factors(divisor, may_be_negative=_is_mild_root_of_a_shifted_state(power))
    # A pole like 1 / x can be neither left nor, by the usual flows, reached.
    return [zero for zero in zeros if has_roots or zero.op != "input"]


def _is_root(node: Node) -> bool:
    if node.op is np.power:
        exponent = node.args[1]
        return not exponent.is_constant or exponent.data % 1 != 0
    return node.op in (np.sqrt, np.cbrt, np.log)


def _is_mild_root_of_a_shifted_state(node: Node) -> bool:
    """Tell whether this is like (x + 1)**-0.5, where a state may well start although 1 > 0."""
    is_mild = node.op is np.sqrt
    if node.op is np.power:
        exponent = node.args[1]
        is_mild = exponent.is_constant and abs(exponent.data) < 1
    if not (is_mild and node.args[0].op is np.add):
        return False
    term = node.args[0].args[0]
    # Argument 0 is the time.
    return term.op == "input" and term.data > 0


def _is_positive_constant(node: Node) -> bool:
    return node.is_constant and node.data > 0


def _is_negated(node: Node) -> bool:
    """Tell whether a minus sign stands in the sums and products that make up a node."""
    if node.op in (np.add, np.multiply, np.divide):
        return any(_is_negated(arg) for arg in node.args)
    return node.op in (np.subtract, np.sin, np.cos) or (node.is_constant and node.data < 0)


def _factors(node: Node, may_be_negative: bool = False) -> Iterator[Node]:
    """Yield functions that pass through zero, at a finite slope, where this node is zero."""
    if node.op in (np.absolute, np.sqrt, np.cbrt, np.power, np.divide):
        yield from _factors(node.args[0], may_be_negative or node.op is np.absolute)
    elif node.op in (np.multiply, np.maximum, np.minimum, "select"):
        for arg in node.args[-2:]:
            yield from _factors(arg, may_be_negative)
    elif node.op in (np.remainder, np.fmod):
        yield from_nearest_multiple(*node.args)
    elif _is_fractional_part(node):
        yield from_nearest_multiple(node.args[0], 1.0)
    elif node.op is np.add and not (may_be_negative or _is_negated(node)):
        yield from _factors_of_positive_sum(node)
    elif not node.is_constant and node.op not in (np.exp, np.cosh):
        yield node


def _is_fractional_part(node: Node) -> bool:
    if node.op is not np.subtract:
        return False
    value, whole = node.args
    return whole.op is np.floor and whole.args[0] is value


def _factors_of_positive_sum(node: Node) -> Iterator[Node]:
    # The sizes of a model are seldom negative. So K + x is not watched, and x + y only where a term
    # that is a root vanishes.
    if not any(arg.is_constant for arg in node.args):
        for arg in filter(_is_root, node.args):
            yield from _factors(arg)
