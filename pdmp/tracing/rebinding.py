"""A copy of a hook in which `int`, `np` and its tables of numbers know about stand-ins.

Some things never reach a stand-in. Python makes `int(t)` a plain integer before `rain[int(t)]` is looked up, NumPy
does not look inside the list in `np.max([a, b])`, and `isinstance` does not ask. The copy has the hook's own code, but
its global names, closure and `self` lead to substitutes that deal with these. The hook and its data stay as they are.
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
# Names of what can tell a stand-in from a number, or mistreat a list of stand-ins, without the stand-in's knowing.
UNSEEN_BY_STAND_INS = TESTS_OF_TYPE | {
    "nan_to_num", "nansum", "nanprod", "nanmean", "nanmax", "nanmin", "nanmedian", "median", "sort", "argmax", "argmin",
}  # fmt: skip
_LIBRARIES = {"numpy", "scipy", *sys.stdlib_module_names}
_MOST_COPIES = 200


class Rebinding:
    """`function` is the copy. `truncated` tells whether it has given a stand-in to `int`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.truncated = False
        # Each original is held beside its substitute, so that no other object can take over its id.
        self._made: dict[int, tuple[Any, Any]] = {}
        self.function = self.substitute(function)

    def substitute(self, value: Any) -> Any:
        if id(value) not in self._made:
            if isinstance(value, (int, float, str)) or len(self._made) > _MOST_COPIES:
                return value
            self._made[id(value)] = value, value  # Ends a cycle of references.
            self._made[id(value)] = value, self._make(value)
        return self._made[id(value)][1]

    def _make(self, value: Any) -> Any:
        if value is np.isscalar:
            return _on_floats(value)
        if isinstance(value, MethodType):
            return MethodType(self.substitute(value.__func__), self.substitute(value.__self__))
        if isinstance(value, functools.partial):
            arguments = map(self.substitute, value.args)
            return functools.partial(self.substitute(value.func), *arguments, **self.substitute(value.keywords))
        if type(value) is dict:
            return {key: self.substitute(item) for key, item in value.items()}
        if type(value) in (list, tuple, np.ndarray):
            return self._table(value)
        if isinstance(value, np.ufunc) or (hasattr(value, "_implementation") and callable(value)):
            return _NumPyFunction(value)
        if isinstance(value, FunctionType) and (value.__module__ or "").partition(".")[0] not in _LIBRARIES:
            return self._copy(value)
        has_attributes = hasattr(value, "__dict__") and not (callable(value) or hasattr(value, "__len__"))
        return self._proxy(value) if has_attributes else value

    def _copy(self, function: FunctionType) -> FunctionType:
        tests = {test.__name__: _on_floats(test) for test in (isinstance, hasattr, type)}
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
        look_up, substitute = self._look_up, self.substitute

        class Table(type(values)):  # type: ignore[misc]
            def __getitem__(self, key: Any) -> Any:
                first, *rest = key if isinstance(key, tuple) and key else [key]
                if isinstance(first, Symbol):
                    return look_up(np.asarray(self, dtype=float)[:, *rest], first)
                item = super().__getitem__(key)
                return item if isinstance(self, np.ndarray) else substitute(item)

        return values.view(Table) if isinstance(values, np.ndarray) else Table(values)

    def _look_up(self, values: Any, index: Any) -> Any:
        index.trace.indexed = True
        if not (index >= -len(values)) & (index < len(values)):
            raise PastTheEnd
        if values.ndim == 1:
            return index.look_up(indexing(values))
        return symbol_array([self._look_up(column, index) for column in values.swapaxes(0, 1)])

    def _int(self, value: Any = 0, *base: int) -> Any:
        if not isinstance(value, Symbol):
            return int(value, *base)
        self.truncated = True
        return np.trunc(value)


def _on_floats(test: Callable[..., Any]) -> Callable[..., Any]:
    def on_floats(value: Any, *others: Any) -> Any:
        # The copy's `int` is a method of the rebinding, and no type.
        others = tuple(map(_real_type, others))
        return test(np.float64(1) if isinstance(value, Symbol) and not value.boolean else value, *others)

    return on_floats


def _real_type(kind: Any) -> Any:
    if isinstance(kind, tuple):
        return tuple(map(_real_type, kind))
    return int if isinstance(getattr(kind, "__self__", None), Rebinding) else kind


class _NumPyFunction:
    """Calls a function with its lists of stand-ins, and plain arrays of them, as arrays that record."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._function(*map(_recording, args), **options)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._function, name)
        return _NumPyFunction(found) if inspect.isbuiltin(found) else found


def _recording(argument: Any) -> Any:
    if type(argument) in (list, tuple) and any(isinstance(item, Symbol) for item in argument):
        return symbol_array(argument)
    return as_symbols(argument)
