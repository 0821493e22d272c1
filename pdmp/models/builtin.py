"""What happens when a subclass or an instance overrides a part of a built-in model: it takes effect, or is refused."""

from __future__ import annotations

import inspect
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from .. import parameters
from ..characteristics import HOOKS, Characteristics, Function
from ..process import PDMP

_WATCHED = frozenset([*HOOKS, "growth", "alpha", "K", "relaxation_rate", "transform", "inverse_transform"])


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
                f"{type(diffusion).__name__} has its own {name}, but a diffusion has no hooks and would ignore it. "
                "Subclass pdmp.PDMP for a model of your own"
            )


def refuse_hidden_attributes(diffusion: object) -> None:
    """Refuse an attribute of a subclass that the inherited constructor has replaced with another value."""
    for name, value in parameters.hidden_attributes(type(diffusion)).items():
        if value != getattr(diffusion, name):
            raise TypeError(
                f"{type(diffusion).__name__} defines {name} in its class, where it would be ignored. "
                f"Pass a number as {name}=, or subclass pdmp.PDMP for a model of your own"
            )


class DerivedHook(property):
    """A hook that is computed from the parameters, so that an instance cannot have another."""

    def __set__(self, model: Any, value: Any) -> None:
        name = getattr(self.fget, "__name__", "this hook")
        raise TypeError(
            f"{type(model).__name__} computes {name} from its parameters. Change those, or set {name} in a subclass"
        )


class BuiltIn(PDMP):
    """The base of the built-in PDMPs."""

    def _is_changed(self) -> bool:
        """Tell at little cost whether there can be an override."""
        cls: type = type(self)
        return not (_is_ours(cls) and _WATCHED.intersection(vars(self)) <= _fields(cls))

    def _overrides(self) -> dict[str, int]:
        """Return the parts that the user has replaced, each with its place in the order of lookup."""
        cls = type(self)
        found: dict[str, int] = {}
        for place, owner in enumerate((self, *cls.__mro__)):
            if place and _is_ours(owner):  # type: ignore[arg-type]
                continue
            for name in _WATCHED.intersection(vars(owner)) - _fields(cls):
                if not any(name in vars(earlier) for earlier in cls.__mro__[: max(place - 1, 0)]):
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
        title = type(self).__name__
        parent = next(filter(_is_ours, type(self).__mro__))
        inherited = [name for name in ("flow", "jump", "channels") if hasattr(parent, name) and name not in overrides]
        if "flow" in inherited and self._replacing_drift(overrides) is not None:
            inherited.remove("flow")
        if "channels" in inherited and "jump" in overrides and hasattr(parent, "jump"):
            inherited.remove("channels")
        in_logs = bool(getattr(parent, "logarithmic", False))
        if bool(getattr(self, "logarithmic", False)) != in_logs and inherited:
            raise TypeError(
                f"{title} changes `logarithmic`, but inherits {parent.__name__}.{inherited[0]}, which is written in "
                f"{'ln x' if in_logs else 'x'}. Subclass pdmp.PDMP, and write every hook on the one scale"
            )
        if "flow" in inherited and "growth" in overrides and not hasattr(parent, "growth") and self._grows_otherwise():
            raise TypeError(
                f"{title} has a growth(x) that {parent.__name__} would ignore. Define drift(t, x) for another motion"
            )
        if "channels" not in inherited:
            return
        for name in ("jump", "marks", "rate"):
            if name in overrides and not hasattr(parent, name) and not self._is_own_helper(name):
                raise TypeError(
                    f"{title} has its own {name}, which {parent.__name__} would ignore: its step comes from "
                    "channels(). Override channels(), or subclass pdmp.PDMP"
                )

    def _grows_otherwise(self) -> bool:
        """Tell whether a method `growth`, which nothing calls, reads as another law than that of the inherited flow."""
        model: Any = self
        if self._is_own_helper("growth"):
            return False
        x = model.K * np.array([0.1, 0.5, 0.9])
        step = 1e-6
        try:
            speed = [model.growth(size) for size in x]
            return not np.allclose(speed, (model.flow(step, x) - model.flow(-step, x)) / (2 * step), rtol=1e-3, atol=0)
        except (TypeError, ValueError):
            return False  # It is no function of the size.

    def _is_own_helper(self, name: str) -> bool:
        """Tell whether an attribute with a hook's name is only a parameter, or serves the user's other methods."""
        value: Any = getattr(self, name)
        if value is None or (name != "marks" and not callable(value)):
            return True
        members = [item for cls in type(self).__mro__ if not _is_ours(cls) for item in vars(cls).items()]
        methods = [getattr(item, "fget", item) for key, item in members if not key.startswith("__")]
        return any(name in method.__code__.co_names for method in methods if inspect.isfunction(method))
