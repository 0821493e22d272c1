"""The look of every study's figures."""

from __future__ import annotations

import io
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From the palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"
GREY = "0.35"

_WIDTH = 7.2  # inches: two columns of a journal
_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.prop_cycle": f"cycler(color={[BLUE, VERMILION, GREEN, ORANGE, PURPLE]})",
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


def figure(rows: int, columns: int, height: float, width: float = _WIDTH, **options: Any) -> tuple[Figure, Any]:
    """Return a figure that needs no display, and its axes as ``Figure.subplots`` gives them."""
    from matplotlib.figure import Figure

    made = Figure(figsize=(width, height), layout="constrained")
    return made, made.subplots(rows, columns, **options)


def png(made: Figure, dpi: float | None = None) -> bytes:
    """Render a figure."""
    buffer = io.BytesIO()
    with applied():
        made.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()
