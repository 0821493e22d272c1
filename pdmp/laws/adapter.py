"""Turn any accepted form of a law into a `Law`."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from .. import checks
from ..checks import show
from ..errors import AccuracyWarning, warn
from .atoms import Atoms, Mixture
from .base import Law
from .cache import stock_family, stock_law, users_law
from .distributions.continuous import EXACT_FAMILIES, Audited
from .distributions.discrete import WideLattice
from .distributions.formulas import PROBES, Formulas, is_discrete, mend_normals, parameters
from .distributions.wrapped import Continuous, SciPyLaw

_FAMILIES = (stats.rv_continuous, stats.rv_discrete)
_BLANK = stats.uniform()
_FORMS = "a frozen scipy.stats distribution such as stats.beta(3, 2), a number, a list of values or a pdmp.mixture"


def is_distribution(value: object) -> bool:
    """Tell a distribution object, frozen or not, from numbers and arrays."""
    return (
        isinstance(value, (Law, *_FAMILIES))
        or isinstance(getattr(value, "dist", None), _FAMILIES)
        or (hasattr(value, "icdf") and hasattr(value, "iccdf"))
    )


def as_law(value: Any, name: str = "law") -> Law:
    """Return the `Law` for any accepted form. `name` is the argument's name, for errors."""
    if isinstance(value, Law):
        return _as_it_is_now(value, name)
    if not is_distribution(value):
        return _observed(value, name)
    if isinstance(value, type):
        raise TypeError(f"{name} must be an instance, such as stats.Normal(mu=0, sigma=1), got the class {value!r}")
    if isinstance(value, _FAMILIES) and not (isinstance(value, stats.rv_histogram) or hasattr(value, "xk")):
        raise TypeError(
            f"{name} must be a frozen distribution, got the family {value.name}: "
            f"call it with its parameters, as in stats.{value.name}({value.shapes or ''})"
        )
    mend_normals(value)
    law = stock_law(value, partial(_adapt, name=name, is_users=False))
    if law is None:
        law = users_law(value, partial(_adapt_users, name=name))
        if caveat := law._caveat():
            warn(caveat, AccuracyWarning)
    return law


def _as_it_is_now(law: Law, name: str) -> Law:
    """Return a law that pdmp made, or a fresh one if the distributions that it was made from have changed."""
    if isinstance(law, _GivenMixture):
        return law.now()
    if isinstance(law, SciPyLaw) and law.is_users:
        return as_law(law.source, name)
    if not type(law).__module__.startswith("pdmp.") and not getattr(law, "_is_copy", False):
        return users_law(law, _copy_subclass)
    return law


def _copy_subclass(law: Law) -> tuple[Law, Callable[[], bytes]]:
    """Return a copy of an instance of a user's subclass of `Law`, which no cache has seen."""
    fresh = copy.copy(law)
    vars(fresh).pop("_known_quantiles", None)
    vars(fresh)["_is_copy"] = True
    return fresh, partial(_cdf_bytes, law, fresh.ppf(PROBES))


def _cdf_bytes(law: Law, x: checks.Array) -> bytes:
    return np.asarray(law.cdf(x)).tobytes()


class _GivenMixture(Mixture):
    """What `mixture` returns. It follows any change in the distributions that it was given."""

    def __init__(self, weights: list[float], given: list[Any]) -> None:
        self.weights = tuple(weights)
        self._given = given
        self._fixed = Mixture(self.weights, self.parts)

    @property
    def parts(self) -> tuple[Law, ...]:  # type: ignore[override]
        return tuple(as_law(law, "a mixture's law") for law in self._given)

    def now(self) -> Mixture:
        """Return the mixture of the laws as they are now, which is the same object until one changes."""
        parts = self.parts
        if parts != self._fixed.parts or tuple(self.weights) != self._fixed.weights:
            self._fixed = Mixture(self.weights, parts)
        return self._fixed

    def _ppf(self, q: checks.Array) -> checks.Array:
        return self.now()._ppf(q)

    def _isf(self, q: checks.Array) -> checks.Array:
        return self.now()._isf(q)


def mixture(parts: Iterable[tuple[float, Any]]) -> Law:
    """Return the law that follows each given law with the given probability.

    Parameters
    ----------
    parts : list of (weight, law)
        The weights must sum to 1. A law may be in any form, so a number makes an atom.

    Examples
    --------
    >>> from scipy import stats
    >>> mixture([(0.1, 0.0), (0.9, stats.beta(3, 2))])
    mixture([(0.1, 0), (0.9, beta(3, 2))])
    """
    try:
        pairs = [(weight, law) for weight, law in parts]
    except (TypeError, ValueError):
        raise TypeError(f"mixture takes a list of (weight, law) pairs, got {show(parts)}") from None
    weights = [checks.number("a mixture's weight", weight, at_least=0) for weight, _ in pairs]
    laws = [as_law(law, "a mixture's law") for _, law in pairs]
    total = sum(weights)
    if abs(total - 1) > 1e-9:
        raise ValueError(f"a mixture's weights must sum to 1, got {show(weights)}, which sum to {total:g}")
    kept = [k for k, weight in enumerate(weights) if weight > 0]
    given = [pairs[k][1] if is_distribution(pairs[k][1]) else laws[k] for k in kept]
    return _GivenMixture([weights[k] / total for k in kept], given)


def _observed(value: Any, name: str) -> Law:
    try:
        values = checks.floats(name, value)
    except TypeError:
        raise TypeError(f"{name} must be {_FORMS}; got {show(value)}") from None
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise ValueError(f"{name} must be one finite number or a flat, non-empty list of them, got {show(value)}")
    return Atoms(values)


def _adapt(source: Any, name: str, is_users: bool) -> Law:
    low, high = source.support()
    if np.ndim(low) or np.ndim(high):
        given = show((*source.args, *source.kwds.values())) if hasattr(source, "dist") else source
        raise TypeError(f"{name} must have one number for each parameter, got {given}")
    family = None if is_users else stock_family(source)
    values = [float(value) for value in parameters(source)] if family else []
    is_exact = family in EXACT_FAMILIES or (not is_users and isinstance(source, (stats.Normal, stats.Uniform)))
    kind = WideLattice if is_discrete(source) else Continuous if is_exact else Audited
    law = kind(source, is_users, family, values)
    if not low <= high:
        raise ValueError(f"{name} has parameters that its family does not allow: {law!r}")
    if hasattr(getattr(source, "dist", None), "xk"):
        return Atoms(source.dist.xk + (low - source.dist.xk[0]), source.dist.pk)
    return law.listed() if isinstance(law, WideLattice) else law


def _adapt_users(source: Any, name: str) -> tuple[Law, Callable[[], bytes]]:
    """Return the law, and a function that gives the values of the distribution's formulas at typical points."""
    frozen = _frozen(source) if isinstance(source, _FAMILIES) else source
    law = _adapt(frozen, name, is_users=True)
    if hasattr(getattr(frozen, "dist", None), "xk"):
        return law, bytes  # It is nothing but its two arrays.
    formulas = Formulas(frozen)
    points = (law._typical(tuple(PROBES)) - formulas.loc) / formulas.scale
    return law, partial(formulas.values, np.round(points) if is_discrete(frozen) else points)


def _frozen(dist: Any) -> Any:
    """Freeze a distribution without parameters. SciPy would rebuild it from its constructor's arguments."""
    frozen = copy.copy(_BLANK)
    frozen.dist = dist
    return frozen
