"""Fit models to a census by maximum likelihood, and rank them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import checks
from ...checks import Array, show
from ...simulation.job import read_rng
from ..reading.census import Census
from . import search
from .aicc import CLEAR_LEAD
from .comparison import CANNOT_TELL, Comparison
from .fitted import Fit
from .likelihood import HIGHEST_RATE, THETA_RANGE, GrowthLikelihood, Likelihood
from .steps import Steps

# A model's name is a shape of growth, or that and "+" and an extra. These are their parameters.
_SHAPE_PARAMETERS = {"diffusion": 2, "ricker": 3, "gompertz": 3, "theta-logistic": 4}
_EXTRA_PARAMETERS = {"": 0, "error": 1, "catastrophes": 2}
RANKED = (*_SHAPE_PARAMETERS, *(f"{shape}+catastrophes" for shape in _SHAPE_PARAMETERS))
MODELS = (*RANKED, "diffusion+error")

_SHORTEST_USUAL_STEP = 0.75  # years, for a yearly map
_LONGEST_GAP = 50  # years
_ROUNDING = 1e-9  # a spread in ln N that is no more than rounding error
_LEAST_NOISE = 1e-4  # as a share of the diffusion's σ; with less, a fit is taken to be exact
_YEARS_SHOWN = 5  # in the message about counts of 0

_BOUND_NOTES = {
    ("crowding", "lower"): "The counts show no sign of crowding, so K is infinite.",
    ("log_theta", "lower"): f"theta is held at its lower limit, {THETA_RANGE[0]:g}.",
    ("log_theta", "upper"): f"theta is held at its upper limit, {THETA_RANGE[1]:g}.",
    ("noise", "lower"): (
        "The ordinary noise is held at its lower limit, so that the fit cannot collapse on a few "
        "years."
    ),
    ("root_rate", "upper"): (
        f"The rate of catastrophes is held at its upper limit, {HIGHEST_RATE:g} a year."
    ),
    ("error_angle", "lower"): "The best fit has no counting error.",
    ("error_angle", "upper"): (
        "The best fit puts all the variation down to counting error. Its risk may be far too low."
    ),
}


class _Unsuited(ValueError):
    """One model cannot be fitted to a census that others may suit."""


def fit(census: Census, model: str = "diffusion", *, rng: Any = 0) -> Fit:
    """Fit a model to the steps in ln N between counts, by maximum likelihood.

    A gap is a longer step.

    Parameters
    ----------
    census : Census
    model : str
        "diffusion", "ricker", "gompertz" or "theta-logistic"; any of them with "+catastrophes"; or
        "diffusion+error", which allows for errors in the counts.
    rng : int or Generator
        The seed behind the intervals and the simulated risks. The estimates do not depend on
        it.
    """
    steps = _steps(census)
    name = checks.choice("model", model, MODELS)
    return _fit(census, steps, name, _seed(rng))


def compare(census: Census, models: Sequence[str] = RANKED, *, rng: Any = 0) -> Comparison:
    """Fit several models, by default all but "diffusion+error", and rank them by AICc."""
    if isinstance(models, str):
        models = [models]
    names = [checks.choice("model", name, MODELS) for name in models]
    if not names:
        raise ValueError("models must name at least one model")
    steps = _steps(census)
    seed = _seed(rng)
    fits = []
    skipped = {}
    for name in dict.fromkeys(names):  # each once, in order
        try:
            _check_length(steps, name)
            fits.append(_fit(census, steps, name, seed))
        except _Unsuited as reason:
            skipped[name] = str(reason)
    if not fits:
        raise ValueError(f"no model can be ranked: {skipped[names[0]]}")
    return Comparison(fits, skipped)


def _seed(rng: Any) -> int:
    return int(read_rng(rng).integers(2**62))


def _steps(census: Census) -> Steps:
    """Return the steps of a census, or refuse one to which no model can be fitted."""
    if not isinstance(census, Census):
        raise TypeError(
            "census must come from pdmp.read_census(path) or pdmp.Census(t, count), "
            f"got {show(census)}"
        )
    zero_times = census.t[~(census.count > 0)]
    if zero_times.size:
        when = ", ".join(f"{t:g}" for t in zero_times[:_YEARS_SHOWN])
        if zero_times.size > _YEARS_SHOWN:
            when += f" and {zero_times.size - _YEARS_SHOWN} more"
        raise ValueError(
            f"the count is 0 in {when}, and the models describe ln N, which 0 does not have. "
            "If the population was there but was missed, mark that count as missing (NA). "
            "If it had died out, these models do not apply"
        )
    if census.t.size < 3:
        raise ValueError(f"a fit needs at least 3 counts, and this census has {census.t.size}")
    steps = Steps(census.t, np.log(census.count))
    if not steps.sigma > _ROUNDING:
        raise ValueError(
            "the counts change at one constant rate, or not at all, "
            "so there is no noise to estimate"
        )
    return steps


def _check_length(steps: Steps, name: str) -> None:
    """Refuse a census that is too short for AICc, which needs k + 2 steps for k parameters."""
    shape, _, extra = name.partition("+")
    needed = _SHAPE_PARAMETERS[shape] + _EXTRA_PARAMETERS[extra] + 3
    n_counts = steps.t.size
    if n_counts < needed:
        raise _Unsuited(f"{name} needs at least {needed} counts, and this census has {n_counts}")


def _check_suits_yearly_map(steps: Steps, name: str) -> None:
    if np.median(steps.span) < _SHORTEST_USUAL_STEP:
        raise _Unsuited(
            f"{name} is a yearly map, and most of these counts are well under a year apart"
        )
    gap = steps.span.max()
    if gap > _LONGEST_GAP:
        raise _Unsuited(f"{name} cannot cross a gap of {gap:g} years; the most is {_LONGEST_GAP}")
    if np.ptp(steps.y[:-1]) < _ROUNDING:
        raise _Unsuited(f"{name} needs steps that start from different counts")


def _fit(census: Census, steps: Steps, name: str, seed: int) -> Fit:
    def fitted(name: str, likelihood: Likelihood, best: Array) -> Fit:
        return Fit(name, census, likelihood, best, _notes(likelihood, best), seed)

    shape, _, extra = name.partition("+")
    if name != "diffusion":  # which can be fitted to a census too short to rank it
        _check_length(steps, name)
    if shape != "diffusion":
        _check_suits_yearly_map(steps, name)
    if extra == "error":
        return fitted(name, *search.counting_error(steps))

    likelihood, best = search.plain(steps, shape)
    noise = best[likelihood.axes.index("noise")]
    if noise < np.log(_LEAST_NOISE):
        raise _Unsuited(f"{name} passes through every count, so there is no noise to estimate")
    plain = fitted(shape, likelihood, best)
    if not extra:
        return plain

    mixed = fitted(name, *search.mixture(likelihood, best))
    if not plain.aicc - mixed.aicc > CLEAR_LEAD:
        doubt = f"{CANNOT_TELL}: {shape} without them fits about as well, or better for its size."
        mixed.notes += (doubt,)
    return mixed


def _notes(likelihood: Likelihood, best: Array) -> list[str]:
    """Return what a reader of the estimates should know."""

    def on_bound(axis: str, side: str) -> bool:
        return search.on_bound(likelihood, best, axis, side)

    notes = [note for (axis, side), note in _BOUND_NOTES.items() if on_bound(axis, side)]
    if on_bound("root_rate", "lower"):
        notes.append(
            "The best fit has no catastrophes, so the estimate of their severity, a, means nothing."
        )
    elif on_bound("severity", "lower"):
        notes.append(
            "The catastrophes are held at their mildest: "
            "a mean loss of one standard deviation of the noise."
        )
    params = likelihood.params(best[None])
    is_logistic = "K" in params and "b" not in params
    if is_logistic and params["r"][0] < 0 and np.isfinite(params["K"][0]):
        notes.append(
            "The population declines at every size. "
            "K is the size at which it declines twice as fast."
        )
    if isinstance(likelihood, GrowthLikelihood) and likelihood.approximate:
        notes.append(
            "Across missing years the likelihood is approximate: it follows the model's mean path."
        )
    return notes
