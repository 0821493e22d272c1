"""Warn of a parameter whose new values cannot reach the model or the question.

Equal answers alone prove nothing, since an answer may truly not depend on a parameter. So the code
is searched for a use of its name, and in doubt there is no warning.
"""

from __future__ import annotations

import ast
import inspect
from collections.abc import Collection, Iterator
from types import FunctionType
from typing import Any

from .. import parameters
from ..characteristics import HOOKS
from ..errors import SweepWarning, warn
from ..process import PDMP
from . import source
from .inputs import Inputs
from .points import Question

_CONSTRUCTORS = ("__init__", "__post_init__")
# These look at a parameter without putting it to use.
_NO_USE = {
    *_CONSTRUCTORS,
    "validate",
    "__repr__",
    "__str__",
    "__eq__",
    "__hash__",
    "__getstate__",
    "__setstate__",
}
# Code that has one of these names can read any attribute.
_READS_ANY = {"getattr", "attrgetter", "vars", "__dict__", "asdict", "astuple", "eval"}


def warn_of(
    model: Any, question: Question, varied: Collection[str], without_effect: Collection[str]
) -> None:
    """Check the parameters that were `varied`. Those `without_effect` changed no answer at all."""
    title = type(model).__name__
    for name in varied:
        frozen = [hook for hook in _hooks_made_from(model, name) if hook not in varied]
        if frozen:
            warn(
                f"{title}.{frozen[0]} was computed from {name} once, in the body of the class, so "
                f"it does not follow the new values of {name}. Make {frozen[0]} a property that "
                f"reads self.{name}",
                SweepWarning,
            )
        elif name in without_effect and not _is_read(model, question, name):
            warn(
                f"changing {name} changes no answer, because neither {title} nor the question "
                f"reads it again. Read self.{name} in a hook or a property, and not a copy that "
                "was made beforehand",
                SweepWarning,
            )


def _hooks_made_from(model: Any, name: str) -> Iterator[str]:
    """Yield the hooks that the body of a class computes from its attribute `name`."""
    owner = next((cls for cls in type(model).__mro__ if name in vars(cls)), None)
    if owner is None or not source.is_users(owner):
        return
    for target in _assigned_from(owner, name):
        # A subclass or the instance may have replaced what the body computed.
        in_force = inspect.getattr_static(model, target, None) is vars(owner).get(target)
        if target in HOOKS and target not in (name, "support") and in_force:
            yield target


def _assigned_from(cls: type, name: str) -> Iterator[str]:
    """Yield the names to which the body of a class assigns an expression in `name`."""
    tree, _ = source.definition(cls)
    for statement in getattr(tree, "body", []):
        # A lambda is evaluated when it is called, not when the class is made.
        if not isinstance(statement, ast.Assign) or isinstance(statement.value, ast.Lambda):
            continue
        if name in source.names_in(statement.value):
            yield from (target.id for target in statement.targets if isinstance(target, ast.Name))


def _is_read(model: Any, question: Question, name: str) -> bool:
    """Tell whether any code that the question reaches could read a parameter."""
    if name in parameters.arguments(model) and _constructor_uses(type(model), name):
        return True
    if name not in vars(model) and inspect.isfunction(inspect.getattr_static(model, name, None)):
        # The argument is overridden by a method, unless the new values are hooks themselves.
        return name not in parameters.arguments(model)
    read = _attributes_read(model, question)
    return name in read or not _READS_ANY.isdisjoint(read)


def _constructor_uses(cls: type, name: str) -> bool:
    """Tell whether a constructor that the user wrote does more with an argument than keep it."""
    # `self.name = name` is one load and one store, which cancel. Any other load is a use.
    uses = 0
    for constructor in _users_constructors(cls):
        for operation, argument in source.instructions(constructor.__code__):
            # From Python 3.13, one instruction can load two variables.
            names = argument if isinstance(argument, tuple) else [argument]
            if name not in names:
                continue
            if operation.startswith("LOAD"):
                uses += 1
            elif operation == "STORE_ATTR":
                uses -= 1
    return uses > 0


def _users_constructors(cls: type) -> Iterator[FunctionType]:
    for owner in filter(source.is_users, cls.__mro__):
        for name in _CONSTRUCTORS:
            constructor = vars(owner).get(name)
            if inspect.isfunction(constructor) and not parameters.is_generated(constructor):
                yield constructor


def _attributes_read(model: Any, question: Question) -> set[str]:
    """Return the names that the hooks, the user's methods and the question read, directly or not.

    This is a search of the graph in which each attribute of the model leads to those that its code
    reads. `inputs` follows the user's code, and gathers the names in it as the search goes.
    """
    inputs = Inputs(apart_from=type(model))
    inputs.add(question)
    waiting = _entry_points(model) | inputs.names
    read: set[str] = set()
    while waiting:
        name = waiting.pop()
        read.add(name)
        if name not in _NO_USE:
            waiting |= _follow(model, name, inputs)
        waiting = (waiting | inputs.names) - read
    return read


def _entry_points(model: Any) -> set[str]:
    """Return the attributes that may be read whatever the question is."""
    cls = type(model)
    names = set(HOOKS)
    if getattr(model, "channels", None) is not None:
        names -= {"rate", "jump", "marks"}  # The channels take their place.
    for owner in cls.__mro__:
        if source.is_users(owner) or not issubclass(cls, PDMP):
            names |= {name for name, item in vars(owner).items() if _is_method(item)}
    return names


def _is_method(member: Any) -> bool:
    return hasattr(member, "__get__") and not inspect.ismemberdescriptor(member)


def _follow(model: Any, name: str, inputs: Inputs) -> set[str]:
    """Add an attribute's definitions to `inputs`, and return what those in a library read."""
    read_by_library: set[str] = set()
    for owner in (model, *type(model).__mro__):
        if name not in vars(owner):
            continue
        definition = vars(owner)[name]
        inputs.add(definition)
        function = getattr(definition, "fget", definition)
        attributes = _attributes_in(function)
        if not source.is_users(function):
            # A library's own `getattr` would otherwise make every parameter count as read.
            read_by_library |= attributes - _READS_ANY
        if name not in attributes:
            break  # It does not call the definition that it overrides.
    return read_by_library


def _attributes_in(function: Any) -> set[str]:
    if not inspect.isfunction(function):
        return set()
    steps = source.instructions(function.__code__)
    return {argument for operation, argument in steps if operation in source.READS_AN_ATTRIBUTE}
