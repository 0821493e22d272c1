"""Turn any accepted form of a law into a `Law`."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import stats

from .. import checks
from ..checks import Array, show
from .base import Law
from .kinds import Atoms, Continuous, Mixture, WideLattice

_FAMILIES = (stats.rv_continuous, stats.rv_discrete)
_MOST_ATOMS = 2**20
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
        return value
    if not is_distribution(value):
        return _observed(value, name)
    if isinstance(value, type):
        raise TypeError(f"{name} must be an instance, such as stats.Normal(mu=0, sigma=1), got the class {value!r}")
    if isinstance(value, _FAMILIES) and not (isinstance(value, stats.rv_histogram) or hasattr(value, "xk")):
        raise TypeError(
            f"{name} must be a frozen distribution, got the family {value.name}: "
            f"call it with its parameters, as in stats.{value.name}({value.shapes or ''})"
        )
    return _adapt(_Request(_identity(value, name), value, name))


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
    return Mixture([weights[k] / total for k in kept], [laws[k] for k in kept])


def _observed(value: Any, name: str) -> Law:
    try:
        values = checks.floats(name, value)
    except TypeError:
        raise TypeError(f"{name} must be {_FORMS}; got {show(value)}") from None
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise ValueError(f"{name} must be one finite number or a flat, non-empty list of them, got {show(value)}")
    return Atoms(values)


@dataclass(frozen=True)
class _Request:
    """A SciPy object, compared by `key`. Holding the object keeps a key made from its id unique."""

    key: Hashable
    source: Any = field(compare=False)
    name: str = field(compare=False)


def _family(source: Any) -> str | None:
    """Return the name of SciPy's own family that a frozen distribution is from, if any."""
    dist = getattr(source, "dist", None)
    name = getattr(dist, "name", None)
    stock: Any = getattr(stats, name, None) if isinstance(name, str) else None
    return name if dist is not None and type(stock) is type(dist) and (stock.a, stock.b) == (dist.a, dist.b) else None


def _identity(source: Any, name: str) -> Hashable:
    if not hasattr(source, "dist"):
        return id(source)
    given = (*source.args, *source.kwds.values())
    if not all(checks.is_number(value) for value in given):
        raise TypeError(f"{name} must have one number for each parameter, got {show(given)}")
    return _family(source) or id(source), tuple(source.kwds), tuple(map(float, given))


@lru_cache(maxsize=64)
def _adapt(request: _Request) -> Law:
    """Equal requests share one `Law`, and so share its quantile table."""
    source = request.source() if isinstance(request.source, _FAMILIES) else request.source
    low, high = source.support()
    if np.ndim(low) or np.ndim(high):
        raise TypeError(f"{request.name} must have one number for each parameter, got {source}")
    family, dist = _family(source), getattr(source, "dist", None)
    law = Continuous(source, family, _parameters(source) if family else ())
    if not low <= high:
        raise ValueError(f"{request.name} has parameters that its family does not allow: {law!r}")
    if hasattr(dist, "xk"):
        return Atoms(source.dist.xk + (low - source.dist.xk[0]), source.dist.pk)
    if isinstance(dist, stats.rv_discrete) or any(c.__name__ == "DiscreteDistribution" for c in type(source).__mro__):
        values, probabilities, complete = _list_atoms(source)
        if complete:
            return Atoms(values, probabilities, repr(law))
        return WideLattice(source, family, values, probabilities)
    return law


def _parameters(source: Any) -> list[float]:
    names = [*(source.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, source.args, strict=False)), **source.kwds}
    return [float(given[name]) for name in names]


def _list_atoms(source: Any) -> tuple[Array, Array, bool]:
    """Widen a window about the median until no mass is left outside it, or it is too wide."""
    low, high = source.support()
    centre, reach = float(source.median()), 32
    while True:
        values = centre + np.arange(-min(reach, centre - low), min(reach, high - centre) + 1)
        probabilities = np.asarray(source.pmf(values))
        ends_empty = (values[0] <= low or probabilities[0] < 1e-30) and (
            values[-1] >= high or probabilities[-1] < 1e-30
        )
        complete = bool(ends_empty and probabilities.sum() > 1 - 1e-6)
        if complete or values.size >= _MOST_ATOMS:
            return values, probabilities, complete
        reach *= 2
