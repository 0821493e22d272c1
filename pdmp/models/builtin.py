"""The base of the built-in models.

When a subclass or an instance overrides a part of one, the override takes effect or is refused. It
is never silently ignored.
"""

from __future__ import annotations

import inspect
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from .. import parameters
from ..characteristics import HOOKS, Characteristics, Function
from ..process import PDMP

# The names that the dynamics are read from, or that a user could take for such.
_WATCHED = frozenset(
    [*HOOKS, "growth", "alpha", "K", "relaxation_rate", "transform", "inverse_transform"]
)


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("pdmp.")


@lru_cache(maxsize=256)
def _fields(cls: type) -> frozenset[str]:
    """Return the parameters that the built-in ancestors of a class take as arguments."""
    ours = filter(_is_ours, cls.__mro__)
    return frozenset(name for owner in ours for name in getattr(owner, "__dataclass_fields__", ()))


def refuse_hooks(diffusion: object) -> None:
    """Refuse a hook on a diffusion, whose equation is fixed."""
    for name in ("flow", "drift", "rate", "jump", "channels", "diffusion", "growth"):
        if callable(getattr(diffusion, name, None)):
            raise TypeError(
                f"{type(diffusion).__name__} has its own {name}, but a diffusion has no hooks and "
                "would ignore it. Subclass pdmp.PDMP for a model of your own"
            )


def refuse_hidden_attributes(diffusion: object) -> None:
    """Refuse a subclass's attribute that the inherited constructor has given another value."""
    for name, value in parameters.hidden_attributes(type(diffusion)).items():
        if value != getattr(diffusion, name):
            raise TypeError(
                f"{type(diffusion).__name__} defines {name} in its class, where it would be "
                f"ignored. Pass a number as {name}=, or subclass pdmp.PDMP for a model of your own"
            )


class DerivedHook(property):
    """A hook that is computed from the parameters, so that an instance cannot have another."""

    def __set__(self, model: Any, value: Any) -> None:
        name = getattr(self.fget, "__name__", "this hook")
        raise TypeError(
            f"{type(model).__name__} computes {name} from its parameters. Change those, or set "
            f"{name} in a subclass"
        )


class BuiltIn(PDMP):
    """The base of the built-in PDMPs."""

    def _is_changed(self) -> bool:
        """Tell at little cost whether there can be an override."""
        cls: type = type(self)
        return not (_is_ours(cls) and _WATCHED.intersection(vars(self)) <= _fields(cls))

    def _overrides(self) -> dict[str, int]:
        """Return the parts that the user has replaced, each with its place in the order of lookup.

        The instance has place 0, its class 1, and so on up the method resolution order.
        """
        cls = type(self)
        found: dict[str, int] = {}
        for place, owner in enumerate((self, *cls.__mro__)):
            if place and _is_ours(owner):  # type: ignore[arg-type]
                continue
            earlier_classes = cls.__mro__[: max(place - 1, 0)]
            for name in _WATCHED.intersection(vars(owner)) - _fields(cls):
                is_shadowed = any(name in vars(earlier) for earlier in earlier_classes)
                if not is_shadowed:
                    found.setdefault(name, place)
        return found

    def _characteristics(self) -> Characteristics:
        found = super()._characteristics()
        if not self._is_changed():
            return found
        overrides = self._overrides()
        self._refuse_ignored(overrides)
        drift = self._replacing_drift(overrides)
        return found if drift is None else replace(found, flow=None, drift=drift)

    def _replacing_drift(self, overrides: dict[str, int]) -> Function | None:
        """Return the motion, if the user has given it in another form than the inherited flow."""
        return getattr(self, "drift", None) if "flow" not in overrides else None

    def _refuse_ignored(self, overrides: dict[str, int]) -> None:
        """Raise TypeError for an override that the inherited hooks would ignore or contradict."""
        title = type(self).__name__
        parent = next(filter(_is_ours, type(self).__mro__))
        inherited = self._inherited_hooks(parent, overrides)
        in_logs = bool(getattr(parent, "logarithmic", False))
        if bool(getattr(self, "logarithmic", False)) != in_logs and inherited:
            raise TypeError(
                f"{title} changes `logarithmic`, but inherits {parent.__name__}.{inherited[0]}, "
                f"which is written in {'ln x' if in_logs else 'x'}. Subclass pdmp.PDMP, and write "
                "every hook on the one scale"
            )
        has_unread_growth = "growth" in overrides and not hasattr(parent, "growth")
        if "flow" in inherited and has_unread_growth and self._grows_otherwise():
            raise TypeError(
                f"{title} has a growth(x) that {parent.__name__} would ignore. Define drift(t, x) "
                "for another motion"
            )
        if "channels" not in inherited:
            return
        for name in ("jump", "marks", "rate"):
            if name in overrides and not hasattr(parent, name) and not self._is_own_helper(name):
                raise TypeError(
                    f"{title} has its own {name}, which {parent.__name__} would ignore: its step "
                    "comes from channels(). Override channels(), or subclass pdmp.PDMP"
                )

    def _inherited_hooks(self, parent: type, overrides: dict[str, int]) -> list[str]:
        """Return the hooks of the built-in `parent` that are still in force as it wrote them."""
        hooks = ("flow", "jump", "channels")
        inherited = [name for name in hooks if hasattr(parent, name) and name not in overrides]
        if "flow" in inherited and self._replacing_drift(overrides) is not None:
            inherited.remove("flow")
        # A parent that has both builds its channels from `jump`, and so from the user's.
        if "channels" in inherited and "jump" in overrides and hasattr(parent, "jump"):
            inherited.remove("channels")
        return inherited

    def _grows_otherwise(self) -> bool:
        """Tell whether a method `growth`, which nothing calls, differs from the flow's speed."""
        model: Any = self
        if self._is_own_helper("growth"):
            return False
        x = model.K * np.array([0.1, 0.5, 0.9])
        step = 1e-6
        try:
            growth = [model.growth(size) for size in x]
            speed_of_flow = (model.flow(step, x) - model.flow(-step, x)) / (2 * step)
            return not np.allclose(growth, speed_of_flow, rtol=1e-3, atol=0)
        except (TypeError, ValueError):
            return False  # It is no function of the size.

    def _is_own_helper(self, name: str) -> bool:
        """Tell whether an attribute with a hook's name is a parameter, or read by the user."""
        value: Any = getattr(self, name)
        if value is None or (name != "marks" and not callable(value)):
            return True
        users_classes = (cls for cls in type(self).__mro__ if not _is_ours(cls))
        for cls in users_classes:
            for key, member in vars(cls).items():
                method = getattr(member, "fget", member)
                is_method = inspect.isfunction(method) and not key.startswith("__")
                if is_method and name in method.__code__.co_names:
                    return True
        return False
