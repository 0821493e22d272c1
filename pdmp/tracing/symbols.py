"""Stand-in values that behave like NumPy numbers and record what is done to them."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NoReturn, Protocol

import numpy as np

from ..checks import is_number
from .array_functions import FAITHFUL, ORDERING, REWRITTEN
from .counting import COUNTING, LOGIC
from .graphs.graph import COMPARISONS, Graph, Node, maximum, minimum
from .graphs.lookups import Lookup, interpolation


class Recorder(Protocol):
    """What a stand-in needs from the trace that it is part of."""

    graph: Graph
    counts: bool
    indexed: bool

    def decide(self, condition: Node) -> bool: ...

    def enumerate(self, whole: Node) -> int: ...

    def refuse(self, cause: str, cure: str) -> NoReturn: ...


_PLAIN_NUMBER = (
    "the value was turned into a plain number",
    "use NumPy's or scipy.special's functions (np.exp, not math.exp), leave out float(), "
    "and return a tuple instead of filling an array of floats",
)
_USE_UFUNCS = "write it with arithmetic, `if`, np.where and the ufuncs of NumPy and scipy.special"
_MOST_MOVING_POINTS = 256


def _truth(a: Node) -> Node:
    return a if a.op in COMPARISONS else a.apply(np.not_equal, 0.0)


def _truncate(a: Node) -> Node:
    return (a < 0).select(-(-a).apply(np.floor), a.apply(np.floor))


# Ufuncs that are spelled with others, so that the later passes have fewer to know.
_NUMERIC: dict[np.ufunc, Callable[..., Node]] = {
    np.negative: lambda a: -a,
    np.positive: lambda a: a,
    np.conjugate: lambda a: a,
    np.fabs: abs,
    np.square: lambda a: a.apply(np.power, 2.0),
    np.float_power: lambda a, b: a.apply(np.power, b),
    np.reciprocal: lambda a: 1.0 / a,
    np.ceil: lambda a: -(-a).apply(np.floor),
    np.trunc: _truncate,
    np.sign: lambda a: (a > 0).select(1.0, (a < 0).select(-1.0, a)),
    np.heaviside: lambda a, b: (a > 0).select(1.0, (a < 0).select(0.0, a.apply(np.equal, 0.0).select(b, a))),
}
_LOGICAL: dict[np.ufunc, Callable[..., Node]] = {
    **{op: (lambda a, b, op=op: a.apply(op, b)) for op in COMPARISONS},
    np.greater: lambda a, b: b < a,
    np.greater_equal: lambda a, b: b <= a,
    np.logical_and: lambda a, b: _truth(a) & _truth(b),
    np.logical_or: lambda a, b: _truth(a) | _truth(b),
    np.logical_xor: lambda a, b: _truth(a).apply(np.not_equal, _truth(b)),
    np.logical_not: lambda a: a.apply(np.equal, 0.0),
    np.isnan: lambda a: a.apply(np.not_equal, a),
    np.isinf: lambda a: abs(a).apply(np.equal, np.inf),
    np.isfinite: lambda a: abs(a) < np.inf,
}


@cache
def _is_real(op: np.ufunc) -> bool:
    return not op.signature and "d" * op.nin + "->d" in op.types


class Symbol:
    """A stand-in for one number, or if `boolean` for a truth value or a count of some."""

    __slots__ = ("boolean", "node", "trace")
    shape, ndim, size = (), 0, 1

    def __init__(self, trace: Recorder, node: Node, boolean: bool = False) -> None:
        self.trace, self.node, self.boolean = trace, node, boolean

    def node_of(self, value: Any) -> Node:
        if isinstance(value, Symbol):
            if value.trace is not self.trace:
                self.trace.refuse("the hook keeps a value from one call to the next", "make it a pure function")
            return value.node
        if not is_number(value):
            self.trace.refuse(f"a {type(value).__name__} entered the arithmetic", _USE_UFUNCS)
        return self.trace.graph.constant(value)

    def _record(self, op: np.ufunc, *operands: Any) -> Any:
        if not any(isinstance(x, Symbol) for x in operands):
            return op(*operands)
        on_truth_values = all(x.boolean if isinstance(x, Symbol) else isinstance(x, (bool, np.bool_)) for x in operands)
        nodes = [self.node_of(x) for x in operands]
        if on_truth_values and op in COUNTING:
            self.trace.counts |= op is not np.multiply
            return Symbol(self.trace, -nodes[0] if op is np.negative else nodes[0].apply(op, nodes[1]), boolean=True)
        if on_truth_values:
            op = LOGIC.get(op, op)
        if op in _LOGICAL:
            return Symbol(self.trace, _LOGICAL[op](*nodes), boolean=True)
        if op in _NUMERIC:
            return Symbol(self.trace, _NUMERIC[op](*nodes))
        if op.__name__ == "clip":
            return Symbol(self.trace, minimum(maximum(nodes[0], nodes[1]), nodes[2]))
        if not _is_real(op):
            self.trace.refuse(f"{op.__name__} does not map real numbers to one real number", _USE_UFUNCS)
        return Symbol(self.trace, self.trace.graph.apply(op, *nodes))

    def _apply(self, op: np.ufunc, *operands: Any) -> Any:
        if any(isinstance(x, (np.ndarray, list, tuple)) for x in operands):
            return _elementwise(lambda *items: self._record(op, *items), *operands)
        return self._record(op, *operands)

    def __array_ufunc__(self, op: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method in ("reduce", "accumulate", "outer") and not op.signature:
            return self._in_pairs(op, method, operands, options)
        if method != "__call__" or op.signature:
            # NumPy's loops over objects need only the operators.
            return as_symbols(getattr(op, method)(*map(_unwrap, operands), **options))
        (out,) = options.pop("out", (None,))
        # None of these changes a result in doubles.
        options = {name: value for name, value in options.items() if name not in ("casting", "subok", "order")}
        if options.get("dtype") in (None, np.dtype(float), np.dtype(object)):
            options.pop("dtype", None)
        if options.get("where") is True:
            del options["where"]
        if options or (out is not None and out.dtype != object):
            self.trace.refuse(f"{op.__name__} writes into an array of floats, or has options", _USE_UFUNCS)
        result = self._apply(op, *operands)
        if out is None:
            return result
        out[...] = result
        return out

    def _in_pairs(self, op: np.ufunc, method: str, operands: Any, options: dict[str, Any]) -> Any:
        """Follow `x.max()` and its like. NumPy's own loop over objects would branch at each one, and lose a NaN."""
        is_logical = op in (np.logical_and, np.logical_or, np.logical_xor)
        if options.pop("dtype", None) not in (None, np.dtype(bool if is_logical else float), np.dtype(object)):
            self.trace.refuse(f"{op.__name__}.{method} is given a dtype", _USE_UFUNCS)
        if is_logical:
            operands = [np.not_equal(operand, 0) for operand in operands]
        if "out" in options:
            options["out"] = tuple(map(_unwrap, options["out"]))
        pairwise = np.frompyfunc(partial(self._record, op), 2, 1, identity=op.identity)
        return as_symbols(getattr(pairwise, method)(*map(_unwrap, operands), **options))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where and len(args) == 3:
            return _elementwise(self._where, *args)
        if function is np.interp:
            return self._interpolate(*args, **options)
        if function in REWRITTEN:
            return REWRITTEN[function](*args, **options)
        if function in ORDERING and len(args) == 1 and np.ndim(args[0]) == 1 and not options:
            return as_symbols(ORDERING[function](args[0]))
        if function not in FAITHFUL:
            self.trace.refuse(f"{function.__module__}.{function.__name__} cannot be traced", _USE_UFUNCS)
        args = tuple(_wrap(x).view(SymbolArray) if isinstance(x, Symbol) else x for x in args)
        return as_symbols(np.ndarray.__array_function__(np.empty(0), function, (np.ndarray,), args, options))

    def _where(self, condition: Any, if_true: Any, if_false: Any) -> Symbol:
        truth = _truth(self.node_of(condition))
        return Symbol(self.trace, truth.select(self.node_of(if_true), self.node_of(if_false)))

    def look_up(self, table: Lookup) -> Symbol:
        return Symbol(self.trace, self.node.apply(table))

    def _interpolate(self, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
        knots, values = np.asarray(xp), np.asarray(fp)
        if knots.ndim != 1 or knots.shape != values.shape or not knots.size:
            raise ValueError("np.interp needs xp and fp of one length")
        if period is not None:
            x, left, right = np.remainder(x, abs(period)), None, None
            knots, values = _one_period(knots, values, abs(period))
        left = values[0] if left is None else left
        right = values[-1] if right is None else right
        if any(np.asarray(part).dtype == object for part in (knots, values, left, right)):
            return _elementwise(lambda at: self._interpolate_by_selects(at, knots, values, left, right), x)
        knots, values = knots.astype(float, copy=False), values.astype(float, copy=False)
        if not (np.isfinite(knots).all() and (knots[:-1] <= knots[1:]).all()) or np.isinf(values).any():
            self.trace.refuse(
                "np.interp is given points that are out of order or infinite, for which its result is not defined",
                "sort the points by xp, and keep them finite",
            )
        table = interpolation(knots, values, left, right)
        return _elementwise(lambda at: Symbol(self.trace, self.node_of(at).apply(table)), x)

    def _interpolate_by_selects(self, x: Any, knots: Any, values: Any, left: Any, right: Any) -> Symbol:
        """Interpolate in a table that itself depends on the arguments."""
        if len(knots) > _MOST_MOVING_POINTS:
            self.trace.refuse(
                f"np.interp has more than {_MOST_MOVING_POINTS} points that depend on the arguments",
                "interpolate in a table of plain numbers, and scale the result",
            )
        at = self.node_of(x)
        points = [(self.node_of(a), self.node_of(b)) for a, b in zip(knots, values, strict=True)]
        result = (at < np.inf).select(self.node_of(left), at)
        for (x0, y0), (x1, y1) in itertools.pairwise(points):
            result = (at >= x0).select(_on_chord(at, x0, y0, x1, y1), result)
        last_knot, last_value = points[-1]
        result = (at >= last_knot).select(last_value, result)
        return Symbol(self.trace, (at > last_knot).select(self.node_of(right), result))

    def __bool__(self) -> bool:
        return self.trace.decide(_truth(self.node))

    def __int__(self) -> int:
        return self.trace.enumerate(_truncate(self.node))

    def __index__(self) -> int:
        self.trace.indexed = True
        return self.trace.enumerate(self.node)

    def __float__(self) -> NoReturn:
        self.trace.refuse(*_PLAIN_NUMBER)

    def __hash__(self) -> int:
        self.trace.refuse("the value is used as a key", "use `if`, or a list indexed by int(...)")

    def __round__(self, digits: int | None = None) -> Any:
        return self._apply(np.rint, self) if digits is None else np.round(self, digits)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self._apply(np.floor_divide, self, other), self._apply(np.remainder, self, other)

    def __format__(self, spec: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return "<traced value>"

    def astype(self, kind: Any) -> Any:
        is_exact = kind in (float, np.float64) or (self.boolean and kind is int)
        return Symbol(self.trace, self.node) if is_exact else kind(self)

    def clip(self, low: Any = None, high: Any = None) -> Any:
        return np.clip(self, low, high)

    def __getattr__(self, name: str) -> Any:
        # A ufunc applied to a plain array of objects looks for a method of its own name.
        op = getattr(np, name, None) if not name.startswith("_") else None
        if isinstance(op, np.ufunc):
            return lambda *others: self._apply(op, self, *others)
        # A hook that caught the AttributeError would go on in a way that it never does with a number.
        if not name.startswith("_") and hasattr(np.float64, name):
            caller = sys._getframe(1).f_globals.get("__name__", "")
            if not caller.startswith(("numpy.", "scipy.", "pdmp.")):
                self.trace.refuse(f"a traced value has no attribute {name!r}", _USE_UFUNCS)
        raise AttributeError(f"a traced value has no attribute {name!r}")


def _add_operators() -> None:
    def method(op: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
        if reflected:
            return lambda self, other: self._apply(op, other, self)
        return lambda self, *other: self._apply(op, self, *other)

    arithmetic = {
        "add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power,
        "floordiv": np.floor_divide, "mod": np.remainder,
        "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor,
    }  # fmt: skip
    others = {
        "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal, "eq": np.equal,
        "ne": np.not_equal, "neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert,
        "floor": np.floor, "ceil": np.ceil, "trunc": np.trunc,
    }  # fmt: skip
    for name, op in (arithmetic | others).items():
        setattr(Symbol, f"__{name}__", method(op))
    for name, op in arithmetic.items():
        setattr(Symbol, f"__r{name}__", method(op, reflected=True))


_add_operators()


class SymbolArray(np.ndarray):
    """An array of stand-ins, to which any ufunc applies element by element."""

    def _any_symbol(self) -> Symbol | None:
        return next((item for item in self.view(np.ndarray).flat if isinstance(item, Symbol)), None)

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *operands: Any, **options: Any) -> Any:
        if (symbol := self._any_symbol()) is not None:
            return symbol.__array_ufunc__(ufunc, method, *operands, **options)
        if "out" in options:
            options["out"] = tuple(map(_unwrap, options["out"]))
        return getattr(ufunc, method)(*map(_unwrap, operands), **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if (symbol := self._any_symbol()) is not None:
            return symbol.__array_function__(function, types, args, options)
        return super().__array_function__(function, types, args, options)

    def argmax(self, *args: Any, **options: Any) -> Any:
        return super().argmax(*args, **options) if args or options or self.ndim != 1 else ORDERING[np.argmax](self)

    def argmin(self, *args: Any, **options: Any) -> Any:
        return super().argmin(*args, **options) if args or options or self.ndim != 1 else ORDERING[np.argmin](self)


def symbol_array(symbols: list[Symbol]) -> SymbolArray:
    return np.array(symbols, dtype=object).view(SymbolArray)


def _wrap(symbol: Symbol) -> Any:
    array = np.empty((), dtype=object)
    array[()] = symbol
    return array


def _unwrap(value: Any) -> Any:
    if isinstance(value, Symbol):
        return _wrap(value)
    return value.view(np.ndarray) if isinstance(value, SymbolArray) else value


def as_symbols(result: Any) -> Any:
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.item() if not result.ndim and isinstance(result.item(), Symbol) else result.view(SymbolArray)
    return result


def _elementwise(function: Callable[..., Any], *operands: Any) -> Any:
    arrays = np.broadcast_arrays(*(np.asarray(_unwrap(x), dtype=object) for x in operands))
    result = np.empty(arrays[0].shape, dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = function(*(array[index] for array in arrays))
    return as_symbols(result)


def _on_chord(at: Node, x0: Node, y0: Node, x1: Node, y1: Node) -> Node:
    """Interpolate between two points. If one value is infinite, work from the other, as `np.interp` does."""
    slope = (y1 - y0) / (x1 - x0)
    from_left = slope * (at - x0) + y0
    from_right = y0.apply(np.equal, y1).select(y0, slope * (at - x1) + y1)
    return (at <= x0).select(y0, from_left.apply(np.equal, from_left).select(from_left, from_right))


def _one_period(knots: Any, values: Any, period: float) -> tuple[Any, Any]:
    """Fold a table into [0, period), with one more point at each end, as `np.interp` does."""
    folded = knots % period
    order = np.argsort(folded)
    around = np.concatenate([order[-1:], order, order[:1]])
    shifts = np.concatenate([[-period], np.zeros(order.size), [period]])
    return folded[around] + shifts, values[around]
