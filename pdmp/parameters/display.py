"""A model and its parameters as short texts, for `repr`, messages and labels."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import Any

import numpy as np

from ..checks import show
from ..laws import as_law, is_distribution
from .attributes import class_parameters, fields, own_attributes


def describe(model: Any) -> str:
    """Return a model as a call of its class, with its public parameters."""
    values = own_attributes(model)
    declared = fields(model)
    # A dataclass has said what its parameters are. In another class, any value may be one.
    if not declared:
        for name, value in class_parameters(type(model)).items():
            values.setdefault(name, value)
    hidden = {field.name for field in declared if not field.repr}
    shown = {name: value for name, value in values.items() if name[0] != "_" and name not in hidden}
    return _as_call(type(model), shown)


def text(value: Any) -> str:
    """Return one parameter's value: a law by its formula, and a function by its name."""
    if is_distribution(value):
        with contextlib.suppress(TypeError, ValueError):
            return repr(as_law(value))
    if _holds_objects(value):
        items = ", ".join(map(text, value))
        return f"({items})" if isinstance(value, tuple) else f"[{items}]"
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        given = {name: item for name, item in own_attributes(value).items() if item is not None}
        return _as_call(type(value), given)
    if callable(value) and hasattr(value, "__name__"):
        return str(value.__name__)
    return show(value) if isinstance(value, (list, np.ndarray, np.generic)) else repr(value)


def _holds_objects(value: Any) -> bool:
    """Tell whether this is a tuple or a list with more than plain numbers and words in it."""
    if not isinstance(value, (tuple, list)):
        return False
    return not all(isinstance(item, (int, float, str)) for item in value)


def _as_call(cls: type, values: dict[str, Any]) -> str:
    listed = ", ".join(f"{name}={text(value)}" for name, value in values.items())
    return f"{cls.__name__}({listed})"
