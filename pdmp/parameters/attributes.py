"""The attributes of a model, and of its class, that count as parameters."""

from __future__ import annotations

import dataclasses
import inspect
from functools import lru_cache
from typing import Any

from ..checks import is_number

# The attribute in which a model keeps (args, kwargs, its attributes just after construction).
ORIGIN = "_pdmp_origin"

signature = lru_cache(maxsize=64)(inspect.signature)


def fields(model: Any) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(model) if dataclasses.is_dataclass(model) else ()


def same(a: Any, b: Any) -> bool:
    """Tell whether two values are one object, or equal numbers."""
    # Pickling keeps the identity of every object but a number's.
    return a is b or (is_number(a) and is_number(b) and bool(a == b))


def is_parameter(name: str, value: Any) -> bool:
    """Tell whether a class attribute is a public value, and no method, property or class."""
    return not (name.startswith("_") or hasattr(value, "__get__") or isinstance(value, type))


def is_class_parameter(cls: type, name: str) -> bool:
    # The default for a missing attribute is a class, and so is no parameter.
    return is_parameter(name, inspect.getattr_static(cls, name, type))


def class_parameters(cls: type) -> dict[str, Any]:
    """Return the public class attributes that are values and not methods."""
    found: dict[str, Any] = {}
    for owner in reversed(cls.__mro__):
        found |= vars(owner)
    return {name: value for name, value in found.items() if is_parameter(name, value)}


def own_attributes(model: Any) -> dict[str, Any]:
    """Return what the instance itself holds, bar the caches of `functools.cached_property`."""
    cls = type(model)
    held = vars(model)
    caches = {name for name in held if hasattr(getattr(cls, name, None), "attrname")}
    left_out = {ORIGIN, *caches}
    # A field that a subclass has made a method is no longer a value.
    for name, value in hidden_attributes(cls).items():
        if inspect.isfunction(value) and name not in held:
            left_out.add(name)
    names = [*(field.name for field in fields(model)), *held]
    return {
        name: getattr(model, name)
        for name in names
        if name not in left_out and hasattr(model, name)
    }


def public(model: Any) -> dict[str, Any]:
    """Return the parameters that the instance or its class holds."""
    own = own_attributes(model)
    # The instance's own come first in the order, and their values win.
    found = own | class_parameters(type(model)) | own
    return {name: value for name, value in found.items() if not name.startswith("_")}


def hidden_attributes(cls: type) -> dict[str, Any]:
    """Return the attributes of a subclass that an inherited constructor would hide.

    If a subclass says `rate = 2.0`, and its parent's constructor sets `self.rate`, then the
    instance's value hides the class's.
    """
    return {name: inspect.getattr_static(cls, name) for name in _redefined(cls)}


@lru_cache(maxsize=256)
def _redefined(cls: type) -> tuple[str, ...]:
    """Return the parameters of an ancestor's constructor that a subclass has as attributes."""
    found: list[str] = []
    # The attributes, and the constructors' parameters, of the classes before `owner` in the order.
    defined: set[str] = set()
    declared: set[str] = set()
    for owner in cls.__mro__:
        names = _declared_by(owner)
        found += [name for name in names if name in defined and name not in declared]
        declared.update(names)
        defined.update(vars(owner))
    return tuple(found)


def _declared_by(cls: type) -> list[str]:
    """Return the parameters that this very class adds, if its constructor is known to set them."""
    own = vars(cls)
    if "__dataclass_fields__" in own:
        annotated = inspect.get_annotations(cls)
        return [field.name for field in fields(cls) if field.init and field.name in annotated]
    if "__init__" in own and cls.__module__.startswith("pdmp."):
        return list(signature(own["__init__"]).parameters)[1:]
    return []
