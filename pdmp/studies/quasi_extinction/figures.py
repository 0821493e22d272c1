"""The paper's Figures 1 to 5."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ...checks import Array, Mask
from ...reporting import style
from ...reporting.report import Picture
from ...reporting.style import BLUE, GREEN, GREY, MARKER_SIZE, POINTS_CAPTION, VERMILION
from .cases import LEVEL, RATES, SIGMAS, START, Simulated, model, passages

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The markers tell the curves apart in grey too.
_LOOKS: dict[float, dict[str, Any]] = {
    sigma: {"color": color, "marker": marker, "clip_on": False}
    for sigma, color, marker in zip(SIGMAS, (BLUE, VERMILION, GREEN), "os^", strict=True)
}
# For each time, in years, that has a figure.
_CAPTIONS = {
    10: "Over so short a time the risk is small, and depends more on σ than on r.",
    50: (
        "At r = −0.06 the order of the curves is reversed: noise gives a declining population a "
        "chance to stay up."
    ),
    100: "The larger σ is, the less a given fall in r changes the risk.",
    10_000: "The broken lines are the risk ever, (B.11). The two differ only near r = 0.",
}


def against_growth(found: Simulated) -> Iterator[Picture]:
    """Yield Figures 1 to 4: the risk against r, within longer and longer times."""
    # Crowded towards r = 0, where the curves for long times have a corner.
    uniform = np.linspace(-1, 1, 81)
    r = RATES[-1] * uniform * np.abs(uniform)
    risks = {sigma: _risks(sigma, r) for sigma in SIGMAS}
    for number, (time, remark) in enumerate(_CAPTIONS.items(), start=1):
        figure, ax = _axes("mean growth rate $r$, per year", time)
        for sigma in SIGMAS:
            _draw(ax, sigma, r, risks[sigma][time], RATES, found[sigma] <= time)
        if time == max(_CAPTIONS):
            _add_the_limit(ax, r, risks, time)
        top = None if time == min(_CAPTIONS) else 1.02
        ax.set(xlim=(1.05 * r[0], 1.05 * r[-1]), ylim=(0, top))
        ax.legend(loc="upper right")
        title = f"Figure {number}. The risk within {time:,} years"
        caption = f"Equation (4.4), corrected. {remark} {POINTS_CAPTION}"
        yield Picture(f"figure-{number}-{time}-years", title, caption, figure)


def _risks(sigma: float, rates: Array) -> dict[float, Array]:
    """Return the risk at each growth rate, by time: for each figure's, and for infinity."""
    times = [*_CAPTIONS, np.inf]
    by_rate = [model(r, sigma).extinction_probability(START, LEVEL, times).value for r in rates]
    return dict(zip(times, np.transpose(by_rate), strict=True))


def against_level(n_paths: int, rng: np.random.Generator) -> Picture:
    time = 10
    levels = np.linspace(0, START, 61)
    marked = np.linspace(0.05, 0.45, 5)
    figure, ax = _axes("critical level $N_c/K$", time)
    for sigma in SIGMAS:
        stable = model(0, sigma)
        risk = [float(stable.extinction_probability(START, level, time)) for level in levels]
        passage_times = [passages(0, sigma, n_paths, rng, level, time) for level in marked]
        _draw(ax, sigma, levels, np.array(risk), marked, np.array(passage_times) <= time)
    ax.set(xlim=(0, START), ylim=(0, 1))
    ax.legend(loc="upper left")
    caption = (
        "A stable population, with r = 0. The risk falls steeply as the level is lowered from the "
        f"start. {POINTS_CAPTION}"
    )
    return Picture(
        "figure-5-level", "Figure 5. The risk against the critical level", caption, figure
    )


def _axes(xlabel: str, time: int) -> tuple[Figure, Axes]:
    figure, ax = style.single_panel()
    ax.set(xlabel=xlabel, ylabel=f"risk $P$ within {time:,} years")
    return figure, ax


def _draw(ax: Axes, sigma: float, x: Array, risk: Array, marked: Array, extinct: Mask) -> None:
    """Draw the curve of `risk` over `x`, and the simulated share `extinct` at each of `marked`."""
    look = _LOOKS[sigma]
    # The curve has a marker only in the legend.
    ax.plot(x, risk, markevery=[], markersize=MARKER_SIZE, label=f"$σ$ = {sigma:g}", **look)
    share = extinct.mean(axis=1)
    error = np.sqrt(share * (1 - share) / extinct.shape[1])
    style.simulated_points(ax, marked, share, error, linestyle="", **look)


def _add_the_limit(ax: Axes, r: Array, risks: dict[float, dict[float, Array]], time: int) -> None:
    """Draw the risk ever, and enlarge the corner in which it differs from that within `time`."""
    bounds = (0.14, 0.2, 0.29, 0.48)
    inset = ax.inset_axes(
        bounds, xlim=(-0.004, 0.004), ylim=(0.75, 1.01), xticks=[-0.003, 0, 0.003]
    )
    inset.tick_params(labelsize=7)
    inset.set_title("near $r$ = 0", fontsize=7)
    for sigma in SIGMAS:
        color = _LOOKS[sigma]["color"]
        inset.plot(r, risks[sigma][time], color=color, linewidth=1.2)
        for axes in (ax, inset):
            axes.plot(r, risks[sigma][np.inf], color=color, linestyle="--", linewidth=0.9)
    ax.plot([], [], color=GREY, linestyle="--", linewidth=0.9, label="$T$ = ∞")
