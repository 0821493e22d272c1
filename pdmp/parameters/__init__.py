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

from ..characteristics import HOOKS
from ..checks import is_number, show
from ..laws import as_law, is_distribution

Model = TypeVar("Model")

_ORIGIN = "_pdmp_origin"
_MISSING = object()


class RemembersArguments(ABCMeta):
    """Keeps each instance's constructor arguments, so that `replace` can build it anew.

    Copying the attributes would not do: an `__init__` may derive some from others, and those would
    go stale in silence.
    """

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        hidden = hidden_attributes(cls)
        if not hidden:
            return _build(cls, args, kwargs, {})
        given = _signature(cls.__init__).bind_partial(None, *args, **kwargs).arguments  # type: ignore[misc]
        inherits = is_generated(cls.__init__) or cls.__init__.__module__.startswith("pdmp.")  # type: ignore[misc]
        # A subclass's value for an inherited parameter is that parameter's new default.
        values = {name: value for name, value in hidden.items() if _is_parameter(name, value) and value is not None}
        defaults = {name: value for name, value in values.items() if inherits and name not in given}
        model = _build(cls, args, kwargs | defaults, {})
        for name, value in values.items():
            _check_not_ignored(model, name, value, inherits)
        return model


def _build(cls: Any, args: tuple[Any, ...], kwargs: dict[str, Any], preset: dict[str, Any]) -> Any:
    """Construct a model. Its constructor sees the values in `preset` in place of those of its class."""
    hidden = hidden_attributes(cls)
    for name, value in hidden.items():
        if isinstance(value, property) and value.fset is None and is_generated(cls.__init__):
            raise TypeError(
                f"{cls.__name__} makes {name} a property, but inherits a constructor that sets it. Pass its value as "
                f"{name}=, or subclass pdmp.PDMP"
            )
    if preset:
        model = cls.__new__(cls)
        vars(model).update(preset)
        model.__init__(*args, **kwargs)
    else:
        model = type.__call__(cls, *args, **kwargs)
    # A method of the subclass overrides the argument that the inherited constructor stored over it.
    methods = [name for name, value in hidden.items() if hasattr(value, "__get__")]
    stored = [name for name in methods if name in vars(model) and not inspect.isroutine(vars(model)[name])]
    for name in stored:
        del vars(model)[name]
    if stored:
        model.validate()
    built = {name: value for name, value in _attributes(model).items() if name not in preset and name not in stored}
    vars(model)[_ORIGIN] = args, kwargs, built
    return model


def is_generated(constructor: Any) -> bool:
    """Tell whether `dataclasses` wrote this constructor."""
    return getattr(getattr(constructor, "__code__", None), "co_filename", "") == "<string>" and (
        "__create_fn__" in constructor.__code__.co_qualname
    )


@lru_cache(maxsize=256)
def _redefined(cls: type) -> tuple[str, ...]:
    """Return the parameters of an ancestor's constructor for which a subclass has an attribute of its own."""
    seen: set[str] = set()
    found: list[str] = []
    declared: set[str] = set()
    for owner in cls.__mro__:
        own = vars(owner)
        if "__dataclass_fields__" in own:
            fields = [field.name for field in _fields(owner) if field.init]
            names = [name for name in fields if name in inspect.get_annotations(owner)]
        elif "__init__" in own and owner.__module__.startswith("pdmp."):
            names = list(_signature(own["__init__"]).parameters)[1:]
        else:
            names = []
        found += [name for name in names if name in seen and name not in declared]
        declared.update(names)
        seen.update(own)
    return tuple(found)


def hidden_attributes(cls: type) -> dict[str, Any]:
    """Return the attributes of a subclass that an inherited constructor would hide, by setting the same names."""
    return {name: inspect.getattr_static(cls, name) for name in _redefined(cls)}


def _check_not_ignored(model: Any, name: str, value: Any, inherits: bool) -> None:
    cls, held = type(model), getattr(model, name)
    if _same(held, value) or text(held) == text(value):
        return
    parameter = _signature(cls.__init__).parameters.get(name)
    if inherits:
        # An argument that may be left out was given on purpose.
        ignored = parameter is not None and parameter.default is parameter.empty
    else:
        # The user's own constructor decides, unless it only passed on an argument or left the inherited default.
        args, kwargs, _ = vars(model)[_ORIGIN]
        passes_on = any(each.kind is each.VAR_POSITIONAL for each in _signature(cls.__init__).parameters.values())
        unchosen = [field.default for field in _fields(model) if field.name == name] + list(args) * passes_on
        ignored = parameter is None and (name in kwargs or any(held is each for each in unchosen))
    if ignored:
        cure = f"Leave the argument {name} out" if inherits else f"Pass {name}=self.{name} to the inherited constructor"
        raise TypeError(
            f"{cls.__name__} sets {name} = {text(value)} in its class, but its constructor would put {text(held)} in "
            f"its place. {cure}, and use replace({name}=...) for another value"
        )


def _attributes(model: Any) -> dict[str, Any]:
    """Return what the instance itself holds, bar the caches of `functools.cached_property`."""
    names = [*(field.name for field in _fields(model)), *vars(model)]
    cached = {name for name in vars(model) if hasattr(getattr(type(model), name, None), "attrname")}
    hidden = hidden_attributes(type(model))
    methods = {name for name, value in hidden.items() if inspect.isfunction(value) and name not in vars(model)}
    left_out = {_ORIGIN, *cached, *methods}
    return {name: getattr(model, name) for name in names if name not in left_out and hasattr(model, name)}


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


def _is_class_parameter(cls: type, name: str) -> bool:
    return _is_parameter(name, inspect.getattr_static(cls, name, type))


_signature = lru_cache(maxsize=64)(inspect.signature)


def public(model: Any) -> dict[str, Any]:
    """Return the parameters that the instance or its class holds."""
    found = (own := _attributes(model)) | class_parameters(type(model)) | own
    return {name: value for name, value in found.items() if not name.startswith("_")}


def arguments(model: Any) -> dict[str, Any]:
    """Return the arguments with which the model was constructed, by name, with the defaults."""
    if _ORIGIN not in vars(model):
        return {field.name: getattr(model, field.name) for field in _fields(model) if field.init}
    args, kwargs, _ = vars(model)[_ORIGIN]
    signature = _signature(type(model).__init__)
    bound = signature.bind(None, *args, **kwargs)
    bound.apply_defaults()
    found: dict[str, Any] = {}
    for name, parameter in list(signature.parameters.items())[1:]:
        if parameter.kind is parameter.VAR_KEYWORD:
            found |= bound.arguments[name]
        elif parameter.kind is not parameter.VAR_POSITIONAL:
            found[name] = bound.arguments[name]
    return found


def state(model: Any) -> dict[str, Any]:
    """Return all that the instance holds, private attributes included, and the arguments that it does not hold."""
    return arguments(model) | _attributes(model)


def current(model: Any, name: str) -> Any:
    """Return the value for which ``replace(name=value)`` gives the same model, or None if there is no such parameter.

    That is the argument, and not the attribute, if the constructor rescales it or keeps it under another name.
    """
    given, held = arguments(model), public(model)
    if name not in given or (name in held and _same(given[name], held[name])):
        return held.get(name)
    built = vars(model).get(_ORIGIN, ((), {}, {}))[2]
    if name in held and name in built and not _same(held[name], built[name]):
        if _is_rescaled(given[name], built[name]):
            raise TypeError(
                f"{type(model).__name__} turns its argument {name} = {given[name]} into {built[name]}, and the "
                f"attribute has since been set to {held[name]}. Use replace({name}=...) to change it"
            )
        return held[name]
    # An argument such as None may stand for a number that the constructor works out.
    return given[name] if is_number(given[name]) or name not in held else held[name]


def _is_rescaled(argument: Any, attribute: Any) -> bool:
    return argument is not attribute and is_number(argument) and is_number(attribute) and bool(argument != attribute)


def check_names(model: Any, names: Iterable[str]) -> None:
    """Refuse a name that `replace` would not take."""
    arguments = list(_signature(type(model).__init__).parameters.values())[1:]
    named = [each.name for each in arguments if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    _check_names(type(model), names, [*named, *vars(model).get(_ORIGIN, ((), {}))[1], *_attributes(model)])


def _check_names(cls: type, names: Iterable[str], own: list[str]) -> None:
    for name in names:
        if name not in own and name not in HOOKS and not _is_class_parameter(cls, name):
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
    fields = {field.name for field in _fields(model) if not _is_rescaled(named.get(field.name), built.get(field.name))}
    began_as = {
        name for name, value in (named | rest).items() if name in fields or _same(value, built.get(name, _MISSING))
    }
    for name, value in ({name: later[name] for name in later.keys() & began_as} | changes).items():
        if name in named or name in rest:
            (bound.arguments if name in named else rest)[name] = value
            later.pop(name, None)
        else:
            later[name] = value
    preset = {name: value for name, value in later.items() if name not in built and _is_class_parameter(cls, name)}
    result: Model = _build(cls, bound.args[1:], bound.kwargs, preset)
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
