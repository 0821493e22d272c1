"""Digests that tell whether a model, a grid or a question is the one that a checkpoint was made for.

Checkpoints hold the digests of `values`, so what goes into those must never change.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Iterator
from types import CodeType
from typing import Any

import numpy as np

from ..checks import is_number
from ..laws import Mixture, as_law, is_distribution

_QUANTILES = (1e-6, 1e-3, *np.linspace(0.013, 0.987, 23), 0.999, 1 - 1e-6)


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
    elif depth > 8 or (callable(value) and not is_distribution(value)):
        yield "function"
    elif isinstance(value, Mixture):
        yield from _data([list(pair) for pair in zip(value.weights, value.parts, strict=True)], depth + 1)
    elif is_distribution(value):
        # The last digits of a quantile may change with SciPy's version.
        law = as_law(value)
        yield from (f"{x:.9g}" for x in np.concatenate([law.ppf(_QUANTILES), *law.atoms()]))
    elif isinstance(value, (list, tuple, np.ndarray, range)):
        yield f"{'(' if isinstance(value, tuple) else '['}{len(value)}"
        for item in value:
            yield from _data(item, depth + 1)
    else:
        for name, item in sorted(_members(value).items(), key=lambda pair: str(pair[0])):
            yield str(name)
            yield from _data(item, depth + 1)


def _members(value: Any) -> dict[Any, Any]:
    if isinstance(value, dict):
        return value
    if dataclasses.is_dataclass(value):
        members = {field.name: getattr(value, field.name, None) for field in dataclasses.fields(value)}
    else:
        members = getattr(value, "__dict__", {})
    return {name: item for name, item in members.items() if item is not None and not name.startswith("_")}


def code(value: Any) -> str:
    """Digest the user's own code in a value, with the constants that it names. This depends on Python's version."""
    return _digest(_code(value, set()))


def _code(value: Any, seen: set[int]) -> Iterator[str]:
    value = getattr(value, "__func__", getattr(value, "fget", value))
    if id(value) in seen or inspect.ismodule(value) or is_distribution(value):
        return
    seen.add(id(value))
    inner: list[Any] = []
    if isinstance(value, CodeType):
        yield from (value.co_code.hex(), *value.co_names)
        yield from (repr(item) for item in value.co_consts if isinstance(item, (int, float, str, tuple)))
        inner = [item for item in value.co_consts if isinstance(item, CodeType)]
    elif inspect.isfunction(value) and _is_users(value):
        named = [*(value.__defaults__ or ()), *(value.__globals__.get(name) for name in _names(value.__code__))]
        named += inspect.getclosurevars(value).nonlocals.values()
        # A list or a dictionary that a function holds is more often a log of its calls than an input.
        yield from (values(item) for item in named if not isinstance(item, (list, dict, set)) and _is_plain(item))
        inner = [value.__code__, *filter(callable, named)]
    elif isinstance(value, functools.partial):
        yield values([value.args, value.keywords])
        inner = [value.func]
    elif isinstance(value, type):
        inner = [
            item for cls in value.__mro__ if _is_users(cls) for item in vars(cls).values() if hasattr(item, "__get__")
        ]
    elif isinstance(value, (list, tuple)):
        inner = [item for item in value if not is_number(item)]
    elif not callable(value) or hasattr(value, "__dict__"):
        inner = [type(value), *_members(value).values()]
    for item in inner:
        yield from _code(item, seen)


def _is_plain(value: Any) -> bool:
    return is_number(value) or isinstance(value, (str, tuple, np.ndarray)) or is_distribution(value)


def _is_users(value: Any) -> bool:
    return str(value.__module__).split(".")[0] not in ("pdmp", "numpy", "scipy", "builtins", "abc", "dataclasses")


def _names(code: CodeType) -> list[str]:
    return [*code.co_names, *(name for item in code.co_consts if isinstance(item, CodeType) for name in _names(item))]
