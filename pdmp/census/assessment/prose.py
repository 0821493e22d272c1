"""An assessment in plain words, a paragraph to a function."""

from __future__ import annotations

import numpy as np

from ..fitting.fitted import Fit
from ..reading.census import Census
from .findings import Findings
from .wording import (
    between,
    described,
    from_to,
    in_full,
    listed,
    number,
    percent,
    printable,
    span,
    year,
)

_WIDE_INTERVAL = 0.5  # of a risk
_FREQUENT = 0.25  # the share of steps above which catastrophes are not listed one by one
_LONG_STEP = 1.5  # years; a step this long is named by both of its ends


def summary(findings: Findings) -> list[str]:
    """Return the paragraphs of the summary."""
    paragraphs = [counts(findings), risk(findings), model(findings)]
    if findings.fit.notes:
        paragraphs.append(" ".join(findings.fit.notes))
    paragraphs += [catastrophes(findings), minimum(findings), distance(findings), iucn(findings)]
    return paragraphs


def counts(findings: Findings) -> str:
    census = findings.census
    source = f" in {printable(census.source)}" if census.source else ""
    period = f"from {year(census.t[0])} to {year(census.t[-1])}"
    last = in_full(census.count[-1])
    return f"There are {len(census)} counts{source}, {period}. The last is {last}."


def risk(findings: Findings) -> str:
    chance = findings.risk
    words = (
        f"The chance that the population falls to {in_full(findings.level)} or fewer within "
        f"{span(findings.years)} of the last count is estimated at {percent(chance.value)}. "
        f"Allowing for what the counts leave unknown, it is {between(chance)} (95% interval)."
    )
    if chance.high - chance.low > _WIDE_INTERVAL:
        words += " That range is so wide that the estimate alone should not be relied on."
    return words


def model(findings: Findings) -> str:
    def risk_by(fit: Fit) -> str:
        return percent(findings.by_model[fit.name])

    used = findings.fit
    best = findings.comparison.best
    words = f"The estimate comes from the {used.name} model: {described(used.name)}. "
    if used is not best:
        return words + f"It was asked for; {best.name} fits better, and gives {risk_by(best)}."
    n_tried = len(findings.comparison)
    words += f"It fits best of the {n_tried} tried." if n_tried > 1 else "No other could be fitted."
    if rivals := [f"{each.name} ({risk_by(each)})" for each in findings.basis[1:]]:
        words += f" The interval also allows for what fits about as well: {listed(rivals)}."
    return words


def catastrophes(findings: Findings) -> str:
    verdict = findings.comparison.verdict
    steps = findings.catastrophe_steps
    if not (findings.comparison.catastrophes_evident and steps):
        return verdict
    if len(steps) > _FREQUENT * findings.fit.n:
        return (
            f"Falls are steeper than rises. The model reads {len(steps)} of the {findings.fit.n} "
            "steps between counts as catastrophes, so these are frequent setbacks rather than "
            "rare events."
        )
    falls = [_fall(findings.census, step) for step in steps]
    return f"{verdict} A catastrophe is more likely than not in {listed(falls)}."


def _fall(census: Census, step: int) -> str:
    """Write a step as "2005 (53 to 9)"."""
    start, end = census.t[step : step + 2]
    before, after = census.count[step : step + 2]
    when = year(end) if end - start < _LONG_STEP else f"{year(start)}–{year(end)}"
    return f"{when} ({in_full(before)} to {in_full(after)})"


def minimum(findings: Findings) -> str:
    def size(x: float) -> str:
        return number(x) if x >= 1 else "under 1"

    lowest = findings.minimum
    interval = from_to(size(lowest.low), size(lowest.high))
    return (
        f"Averaged over possible futures, the lowest size within {span(findings.years)} is "
        f"{size(lowest.value)} (95% interval: {interval}). This is the expected minimum abundance."
    )


def distance(findings: Findings) -> str:
    low, high = findings.distance.interval
    if low > 0:
        outlook = "it tends to recover, though bad luck can still end it"
    elif high < 0:
        outlook = "it is bound to dwindle"
    else:
        outlook = "the counts do not show which side it is on"
    words = (
        f"The distance from the threshold is {findings.distance.value:+.3f} a year "
        f"(95% interval: {low:+.3f} to {high:+.3f}). "
        "This is the growth rate of a small population, less its average loss to catastrophes. "
        f"Below 0 a population dies out in the long run; here {outlook}."
    )
    if findings.distance_fit is not findings.fit:
        stand_in = findings.distance_fit.name
        words += f" Gompertz growth has no threshold, so this figure comes from {stand_in}."
    return words


def iucn(findings: Findings) -> str:
    gravest = next((each for each in findings.criteria if each.met), None)
    if gravest:
        words = (
            f"The estimate reaches the IUCN criterion E threshold for {gravest.category} "
            f"({gravest.threshold:.0%} within {span(gravest.years)})"
        )
    else:
        words = "The estimate reaches none of the thresholds of IUCN criterion E"
    if unsettled := [each.category for each in findings.criteria if not each.settled]:
        words += f", but the interval leaves {listed(unsettled)} open"
    return f"{words}. This is an indication, not a listing."


def assumptions(findings: Findings) -> list[str]:
    """Return what the fitted model takes for granted, an assumption to an item."""
    fit = findings.fit
    record = findings.census.t[-1] - findings.census.t[0]
    return [
        f"The future is like the past. A record of {span(round(record, 1))} is carried "
        f"{span(findings.years)} ahead, with no change in habitat, climate, harvest or protection.",
        _about_counting(fit),
        _about_independence(fit),
        _about_catastrophes(fit),
        _about_crowding(fit),
        _about_the_level(fit),
        "The troubles of very small populations, such as inbreeding and chance in individual "
        "births and deaths, are left out, as are age and sex. The level should be high enough for "
        "these not to matter above it.",
        "The intervals allow for the uncertainty of the fitted numbers. They do not allow for a "
        "failure of these assumptions.",
    ]


def _about_counting(fit: Fit) -> str:
    if fit.name.endswith("error"):
        return "Errors of counting are independent from year to year, and of one relative size."
    return (
        "The counts are exact, and cover one whole, closed population. Errors of counting would be "
        "taken for real swings, which tends to overstate the risk and the effect of crowding."
    )


def _about_independence(fit: Fit) -> str:
    centred = fit.standardized_residuals - fit.standardized_residuals.mean()
    autocorrelation = float(centred[1:] @ centred[:-1] / (centred @ centred))
    # For n independent residuals, its standard error is about 1/√n.
    significant = abs(autocorrelation) > 2 / np.sqrt(centred.size)
    verdict = "which casts doubt on this" if significant else "which chance can explain"
    return (
        "One year's luck does not carry over to the next. The correlation between successive "
        f"years' departures from the model is {autocorrelation:.2f}, {verdict}."
    )


def _about_catastrophes(fit: Fit) -> str:
    if "rate" in fit.params:
        return (
            "Catastrophes strike at random, at a steady rate, and take a random share whatever "
            "the population's size."
        )
    return "There are no catastrophes beyond the ordinary swings in the record."


def _about_crowding(fit: Fit) -> str:
    if fit.name.startswith("diffusion"):
        return "Crowding does not limit growth."
    return "The habitat's capacity is constant."


def _about_the_level(fit: Fit) -> str:
    if fit.name in ("diffusion", "diffusion+error"):
        return "The level counts as reached if the population touches it at any moment."
    return (
        "The level counts as reached if a yearly count is at or below it. "
        "Dips between counts are not seen."
    )
