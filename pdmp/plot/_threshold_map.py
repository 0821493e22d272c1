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
    """Map the distance I = r - rate * η over the rate of disturbances and their severity η.

    This is Figure 2 of Peckham, Waymire and De Leenheer (2016), and η = E[-ln D]. Exponential,
    logistic and Richards populations die out where I < 0, above the black curve. Gompertz
    populations have no threshold.

    Parameters
    ----------
    model : model or float
        A model with ``thresholds()``, whose place is marked; or the growth rate r alone. A model
        with infinite η is marked by a triangle on the top edge.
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
    rates = np.linspace(0, rate_max, 201)
    etas = np.linspace(0, eta_max, 201)
    distance = r - np.outer(etas, rates)
    levels = r * np.linspace(-1, 1, 9)
    # The colours span more than the levels, so that the darkest are not used under black marks.
    filled = ax.contourf(
        rates, etas, distance, levels, cmap="RdBu", vmin=-1.5 * r, vmax=1.5 * r, extend="min"
    )
    if r < rate_max * eta_max:
        along = np.geomspace(r / eta_max, rate_max, 201)
        ax.plot(along, r / along, color="black", linewidth=1.8, label="threshold, I = 0")
    if place:
        _mark_model(ax, rate, eta, rate_max, eta_max)
    ax.set(xlim=(0, rate_max), ylim=(0, eta_max))
    if colorbar:
        ax.figure.colorbar(filled, ax=ax, label="distance I = r − λη")
    name_axes(ax, "rate of disturbances λ", "severity η = E[−ln D]")
    return ax


def _mark_model(ax: Axes, rate: float, eta: float, rate_max: float, eta_max: float) -> None:
    marker = "o" if eta < np.inf else "^"
    height = eta if eta < np.inf else eta_max
    # A mark on the edge is drawn whole, and one outside the axes not at all.
    is_inside = rate <= rate_max and height <= eta_max
    colors: dict[str, Any] = {"color": "black", "markerfacecolor": "white"}
    ax.plot(rate, height, marker, clip_on=not is_inside, label="model", **colors)


def _place_on_map(model: Any) -> tuple[float, tuple[float, float] | None]:
    """Return r, and the model's rate and severity if it is a model."""
    if checks.is_number(model):
        return checks.number("r", model, above=0), None
    if not hasattr(model, "thresholds"):
        raise TypeError(
            "model must be a growth rate r, or have thresholds() as pdmp.Logistic does, "
            f"got {show(model)}"
        )
    # The threshold is r2 = rate * η.
    r2 = model.thresholds().almost_sure
    eta = r2 / model.rate if model.rate else model.replace(rate=1.0).thresholds().almost_sure
    return checks.number("r", model.r, above=0), (float(model.rate), eta)
