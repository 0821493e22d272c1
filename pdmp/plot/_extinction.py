"""Plots of estimates: the risk of extinction over time, and the mean time against the start."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, show
from ..estimate import Estimate
from ._axes import get_axes, name_axes
from ._exponents import MOST_DECADES, has_exponents, mark_as_exponents, to_exponents, use_exponents

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def risk_curve(
    t: ArrayLike,
    estimate: Estimate,
    ax: Axes | None = None,
    *,
    log: bool = False,
    band: float = 2.0,
    **style: Any,
) -> Axes:
    """Draw the probability of extinction by each time.

    Parameters
    ----------
    t : array
        The times that `estimate` was computed for. The risk at an infinite time is a dotted
        horizontal line.
    estimate : Estimate
        From ``extinction_probability(x0, level, t)``. An array `x0` gives a curve for each start.
    ax : matplotlib.axes.Axes, optional
    log : bool
        Use a logarithmic scale, on which a risk too small for a double is drawn from its
        `log_value`.
    band : float
        The half-width of the band around a simulation, in standard errors. 0 leaves it out.
    **style
        Passed to ``ax.plot``. For several curves, `label` may be a list.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from scipy import stats
    >>> import pdmp
    >>> model = pdmp.Exponential(r=1.0, rate=1.0, survival=stats.beta(2, 1))
    >>> t = [0, 1, 5, 20]
    >>> ax = pdmp.plot.risk_curve(t, model.extinction_probability(4, 1, t), ax=Figure().subplots())
    >>> ax.lines[0].get_ydata().round(3)
    array([0.   , 0.049, 0.109, 0.125])
    """
    times = _abscissas("t", t, estimate, "extinction_probability")
    if not (times >= 0).all() or not np.isfinite(times).any():
        raise ValueError(f"t must hold times >= 0, of which at least one is finite, got {show(t)}")
    if (estimate.value > 1 + 1e-6).any():
        raise ValueError(
            f"estimate must hold probabilities, got a value of {np.nanmax(estimate.value):g}"
        )
    ax = _draw(ax, times, estimate, style, log=log, band=band, ceiling=1.0)
    name_axes(ax, "t", "probability of extinction")
    return ax


def extinction_time(
    x0: ArrayLike,
    estimate: Estimate,
    ax: Axes | None = None,
    *,
    log: bool = True,
    band: float = 2.0,
    **style: Any,
) -> Axes:
    """Draw the mean time to extinction against the starting size.

    Parameters
    ----------
    x0 : array
        The starting sizes that `estimate` was computed for.
    estimate : Estimate
        From ``mean_extinction_time(x0, level)``. Infinite times are left out.
    ax : matplotlib.axes.Axes, optional
    log : bool
        Use a logarithmic scale, on which a time too large for a double is drawn from its
        `log_value`.
    band : float
        The half-width of the band around a simulation, in standard errors. 0 leaves it out.
    **style
        Passed to ``ax.plot``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import pdmp
    >>> model = pdmp.HansonTuckwellA(r=1.0, K=10, rate=1.0, m=1.0)
    >>> x0 = [1, 5, 10]
    >>> times = model.mean_extinction_time(x0, 0)
    >>> ax = pdmp.plot.extinction_time(x0, times, ax=Figure().subplots())
    >>> ax.lines[0].get_ydata().round()
    array([201., 365., 376.])
    """
    starts = _abscissas("x0", x0, estimate, "mean_extinction_time")
    if not np.isfinite(starts).all():
        raise ValueError(f"x0 must be finite, got {show(x0)}")
    if (estimate.log_value == np.inf).any() and not np.isfinite(estimate.log_value).any():
        raise ValueError(
            "every mean time above the level is infinite, so there is no curve; risk_curve draws "
            "the risk over time"
        )
    if not log and (np.isinf(estimate.value) & np.isfinite(estimate.log_value)).any():
        largest = np.nanmax(estimate.log_value)
        raise ValueError(f"a time of exp({largest:.6g}) needs log=True, got log={show(log)}")
    ax = _draw(ax, starts, estimate, style, log=log, band=band, ceiling=np.inf)
    name_axes(ax, "starting size", "mean time to extinction")
    return ax


def _abscissas(name: str, values: ArrayLike, estimate: object, source: str) -> Array:
    if not isinstance(estimate, Estimate):
        raise TypeError(f"estimate must be the result of {source}, got {show(estimate)}")
    x = checks.floats(name, values)
    if x.ndim != 1 or not x.size or estimate.shape[-1:] != x.shape:
        raise ValueError(
            f"{name} must be the 1-D array that the estimate was computed for; "
            f"got the shape {x.shape}, and {estimate.shape} for the estimate"
        )
    return x


def _draw(
    ax: Axes | None,
    x: Array,
    estimate: Estimate,
    style: dict[str, Any],
    *,
    log: bool,
    band: float,
    ceiling: float,
) -> Axes:
    """Draw a curve for each row of an estimate, with a band that stays below `ceiling`."""
    band = checks.number("band", band, at_least=0)
    order = np.argsort(x, kind="stable")
    x = x[order]
    finite = np.isfinite(x)
    value = estimate.value.reshape(-1, x.size)[:, order]
    error = estimate.error.reshape(-1, x.size)[:, order]
    log_value = estimate.log_value.reshape(-1, x.size)[:, order]
    labels = _labels(style.pop("label", None), len(value))

    ax = get_axes(ax)
    decades = np.where(np.isfinite(log_value), log_value / math.log(10), np.nan)
    in_exponents = has_exponents(ax)
    if log and not in_exponents and (np.abs(decades) > MOST_DECADES).any():
        use_exponents(ax)
        in_exponents = True

    # NaN leaves a gap, where a value cannot be shown on the scale.
    low, high = _band(value, error, band, ceiling)
    if in_exponents:
        heights = decades
        high = to_exponents(high)
        low = _floored(to_exponents(low), heights, high)
    elif log:
        heights = np.where(np.isfinite(value) & (value > 0), value, np.nan)
        low = _floored(np.where(low > 0, low, np.nan), heights, high)
        ax.set_yscale("log")
    else:
        heights = np.where(np.isfinite(value), value, np.nan)

    for k, label in enumerate(labels):
        lines = ax.plot(x[finite], heights[k, finite], label=label, **style)
        color = lines[0].get_color()
        if band and estimate.method == "simulation":
            ax.fill_between(
                x[finite], low[k, finite], high[k, finite], color=color, alpha=0.25, linewidth=0
            )
        if not finite[-1] and np.isfinite(heights[k, -1]):
            lines.append(ax.axhline(heights[k, -1], color=color, linestyle=":", linewidth=1))
        if in_exponents:
            mark_as_exponents(lines)
    return ax


def _band(value: Array, error: Array, n_errors: float, ceiling: float) -> tuple[Array, Array]:
    """Return the lower and upper edges of a band of so many errors."""
    # Where a simulation saw no event, its error is already an upper bound.
    half_width = np.where(value == 0, 1.0, n_errors) * np.where(np.isfinite(error), error, np.nan)
    return np.maximum(value - half_width, 0), np.minimum(value + half_width, ceiling)


def _floored(low: Array, heights: Array, high: Array) -> Array:
    """On a log scale a band that reaches 0 has no lower edge: run it to the least height drawn."""
    return np.where(np.isnan(low), np.fmin.reduce([heights, low, high], axis=None), low)


def _labels(label: Any, n_curves: int) -> list[Any]:
    """Return a label for each curve. One text labels the first only."""
    if label is None or isinstance(label, str) or not np.iterable(label):
        return [label] + [None] * (n_curves - 1)
    labels = list(label)
    if len(labels) != n_curves:
        raise ValueError(
            f"label must be one text, or one for each of the {n_curves} curves, got {show(label)}"
        )
    return labels
