"""Digests that tell whether a model, a grid or a question is the one a checkpoint was made for.

Each walks a value depth first, yields a string for every part, and hashes those. Checkpoints hold
the digests of `values`, so what goes into those must never change.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from ..checks import is_number
from ..laws import Mixture, as_law, is_distribution

# A law is known by its atoms and these quantiles.
_QUANTILES = (1e-6, 1e-3, *np.linspace(0.013, 0.987, 23), 0.999, 1 - 1e-6)
# The limit on nesting, which also ends cycles.
_DEEPEST = 8
# This is not the test of `source.is_users`, which would change the digests in stored checkpoints.
_LIBRARIES = ("pdmp", "numpy", "scipy", "builtins", "abc", "dataclasses")


def _digest(parts: Iterator[str]) -> str:
    return hashlib.sha256("\0".join(parts).encode("utf-8", "surrogatepass")).hexdigest()


def values(value: Any) -> str:
    """Digest the data in a value. Functions count only as being functions."""
    return _digest(_data(value, 0))


def _data(value: Any, depth: int) -> Iterator[str]:
    if is_number(value):
        yield repr(float(value))
    elif value is None or isinstance(value, str):
        yield repr(value)
    elif depth > _DEEPEST or (callable(value) and not is_distribution(value)):
        yield "function"
    elif isinstance(value, Mixture):
        weighted_parts = [list(pair) for pair in zip(value.weights, value.parts, strict=True)]
        yield from _data(weighted_parts, depth + 1)
    elif is_distribution(value):
        # The last digits of a quantile may change with SciPy's version.
        law = as_law(value)
        yield from (f"{x:.9g}" for x in np.concatenate([law.ppf(_QUANTILES), *law.atoms()]))
    elif isinstance(value, (list, tuple, np.ndarray, range)):
        bracket = "(" if isinstance(value, tuple) else "["
        yield f"{bracket}{len(value)}"
        for item in value:
            yield from _data(item, depth + 1)
    else:
        for name, item in sorted(_members(value).items(), key=lambda pair: str(pair[0])):
            yield str(name)
            yield from _data(item, depth + 1)


def _members(value: Any) -> dict[Any, Any]:
    """Return the items of a dictionary, or the public attributes of an object that are not None."""
    if isinstance(value, dict):
        return value
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        members = {name: getattr(value, name, None) for name in names}
    else:
        members = getattr(value, "__dict__", {})
    return {
        name: item
        for name, item in members.items()
        if item is not None and not name.startswith("_")
    }


def code(value: Any) -> str:
    """Digest the user's own code in a value, with the constants that it names.

    The digest is of bytecode, so it depends on Python's version.
    """
    return _digest(_code(value, set()))


def _code(value: Any, seen: set[int]) -> Iterator[str]:
    # A method or a property stands for its function.
    value = getattr(value, "__func__", getattr(value, "fget", value))
    if id(value) in seen or inspect.ismodule(value) or is_distribution(value):
        return
    seen.add(id(value))
    if isinstance(value, CodeType):
        yield from _bytecode(value)
        children: list[Any] = _nested_code(value)
    elif inspect.isfunction(value) and _is_users(value):
        referred = _referred_to(value)
        yield from (values(item) for item in referred if _is_constant(item))
        children = [value.__code__, *filter(callable, referred)]
    elif isinstance(value, functools.partial):
        yield values([value.args, value.keywords])
        children = [value.func]
    else:
        children = _children(value)
    for child in children:
        yield from _code(child, seen)


def _bytecode(code: CodeType) -> Iterator[str]:
    yield code.co_code.hex()
    yield from code.co_names
    yield from (repr(item) for item in code.co_consts if isinstance(item, (int, float, str, tuple)))


def _nested_code(code: CodeType) -> list[CodeType]:
    return [item for item in code.co_consts if isinstance(item, CodeType)]


def _names(code: CodeType) -> list[str]:
    """Return the names of globals and attributes in some code, and in the functions inside it."""
    names = list(code.co_names)
    for nested in _nested_code(code):
        names += _names(nested)
    return names


def _referred_to(function: FunctionType) -> list[Any]:
    """Return a function's default arguments, and the globals and enclosed variables it names."""
    defaults = function.__defaults__ or ()
    global_values = [function.__globals__.get(name) for name in _names(function.__code__)]
    enclosed = inspect.getclosurevars(function).nonlocals.values()
    return [*defaults, *global_values, *enclosed]


def _children(value: Any) -> list[Any]:
    """Return the parts of a class, a sequence or another object that may hold code."""
    if isinstance(value, type):
        own_classes = filter(_is_users, value.__mro__)
        attributes = [item for cls in own_classes for item in vars(cls).values()]
        # Methods and properties are the descriptors among them.
        return [item for item in attributes if hasattr(item, "__get__")]
    if isinstance(value, (list, tuple)):
        return [item for item in value if not is_number(item)]
    if not callable(value) or hasattr(value, "__dict__"):
        return [type(value), *_members(value).values()]
    return []


def _is_constant(value: Any) -> bool:
    # A list or a dictionary that a function holds is more often a log of its calls than an input.
    if isinstance(value, (list, dict, set)):
        return False
    return is_number(value) or isinstance(value, (str, tuple, np.ndarray)) or is_distribution(value)


def _is_users(value: Any) -> bool:
    package = str(value.__module__).split(".")[0]
    return package not in _LIBRARIES
