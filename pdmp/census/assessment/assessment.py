"""From counts to a report on the risk of extinction, in one call."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ... import checks
from ...reporting import files
from ...simulation.progress import Progress
from ..fitting.estimation import MODELS, RANKED, compare
from ..fitting.fitted import LONGEST
from ..reading.census import Census, read_census
from . import prose, report
from .findings import Findings

_PAGE = "report.html"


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
        self._findings, self._origin = findings, origin
        self.census, self.comparison, self.fit = findings.census, findings.comparison, findings.fit
        self.risk, self.expected_minimum, self.distance = findings.risk, findings.minimum, findings.distance
        self.summary = prose.summary(findings)
        self.report: Path | None = None

    def __str__(self) -> str:
        return "\n\n".join(self.summary)

    def __repr__(self) -> str:
        return f"<Assessment by {self.fit.name}: risk {prose.percent(self.risk.value)} ({prose.between(self.risk)})>"

    def to_dict(self) -> dict[str, Any]:
        """Return every result in JSON's own types. A number that is not finite is None."""
        return self._findings.to_dict() | {"summary": self.summary, "report": self.report and str(self.report)}

    def to_html(self) -> str:
        """Return the report, a page that needs no other file."""
        return report.html(self._findings, self._origin)

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write report.html in a folder, replacing any file of that name, and return its path."""
        content, path = self.to_html().encode(), Path(folder).absolute() / _PAGE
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
        The count at or below which the population is as good as lost. It must be below the last count.
    years : int
        How far to look ahead from the last count.
    generation_time : float, optional
        In years. It lengthens the time spans of IUCN criterion E.
    model : str, optional
        A model of `pdmp.fit`. By default the best by AICc gives the estimates, and the intervals span those of all
        models within 2 of it.
    out : path, optional
        A folder in which to write report.html.
    rng : int or Generator
    progress : bool, optional
        By default a bar appears on long work at a terminal or in a notebook.
    **reading
        The options of `pdmp.read_census`, for a path.
    """
    from ... import __version__

    level, years = checks.number("level", level, above=0), checks.whole("years", years)
    if years > LONGEST:
        raise ValueError(f"years must be at most {LONGEST}, got {years}")
    if generation_time is not None:
        generation_time = checks.number("the generation time", generation_time, above=0)
    names = RANKED if model is None else (checks.choice("model", model, MODELS), *RANKED)
    if not isinstance(census, Census):
        census = read_census(census, **reading)
    elif given := [name for name, value in reading.items() if value is not None]:
        raise TypeError(f"{given[0]}= is not an option of assess for a census that is already read")
    if 0 < census.count[-1] <= level:
        last, asked = prose.given(census.count[-1]), prose.given(level)
        raise ValueError(f"the last count, {last}, is already at or below the level, {asked}. Give a lower level")

    bar = Progress(100, progress, "Assessing")
    try:
        bar.show(0)
        ranked = compare(census, names, rng=rng)
        if model in ranked.skipped:
            raise ValueError(ranked.skipped[str(model)])
        if out is not None:
            files.prepare(Path(out))
        bar.show(15)
        basis = ranked.plausible if model is None else [ranked[model]]
        findings = Findings(ranked, basis, level, years, generation_time, lambda done: bar.show(15 + 70 * done))
        seed = f", with the seed {rng}" if checks.is_number(rng) else ""
        found = Assessment(findings, f"Made by pdmp {__version__}{seed}.")
        if out is not None:
            found.write(out)
        bar.show(100)
    finally:
        bar.close()
    return found
