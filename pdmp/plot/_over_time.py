"""Plots against time: sample paths and quantile fans."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import Array, show
from ..results import Paths, Summary
from ._axes import get_axes, name_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PATHS = 20
_FAN_PROBABILITIES = (0.05, 0.25, 0.5, 0.75, 0.95)


def paths(
    paths: Paths,
    *,
    which: int | Iterable[int] | None = None,
    component: str | int | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw sample paths, with each jump as a vertical segment at its exact time.

    Parameters
    ----------
    paths : Paths
        From ``simulate(..., record_jumps=True)``. Without that record, the states at the output
        times are joined by straight lines, so a jump slopes across one time step.
    which : int or list of int, optional
        The paths to draw. By default the first 20.
    component : str or int, optional
        The name or position of the component to draw. Needed when the state has several.
    ax : matplotlib.axes.Axes, optional
    **style
        Passed to ``ax.plot``. A `label` makes one legend entry for all the paths.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> import pdmp
    >>> model = pdmp.Logistic(r=1.5, K=1500, rate=0.5, survival=0.6)
    >>> result = model.simulate(10, np.linspace(0, 20, 201), n_paths=3, record_jumps=True, rng=1)
    >>> len(pdmp.plot.paths(result, ax=Figure().subplots()).lines)
    3
    """
    if not isinstance(paths, Paths):
        raise TypeError(f"paths must be the result of simulate, got {show(paths)}")
    t = _times(paths)
    part, name = _component(paths, component)
    curves = [_with_jumps(paths, i, t, part) for i in _chosen(which, len(paths.x))]
    ax = get_axes(ax)
    for curve in curves:
        ax.plot(*curve, **style)
        style.pop("label", None)
    name_axes(ax, "t", name)
    return ax


def fan(
    result: Summary | Paths,
    *,
    component: str | int | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw quantiles over time: the median as a line, and nested bands around it.

    The lowest quantile is paired with the highest, and so on inwards. One left without a partner on
    the other side of the median is a dashed line. Everything is labelled for ``ax.legend()``.

    Parameters
    ----------
    result : Summary or Paths
        A summary is drawn with its own quantiles, and paths with those at 5, 25, 50, 75 and 95%.
    component : str or int, optional
        The name or position of the component to draw. Needed when the state has several.
    ax : matplotlib.axes.Axes, optional
    **style
        Passed to ``ax.plot`` for the median, whose colour the bands take. A `label` makes one
        legend entry for the whole fan.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np
    >>> from matplotlib.figure import Figure
    >>> import pdmp
    >>> model = pdmp.Logistic(r=1.5, K=1500, rate=0.5, survival=0.6)
    >>> summary = model.summarize(10, np.linspace(0, 20, 41), n_paths=1000, rng=1)
    >>> pdmp.plot.fan(summary, ax=Figure().subplots()).get_legend_handles_labels()[1]
    ['median', '5–95%', '25–75%']
    """
    if not isinstance(result, (Summary, Paths)):
        raise TypeError(f"result must come from summarize or simulate, got {show(result)}")
    t = _times(result)
    part, name = _component(result, component)
    curves = _quantiles(result, part)
    ax = get_axes(ax)
    has_median = 0.5 in curves
    looks: dict[str, Any] = {"label": "median" if has_median else None, **style}
    # An empty line still takes the next colour of the cycle, and carries the caller's label.
    middle = (t, curves[0.5]) if has_median else (t[:0], t[:0])
    (line,) = ax.plot(*middle, **looks)
    color = line.get_color()
    prefix = "_" if "label" in style else ""  # A legend skips labels that start so.
    lows = sorted(q for q in curves if q < 0.5)
    highs = sorted((q for q in curves if q > 0.5), reverse=True)
    n_bands = min(len(lows), len(highs))
    for k, (low, high) in enumerate(zip(lows, highs, strict=False)):
        label = f"{prefix}{100 * low:g}–{100 * high:g}%"
        alpha = 0.12 + 0.2 * (k + 1) / n_bands
        ax.fill_between(
            t, curves[low], curves[high], color=color, alpha=alpha, linewidth=0, label=label
        )
    for q in lows[n_bands:] + highs[n_bands:]:
        label = f"{prefix}{100 * q:g}%"
        ax.plot(t, curves[q], color=color, linestyle="--", linewidth=1, label=label)
    name_axes(ax, "t", name)
    return ax


def _times(result: Paths | Summary) -> Array:
    t = np.ravel(result.t)
    if t.size < 2:
        raise ValueError(
            "a plot over time needs at least two output times, such as np.linspace(0, 10, 201), "
            f"got {show(t)}"
        )
    return t


def _component(result: Paths | Summary, component: object) -> tuple[Any, str]:
    """Return the index that picks the component from an array of states, and its name."""
    names = result.components
    if not names:
        if component is not None:
            raise ValueError(
                f"component must be left out for a scalar state, got {show(component)}"
            )
        return ..., "x"
    if component is None and len(names) == 1:
        component = 0
    if isinstance(component, str) and component in names:
        component = names.index(component)
    if not (isinstance(component, (int, np.integer)) and -len(names) <= component < len(names)):
        raise ValueError(
            f"component must be one of {', '.join(map(repr, names))}, or its position, "
            f"got {show(component)}"
        )
    return (..., int(component)), names[int(component)]


def _chosen(which: Any, n_paths: int) -> list[int]:
    if which is None:
        return list(range(min(n_paths, _MOST_PATHS)))
    chosen = list(which) if np.iterable(which) else [which]
    for i in chosen:
        is_integer = isinstance(i, (int, np.integer)) and not isinstance(i, bool)
        if not (is_integer and -n_paths <= i < n_paths):
            raise ValueError(
                f"which must hold numbers of paths, from 0 to {n_paths - 1}, got {show(i)}"
            )
    return chosen


def _with_jumps(result: Paths, i: int, t: Array, part: Any) -> tuple[Array, Array]:
    """Return the corners of path i: its outputs, and both ends of each recorded jump."""
    x = result.x[i][part].ravel()
    try:
        jumps = result.jumps(i)
    except ValueError:
        return t, x  # The jumps were not recorded.
    shown = jumps.t >= t[0]
    times = np.concatenate([np.repeat(jumps.t[shown], 2), t])
    ends = np.column_stack([jumps.before[shown][part], jumps.after[shown][part]])
    states = np.concatenate([ends.ravel(), x])
    # Paths are right-continuous, so an output at the time of a jump must come after both its ends.
    order = np.argsort(times, kind="stable")
    return times[order], states[order]


def _quantiles(result: Paths | Summary, part: Any) -> dict[float, Array]:
    """Return the curve of each quantile, by its probability."""
    if isinstance(result, Paths):
        # Order statistics, because interpolating towards an overflowed state gives NaN.
        found = np.quantile(result.x[part], _FAN_PROBABILITIES, axis=0, method="inverted_cdf")
        return {q: curve.ravel() for q, curve in zip(_FAN_PROBABILITIES, found, strict=True)}
    probabilities = np.ravel(result.probabilities).round(12).tolist()
    if not probabilities:
        raise ValueError(
            "the summary has no quantiles to draw: call summarize(..., quantiles=(0.05, 0.5, 0.95))"
        )
    curves = result.quantiles[part].reshape(len(probabilities), -1)
    return dict(zip(probabilities, curves, strict=True))
