"""Ask every route for every answer, and see whether they agree."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..errors import AccuracyWarning, MethodNotApplicable, NoInvariantLaw, RangeWarning, SimulationError
from ..estimate import Estimate
from ..laws import Law

METHODS = ("formula", "numeric", "simulation")
_STANDARD_ERRORS = 4


@dataclass(frozen=True)
class Row:
    """One answer by each route that gives it. `notes` has what the others said, and any warnings."""

    question: str
    answers: dict[str, Estimate]
    notes: dict[str, str]
    #: The routes that found that the law asked for does not exist.
    deny: tuple[str, ...] = ()

    @property
    def ok(self) -> bool | None:
        """Whether the routes agree, or None if there are not two to compare."""
        answers, deny = dict(self.answers), set(self.deny)
        if answers and deny:
            # A run of finite length can neither prove nor disprove that a law exists.
            answers.pop("simulation", None)
            deny.discard("simulation")
        if len(answers) + len(deny) < 2:
            return None
        return not (answers and deny) and all(_agree(*pair) for pair in itertools.combinations(answers.values(), 2))


def _agree(a: Estimate, b: Estimate) -> bool:
    if np.isinf([a.value, b.value]).any():
        return bool(a.log_value == b.log_value or abs(a.log_value - b.log_value) < 1e-6)
    return bool(abs(a.value - b.value) <= _STANDARD_ERRORS * np.hypot(a.error, b.error) + 1e-8 * abs(a.value))


@dataclass(frozen=True)
class CrossCheck:
    """A table of answers by formula, solver and simulation. Print it.

    Attributes
    ----------
    rows : list
        Each has `question`, `ok`, and the dictionaries `answers` and `notes`, by method.
    ok : bool
        True if some answer came by two routes, and no two differ by over four times their joint error.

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
        notes: dict[str, int] = {}
        table = [["", *METHODS, "agree"]]
        for row in self.rows:
            cells = [str(row.answers.get(method, "none" if method in row.deny else "-")) for method in METHODS]
            for k, method in enumerate(METHODS):
                if note := row.notes.get(method):
                    cells[k] += f" [{notes.setdefault(note, len(notes) + 1)}]"
            table.append([row.question, *cells, {True: "yes", False: "NO", None: "-"}[row.ok]])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]
        unchecked = all(row.ok is None for row in self.rows)
        verdict = "Only one route applies, so nothing was checked." if unchecked else "The routes DISAGREE."
        return "\n".join([*lines, "", *(f"[{k}] {note}" for note, k in notes.items()), "ok" if self.ok else verdict])


def _ask(call: Callable[[str], Any]) -> tuple[dict[str, Any], dict[str, str], tuple[str, ...]]:
    answers, notes, deny = {}, {}, []
    for method in METHODS:
        with warnings.catch_warnings(record=True) as caught:
            for category in (AccuracyWarning, RangeWarning):
                warnings.simplefilter("always", category)
            try:
                answers[method] = call(method)
            except (MethodNotApplicable, NoInvariantLaw, SimulationError) as refusal:
                notes[method] = str(refusal)
                deny += [method] * isinstance(refusal, NoInvariantLaw)
        if caught:
            notes.setdefault(method, str(caught[0].message))
    return answers, notes, tuple(deny)


def _law_rows(name: str, call: Callable[[str], Any]) -> Iterator[Row]:
    """Compare laws by their cdfs near the quartiles of the first."""
    laws, notes, deny = _ask(call)
    laws = {method: law for method, law in laws.items() if isinstance(law, Law)}
    if not laws:
        yield Row(name, {}, notes, deny)
        return
    for x in np.unique(next(iter(laws.values())).ppf([0.25, 0.5, 0.75])):
        # Just beside the quartile, in case it is an atom that another route puts a rounding higher.
        answers = {method: Estimate(law.cdf(x + 1e-6 * abs(x)), law.error, method) for method, law in laws.items()}
        yield Row(f"{name}: P(X <= {x:.4g})", answers, notes, deny)


def cross_check(model: Any, x0: Any, level: Any, t: Any, options: dict[str, Any]) -> CrossCheck:
    times = checks.times("t", t, finite=False).ravel()
    options = options | {"rng": np.random.default_rng(options.get("rng"))}
    risks, notes, _ = _ask(lambda method: model.extinction_probability(x0, level, times, method=method, **options))
    if any(risk.shape != times.shape for risk in risks.values()):
        raise ValueError(f"x0 must be one state or a law, got {checks.show(x0)}")
    rows = []
    for k, time in enumerate(times):
        answers = {method: risk[k] for method, risk in risks.items()}
        first, bound = next(iter(answers.values()), None), answers.get("simulation")
        # At t = inf a simulation gives a lower bound, which is no contradiction if it falls short.
        if np.isinf(time) and bound is not None and first is not None and bound < first and not _agree(bound, first):
            del answers["simulation"]
        rows.append(Row(f"P(extinct by t = {time:g})", answers, notes))
    means = _ask(lambda method: model.mean_extinction_time(x0, level, method=method, **options))
    rows.append(Row("mean extinction time", *means))
    if last := times[np.isfinite(times)].max(initial=0.0):
        rows += _law_rows(f"law at t = {last:g}", lambda method: model.distribution(x0, last, method=method, **options))
    rows += _law_rows("invariant law", lambda method: model.invariant(x0=x0, method=method, **options))
    return CrossCheck(rows)
