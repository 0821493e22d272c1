"""`sensitivity`: how an answer changes with each parameter.

The question is asked of several versions of the model: number 0 is the model as it is, and each of
the others has one parameter moved to a point of its stencil (see `differences.py`).

A question that simulates is asked in independent replicates. Within a replicate all versions have
common random numbers, so most of the noise cancels in a difference. The scatter of the differences
over the replicates gives the error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from .. import parameters as model_parameters
from ..characteristics import HOOKS
from ..checks import Array, show
from ..errors import AccuracyWarning, SweepWarning, warn
from ..estimate import Estimate
from . import points, unread, whole_numbers
from .differences import Stencil, choose_stencil
from .points import Outcome, Point, Question

# The default steps, as shares of a parameter. A simulation's must rise above its noise.
_EXACT_STEP = 0.01
_SIMULATED_STEP = 0.05


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of an answer, from `sensitivity`. Print it for a table.

    Attributes
    ----------
    value : Estimate
        The answer for the model as it is.
    derivatives, elasticities : dict of Estimate
        By parameter. An elasticity is the relative change in the answer per relative change in the
        parameter.

    Examples
    --------
    >>> import pdmp
    >>> model = pdmp.Ricker(r=5, b=2)
    >>> found = pdmp.sensitivity(model, lambda m: m.equilibrium())
    >>> print(f"{found.derivatives['r']:.4f} {found.elasticities['b']:.4f}")
    0.1000 -1.0000
    """

    value: Estimate
    derivatives: dict[str, Estimate]
    elasticities: dict[str, Estimate]

    def __repr__(self) -> str:
        rows = [("parameter", "derivative", "elasticity")]
        for name, derivative in self.derivatives.items():
            rows.append((name, str(derivative), str(self.elasticities[name])))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


@dataclass(frozen=True)
class _Variation:
    """How one parameter is varied. `versions` numbers the version of the model at each offset."""

    name: str
    value: float
    stencil: Stencil
    versions: dict[int, int]


@dataclass(frozen=True)
class _Answers:
    """The values and errors of all answers, indexed by version and then by replicate."""

    values: Array
    errors: Array
    simulated: bool

    @property
    def method(self) -> str:
        return "simulation" if self.simulated else "numeric"


def sensitivity(
    model: Any,
    question: Question,
    parameters: str | Sequence[str] | None = None,
    *,
    step: float | None = None,
    replicates: int = 10,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Sensitivity:
    """Return the derivatives and elasticities of an answer.

    They come from central differences with one extrapolation.

    Parameters
    ----------
    model, question, workers, executor, progress
        As for `sweep`.
    parameters : names, optional
        By default every parameter that is a real number. One that counts something has no
        derivative: it is left out with a warning, or refused if it is named.
    step : float, optional
        As a share of each parameter, or in its own units if it is 0. By default 0.01, or 0.05 for a
        simulation.
    replicates : int
        If the question simulates, it is asked this many times with different seeds, for the error.
        Within each, all versions of the model have the same random numbers.
    rng : seed, optional
        By default 0. It is mixed with any seed in the question.
    """
    named = [parameters] if isinstance(parameters, str) else list(parameters or ())
    points.check(model, question, named)
    current = _current_values(model, named)
    replicates = checks.whole("replicates", replicates, at_least=2)
    seed = points.read_seed(0 if rng is None else rng)
    if step is not None:
        step = checks.number("step", step, above=0)

    # The first answer shows whether the question simulates, which decides the rest of the plan.
    ask = points.Asker(model, question, seed, workers == 1)
    first = ask(Point({}, 0))
    _check_answered(Point({}), first)
    if step is None:
        step = _SIMULATED_STEP if first.simulated else _EXACT_STEP
    if not first.simulated:
        replicates = 1
    variations, versions = _plan(model, current, step)

    # Replicate j of version k is point number k * replicates + j.
    every = [Point(changes, replicate) for changes in versions for replicate in range(replicates)]
    remaining = dict(enumerate(every[1:], start=1))
    found = dict(points.evaluate(model, question, remaining, seed, workers, executor, progress))
    outcomes = [first, *(found[k] for k in remaining)]

    variations = _drop_counts(variations, outcomes, replicates, ask, are_named=bool(named))
    answers = _collect(every, outcomes, replicates)
    result = _differentiate(variations, answers)
    for variation in variations:
        without_effect = [variation.name] if _has_no_effect(variation, answers) else []
        unread.warn_of(model, question, [variation.name], without_effect)
    return result


def _current_values(model: Any, named: Sequence[str]) -> dict[str, Any]:
    """Return the value of each parameter that is to be varied: those named, or all real ones."""
    # A hook may be given as a number, but of those only the rate is varied unasked.
    real = [
        name
        for name, value in model_parameters.public(model).items()
        if _is_real(value) and (name == "rate" or name not in HOOKS)
    ]
    current = {name: model_parameters.current(model, name) for name in named or real}
    for name, value in current.items():
        if not _is_real(value):
            raise TypeError(f"{name} must be a number to have a derivative, got {show(value)}")
    if not current:
        raise TypeError(f"{type(model).__name__} has no parameter that is a number")
    return current


def _is_real(value: Any) -> bool:
    if not checks.is_number(value) or isinstance(value, (bool, np.bool_)):
        return False
    return bool(np.isfinite(value))


def _plan(
    model: Any, current: dict[str, Any], relative_step: float
) -> tuple[list[_Variation], list[dict[str, Any]]]:
    """Return how each parameter is varied, and the changes that make each version of the model."""
    variations = []
    versions: list[dict[str, Any]] = [{}]
    for name, value in current.items():
        step = relative_step * (abs(value) or 1.0)
        stencil = choose_stencil(step, partial(_allows, model, name, value))
        by_offset = {0: 0}
        for offset in stencil.offsets:
            by_offset[offset] = len(versions)
            versions.append({name: value + offset * stencil.step})
        variations.append(_Variation(name, value, stencil, by_offset))
    return variations, versions


def _allows(model: Any, name: str, value: float, change: float) -> bool:
    """Tell whether the model accepts a parameter that is moved from `value` by `change`."""
    try:
        changed = model.replace(**{name: value + change})
        # Some values are refused only when the hooks are read.
        if hasattr(changed, "_characteristics"):
            changed._characteristics()
    except (TypeError, ValueError, IndexError):
        return False
    return True


def _drop_counts(
    variations: list[_Variation],
    outcomes: list[Outcome],
    replicates: int,
    ask: points.Asker,
    are_named: bool,
) -> list[_Variation]:
    """Return the variations of the parameters that do not count something.

    The points of a count may have failed. Nothing reads them, so in `outcomes` the first answer
    takes their place.
    """
    kept = list(variations)
    for variation in variations:
        if _is_count(variation, outcomes[::replicates], ask):
            _reject_count(variation, is_needed=are_named or len(kept) == 1)
            kept.remove(variation)
            for k in set(variation.versions.values()) - {0}:
                outcomes[k * replicates : (k + 1) * replicates] = [outcomes[0]] * replicates
    return kept


def _is_count(variation: _Variation, by_version: list[Outcome], ask: points.Asker) -> bool:
    """Tell whether a parameter counts something, given the first replicate of each version."""
    if variation.value % 1:
        return False

    # An exact answer that is smooth over the stencil settles it without asking again.
    values = {}
    for offset, version in variation.versions.items():
        numbers = by_version[version].numbers
        if numbers is not None:
            values[offset] = numbers[0]
    all_answered = len(values) == len(variation.versions)
    if not by_version[0].simulated and all_answered and variation.stencil.is_smooth(values):
        return False

    def answer_at(value: float) -> Array | None:
        numbers = ask(Point({variation.name: value}, 0)).numbers
        return None if numbers is None else numbers[0]

    return whole_numbers.is_count(answer_at, int(variation.value))


def _reject_count(variation: _Variation, is_needed: bool) -> None:
    name = variation.name
    nearby = [int(variation.value), int(variation.value) + 1]
    message = (
        f"{name} is used as a whole number, so it has no derivative. Use sweep with {name}={nearby}"
    )
    if is_needed:
        raise TypeError(message)
    warn(f"{message}. It is left out", SweepWarning)


def _check_answered(point: Point, outcome: Outcome) -> None:
    if outcome.numbers is None:
        where = str(point) or "the model as it is"
        error = ValueError(f"the question failed at {where}: {outcome.failure}")
        error.add_note(outcome.trace)
        raise error


def _collect(every: list[Point], outcomes: list[Outcome], replicates: int) -> _Answers:
    """Raise the first failure, pass on the warnings, and return the answers as arrays."""
    for point, outcome in zip(every, outcomes, strict=True):
        _check_answered(point, outcome)
    points.report_warnings(every, outcomes)
    by_point = np.array([outcome.numbers for outcome in outcomes])
    by_version = by_point.reshape(len(every) // replicates, replicates, *by_point.shape[1:])
    values, errors, _ = np.moveaxis(by_version, 2, 0)
    return _Answers(values, errors, outcomes[0].simulated)


def _differentiate(variations: list[_Variation], answers: _Answers) -> Sensitivity:
    value = Estimate(*_over_replicates(answers.values[0], answers.errors[0, 0]), answers.method)
    derivatives = {}
    elasticities = {}
    with np.errstate(all="ignore"):
        for variation in variations:
            derivative, elasticity = _derivative_and_elasticity(variation, answers, value)
            derivatives[variation.name] = derivative
            elasticities[variation.name] = elasticity
    return Sensitivity(value, derivatives, elasticities)


def _derivative_and_elasticity(
    variation: _Variation, answers: _Answers, value: Estimate
) -> tuple[Estimate, Estimate]:
    """Return both for one parameter. An error combines that of sampling and that of truncation."""
    stencil = variation.stencil
    values = {offset: answers.values[k] for offset, k in variation.versions.items()}
    near, far = stencil.quotients(values)
    # In a simulation noise outweighs the truncation error, and extrapolating would only add to it.
    slopes = near if answers.simulated else near + (near - far) / 3
    truncation_error = np.abs((near - far).mean(axis=0)) / 3

    # Without replicates, the answers' own errors stand in for the error of sampling.
    stated_errors = answers.errors[list(variation.versions.values()), 0]
    noise = np.nan_to_num(stated_errors).max(axis=0) / abs(stencil.step)
    slope, sampling_error = _over_replicates(slopes, noise)
    if not answers.simulated and stencil.spans_a_jump(near[0], far[0], values[0][0], noise):
        warn(
            f"the answer jumps, or bends sharply, within a step of this {variation.name}, so its "
            "derivative is unreliable. Try a smaller step=, or look at it with sweep",
            AccuracyWarning,
        )
    derivative = Estimate(slope, np.hypot(sampling_error, truncation_error), answers.method)

    # The elasticity is a ratio of two means over the same replicates. By the delta method, its
    # error is that of these residuals.
    residuals = slopes - slope * values[0] / value.value
    _, ratio_error = _over_replicates(residuals, noise)
    scale = variation.value / value.value
    error = np.hypot(ratio_error, truncation_error) * np.abs(scale)
    return derivative, Estimate(slope * scale, error, answers.method)


def _over_replicates(values: Array, error_of_one: Array) -> tuple[Array, Array]:
    """Return the mean over the first axis and its error, which for one replicate is given."""
    mean = values.mean(axis=0)
    if len(values) == 1:
        return mean, error_of_one
    return mean, values.std(axis=0, ddof=1) / np.sqrt(len(values))


def _has_no_effect(variation: _Variation, answers: _Answers) -> bool:
    return all(
        np.array_equal(answers.values[k], answers.values[0], equal_nan=True)
        for k in variation.versions.values()
    )
