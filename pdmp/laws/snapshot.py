"""A record of all that a distribution can read, so that no cache serves a law that has changed."""

from __future__ import annotations

import functools
import hashlib
import sys
from collections import deque
from collections.abc import Hashable, Iterable, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (int, float, complex, str, bytes, type(None), np.generic)
_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "pandas", "xarray", "matplotlib", "pdmp"}
# The modules of the standard library whose objects may hold a user's parameters.
_PARAMETER_HOLDERS = ("types", "argparse", "functools", "configparser")
# What SciPy and pdmp keep beside a distribution's parameters: caches, random states and helpers.
_BOOKKEEPING = frozenset(
    {
        *("_moment_raw_cache", "_moment_central_cache", "_moment_standardized_cache"),
        *("_support_cache", "_method_cache", "_constant_cache"),
        *("_parameterization", "_parameterizations", "_variable"),
        *("_random_state", "_parse_args", "_parse_args_stats", "_parse_args_rvs", "_ctor_param"),
        *("_cdfvec", "_ppfvec", "vecentropy", "generic_moment", "_known_quantiles"),
        *("__doc__", "__dict__", "__weakref__", "__slotnames__", "_abc_impl"),
    }
)
# A law that can reach more objects than this is taken to have changed every time.
_MOST_OBJECTS = 200_000


def snapshot(source: Any) -> Hashable:
    """Return a value that compares equal until something that the distribution can read changes.

    This is a breadth-first walk through attributes, classes, closures, default arguments, the
    globals that the code names, and the contents of containers and arrays. Each object is recorded
    with the number of its children, which fixes the shape of the whole graph.
    """
    record: list[Hashable] = []
    # Holding each object keeps its id from being reused during the walk.
    seen: dict[int, tuple[int, Any]] = {}
    waiting = deque([source])
    while waiting:
        value = waiting.popleft()
        if isinstance(value, _PLAIN):
            # NaN would not equal itself in the next snapshot.
            record.append(value if value == value else "nan")
        elif id(value) in seen:
            record.append(("seen", seen[id(value)][0]))
        elif len(seen) > _MOST_OBJECTS:
            return object()
        else:
            seen[id(value)] = len(seen), value
            label, children = _label_and_children(value)
            n_waiting = len(waiting)
            waiting.extend(children)
            record.append((label, len(waiting) - n_waiting))
    return tuple(record)


def _label_and_children(value: Any) -> tuple[Any, Iterable[Any]]:
    """Return what identifies an object itself, and the objects that it holds."""
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return value.shape, value.ravel()
        digest = hashlib.sha1(value.tobytes(), usedforsecurity=False).digest()
        return (value.shape, value.dtype.str, digest), ()
    if isinstance(value, Mapping):
        return type(value), [*value.keys(), *value.values(), *_attributes(value)]
    if isinstance(value, (list, tuple, set, frozenset, deque)):
        return type(value), value
    if of_code := _code_label_and_children(value):
        return of_code
    if hasattr(value, "to_numpy"):
        return type(value), (np.asarray(value), np.asarray(getattr(value, "index", ())))
    if isinstance(value, (np.random.Generator, np.random.RandomState)) or _is_machinery(value):
        return id(value), ()
    return type(value), [type(value), *_attributes(value)]


def _code_label_and_children(value: Any) -> tuple[Any, Iterable[Any]] | None:
    """Do the same for a function, a class or a module. Return None for anything else."""
    if isinstance(value, FunctionType):
        return value.__code__, _read_by(value)
    if isinstance(value, MethodType):
        return MethodType, (value.__func__, value.__self__)
    if isinstance(value, (staticmethod, classmethod)):
        return type(value), (value.__func__,)
    if isinstance(value, property):
        return property, (value.fget,)
    if isinstance(value, functools.partial):
        return functools.partial, (value.func, value.args, value.keywords)
    if isinstance(value, type):
        # `make_distribution` defines its classes inside a function of SciPy's.
        is_fixed = is_library(value.__module__) and "<locals>" not in value.__qualname__
        return value, () if is_fixed else [*value.__bases__, *_attributes(value)]
    if isinstance(value, (ModuleType, np.ufunc)):
        return value, ()
    return None


def is_library(module: str | None) -> bool:
    """Tell whether a module is Python's or a usual library's, and so does not change."""
    return str(module).partition(".")[0] in _LIBRARIES


def _is_machinery(value: Any) -> bool:
    """Tell loggers, files, locks and compiled functions from objects that hold parameters."""
    module = type(value).__module__.partition(".")[0]
    return module in sys.stdlib_module_names and module not in _PARAMETER_HOLDERS


def _attributes(value: Any) -> list[Any]:
    """Return the names of an object's attributes and slots, and then their values."""
    held = dict(getattr(value, "__dict__", {}))
    if not isinstance(value, type):
        for cls in type(value).__mro__:
            slots = vars(cls).get("__slots__", ())
            for name in [slots] if isinstance(slots, str) else slots:
                held[name] = getattr(value, name, None)
    names = [name for name in held if name not in _BOOKKEEPING]
    return [*names, *(held[name] for name in names)]


def _read_by(function: FunctionType) -> list[Any]:
    """Return a function's defaults, attributes and closure, and if it is a user's, its globals."""
    found: list[Any] = [function.__defaults__, function.__kwdefaults__, vars(function)]
    for cell in function.__closure__ or ():
        try:
            found.append(cell.cell_contents)
        except ValueError:
            found.append(None)  # The variable has not been assigned yet.
    if is_library(function.__globals__.get("__name__")):
        return found
    names = _names(function.__code__)
    found += [function.__globals__.get(name) for name in names]
    # A module that is imported inside the function is not among its globals.
    found += [sys.modules.get(name) for name in names]
    return found + _module_attributes(found, names)


def _module_attributes(items: list[Any], names: tuple[str, ...]) -> list[Any]:
    """Return the named attributes of the user's modules among `items`, as in `config.shape`."""
    found = []
    modules = [item for item in items if isinstance(item, ModuleType)]
    modules = [module for module in modules if not is_library(module.__name__)]
    # The list grows during the loop, to reach `package.config.shape`.
    for module in modules:
        named = [vars(module).get(name) for name in names]
        modules += [item for item in named if isinstance(item, ModuleType) and item not in modules]
        found += named
    return found


@functools.lru_cache(maxsize=512)
def _names(code: CodeType) -> tuple[str, ...]:
    """Return the globals and attributes that some code names, in its inner functions too."""
    names = code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _names(constant)
    return names
