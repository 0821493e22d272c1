"""The bifurcation diagram of a map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import show
from ._axes import get_axes, name_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bifurcation(diagram: Any, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the result of `DensityDependentMap.bifurcation`, with a dot for each size.

    `style` goes to `Axes.plot`.
    """
    if not all(hasattr(diagram, name) for name in ("parameter", "values", "x")):
        raise TypeError(
            f"diagram must be the result of a map's bifurcation(r=...), got {show(diagram)}"
        )
    ax = get_axes(ax)
    dots: dict[str, Any] = {
        "linestyle": "none",
        "marker": ".",
        "markersize": 0.7,
        "markeredgewidth": 0,
        "rasterized": True,
    }
    across = np.repeat(diagram.values, diagram.x.shape[1])
    ax.plot(across, diagram.x.ravel(), **dots | style)
    name_axes(ax, f"${diagram.parameter}$", "$N$")
    return ax
