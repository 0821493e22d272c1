"""The distance from the extinction threshold, over the rate and severity of disturbances."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..checks import show
from ._axes import get_axes, name_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def threshold_map(
    model: Any,
    *,
    rate_max: float | None = None,
    eta_max: float | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Map the distance I = r - rate * η over the rate of disturbances and their severity η = E[-ln D].

    This is Figure 2 of Peckham, Waymire and De Leenheer (2016). Exponential, logistic and Richards
    populations die out where I < 0, above the black curve. Gompertz populations have no threshold.

    Parameters
    ----------
    model : model or float
        A model with ``thresholds()``, whose place is marked; or the growth rate r alone. A model with
        infinite η is marked by a triangle on the top edge.
    rate_max, eta_max : float, optional
        The ends of the axes. By default they take in the curve and the model.
    colorbar : bool
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import pdmp
    >>> pdmp.plot.threshold_map(2.0, rate_max=5, ax=Figure().subplots()).get_xlim()[1].item()
    5.0
    """
    r, place = _place_on_map(model)
    rate, eta = place or (0.0, 0.0)
    if eta_max is None:
        eta_max = 2.5 * eta if 0 < eta < np.inf else 2.0
    eta_max = checks.number("eta_max", eta_max, above=0)
    if rate_max is None:
        rate_max = max(4 * r / eta_max, 1.25 * rate)
    rate_max = checks.number("rate_max", rate_max, above=0)

    ax = get_axes(ax)
    rates, etas = np.linspace(0, rate_max, 201), np.linspace(0, eta_max, 201)
    levels = r * np.linspace(-1, 1, 9)
    filled = ax.contourf(rates, etas, r - np.outer(etas, rates), levels, cmap="RdBu", vmin=-1.5 * r, vmax=1.5 * r,
                         extend="min")  # fmt: skip
    if r < rate_max * eta_max:
        along = np.geomspace(r / eta_max, rate_max, 201)
        ax.plot(along, r / along, color="black", linewidth=1.8, label="threshold, I = 0")
    if place:
        marker, height = ("o", eta) if eta < np.inf else ("^", eta_max)
        shown = rate <= rate_max and height <= eta_max
        ax.plot(rate, height, marker, color="black", markerfacecolor="white", clip_on=not shown, label="model")
    ax.set(xlim=(0, rate_max), ylim=(0, eta_max))
    if colorbar:
        ax.figure.colorbar(filled, ax=ax, label="distance I = r − λη")
    name_axes(ax, "rate of disturbances λ", "severity η = E[−ln D]")
    return ax


def _place_on_map(model: Any) -> tuple[float, tuple[float, float] | None]:
    """Return r, and the model's rate and severity if it is a model."""
    if checks.is_number(model):
        return checks.number("r", model, above=0), None
    if not hasattr(model, "thresholds"):
        raise TypeError(f"model must be a growth rate r, or have thresholds() as pdmp.Logistic does, got {show(model)}")
    r2 = model.thresholds().almost_sure
    eta = r2 / model.rate if model.rate else model.replace(rate=1.0).thresholds().almost_sure
    return checks.number("r", model.r, above=0), (float(model.rate), eta)
