"""The paper's Figures 1 to 5."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import plot
from ...checks import Array
from ...reporting import style
from ...reporting.report import Picture
from ...reporting.style import BLUE, GREEN, GREY, POINTS_CAPTION, VERMILION
from . import printed
from .cases import LARGE_A, LARGE_B, MODEL_A, MODEL_B, MODEL_C, RATIOS, Case, Simulated

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIZE = "initial population $x$"
_TIME = "scaled mean extinction time $λT(x)$"
_DIFFERENCE = r"$T_\mathrm{as}\,/\,T$ − 1, in percent"
_DISTANCE = r"|$T_\mathrm{as}\,/\,T$ − 1|, in percent"
# The dashes tell the curves apart in grey too.
_LOOKS: dict[float, dict[str, Any]] = {
    q: {"color": color, "linestyle": dashes, "label": f"$q$ = {q:g}"}
    for q, color, dashes in zip(RATIOS, (BLUE, VERMILION, GREEN), ("-", "--", "-."), strict=True)
}


def model_a(found: Simulated, n_points: int) -> Picture:
    figure, ax = _times(MODEL_A, found, n_points, log=True)
    ax.set_ylim(1, 4000)
    caption = (
        "Equation (3.6) with K = 10. Every curve starts from λT = 1, because the smallest "
        "population dies in the first disaster. For q < 1 it rises vertically, so a few colonists "
        f"last nearly as long as many. {POINTS_CAPTION}"
    )
    return Picture(
        "figure-1-model-a", "Figure 1. Model A: disasters of exponential size", caption, figure
    )


def model_b(found: Simulated, n_points: int) -> Picture:
    figure, ax = _times(MODEL_B, found, n_points, log=True)
    ax.set_ylim(1, 7)
    ax.set_yticks(range(1, 8), map(str, range(1, 8)))
    caption = (
        "Equation (3.15) with K = 10 and Δ = 1. The paper's text gives no values for this figure, "
        "so these are those of Figure 5. A population just above Δ may grow before the first "
        f"disaster, so λT starts above 1. {POINTS_CAPTION}"
    )
    return Picture(
        "figure-3-model-b", "Figure 3. Model B: disasters of a uniform fraction", caption, figure
    )


def model_c(found: Simulated, n_points: int) -> Picture:
    figure, ax = _times(MODEL_C, found, n_points, log=False)
    ax.set_ylim(bottom=0)
    # The legend lists the curves from the top down.
    handles, labels = ax.get_legend_handles_labels()
    ax.legend(handles[::-1], labels[::-1], loc="upper left")
    caption = (
        "Equation (3.21) with K = 10 and Δ = 1, on a linear scale. Here jumps help, so the time "
        "rises with q. Decay takes a population just above Δ to extinction at once, so λT starts "
        f"from 0. {POINTS_CAPTION}"
    )
    return Picture(
        "figure-5-model-c", "Figure 5. Model C: bonanzas of exponential size", caption, figure
    )


def asymptotics_of_a(n_points: int) -> Picture:
    figure, axes = style.figure(1, 2, height=2.9)
    for ax, letter, case in zip(axes, "ab", (MODEL_A, LARGE_A), strict=True):
        _differences(ax, case, _sizes(case, n_points)[1:])
        ax.set(title=f"({letter}) $K$ = {case.K:g}", xlim=(-0.02 * case.K, case.K))
    axes[0].legend(loc="center right")
    caption = (
        "The relative difference between the asymptotic form (3.8) and the quadrature (3.6). The "
        "paper's figure is (a). Its text cites (3.10), which is off by over 90% for q = 1, but "
        "describes these curves. In (b), which is added, K/m is five times larger and the scale is "
        "a hundred times finer."
    )
    return Picture(
        "figure-2-asymptotics-a", "Figure 2. Model A: the form for large K/m", caption, figure
    )


def asymptotics_of_b(n_points: int) -> Picture:
    figure, (left, right) = style.figure(1, 2, height=3.1)
    q = RATIOS[0]  # Only for q < 1 is the form printed wrongly.
    as_printed = _LOOKS[q] | {"linestyle": ":", "label": f"$q$ = {q:g}, as printed"}

    def printed_ratio(case: Case, x0: Any) -> Any:
        return printed.low_level(x0, q, case.K, case.level) / case.time(q, x0).value

    x = _sizes(MODEL_B, n_points)
    _differences(left, MODEL_B, x)
    left.plot(x, 100 * (printed_ratio(MODEL_B, x) - 1), **as_printed)
    left.set(title=f"(a) $K$ = {MODEL_B.K:g}", xlim=(MODEL_B.level, MODEL_B.K))

    (start,) = LARGE_B.starts
    capacities = np.geomspace(MODEL_B.K, LARGE_B.K, n_points // 4)
    cases = [replace(MODEL_B, K=K) for K in capacities]
    for ratio, look in _LOOKS.items():
        right.loglog(capacities, [abs(_percent(case, ratio, start)) for case in cases], **look)
    printed_percent = [100 * abs(printed_ratio(case, start) - 1) for case in cases]
    right.loglog(capacities, printed_percent, **as_printed)
    right.set(title=f"(b) $x$ = {start:g}", xlabel="carrying capacity $K$", ylabel=_DISTANCE)
    right.set(xlim=capacities[[0, -1]])
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    caption = (
        "The relative difference between the asymptotic form (3.17) and the quadrature (3.15), "
        "with Δ = 1. The paper finds the form very bad for q = 0.5. Panel (b), which is added, "
        "shows why: as printed it stays too low by the factor B(1 − q, 1 + q) = π/2, however large "
        "K is. With that factor it converges as the other two cases do."
    )
    return Picture(
        "figure-4-asymptotics-b", "Figure 4. Model B: the form for large K/Δ", caption, figure
    )


def _sizes(case: Case, n_points: int) -> Array:
    """Return starts above the level, crowded towards it, where the curves are steep."""
    return case.level + (case.K - case.level) * np.linspace(1e-3, 1, n_points) ** 3


def _times(case: Case, found: Simulated, n_points: int, log: bool) -> tuple[Figure, Axes]:
    """Draw the mean time against the start for each q, with the simulations as points."""
    figure, ax = style.single_panel()
    ax.set(xlabel=_SIZE, ylabel=_TIME)
    x = _sizes(case, n_points)
    for q, look in _LOOKS.items():
        plot.extinction_time(x, case.time(q, x), ax, log=log, **look)
        time = found[q]
        style.simulated_points(
            ax, case.starts, time.value, time.error, fmt="o", color=look["color"]
        )
    margin = 0.02 * case.K
    ax.set_xlim(case.level - margin, case.K + margin)
    ax.legend(loc="lower right")
    return figure, ax


def _differences(ax: Axes, case: Case, x: Array) -> None:
    ax.axhline(0, color=GREY, linewidth=0.6)
    for q, look in _LOOKS.items():
        ax.plot(x, _percent(case, q, x), **look)
    ax.set(xlabel=_SIZE, ylabel=_DIFFERENCE)


def _percent(case: Case, q: float, x: Any) -> Any:
    """Return how far the asymptotic form is above the quadrature."""
    log_ratio = case.time(q, x, "asymptotic").log_value - case.time(q, x).log_value
    return 100 * np.expm1(log_ratio)
