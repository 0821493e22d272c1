"""The impact of a change on the risk of extinction, after Ginzburg, Slobodkin, Johnson and Bindman (1982)."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Mask, show
from ..errors import AccuracyWarning, MethodNotApplicable, warn
from ..estimate import Estimate
from ..models.diffusions.brownian import Diffusion
from ..models.diffusions.logistic_diffusion import LogisticDiffusion
from ..process import PDMP
from ..routes.choice import choose
from ..simulation import AnswerOptions, Budget, holds_laws, read_budget

Model = PDMP | Diffusion | LogisticDiffusion

_CHUNK_PATHS = 2**20
# A baseline risk with a larger relative error than this makes the error of the ratio unreliable too.
_ROUGH = 0.3


def impact(
    baseline: Model,
    impacted: Model,
    x0: Any,
    level: Any,
    t: ArrayLike,
    *,
    method: str = "auto",
    **options: Unpack[AnswerOptions],
) -> Estimate:
    """Return the relative change in the risk of extinction, (P_imp - P) / P: (2.5) of Ginzburg et al. (1982).

    Parameters
    ----------
    baseline, impacted : model
        Any two models with the same components, PDMPs or diffusions.
    x0, level, t
        As for `PDMP.extinction_probability`. Arrays give an answer of shape ``(*x0.shape, *t.shape)``.
    method : {"auto", "formula", "numeric", "simulation", "splitting"}
        A named route serves both models. "auto" takes each risk by formula or else by the solver, and
        simulates both if one has neither. A simulation gives the two models the same random numbers, and its
        error is that of the paired paths. With splitting, the two risks' errors are added.
    **options
        Those of `PDMP.mean_extinction_time`. In a simulation `rtol` is the relative error of the index at the
        last time. The solver applies it to each risk.

    Returns
    -------
    Estimate
        It comes from the logarithms of the risks, so it is right where they underflow. Its `log_value` is NaN
        where the index is negative.

    Warns
    -----
    AccuracyWarning
        Where the baseline risk is 0. The index is then ``inf`` if that risk is known to be 0 and the other is
        not, and otherwise NaN.

    Examples
    --------
    >>> import pdmp
    >>> before = pdmp.NoisyLogistic(r=0.02, K=1000, sigma=0.2)
    >>> print(f"{pdmp.impact(before, before.replace(r=0.0), 500, level=100, t=50):.4f}")
    2.5418
    """
    models = baseline, impacted
    for name, model in zip(("baseline", "impacted"), models, strict=True):
        if not isinstance(model, Model):
            raise TypeError(f"{name} must be a model, such as pdmp.NoisyExponential(0.02, 0.2), got {show(model)}")
    first, second = (tuple(getattr(model, "components", None) or ()) for model in models)
    if first != second:
        raise ValueError(f"baseline and impacted must have the same components, got {first} and {second}")
    budget, times = read_budget(options), checks.horizons("t", t)

    def risk(model: Any, route: str) -> Any:
        if route == "numeric" and method == "auto":
            try:
                return risk(model, "formula")
            except MethodNotApplicable:
                pass
        return model.extinction_probability(x0, level, times, method=route, **options)

    routes = {
        "formula": lambda: _of_risks(risk(baseline, "formula"), risk(impacted, "formula"), "formula"),
        "numeric": lambda: _of_risks(risk(baseline, "numeric"), risk(impacted, "numeric"), "numeric"),
        "splitting": lambda: _of_risks(risk(baseline, "splitting"), risk(impacted, "splitting"), "splitting"),
        "simulation": lambda: _simulated(models, x0, bool(first), level, times, budget),
    }
    return choose(method, routes)


def _of_risks(before: Estimate, after: Estimate, method: str) -> Estimate:
    with np.errstate(all="ignore"):
        change = after.log_value - before.log_value
        doubt, scaled = (np.where(p.error > 0, np.exp(np.log(p.error) - before.log_value), 0) for p in (before, after))
        # A solver's 0 may stand for a risk that is merely tiny.
        zero = np.isneginf(before.log_value)
        change = np.where(zero & (before.error > 0), np.nan, change)
        error = np.where(np.isnan(change), np.nan, scaled + np.where(doubt > 0, np.exp(change) * doubt, 0))
        found = Estimate(np.expm1(change), error, method, change + np.log(-np.expm1(-change)))
    _warn_of_baseline(zero, doubt, "the baseline risk is 0", "Compare the two risks themselves")
    return found


def _simulated(models: tuple[Model, Model], x0: Any, vector: bool, level: Any, t: Array, budget: Budget) -> Estimate:
    if np.isinf(t).any() and not all(isinstance(model, Diffusion) for model in models):
        raise MethodNotApplicable("a simulation of a PDMP cannot run for ever: give a finite t")
    starts = [x0]
    shape: tuple[int, ...] = ()
    if not holds_laws(x0):
        states = checks.floats("x0", x0)
        if not states.size:
            raise ValueError("x0 must hold at least one state")
        shape = states.shape[: max(states.ndim - vector, 0)]
        starts = list(states.reshape(-1, *states.shape[len(shape) :]))
    seed = int(budget.rng.integers(2**63))
    counts = np.stack([_count(models, start, level, t.ravel(), seed, budget) for start in starts], axis=1)
    with np.errstate(divide="ignore"):
        doubt = 1 / np.sqrt(counts[0])
    _warn_of_baseline(counts[0] == 0, doubt, "no baseline path went extinct", "Raise n_paths=, or take a later t")
    return Estimate(*_of_counts(counts), "simulation").reshape(shape + t.shape)


def _count(models: tuple[Model, Model], x0: Any, level: Any, t: Array, seed: int, budget: Budget) -> Array:
    """Count the pairs of paths in which the baseline, the impacted one and both are extinct by each time."""
    counts, n = np.zeros((3, t.size)), 0
    options: dict[str, Any] = {name: value for name, value in budget.options.items() if value is not None}

    def error() -> float:
        value, spread = _of_counts(counts[:, -1])
        return float(spread / abs(value)) if abs(value) > 0 else np.inf

    for total in budget.totals(error):
        for done in range(n, total, _CHUNK_PATHS):
            size = min(_CHUNK_PATHS, total - done)
            pair = [
                model.extinction_times(x0, level, t_max=t[-1], n_paths=size, rng=[seed, done], **options)
                for model in models
            ]
            for row, times in zip(counts, (*pair, np.maximum(*pair)), strict=True):
                row += np.searchsorted(np.sort(times[np.isfinite(times)]), t, side="right")
        n = total
    if counts[0, -1]:
        budget.check(error())
    return counts


def _of_counts(counts: Array) -> tuple[Array, Array]:
    """Return the index, and its standard error by the delta method."""
    before, after, both = counts
    with np.errstate(all="ignore"):
        ratio = np.where(before > 0, after / before, np.nan)
        squares = (after - both) + ratio**2 * (before - both) + (1 - ratio) ** 2 * both
        # With every pair alike there is no spread to go by. The error is then the one-sided 95% bound.
        return ratio - 1, np.where(squares == 0, -np.log(0.05), np.sqrt(squares)) / before


def _warn_of_baseline(zero: Mask, doubt: Array, cause: str, advice: str) -> None:
    if zero.any():
        where = f" in {zero.sum()} of the {zero.size} cases" if zero.size > 1 else ""
        warn(f"{cause}{where}, so the impact has no finite value there. {advice}", AccuracyWarning)
    if (rough := np.asarray(doubt)[~zero].max(initial=0.0)) > _ROUGH:
        warn(
            f"the baseline risk has a relative error of {rough:.2g}, so neither the impact nor its error is reliable",
            AccuracyWarning,
        )
