"""The look of the figures in every study and assessment."""

from __future__ import annotations

import io
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from ..checks import Array

# From the palette of Okabe and Ito, which stays distinct under any common colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE)
GREY = "0.35"

MARKER_SIZE = 3.5
#: For the caption of a figure that uses `simulated_points`.
POINTS_CAPTION = (
    "Points are simulations, with bars of two standard errors where those are larger than the "
    "point."
)

_WIDTH = 7.2  # inches: two columns of a journal
_PANEL_WIDTH = 4.4
_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.prop_cycle": f"cycler(color={list(PALETTE)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": True,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "savefig.dpi": 300,
}


def applied() -> AbstractContextManager[None]:
    """Return a context in which figures have this style, whatever the user's own settings are."""
    import matplotlib.style

    return matplotlib.style.context(["default", _SETTINGS])


def figure(
    rows: int, columns: int, height: float, width: float = _WIDTH, **options: Any
) -> tuple[Figure, Any]:
    """Return a figure that needs no display, and its axes as ``Figure.subplots`` gives them."""
    from matplotlib.figure import Figure

    made = Figure(figsize=(width, height), layout="constrained")
    return made, made.subplots(rows, columns, **options)


def single_panel(height: float = 3.1) -> tuple[Figure, Axes]:
    """Return a figure with one pair of axes, which is narrower than the page."""
    return figure(1, 1, height, _PANEL_WIDTH)


def simulated_points(ax: Axes, x: ArrayLike, value: ArrayLike, error: Array, **look: Any) -> None:
    """Draw simulated values, with bars of two standard errors."""
    ax.errorbar(x, value, 2 * error, markersize=MARKER_SIZE, **look)


def png(made: Figure, dpi: float | None = None) -> bytes:
    """Render a figure."""
    buffer = io.BytesIO()
    with applied():
        made.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()
