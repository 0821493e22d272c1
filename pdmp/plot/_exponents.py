"""A logarithmic axis for values beyond the range of doubles.

The axis is linear, the heights on it are decimal exponents, and the ticks read as powers of ten.
Once one line on some axes is drawn so, every line on them must be.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Matplotlib's logarithmic axis overflows well before a double does, as it adds margins and ticks.
MOST_DECADES = 200
# The attribute that marks a line whose heights are exponents.
_MARK = "_pdmp_exponents"


def has_exponents(ax: Axes) -> bool:
    return any(hasattr(line, _MARK) for line in ax.lines)


def mark_as_exponents(lines: Iterable[Line2D]) -> None:
    for line in lines:
        setattr(line, _MARK, True)


def to_exponents(y: ArrayLike) -> Array:
    """Return log10(y), with NaN, which leaves a gap in a line, where y is not above 0."""
    values = np.asarray(y, dtype=float)
    return np.log10(np.where(values > 0, values, np.nan))


def use_exponents(ax: Axes) -> None:
    """Turn the heights of what is already on these axes into exponents, and relabel the ticks."""
    from matplotlib.collections import PolyCollection
    from matplotlib.ticker import MaxNLocator

    if ax.patches or not all(isinstance(each, PolyCollection) for each in ax.collections):
        raise ValueError(
            "ax must hold only lines and bands, which can be redrawn for values beyond "
            f"1e±{MOST_DECADES}; got axes with bars or scattered points"
        )
    ax.set_yscale("linear")
    for line in ax.lines:
        # A vertical rule has its heights in fractions of the axes.
        if line.get_transform() is not ax.get_xaxis_transform():
            line.set_ydata(to_exponents(line.get_ydata()))
    # A band remembers its extent, so it is replaced.
    bands = list(ax.collections)
    for old in bands:
        old.remove()
    ax.relim()
    for old in bands:
        outlines = [np.asarray(path.vertices).T for path in old.get_paths()]
        polygons = [np.column_stack([x, to_exponents(y)]) for x, y in outlines]
        new = PolyCollection(polygons, zorder=old.get_zorder())
        new.update_from(old)
        ax.add_collection(new)
    ax.set_autoscaley_on(True)
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    # Adding 0.0 turns -0.0 into 0.0.
    ax.yaxis.set_major_formatter(lambda y, _: f"$10^{{{y + 0.0:.12g}}}$")
