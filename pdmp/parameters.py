"""A model's parameters: found, shown and changed, however its class was written."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import inspect
from abc import ABCMeta
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from .characteristics import HOOKS
from .checks import is_number, show
from .laws import as_law, is_distribution

Model = TypeVar("Model")

_ORIGIN = "_pdmp_origin"
_MISSING = object()


class RemembersArguments(ABCMeta):
    """Keeps each instance's constructor arguments, so that `replace` can build it anew.

    Copying the attributes would not do: an `__init__` may derive some from others, and those would
    go stale in silence.
    """

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        model = super().__call__(*args, **kwargs)
        vars(model)[_ORIGIN] = args, kwargs, _attributes(model)
        return model


def _attributes(model: Any) -> dict[str, Any]:
    """Return what the instance itself holds, bar the caches of `functools.cached_property`."""
    names = [*(field.name for field in _fields(model)), *vars(model)]
    cached = {name for name in vars(model) if hasattr(getattr(type(model), name, None), "attrname")}
    return {
        name: getattr(model, name) for name in names if name != _ORIGIN and name not in cached and hasattr(model, name)
    }


def _fields(model: Any) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(model) if dataclasses.is_dataclass(model) else ()


def _same(a: Any, b: Any) -> bool:
    # Pickling keeps the identity of every object but a number's.
    return a is b or (is_number(a) and is_number(b) and bool(a == b))


def class_parameters(cls: type) -> dict[str, Any]:
    """Return the public class attributes that are values and not methods."""
    found: dict[str, Any] = {}
    for owner in reversed(cls.__mro__):
        found |= vars(owner)
    return {name: value for name, value in found.items() if _is_parameter(name, value)}


def _is_parameter(name: str, value: Any) -> bool:
    return not name.startswith("_") and not hasattr(value, "__get__") and not isinstance(value, type)


_signature = lru_cache(maxsize=64)(inspect.signature)


def public(model: Any) -> dict[str, Any]:
    """Return the parameters that the instance or its class holds."""
    found = (own := _attributes(model)) | class_parameters(type(model)) | own
    return {name: value for name, value in found.items() if not name.startswith("_")}


def check_names(model: Any, names: Iterable[str]) -> None:
    """Refuse a name that `replace` would not take."""
    arguments = list(_signature(type(model).__init__).parameters.values())[1:]
    named = [each.name for each in arguments if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    _check_names(type(model), names, [*named, *vars(model).get(_ORIGIN, ((), {}))[1], *_attributes(model)])


def _check_names(cls: type, names: Iterable[str], own: list[str]) -> None:
    for name in names:
        if name not in own and name not in HOOKS and not _is_parameter(name, inspect.getattr_static(cls, name, type)):
            listed = ", ".join(each for each in dict.fromkeys([*own, *class_parameters(cls)]) if each[0] != "_")
            raise TypeError(f"{cls.__name__} has no parameter {name!r}; it has {listed or 'none'}")


def replace(model: Model, changes: dict[str, Any]) -> Model:
    cls = type(model)
    # A dataclass with slots is pickled as its fields alone, and they are its arguments.
    as_fields = {field.name: getattr(model, field.name) for field in _fields(model) if field.init}
    args, kwargs, built = vars(model).get(_ORIGIN, ((), as_fields, _attributes(model)))
    signature = _signature(cls.__init__)
    bound = signature.bind(None, *args, **kwargs)
    bound.apply_defaults()
    named = {
        name: bound.arguments[name]
        for name, parameter in list(signature.parameters.items())[1:]
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    }
    rest: dict[str, Any] = next(
        (bound.arguments[p.name] for p in signature.parameters.values() if p.kind is p.VAR_KEYWORD), {}
    )
    now = _attributes(model)
    _check_names(cls, changes, [*named, *rest, *now])

    later = {name: value for name, value in now.items() if not _same(value, built.get(name, _MISSING))}
    # An attribute that was set after construction stands for its argument only if it began as that argument.
    fields = {field.name for field in _fields(model)}
    began_as = {
        name for name, value in (named | rest).items() if name in fields or _same(value, built.get(name, _MISSING))
    }
    for name, value in ({name: later[name] for name in later.keys() & began_as} | changes).items():
        if name in named or name in rest:
            (bound.arguments if name in named else rest)[name] = value
            later.pop(name, None)
        else:
            later[name] = value
    result = cls(*bound.args[1:], **bound.kwargs)
    for name, value in later.items():
        if name.startswith("_") and name not in built and name not in changes:
            continue  # A private cache, made from the old parameters.
        if isinstance(getattr(cls, name, None), property):
            raise TypeError(f"{name} is a property of {cls.__name__}; replace the parameters that it is computed from")
        if inspect.ismethod(value) and value.__self__ is model:
            value = value.__func__.__get__(result)
        object.__setattr__(result, name, copy.copy(value) if isinstance(value, (list, dict)) else value)
    return result


def describe(model: Any) -> str:
    hidden = {field.name for field in _fields(model) if not field.repr}
    own = _attributes(model)
    inherited = {name: value for name, value in class_parameters(type(model)).items() if name not in own}
    if _fields(model):
        inherited = {}
    shown = (
        f"{name}={text(value)}" for name, value in (own | inherited).items() if name[0] != "_" and name not in hidden
    )
    return f"{type(model).__name__}({', '.join(shown)})"


def text(value: Any) -> str:
    if is_distribution(value):
        with contextlib.suppress(TypeError, ValueError):
            return repr(as_law(value))
    if isinstance(value, (tuple, list)) and not all(isinstance(item, (int, float, str)) for item in value):
        items = ", ".join(map(text, value))
        return f"({items})" if isinstance(value, tuple) else f"[{items}]"
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        given = (f"{name}={text(item)}" for name, item in _attributes(value).items() if item is not None)
        return f"{type(value).__name__}({', '.join(given)})"
    if callable(value) and hasattr(value, "__name__"):
        return str(value.__name__)
    return show(value) if isinstance(value, (list, np.ndarray, np.generic)) else repr(value)
