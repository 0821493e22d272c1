"""Ask every route for every answer, and see whether they agree.

Each question is put through the model's public method, and not straight to the routes. A subclass
may override that method, and a diffusion has routes of its own, and what a user would get is what
must be checked.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import (
    AccuracyWarning,
    MethodNotApplicable,
    NoInvariantLaw,
    RangeWarning,
    SimulationError,
)
from ..estimate import Estimate
from ..laws import Law
from .choice import AUTOMATIC

_STANDARD_ERRORS = 4
_AGREEMENT = {True: "yes", False: "NO", None: "-"}


@dataclass(frozen=True)
class Row:
    """One answer by each route that gives it. `notes` has the others' refusals, and warnings."""

    question: str
    answers: dict[str, Estimate]
    notes: dict[str, str]
    #: The routes that found that the law asked for does not exist.
    deny: tuple[str, ...] = ()

    @property
    def ok(self) -> bool | None:
        """Whether the routes agree, or None if there are not two to compare."""
        answers = dict(self.answers)
        deny = set(self.deny)
        if answers and deny:
            # A run of finite length can neither prove nor disprove that a law exists.
            answers.pop("simulation", None)
            deny.discard("simulation")
        if len(answers) + len(deny) < 2:
            return None
        if answers and deny:
            return False
        return all(_agree(a, b) for a, b in itertools.combinations(answers.values(), 2))


def _agree(a: Estimate, b: Estimate) -> bool:
    if np.isinf([a.value, b.value]).any():
        # A value that has overflowed still has its logarithm.
        return bool(a.log_value == b.log_value or abs(a.log_value - b.log_value) < 1e-6)
    joint_error = np.hypot(a.error, b.error)
    rounding = 1e-8 * abs(a.value)
    return bool(abs(a.value - b.value) <= _STANDARD_ERRORS * joint_error + rounding)


@dataclass(frozen=True)
class CrossCheck:
    """A table of answers by formula, solver and simulation. Print it.

    Attributes
    ----------
    rows : list
        Each has `question`, `ok`, and the dictionaries `answers` and `notes`, by method.
    ok : bool
        True if some answer came by two routes, and no two differ by over four times their joint
        error.

    Examples
    --------
    >>> import pdmp
    >>> pdmp.HansonTuckwellB(r=2.0, K=10, rate=1.0).cross_check(5, level=1, t=2, rng=1).ok
    True
    """

    rows: list[Row]

    @property
    def ok(self) -> bool:
        verdicts = [row.ok for row in self.rows]
        return True in verdicts and False not in verdicts

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        footnotes: dict[str, int] = {}
        table = [["", *AUTOMATIC, "agree"]]
        for row in self.rows:
            cells = [_cell(row, method, footnotes) for method in AUTOMATIC]
            table.append([row.question, *cells, _AGREEMENT[row.ok]])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]
        notes = [f"[{number}] {note}" for note, number in footnotes.items()]
        return "\n".join([*lines, "", *notes, self._conclusion()])

    def _conclusion(self) -> str:
        if self.ok:
            return "ok"
        if all(row.ok is None for row in self.rows):
            return "Only one route applies, so nothing was checked."
        return "The routes DISAGREE."


def _cell(row: Row, method: str, footnotes: dict[str, int]) -> str:
    """Return the text of one answer. A note that is new gets the next number in `footnotes`."""
    absent = "none" if method in row.deny else "-"
    text = str(row.answers.get(method, absent))
    note = row.notes.get(method)
    if not note:
        return text
    number = footnotes.setdefault(note, len(footnotes) + 1)
    return f"{text} [{number}]"


def cross_check(model: Any, x0: Any, level: Any, t: Any, options: dict[str, Any]) -> CrossCheck:
    times = checks.times("t", t, finite=False).ravel()
    # One generator serves all the simulations, so that a seed does not give them the same paths.
    options = options | {"rng": np.random.default_rng(options.get("rng"))}

    risks = _by_every_route(partial(model.extinction_probability, x0, level, times), options)
    if any(risk.shape != times.shape for risk in risks.answers.values()):
        raise ValueError(f"x0 must be one state or a law, got {checks.show(x0)}")
    rows = list(_risk_rows(times, risks))

    means = _by_every_route(partial(model.mean_extinction_time, x0, level), options)
    rows.append(Row("mean extinction time", means.answers, means.notes, means.deny))

    last_time = times[np.isfinite(times)].max(initial=0.0)
    if last_time:
        laws = _by_every_route(partial(model.distribution, x0, last_time), options)
        rows += _law_rows(f"law at t = {last_time:g}", laws)

    laws = _by_every_route(partial(model.invariant, x0=x0), options)
    rows += _law_rows("invariant law", laws)
    return CrossCheck(rows)


class _Replies(NamedTuple):
    """What the routes said to one question, as in a `Row`. An answer may be an array or a law."""

    answers: dict[str, Any]
    notes: dict[str, str]
    deny: tuple[str, ...]


def _by_every_route(ask: Callable[..., Any], options: dict[str, Any]) -> _Replies:
    answers = {}
    notes = {}
    deny = []
    for method in AUTOMATIC:
        with warnings.catch_warnings(record=True) as caught:
            for category in (AccuracyWarning, RangeWarning):
                warnings.simplefilter("always", category)
            try:
                answers[method] = ask(method=method, **options)
            except (MethodNotApplicable, NoInvariantLaw, SimulationError) as refusal:
                notes[method] = str(refusal)
                if isinstance(refusal, NoInvariantLaw):
                    deny.append(method)
        if caught:
            notes.setdefault(method, str(caught[0].message))
    return _Replies(answers, notes, tuple(deny))


def _risk_rows(times: Array, risks: _Replies) -> Iterator[Row]:
    for k, time in enumerate(times):
        answers = {method: risk[k] for method, risk in risks.answers.items()}
        # At t = inf a simulation gives a lower bound, which is no contradiction if it falls short.
        if np.isinf(time) and "simulation" in answers:
            bound = answers["simulation"]
            most_exact = next(iter(answers.values()))
            if bound < most_exact and not _agree(bound, most_exact):
                del answers["simulation"]
        yield Row(f"P(extinct by t = {time:g})", answers, risks.notes)


def _law_rows(name: str, replies: _Replies) -> Iterator[Row]:
    """Compare laws by their cdfs near the quartiles of the first. Joint laws are left out."""
    laws = {method: law for method, law in replies.answers.items() if isinstance(law, Law)}
    if not laws:
        yield Row(name, {}, replies.notes, replies.deny)
        return
    most_exact = next(iter(laws.values()))
    for quartile in np.unique(most_exact.ppf([0.25, 0.5, 0.75])):
        # Just beside the quartile, in case it is an atom that another route puts a rounding higher.
        x = quartile + 1e-6 * abs(quartile)
        answers = {method: Estimate(law.cdf(x), law.error, method) for method, law in laws.items()}
        yield Row(f"{name}: P(X <= {quartile:.4g})", answers, replies.notes, replies.deny)
