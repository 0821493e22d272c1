"""Build a model, and record the arguments with which it was built.

This is also where a subclass's attribute meets the inherited constructor that would hide it (see
`hidden_attributes`). A value becomes the parameter's default, and a method takes the parameter's
place. Where neither can be done, the class is refused, so that nothing is ignored in silence.
"""

from __future__ import annotations

import inspect
from abc import ABCMeta
from typing import Any

from .attributes import (
    ORIGIN,
    fields,
    hidden_attributes,
    is_parameter,
    own_attributes,
    same,
    signature,
)
from .display import text


class RemembersArguments(ABCMeta):
    """Keeps each instance's constructor arguments, so that `replace` can build it anew.

    Copying the attributes would not do: an `__init__` may derive some from others, and those would
    go stale in silence.
    """

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        hidden = hidden_attributes(cls)
        if not hidden:
            return build(cls, args, kwargs, {})
        constructor = cls.__init__  # type: ignore[misc]
        given = signature(constructor).bind_partial(None, *args, **kwargs).arguments
        is_inherited = is_generated(constructor) or constructor.__module__.startswith("pdmp.")
        values = {
            name: value
            for name, value in hidden.items()
            if is_parameter(name, value) and value is not None
        }
        if is_inherited:
            # A subclass's value for an inherited parameter is that parameter's new default.
            kwargs |= {name: value for name, value in values.items() if name not in given}
        model = build(cls, args, kwargs, {})
        for name, value in values.items():
            _check_not_ignored(model, name, value, is_inherited)
        return model


def build(cls: Any, args: tuple[Any, ...], kwargs: dict[str, Any], preset: dict[str, Any]) -> Any:
    """Construct a model. Its constructor sees the values in `preset` in place of its class's."""
    hidden = hidden_attributes(cls)
    for name, value in hidden.items():
        if isinstance(value, property) and value.fset is None and is_generated(cls.__init__):
            raise TypeError(
                f"{cls.__name__} makes {name} a property, but inherits a constructor that sets it. "
                f"Pass its value as {name}=, or subclass pdmp.PDMP"
            )
    if preset:
        model = cls.__new__(cls)
        vars(model).update(preset)
        model.__init__(*args, **kwargs)
    else:
        model = type.__call__(cls, *args, **kwargs)

    overridden = _uncover_methods(model, hidden) if hidden else []
    built = own_attributes(model)
    for name in (*preset, *overridden):
        built.pop(name, None)
    vars(model)[ORIGIN] = args, kwargs, built
    return model


def _uncover_methods(model: Any, hidden: dict[str, Any]) -> list[str]:
    """Delete the values that the constructor stored over a subclass's methods, and name them."""
    held = vars(model)
    methods = [name for name, value in hidden.items() if hasattr(value, "__get__")]
    # A function that was given as an argument does override the method.
    covered = [name for name in methods if name in held and not inspect.isroutine(held[name])]
    for name in covered:
        del held[name]
    if covered:
        model.validate()
    return covered


def is_generated(constructor: Any) -> bool:
    """Tell whether `dataclasses` wrote this constructor."""
    code = getattr(constructor, "__code__", None)
    if code is None:
        return False
    return code.co_filename == "<string>" and "__create_fn__" in code.co_qualname


def _check_not_ignored(model: Any, name: str, value: Any, is_inherited: bool) -> None:
    """Refuse a model that has lost the `value` in its class, where nobody chose another."""
    cls = type(model)
    held = getattr(model, name)
    if same(held, value) or text(held) == text(value):
        return
    parameter = signature(cls.__init__).parameters.get(name)
    if is_inherited:
        # An argument that may be left out was given on purpose.
        is_ignored = parameter is not None and parameter.default is parameter.empty
        cure = f"Leave the argument {name} out"
    else:
        # The user's own constructor decides, unless it did not look at this parameter.
        is_ignored = parameter is None and _was_only_passed_on(model, name, held)
        cure = f"Pass {name}=self.{name} to the inherited constructor"
    if is_ignored:
        raise TypeError(
            f"{cls.__name__} sets {name} = {text(value)} in its class, but its constructor would "
            f"put {text(held)} in its place. {cure}, and use replace({name}=...) for another value"
        )


def _was_only_passed_on(model: Any, name: str, held: Any) -> bool:
    """Tell whether a value came through `*args` or `**kwargs`, or is the inherited default."""
    args, kwargs, _ = vars(model)[ORIGIN]
    if name in kwargs:
        return True
    unchosen = [field.default for field in fields(model) if field.name == name]
    parameters = signature(type(model).__init__).parameters.values()
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters):
        unchosen += args
    return any(held is value for value in unchosen)


class ConstructorCall:
    """The call that built a model, with its defaults filled in.

    `named` holds the arguments that the constructor names, and `extra` those that its `**kwargs`
    took. Any that its `*args` took have no names, and stay as they are.
    """

    def __init__(self, model: Any) -> None:
        if ORIGIN in vars(model):
            args, kwargs, _ = vars(model)[ORIGIN]
        else:
            args = ()
            kwargs = _init_fields(model)
        constructor = signature(type(model).__init__)
        self._bound = constructor.bind(None, *args, **kwargs)  # None is for `self`.
        self._bound.apply_defaults()
        self.named: dict[str, Any] = {}
        self.extra: dict[str, Any] = {}
        for name, parameter in list(constructor.parameters.items())[1:]:
            if parameter.kind is parameter.VAR_KEYWORD:
                self.extra = self._bound.arguments[name]
            elif parameter.kind is not parameter.VAR_POSITIONAL:
                self.named[name] = self._bound.arguments[name]

    def with_changes(self, changes: dict[str, Any]) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """Change some arguments of the call, and return its `args` and `kwargs`."""
        for name, value in changes.items():
            if name in self.named:
                self.named[name] = self._bound.arguments[name] = value
            else:
                self.extra[name] = value
        return self._bound.args[1:], self._bound.kwargs


def _init_fields(model: Any) -> dict[str, Any]:
    """A dataclass with slots is pickled as its fields alone, and they are its arguments."""
    return {field.name: getattr(model, field.name) for field in fields(model) if field.init}


def arguments(model: Any) -> dict[str, Any]:
    """Return the arguments with which the model was constructed, by name, with the defaults."""
    if ORIGIN not in vars(model):
        return _init_fields(model)
    call = ConstructorCall(model)
    return call.named | call.extra


def state(model: Any) -> dict[str, Any]:
    """Return all that the instance holds, private or not, and the arguments that it does not."""
    return arguments(model) | own_attributes(model)
