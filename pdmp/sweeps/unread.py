"""Warn of a parameter whose new values cannot reach the model or the question."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Collection, Iterator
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
_NO_USE = {*_CONSTRUCTORS, "validate", "__repr__", "__str__", "__eq__", "__hash__", "__getstate__", "__setstate__"}
# Code that has one of these names can read any attribute.
_READS_ANY = {"getattr", "attrgetter", "vars", "__dict__", "asdict", "astuple", "eval"}


def warn_of(model: Any, question: Question, varied: Collection[str], without_effect: Collection[str]) -> None:
    """Check the parameters that were `varied`. Those that are also `without_effect` changed no digit of any answer."""
    title = type(model).__name__
    for name in varied:
        frozen = [hook for hook in _hooks_made_from(model, name) if hook not in varied]
        if frozen:
            warn(
                f"{title}.{frozen[0]} was computed from {name} once, in the body of the class, so it does not follow "
                f"the new values of {name}. Make {frozen[0]} a property that reads self.{name}",
                SweepWarning,
            )
        elif name in without_effect and not _is_read(model, question, name):
            warn(
                f"changing {name} changes no answer, because neither {title} nor the question reads it again. "
                f"Read self.{name} in a hook or a property, and not a copy that was made beforehand",
                SweepWarning,
            )


def _hooks_made_from(model: Any, name: str) -> Iterator[str]:
    """Yield the hooks that the body of a class computes from its attribute `name`."""
    classes = type(model).__mro__
    owner = next((cls for cls in classes if name in vars(cls)), None)
    if owner is None or not source.is_users(owner):
        return
    tree, _ = source.definition(owner) or (None, 0)
    for statement in getattr(tree, "body", []):
        if not isinstance(statement, ast.Assign) or isinstance(statement.value, ast.Lambda):
            continue
        if any(isinstance(node, ast.Name) and node.id == name for node in ast.walk(statement.value)):
            for target in (getattr(each, "id", "") for each in statement.targets):
                in_force = inspect.getattr_static(model, target, None) is vars(owner).get(target)
                if target in HOOKS and target not in (name, "support") and in_force:
                    yield target


def _is_read(model: Any, question: Question, name: str) -> bool:
    if name in parameters.arguments(model) and _constructor_uses(type(model), name):
        return True
    if name not in vars(model) and inspect.isfunction(inspect.getattr_static(model, name, None)):
        # The argument is overridden by a method, unless the new values are hooks themselves.
        return name not in parameters.arguments(model)
    read = _attributes_read(model, question)
    return name in read or not _READS_ANY.isdisjoint(read)


def _constructor_uses(cls: type, name: str) -> bool:
    """Tell whether a constructor that the user wrote does more with an argument than keep it."""
    uses = 0
    for owner in filter(source.is_users, cls.__mro__):
        for constructor in (vars(owner).get(each) for each in _CONSTRUCTORS):
            if inspect.isfunction(constructor) and not parameters.is_generated(constructor):
                for operation, argument in source.instructions(constructor.__code__):
                    if name in (argument if isinstance(argument, tuple) else [argument]):
                        uses += operation.startswith("LOAD") - (operation == "STORE_ATTR")
    return uses > 0


def _is_method(member: Any) -> bool:
    return hasattr(member, "__get__") and not inspect.ismemberdescriptor(member)


def _attributes_read(model: Any, question: Question) -> set[str]:
    """Return the names that are read by the hooks, the user's methods and the question, and by all that they call."""
    cls = type(model)
    users = Inputs(apart_from=cls)
    users.add(question)
    waiting = set(HOOKS) if getattr(model, "channels", None) is None else set(HOOKS) - {"rate", "jump", "marks"}
    for owner in cls.__mro__:
        if source.is_users(owner) or not issubclass(cls, PDMP):
            waiting |= {name for name, item in vars(owner).items() if _is_method(item)}
    read: set[str] = set()
    while waiting := (waiting | users.names) - read:
        name = waiting.pop()
        read.add(name)
        if name in _NO_USE:
            continue
        for version in (vars(owner)[name] for owner in (model, *cls.__mro__) if name in vars(owner)):
            users.add(version)
            function = getattr(version, "fget", version)
            steps = source.instructions(function.__code__) if inspect.isfunction(function) else ()
            inner = {each for operation, each in steps if operation in source.READS_AN_ATTRIBUTE}
            if not source.is_users(function):
                waiting |= inner - _READS_ANY
            if name not in inner:
                break  # It does not call the version that it overrides.
    return read
