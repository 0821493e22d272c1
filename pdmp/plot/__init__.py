"""Plots of results. Each function draws on `ax`, or on a new pyplot figure, and returns the axes.

Matplotlib is imported only when a new figure is needed, and its settings are never changed.
Each kind of plot has a private module. Start at `_over_time.py`; `_axes.py` is what they share.
"""

from ._bifurcation import bifurcation
from ._extinction import extinction_time, risk_curve
from ._law import law
from ._over_time import fan, paths
from ._sweep import sensitivity, sweep
from ._threshold_map import threshold_map

__all__ = [
    "bifurcation",
    "extinction_time",
    "fan",
    "law",
    "paths",
    "risk_curve",
    "sensitivity",
    "sweep",
    "threshold_map",
]
