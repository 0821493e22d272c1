"""Fit models to a census by maximum likelihood, and rank them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array, show
from ...simulation.job import read_rng
from ..reading.census import Census
from . import search
from .fitted import Fit, Uncertain
from .likelihood import HIGHEST_RATE, THETA_RANGE, Growth, Likelihood, Steps
from .search import CLEAR

__all__ = ["Comparison", "Fit", "compare", "fit"]

_PARAMETERS = {"diffusion": 2, "ricker": 3, "gompertz": 3, "theta-logistic": 4}
_EXTRA = {"": 0, "error": 1, "catastrophes": 2}
RANKED = (*_PARAMETERS, *(f"{shape}+catastrophes" for shape in _PARAMETERS))
MODELS = (*RANKED, "diffusion+error")
CANNOT_TELL = "These counts cannot tell catastrophes from ordinary noise"
_LONGEST_GAP = 50


class _Unsuited(ValueError):
    """One model cannot be fitted to a census that others may suit."""


def fit(census: Census, model: str = "diffusion", *, rng: Any = 0) -> Fit:
    """Fit a model to the steps in ln N between counts, by maximum likelihood. A gap is a longer step.

    Parameters
    ----------
    census : Census
    model : str
        "diffusion", "ricker", "gompertz" or "theta-logistic"; any of them with "+catastrophes"; or
        "diffusion+error", which allows for errors in the counts.
    rng : int or Generator
        The seed behind the intervals and the simulated risks. The estimates do not depend on it.
    """
    return _fit(census, _steps(census), checks.choice("model", model, MODELS), _seed(rng))


def compare(census: Census, models: Sequence[str] = RANKED, *, rng: Any = 0) -> Comparison:
    """Fit several models, by default all but "diffusion+error", and rank them by AICc."""
    names = [checks.choice("model", name, MODELS) for name in ([models] if isinstance(models, str) else models)]
    if not names:
        raise ValueError("models must name at least one model")
    steps, seed, fits, skipped = _steps(census), _seed(rng), [], {}
    for name in dict.fromkeys(names):
        try:
            _check_length(steps, name)
            fits.append(_fit(census, steps, name, seed))
        except _Unsuited as reason:
            skipped[name] = str(reason)
    if not fits:
        raise ValueError(f"no model can be ranked: {skipped[names[0]]}")
    return Comparison(fits, skipped)


class Comparison:
    """Fits in order of AICc, the best first. Index it by rank or by name, iterate over it, or print it.

    Attributes
    ----------
    best : Fit
    plausible : list of Fit
        The best, and those within 2 of it in AICc.
    delta, weights : dict
        By name, the AICc above the best one's, and the Akaike weight.
    skipped : dict
        By name, why a model could not be fitted.
    catastrophes_evident : bool
        Whether the best model with catastrophes leads the best without by over 2 in AICc.
    verdict : str
        The same in words.

    Examples
    --------
    >>> import pdmp
    >>> counts = [52, 55, 51, 56, 53, 9, 14, 21, 30, 37, 45, 47, 54, 50, 55, 52]
    >>> ranked = pdmp.compare(pdmp.Census(range(2000, 2016), counts))
    >>> ranked.best.name, ranked.catastrophes_evident
    ('ricker+catastrophes', True)
    """

    def __init__(self, fits: Sequence[Fit], skipped: dict[str, str]) -> None:
        self._fits, self.skipped = sorted(fits, key=lambda each: each.aicc), skipped
        self.best = self._fits[0]
        self.delta = {each.name: each.aicc - self.best.aicc for each in self}
        self.plausible = [each for each in self if self.delta[each.name] <= CLEAR]
        support = np.exp(-np.array(list(self.delta.values())) / 2)
        self.weights = dict(zip(self.delta, map(float, support / support.sum()), strict=True))
        mixed, plain = ([each.aicc for each in self if ("rate" in each.params) == has] for has in (True, False))
        self.catastrophes_evident = bool(mixed and plain and plain[0] - mixed[0] > CLEAR)
        if not (mixed and plain):
            self.verdict = f"{CANNOT_TELL}: models with and without them were not both fitted."
        elif self.catastrophes_evident:
            self.verdict = "The counts show catastrophes: some falls are too steep for ordinary noise."
        else:
            self.verdict = f"{CANNOT_TELL}. That does not rule them out: a rare event can miss a short record."

    def risk(self, level: ArrayLike, t: ArrayLike, confidence: float = 0.95) -> Uncertain:
        """Return the best fit's risk, with an interval that spans those of all the plausible fits."""
        return spanning([each.risk(level, t, confidence) for each in self.plausible])

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self._fits)

    def __getitem__(self, key: int | str) -> Fit:
        if not isinstance(key, str):
            return self._fits[key]
        if key not in self.delta:
            raise KeyError(self.skipped.get(key, f"{key!r} is not among {', '.join(self.delta)}"))
        return self._fits[list(self.delta).index(key)]

    def __repr__(self) -> str:
        rows = [
            f"{f.name:28}{f.k:2}{f.loglik:10.2f}{f.aicc:10.2f}{self.delta[f.name]:9.2f}{self.weights[f.name]:8.2f}"
            for f in self
        ]
        head = f"{'model':28}{'k':>2}{'loglik':>10}{'AICc':>10}{'delta':>9}{'weight':>8}"
        return "\n".join([head, *rows, *(f"Left out: {reason}." for reason in self.skipped.values()), self.verdict])


def spanning(answers: Sequence[Uncertain]) -> Uncertain:
    """Return the first answer, with an interval that holds the intervals of all."""
    low, high = np.min([each.low for each in answers], axis=0), np.max([each.high for each in answers], axis=0)
    return Uncertain(answers[0].value, low, high, answers[0].error)


def _seed(rng: Any) -> int:
    return int(read_rng(rng).integers(2**62))


def _steps(census: Census) -> Steps:
    if not isinstance(census, Census):
        raise TypeError(f"census must come from pdmp.read_census(path) or pdmp.Census(t, count), got {show(census)}")
    empty = census.t[~(census.count > 0)]
    if empty.size:
        when = ", ".join(f"{t:g}" for t in empty[:5]) + (f" and {empty.size - 5} more" if empty.size > 5 else "")
        raise ValueError(
            f"the count is 0 in {when}, and the models describe ln N, which 0 does not have. If the population was "
            "there but was missed, mark that count as missing (NA). If it had died out, these models do not apply"
        )
    if census.t.size < 3:
        raise ValueError(f"a fit needs at least 3 counts, and this census has {census.t.size}")
    steps = Steps(census.t, np.log(census.count))
    if not steps.spread > 1e-9:
        raise ValueError("the counts change at one constant rate, or not at all, so there is no noise to estimate")
    return steps


def _check_length(steps: Steps, name: str) -> None:
    shape, _, extra = name.partition("+")
    needed = _PARAMETERS[shape] + _EXTRA[extra] + 3
    if steps.t.size < needed:
        raise _Unsuited(f"{name} needs at least {needed} counts, and this census has {steps.t.size}")


def _fit(census: Census, steps: Steps, name: str, seed: int) -> Fit:
    shape, _, extra = name.partition("+")
    if name != "diffusion":
        _check_length(steps, name)
    if shape != "diffusion":
        if np.median(steps.span) < 0.75:
            raise _Unsuited(f"{name} is a yearly map, and most of these counts are well under a year apart")
        if steps.span.max() > _LONGEST_GAP:
            raise _Unsuited(f"{name} cannot cross a gap of {steps.span.max():g} years; the most is {_LONGEST_GAP}")
        if np.ptp(steps.y[:-1]) < 1e-9:
            raise _Unsuited(f"{name} needs steps that start from different counts")
    if extra == "error":
        noisy, best = search.counting_error(steps)
        return Fit(name, census, noisy, best, _notes(noisy, best), seed)
    likelihood, best = search.plain(steps, shape)
    if best[likelihood.axes.index("noise")] < np.log(1e-4):
        raise _Unsuited(f"{name} passes through every count, so there is no noise to estimate")
    plain = Fit(shape, census, likelihood, best, _notes(likelihood, best), seed)
    if not extra:
        return plain
    likelihood, best = search.mixture(likelihood, best)
    mixed = Fit(name, census, likelihood, best, _notes(likelihood, best), seed)
    if not plain.aicc - mixed.aicc > CLEAR:
        mixed.notes += (f"{CANNOT_TELL}: {shape} without them fits about as well, or better for its size.",)
    return mixed


def _notes(likelihood: Likelihood, best: Array) -> list[str]:
    edges = {
        ("crowding", 0): "The counts show no sign of crowding, so K is infinite.",
        ("bend", 0): f"theta is held at its lower limit, {THETA_RANGE[0]:g}.",
        ("bend", 1): f"theta is held at its upper limit, {THETA_RANGE[1]:g}.",
        ("noise", 0): "The ordinary noise is held at its lower limit, so that the fit cannot collapse on a few years.",
        ("frequency", 1): f"The rate of catastrophes is held at its upper limit, {HIGHEST_RATE:g} a year.",
        ("share", 0): "The best fit has no counting error.",
        ("share", 1): "The best fit puts all the variation down to counting error. Its risk may be far too low.",
    }
    notes = [note for edge, note in edges.items() if search.on_edge(likelihood, best, *edge)]
    if search.on_edge(likelihood, best, "frequency", 0):
        notes.append("The best fit has no catastrophes, so the estimate of their severity, a, means nothing.")
    elif search.on_edge(likelihood, best, "severity", 0):
        notes.append("The catastrophes are held at their mildest: a mean loss of one standard deviation of the noise.")
    params = likelihood.params(best[None])
    if "K" in params and "b" not in params and params["r"][0] < 0 and np.isfinite(params["K"][0]):
        notes.append("The population declines at every size. K is the size at which it declines twice as fast.")
    if isinstance(likelihood, Growth) and likelihood.approximate:
        notes.append("Across missing years the likelihood is approximate: it follows the model's mean path.")
    return notes
