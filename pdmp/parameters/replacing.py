"""A model like a given one, with some parameters changed.

A model has three sets of values: the arguments that it was given, the attributes that its
constructor built from those, and the attributes that it holds now. `replace` runs the constructor
again, so that whatever is derived from an argument is derived afresh. It then sets again the
attributes that were set after construction.
"""

from __future__ import annotations

import copy
import inspect
from collections.abc import Iterable
from typing import Any, TypeVar

from ..characteristics import HOOKS
from ..checks import is_number
from .attributes import (
    ORIGIN,
    class_parameters,
    fields,
    is_class_parameter,
    own_attributes,
    public,
    same,
    signature,
)
from .construction import ConstructorCall, arguments, build

Model = TypeVar("Model")

_MISSING = object()
_NO_ORIGIN: tuple[tuple[Any, ...], dict[str, Any], dict[str, Any]] = ((), {}, {})


def replace(model: Model, changes: dict[str, Any]) -> Model:
    """Return a new model with these changes. The given one stays as it is."""
    cls = type(model)
    call = ConstructorCall(model)
    given = call.named | call.extra
    held = own_attributes(model)
    _check_names(cls, changes, [*given, *held])

    built = vars(model)[ORIGIN][2] if ORIGIN in vars(model) else held
    new_arguments, new_attributes = _set_since_construction(model, call, built, held)
    for name, value in changes.items():
        if name in given:
            new_arguments[name] = value
            new_attributes.pop(name, None)
        else:
            new_attributes[name] = value

    # The constructor may read a class attribute, so it must see the new value of one.
    preset = {
        name: value
        for name, value in new_attributes.items()
        if name not in built and is_class_parameter(cls, name)
    }
    args, kwargs = call.with_changes(new_arguments)
    result: Model = build(cls, args, kwargs, preset)
    for name, value in new_attributes.items():
        # A private attribute that appeared later is a cache, made from the old parameters.
        is_cache = name.startswith("_") and name not in built and name not in changes
        if not is_cache:
            _carry_over(model, result, name, value)
    return result


def _set_since_construction(
    model: Any, call: ConstructorCall, built: dict[str, Any], held: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the attributes that were set later: those that stand for arguments, and the rest."""
    as_arguments = {}
    as_attributes = {}
    for name, value in held.items():
        if same(value, built.get(name, _MISSING)):
            continue
        if _began_as_argument(model, name, call, built):
            as_arguments[name] = value
        else:
            as_attributes[name] = value
    return as_arguments, as_attributes


def _began_as_argument(model: Any, name: str, call: ConstructorCall, built: dict[str, Any]) -> bool:
    """Tell whether the constructor stored this argument under its own name, with its meaning."""
    given = call.named | call.extra
    if name not in given:
        return False
    if same(given[name], built.get(name, _MISSING)):
        return True
    # A field may have been converted, as from a list to a law, and still mean the same.
    is_field = any(field.name == name for field in fields(model))
    return is_field and not _is_rescaled(call.named.get(name), built.get(name))


def _carry_over(old: Any, new: Any, name: str, value: Any) -> None:
    """Set an attribute on the new model, with no tie to the old one."""
    cls = type(old)
    if isinstance(getattr(cls, name, None), property):
        raise TypeError(
            f"{name} is a property of {cls.__name__}; "
            "replace the parameters that it is computed from"
        )
    if inspect.ismethod(value) and value.__self__ is old:
        value = value.__func__.__get__(new)
    elif isinstance(value, (list, dict)):
        value = copy.copy(value)
    object.__setattr__(new, name, value)  # The model may be frozen.


def current(model: Any, name: str) -> Any:
    """Return the value for which ``replace(name=value)`` gives the same model, or else None.

    That is the argument, and not the attribute, if the constructor rescales it or keeps it under
    another name.
    """
    given = arguments(model)
    held = public(model)
    if name not in given:
        return held.get(name)
    argument = given[name]
    if name not in held:
        return argument
    attribute = held[name]
    if same(argument, attribute):
        return attribute

    _, _, built = vars(model).get(ORIGIN, _NO_ORIGIN)
    was_set_later = name in built and not same(attribute, built[name])
    if not was_set_later:
        # An argument such as None may stand for a number that the constructor works out.
        return argument if is_number(argument) else attribute
    if _is_rescaled(argument, built[name]):
        raise TypeError(
            f"{type(model).__name__} turns its argument {name} = {argument} into {built[name]}, "
            f"and the attribute has since been set to {attribute}. "
            f"Use replace({name}=...) to change it"
        )
    return attribute


def _is_rescaled(argument: Any, attribute: Any) -> bool:
    """Tell whether a constructor turned one number into another."""
    return is_number(argument) and is_number(attribute) and not same(argument, attribute)


def check_names(model: Any, names: Iterable[str]) -> None:
    """Refuse a name that `replace` would not take."""
    cls = type(model)
    parameters = list(signature(cls.__init__).parameters.values())[1:]
    named = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    _, kwargs, _ = vars(model).get(ORIGIN, _NO_ORIGIN)
    _check_names(cls, names, [*named, *kwargs, *own_attributes(model)])


def _check_names(cls: type, names: Iterable[str], own: list[str]) -> None:
    """Refuse a name that is not in `own`, and is neither a hook nor a parameter of the class."""
    for name in names:
        if name in own or name in HOOKS or is_class_parameter(cls, name):
            continue
        known = dict.fromkeys([*own, *class_parameters(cls)])
        listed = ", ".join(each for each in known if each[0] != "_")
        raise TypeError(f"{cls.__name__} has no parameter {name!r}; it has {listed or 'none'}")
