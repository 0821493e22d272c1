"""An answer against one or two parameters, and its elasticities."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import Array, show
from ._axes import get_axes, name_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 6


def sweep(result: Any, ax: Axes | None = None, *, log: bool = False, **style: Any) -> Axes:
    """Draw the result of `pdmp.sweep`, which must have one or two axes.

    The first axis runs across. A second gives a line for each of up to six values, and a colour map
    for more. Bands show two errors. `log` puts the answer on a logarithmic scale, and `style` goes
    to the lines or the map.
    """
    if not hasattr(result, "grids"):
        raise TypeError(f"result must come from pdmp.sweep, got {show(result)}")
    if result.values.ndim > 2:
        raise ValueError(
            f"a plot has room for two axes, got {result.dims}; pick from result.to_xarray() and "
            "plot that"
        )
    ax = get_axes(ax)
    n_rows = result.values[0].size
    labels = [*result.labels.values(), np.arange(n_rows)]
    x = _positions(ax.xaxis, labels[0])
    order = np.argsort(x)
    # A row for each value of the second axis, or one row if there is none.
    values = result.values.reshape(len(result.values), -1)[order].T
    errors = result.errors.reshape(len(result.errors), -1)[order].T
    if n_rows > _MOST_LINES:
        y = _positions(ax.yaxis, labels[1])
        _draw_map(ax, x[order], y, values, log, style)
        name_axes(ax, *result.dims)
        return ax

    has_second_axis = len(result.dims) > 1
    for value, error, label in zip(values, errors, labels[1], strict=False):
        name = f"{result.dims[1]} = {_text(label)}" if has_second_axis else None
        _draw_line(ax, x[order], value, error, name, style)
    if log:
        ax.set_yscale("log")
    if has_second_axis:
        ax.legend()
    name_axes(ax, result.dims[0], "answer")
    return ax


def _text(label: Any) -> str:
    return label if isinstance(label, str) else f"{label:g}"


def _draw_map(
    ax: Axes, x: Array, y: Array, values: Array, log: bool, style: dict[str, Any]
) -> None:
    norm = "log" if log else None
    image = values[np.argsort(y)]
    mesh = ax.pcolormesh(x, np.sort(y), image, norm=norm, shading="nearest", **style)
    ax.figure.colorbar(mesh, ax=ax, label="answer")


def _draw_line(
    ax: Axes, x: Array, value: Array, error: Array, name: str | None, style: dict[str, Any]
) -> None:
    looks: dict[str, Any] = {"label": name, "marker": "o" if x.size < 15 else None, "markersize": 4}
    (line,) = ax.plot(x, value, **looks | style)
    color = line.get_color()
    ax.fill_between(x, value - 2 * error, value + 2 * error, color=color, alpha=0.2, linewidth=0)


def _positions(axis: Any, labels: Any) -> Any:
    """Return where values lie on an axis: numbers at themselves, and texts at 0, 1, 2, ..."""
    if isinstance(labels, np.ndarray):
        return labels.astype(float)
    axis.set_ticks(range(len(labels)), labels)
    return np.arange(len(labels))


def sensitivity(result: Any, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the elasticities from `pdmp.sensitivity` as bars, the largest on top.

    The whiskers show two errors.
    """
    if not hasattr(result, "elasticities"):
        raise TypeError(f"result must come from pdmp.sensitivity, got {show(result)}")
    if result.value.shape:
        raise ValueError(
            f"the bars need an answer that is one number, got shape {result.value.shape}"
        )
    ax = get_axes(ax)
    found = result.elasticities
    names = sorted(found, key=lambda name: abs(found[name].value))
    lengths = [found[name].value for name in names]
    whiskers = [2 * found[name].error for name in names]
    ax.barh(names, lengths, xerr=whiskers, **style)
    ax.axvline(0, color="0.3", linewidth=0.8)
    name_axes(ax, "elasticity", "")
    return ax
