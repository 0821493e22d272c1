"""A law, drawn over the histogram of a sample."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, show
from ..laws import Law, as_law
from ._axes import get_axes, name_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELLED_ATOMS = 6
_SAMPLE_COLOR = "0.78"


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
    ax = get_axes(ax)
    if continuous:
        _draw_density(ax, given, values, edges, x, density, style)
    else:
        atoms, probabilities = _within(edges, *given.atoms())
        if values is not None:
            seen, counts = np.unique(values, return_counts=True)
            _draw_shares(ax, *_within(edges, seen, counts / values.size), label="sample")
        _draw_stems(ax, atoms, probabilities, style)
    name_axes(ax, "x", "density" if continuous else "probability")
    return ax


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
        ends += [
            least if first > -np.inf else max(least, low - reach),
            most if last < np.inf else min(most, high + reach),
        ]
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
    return np.asarray(x[(x > edges[0]) & (x < edges[-1])])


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
