"""Plots of estimates: the risk of extinction over time, and the mean time against the starting size."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, show
from ..estimate import Estimate
from ._axes import get_axes, name_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Matplotlib's logarithmic axis overflows well before a double does, as it adds margins and ticks.
_MOST_DECADES = 200
# The mark of a line whose heights are decimal exponents. Every line on its axes must then be one.
_EXPONENTS = "_pdmp_exponents"


def risk_curve(
    t: ArrayLike, estimate: Estimate, ax: Axes | None = None, *, log: bool = False, band: float = 2.0, **style: Any
) -> Axes:
    """Draw the probability of extinction by each time.

    Parameters
    ----------
    t : array
        The times that `estimate` was computed for. The risk at an infinite time is a dotted horizontal line.
    estimate : Estimate
        From ``extinction_probability(x0, level, t)``. An array `x0` gives a curve for each start.
    ax : matplotlib.axes.Axes, optional
    log : bool
        Use a logarithmic scale, on which a risk too small for a double is drawn from its `log_value`.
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
    >>> model, t = pdmp.Exponential(r=1.0, rate=1.0, survival=stats.beta(2, 1)), [0, 1, 5, 20]
    >>> ax = pdmp.plot.risk_curve(t, model.extinction_probability(4, 1, t), ax=Figure().subplots())
    >>> ax.lines[0].get_ydata().round(3)
    array([0.   , 0.049, 0.109, 0.125])
    """
    times = _abscissas("t", t, estimate, "extinction_probability")
    if not (times >= 0).all() or not np.isfinite(times).any():
        raise ValueError(f"t must hold times >= 0, of which at least one is finite, got {show(t)}")
    if (estimate.value > 1 + 1e-6).any():
        raise ValueError(f"estimate must hold probabilities, got a value of {np.nanmax(estimate.value):g}")
    return _draw(ax, times, estimate, ("t", "probability of extinction"), log, band, 1.0, style)


def extinction_time(
    x0: ArrayLike, estimate: Estimate, ax: Axes | None = None, *, log: bool = True, band: float = 2.0, **style: Any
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
        Use a logarithmic scale, on which a time too large for a double is drawn from its `log_value`.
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
    >>> model, x0 = pdmp.HansonTuckwellA(r=1.0, K=10, rate=1.0, m=1.0), [1, 5, 10]
    >>> ax = pdmp.plot.extinction_time(x0, model.mean_extinction_time(x0, 0), ax=Figure().subplots())
    >>> ax.lines[0].get_ydata().round()
    array([201., 365., 376.])
    """
    starts = _abscissas("x0", x0, estimate, "mean_extinction_time")
    if not np.isfinite(starts).all():
        raise ValueError(f"x0 must be finite, got {show(x0)}")
    if (estimate.log_value == np.inf).any() and not np.isfinite(estimate.log_value).any():
        raise ValueError(
            "every mean time above the level is infinite, so there is no curve; risk_curve draws the risk over time"
        )
    if not log and (np.isinf(estimate.value) & np.isfinite(estimate.log_value)).any():
        raise ValueError(f"a time of exp({np.nanmax(estimate.log_value):.6g}) needs log=True, got log={show(log)}")
    return _draw(ax, starts, estimate, ("starting size", "mean time to extinction"), log, band, np.inf, style)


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
    names: tuple[str, str],
    log: bool,
    band: float,
    most: float,
    style: dict[str, Any],
) -> Axes:
    band, order = checks.number("band", band, at_least=0), np.argsort(x, kind="stable")
    x, finite = x[order], np.isfinite(x[order])
    value, error, logs = (
        each.reshape(-1, x.size)[:, order] for each in (estimate.value, estimate.error, estimate.log_value)
    )
    labels = _labels(style.pop("label", None), len(value))
    ax = get_axes(ax)
    decades = np.where(np.isfinite(logs), logs / math.log(10), np.nan)
    exponents = any(hasattr(line, _EXPONENTS) for line in ax.lines)
    if log and not exponents and (np.abs(decades) > _MOST_DECADES).any():
        _use_exponents(ax)
        exponents = True

    heights = np.where(np.isfinite(value) & ((value > 0) | (not log)), value, np.nan)
    # Where a simulation saw no event, its error is already an upper bound.
    reach = np.where(value == 0, 1.0, band) * np.where(np.isfinite(error), error, np.nan)
    low, high = np.maximum(value - reach, 0), np.minimum(value + reach, most)
    if exponents:
        heights, low, high = decades, _log10(low), _log10(high)
    elif log:
        low = np.where(low > 0, low, np.nan)
        ax.set_yscale("log")
    if exponents or log:
        # A band that reaches 0 has no lower edge on this scale, so it runs to the least height that is drawn.
        low = np.where(np.isnan(low), np.fmin.reduce([heights, low, high], axis=None), low)

    for k, label in enumerate(labels):
        (line,) = ax.plot(x[finite], heights[k, finite], label=label, **style)
        drawn, color = [line], line.get_color()
        if band and estimate.method == "simulation":
            ax.fill_between(x[finite], low[k, finite], high[k, finite], color=color, alpha=0.25, linewidth=0)
        if not finite[-1] and np.isfinite(heights[k, -1]):
            drawn.append(ax.axhline(heights[k, -1], color=color, linestyle=":", linewidth=1))
        for each in drawn if exponents else ():
            setattr(each, _EXPONENTS, True)
    name_axes(ax, *names)
    return ax


def _labels(label: Any, n_curves: int) -> list[Any]:
    if label is None or isinstance(label, str) or not np.iterable(label):
        return [label] + [None] * (n_curves - 1)
    labels = list(label)
    if len(labels) != n_curves:
        raise ValueError(f"label must be one text, or one for each of the {n_curves} curves, got {show(label)}")
    return labels


def _log10(y: ArrayLike) -> Array:
    values = np.asarray(y, dtype=float)
    return np.log10(np.where(values > 0, values, np.nan))


def _use_exponents(ax: Axes) -> None:
    """Make the heights on these axes decimal exponents, with ticks that read as powers of ten."""
    from matplotlib.collections import PolyCollection
    from matplotlib.ticker import MaxNLocator

    if ax.patches or not all(isinstance(each, PolyCollection) for each in ax.collections):
        raise ValueError(
            f"ax must hold only lines and bands, which can be redrawn for values beyond 1e±{_MOST_DECADES}; "
            "got axes with bars or scattered points"
        )
    ax.set_yscale("linear")
    for line in ax.lines:
        # A vertical rule has its heights in fractions of the axes.
        if line.get_transform() is not ax.get_xaxis_transform():
            line.set_ydata(_log10(line.get_ydata()))
    # A band remembers its extent, so it is replaced.
    bands = list(ax.collections)
    for old in bands:
        old.remove()
    ax.relim()
    for old in bands:
        outlines = [np.asarray(path.vertices).T for path in old.get_paths()]
        new = PolyCollection([np.column_stack([x, _log10(y)]) for x, y in outlines], zorder=old.get_zorder())
        new.update_from(old)
        ax.add_collection(new)
    ax.set_autoscaley_on(True)
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    ax.yaxis.set_major_formatter(lambda y, _: f"$10^{{{y + 0.0:.12g}}}$")
