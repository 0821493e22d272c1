"""The figures of an assessment. They hold no text from the file."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...checks import Array
from ...reporting import style
from ..fitting.fitted import Fit, Uncertain
from . import prose
from .findings import Findings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _plain_logs(axis: Any, low: float, high: float) -> None:
    from matplotlib import ticker

    decades = np.log10(high / low)
    axis.set_major_locator(ticker.LogLocator(subs=(1,) if decades > 3 else (1, 2, 5) if decades > 0.9 else "all"))
    axis.set_major_formatter(lambda x, _: f"{x:,.10g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def _calendar(ax: Any) -> None:
    from matplotlib import ticker

    ax.set_xlabel("Year")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda x, _: prose.year(x))


def counts(f: Findings) -> Figure:
    made, (ax, below) = style.figure(2, 1, 4.2, sharex=True, height_ratios=[2.2, 1])
    t, count = f.census.t, f.census.count
    expected = np.exp(np.clip(np.log(count[1:]) - f.fit.residuals, -700, 700))
    ax.plot(t, count, "o-", color=style.BLUE, markersize=3.5, linewidth=1, label="Counted")
    ax.plot(t[1:], expected, "x", color=style.VERMILION, markersize=4.5, label="Expected from the count before")
    ax.axhline(f.level, color=style.GREY, linestyle="--", linewidth=1, label=f"The level, {prose.given(f.level)}")
    ax.set(yscale="log", ylabel="Population (log scale)")
    _plain_logs(ax.yaxis, *ax.get_ylim())
    made.legend(loc="outside upper center", ncols=3)
    below.axhspan(-2, 2, color="0.92")
    below.axhline(0, color=style.GREY, linewidth=0.6)
    below.plot(t[1:], f.fit.standardized_residuals, "o", color=style.BLUE, markersize=3)
    below.set_ylabel("Departure\n(standard deviations)")
    _calendar(below)
    return made


def _risk(x: Array, risk: Uncertain, label: str) -> tuple[Figure, Any]:
    made, ax = style.figure(1, 1, 3.0)
    ax.plot(x, risk.value, color=style.BLUE, label="Estimate", clip_on=False)
    ax.fill_between(x, risk.low, risk.high, color=style.BLUE, alpha=0.18, linewidth=0, label="95% interval")
    ax.set(xlabel=label, ylim=(0, 1), xlim=(x[0], x[-1]))
    ax.yaxis.set_major_formatter(lambda p, _: f"{p:.0%}")
    return made, ax


def by_time(f: Findings) -> Figure:
    made, ax = _risk(f.times, f.by_time, "Years after the last count")
    ax.set_ylabel(f"Chance of a fall to {prose.given(f.level)}")
    for each, marker, color in zip(f.criteria, "^sD", (style.VERMILION, style.ORANGE, style.GREEN), strict=True):
        if each.years <= f.years:
            ax.plot(each.years, each.threshold, marker, color=color, label=each.category, clip_on=False)
    made.legend(loc="outside upper center", ncols=5)
    return made


def by_level(f: Findings) -> Figure:
    made, ax = _risk(f.levels, f.by_level, "Level (log scale)")
    ax.set(xscale="log", ylabel=f"Chance of a fall within {prose.span(f.years)}")
    _plain_logs(ax.xaxis, f.levels[0], f.levels[-1])
    ax.axvline(f.level, color=style.GREY, linestyle="--", linewidth=1, label=f"The level, {prose.given(f.level)}")
    made.legend(loc="outside upper center", ncols=3)
    return made


def catastrophes(fit: Fit) -> Figure:
    made, ax = style.figure(1, 1, 2.2)
    t, chance = fit.census.t, fit.catastrophe_probability
    ax.vlines(t[1:], 0, chance, color=style.VERMILION, linewidth=2)
    ax.plot(t[1:], chance, "o", color=style.VERMILION, markersize=3.5, clip_on=False)
    ax.set(ylim=(0, 1), ylabel="Chance of a catastrophe")
    ax.yaxis.set_major_formatter(lambda p, _: f"{p:.0%}")
    _calendar(ax)
    return made
