"""`sensitivity`: how an answer changes with each parameter."""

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
from .points import Outcome, Point, Question

_EXACT_STEP, _SIMULATED_STEP = 0.01, 0.05
# Each rule is (offsets in steps, weights). The second of a pair has twice the step, and shows the first's error.
_CENTRAL = [([-1, 1], [-1 / 2, 1 / 2]), ([-2, 2], [-1 / 4, 1 / 4])]
_FORWARD = [([0, 1, 2], [-3 / 2, 2, -1 / 2]), ([0, 2, 4], [-3 / 4, 1, -1 / 4])]
# Differences at two steps that agree to this share come from a smooth answer.
_SMOOTH = 1e-3


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of an answer, from `sensitivity`. Print it for a table.

    Attributes
    ----------
    value : Estimate
        The answer for the model as it is.
    derivatives, elasticities : dict of Estimate
        By parameter. An elasticity is the relative change in the answer per relative change in the parameter.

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
        rows += [(name, str(slope), str(self.elasticities[name])) for name, slope in self.derivatives.items()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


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
    """Return the derivatives and elasticities of an answer, by central differences with one extrapolation.

    Parameters
    ----------
    model, question, workers, executor, progress
        As for `sweep`.
    parameters : names, optional
        By default every parameter that is a real number. One that counts something has no derivative: it is left
        out with a warning, or refused if it is named.
    step : float, optional
        As a share of each parameter, or in its own units if it is 0. By default 0.01, or 0.05 for a simulation.
    replicates : int
        If the question simulates, it is asked this many times with different seeds, for the error. Within each, all
        versions of the model have the same random numbers.
    rng : seed, optional
        By default 0. It is mixed with any seed in the question.
    """
    given = [parameters] if isinstance(parameters, str) else list(parameters or ())
    points.check(model, question, given)
    held = model_parameters.public(model)
    numeric = [name for name, value in held.items() if _is_real(value) and (name == "rate" or name not in HOOKS)]
    known = {name: model_parameters.current(model, name) for name in given or numeric}
    names = list(known)
    for name in names:
        if not _is_real(known.get(name)):
            raise TypeError(f"{name} must be a number to have a derivative, got {show(known.get(name))}")
    if not names:
        raise TypeError(f"{type(model).__name__} has no parameter that is a number")
    n, seed = checks.whole("replicates", replicates, at_least=2), points.read_seed(0 if rng is None else rng)
    share = None if step is None else checks.number("step", step, above=0)

    ask = points.Asker(model, question, seed, workers == 1)
    first = _sound(Point({}), ask(Point({}, 0)))
    share = share or (_SIMULATED_STEP if first.simulated else _EXACT_STEP)
    n, wanted, plans = n if first.simulated else 1, [dict[str, Any]()], {}
    for name in names:
        size, rules = _plan(model, name, known[name], share * (abs(known[name]) or 1.0))
        offsets = sorted({offset for offsets, _ in rules for offset in offsets} - {0})
        plans[name] = size, rules, {0: 0} | {offset: len(wanted) + k for k, offset in enumerate(offsets)}
        wanted += [{name: known[name] + offset * size} for offset in offsets]
    every = [Point(changes, replicate) for changes in wanted for replicate in range(n)]
    found = {0: first} | dict(
        points.evaluate(model, question, dict(list(enumerate(every))[1:]), seed, workers, executor, progress)
    )

    def answer_at(name: str, value: float) -> Array | None:
        numbers = ask(Point({name: value}, 0)).numbers
        return None if numbers is None else numbers[0]

    for name, (_, rules, row) in list(plans.items()):
        answers = {offset: found[k * n].numbers for offset, k in row.items()}
        if known[name] % 1 or (not first.simulated and _is_smooth(answers, rules)):
            continue
        if whole_numbers.is_count(partial(answer_at, name), int(known[name])):
            _leave_out(name, known[name], is_named=bool(given) or len(plans) == 1)
            # Its points may have failed. Nothing reads them, so the model as it is takes their place.
            found |= {k * n + replicate: first for k in set(row.values()) - {0} for replicate in range(n)}
            del plans[name]
    outcomes = [_sound(point, found[k]) for k, point in enumerate(every)]
    points.report_warnings(every, outcomes)
    numbers = np.array([outcome.numbers for outcome in outcomes])
    values, errors, _ = np.moveaxis(numbers.reshape(len(wanted), n, *numbers.shape[1:]), 2, 0)

    method = "simulation" if first.simulated else "numeric"
    value = Estimate(*_over_replicates(values[0], errors[0, 0]), method)
    derivatives, elasticities = {}, {}
    with np.errstate(all="ignore"):
        for name, (size, rules, row) in plans.items():
            near, far = (np.tensordot(weights, values[[row[k] for k in ks]], 1) / size for ks, weights in rules)
            # Noise outweighs the curvature in a simulation, and extrapolating would only add to it.
            slopes = near if first.simulated else near + (near - far) / 3
            noise = np.nan_to_num(errors[list(row.values()), 0]).max(axis=0) / abs(size)
            slope, spread = _over_replicates(slopes, noise)
            bend = np.abs((near - far).mean(axis=0)) / 3
            if not first.simulated:
                _warn_of_a_step(name, near[0] * size, far[0] * size, values[0, 0], noise * abs(size))
            derivatives[name] = Estimate(slope, np.hypot(spread, bend), method)
            scale = known[name] / value.value
            paired = _over_replicates(slopes - slope * values[0] / value.value, noise)[1]
            elasticities[name] = Estimate(slope * scale, np.hypot(paired, bend) * np.abs(scale), method)
    for name, (_, _, row) in plans.items():
        is_flat = all(np.array_equal(values[k], values[0], equal_nan=True) for k in row.values())
        unread.warn_of(model, question, [name], [name] * is_flat)
    return Sensitivity(value, derivatives, elasticities)


def _is_smooth(answers: dict[int, Array | None], rules: list[tuple[list[int], list[float]]]) -> bool:
    """Tell whether the answer changes, and by the same slope at both steps."""
    values = {offset: numbers[0] for offset, numbers in answers.items() if numbers is not None}
    if len(values) < len(answers):
        return False
    with np.errstate(invalid="ignore"):
        near, far = (np.tensordot(weights, [values[k] for k in offsets], 1) for offsets, weights in rules)
        return bool(near.any() and (np.abs(near - far) <= _SMOOTH * np.abs(near)).all())


def _leave_out(name: str, value: float, is_named: bool) -> None:
    nearby = [int(value), int(value) + 1]
    message = f"{name} is used as a whole number, so it has no derivative. Use sweep with {name}={nearby}"
    if is_named:
        raise TypeError(message)
    warn(f"{message}. It is left out", SweepWarning)


def _warn_of_a_step(name: str, near: Array, far: Array, value: Array, noise: Array) -> None:
    """Across a discontinuity a difference quotient halves when the step doubles. `near` and `far` are per step."""
    halves = np.abs(far / near - 0.5) < 0.15
    if (halves & (np.abs(near) > _SMOOTH * np.abs(value) + 10 * noise)).any():
        warn(
            f"the answer jumps, or bends sharply, within a step of this {name}, so its derivative is unreliable. "
            "Try a smaller step=, or look at it with sweep",
            AccuracyWarning,
        )


def _is_real(value: Any) -> bool:
    return checks.is_number(value) and not isinstance(value, (bool, np.bool_)) and bool(np.isfinite(value))


def _sound(point: Point, outcome: Outcome) -> Outcome:
    if outcome.numbers is None:
        error = ValueError(f"the question failed at {str(point) or 'the model as it is'}: {outcome.failure}")
        error.add_note(outcome.trace)
        raise error
    return outcome


def _plan(model: Any, name: str, value: float, size: float) -> tuple[float, list[tuple[list[int], list[float]]]]:
    """Return the step and the rules. At the end of a parameter's range they look to one side."""

    def allows(change: float) -> bool:
        try:
            getattr(model.replace(**{name: value + change}), "_characteristics", lambda: None)()
        except (TypeError, ValueError, IndexError):
            return False
        return True

    if allows(-2 * size) and allows(2 * size):
        return size, _CENTRAL
    return (size if allows(4 * size) else -size), _FORWARD


def _over_replicates(values: Array, otherwise: Array) -> tuple[Array, Array]:
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else otherwise
