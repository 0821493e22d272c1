"""SciPy's distributions behind the interface of a `Law`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from ...checks import Array, is_number, show
from ...errors import ignoring
from ..base import Law
from .formulas import mend_normals
from .lazy import lazy

_GENERIC = (*stats.rv_continuous.__mro__, stats.rv_discrete)


class SciPyLaw(Law):
    """A frozen or new-style distribution.

    It `is_users` unless it is one of SciPy's own, unaltered. Only then is `source` the user's
    object and not a copy. `family` and `parameters` are known for SciPy's own frozen ones.
    """

    def __init__(
        self, source: Any, is_users: bool, family: str | None, parameters: Sequence[float]
    ) -> None:
        self.source = source
        self.is_users = is_users
        self.family = family
        self.parameters = tuple(parameters)
        self._new_style = hasattr(source, "icdf")
        low, high = source.support()
        self._support = float(low), float(high)

    def __getstate__(self) -> dict[str, Any]:
        # What was worked out from the source holds closures, and is cheap to work out again.
        state = dict(vars(self))
        for name in list(state):
            if isinstance(getattr(type(self), name, None), lazy):
                del state[name]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        mend_normals(self.source)

    def _method(self, frozen: str, new_style: str) -> Any:
        """Return the source's method that has these names in SciPy's two interfaces."""
        return getattr(self.source, new_style if self._new_style else frozen)

    def support(self) -> tuple[float, float]:
        return self._support

    def mean(self) -> float:
        stated = self._stated_moment(1, self.source.mean)
        return super().mean() if stated is None else stated

    def var(self) -> float:
        stated = self._stated_moment(2, self._method("var", "variance"))
        return super().var() if stated is None else stated

    def _stated_moment(self, order: int, method: Callable[[], float]) -> float | None:
        """Return SciPy's formula for a moment, if it has one and the tails allow it to be finite.

        Many of its formulas give NaN or a finite number outside the range in which they hold.
        """
        if not self._states_moments():
            return None
        with ignoring(Warning):
            value = float(method())
        return value if np.isfinite(value) and not self._diverges(order) else None

    def _states_moments(self) -> bool:
        """Tell whether the source has formulas for its moments that describe this very law."""
        if self._new_style:
            return not self.is_users
        classes = [cls for cls in type(self.source.dist).__mro__ if cls not in _GENERIC]
        if self.is_users and classes[:1] != [stats.rv_histogram]:
            # A user may have changed the law, which still inherits the moments of its parent.
            classes = [cls for cls in classes[:1] if not cls.__module__.startswith("scipy.")]
        return any(name in vars(cls) for cls in classes for name in ("_stats", "_munp"))

    def _diverges(self, order: int) -> bool:
        """Tell whether a tail falls so slowly that the moment of this order is infinite."""
        return False

    def __repr__(self) -> str:
        if self._new_style:
            return " ".join(str(self.source).split())
        arguments = [_text(value) for value in self.source.args]
        arguments += [f"{name}={_text(value)}" for name, value in self.source.kwds.items()]
        return f"{self.family or type(self.source.dist).__name__}({', '.join(arguments)})"


def _text(value: Any) -> str:
    return f"{value:g}" if is_number(value) else show(value)


class Continuous(SciPyLaw):
    """A continuous distribution that is used as it is. `parameters` ends with its loc and scale."""

    def _pdf(self, x: Array) -> Array:
        return np.asarray(self.source.pdf(x))

    def _cdf(self, x: Array) -> Array:
        return np.asarray(self.source.cdf(x))

    def _sf(self, x: Array) -> Array:
        return np.asarray(self._method("sf", "ccdf")(x))

    def _ppf(self, q: Array) -> Array:
        return np.asarray(self._method("ppf", "icdf")(q))

    def _isf(self, q: Array) -> Array:
        return np.asarray(self._method("isf", "iccdf")(q))
