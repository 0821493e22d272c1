"""How an assessment writes numbers, years, lists and the names of models."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..fitting.uncertain import Uncertain
from ..reading.messages import listing

_SHAPES = {
    "diffusion": "a steady trend with good and bad years",
    "ricker": "growth that slows in step with numbers",
    "gompertz": "growth that slows with each doubling of numbers",
    "theta-logistic": "growth that slows with numbers along a fitted curve",
}
_EXTRAS = {
    "": "",
    "catastrophes": ", and sudden catastrophes",
    "error": ", seen through errors of counting",
}


def printable(words: str) -> str:
    """Escape the characters of a file's text that a terminal would obey or an encoder refuse."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in words)


def number(x: float) -> str:
    """Return an estimate to three digits."""
    if math.isinf(x):
        return "no limit"
    rounded = f"{x:.3g}"
    if 100 <= abs(x) < 1e12:
        return f"{float(rounded):,.0f}"  # 12,300 rather than 1.23e+04
    return rounded


def in_full(x: float) -> str:
    """Return a count or a level with all its digits."""
    return f"{x:,.10g}"


def year(t: float) -> str:
    return f"{round(t, 2):.10g}"


def span(years: float) -> str:
    unit = "year" if years == 1 else "years"
    return f"{years:g} {unit}"


def percent(p: float) -> str:
    """Return a probability, which is never shown as impossible or as certain."""
    if p < 0.001:
        return "under 0.1%"
    if p > 0.99:
        return "over 99%"
    decimals = 1 if p < 0.0995 else 0  # two digits, also for what rounds up to 10%
    return f"{100 * p:.{decimals}f}%"


def from_to(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def between(risk: Uncertain) -> str:
    """Return the interval of a risk."""
    return from_to(percent(risk.low), percent(risk.high))


def listed(words: Sequence[str]) -> str:
    return listing(words, most=len(words))


def described(name: str) -> str:
    """Say in plain words what a model is."""
    shape, _, extra = name.partition("+")
    return _SHAPES[shape] + _EXTRAS[extra]
