"""An answer against one or two parameters, and its elasticities."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import show
from ._axes import get_axes, name_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 6


def sweep(result: Any, ax: Axes | None = None, *, log: bool = False, **style: Any) -> Axes:
    """Draw the result of `pdmp.sweep`, which must have one or two axes.

    The first axis runs across. A second gives a line for each of up to six values, and a colour map for more.
    Bands show two errors. `log` puts the answer on a logarithmic scale, and `style` goes to the lines or the map.
    """
    if not hasattr(result, "grids"):
        raise TypeError(f"result must come from pdmp.sweep, got {show(result)}")
    if result.values.ndim > 2:
        raise ValueError(f"a plot has room for two axes, got {result.dims}; pick from result.to_xarray() and plot that")
    ax = get_axes(ax)
    values, errors = (array.reshape(len(array), -1) for array in (result.values, result.errors))
    labels = [*result.labels.values(), np.arange(values.shape[1])]
    x = _positions(ax.xaxis, labels[0])
    order = np.argsort(x)
    if values.shape[1] > _MOST_LINES:
        y = _positions(ax.yaxis, labels[1])
        image = values[order].T[np.argsort(y)]
        mesh = ax.pcolormesh(x[order], np.sort(y), image, norm="log" if log else None, shading="nearest", **style)
        ax.figure.colorbar(mesh, ax=ax, label="answer")
        name_axes(ax, *result.dims)
        return ax
    for value, error, label in zip(values[order].T, errors[order].T, labels[1], strict=False):
        name = (
            f"{result.dims[1]} = {label if isinstance(label, str) else f'{label:g}'}" if len(result.dims) > 1 else None
        )
        looks: dict[str, Any] = {"label": name, "marker": "o" if x.size < 15 else None, "markersize": 4}
        (line,) = ax.plot(x[order], value, **looks | style)
        ax.fill_between(x[order], value - 2 * error, value + 2 * error, color=line.get_color(), alpha=0.2, linewidth=0)
    if log:
        ax.set_yscale("log")
    if len(result.dims) > 1:
        ax.legend()
    name_axes(ax, result.dims[0], "answer")
    return ax


def _positions(axis: Any, labels: Any) -> Any:
    if isinstance(labels, np.ndarray):
        return labels.astype(float)
    axis.set_ticks(range(len(labels)), labels)
    return np.arange(len(labels))


def sensitivity(result: Any, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the elasticities from `pdmp.sensitivity` as bars, the largest on top, with whiskers of two errors."""
    if not hasattr(result, "elasticities"):
        raise TypeError(f"result must come from pdmp.sensitivity, got {show(result)}")
    if result.value.shape:
        raise ValueError(f"the bars need an answer that is one number, got shape {result.value.shape}")
    ax = get_axes(ax)
    names, found = zip(*sorted(result.elasticities.items(), key=lambda pair: abs(pair[1].value)), strict=True)
    ax.barh(names, [each.value for each in found], xerr=[2 * each.error for each in found], **style)
    ax.axvline(0, color="0.3", linewidth=0.8)
    name_axes(ax, "elasticity", "")
    return ax
