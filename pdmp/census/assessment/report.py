"""An assessment as one HTML page."""

from __future__ import annotations

from ...reporting import page, style
from ...reporting.report import Picture, Points, Report, Table
from . import figures, prose
from .findings import Findings
from .prose import between, given, number, percent, printable, span

_DPI = 200
_MEANINGS = {
    "mu": "The trend: growth of the logarithm of the population in an ordinary year",
    "r": "Growth of the logarithm of a very small population in an ordinary year",
    "b": "The strength of crowding",
    "K": "The size at which growth stops in an ordinary year",
    "theta": "The shape of crowding: above 1, it sets in late and sharply",
    "sigma2": "The variance of ordinary good and bad years",
    "tau2": "The variance of the errors of counting",
    "rate": "Catastrophes a year, on average",
    "a": "The mildness of a catastrophe: on average a share a / (a + 1) survives",
}


def html(f: Findings, origin: str) -> str:
    """Return the page, which needs no other file."""
    with style.applied():
        items = [_summary(f), *_risks(f), _criteria(f), _counts(f), *_catastrophes(f), _models(f), _parameters(f)]
    caption = "The results hold only as far as these do."
    items += [Points("assumptions", "Assumptions", caption, prose.assumptions(f)), _reading(f), _data(f)]
    title = "Extinction risk" + (f": {printable(f.census.source)}" if f.census.source else "")
    report = Report(title, prose.counts(f), items, origin)
    return page.render(report, {each.name: style.png(each.figure, _DPI) for each in report.pictures})


def _summary(f: Findings) -> Points:
    return Points("summary", "In short", prose.risk(f), prose.summary(f)[2:])


def _risks(f: Findings) -> list[Table | Picture | Points]:
    over_time = (
        f"The line is the chance that the population has fallen to {given(f.level)} or fewer at least once by each "
        "year. The band holds the values that the counts cannot rule out. Any markers are the IUCN thresholds: a line "
        "that passes above one meets it."
    )
    over_levels = f"The same chance within {span(f.years)}, had another level been chosen. {prose.minimum(f)}"
    return [
        Picture("time", "Risk against time", over_time, figures.by_time(f)),
        Picture("level", "Risk against level", over_levels, figures.by_level(f)),
    ]


def _criteria(f: Findings) -> Table:
    caption = (
        "An indication, not a listing. Criterion E of the IUCN Red List concerns the extinction of a whole species in "
        f"the wild; the risk here is that this one population falls to {given(f.level)}. The time spans are the longer "
        "of 10 years and 3 generations, the longer of 20 years and 5 generations, both at most 100 years, and 100 "
        "years. "
    ) + (
        f"A generation is taken as {span(f.generation_time)}."
        if f.generation_time
        else "No generation time was given, so the shortest are used, which understates the risk for a long-lived "
        "species."
    )
    rows = [
        (
            each.category,
            f"{each.threshold:.0%} within {span(each.years)}",
            percent(each.risk.value),
            between(each.risk),
            ("Yes" if each.met else "No") + ("" if each.settled else ", but the interval allows either"),
        )
        for each in f.criteria
    ]
    columns = ("Category", "Threshold", "Estimated risk", "95% interval", "Reached?")
    return Table("iucn", "Beside the IUCN thresholds", caption, columns, rows)


def _counts(f: Findings) -> Picture:
    caption = (
        f"Above, each count beside what the {f.fit.name} model expected. Below, the difference. If the model is sound, "
        "about 19 in 20 lie in the grey band, with no pattern."
    )
    return Picture("counts", "The counts and the fit", caption, figures.counts(f))


def _catastrophes(f: Findings) -> list[Table | Picture | Points]:
    title, fit, words = "Which years were catastrophes?", f.catastrophe_fit, prose.catastrophes(f)
    if fit is None:
        return [Points("catastrophes", title, words, ["There are too few counts to fit a model with catastrophes."])]
    if fit.catastrophe_probability.max() < 1e-6:
        none = f"Given the chance to include catastrophes, the fit ({fit.name}) finds none in any year."
        return [Points("catastrophes", title, words, [none])]
    words += f" Each bar is the chance, by {fit.name}, that a catastrophe struck since the count before."
    return [Picture("catastrophes", title, words, figures.catastrophes(fit))]


def _models(f: Findings) -> Table:
    ranked = f.comparison
    caption = (
        "AICc scores how well a model fits, with a penalty for each number that it adjusts. Lower is better, and a gap "
        "under 2 means little. Support shares 100% among the models by that score. The last column shows how much "
        f"the chance of a fall to {given(f.level)} within {span(f.years)} depends on the model."
    ) + "".join(f" Left out: {reason}." for reason in ranked.skipped.values())
    rows = [
        (
            f"{each.name}{' (used)' * (each is f.fit)}\n{prose.described(each.name)}",
            f"{each.aicc:.2f}",
            f"{ranked.weights[each.name]:.0%}",
            percent(f.by_model[each.name]),
        )
        for each in ranked
    ]
    return Table("models", "The models compared", caption, ("Model", "AICc", "Support", "Risk"), rows)


def _parameters(f: Findings) -> Table:
    rows = [
        (name, _MEANINGS[name], number(f.fit.params[name]), f"{number(low)} to {number(high)}")
        for name, (low, high) in f.fit.intervals.items()
    ]
    caption = " ".join([f"For the {f.fit.name} model.", *f.fit.notes])
    return Table("parameters", "The fitted numbers", caption, ("Name", "Meaning", "Estimate", "95% interval"), rows)


def _reading(f: Findings) -> Points:
    census = f.census
    caption = f"The times are “{printable(census.time_name)}”, and the counts are “{printable(census.count_name)}”."
    return Points("reading", "How the file was read", caption, [printable(note) for note in census.notes])


def _data(f: Findings) -> Table:
    fit, t = f.catastrophe_fit, f.census.t
    chances = [None] * t.size if fit is None else [None, *map(percent, fit.catastrophe_probability)]
    rows = list(zip(map(prose.year, t), map(given, f.census.count), chances, strict=True))
    columns = ("Year", "Count", "Chance of a catastrophe since the count before")
    return Table("data", "The counts as read", "Check these against the file.", columns, rows)
