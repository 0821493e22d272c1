"""What every plot does with its axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..checks import show

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def get_axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot()
    if not hasattr(ax, "fill_between"):
        raise TypeError(f"ax must be one Matplotlib Axes, got {show(ax)}")
    return ax


def name_axes(ax: Axes, x: str, y: str) -> None:
    """Label the axes, unless the caller has."""
    ax.set(xlabel=ax.get_xlabel() or x, ylabel=ax.get_ylabel() or y)
