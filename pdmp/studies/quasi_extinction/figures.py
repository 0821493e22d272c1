"""The paper's Figures 1 to 5."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ...checks import Array, Mask
from ...reporting import style
from ...reporting.report import Picture
from ...reporting.style import BLUE, GREEN, GREY, VERMILION
from .cases import LEVEL, RATES, SIGMAS, START, Simulated, model, passages

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = "Points are simulations, with bars of two standard errors where those are larger than the point."
# The markers tell the curves apart in grey too.
_LOOKS: dict[float, dict[str, Any]] = {
    sigma: {"color": color, "marker": marker, "markersize": 3.5, "clip_on": False}
    for sigma, color, marker in zip(SIGMAS, (BLUE, VERMILION, GREEN), "os^", strict=True)
}
_CAPTIONS = {
    10: "Over so short a time the risk is small, and depends more on σ than on r.",
    50: "At r = −0.06 the order of the curves is reversed: noise gives a declining population a chance to stay up.",
    100: "The larger σ is, the less a given fall in r changes the risk.",
    10_000: "The broken lines are the risk ever, (B.11). The two differ only near r = 0.",
}


def against_growth(found: Simulated) -> Iterator[Picture]:
    # Crowded towards r = 0, where the curves for long times have a corner.
    r = RATES[-1] * np.linspace(-1, 1, 81) * np.abs(np.linspace(-1, 1, 81))
    times = [*_CAPTIONS, np.inf]
    risks = {s: np.array([model(x, s).extinction_probability(START, LEVEL, times).value for x in r]).T for s in SIGMAS}
    for k, (time, caption) in enumerate(_CAPTIONS.items()):
        figure, ax = _axes("mean growth rate $r$, per year", time)
        for sigma in SIGMAS:
            _draw(ax, sigma, r, risks[sigma][k], RATES, found[sigma] <= time)
        if time == times[-2]:
            _add_the_limit(ax, r, risks)
        ax.set(xlim=(1.05 * r[0], 1.05 * r[-1]), ylim=(0, 1.02 if time > times[0] else None))
        ax.legend(loc="upper right")
        title = f"Figure {k + 1}. The risk within {time:,} years"
        yield Picture(f"figure-{k + 1}-{time}-years", title, f"Equation (4.4), corrected. {caption} {_POINTS}", figure)


def against_level(n_paths: int, rng: np.random.Generator) -> Picture:
    time, levels, marked = 10, np.linspace(0, START, 61), np.linspace(0.05, 0.45, 5)
    figure, ax = _axes("critical level $N_c/K$", time)
    for sigma in SIGMAS:
        risk = np.array([float(model(0, sigma).extinction_probability(START, level, time)) for level in levels])
        extinct = np.array([passages(0, sigma, n_paths, rng, level, time) <= time for level in marked])
        _draw(ax, sigma, levels, risk, marked, extinct)
    ax.set(xlim=(0, START), ylim=(0, 1))
    ax.legend(loc="upper left")
    caption = (
        f"A stable population, with r = 0. The risk falls steeply as the level is lowered from the start. {_POINTS}"
    )
    return Picture("figure-5-level", "Figure 5. The risk against the critical level", caption, figure)


def _axes(xlabel: str, time: int) -> tuple[Figure, Axes]:
    figure, ax = style.figure(1, 1, height=3.1, width=4.4)
    ax.set(xlabel=xlabel, ylabel=f"risk $P$ within {time:,} years")
    return figure, ax


def _draw(ax: Axes, sigma: float, x: Array, risk: Array, marked: Array, extinct: Mask) -> None:
    ax.plot(x, risk, markevery=[], label=f"$σ$ = {sigma:g}", **_LOOKS[sigma])
    share = extinct.mean(axis=1)
    ax.errorbar(marked, share, 2 * np.sqrt(share * (1 - share) / extinct.shape[1]), linestyle="", **_LOOKS[sigma])


def _add_the_limit(ax: Axes, r: Array, risks: dict[float, Array]) -> None:
    """Draw the risk ever, and enlarge the corner in which it differs from that by the last time."""
    inset = ax.inset_axes((0.14, 0.2, 0.29, 0.48), xlim=(-0.004, 0.004), ylim=(0.75, 1.01), xticks=[-0.003, 0, 0.003])
    inset.tick_params(labelsize=7)
    inset.set_title("near $r$ = 0", fontsize=7)
    for sigma in SIGMAS:
        color = _LOOKS[sigma]["color"]
        inset.plot(r, risks[sigma][-2], color=color, linewidth=1.2)
        for axes in (ax, inset):
            axes.plot(r, risks[sigma][-1], color=color, linestyle="--", linewidth=0.9)
    ax.plot([], [], color=GREY, linestyle="--", linewidth=0.9, label="$T$ = ∞")
