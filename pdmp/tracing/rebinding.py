"""A copy of a hook in which `int`, `np` and its tables of numbers know about symbols.

Some things never reach a symbol. Python makes `int(t)` a plain integer before `rain[int(t)]` is
looked up, NumPy does not look inside the list in `np.max([a, b])`, and `isinstance` does not ask.
The copy has the hook's own code, but its global names, closure and `self` are rebound to
substitutes that deal with these. The hook and its data stay as they are.

The copy serves only for tracing. Its graph is compared with the hook itself, like any other.
"""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np

from .branches import PastTheEnd
from .graphs.lookups import indexing
from .inspection import names_in
from .symbols import Symbol, as_symbols, symbol_array

TESTS_OF_TYPE = {"isinstance", "hasattr", "type", "isscalar"}
# The names of what can tell a symbol from a number, or mistreat a list of symbols, unnoticed.
UNSEEN_BY_SYMBOLS = TESTS_OF_TYPE | {
    "nan_to_num", "nansum", "nanprod", "nanmean", "nanmax", "nanmin", "nanmedian",
    "median", "sort", "argmax", "argmin",
}  # fmt: skip
_LIBRARIES = {"numpy", "scipy", *sys.stdlib_module_names}
_MOST_COPIES = 200


class Rebinding:
    """`function` is the copy. `truncated` tells whether it has given a symbol to `int`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.truncated = False
        # By id: (original, substitute). Holding the original keeps other objects from its id.
        self._made: dict[int, tuple[Any, Any]] = {}
        self.function = self.substitute(function)

    def substitute(self, value: Any) -> Any:
        """Return what the copy sees in place of a value: the same object each time."""
        if id(value) not in self._made:
            if isinstance(value, (int, float, str)) or len(self._made) > _MOST_COPIES:
                return value
            # A cycle of references that leads back to the value finds this entry, and ends.
            self._made[id(value)] = value, value
            self._made[id(value)] = value, self._make(value)
        return self._made[id(value)][1]

    def _make(self, value: Any) -> Any:
        if value is np.isscalar:
            return _on_floats(value)
        if isinstance(value, MethodType):
            return MethodType(self.substitute(value.__func__), self.substitute(value.__self__))
        if isinstance(value, functools.partial):
            function = self.substitute(value.func)
            arguments = [self.substitute(argument) for argument in value.args]
            return functools.partial(function, *arguments, **self.substitute(value.keywords))
        if type(value) is dict:
            return {key: self.substitute(item) for key, item in value.items()}
        if type(value) in (list, tuple, np.ndarray):
            return self._table(value)
        if _is_numpy_function(value):
            return _NumPyFunction(value)
        if _is_users_function(value):
            return self._copy(value)
        return self._proxy(value) if _is_namespace(value) else value

    def _copy(self, function: FunctionType) -> FunctionType:
        """Return a function with the same code, in which every outside name is rebound."""
        tests = {test.__name__: _on_floats(test) for test in (isinstance, hasattr, type)}
        # Globals hide the builtins, and the function's own globals come last so that they win.
        space = {"int": self._int, **tests, **function.__globals__}
        for name in set(names_in(function.__code__)) & function.__globals__.keys():
            space[name] = self.substitute(space[name])
        cells = list(function.__closure__ or ())
        for k, cell in enumerate(cells):
            with suppress(ValueError):  # The cell is empty.
                cells[k] = CellType(self.substitute(cell.cell_contents))
        defaults = tuple(map(self.substitute, function.__defaults__ or ()))
        made = FunctionType(function.__code__, space, function.__name__, defaults, tuple(cells))
        made.__kwdefaults__ = self.substitute(function.__kwdefaults__)
        return made

    def _proxy(self, owner: Any) -> Any:
        """Return an object whose attributes are the substitutes for those of `owner`."""
        substitute = self.substitute

        class Proxy:
            def __getattribute__(self, name: str) -> Any:
                return substitute(getattr(owner, name))

        return Proxy()

    def _table(self, values: Any) -> Any:
        """Return a list, tuple or array as a subclass that a symbol can index."""
        look_up = self._look_up
        substitute = self.substitute

        class Table(type(values)):  # type: ignore[misc]
            def __getitem__(self, key: Any) -> Any:
                first, *rest = key if isinstance(key, tuple) and key else [key]
                if isinstance(first, Symbol):
                    return look_up(np.asarray(self, dtype=float)[:, *rest], first)
                item = super().__getitem__(key)
                return item if isinstance(self, np.ndarray) else substitute(item)

        return values.view(Table) if isinstance(values, np.ndarray) else Table(values)

    def _look_up(self, values: Any, index: Any) -> Any:
        """Record `values[index]` as one lookup for each column, however many rows there are."""
        index.trace.indexed = True
        is_inside = (index >= -len(values)) & (index < len(values))
        if not is_inside:  # A branch of the trace, whose other outcome is a guard clause.
            raise PastTheEnd
        if values.ndim == 1:
            return index.look_up(indexing(values))
        return symbol_array([self._look_up(column, index) for column in values.swapaxes(0, 1)])

    def _int(self, value: Any = 0, *base: int) -> Any:
        """The copy's `int`, which leaves a symbol a symbol."""
        if not isinstance(value, Symbol):
            return int(value, *base)
        self.truncated = True
        return np.trunc(value)


def _is_numpy_function(value: Any) -> bool:
    # The functions that NumPy dispatches through `__array_function__` have an `_implementation`.
    return isinstance(value, np.ufunc) or (hasattr(value, "_implementation") and callable(value))


def _is_users_function(value: Any) -> bool:
    if not isinstance(value, FunctionType):
        return False
    package, _, _ = (value.__module__ or "").partition(".")
    return package not in _LIBRARIES


def _is_namespace(value: Any) -> bool:
    """Tell whether an object is used only for its attributes, as a model or a module is."""
    return hasattr(value, "__dict__") and not (callable(value) or hasattr(value, "__len__"))


def _on_floats(test: Callable[..., Any]) -> Callable[..., Any]:
    """Return a test of type that answers for a symbol as it would for a float."""

    def on_floats(value: Any, *others: Any) -> Any:
        if isinstance(value, Symbol) and not value.boolean:
            value = np.float64(1)
        return test(value, *map(_real_type, others))

    return on_floats


def _real_type(kind: Any) -> Any:
    """Put the true `int` back for the copy's, which is a method of the rebinding and no type."""
    if isinstance(kind, tuple):
        return tuple(map(_real_type, kind))
    return int if isinstance(getattr(kind, "__self__", None), Rebinding) else kind


class _NumPyFunction:
    """Calls a function with its lists of symbols, and plain arrays of them, as `SymbolArray`s."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._function(*map(_recording, args), **options)

    def __getattr__(self, name: str) -> Any:
        # A ufunc's methods, such as `np.maximum.reduce`, need the same care.
        found = getattr(self._function, name)
        return _NumPyFunction(found) if inspect.isbuiltin(found) else found


def _recording(argument: Any) -> Any:
    if type(argument) in (list, tuple) and any(isinstance(item, Symbol) for item in argument):
        return symbol_array(argument)
    return as_symbols(argument)
