"""The paper's Figures 1 to 5, and two that show what it gets wrong."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from ... import plot
from ...checks import Array
from ...models import Exponential, Logistic
from ...reporting import style
from ...reporting.report import Picture
from ...reporting.style import BLUE, GREY, VERMILION
from . import printed
from .cases import (
    CAPTIONS,
    CRITICAL_RATE,
    FATAL_RATE,
    PAPER,
    START,
    UNIFORM,
    UNIT_THRESHOLDS,
    Settled,
)
from .tables import fate, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TIME = "time $t$"
_SIZE = "population $N$"
_MODEL = "Logistic growth from N = 10, with r = 1.5, K = 1500 (dotted) and D ~ Beta(3, 2)."


def growth_curves() -> Picture:
    figure, (left, right) = style.figure(1, 2, height=2.7, sharey=True)
    t = np.linspace(0, 12, 481)
    capacity = 1000.0
    exponential = Exponential(r=1.0, rate=0.0, survival=1.0).flow(t, START)
    logistic = Logistic(r=1.0, K=capacity, rate=0.0, survival=1.0).flow(t, START)
    left.plot(t, exponential, color=VERMILION)
    right.plot(t, logistic, color=BLUE, label="logistic")
    right.plot(t, exponential, color=VERMILION, linestyle="--", linewidth=1, label="exponential")
    _mark_capacity(right, capacity, label="$K$")
    left.set(title="(a) Exponential growth", xlabel=_TIME, ylabel=_SIZE)
    left.set(xlim=(0, 12), ylim=(0, 1250))
    right.set(title="(b) Logistic growth, $K$ = 1000", xlabel=_TIME, xlim=(0, 12))
    right.legend(loc="lower right")
    caption = (
        "Both curves start from N = 10 with r = 1. They part once N is no longer small beside K."
    )
    return Picture("figure-1-growth", "Figure 1. Growth without disturbances", caption, figure)


def threshold_maps() -> Picture:
    figure, axes = style.figure(1, 2, height=2.9)
    for ax, letter, r in zip(axes, "ab", (2.0, 4.0), strict=True):
        ax.set(title=f"({letter}) $r$ = {r:g}")
        ax.set(xlabel="rate of disturbances $λ$", ylabel="severity $η$ = E[−ln $D$]")
        plot.threshold_map(r, rate_max=5, eta_max=3, ax=ax)
        ax.text(0.15, 0.09, "persists", color="white", weight="bold", va="bottom")
        ax.text(4.85, 2.88, "dies out", color="white", weight="bold", ha="right", va="top")
    caption = (
        "The distance I = r − λη for two growth rates. The black curve is I = 0. Above it, "
        "extinction is certain for exponential, logistic and Richards growth."
    )
    return Picture("figure-2-threshold-map", "Figure 2. The threshold", caption, figure)


def rare_and_frequent(rng: Generator) -> Picture:
    caption = (
        f"{_MODEL} The paper puts the right column beyond the threshold. It is just inside: these "
        "populations spend long spells near 0, but always come back."
    )
    figure = _six_paths((0.5, 2.5), rng)
    return Picture(
        "figure-3-paths", "Figure 3. Sample paths at λ = 0.5 and λ = 2.5", caption, figure
    )


def printed_as_critical(rng: Generator) -> Picture:
    caption = (
        f"{_MODEL} The paper calls this rate critical. It is where E[1/N] stops being bounded; N "
        "itself persists."
    )
    figure = _six_paths((1.5, 1.5), rng)
    return Picture("figure-4-paths", "Figure 4. Sample paths at λ = 1.5", caption, figure)


def across_the_threshold(n_paths: int, rng: Generator) -> Picture:
    figure, axes = style.figure(2, 3, height=4.7, sharey="row")
    rates = {"1.5": 1.5, "18/7": CRITICAL_RATE, f"{FATAL_RATE:g}": FATAL_RATE}
    columns = zip(axes.T, "abc", rates.items(), rng.spawn(3), strict=True)
    for (top, bottom), letter, (name, rate), stream in columns:
        model = PAPER.replace(rate=rate)
        _draw_path(top, model, stream)
        title = f"({letter}) {fate(model).capitalize()}\n$λ$ = {name}, {_distance(model)}"
        top.set(title=title, xlabel=_TIME)
        _draw_quantiles(bottom, model, n_paths, stream)
    for row, label in zip(axes, (_SIZE, f"{_SIZE}, log scale"), strict=True):
        for ax in row:
            ax.set_ylabel(label if ax is row[0] else "")
    axes[1, 0].legend(loc="lower left")
    caption = (
        f"Not in the paper. {_MODEL} Above, one path. Below, another path and the quantiles of "
        f"{n_paths:,}, over a longer time. At the threshold ln N wanders without drift, so its "
        "lows deepen like the square root of t. Beyond it, ln N falls along a line of slope I."
    )
    return Picture(
        "across-the-threshold", "Paths on both sides of the true threshold", caption, figure
    )


def survival_law(fractions: Array) -> Picture:
    figure, ax = style.figure(1, 1, height=2.8, width=4.2)
    plot.law(PAPER.survival, fractions, bins=40, ax=ax, color=BLUE, label="Beta(3, 2)")
    facts = [
        f"E[$D$] = {1 - UNIT_THRESHOLDS.mean:.3g}",
        f"E[1/$D$] = {1 + UNIT_THRESHOLDS.reciprocal:.3g}",
        f"$η$ = {UNIT_THRESHOLDS.almost_sure:.4f}",
    ]
    ax.text(
        0.03, 0.76, "\n".join(facts), transform=ax.transAxes, va="top", fontsize=8, linespacing=1.6
    )
    ax.set(xlabel="surviving fraction $D$", xlim=(0, 1))
    ax.legend(loc="upper left")
    caption = (
        f"The density of D in Figures 3 and 4, over the fractions that survived {fractions.size:,} "
        "simulated disturbances. The paper's caption leaves out η, which is 7/12."
    )
    return Picture("figure-5-survival", "Figure 5. The surviving fraction", caption, figure)


def invariant_laws(sample: Settled) -> Picture:
    figure, (left, right) = style.figure(1, 2, height=3.0, sharey=True)
    p = UNIFORM.rate / UNIFORM.r
    draw = partial(plot.law, bins=np.linspace(0, 1, 41))
    label = "Beta(1 − $p$, 1 + $p$), as printed in (46)"
    draw(UNIFORM.invariant("after_jump"), sample.after, ax=left, color=BLUE, label=label)
    label = "Beta(1 − $p$, $p$), corrected"
    draw(UNIFORM.invariant(), sample.time, ax=right, color=BLUE, label=label)
    label = "Beta(1 − $p$, 1), as printed in (49)"
    draw(printed.law_over_time(p), ax=right, color=VERMILION, linestyle="--", label=label)
    for ax, title in ((left, "(a) Just after a disturbance"), (right, "(b) Over time")):
        ax.set(title=title, xlabel="$N/K$", xlim=(-0.01, 1.01))
        ax.legend(loc="upper center")
    right.set_ylabel("")
    caption = (
        f"Logistic growth with uniform D and p = λ/r = {p:g}, over histograms of "
        f"{sample.time.size:,} independent paths. The printed law over time misses the long stays "
        "near K, so its mean is too low."
    )
    return Picture("invariant-laws", "The two invariant laws", caption, figure)


def _six_paths(rates: Sequence[float], rng: Generator) -> Figure:
    """Return a column of three paths for each of two rates."""
    figure, axes = style.figure(3, 2, height=4.8, sharex=True, sharey=True)
    for column, rate in zip(axes.T, rates, strict=True):
        model = PAPER.replace(rate=rate)
        for ax in column:
            _draw_path(ax, model, rng)
            ax.set(xlabel=_TIME, ylabel=_SIZE)
            ax.label_outer()
        _, printed_distance = CAPTIONS[rate]
        distances = f"{_distance(model)} (printed: {_signed(printed_distance)})"
        column[0].set_title(f"$λ$ = {rate:g}, {distances}, {fate(model)}")
    return figure


def _draw_path(ax: Axes, model: Logistic, rng: Generator) -> None:
    t = np.linspace(0, 50, 1001)
    path = model.simulate(START, t, record_jumps=True, rng=rng)
    plot.paths(path, ax=ax, color=BLUE, linewidth=0.9)
    _mark_capacity(ax, model.K)
    ticks = np.linspace(0, model.K, 4)
    ax.set(xlim=(0, t[-1]), ylim=(-0.03 * model.K, 1.05 * model.K), yticks=ticks)


def _draw_quantiles(ax: Axes, model: Logistic, n_paths: int, rng: Generator) -> None:
    """Draw the quantiles of many paths, and one path, over a long time and on a log scale."""
    t = np.linspace(0, 400, 201)
    path = model.simulate(START, t, record_jumps=True, rng=rng)
    summary = model.summarize(START, t, n_paths=n_paths, rng=rng)
    plot.fan(summary, ax=ax, color=BLUE, zorder=3)
    plot.paths(path, ax=ax, color="black", linewidth=0.4, label="one path")
    ticks = 10.0 ** np.arange(-60, 1, 15)
    ax.set(yscale="log", xlim=(0, t[-1]), ylim=(1e-60, 1e6), yticks=ticks, xlabel=_TIME)


def _mark_capacity(ax: Axes, capacity: float, label: str = "") -> None:
    ax.axhline(capacity, color=GREY, linestyle=":", linewidth=0.8, zorder=1, label=label)


def _distance(model: Logistic) -> str:
    return "$I$ = " + _signed(rounded(model.thresholds().distance, 3))


def _signed(number: float) -> str:
    """Return a number with a true minus sign."""
    return f"{number:g}".replace("-", "−")
