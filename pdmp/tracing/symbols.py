"""Tracing by operator overloading: symbols that stand in for numbers, and record what is done.

Python's operators and NumPy's ufuncs (through `__array_ufunc__`, NEP 13) all end in
`Symbol._record`, which adds a node to the graph and returns a new symbol. NumPy's other functions
arrive through `__array_function__` (NEP 18); `array_functions.py` lists those that are followed. A
state of several components is a `SymbolArray`, an array of objects.

A symbol has no value. Where Python needs one, for `if` or `int`, the symbol asks its trace, which
tries each answer in turn (`branches.py`). Where a symbol cannot do what a number would, as in
`float(x)`, it refuses with a cause and a cure. It never guesses.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn, Protocol

import numpy as np

from ..checks import is_number
from .array_functions import FAITHFUL, ORDERING, REWRITTEN
from .counting import COUNTING, LOGIC
from .graphs.graph import Graph, Node, maximum, minimum
from .graphs.lookups import Lookup, interpolation
from .interpolation import by_selects, one_period
from .ufuncs import LOGICAL, NUMERIC, is_real, truncate, truth

USE_UFUNCS = "write it with arithmetic, `if`, np.where and the ufuncs of NumPy and scipy.special"

# A table that depends on the arguments costs a dozen nodes for each point.
_MOST_VARYING_POINTS = 256
# The options of a ufunc that change no result in doubles.
_HARMLESS_OPTIONS = ("casting", "subok", "order")


class Recorder(Protocol):
    """What a symbol needs from the trace that it is part of."""

    graph: Graph
    counts: bool
    indexed: bool

    def decide(self, condition: Node) -> bool: ...

    def enumerate(self, whole: Node) -> int: ...

    def refuse(self, cause: str, cure: str) -> NoReturn: ...


class Symbol:
    """Stands in for one number, or if `boolean` for a truth value or a count of some."""

    __slots__ = ("boolean", "node", "trace")
    shape = ()
    ndim = 0
    size = 1

    def __init__(self, trace: Recorder, node: Node, boolean: bool = False) -> None:
        self.trace = trace
        self.node = node
        self.boolean = boolean

    def node_of(self, value: Any) -> Node:
        """Return a number, or a symbol of the same trace, as a node."""
        if isinstance(value, Symbol):
            if value.trace is not self.trace:
                self.trace.refuse(
                    "the hook keeps a value from one call to the next", "make it a pure function"
                )
            return value.node
        if not is_number(value):
            self.trace.refuse(f"a {type(value).__name__} entered the arithmetic", USE_UFUNCS)
        return self.trace.graph.constant(value)

    def _record(self, op: np.ufunc, *operands: Any) -> Any:
        """Apply a ufunc to single numbers and symbols."""
        if not any([isinstance(x, Symbol) for x in operands]):
            return op(*operands)
        nodes = [self.node_of(x) for x in operands]
        if (op in COUNTING or op in LOGIC) and all(map(_is_boolean, operands)):
            return self._record_on_truth_values(op, nodes)
        if op in LOGICAL:
            return Symbol(self.trace, LOGICAL[op](*nodes), boolean=True)
        if op in NUMERIC:
            return Symbol(self.trace, NUMERIC[op](*nodes))
        # The ufunc behind `np.clip` is private, and so is known by its name.
        if op.__name__ == "clip":
            x, low, high = nodes
            return Symbol(self.trace, minimum(maximum(x, low), high))
        if not is_real(op):
            cause = f"{op.__name__} does not map real numbers to one real number"
            self.trace.refuse(cause, USE_UFUNCS)
        return Symbol(self.trace, self.trace.graph.apply(op, *nodes))

    def _record_on_truth_values(self, op: np.ufunc, nodes: list[Node]) -> Symbol:
        """Make `&`, `|`, `^` and `~` logical, and let arithmetic count (see `counting.py`)."""
        if op in LOGIC:
            return Symbol(self.trace, LOGICAL[LOGIC[op]](*nodes), boolean=True)
        # A product of truth values is the same in Python and in NumPy.
        if op is not np.multiply:
            self.trace.counts = True
        count = -nodes[0] if op is np.negative else nodes[0].apply(op, nodes[1])
        return Symbol(self.trace, count, boolean=True)

    def _apply(self, op: np.ufunc, *operands: Any) -> Any:
        """Apply a ufunc to operands that may be arrays."""
        if any([isinstance(x, (np.ndarray, list, tuple)) for x in operands]):
            return _elementwise(partial(self._record, op), *operands)
        return self._record(op, *operands)

    def __array_ufunc__(self, op: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method in ("reduce", "accumulate", "outer") and not op.signature:
            return self._in_pairs(op, method, operands, options)
        if method != "__call__" or op.signature:
            # For `matmul` and its like, NumPy's loops over objects need only the operators.
            return as_symbols(getattr(op, method)(*map(_unwrap, operands), **options))
        (out,) = options.pop("out", (None,))
        writes_floats = out is not None and out.dtype != object
        if writes_floats or (options and not _are_harmless(options)):
            cause = f"{op.__name__} writes into an array of floats, or has options"
            self.trace.refuse(cause, USE_UFUNCS)
        result = self._apply(op, *operands)
        if out is None:
            return result
        out[...] = result
        return out

    def _in_pairs(self, op: np.ufunc, method: str, operands: Any, options: dict[str, Any]) -> Any:
        """Follow `x.max()` and its like, by recording the ufunc on one pair at a time.

        NumPy's own loop over objects would branch at each element, and lose a NaN.
        """
        is_logical = op in (np.logical_and, np.logical_or, np.logical_xor)
        own_dtype = np.dtype(bool if is_logical else float)
        if options.pop("dtype", None) not in (None, own_dtype, np.dtype(object)):
            self.trace.refuse(f"{op.__name__}.{method} is given a dtype", USE_UFUNCS)
        if is_logical:
            # A lone element meets no other, and must still come out as a truth value.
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
            cause = f"{function.__module__}.{function.__name__} cannot be traced"
            self.trace.refuse(cause, USE_UFUNCS)
        # Run NumPy's own code for the function, without being dispatched back to here.
        args = tuple(_wrap(x).view(SymbolArray) if isinstance(x, Symbol) else x for x in args)
        result = np.empty(0).__array_function__(function, (np.ndarray,), args, options)
        return as_symbols(result)

    def _where(self, condition: Any, if_true: Any, if_false: Any) -> Symbol:
        holds = truth(self.node_of(condition))
        return Symbol(self.trace, holds.select(self.node_of(if_true), self.node_of(if_false)))

    def look_up(self, table: Lookup) -> Symbol:
        return Symbol(self.trace, self.node.apply(table))

    def _interpolate(
        self, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
    ) -> Any:
        """Follow `np.interp`, whose signature this has."""
        knots = np.asarray(xp)
        values = np.asarray(fp)
        if knots.ndim != 1 or knots.shape != values.shape or not knots.size:
            raise ValueError("np.interp needs xp and fp of one length")
        if period is not None:
            x = np.remainder(x, abs(period))
            knots, values = one_period(knots, values, abs(period))
            left = right = None
        left = values[0] if left is None else left
        right = values[-1] if right is None else right

        parts = (knots, values, left, right)
        if any(np.asarray(part).dtype == object for part in parts):
            return _elementwise(lambda at: self._interpolate_in_symbols(at, *parts), x)
        table = self._constant_table(*parts)
        return _elementwise(lambda at: Symbol(self.trace, self.node_of(at).apply(table)), x)

    def _constant_table(self, knots: Any, values: Any, left: Any, right: Any) -> Lookup:
        knots = knots.astype(float, copy=False)
        values = values.astype(float, copy=False)
        is_ordered = np.isfinite(knots).all() and (knots[:-1] <= knots[1:]).all()
        if not is_ordered or np.isinf(values).any():
            self.trace.refuse(
                "np.interp is given points that are out of order or infinite, "
                "for which its result is not defined",
                "sort the points by xp, and keep them finite",
            )
        return interpolation(knots, values, left, right)

    def _interpolate_in_symbols(
        self, x: Any, knots: Any, values: Any, left: Any, right: Any
    ) -> Symbol:
        """Interpolate in a table that itself depends on the arguments."""
        if len(knots) > _MOST_VARYING_POINTS:
            self.trace.refuse(
                f"np.interp has more than {_MOST_VARYING_POINTS} points "
                "that depend on the arguments",
                "interpolate in a table of plain numbers, and scale the result",
            )
        return Symbol(self.trace, by_selects(self.node_of, x, knots, values, left, right))

    def __bool__(self) -> bool:
        return self.trace.decide(truth(self.node))

    def __int__(self) -> int:
        return self.trace.enumerate(truncate(self.node))

    def __index__(self) -> int:
        self.trace.indexed = True
        return self.trace.enumerate(self.node)

    def __float__(self) -> NoReturn:
        self.trace.refuse(
            "the value was turned into a plain number",
            "use NumPy's or scipy.special's functions (np.exp, not math.exp), leave out float(), "
            "and return a tuple instead of filling an array of floats",
        )

    def __hash__(self) -> int:
        self.trace.refuse("the value is used as a key", "use `if`, or a list indexed by int(...)")

    def __round__(self, digits: int | None = None) -> Any:
        return self._apply(np.rint, self) if digits is None else np.round(self, digits)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        quotient = self._apply(np.floor_divide, self, other)
        return quotient, self._apply(np.remainder, self, other)

    def __format__(self, spec: str) -> str:
        # A guard clause may put the value in its message, as in f"too many: {x:.1f}".
        return repr(self)

    def __repr__(self) -> str:
        return "<traced value>"

    def astype(self, kind: Any) -> Any:
        is_exact = kind in (float, np.float64) or (self.boolean and kind is int)
        return Symbol(self.trace, self.node) if is_exact else kind(self)

    def clip(self, low: Any = None, high: Any = None) -> Any:
        return np.clip(self, low, high)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            # A ufunc applied to a plain array of objects looks for a method of its own name.
            op = getattr(np, name, None)
            if isinstance(op, np.ufunc):
                return lambda *others: self._apply(op, self, *others)
            # A hook that caught the AttributeError would go on in a way that it never does with a
            # number. Libraries ask for attributes as a matter of course, and may go on.
            if hasattr(np.float64, name):
                caller = sys._getframe(1).f_globals.get("__name__", "")
                if not caller.startswith(("numpy.", "scipy.", "pdmp.")):
                    self.trace.refuse(f"a traced value has no attribute {name!r}", USE_UFUNCS)
        raise AttributeError(f"a traced value has no attribute {name!r}")


def _add_operators() -> None:
    """Give `Symbol` Python's operators, each as the ufunc that NumPy uses for it."""

    def method(op: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
        if reflected:
            return lambda self, other: self._apply(op, other, self)
        return lambda self, *other: self._apply(op, self, *other)

    arithmetic = {
        "add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide,
        "pow": np.power, "floordiv": np.floor_divide, "mod": np.remainder,
        "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor,
    }  # fmt: skip
    comparisons = {
        "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal,
        "eq": np.equal, "ne": np.not_equal,
    }  # fmt: skip
    unary = {
        "neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert,
        "floor": np.floor, "ceil": np.ceil, "trunc": np.trunc,
    }  # fmt: skip
    for name, op in (arithmetic | comparisons | unary).items():
        setattr(Symbol, f"__{name}__", method(op))
    for name, op in arithmetic.items():
        setattr(Symbol, f"__r{name}__", method(op, reflected=True))


_add_operators()


class SymbolArray(np.ndarray):
    """An array of symbols, to which any ufunc applies element by element."""

    def _any_symbol(self) -> Symbol | None:
        """Return an element that can record for the array, or None if all are plain numbers."""
        items = self.view(np.ndarray).flat
        return next((item for item in items if isinstance(item, Symbol)), None)

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *operands: Any, **options: Any) -> Any:
        symbol = self._any_symbol()
        if symbol is not None:
            return symbol.__array_ufunc__(ufunc, method, *operands, **options)
        if "out" in options:
            options["out"] = tuple(map(_unwrap, options["out"]))
        return getattr(ufunc, method)(*map(_unwrap, operands), **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        symbol = self._any_symbol()
        if symbol is not None:
            return symbol.__array_function__(function, types, args, options)
        return super().__array_function__(function, types, args, options)

    # Unlike the functions of the same names, these two methods are not dispatched by NumPy.
    def argmax(self, *args: Any, **options: Any) -> Any:
        if args or options or self.ndim != 1:
            return super().argmax(*args, **options)
        return ORDERING[np.argmax](self)

    def argmin(self, *args: Any, **options: Any) -> Any:
        if args or options or self.ndim != 1:
            return super().argmin(*args, **options)
        return ORDERING[np.argmin](self)


def symbol_array(symbols: list[Symbol]) -> SymbolArray:
    return np.array(symbols, dtype=object).view(SymbolArray)


def as_symbols(result: Any) -> Any:
    """Return an array of objects as a `SymbolArray`, or as its symbol if it has no axes."""
    if not (isinstance(result, np.ndarray) and result.dtype == object):
        return result
    if not result.ndim and isinstance(result.item(), Symbol):
        return result.item()
    return result.view(SymbolArray)


def _wrap(symbol: Symbol) -> Any:
    """Return a plain array with no axes that holds the symbol."""
    array = np.empty((), dtype=object)
    array[()] = symbol
    return array


def _unwrap(value: Any) -> Any:
    """Return symbols in a plain array, which NumPy handles itself instead of dispatching on it."""
    if isinstance(value, Symbol):
        return _wrap(value)
    return value.view(np.ndarray) if isinstance(value, SymbolArray) else value


def _elementwise(function: Callable[..., Any], *operands: Any) -> Any:
    """Broadcast the operands, and apply a function to one element of each at a time."""
    arrays = np.broadcast_arrays(*(np.asarray(_unwrap(x), dtype=object) for x in operands))
    result = np.empty(arrays[0].shape, dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = function(*(array[index] for array in arrays))
    return as_symbols(result)


def _is_boolean(value: Any) -> bool:
    return value.boolean if isinstance(value, Symbol) else isinstance(value, (bool, np.bool_))


def _are_harmless(options: dict[str, Any]) -> bool:
    """Tell whether a ufunc gives the same doubles with these options as without."""
    for name, value in options.items():
        if name == "dtype":
            is_harmless = value in (None, np.dtype(float), np.dtype(object))
        elif name == "where":
            is_harmless = value is True
        else:
            is_harmless = name in _HARMLESS_OPTIONS
        if not is_harmless:
            return False
    return True
