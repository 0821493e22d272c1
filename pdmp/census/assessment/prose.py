"""An assessment in plain words."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..fitting.fitted import Uncertain
from .findings import Findings

_SHAPES = {
    "diffusion": "a steady trend with good and bad years",
    "ricker": "growth that slows in step with numbers",
    "gompertz": "growth that slows with each doubling of numbers",
    "theta-logistic": "growth that slows with numbers along a fitted curve",
}
_EXTRAS = {"": "", "catastrophes": ", and sudden catastrophes", "error": ", seen through errors of counting"}


def printable(words: str) -> str:
    """Return text from a file without the characters that a terminal would obey or an encoder refuse."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in words)


def number(x: float) -> str:
    """Return an estimate to three digits."""
    if math.isinf(x):
        return "no limit"
    return f"{float(f'{x:.3g}'):,.0f}" if 100 <= abs(x) < 1e12 else f"{x:.3g}"


def given(x: float) -> str:
    """Return a count or a level with all its digits."""
    return f"{x:,.10g}"


def year(t: float) -> str:
    return f"{round(t, 2):.10g}"


def percent(p: float) -> str:
    """Return a probability, which is never shown as impossible or as certain."""
    if p < 0.001 or p > 0.99:
        return "under 0.1%" if p < 0.5 else "over 99%"
    return f"{100 * p:.1f}%" if p < 0.0995 else f"{100 * p:.0f}%"


def between(risk: Uncertain) -> str:
    low, high = percent(risk.low), percent(risk.high)
    return low if low == high else f"{low} to {high}"


def listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def span(years: float) -> str:
    return f"{years:g} year{'' if years == 1 else 's'}"


def described(name: str) -> str:
    shape, _, extra = name.partition("+")
    return _SHAPES[shape] + _EXTRAS[extra]


def counts(f: Findings) -> str:
    t, source = f.census.t, f" in {printable(f.census.source)}" if f.census.source else ""
    return (
        f"There are {t.size} counts{source}, from {year(t[0])} to {year(t[-1])}. "
        f"The last is {given(f.census.count[-1])}."
    )


def risk(f: Findings) -> str:
    words = (
        f"The chance that the population falls to {given(f.level)} or fewer within {span(f.years)} of the last count "
        f"is estimated at {percent(f.risk.value)}. Allowing for what the counts leave unknown, it is "
        f"{between(f.risk)} (95% interval)."
    )
    return words + " That range is so wide that the estimate alone should not be relied on." * bool(
        f.risk.high - f.risk.low > 0.5
    )


def model(f: Findings) -> str:
    best = f.comparison.best
    words = f"The estimate comes from the {f.fit.name} model: {described(f.fit.name)}. "
    if f.fit is not best:
        return words + f"It was asked for; {best.name} fits better, and gives {percent(f.by_model[best.name])}."
    words += f"It fits best of the {len(f.comparison)} tried." if len(f.comparison) > 1 else "No other could be fitted."
    if rivals := [f"{each.name} ({percent(f.by_model[each.name])})" for each in f.basis[1:]]:
        words += f" The interval also allows for what fits about as well: {listed(rivals)}."
    return words


def catastrophes(f: Findings) -> str:
    t, count, steps = f.census.t, f.census.count, f.catastrophe_steps
    if not (f.comparison.catastrophes_evident and steps):
        return f.comparison.verdict
    if len(steps) > f.fit.n / 4:
        return (
            f"Falls are steeper than rises. The model reads {len(steps)} of the {f.fit.n} steps between counts as "
            "catastrophes, so these are frequent setbacks rather than rare events."
        )
    when = [year(t[k + 1]) if t[k + 1] - t[k] < 1.5 else f"{year(t[k])}–{year(t[k + 1])}" for k in steps]
    falls = [f"{name} ({given(count[k])} to {given(count[k + 1])})" for name, k in zip(when, steps, strict=True)]
    return f"{f.comparison.verdict} A catastrophe is more likely than not in {listed(falls)}."


def minimum(f: Findings) -> str:
    value, low, high = (number(x) if x >= 1 else "under 1" for x in (f.minimum.value, *f.minimum.interval))
    return (
        f"Averaged over possible futures, the lowest size within {span(f.years)} is {value} "
        f"(95% interval: {low if low == high else f'{low} to {high}'}). This is the expected minimum abundance."
    )


def distance(f: Findings) -> str:
    d = f.distance
    side = "the counts do not show which side it is on"
    if d.low > 0 or d.high < 0:
        side = "it tends to recover, though bad luck can still end it" if d.low > 0 else "it is bound to dwindle"
    words = (
        f"The distance from the threshold is {d.value:+.3f} a year (95% interval: {d.low:+.3f} to {d.high:+.3f}). "
        "This is the growth rate of a small population, less its average loss to catastrophes. Below 0 a population "
        f"dies out in the long run; here {side}."
    )
    if f.distance_fit is not f.fit:
        words += f" Gompertz growth has no threshold, so this figure comes from {f.distance_fit.name}."
    return words


def iucn(f: Findings) -> str:
    reached = next((each for each in f.criteria if each.met), None)
    words = "The estimate reaches none of the thresholds of IUCN criterion E"
    if reached:
        words = (
            f"The estimate reaches the IUCN criterion E threshold for {reached.category} "
            f"({reached.threshold:.0%} within {span(reached.years)})"
        )
    if unsettled := [each.category for each in f.criteria if not each.settled]:
        words += f", but the interval leaves {listed(unsettled)} open"
    return f"{words}. This is an indication, not a listing."


def summary(f: Findings) -> list[str]:
    cautions = [" ".join(f.fit.notes)] if f.fit.notes else []
    return [counts(f), risk(f), model(f), *cautions, catastrophes(f), minimum(f), distance(f), iucn(f)]


def assumptions(f: Findings) -> list[str]:
    name, z, record = f.fit.name, f.fit.standardized_residuals, f.census.t[-1] - f.census.t[0]
    z = z - z.mean()
    memory = float(z[1:] @ z[:-1] / (z @ z))
    doubt = "which casts doubt on this" if abs(memory) > 2 / np.sqrt(z.size) else "which chance can explain"
    return [
        f"The future is like the past. A record of {span(round(record, 1))} is carried {span(f.years)} ahead, with no "
        "change in habitat, climate, harvest or protection.",
        "Errors of counting are independent from year to year, and of one relative size."
        if name.endswith("error")
        else "The counts are exact, and cover one whole, closed population. Errors of counting would be taken for real "
        "swings, which tends to overstate the risk and the effect of crowding.",
        f"One year's luck does not carry over to the next. The correlation between successive years' departures from "
        f"the model is {memory:.2f}, {doubt}.",
        "Catastrophes strike at random, at a steady rate, and take a random share whatever the population's size."
        if "rate" in f.fit.params
        else "There are no catastrophes beyond the ordinary swings in the record.",
        "Crowding does not limit growth." if name.startswith("diffusion") else "The habitat's capacity is constant.",
        "The level counts as reached if the population touches it at any moment."
        if name in ("diffusion", "diffusion+error")
        else "The level counts as reached if a yearly count is at or below it. Dips between counts are not seen.",
        "The troubles of very small populations, such as inbreeding and chance in individual births and deaths, are "
        "left out, as are age and sex. The level should be high enough for these not to matter above it.",
        "The intervals allow for the uncertainty of the fitted numbers. They do not allow for a failure of these "
        "assumptions.",
    ]
