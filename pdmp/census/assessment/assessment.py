"""From counts to a report on the risk of extinction, in one call."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ... import checks
from ...reporting import files
from ...simulation.progress import Progress
from ..fitting.estimation import MODELS, RANKED, compare
from ..fitting.fitted import LONGEST_HORIZON
from ..reading.census import Census, read_census
from . import as_json, prose, report
from .findings import Findings
from .wording import between, in_full, percent

_PAGE = "report.html"
# Rough percentages of the work, for the progress bar. The rest is the page.
_FITTING_WORK = 15
_PROJECTING_WORK = 70


class Assessment:
    """The result of `pdmp.assess`. Print it for a summary in plain words.

    Attributes
    ----------
    census : Census
    comparison : Comparison
    fit : Fit
        The model that gives the estimates.
    risk, expected_minimum, distance : Uncertain
        Each has a `value`, and a 95% interval from `low` to `high`.
    summary : list of str
        The paragraphs of the summary.
    report : Path or None
        The page, once it is written.

    Examples
    --------
    >>> import pdmp
    >>> census = pdmp.Census(range(2000, 2005), [90, 84, 95, 71, 76])
    >>> found = pdmp.assess(census, level=20, years=50)
    >>> found.fit.name, found.to_dict()["iucn_criterion_e"][2]["met"]
    ('diffusion', True)
    """

    def __init__(self, findings: Findings, origin: str) -> None:
        self._findings = findings
        self._origin = origin
        self.census = findings.census
        self.comparison = findings.comparison
        self.fit = findings.fit
        self.risk = findings.risk
        self.expected_minimum = findings.minimum
        self.distance = findings.distance
        self.summary = prose.summary(findings)
        self.report: Path | None = None

    def __str__(self) -> str:
        return "\n\n".join(self.summary)

    def __repr__(self) -> str:
        risk = f"{percent(self.risk.value)} ({between(self.risk)})"
        return f"<Assessment by {self.fit.name}: risk {risk}>"

    def to_dict(self) -> dict[str, Any]:
        """Return every result in JSON's own types. A number that is not finite is None."""
        record = as_json.to_dict(self._findings)
        record["summary"] = self.summary
        record["report"] = str(self.report) if self.report else None
        return record

    def to_html(self) -> str:
        """Return the report, a page that needs no other file."""
        return report.html(self._findings, self._origin)

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write report.html in a folder, replacing any file of that name, and return its path."""
        content = self.to_html().encode()
        path = Path(folder).absolute() / _PAGE
        files.prepare(path.parent)
        path.write_bytes(content)
        self.report = path
        return path


def assess(
    census: Census | str | os.PathLike[str],
    level: float,
    *,
    years: int = 100,
    generation_time: float | None = None,
    model: str | None = None,
    out: str | os.PathLike[str] | None = None,
    rng: Any = 0,
    progress: bool | None = None,
    **reading: str | None,
) -> Assessment:
    """Fit and rank the models, and work out the risk that the population falls to a level.

    Parameters
    ----------
    census : Census or path
    level : float
        The count at or below which the population is as good as lost. It must be below the last
        count.
    years : int
        How far to look ahead from the last count.
    generation_time : float, optional
        In years. It lengthens the time spans of IUCN criterion E.
    model : str, optional
        A model of `pdmp.fit`. By default the best by AICc gives the estimates, and the intervals
        span those of all models within 2 of it.
    out : path, optional
        A folder in which to write report.html.
    rng : int or Generator
    progress : bool, optional
        By default a bar appears on long work at a terminal or in a notebook.
    **reading
        The options of `pdmp.read_census`, for a path.
    """
    level = checks.number("level", level, above=0)
    years = checks.whole("years", years)
    if years > LONGEST_HORIZON:
        raise ValueError(f"years must be at most {LONGEST_HORIZON}, got {years}")
    if generation_time is not None:
        generation_time = checks.number("the generation time", generation_time, above=0)
    names = RANKED if model is None else (checks.choice("model", model, MODELS), *RANKED)
    census = _as_census(census, reading)
    last_count = census.count[-1]
    if 0 < last_count <= level:  # a count of 0 gets the fit's own message
        raise ValueError(
            f"the last count, {in_full(last_count)}, is already at or below the level, "
            f"{in_full(level)}. Give a lower level"
        )

    bar = Progress(100, progress, "Assessing")

    def advance(share: float) -> None:
        bar.show(_FITTING_WORK + _PROJECTING_WORK * share)

    try:
        bar.show(0)
        ranked = compare(census, names, rng=rng)
        if model in ranked.skipped:
            raise ValueError(ranked.skipped[str(model)])
        if out is not None:
            # Late enough that bad counts leave no folder, and before the slow part.
            files.prepare(Path(out))
        bar.show(_FITTING_WORK)
        basis = ranked.plausible if model is None else [ranked[model]]
        findings = Findings(ranked, basis, level, years, generation_time, advance)
        assessment = Assessment(findings, _origin(rng))
        if out is not None:
            assessment.write(out)
        bar.show(100)
    finally:
        bar.close()
    return assessment


def _as_census(census: Census | str | os.PathLike[str], reading: dict[str, str | None]) -> Census:
    if not isinstance(census, Census):
        return read_census(census, **reading)
    for name, value in reading.items():
        if value is not None:
            raise TypeError(f"{name}= is not an option of assess for a census that is already read")
    return census


def _origin(rng: Any) -> str:
    """Return the sentence that tells a reader of the page how to repeat it."""
    from ... import __version__

    seed = f", with the seed {rng}" if checks.is_number(rng) else ""
    return f"Made by pdmp {__version__}{seed}."
