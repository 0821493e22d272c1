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
# A frozen distribution with no arguments, from which `_frozen` makes others.
_BLANK = stats.uniform()
_FORMS = (
    "a frozen scipy.stats distribution such as stats.beta(3, 2), a number, a list of values "
    "or a pdmp.mixture"
)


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
        return _up_to_date(value, name)
    if not is_distribution(value):
        return _observed(value, name)
    _check_has_parameters(value, name)
    mend_normals(value)
    law = stock_law(value, partial(_adapt, name=name, is_users=False))
    if law is None:
        law = users_law(value, partial(_adapt_users, name=name))
        if caveat := law._caveat():
            warn(caveat, AccuracyWarning)
    return law


def _check_has_parameters(value: Any, name: str) -> None:
    """Refuse a whole family of distributions."""
    if isinstance(value, type):
        raise TypeError(
            f"{name} must be an instance, such as stats.Normal(mu=0, sigma=1), "
            f"got the class {value!r}"
        )
    # A histogram, or a table of values `xk`, has the type of a family but needs no parameters.
    if isinstance(value, _FAMILIES) and not (
        isinstance(value, stats.rv_histogram) or hasattr(value, "xk")
    ):
        raise TypeError(
            f"{name} must be a frozen distribution, got the family {value.name}: "
            f"call it with its parameters, as in stats.{value.name}({value.shapes or ''})"
        )


def _up_to_date(law: Law, name: str) -> Law:
    """Return the law itself, or a fresh one if what it was made from has changed."""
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
        """Return the mixture of the laws as they are now: the same object until one changes."""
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
        raise ValueError(
            f"a mixture's weights must sum to 1, got {show(weights)}, which sum to {total:g}"
        )
    shares = []
    sources = []
    for weight, (_, given), law in zip(weights, pairs, laws, strict=True):
        if weight > 0:
            shares.append(weight / total)
            # A distribution is kept as it was given, so that a later change to it is seen.
            sources.append(given if is_distribution(given) else law)
    return _GivenMixture(shares, sources)


def _observed(value: Any, name: str) -> Law:
    """Return the law that gives equal weight to each of some numbers."""
    try:
        values = checks.floats(name, value)
    except TypeError:
        raise TypeError(f"{name} must be {_FORMS}; got {show(value)}") from None
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be one finite number or a flat, non-empty list of them, got {show(value)}"
        )
    return Atoms(values)


def _adapt(source: Any, name: str, is_users: bool) -> Law:
    """Return a new law for a frozen or new-style distribution."""
    low, high = source.support()
    if np.ndim(low) or np.ndim(high):
        given = show((*source.args, *source.kwds.values())) if hasattr(source, "dist") else source
        raise TypeError(f"{name} must have one number for each parameter, got {given}")
    family = None if is_users else stock_family(source)
    values = [float(value) for value in parameters(source)] if family else []
    law = _law_class(source, is_users, family)(source, is_users, family, values)
    # SciPy answers bad parameters with a support of NaN.
    if not low <= high:
        raise ValueError(f"{name} has parameters that its family does not allow: {law!r}")
    if _is_table(source):
        shift = low - source.dist.xk[0]
        return Atoms(source.dist.xk + shift, source.dist.pk)
    return law.listed() if isinstance(law, WideLattice) else law


def _law_class(source: Any, is_users: bool, family: str | None) -> type[WideLattice | Continuous]:
    if is_discrete(source):
        return WideLattice
    is_exact_new_style = not is_users and isinstance(source, (stats.Normal, stats.Uniform))
    return Continuous if family in EXACT_FAMILIES or is_exact_new_style else Audited


def _is_table(frozen: Any) -> bool:
    """Tell whether a distribution was made by ``stats.rv_discrete(values=(xk, pk))``."""
    return hasattr(getattr(frozen, "dist", None), "xk")


def _adapt_users(source: Any, name: str) -> tuple[Law, Callable[[], bytes]]:
    """Return the law, and a function that evaluates its formulas at typical points."""
    frozen = _frozen(source) if isinstance(source, _FAMILIES) else source
    law = _adapt(frozen, name, is_users=True)
    if _is_table(frozen):
        return law, bytes  # It is nothing but its two arrays, so there is nothing to evaluate.
    formulas = Formulas(frozen)
    points = (law._typical(tuple(PROBES)) - formulas.loc) / formulas.scale
    if is_discrete(frozen):
        points = np.round(points)
    return law, partial(formulas.values, points)


def _frozen(dist: Any) -> Any:
    """Freeze a distribution without parameters. SciPy's `freeze` would build a new instance."""
    frozen = copy.copy(_BLANK)
    frozen.dist = dist
    return frozen
