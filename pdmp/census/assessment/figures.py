"""The figures of an assessment. They hold no text from the file."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Final

import numpy as np

from ...checks import Array
from ...reporting import style
from ..fitting.fitted import Fit
from ..fitting.uncertain import Uncertain
from .findings import Findings
from .wording import in_full, span, year

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_EXPONENT = 700  # exp overflows a little above it
_LEGEND_PLACE: Final = "outside upper center"


def counts(findings: Findings) -> Figure:
    """Draw each count beside what the fit expected, and below them the standardized residuals."""
    figure, (above, below) = style.figure(2, 1, 4.2, sharex=True, height_ratios=[2.2, 1])
    fit = findings.fit
    t = findings.census.t
    count = findings.census.count
    log_expected = np.log(count[1:]) - fit.residuals
    expected = np.exp(np.clip(log_expected, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))

    above.plot(t, count, "o-", color=style.BLUE, markersize=3.5, linewidth=1, label="Counted")
    label = "Expected from the count before"
    above.plot(t[1:], expected, "x", color=style.VERMILION, markersize=4.5, label=label)
    above.axhline(findings.level, **_level_line(findings.level))
    above.set(yscale="log", ylabel="Population (log scale)")
    _plain_log_ticks(above.yaxis, *above.get_ylim())
    figure.legend(loc=_LEGEND_PLACE, ncols=3)

    below.axhspan(-2, 2, color="0.92")
    below.axhline(0, color=style.GREY, linewidth=0.6)
    below.plot(t[1:], fit.standardized_residuals, "o", color=style.BLUE, markersize=3)
    below.set_ylabel("Departure\n(standard deviations)")
    _year_ticks(below)
    return figure


def by_time(findings: Findings) -> Figure:
    """Draw the risk against time, with the IUCN thresholds that fall within the horizon."""
    figure, ax = _risk_curve(findings.times, findings.by_time, "Years after the last count")
    ax.set_ylabel(f"Chance of a fall to {in_full(findings.level)}")
    colors = (style.VERMILION, style.ORANGE, style.GREEN)
    for rule, marker, color in zip(findings.criteria, "^sD", colors, strict=True):
        if rule.years <= findings.years:
            label = rule.category
            ax.plot(rule.years, rule.threshold, marker, color=color, label=label, clip_on=False)
    figure.legend(loc=_LEGEND_PLACE, ncols=5)
    return figure


def by_level(findings: Findings) -> Figure:
    """Draw the risk against the level."""
    figure, ax = _risk_curve(findings.levels, findings.by_level, "Level (log scale)")
    ax.set(xscale="log", ylabel=f"Chance of a fall within {span(findings.years)}")
    _plain_log_ticks(ax.xaxis, findings.levels[0], findings.levels[-1])
    ax.axvline(findings.level, **_level_line(findings.level))
    figure.legend(loc=_LEGEND_PLACE, ncols=3)
    return figure


def catastrophes(fit: Fit) -> Figure:
    """Draw the chance that each step held a catastrophe, at the end of the step."""
    figure, ax = style.figure(1, 1, 2.2)
    ends = fit.census.t[1:]
    chance = fit.catastrophe_probability
    ax.vlines(ends, 0, chance, color=style.VERMILION, linewidth=2)
    ax.plot(ends, chance, "o", color=style.VERMILION, markersize=3.5, clip_on=False)
    ax.set(ylim=(0, 1), ylabel="Chance of a catastrophe")
    _percent_ticks(ax.yaxis)
    _year_ticks(ax)
    return figure


def _risk_curve(x: Array, risk: Uncertain, xlabel: str) -> tuple[Figure, Any]:
    figure, ax = style.figure(1, 1, 3.0)
    ax.plot(x, risk.value, color=style.BLUE, label="Estimate", clip_on=False)
    low, high = risk.interval
    ax.fill_between(x, low, high, color=style.BLUE, alpha=0.18, linewidth=0, label="95% interval")
    ax.set(xlabel=xlabel, ylim=(0, 1), xlim=(x[0], x[-1]))
    _percent_ticks(ax.yaxis)
    return figure, ax


def _level_line(level: float) -> dict[str, Any]:
    """Return the style and the label of the line that marks the level."""
    label = f"The level, {in_full(level)}"
    return {"color": style.GREY, "linestyle": "--", "linewidth": 1, "label": label}


def _plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Label a logarithmic axis with plain numbers: the fewer its decades, the more in each."""
    from matplotlib import ticker

    decades = np.log10(high / low)
    if decades > 3:
        locator = ticker.LogLocator(subs=(1,))
    elif decades > 0.9:
        locator = ticker.LogLocator(subs=(1, 2, 5))
    else:
        locator = ticker.LogLocator(subs="all")
    axis.set_major_locator(locator)
    axis.set_major_formatter(lambda x, _: in_full(x))
    axis.set_minor_formatter(ticker.NullFormatter())


def _percent_ticks(axis: Any) -> None:
    axis.set_major_formatter(lambda p, _: f"{p:.0%}")


def _year_ticks(ax: Any) -> None:
    from matplotlib import ticker

    ax.set_xlabel("Year")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda x, _: year(x))
