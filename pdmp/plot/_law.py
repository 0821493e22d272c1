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
_TAIL = 0.001  # The probability that may be left out at each end, and that of an atom that counts.


def law(
    law: Any,
    sample: ArrayLike | None = None,
    *,
    bins: int | ArrayLike = 50,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a law, over a histogram of a sample if one is given.

    A density that diverges runs off the top of the axes, whose height is set by its average over
    each bin. Atoms are stems, with the sample's share at each as a grey bar behind. For a discrete
    law the height of a stem is its probability. Beside a density, heights are in proportion to
    probability, and the largest atoms have theirs written on them.

    Parameters
    ----------
    law : law
        In any form that pdmp accepts, such as the result of `PDMP.invariant` or a SciPy
        distribution.
    sample : array, optional
        Values outside the range drawn still count in the total, so the bars stay comparable with
        the law.
    bins : int or array
        The number of bins, over a range that leaves out long tails; or their edges, which set the
        range.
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
        is_flat = edges.ndim == 1 and edges.size > 1
        if not (is_flat and np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
            raise ValueError(
                f"bins must be a count, or finite edges in increasing order, got {show(bins)}"
            )
        return edges
    count = checks.whole("bins", bins)
    return np.linspace(*_range(given, values), count + 1)


def _range(given: Law, values: Array | None) -> tuple[float, float]:
    """Return a range that shows the bulk of the law and of the sample, and every sizeable atom."""
    probabilities = (_TAIL, 0.1, 0.9, 1 - _TAIL)
    first, last = given.support()
    quantiles = [given.ppf(probabilities)]
    # The sample has a say too, or one that contradicts the law could fall outside the picture.
    if values is not None and np.isfinite(values).any():
        finite = values[np.isfinite(values)]
        quantiles.append(np.quantile(finite, probabilities, method="inverted_cdf"))
    ends = []
    for least, low, high, most in quantiles:
        # An unbounded tail is cut at twice the width of the bulk.
        reach = 2 * (high - low) or np.inf
        ends.append(least if first > -np.inf else max(least, low - reach))
        ends.append(most if last < np.inf else min(most, high + reach))
    atoms, masses = given.atoms()
    ends += atoms[masses >= _TAIL].tolist()
    low = min(ends)
    high = max(ends)

    # An end of the support that is nearly in the picture is taken in.
    near = 0.25 * (high - low)
    if 0 < low - first <= near:
        low = first
    if 0 < last - high <= near:
        high = last
    if low == high:
        margin = max(abs(low), 1.0) / 2
        return low - margin, high + margin
    return low, high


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
    ax: Axes,
    given: Law,
    values: Array | None,
    edges: Array,
    x: Array,
    density: Array,
    style: dict[str, Any],
) -> None:
    """Draw the density at the points x, with the law's atoms and the sample's histogram."""
    all_atoms, all_masses = given.atoms()
    atoms, masses = _within(edges, all_atoms, all_masses)
    widths = np.diff(edges)
    # An atom stands as high as its mass would if it were spread over a third of the picture.
    scale = 3 / (edges[-1] - edges[0])
    if values is not None:
        on_atom = np.isin(values, atoms)
        heights = np.histogram(values[~on_atom], edges)[0] / (values.size * widths)
        ax.stairs(heights, edges, fill=True, color=_SAMPLE_COLOR, linewidth=0, label="sample")
        if on_atom.any():
            seen, counts = np.unique(values[on_atom], return_counts=True)
            _draw_shares(ax, seen, scale * counts / values.size, color="0.6")

    # The height of the axes is that of the fullest bin, without its atoms.
    n_atoms_below = np.searchsorted(all_atoms, edges, side="right")
    mass_of_atoms_below = np.append(0.0, np.cumsum(all_masses))[n_atoms_below]
    top = 1.1 * np.max(np.diff(given.cdf(edges) - mass_of_atoms_below) / widths)
    # The axes take their limits from the data first plotted. The whole curve is put in afterwards.
    (line,) = ax.plot(x, np.minimum(density, top), **style)
    line.set_ydata(np.minimum(density, 1e3 * top))
    line.sticky_edges.y[:] = [0.0]
    ax.update_datalim([(edges[0], 0.0), (edges[-1], 0.0)])
    if atoms.size:
        _draw_stems(ax, atoms, scale * masses, {"color": line.get_color()})
        ax.update_datalim([(atoms[0], 1.1 * scale * masses.max())])
        middle = (edges[0] + edges[-1]) / 2
        for k in np.argsort(-masses)[:_MOST_LABELLED_ATOMS]:
            # The text stands on the side towards the middle, so that it stays inside the axes.
            offset, align = ((4, 4), "left") if atoms[k] < middle else ((-4, 4), "right")
            tip = (atoms[k], scale * masses[k])
            ax.annotate(f"P = {masses[k]:.3g}", tip, offset, textcoords="offset points", ha=align)
    ax.autoscale_view()


def _draw_shares(
    ax: Axes, at: Array, heights: Array, color: str = _SAMPLE_COLOR, label: str = ""
) -> None:
    ax.vlines(at, 0, heights, colors=color, linewidth=7, capstyle="butt", zorder=1, label=label)


def _draw_stems(ax: Axes, at: Array, heights: Array, style: dict[str, Any]) -> None:
    (heads,) = ax.plot(at, heights, "o", **style)
    ax.vlines(at, 0, heights, colors=heads.get_color())
    heads.sticky_edges.y[:] = [0.0]
