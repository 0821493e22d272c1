"""What calculus can read off a graph: exact derivatives, and the places where it is not smooth."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .expressions import Expression
from .graph import COMPARISONS, Node, Operand
from .lookups import Lookup

Rule = Callable[..., Operand]

_STEPS = (*COMPARISONS, np.floor, np.rint, np.floor_divide)


def _bell(a: Node, scale: float) -> Node:
    return (a * a * -scale).apply(np.exp) * float(np.sqrt(scale / np.pi))


# For each argument, the partial derivative as a function of the result y and the arguments.
_PARTIALS: dict[Any, tuple[Rule | None, ...]] = {
    np.add: (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    np.subtract: (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    np.multiply: (lambda y, a, b: b, lambda y, a, b: a),
    np.power: (lambda y, a, b: b * a.apply(np.power, b - 1.0), lambda y, a, b: y.apply(special.xlogy, a)),
    np.remainder: (lambda y, a, b: 1.0, lambda y, a, b: -a.apply(np.floor_divide, b)),
    np.hypot: (lambda y, a, b: a / y, lambda y, a, b: b / y),
    np.arctan2: (lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b)),
    np.logaddexp: (lambda y, a, b: (a - y).apply(np.exp), lambda y, a, b: (b - y).apply(np.exp)),
    np.sqrt: (lambda y, a: 0.5 / y,),
    np.cbrt: (lambda y, a: 1 / (y * y * 3.0),),
    np.exp: (lambda y, a: y,),
    np.exp2: (lambda y, a: y * float(np.log(2)),),
    np.expm1: (lambda y, a: a.apply(np.exp),),
    np.log2: (lambda y, a: float(1 / np.log(2)) / a,),
    np.log10: (lambda y, a: float(1 / np.log(10)) / a,),
    np.log1p: (lambda y, a: 1 / (a + 1.0),),
    np.sin: (lambda y, a: a.apply(np.cos),),
    np.cos: (lambda y, a: -a.apply(np.sin),),
    np.tan: (lambda y, a: y * y + 1.0,),
    np.arcsin: (lambda y, a: 1 / y.apply(np.cos),),
    np.arccos: (lambda y, a: -1 / y.apply(np.sin),),
    np.arctan: (lambda y, a: 1 / (a * a + 1.0),),
    np.sinh: (lambda y, a: a.apply(np.cosh),),
    np.cosh: (lambda y, a: a.apply(np.sinh),),
    np.tanh: (lambda y, a: a.apply(np.cosh).apply(np.power, -2.0),),
    np.arcsinh: (lambda y, a: 1 / y.apply(np.cosh),),
    np.arccosh: (lambda y, a: 1 / y.apply(np.sinh),),
    np.arctanh: (lambda y, a: 1 / (1 - a * a),),
    special.expit: (lambda y, a: y * (-a).apply(special.expit),),
    special.logit: (lambda y, a: 1 / (a * (1 - a)),),
    special.erf: (lambda y, a: _bell(a, 1.0) * 2.0,),
    special.erfc: (lambda y, a: _bell(a, 1.0) * -2.0,),
    special.ndtr: (lambda y, a: _bell(a, 0.5),),
    special.gammaln: (lambda y, a: a.apply(special.digamma),),
    special.gamma: (lambda y, a: y * a.apply(special.digamma),),
    special.xlogy: (lambda y, a, b: b.apply(np.log), lambda y, a, b: a / b),
}


def derivative(expression: Expression, position: int) -> Expression | None:
    """Differentiate by one input, from the right where there is a kink. None if an operation has no rule."""
    zero = expression.inputs[0].graph.constant(0.0)
    slopes = {expression.inputs[position]: zero + 1.0}
    for node in expression.nodes:
        changes = [slopes.get(arg, zero) for arg in node.args]
        if node.op in _STEPS or all(change.equals(0) for change in changes):
            continue
        slope = _chain_rule(node, changes)
        if slope is None:
            return None
        slopes[node] = slope
    return Expression(expression.inputs, [slopes.get(node, zero) for node in expression.results])


def _chain_rule(node: Node, changes: list[Node]) -> Node | None:
    op, args = node.op, node.args
    if op == "select":
        return args[0].select(changes[1], changes[2])
    if isinstance(op, Lookup):
        return changes[0] * args[0].apply(op.slope)
    if op in (np.maximum, np.minimum, np.absolute):
        (a, b), (da, db) = (args, changes) if len(args) == 2 else ((args[0], -args[0]), (changes[0], -changes[0]))
        if op is np.minimum:
            return (a < b).select(da, (b < a).select(db, da.apply(np.minimum, db)))
        return (a > b).select(da, (b > a).select(db, da.apply(np.maximum, db)))
    # These two divide last, so that nothing overflows for a tiny state.
    if op is np.divide:
        return (changes[0] if changes[1].equals(0) else changes[0] - node * changes[1]) / args[1]
    if op is np.log:
        return changes[0] / args[0]
    total = node.graph.constant(0.0)
    for rule, change in zip(_PARTIALS.get(op, (None,) * len(args)), changes, strict=True):
        if not change.equals(0):
            if rule is None:
                return None
            total = total + change * rule(node, *args)
    return total


def branches(expression: Expression) -> Expression | None:
    """Return a label that changes wherever a kink or a step is passed, or None if there is none."""
    labels = []
    for node in expression.nodes:
        if node.op in _STEPS:
            labels.append(node)
        elif node.op in (np.maximum, np.minimum, np.fmax, np.fmin):
            labels.append(node.args[0] < node.args[1])
        elif node.op is np.absolute:
            labels.append(node.args[0] < 0)
        elif node.op is np.remainder:
            labels.append(node.args[0].apply(np.floor_divide, node.args[1]))
        elif isinstance(node.op, Lookup):
            labels.append(node.args[0].apply(node.op.stretch))
    if not labels:
        return None
    # Irrational weights keep two changes from cancelling.
    terms = [label * float(np.log(k + 2.5)) for k, label in enumerate(labels)]
    return Expression(expression.inputs, [sum(terms[1:], start=terms[0])])


def slope_by_differences(f: Callable[[float], Any]) -> Any:
    """Return the derivative of f at 0 from the right, for each element taking the step that looks best."""
    with np.errstate(all="ignore"):
        steps = 3.7 ** np.arange(6.0, -22, -1)
        at_zero = f(0.0)
        values = np.array([f(h) for h in steps])
        steps = steps.reshape(-1, *[1] * np.ndim(at_zero))
        slopes = (values - at_zero) / steps
        for order in (1, 2, 3):
            slopes = slopes[1:] + (slopes[1:] - slopes[:-1]) / (3.7**order - 1)
        noise = 4e-16 * np.abs(at_zero) / steps[4:]
        doubt = np.abs(np.diff(slopes, axis=0)) + noise
        # Long steps also agree, on a slope near 0, once the function has levelled off.
        best = np.nan_to_num(doubt / np.abs(slopes[1:]), nan=np.inf).argmin(axis=0)[None]
        slope, error = (np.take_along_axis(array, best, 0)[0] for array in (slopes[1:], doubt))
        return np.where(error >= 0.5 * np.abs(slope), 0.0, slope)
