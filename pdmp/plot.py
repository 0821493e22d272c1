"""Plots of results. Each function draws on `ax`, or on a new pyplot figure, and returns the axes.

Matplotlib is imported only when a new figure is needed, and its settings are never changed.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import Array, show
from .laws import Law, as_law
from .results import Paths, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["fan", "law", "paths", "threshold_map"]

_MOST_PATHS = 20
_MOST_LABELLED_ATOMS = 6
_FAN_PROBABILITIES = (0.05, 0.25, 0.5, 0.75, 0.95)
_SAMPLE_COLOR = "0.78"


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
        From ``simulate(..., record_jumps=True)``. Without that record, the states at the output times
        are joined by straight lines, so a jump slopes across one time step.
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
    t, (part, name) = _times(paths), _component(paths, component)
    curves = [_with_jumps(paths, i, t, part) for i in _chosen(which, len(paths.x))]
    ax = _axes(ax)
    for curve in curves:
        ax.plot(*curve, **style)
        style.pop("label", None)
    _name_axes(ax, "t", name)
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
        Passed to ``ax.plot`` for the median, whose colour the bands take. A `label` makes one legend
        entry for the whole fan.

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
    t, (part, name) = _times(result), _component(result, component)
    curves = _quantiles(result, part)
    ax = _axes(ax)
    # An empty line still takes the next colour of the cycle, and carries the caller's label.
    middle = (t, curves[0.5]) if 0.5 in curves else ([], [])
    (line,) = ax.plot(*middle, **{"label": "median" if 0.5 in curves else None, **style})
    color, prefix = line.get_color(), "_" if "label" in style else ""
    lows, highs = sorted(q for q in curves if q < 0.5), sorted((q for q in curves if q > 0.5), reverse=True)
    n_bands = min(len(lows), len(highs))
    for k, (low, high) in enumerate(zip(lows, highs, strict=False)):
        label = f"{prefix}{100 * low:g}–{100 * high:g}%"
        alpha = 0.12 + 0.2 * (k + 1) / n_bands
        ax.fill_between(t, curves[low], curves[high], color=color, alpha=alpha, linewidth=0, label=label)
    for q in lows[n_bands:] + highs[n_bands:]:
        ax.plot(t, curves[q], color=color, linestyle="--", linewidth=1, label=f"{prefix}{100 * q:g}%")
    _name_axes(ax, "t", name)
    return ax


def law(
    law: Any,
    sample: ArrayLike | None = None,
    *,
    bins: int | ArrayLike = 50,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a law, over a histogram of a sample if one is given.

    A density that diverges runs off the top of the axes, whose height is set by its average over each
    bin. Atoms are stems, with the sample's share at each as a grey bar behind. For a discrete law the
    height of a stem is its probability. Beside a density, heights are in proportion to probability, and
    the largest atoms have theirs written on them.

    Parameters
    ----------
    law : law
        In any form that pdmp accepts, such as the result of `PDMP.invariant` or a SciPy distribution.
    sample : array, optional
        Values outside the range drawn still count in the total, so the bars stay comparable with the law.
    bins : int or array
        The number of bins, over a range that leaves out long tails; or their edges, which set the range.
    ax : matplotlib.axes.Axes, optional
    **style
        Passed to ``ax.plot`` for the law.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from scipy import stats
    >>> import pdmp
    >>> model = pdmp.Logistic(r=1.0, K=1.0, rate=0.5, survival=stats.uniform())
    >>> sample = model.simulate(0.5, 100.0, n_paths=10_000, rng=1).x
    >>> pdmp.plot.law(model.invariant(), sample, ax=Figure().subplots()).get_ylabel()
    'density'
    """
    given = as_law(law, "law")
    values = None if sample is None else _sample(sample)
    edges = _edges(bins, given, values)
    x = _fine_grid(edges)
    density = given.pdf(x)
    continuous = bool((density > 0).any()) or not given.atoms()[0].size
    ax = _axes(ax)
    if continuous:
        _draw_density(ax, given, values, edges, x, density, style)
    else:
        atoms, probabilities = _within(edges, *given.atoms())
        if values is not None:
            seen, counts = np.unique(values, return_counts=True)
            _draw_shares(ax, *_within(edges, seen, counts / values.size), label="sample")
        _draw_stems(ax, atoms, probabilities, style)
    _name_axes(ax, "x", "density" if continuous else "probability")
    return ax


def threshold_map(
    model: Any,
    *,
    rate_max: float | None = None,
    eta_max: float | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Map the distance I = r - rate * η over the rate of disturbances and their severity η = E[-ln D].

    This is Figure 2 of Peckham, Waymire and De Leenheer (2016). Exponential, logistic and Richards
    populations die out where I < 0, above the black curve. Gompertz populations have no threshold.

    Parameters
    ----------
    model : model or float
        A model with ``thresholds()``, whose place is marked; or the growth rate r alone. A model with
        infinite η is marked by a triangle on the top edge.
    rate_max, eta_max : float, optional
        The ends of the axes. By default they take in the curve and the model.
    colorbar : bool
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import pdmp
    >>> pdmp.plot.threshold_map(2.0, rate_max=5, ax=Figure().subplots()).get_xlim()[1].item()
    5.0
    """
    r, place = _place_on_map(model)
    rate, eta = place or (0.0, 0.0)
    if eta_max is None:
        eta_max = 2.5 * eta if 0 < eta < np.inf else 2.0
    eta_max = checks.number("eta_max", eta_max, above=0)
    if rate_max is None:
        rate_max = max(4 * r / eta_max, 1.25 * rate)
    rate_max = checks.number("rate_max", rate_max, above=0)

    ax = _axes(ax)
    rates, etas = np.linspace(0, rate_max, 201), np.linspace(0, eta_max, 201)
    levels = r * np.linspace(-1, 1, 9)
    filled = ax.contourf(rates, etas, r - np.outer(etas, rates), levels, cmap="RdBu", vmin=-1.5 * r, vmax=1.5 * r,
                         extend="min")  # fmt: skip
    if r < rate_max * eta_max:
        along = np.geomspace(r / eta_max, rate_max, 201)
        ax.plot(along, r / along, color="black", linewidth=1.8, label="threshold, I = 0")
    if place:
        marker, height = ("o", eta) if eta < np.inf else ("^", eta_max)
        shown = rate <= rate_max and height <= eta_max
        ax.plot(rate, height, marker, color="black", markerfacecolor="white", clip_on=not shown, label="model")
    ax.set(xlim=(0, rate_max), ylim=(0, eta_max))
    if colorbar:
        ax.figure.colorbar(filled, ax=ax, label="distance I = r − λη")
    _name_axes(ax, "rate of disturbances λ", "severity η = E[−ln D]")
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot()
    if not hasattr(ax, "fill_between"):
        raise TypeError(f"ax must be one Matplotlib Axes, got {show(ax)}")
    return ax


def _name_axes(ax: Axes, x: str, y: str) -> None:
    ax.set(xlabel=ax.get_xlabel() or x, ylabel=ax.get_ylabel() or y)


def _times(result: Paths | Summary) -> Array:
    t = np.ravel(result.t)
    if t.size < 2:
        raise ValueError(f"a plot over time needs at least two output times, such as np.linspace(0, 10, 201), got {show(t)}")
    return t


def _component(result: Paths | Summary, component: object) -> tuple[Any, str]:
    """Return the index that picks the component from an array of states, and its name."""
    names = result.components
    if not names:
        if component is not None:
            raise ValueError(f"component must be left out for a scalar state, got {show(component)}")
        return ..., "x"
    if component is None and len(names) == 1:
        component = 0
    if isinstance(component, str) and component in names:
        component = names.index(component)
    if not (isinstance(component, (int, np.integer)) and -len(names) <= component < len(names)):
        raise ValueError(f"component must be one of {', '.join(map(repr, names))}, or its position, got {show(component)}")
    return (..., int(component)), names[int(component)]


def _chosen(which: Any, n_paths: int) -> list[int]:
    if which is None:
        return list(range(min(n_paths, _MOST_PATHS)))
    chosen = list(which) if np.iterable(which) else [which]
    for i in chosen:
        if isinstance(i, bool) or not isinstance(i, (int, np.integer)) or not -n_paths <= i < n_paths:
            raise ValueError(f"which must hold numbers of paths, from 0 to {n_paths - 1}, got {show(i)}")
    return chosen


def _with_jumps(result: Paths, i: int, t: Array, part: Any) -> tuple[Array, Array]:
    x = result.x[i][part].ravel()
    try:
        jumps = result.jumps(i)
    except ValueError:
        return t, x
    shown = jumps.t >= t[0]
    times = np.concatenate([np.repeat(jumps.t[shown], 2), t])
    states = np.concatenate([np.column_stack([jumps.before[shown][part], jumps.after[shown][part]]).ravel(), x])
    # Paths are right-continuous, so an output at the time of a jump must stay behind both its ends.
    order = np.argsort(times, kind="stable")
    return times[order], states[order]


def _quantiles(result: Paths | Summary, part: Any) -> dict[float, Array]:
    if isinstance(result, Paths):
        # Order statistics, because interpolating towards an overflowed state gives NaN.
        found = np.quantile(result.x[part], _FAN_PROBABILITIES, axis=0, method="inverted_cdf")
        return {q: curve.ravel() for q, curve in zip(_FAN_PROBABILITIES, found, strict=True)}
    probabilities = np.ravel(result.probabilities).round(12).tolist()
    if not probabilities:
        raise ValueError("the summary has no quantiles to draw: call summarize(..., quantiles=(0.05, 0.5, 0.95))")
    return dict(zip(probabilities, result.quantiles[part].reshape(len(probabilities), -1), strict=True))


def _sample(sample: ArrayLike) -> Array:
    values = checks.floats("sample", sample).ravel()
    if not values.size or np.isnan(values).any():
        raise ValueError(f"sample must hold at least one number and no NaN, got {show(values)}")
    return values


def _edges(bins: Any, given: Law, values: Array | None) -> Array:
    if np.ndim(bins):
        edges = checks.floats("bins", bins)
        if not (edges.ndim == 1 and edges.size > 1 and np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
            raise ValueError(f"bins must be a count, or finite edges in increasing order, got {show(bins)}")
        return edges
    count, probabilities = checks.whole("bins", bins), (0.001, 0.1, 0.9, 0.999)
    first, last = given.support()
    ranges = [given.ppf(probabilities)]
    # The sample has a say too, or one that contradicts the law could fall outside the picture.
    if values is not None and np.isfinite(values).any():
        ranges.append(np.quantile(values[np.isfinite(values)], probabilities, method="inverted_cdf"))
    ends = []
    for least, low, high, most in ranges:
        reach = 2 * (high - low) or np.inf
        ends += [least if first > -np.inf else max(least, low - reach), most if last < np.inf else min(most, high + reach)]
    atoms, masses = given.atoms()
    ends += atoms[masses >= 0.001].tolist()
    low, high = min(ends), max(ends)
    near = 0.25 * (high - low)
    low, high = first if 0 < low - first <= near else low, last if 0 < last - high <= near else high
    if low == high:
        low, high = low - max(abs(low), 1.0) / 2, high + max(abs(high), 1.0) / 2
    return np.linspace(low, high, count + 1)


def _fine_grid(edges: Array) -> Array:
    """Return points inside the edges, packed towards both ends, where a density may diverge."""
    n = edges.size - 1
    near = np.geomspace(1e-6, 1, 25)
    positions = np.concatenate([near, np.linspace(0, n, 501)[1:-1], n - near])
    x = np.unique(np.interp(positions, np.arange(n + 1), edges))
    return x[(x > edges[0]) & (x < edges[-1])]


def _within(edges: Array, values: Array, weights: Array) -> tuple[Array, Array]:
    inside = (values >= edges[0]) & (values <= edges[-1])
    return values[inside], weights[inside]


def _draw_density(
    ax: Axes, given: Law, values: Array | None, edges: Array, x: Array, density: Array, style: dict[str, Any]
) -> None:
    all_atoms, all_masses = given.atoms()
    atoms, masses = _within(edges, all_atoms, all_masses)
    # An atom stands as high as its mass would if it were spread over a third of the picture.
    widths, scale = np.diff(edges), 3 / (edges[-1] - edges[0])
    if values is not None:
        on_atom = np.isin(values, atoms)
        heights = np.histogram(values[~on_atom], edges)[0] / (values.size * widths)
        ax.stairs(heights, edges, fill=True, color=_SAMPLE_COLOR, linewidth=0, label="sample")
        if on_atom.any():
            seen, counts = np.unique(values[on_atom], return_counts=True)
            _draw_shares(ax, seen, scale * counts / values.size, color="0.6")

    atoms_below = np.append(0.0, np.cumsum(all_masses))[np.searchsorted(all_atoms, edges, side="right")]
    top = 1.1 * np.max(np.diff(given.cdf(edges) - atoms_below) / widths)
    # The axes take their limits from the data first plotted. The whole curve is put in afterwards.
    (line,) = ax.plot(x, np.minimum(density, top), **style)
    line.set_ydata(np.minimum(density, 1e3 * top))
    line.sticky_edges.y[:] = [0.0]
    ax.update_datalim([(edges[0], 0.0), (edges[-1], 0.0)])
    if atoms.size:
        _draw_stems(ax, atoms, scale * masses, {"color": line.get_color()})
        ax.update_datalim([(atoms[0], 1.1 * scale * masses.max())])
        for k in np.argsort(-masses)[:_MOST_LABELLED_ATOMS]:
            side = 1 if atoms[k] < (edges[0] + edges[-1]) / 2 else -1
            tip, align = (atoms[k], scale * masses[k]), "left" if side > 0 else "right"
            ax.annotate(f"P = {masses[k]:.3g}", tip, (4 * side, 4), textcoords="offset points", ha=align)
    ax.autoscale_view()


def _draw_shares(ax: Axes, at: Array, heights: Array, color: str = _SAMPLE_COLOR, label: str = "") -> None:
    ax.vlines(at, 0, heights, colors=color, linewidth=7, capstyle="butt", zorder=1, label=label)


def _draw_stems(ax: Axes, at: Array, heights: Array, style: dict[str, Any]) -> None:
    (heads,) = ax.plot(at, heights, "o", **style)
    ax.vlines(at, 0, heights, colors=heads.get_color())
    heads.sticky_edges.y[:] = [0.0]


def _place_on_map(model: Any) -> tuple[float, tuple[float, float] | None]:
    """Return r, and the model's rate and severity if it is a model."""
    if checks.is_number(model):
        return checks.number("r", model, above=0), None
    if not hasattr(model, "thresholds"):
        raise TypeError(f"model must be a growth rate r, or have thresholds() as pdmp.Logistic does, got {show(model)}")
    r2 = model.thresholds().almost_sure
    eta = r2 / model.rate if model.rate else model.replace(rate=1.0).thresholds().almost_sure
    return checks.number("r", model.r, above=0), (float(model.rate), eta)
