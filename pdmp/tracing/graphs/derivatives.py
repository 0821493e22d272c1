"""What calculus can read off a graph: exact derivatives, and the places where it is not smooth.

`derivative` is forward-mode automatic differentiation (Griewank and Walther 2008). One pass over
the nodes gives each a tangent, its derivative by the chosen input, from the tangents of its
arguments. Tangents are nodes of the same graph, so a derivative is an `Expression` like any other.

At a kink the derivative is the one from the right, and a step counts as flat. `branches` tells
where those lie. Where an operation has no rule, callers turn to `slope_by_differences`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .expressions import Expression
from .graph import PIECEWISE_CONSTANT, Node, Operand
from .lookups import Lookup

Rule = Callable[..., Operand]

# Finite differences try steps from about 2,600 down to 1e-12, each shorter by this ratio.
_STEP_RATIO = 3.7
# The orders of the error terms that extrapolation removes.
_ORDERS = (1, 2, 3)
# The relative error of a difference of two rounded values.
_ROUNDING = 4e-16


def _gaussian(a: Node, scale: float) -> Node:
    """Return the density that is proportional to exp(-scale * a**2)."""
    return (a * a * -scale).apply(np.exp) * float(np.sqrt(scale / np.pi))


# For each argument, the partial derivative as a function of the result y and the arguments.
_PARTIALS: dict[Any, tuple[Rule, ...]] = {
    np.add: (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    np.subtract: (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    np.multiply: (lambda y, a, b: b, lambda y, a, b: a),
    np.power: (
        lambda y, a, b: b * a.apply(np.power, b - 1.0),
        lambda y, a, b: y.apply(special.xlogy, a),
    ),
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
    special.erf: (lambda y, a: _gaussian(a, 1.0) * 2.0,),
    special.erfc: (lambda y, a: _gaussian(a, 1.0) * -2.0,),
    special.ndtr: (lambda y, a: _gaussian(a, 0.5),),
    special.gammaln: (lambda y, a: a.apply(special.digamma),),
    special.gamma: (lambda y, a: y * a.apply(special.digamma),),
    special.xlogy: (lambda y, a, b: b.apply(np.log), lambda y, a, b: a / b),
}


def derivative(expression: Expression, position: int) -> Expression | None:
    """Differentiate by one input. Return None if an operation on the way has no rule."""
    graph = expression.inputs[0].graph
    zero = graph.constant(0.0)
    # A node that is not listed has the tangent zero.
    tangents = {expression.inputs[position]: graph.constant(1.0)}
    for node in expression.nodes:
        of_args = [tangents.get(arg, zero) for arg in node.args]
        if node.op in PIECEWISE_CONSTANT or all(tangent.equals(0) for tangent in of_args):
            continue
        tangent = _chain_rule(node, of_args)
        if tangent is None:
            return None
        tangents[node] = tangent
    return Expression(expression.inputs, [tangents.get(node, zero) for node in expression.results])


def _chain_rule(node: Node, tangents: list[Node]) -> Node | None:
    """Return a node's tangent from those of its arguments, which are not all zero."""
    op = node.op
    a = node.args[0]
    da = tangents[0]
    if op == "select":
        return a.select(tangents[1], tangents[2])
    if isinstance(op, Lookup):
        return da * a.apply(op.slope)
    if op is np.maximum or op is np.minimum:
        return _tangent_of_extreme(op, a, node.args[1], da, tangents[1])
    if op is np.absolute:
        return _tangent_of_extreme(np.maximum, a, -a, da, -da)
    # These two divide last, so that nothing overflows for a tiny state.
    if op is np.divide:
        db = tangents[1]
        numerator = da if db.equals(0) else da - node * db
        return numerator / node.args[1]
    if op is np.log:
        return da / a

    if op not in _PARTIALS:
        return None
    total = node.graph.constant(0.0)
    for partial, tangent in zip(_PARTIALS[op], tangents, strict=True):
        # A zero term is left out, since its partial derivative may be infinite.
        if not tangent.equals(0):
            total = total + tangent * partial(node, *node.args)
    return total


def _tangent_of_extreme(op: np.ufunc, a: Node, b: Node, da: Node, db: Node) -> Node:
    """Differentiate the minimum or maximum of a and b."""
    is_a = a < b if op is np.minimum else a > b
    is_b = b < a if op is np.minimum else b > a
    # At a tie, the tangents decide which of the two is the extreme just to the right.
    at_tie = da.apply(op, db)
    return is_a.select(da, is_b.select(db, at_tie))


def branches(expression: Expression) -> Expression | None:
    """Return a label that changes wherever a kink or a step is passed, or None if there is none."""
    labels = []
    for node in expression.nodes:
        if node.op in PIECEWISE_CONSTANT:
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
    """Return the derivative of f at 0 from the right, or 0 where it cannot be told from 0.

    This is Richardson extrapolation of forward differences. The scale of f is unknown, so steps of
    every size are tried, and each element takes the one with the least relative error.
    """
    with np.errstate(all="ignore"):
        steps = _STEP_RATIO ** np.arange(6.0, -22, -1)
        at_zero = f(0.0)
        values = np.array([f(h) for h in steps])
        steps = steps.reshape(-1, *[1] * np.ndim(at_zero))
        slopes = (values - at_zero) / steps
        for order in _ORDERS:
            slopes = slopes[1:] + (slopes[1:] - slopes[:-1]) / (_STEP_RATIO**order - 1)

        # Each slope is judged against the one before it, so the first has no estimate of error.
        truncation = np.abs(np.diff(slopes, axis=0))
        slopes = slopes[1:]
        shortest_steps = steps[len(_ORDERS) + 1 :]
        errors = truncation + _ROUNDING * np.abs(at_zero) / shortest_steps

        # The absolute error would mislead: long steps also agree, on a slope near 0, once the
        # function has levelled off.
        relative_errors = np.nan_to_num(errors / np.abs(slopes), nan=np.inf)
        best = relative_errors.argmin(axis=0)[None]
        slope = np.take_along_axis(slopes, best, 0)[0]
        error = np.take_along_axis(errors, best, 0)[0]
        return np.where(error >= 0.5 * np.abs(slope), 0.0, slope)
