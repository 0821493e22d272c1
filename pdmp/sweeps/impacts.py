"""The impact of a change on the risk of extinction, after Ginzburg et al. (1982)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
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
from ..routes.questions import InitialStates
from ..simulation import AnswerOptions, Budget, read_budget

Model = PDMP | Diffusion | LogisticDiffusion

_CHUNK_PATHS = 2**20
# A baseline risk with a larger relative error than this makes the ratio's error unreliable too.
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
    """Return the relative change in the risk of extinction, (P_imp - P) / P.

    This is (2.5) of Ginzburg, Slobodkin, Johnson and Bindman (1982).

    Parameters
    ----------
    baseline, impacted : model
        Any two models with the same components, PDMPs or diffusions.
    x0, level, t
        As for `PDMP.extinction_probability`. Arrays give an answer of shape
        ``(*x0.shape, *t.shape)``.
    method : {"auto", "formula", "numeric", "simulation", "splitting"}
        A named route serves both models. "auto" takes each risk by formula or else by the solver,
        and simulates both if one has neither. A simulation gives the two models the same random
        numbers, and its error is that of the paired paths. With splitting, the two risks' errors
        are added.
    **options
        Those of `PDMP.mean_extinction_time`. In a simulation `rtol` is the relative error of the
        index at the last time. The solver applies it to each risk.

    Returns
    -------
    Estimate
        It comes from the logarithms of the risks, so it is right where they underflow. Its
        `log_value` is NaN where the index is negative.

    Warns
    -----
    AccuracyWarning
        Where the baseline risk is 0. The index is then ``inf`` if that risk is known to be 0 and
        the other is not, and otherwise NaN.

    Examples
    --------
    >>> import pdmp
    >>> before = pdmp.NoisyLogistic(r=0.02, K=1000, sigma=0.2)
    >>> print(f"{pdmp.impact(before, before.replace(r=0.0), 500, level=100, t=50):.4f}")
    2.5418
    """
    state_shape = _check_models(baseline, impacted)
    budget = read_budget(options)
    times = checks.horizons("t", t)

    def risk(model: Any, route: str) -> Any:
        # "auto" gets this far if one model lacks a formula. The other may still have one.
        if route == "numeric" and method == "auto":
            try:
                return risk(model, "formula")
            except MethodNotApplicable:
                pass
        return model.extinction_probability(x0, level, times, method=route, **options)

    def from_risks(route: str) -> Estimate:
        return _index_of_risks(risk(baseline, route), risk(impacted, route), route)

    def from_paired_paths() -> Estimate:
        models = (baseline, impacted)
        if np.isinf(times).any() and not all(isinstance(model, Diffusion) for model in models):
            raise MethodNotApplicable("a simulation of a PDMP cannot run for ever: give a finite t")
        return _simulate(models, InitialStates.read(x0, state_shape), level, times, budget)

    routes: dict[str, Callable[[], Estimate]] = {
        "formula": partial(from_risks, "formula"),
        "numeric": partial(from_risks, "numeric"),
        "splitting": partial(from_risks, "splitting"),
        "simulation": from_paired_paths,
    }
    return choose(method, routes)


def _check_models(baseline: Model, impacted: Model) -> tuple[int, ...]:
    """Return the shape of a state, which the two models must share."""
    for name, model in (("baseline", baseline), ("impacted", impacted)):
        if not isinstance(model, Model):
            raise TypeError(
                f"{name} must be a model, such as pdmp.NoisyExponential(0.02, 0.2), "
                f"got {show(model)}"
            )
    first = _components(baseline)
    second = _components(impacted)
    if first != second:
        raise ValueError(
            f"baseline and impacted must have the same components, got {first} and {second}"
        )
    return (len(first),) if first else ()


def _components(model: Model) -> tuple[str, ...]:
    return tuple(getattr(model, "components", None) or ())


def _index_of_risks(before: Estimate, after: Estimate, method: str) -> Estimate:
    """Work in logarithms. The two errors are added, since they need not be independent."""
    with np.errstate(all="ignore"):
        error_before = _error_over(before, before)
        error_after = _error_over(after, before)
        is_zero = np.isneginf(before.log_value)
        log_ratio = after.log_value - before.log_value
        # A solver's 0 may stand for a risk that is merely tiny.
        log_ratio = np.where(is_zero & (before.error > 0), np.nan, log_ratio)
        from_baseline = np.where(error_before > 0, np.exp(log_ratio) * error_before, 0)
        error = np.where(np.isnan(log_ratio), np.nan, error_after + from_baseline)
        log_index = log_ratio + np.log(-np.expm1(-log_ratio))
        index = Estimate(np.expm1(log_ratio), error, method, log_index)
    _warn_of_baseline(
        is_zero, error_before, "the baseline risk is 0", "Compare the two risks themselves"
    )
    return index


def _error_over(risk: Estimate, baseline: Estimate) -> Array:
    """Return the error of a risk divided by the baseline risk, which may underflow."""
    return np.where(risk.error > 0, np.exp(np.log(risk.error) - baseline.log_value), 0)


def _simulate(
    models: tuple[Model, Model], starts: InitialStates, level: Any, t: Array, budget: Budget
) -> Estimate:
    """Use common random numbers: path i of each model, from each start, has the same seed."""
    if starts.is_empty:
        raise ValueError("x0 must hold at least one state")
    seed = int(budget.rng.integers(2**63))
    by_start = [_count_pairs(models, x0, level, t.ravel(), seed, budget) for x0 in starts.each()]
    counts = np.stack(by_start, axis=1)

    baseline_count = counts[0]
    with np.errstate(divide="ignore"):
        relative_error = 1 / np.sqrt(baseline_count)
    _warn_of_baseline(
        baseline_count == 0,
        relative_error,
        "no baseline path went extinct",
        "Raise n_paths=, or take a later t",
    )
    index, error = _index_of_counts(counts)
    return Estimate(index, error, "simulation").reshape(starts.shape + t.shape)


def _count_pairs(
    models: tuple[Model, Model], x0: Any, level: Any, t: Array, seed: int, budget: Budget
) -> Array:
    """Count the pairs of paths in which the baseline, the impacted one and both are extinct.

    Those are the three rows, and there is a column for each time.
    """
    counts = np.zeros((3, t.size))
    options: dict[str, Any] = {
        name: value for name, value in budget.options.items() if value is not None
    }

    def relative_error() -> float:
        index, error = _index_of_counts(counts[:, -1])
        return float(error / abs(index)) if abs(index) > 0 else np.inf

    def extinction_times(model: Model, first: int, size: int) -> Array:
        rng = [seed, first]
        return model.extinction_times(x0, level, t_max=t[-1], n_paths=size, rng=rng, **options)

    n_done = 0
    for total in budget.totals(relative_error):
        for first in range(n_done, total, _CHUNK_PATHS):
            size = min(_CHUNK_PATHS, total - first)
            before, after = (extinction_times(model, first, size) for model in models)
            both = np.maximum(before, after)
            for row, times in zip(counts, (before, after, both), strict=True):
                in_order = np.sort(times[np.isfinite(times)])
                row += np.searchsorted(in_order, t, side="right")
        n_done = total
    # With no baseline path extinct, the caller has a better warning.
    if counts[0, -1]:
        budget.check(relative_error())
    return counts


def _index_of_counts(counts: Array) -> tuple[Array, Array]:
    """Return the index, and its standard error by the delta method."""
    before, after, both = counts
    with np.errstate(all="ignore"):
        ratio = np.where(before > 0, after / before, np.nan)
        # The sum over the pairs of (A - ratio B)², where A and B are 1 for a path that is extinct.
        squares = (after - both) + ratio**2 * (before - both) + (1 - ratio) ** 2 * both
        # With every pair alike there is no spread to go by, so take the one-sided 95% bound.
        spread = np.where(squares == 0, -np.log(0.05), np.sqrt(squares))
        return ratio - 1, spread / before


def _warn_of_baseline(is_zero: Mask, relative_error: Array, cause: str, advice: str) -> None:
    if is_zero.any():
        where = f" in {is_zero.sum()} of the {is_zero.size} cases" if is_zero.size > 1 else ""
        warn(f"{cause}{where}, so the impact has no finite value there. {advice}", AccuracyWarning)
    worst = np.asarray(relative_error)[~is_zero].max(initial=0.0)
    if worst > _ROUGH:
        warn(
            f"the baseline risk has a relative error of {worst:.2g}, so neither the impact nor its "
            "error is reliable",
            AccuracyWarning,
        )
