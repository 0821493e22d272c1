"""The functions that a SciPy distribution defines for itself, made safe to call at any point.

SciPy fills in the others by quadrature and root finding, one point at a time. Those are slow, lose
the tails, and recurse without end for a law that has neither a cdf nor a density, so they are never
called.

SciPy has two interfaces. A frozen distribution, such as ``stats.norm(0, 1)``, holds its family as
`dist`. A new-style one, such as ``stats.Normal()``, has other names for some of its methods.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from ...checks import Array
from ...errors import ignoring

Function = Callable[[Array], Array]

#: How a formula fails at a point for which it was not written, or on an array when it was written
#: for one number. An overflow in SciPy's compiled functions can surface as a SystemError.
FAILURES = (ArithmeticError, ValueError, TypeError, RuntimeError, IndexError, SystemError)

#: The probabilities at which a law is evaluated to see whether it has changed.
PROBES = np.array([1e-6, 1e-3, 0.03, 0.13, 0.31, 0.52, 0.71, 0.89, 0.98, 0.999, 0.999999])

_NEW_STYLE_NAMES = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}
_OTHER_TAIL = {"cdf": "sf", "sf": "cdf", "ppf": "isf", "isf": "ppf"}
# A kernel density estimate takes memory in proportion to the number of points that it is given.
_BATCH = 8192
# A batch that fails is cut down to this size, so that one bad point slows only its neighbours.
_SMALL_BATCH = 64


class Formulas:
    """A distribution's own `cdf`, `sf`, `ppf`, `isf` and `density`, each None if it has none.

    They are those of the standard form (X - loc) / scale, whose support is `ends`. `density` is the
    pmf of a discrete law. Each gives NaN where it fails, and `failure` is the last exception that
    one raised.
    """

    def __init__(self, source: Any) -> None:
        self.failure: Exception | None = None
        self.loc = 0.0
        self.scale = 1.0
        self._owner = source
        self._shapes: tuple[Any, ...] = ()
        self._source = source
        self.is_frozen = hasattr(source, "dist")
        if self.is_frozen and not _replaces_methods(source):
            # The family's methods see the standard form, with no digits lost to `loc`.
            self._owner = source.dist
            *shapes, loc, scale = parameters(source)
            self._shapes = tuple(shapes)
            self.loc = float(loc)
            self.scale = float(scale)
        low, high = self._owner.support(*self._shapes)
        self.ends = float(low), float(high)
        self.cdf = self._formula("cdf")
        self.sf = self._formula("sf")
        self.ppf = self._formula("ppf")
        self.isf = self._formula("isf")
        self.density = self._formula("pmf" if is_discrete(source) else "pdf")

    def values(self, x: Array) -> bytes:
        """Return the values of all the formulas at these points, or at a few probabilities."""
        found = [formula(x) for formula in (self.cdf, self.sf, self.density) if formula]
        found += [formula(PROBES) for formula in (self.ppf, self.isf) if formula]
        return b"".join(values.tobytes() for values in found)

    def excuse(self) -> str:
        """Return the end of an error message, which quotes the exception that a formula raised."""
        return f" (it raised {self.failure!r})" if self.failure else ""

    def _formula(self, name: str) -> Function | None:
        if defines(self._source, name):
            return self._guarded(name)
        if name not in ("ppf", "isf") and defines(self._source, f"log{name}"):
            return self._guarded(f"log{name}", np.exp)
        return None

    def _guarded(self, name: str, finish: Function = np.asarray) -> Function:
        """Return a method as a function of any array, which neither raises nor warns."""
        method = getattr(self._owner, name if self.is_frozen else _new_style(name))

        def on_batch(points: Array) -> Any:
            try:
                return method(points, *self._shapes)
            except FAILURES:
                if points.size > _SMALL_BATCH:
                    batches = np.array_split(points, math.ceil(points.size / _SMALL_BATCH))
                    return np.concatenate([on_batch(batch) for batch in batches])
                return [self._at_one_point(name, method, point) for point in points]

        def guarded(x: Array) -> Array:
            points = np.ravel(x)
            values = np.empty(points.size)
            with ignoring(Warning), np.errstate(all="ignore"):
                for first in range(0, points.size, _BATCH):
                    batch = slice(first, first + _BATCH)
                    values[batch] = on_batch(points[batch])
                return finish(values.reshape(np.shape(x)))

        return guarded

    def _at_one_point(self, name: str, method: Callable[..., Any], point: float) -> float:
        """Evaluate a formula that may have been written for one number, with `math` or `if`.

        SciPy's public method would give it an array. So the formula itself, such as `_cdf`, is
        tried first, at those points at which SciPy would have called it.
        """
        low, high = self.ends
        is_end_atom = name == "pmf" and point in self.ends
        inside = name in ("ppf", "isf") or low < point < high or is_end_atom
        attempts = [method]
        if inside and self._owner is not self._source and _overrides(self._owner, f"_{name}"):
            attempts.insert(0, getattr(self._owner, f"_{name}"))
        for attempt in attempts:
            try:
                return float(np.ravel(attempt(point, *self._shapes))[0])
            except FAILURES as error:
                self.failure = error.with_traceback(None)
        return np.nan


def mend_normals(source: Any) -> None:
    """Give back their class to the `stats.Normal` laws in a pickled or copied distribution.

    `Normal.__new__` returns a standard normal when it is called without arguments, as pickle calls
    it. The copy keeps its parameters and ignores them, so a worker process would draw from the
    wrong law.
    """
    if type(source).__name__ == "StandardNormal" and getattr(source, "_original_parameters", None):
        source.__class__ = stats.Normal
        source.reset_cache()
    for component in getattr(source, "_components", ()):
        mend_normals(component)
    if hasattr(source, "_dist"):
        mend_normals(source._dist)


def parameters(frozen: Any) -> list[Any]:
    """Return a frozen distribution's shapes, loc and scale, however they were passed."""
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    names = [*shapes, "loc", "scale"]
    positional = dict(zip(names, frozen.args, strict=False))
    given = {"loc": 0.0, "scale": 1.0, **positional, **frozen.kwds}
    return [given[name] for name in names]


def is_discrete(source: Any) -> bool:
    """Tell whether a frozen or new-style distribution is one of SciPy's discrete kinds."""
    if isinstance(getattr(source, "dist", None), stats.rv_discrete):
        return True
    # SciPy does not export the new-style base class.
    return any(cls.__name__ == "DiscreteDistribution" for cls in type(source).__mro__)


def defines(source: Any, name: str) -> bool:
    """Tell whether a distribution has its own formula for what frozen laws call `name`."""
    if hasattr(source, "dist"):
        return (
            _replaces(source, name)
            or _overrides(source.dist, f"_{name}")
            or _overrides(source.dist, name)
        )
    if hasattr(source, "components"):
        # A mixture can add up probabilities, but not quantiles.
        is_additive = name in ("cdf", "sf", "pdf")
        return is_additive and all(defines(part, name) for part in source.components)
    if not hasattr(source, "_overrides"):
        # This is not SciPy's class, so nothing is filled in.
        return hasattr(source, _new_style(name))
    return _new_style_defines(source, name)


def _new_style_defines(source: Any, name: str) -> bool:
    # A transformed law has the formulas of the law inside it.
    while hasattr(source, "_dist"):
        is_truncated = type(source).__name__ == "TruncatedDistribution"
        if is_truncated and name in ("cdf", "sf", "logcdf", "logsf"):
            return False  # SciPy finds these by quadrature wherever a difference would lose digits.
        source = source._dist
    # A falling transform swaps the two tails, so a formula for either one counts.
    names = name, _OTHER_TAIL.get(name, name)
    return any(source._overrides(f"_{_new_style(each)}_formula") for each in names)


def _new_style(name: str) -> str:
    return _NEW_STYLE_NAMES.get(name, name)


def _overrides(dist: Any, attribute: str) -> bool:
    """Tell whether a family has something other than SciPy's generic method of this name."""
    if attribute in vars(dist):
        return True
    generic = stats.rv_discrete if isinstance(dist, stats.rv_discrete) else stats.rv_continuous
    return getattr(type(dist), attribute, None) is not getattr(generic, attribute, None)


def _replaces(frozen: Any, name: str) -> bool:
    """Tell whether a user has replaced a method of the frozen object, and not of its family."""
    if name in vars(frozen):
        return True
    method = getattr(type(frozen), name, None)
    return method is not None and not method.__module__.startswith("scipy.")


def _replaces_methods(frozen: Any) -> bool:
    names = ("cdf", "sf", "ppf", "isf", "pdf", "pmf", "support")
    return any(_replaces(frozen, name) for name in names)
