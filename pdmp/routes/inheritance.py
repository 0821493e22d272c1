"""Whether a formula that a model inherits was written for the dynamics that the model has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

_DYNAMICS = ("flow", "drift", "jump", "marks", "channels", "components", "logarithmic")


def is_safe(model: object, name: str, base: type) -> bool:
    """Tell whether no hook has been replaced since the class that defines the formula `name`.

    A subclass or the instance may have replaced one. The formulas of `base` are empty, and so safe.
    """
    classes = type(model).__mro__
    place = next(k for k, cls in enumerate(classes) if name in vars(cls))
    author = classes[place]
    if author is base:
        return True
    heirs = (model, *classes[:place])
    if _replaces_rate(heirs, author):
        return False
    return not any(_replaces(hook, heirs, author) for hook in _DYNAMICS)


def _replaces_rate(heirs: Sequence[Any], author: type) -> bool:
    """A number for the rate is a parameter, but a function in its place is another model."""
    rates = (vars(heir)["rate"] for heir in heirs if "rate" in vars(heir))
    if not callable(next(rates, None)):
        return False
    # A built-in formula looks for itself at whether the rate is a function.
    is_built_in = author.__module__.startswith("pdmp.")
    return not is_built_in and hasattr(author, "rate")


def _replaces(hook: str, heirs: Sequence[Any], author: type) -> bool:
    original = getattr(author, hook, None)
    # Plain marks are a parameter like any other.
    if hook == "marks" and not isinstance(original, property):
        return False
    # An abstract hook is meant to be filled in once.
    allowed = 1 if getattr(original, "__isabstractmethod__", False) else 0
    versions = sum(hook in vars(heir) for heir in heirs)
    return versions > allowed
