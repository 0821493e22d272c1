"""An assessment as one HTML page."""

from __future__ import annotations

from ...reporting import page, style
from ...reporting.report import Picture, Points, Report, Table
from . import figures, prose
from .findings import Findings
from .wording import between, described, in_full, number, percent, printable, span, year

_DPI = 200
_NEGLIGIBLE_CHANCE = 1e-6  # of a catastrophe; with none above it, there is nothing to draw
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


def html(findings: Findings, origin: str) -> str:
    """Return the page, which needs no other file."""
    with style.applied():
        items: list[Table | Picture | Points] = [
            _summary(findings),
            _risk_by_time(findings),
            _risk_by_level(findings),
            _criteria(findings),
            _counts(findings),
            _catastrophes(findings),
            _models(findings),
            _parameters(findings),
            _assumptions(findings),
            _reading(findings),
            _data(findings),
        ]
    title = "Extinction risk"
    if findings.census.source:
        title += f": {printable(findings.census.source)}"
    report = Report(title, prose.counts(findings), items, origin)
    images = {picture.name: style.png(picture.figure, _DPI) for picture in report.pictures}
    return page.render(report, images)


def _summary(findings: Findings) -> Points:
    # The first paragraph, on the counts, introduces the whole page.
    _, risk, *others = prose.summary(findings)
    return Points("summary", "In short", risk, others)


def _risk_by_time(findings: Findings) -> Picture:
    caption = (
        f"The line is the chance that the population has fallen to {in_full(findings.level)} or "
        "fewer at least once by each year. The band holds the values that the counts cannot rule "
        "out. Any markers are the IUCN thresholds: a line that passes above one meets it."
    )
    return Picture("time", "Risk against time", caption, figures.by_time(findings))


def _risk_by_level(findings: Findings) -> Picture:
    caption = (
        f"The same chance within {span(findings.years)}, had another level been chosen. "
        f"{prose.minimum(findings)}"
    )
    return Picture("level", "Risk against level", caption, figures.by_level(findings))


def _criteria(findings: Findings) -> Table:
    caption = (
        "An indication, not a listing. Criterion E of the IUCN Red List concerns the extinction of "
        "a whole species in the wild; the risk here is that this one population falls to "
        f"{in_full(findings.level)}. The time spans are the longer of 10 years and 3 generations, "
        "the longer of 20 years and 5 generations, both at most 100 years, and 100 years. "
    )
    if findings.generation_time:
        caption += f"A generation is taken as {span(findings.generation_time)}."
    else:
        caption += (
            "No generation time was given, so the shortest are used, which understates the risk "
            "for a long-lived species."
        )
    rows = []
    for criterion in findings.criteria:
        threshold = f"{criterion.threshold:.0%} within {span(criterion.years)}"
        reached = "Yes" if criterion.met else "No"
        if not criterion.settled:
            reached += ", but the interval allows either"
        risk = criterion.risk
        rows.append((criterion.category, threshold, percent(risk.value), between(risk), reached))
    columns = ("Category", "Threshold", "Estimated risk", "95% interval", "Reached?")
    return Table("iucn", "Beside the IUCN thresholds", caption, columns, rows)


def _counts(findings: Findings) -> Picture:
    caption = (
        f"Above, each count beside what the {findings.fit.name} model expected. Below, the "
        "difference. If the model is sound, about 19 in 20 lie in the grey band, with no pattern."
    )
    return Picture("counts", "The counts and the fit", caption, figures.counts(findings))


def _catastrophes(findings: Findings) -> Picture | Points:
    title = "Which years were catastrophes?"
    caption = prose.catastrophes(findings)
    fit = findings.catastrophe_fit
    if fit is None:
        remark = "There are too few counts to fit a model with catastrophes."
        return Points("catastrophes", title, caption, [remark])
    if fit.catastrophe_probability.max() < _NEGLIGIBLE_CHANCE:
        remark = (
            f"Given the chance to include catastrophes, the fit ({fit.name}) finds none in any "
            "year."
        )
        return Points("catastrophes", title, caption, [remark])
    caption += (
        f" Each bar is the chance, by {fit.name}, that a catastrophe struck since the count before."
    )
    return Picture("catastrophes", title, caption, figures.catastrophes(fit))


def _models(findings: Findings) -> Table:
    ranked = findings.comparison
    caption = (
        "AICc scores how well a model fits, with a penalty for each number that it adjusts. "
        "Lower is better, and a gap under 2 means little. Support shares 100% among the models by "
        "that score. The last column shows how much the chance of a fall to "
        f"{in_full(findings.level)} within {span(findings.years)} depends on the model."
    )
    for reason in ranked.skipped.values():
        caption += f" Left out: {reason}."
    rows = []
    for fit in ranked:
        mark = " (used)" if fit is findings.fit else ""
        model = f"{fit.name}{mark}\n{described(fit.name)}"
        support = f"{ranked.weights[fit.name]:.0%}"
        rows.append((model, f"{fit.aicc:.2f}", support, percent(findings.by_model[fit.name])))
    columns = ("Model", "AICc", "Support", "Risk")
    return Table("models", "The models compared", caption, columns, rows)


def _parameters(findings: Findings) -> Table:
    fit = findings.fit
    caption = " ".join([f"For the {fit.name} model.", *fit.notes])
    columns = ("Name", "Meaning", "Estimate", "95% interval")
    rows = [
        (name, _MEANINGS[name], number(fit.params[name]), f"{number(low)} to {number(high)}")
        for name, (low, high) in fit.intervals.items()
    ]
    return Table("parameters", "The fitted numbers", caption, columns, rows)


def _assumptions(findings: Findings) -> Points:
    caption = "The results hold only as far as these do."
    return Points("assumptions", "Assumptions", caption, prose.assumptions(findings))


def _reading(findings: Findings) -> Points:
    census = findings.census
    caption = (
        f"The times are “{printable(census.time_name)}”, "
        f"and the counts are “{printable(census.count_name)}”."
    )
    notes = [printable(note) for note in census.notes]
    return Points("reading", "How the file was read", caption, notes)


def _data(findings: Findings) -> Table:
    census = findings.census
    chances: list[str | None] = [None] * len(census)
    if findings.catastrophe_fit is not None:
        chances[1:] = map(percent, findings.catastrophe_fit.catastrophe_probability)
    columns = ("Year", "Count", "Chance of a catastrophe since the count before")
    rows = [
        (year(t), in_full(count), chance)
        for t, count, chance in zip(census.t, census.count, chances, strict=True)
    ]
    return Table("data", "The counts as read", "Check these against the file.", columns, rows)
